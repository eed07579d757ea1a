"""Columns that a factor solves at once get the verdicts that each would get alone."""

import numpy as np
import pytest
from scipy import sparse

from esbench import SequenceSolver
from tests.library import systems

SIDE = 12
FLOATING, VALUES = systems.laplacian(SIDE, seed=0), systems.boundary_values(SIDE)
PENALISED, PENALTY_LOAD = systems.with_penalty(FLOATING, VALUES, 1e20)
MATRICES = {
    "grounded": FLOATING + 0.01 * sparse.eye_array(SIDE**2),
    "barely grounded": FLOATING + 1e-11 * sparse.eye_array(SIDE**2),
    "floating": FLOATING,
    "penalised": PENALISED,
    "with Dirichlet rows": systems.with_identity_rows(FLOATING, VALUES, clear_columns=False)[0],
}


def awkward_loads():
    """More than one block of columns, with some that need care among ordinary ones."""
    b = np.random.default_rng(0).standard_normal((SIDE**2, 40))
    b[:, ::2] -= b[:, ::2].mean(axis=0)  # which suits a floating matrix
    b[:, 3], b[:, 9] = 0, PENALTY_LOAD
    b[:, 4:9] *= 1e-300, 1e-170, 1e-7, 1e170, 1e280
    return b


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("tolerances", [{"tol": 1e-8}, {"tol": 1e-15}, {"tol": 0, "atol": 1e-5}])
@pytest.mark.parametrize("name", MATRICES)
def test_a_block_agrees_with_single_solves(name, tolerances, order):
    a, b = MATRICES[name], np.array(awkward_loads(), order=order)
    if name == "floating":
        b = b[:, ::2]
    solver = SequenceSolver(a, method="cholesky", **tolerances)
    alone = [solver.solve(column) for column in b.T]
    together = SequenceSolver(a, method="cholesky", **tolerances).solve(b)

    assert together.converged == all(result.converged for result in alone)
    assert bool(together.message) == any(result.message for result in alone)
    for x, single in zip(together.x.T, alone, strict=True):
        allowed = max(10 * single.error_estimate, 1e-12) * abs(single.x).max()
        assert abs(x - single.x).max() <= allowed


@pytest.mark.parametrize("method", ["cholesky", "superlu"])
def test_a_block_reports_true_residuals_and_leaves_b_alone(method):
    a, b = MATRICES["barely grounded"], np.random.default_rng(1).random((SIDE**2, 40))
    given, reported = b.copy(), []
    solver = SequenceSolver(a, method=method, tol=1e-2)
    result = solver.solve(b, callback=lambda _, residual: reported.append(residual))
    residuals = np.linalg.norm(b - a @ result.x, axis=0) / np.linalg.norm(b, axis=0)
    assert reported == pytest.approx(residuals, rel=1e-9)
    assert (result.iterations, result.method, result.converged) == (40, method, True)
    assert np.array_equal(b, given)
    assert "solves=40" in repr(solver)


def test_an_inconsistent_column_is_named():
    b = awkward_loads()[:, 10:]
    b[:, :21] -= b[:, :21].mean(axis=0)
    result = SequenceSolver(FLOATING, method="cholesky").solve(b)
    assert result.reason == "singular"
    assert result.message.startswith("b[:, 21]: ")
    assert FLOATING @ result.x[:, ::2] == pytest.approx(b[:, ::2], abs=1e-6)
