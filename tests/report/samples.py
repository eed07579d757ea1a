"""Made-up records for the tests of everything that shows results."""

import hashlib
from statistics import fmean

import numpy as np
from msgspec.structs import replace

from esbench.paper.matrices import SIZES
from esbench.store.folder import Store
from esbench.store.records import (
    Burst,
    CaseRecord,
    ConditionRecord,
    ConditionSettings,
    Machine,
    MatrixInfo,
    Row,
    Settings,
    Solve,
    Timing,
)

MACHINE = Machine(
    id="m1", cpu="Test CPU", cpus=2, memory_bytes=2**33, system="Linux", versions={"numpy": "2.0"}
)


def matrix(name="plate", origin="file", n=None, fingerprint=None):
    """From the collection, one of the paper's names gets the paper's size unless `n` is given."""
    published = SIZES.get(name) if origin == "collection" and n is None else None
    n, nnz = published or ((1000, 30_000) if n is None else (n, 30 * n))
    if fingerprint is None:
        fingerprint = hashlib.sha256(name.encode()).hexdigest()
    return MatrixInfo(
        name=name, origin=origin, n=n, nnz=nnz, stored_entries=nnz, fingerprint=fingerprint
    )


def solve(iterations, seconds=None, stop="converged", true_residual=9e-9):
    return Solve(
        iterations=iterations,
        seconds=iterations / 100 if seconds is None else seconds,
        stop=stop,
        true_residual=true_residual,
        history=np.geomspace(1, 9e-9, iterations + 1).tolist(),
    )


def row(solver, theta, m_tilde, *solves, threads_used=1, machine_id="m1"):
    """A single solve is taken twice, which makes its time exact."""
    return Row(
        solver=solver,
        theta=theta,
        m_tilde=m_tilde,
        solves=list(solves) * (2 if len(solves) == 1 else 1),
        bytes_per_iteration=1000 + 40 * (m_tilde or 0),
        threads_used=threads_used,
        machine_id=machine_id,
    )


def case(info=None, rows=None, created="2026-01-01T00:00:00Z", failure="", **settings):
    """By default ICCG takes 300 iterations, and the ES solvers 100, 200 and none (m̃ = 0)."""
    if rows is None:
        rows = [row("ICCG", None, None, solve(300))]
        for solver in ("ES-SC-ICCG", "ES-D-ICCG"):
            rows.append(row(solver, 1e-3, 20, solve(100, 1.5)))
            rows.append(row(solver, 1e-4, 5, solve(200, 2.4)))
            rows.append(row(solver, 1e-5, 0))
    return CaseRecord(
        created=created,
        matrix=info or matrix(),
        machines=[MACHINE],
        state="failed" if failure else "complete",
        failure=failure,
        settings=Settings(**settings),
        shift=0.25,
        ritz_values=[2e-5, 0.3],
        rows=rows,
    )


def paired(record, noise=0.0, seed=0, pairs=12, fused_cost=1.2):
    """The record with bursts that give its solves' times on the textbook kernels, but for noise.

    On the fused kernels ICCG takes half as long, and the others `fused_cost` times that half.
    """
    random, shared = np.random.default_rng(seed), {}

    def bursts(of, factor):
        pace = fmean(s.seconds for s in of.solves) / fmean(s.iterations for s in of.solves)
        return [Burst(factor * pace * x, 0.0) for x in random.lognormal(0, noise, pairs).tolist()]

    def timing(of, kernels, plain, cost):
        theirs = bursts(record.rows[0], plain)
        return Timing(
            kernels=kernels,
            threads_used=of.threads_used,
            machine_id=of.machine_id,
            bursts=theirs if of.solver == "ICCG" else bursts(of, plain * cost),
            iccg_bursts=theirs,
        )

    def timed(of):
        if not of.solves:
            return of
        both = [timing(of, "fused", 0.5, fused_cost), timing(of, "textbook", 1.0, 1.0)]
        solves = [replace(each, seconds=999.0) for each in of.solves]  # as on a shared machine
        return replace(of, solves=solves, timings=shared.setdefault((of.solver, of.m_tilde), both))

    settings = replace(record.settings, timing="paired", kernels="fused")
    return replace(record, settings=settings, rows=list(map(timed, record.rows)))


def unavailable(name, **keywords):
    info = matrix(name, "collection", n=0, fingerprint="")
    return case(info, rows=[], failure="not on the mirror", **keywords)


def condition(info=None, stop="converged", lambda_min=1.05e-4):
    return ConditionRecord(
        created="2026-01-01T00:00:00Z",
        matrix=info or matrix("beam", n=50),
        machines=[MACHINE],
        state="complete",
        settings=ConditionSettings(),
        iterations=70,
        stop=stop,
        true_residual=9e-9,
        lambda_max=1.99,
        ritz_values=[lambda_min, 0.01, 1.2],
        eigenvalues=np.geomspace(1e-4, 2, 50).tolist(),
        overlaps=[0.999, *np.geomspace(1e-2, 1e-8, 49).tolist()],
    )


def stored(folder, *records):
    for record in records:
        Store(folder).save(record)
    return folder
