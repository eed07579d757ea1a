"""Islands, the constant as a start, and the estimate of the error."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from esbench import SequenceSolver
from esbench.engine import constants
from esbench.matrices.generators import generate
from tests.library import contrasts
from tests.library.systems import METHODS, error

GRID = generate("poisson2d:150").full()
LOADS = np.random.default_rng(0).random((6, GRID.shape[0]))


def lenses(seed, contrast=1e10):
    """Sand in tight rock."""
    sand = np.kron(np.random.default_rng(seed).random((20, 20)) < 0.25, np.ones((5, 5)))
    sand[:5] = sand[-5:] = 1
    return contrasts.flow(contrast**sand)


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(contrasts.KINDS),
    orders=st.integers(0, 12),
    method=st.sampled_from(METHODS),
    threads=st.integers(1, 2),
)
def test_an_answer_is_right_or_carries_a_warning(seed, kind, orders, **options):
    a, b = contrasts.system(kind, 10.0**orders, seed)
    result = SequenceSolver(a, **options).solve(b)
    assert result.message or error(result.x, contrasts.refined_solution(a, b)) < 1e-4
    assert not result.message or orders > 6


@pytest.mark.parametrize("threads", [1, 3])
def test_islands_are_right_from_the_first_solve(threads):
    a, b = lenses(0)
    result = SequenceSolver(a, method="es-l", threads=threads).solve(b)
    assert (result.converged, result.message, result.vectors) == (True, "", 1)
    assert error(result.x, contrasts.refined_solution(a, b)) < 1e-4
    assert result.iterations < 50


def test_a_wrong_start_with_a_small_residual_is_not_accepted():
    a, b = lenses(0)
    right = contrasts.refined_solution(a, b)
    wrong = np.where((right > 0.01) & (right < 0.99), 0.5, right)
    assert np.linalg.norm(b - a @ wrong) < 1e-8 * np.linalg.norm(b)
    for method in "auto", "es-l", "iccg":
        assert error(SequenceSolver(a, method=method).solve(b, wrong).x, right) < 1e-4


def test_an_error_that_cannot_be_brought_down_is_named_with_its_remedy():
    a, b = lenses(0)
    result = SequenceSolver(a, method="iccg", max_iterations=60).solve(b)
    assert result.converged
    assert "x may be inaccurate" in result.message
    assert "method='direct'" in result.message
    assert 0.1 < result.error_estimate / error(result.x, contrasts.refined_solution(a, b)) < 10
    a, b = lenses(0, contrast=1e13)
    assert "reduce the contrast" in SequenceSolver(a).solve(b).message


def test_parts_are_cut_again_only_if_the_weak_links_have_moved(monkeypatch):
    (a, b), cuts, cut = lenses(0), [], constants.cut_into_parts
    monkeypatch.setattr(constants, "cut_into_parts", lambda *a, **k: cuts.append(1) or cut(*a, **k))
    solver = SequenceSolver(a, method="es-l")
    solver.solve(b)
    for (a, b), expected in (lenses(0, contrast=2e10), 1), (lenses(1), 2):
        solver.update(a)
        result = solver.solve(b)
        assert (len(cuts), result.message) == (expected, "")
        assert result.iterations < 50
        assert error(result.x, contrasts.refined_solution(a, b)) < 1e-4


def test_a_scalar_problem_is_quick_at_once_and_learns_nothing(tmp_path):
    solver = SequenceSolver(GRID, method="es-l")
    assert max(solver.solve(b).iterations for b in LOADS) < 25
    solver.save_subspace(tmp_path / "z")
    (loaded := SequenceSolver(GRID)).load_subspace(tmp_path / "z")
    for copy in solver, loaded, pickle.loads(pickle.dumps(solver)):
        result = copy.solve(LOADS[0] ** 2)
        assert (result.method, result.vectors) == ("es-l", 1)
        assert result.iterations < 25


@pytest.mark.parametrize("kind", ["signs", "units", "plate"])
def test_it_learns_where_the_constant_is_not_enough(kind):
    random = np.random.default_rng(0)
    factors = random.choice([-1, 1], 22_500) if kind == "signs" else random.uniform(1, 30, 22_500)
    scale = sparse.diags_array(1.0 * factors)
    a = GRID @ GRID + 1e-5 * sparse.eye_array(22_500) if kind == "plate" else scale @ GRID @ scale
    solver = SequenceSolver(a, method="es-l", tol=1e-6, max_iterations=3000)
    first, *_, last = (solver.solve(b) for b in LOADS[:4])
    assert last.converged
    assert last.vectors >= 4
    assert last.iterations < 0.5 * first.iterations


@pytest.mark.parametrize("contrast", [1e2, 1e4, 1e6])
def test_islands_in_a_floating_body_raise_no_alarm(contrast):
    a = lenses(3, contrast)[0]
    a -= sparse.diags_array(a.sum(axis=1))
    b = a @ np.random.default_rng(0).random(10_000)
    result = SequenceSolver(a, method="es-l").solve(b)
    assert (result.converged, result.message, result.vectors) == (True, "", 1)
    assert result.iterations < 50


@pytest.mark.parametrize("tol", [1e-6, 1e-8])
def test_an_island_is_never_taken_for_a_null_vector(tol):
    a, b = lenses(0, contrast=1e12)
    result = SequenceSolver(a, method="es-l", tol=tol).solve(b)
    assert error(result.x, contrasts.refined_solution(a, b)) < 10 * result.error_estimate < 1
