"""Counts on real matrices against reference.csv, which comes from PETSc and separate NumPy code."""

import csv
import os
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest

from esbench.engine.dense import a_orthonormalise
from esbench.solvers.es_d import Deflation
from esbench.solvers.method import Method
from esbench.solvers.pcg import Stopping, pcg, true_residual
from esbench.solvers.ritz import rayleigh_ritz
from esbench.solvers.sampling import SamplerA
from tests import dense, real

SENSITIVE = ("gridgena", "apache1", "bcsstk13")  # rounding moves their ES rows by up to 20%
# The textbook kernels take twice the time, so they solve these with the largest subspace alone.
LARGE, LARGEST_THETA = ("G2_circuit", "apache1", "gridgena", "bcsstk17", "bcsstk25"), 1e-3


def reference_rows(only=None):
    if not (folder := os.environ.get("ESBENCH_TEST_DATA")):
        return [None]  # the data_dir fixture skips it, with the reason
    with Path(folder, "reference.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if only in (None, row["solver"])]
    keys = "matrix", "blocks", "solver", "theta"
    return [pytest.param(row, id="-".join(filter(None, map(row.get, keys)))) for row in rows]


@lru_cache(maxsize=2)
def first_solve(data_dir, name, blocks, shift, precision="double", tol=1e-8):
    upper = real.upper_of(data_dir, name)
    system = dense.system_of(upper, blocks=int(blocks), shift=float(shift), precision=precision)
    matrix = system.matrix
    b, sampler = matrix.pad(np.ones(upper.n)), SamplerA(matrix, matrix.zeros(20))
    outcome = pcg(Method(system), b, Stopping(tol, 20_000), [sampler])
    return system, b, outcome, rayleigh_ritz(matrix, sampler.spanning_vectors(outcome.x))


@pytest.mark.parametrize("row", reference_rows())
@pytest.mark.parametrize("kernels", ["double", "textbook"], scope="module")
def test_reference_row(data_dir, kernels, row):
    system, b, outcome, ritz = first_solve(
        data_dir, row["matrix"], row["blocks"], row["shift"], kernels
    )
    slack = 0.03
    if row["solver"] != "ICCG":
        theta, count = float(row["theta"]), int(row["m_tilde"])
        if (found := len(ritz.below(theta).values)) != count:
            # On 1138_bus with 40 blocks, changing b by 1e-15 moves the twelfth Ritz value
            # between 0.89 θ and 1.28 θ. So does the order of a sum.
            assert (kernels, row["matrix"], abs(found - count)) == ("textbook", "1138_bus", 1)
            assert ritz.values[min(found, count)] == pytest.approx(theta, rel=0.3)
        is_spared = kernels == "textbook" and row["matrix"] in LARGE and theta < LARGEST_THETA
        if count == 0 or is_spared:
            return
        kind = Deflation if row["solver"] == "ES-D-ICCG" else Method
        vectors = a_orthonormalise(system.matrix, ritz.vectors[:count].copy())
        outcome = pcg(kind(system, vectors), b, Stopping(1e-8, 20_000))
        slack = 0.2 if row["matrix"] in SENSITIVE else 0.06
    assert outcome.stop == "converged"
    assert true_residual(system.matrix, b, outcome.x) < 1e-7
    assert abs(outcome.iterations - int(row["iterations"])) <= slack * int(row["iterations"]) + 2


@pytest.mark.parametrize("row", reference_rows("ICCG"))
def test_mixed_precision_keeps_the_iccg_count(data_dir, row):
    outcome = first_solve(data_dir, row["matrix"], row["blocks"], row["shift"], "mixed")[2]
    assert outcome.iterations == pytest.approx(int(row["iterations"]), rel=0.03)


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("kind", [Method, Deflation])
@pytest.mark.parametrize("theta", [1e-3, 1e-5])
@pytest.mark.parametrize("tol", [1e-8, 1e-12])
def test_no_stall_near_the_attainable_accuracy(data_dir, tol, theta, kind, precision):
    system, b, first, ritz = first_solve(data_dir, "bcsstk13", 1, 0.384, precision, tol)
    vectors = a_orthonormalise(system.matrix, ritz.below(theta).vectors.copy())
    outcome = pcg(kind(system, vectors), b, Stopping(tol, 2000))
    assert outcome.stop == "converged"
    assert outcome.iterations < first.iterations
    assert true_residual(system.matrix, b, outcome.x) < 10 * true_residual(
        system.matrix, b, first.x
    )
