"""Systems in which a few rows dominate ‖b‖."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from esbench import SequenceSolver
from tests import real
from tests.library import systems
from tests.library.systems import METHODS, direct, error

GRID, VALUES = systems.laplacian(60), systems.boundary_values(60)
CENTRE, RIGHT = 1830, 300 + 50 * 30 / 59  # the solution is linear between the two edges


@pytest.mark.parametrize("penalty", [1e6, 1e10, 1e30, 1e100])
@pytest.mark.parametrize("preconditioner", ["ic", "none", "jacobi"])
@pytest.mark.usefixtures("any_method")
def test_penalties(penalty, preconditioner):
    a, b = systems.with_penalty(GRID, VALUES, penalty)
    m = sparse.diags_array(1 / a.diagonal()) if preconditioner == "jacobi" else preconditioner
    result = SequenceSolver(a, preconditioner=m).solve(b)
    assert (result.converged, result.message) == (True, "")
    assert result.x[CENTRE] == pytest.approx(RIGHT, rel=1e-6)


@pytest.mark.parametrize("conductance", [1, 1e-6, 1e-14])
@pytest.mark.parametrize("clear_columns", [True, False])
@pytest.mark.usefixtures("any_method")
def test_identity_rows_beside_small_coefficients(conductance, clear_columns):
    a, b = systems.with_identity_rows(conductance * GRID, VALUES, clear_columns=clear_columns)
    for x0 in (None, VALUES, np.ones(3600)):
        result = SequenceSolver(a).solve(b, x0)
        assert result.converged
        assert result.x[CENTRE] == pytest.approx(RIGHT, rel=1e-6)
    assert SequenceSolver(a).solve(b, result.x).iterations == 0


def scaled_system(kind, random, orders):
    """The matrix, and the size of each row's unit."""
    side = int(random.integers(3, 11))
    n = side**2
    a = systems.laplacian(side, random.integers(10**6)) + 0.1 * sparse.eye_array(n)
    chosen, units = 1.0 * (random.random(n) < 0.3), np.ones(n)
    if kind == "penalties":
        a = a + sparse.diags_array(chosen * 10 ** (orders * random.uniform(0.5, 1, n)))
    elif kind == "identity rows":
        a = systems.with_identity_rows(a * 10.0**-orders, chosen)[0]
    else:
        powers = random.random(n) if kind == "S A S" else np.arange(n) * 3 // n / 2
        units = 10 ** (orders / 2 * powers)
        a = sparse.diags_array(units) @ a @ sparse.diags_array(units)
    return sparse.csr_array(a), units


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["penalties", "identity rows", "S A S", "S A S by blocks"]),
    orders=st.sampled_from([30, 24, 18, 12, 6, 3]),
    method=st.sampled_from(METHODS),
    preconditioner=st.sampled_from(["ic", "none"]),
    precision=st.sampled_from(["mixed", "double"]),
    threads=st.integers(1, 3),
)
def test_rows_scaled_over_30_orders_match_a_direct_solve(seed, kind, orders, **options):
    random = np.random.default_rng(seed)
    a, units = scaled_system(kind, random, orders)
    n, scale = len(units), 1 / np.sqrt(a.diagonal())
    inverse = scale[:, None] * np.linalg.inv(scale[:, None] * a.toarray() * scale) * scale
    loads = [np.ones(n), np.eye(n)[random.integers(n)], units * random.standard_normal(n)]
    loads += [a @ random.random(n), a.diagonal() * random.random(n)]
    solver = SequenceSolver(a, theta=0.3, **options)
    for b in random.permutation(loads):
        result, right = solver.solve(b), direct(a, b)
        rounding = 1e-14 * (abs(a) @ abs(right))  # which limits the direct solve too
        assert error(result.x, right) < 1e-4 + (abs(inverse) @ rounding).max() / abs(right).max()
        assert result.converged or np.linalg.norm(rounding) > 1e-8 * np.linalg.norm(b)
        assert result.iterations < 10 * n + 100


@pytest.mark.parametrize("method", ["es-r", "es-sc", "es-d"])
def test_penalty_systems_are_learnt_from_after_update_and_pickling(method):
    grid, random = systems.laplacian(30, seed=1, contrast=1e3), np.random.default_rng(0)
    solver = SequenceSolver(grid + sparse.eye_array(900), method=method, vectors=10, theta=0.01)
    counts = []
    for _ in range(4):
        a, b = systems.with_penalty(
            grid, systems.boundary_values(30) * random.uniform(1, 2, 900), 1e30
        )
        solver.update(a)
        solver = pickle.loads(pickle.dumps(solver))
        result = solver.solve(b)
        assert error(result.x, direct(a, b)) < 1e-6
        counts.append(result.iterations)
    assert counts[-1] < 0.8 * counts[0]


def test_a_solve_that_is_cut_short_says_that_it_is_inaccurate():
    a, b = systems.with_penalty(GRID, VALUES, 1e30)
    result = SequenceSolver(a, max_iterations=2).solve(b)
    assert result.converged
    assert "may be inaccurate" in result.message
    assert "max_iterations" in result.message


@pytest.mark.usefixtures("global_recycling")
@pytest.mark.parametrize("name", ["bcsstk17", "nasa2910", "s1rmq4m1", "gridgena", "1138_bus"])
def test_ordinary_matrices_stop_at_the_tolerance(data_dir, name):
    a, seen = real.upper_of(data_dir, name).full(), []
    b = a @ np.random.default_rng(0).standard_normal(a.shape[0])
    result = SequenceSolver(a).solve(b, callback=lambda *news: seen.append(news))
    assert result.iterations <= 1.1 * next(count for count, norm in seen if norm <= 0.98e-8)


@pytest.mark.parametrize("method", ["iccg", "es-l", "direct"])
@pytest.mark.parametrize("name", ["bcsstk13", "bcsstk25", "bcsstk38", "nos7"])
def test_a_small_residual_with_a_large_error_does_not_end_the_solve(data_dir, name, method):
    a = real.upper_of(data_dir, name).full()
    x = np.random.default_rng(0).standard_normal(a.shape[0])
    result = SequenceSolver(a, method=method).solve(a @ x)
    assert (result.converged, result.message) == (True, "")
    assert error(result.x, x) < 1e-3
    assert 1e-3 < error(result.x, x) / result.error_estimate < 1e3
