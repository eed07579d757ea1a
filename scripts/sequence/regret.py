"""Regret: the default's time over that of the best method that a user could have named."""

import multiprocessing
import sys
import time
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from statistics import median_high

import numpy as np
from bench_common import digits, show
from scipy import sparse
from threadpoolctl import threadpool_limits

from sequence.systems import TOL, Systems

RIVALS = ("direct", "iccg", "es-l")
NEGLIGIBLE = 0.1  # seconds
METHOD = f"""
Regret is the default's time over the best of {", ".join(RIVALS)} and itself, on one thread and
without CHOLMOD. A rival is stopped once it has taken longer than the default, and counts only if
its residuals are as good. A loss of under {NEGLIGIBLE} s is shown in brackets."""


@dataclass
class Timing:
    elapsed: list[float] = field(default_factory=list)  # after each solve, set-up included
    residuals: list[float] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)


def _solve(a: sparse.csr_matrix, loads: list[np.ndarray], method: str, report: Connection) -> None:
    from esbench import InputError, SequenceSolver

    started = time.perf_counter()
    try:
        solver = SequenceSolver(a, method=method, tol=TOL, threads=1)
    except InputError:  # its factor does not fit
        return
    for b in loads:
        result = solver.solve(b)
        report.send((time.perf_counter() - started, result.residual, result.method))


def _timed(a: sparse.csr_matrix, loads: list[np.ndarray], method: str, limit: float) -> Timing:
    """In a fork, which has the kernels loaded, and can be stopped in the midst of a factor."""
    context, timing = multiprocessing.get_context("fork"), Timing()
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_solve, args=(a, loads, method, theirs))
    child.start()
    theirs.close()
    child.join(limit + NEGLIGIBLE)
    child.kill()
    child.join()
    try:
        while True:
            for column, value in zip(vars(timing).values(), ours.recv(), strict=True):
                column.append(value)
    except EOFError:
        return timing


def _load_kernels(a: sparse.csr_matrix, b: np.ndarray) -> None:
    from esbench import SequenceSolver

    SequenceSolver(a, method="es-l", vectors=4, threads=1, max_iterations=52, tol=1e-30).solve(b)
    for rows in 200, 30_000:  # which are ordered in different ways
        SequenceSolver(sparse.eye_array(rows), method="direct").solve(np.ones(rows))


def measure(systems: Systems, solves: int) -> dict[str, Timing]:
    sys.modules["sksparse.cholmod"] = None  # type: ignore[assignment]
    a = systems.matrix(0)
    loads = [systems.load(step, a.shape[0]) for step in range(solves)]
    with threadpool_limits(1):
        _load_kernels(a, loads[0])
        default = _timed(a, loads, "auto", limit=3600)
        limit = default.elapsed[-1]
        return {"auto": default} | {rival: _timed(a, loads, rival, limit) for rival in RIVALS}


def _regret(timings: dict[str, Timing], solves: int) -> tuple[float, float, str]:
    """The ratio, the seconds lost, and the best method."""
    default = timings["auto"]
    allowed = 10 * max(TOL, *default.residuals[:solves])
    times = {
        method: timing.elapsed[solves - 1]
        for method, timing in timings.items()
        if len(timing.elapsed) >= solves and max(timing.residuals[:solves]) <= allowed
    }
    best = min(times, key=times.__getitem__)
    return times["auto"] / times[best], times["auto"] - times[best], best


def show_regrets(results: dict[str, list[dict[str, Timing]]], solves: int) -> None:
    """Of each problem's runs, the one with the median regret."""
    rows = {
        name: {"Problem": name, "It chose": ", then ".join(dict.fromkeys(runs[0]["auto"].methods))}
        for name, runs in results.items()
    }
    mean, worst = {"Problem": "Geometric mean"}, {"Problem": "Worst, brackets aside"}
    for count in sorted({1, solves}):
        found = {
            name: median_high(_regret(timings, count) for timings in runs)
            for name, runs in results.items()
        }
        for name, (ratio, lost, best) in found.items():
            rows[name] |= {
                f"{count}: default, s": digits(
                    median_high(timings["auto"].elapsed[count - 1] for timings in results[name])
                ),
                f"{count}: regret": f"({ratio:.2f})" if 0 < lost < NEGLIGIBLE else f"{ratio:.2f}",
                f"{count}: best": best,
            }
        ratios, losses, _ = map(np.array, zip(*found.values(), strict=True))
        mean[f"{count}: regret"] = f"{np.exp(np.log(ratios).mean()):.2f}"
        worst[f"{count}: regret"] = f"{ratios[losses >= NEGLIGIBLE].max(initial=1):.2f}"
    show(f"Regret, for 1 and for {solves} solves", [*rows.values(), mean, worst])
