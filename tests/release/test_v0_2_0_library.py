"""The names and arguments that 0.2.0 added, and its local subspaces."""

import numpy as np
import pytest
from scipy import sparse

import esbench
from esbench import InputError, Result, SequenceSolver
from tests.release import samples
from tests.release.samples import V0_2_0, about, generated, load_for

A, FLOATING = generated("rough"), generated("floating")
B, ONES = load_for(A), np.ones(576)
METHODS = {"iccg", "es-l", "es-r", "es-sc", "es-d", "superlu", "cholmod"}


def solved(solver, matrix=A, number=0):
    b = load_for(matrix, number)
    result = solver.solve(b, np.zeros_like(b))
    assert (result.converged, result.message) == (True, "")
    assert samples.residual(matrix, result.x, b) < 1.01e-8
    return result


def test_the_version():
    assert tuple(map(int, esbench.__version__.split(".")[:2])) >= (0, 2)


def test_results_are_built_by_position_or_keyword():
    fields = {"x": B, "iterations": 3, "residual": 0.5, "reason": "stagnated", "vectors": 2}
    assert (Result(**fields).message, Result(**fields).method) == ("", "")
    fields |= {"message": "why", "method": "es-l"}
    for result in Result(*fields.values()), Result(**fields):
        assert all(getattr(result, name) is value for name, value in fields.items())


def test_auto_solves_and_names_its_method():
    solver = SequenceSolver(A, method="auto", atol=0, nullspace=None, renumber=True)
    assert solved(solver).method in METHODS
    assert solver.solve(0 * B, atol=None).method == ""


@pytest.mark.parametrize("precision", ["mixed", "double"])
def test_local_subspaces_are_learnt_in_the_first_solve(precision):
    plain = solved(SequenceSolver(A, method="iccg", precision=precision))
    solver = SequenceSolver(A, method="es-l", vectors=8, precision=precision)
    solved(solver, number=1)
    result = solved(solver)
    assert (plain.method, result.method, result.vectors) == ("iccg", "es-l", 8)
    assert result.iterations < 0.6 * plain.iterations


def test_absolute_tolerances():
    for result in (
        SequenceSolver(A, method="iccg", tol=0, atol=1e-2).solve(B),
        SequenceSolver(A, method="iccg").solve(B, atol=1e-2),
        SequenceSolver(A, method="iccg").solve(B, tol=0, atol=1e-2),
    ):
        assert result.converged
        assert 1e-5 < np.linalg.norm(B - A @ result.x) <= 1e-2
    with pytest.raises(InputError):
        SequenceSolver(A, tol=0, atol=0)


def test_several_columns():
    loads = np.column_stack([B, 0 * B, 1e-9 * load_for(A, 1)])
    solver = SequenceSolver(A, method="iccg")
    result = solver.solve(loads)
    assert (result.converged, result.x.shape, result.x[:, 1].any()) == (True, loads.shape, False)
    assert samples.residual(A, result.x[:, ::2], loads[:, ::2]) < 1.01e-8
    assert solver.solve(loads, result.x).iterations == 0
    assert solver.solve(np.column_stack([B, B]), x0=result.x[:, 0]).iterations == 0

    failed = SequenceSolver(A, method="iccg", max_iterations=3).solve(loads)
    assert (failed.reason, failed.iterations) == ("max_iterations", 6)
    assert failed.message


@pytest.mark.parametrize("null", [ONES, ONES[:, None]], ids=["vector", "columns"])
def test_a_null_space(null):
    solver = SequenceSolver(FLOATING, nullspace=null)
    x = solved(solver, FLOATING).x
    assert abs(x.mean()) < 1e-10 * np.linalg.norm(x)
    inconsistent = solver.solve(B + 1)
    assert not inconsistent.converged
    assert inconsistent.message
    assert np.linalg.norm(inconsistent.x - x) < 1e-5 * np.linalg.norm(x)
    with pytest.raises(InputError):
        SequenceSolver(A, nullspace=null)


def test_update_takes_keeps_and_drops_a_null_space():
    solver = SequenceSolver(A)
    for matrix, given in (FLOATING, {"nullspace": ONES}), (2 * FLOATING, {}):
        solver.update(matrix, **given)
        x = solved(solver, matrix).x
        assert abs(x.mean()) < 1e-10 * np.linalg.norm(x)
    solver.update(A, nullspace=[])
    solved(solver)


def test_a_singular_matrix_needs_no_option():
    solver = SequenceSolver(FLOATING)
    solved(solver, FLOATING)
    assert solver.solve(B + 1).reason == "singular"


def test_empty_rows_and_dirichlet_rows_whose_columns_were_not_cleared():
    matrix = sparse.block_diag([generated("square"), [[0.0]]]).toarray()
    matrix[0] = np.eye(257)[0]
    b = np.append(np.ones(256), 0)
    result = SequenceSolver(sparse.csr_array(matrix)).solve(b)
    assert (result.converged, result.x[-1]) == (True, 0)
    assert samples.residual(matrix, result.x, b) < 1.01e-8


def test_a_change_in_place_is_followed_or_refused():
    shared, copied = A.copy(), sparse.coo_array(A, copy=True)
    follows, refuses = SequenceSolver(shared), SequenceSolver(copied)
    shared.data *= 2
    copied.data *= 2
    solved(follows, 2 * A)
    with pytest.raises(InputError):
        refuses.solve(B)


def test_renumbering():
    matrix = generated("shuffled")
    default, renumbered, as_given = (
        solved(SequenceSolver(matrix, method="iccg", **options), matrix).iterations
        for options in ({}, {"renumber": True}, {"renumber": False})
    )
    assert default == renumbered < as_given


@pytest.mark.parametrize(
    ("file", "name", "options", "iterations"),  # of the release, which took about 100 without it
    [
        ("local.npz", "rough", {}, 42),
        ("local.npz", "stiffer", {"method": "es-l"}, 40),
        ("local-8.npz", "rough", {"method": "es-l", "vectors": 8}, 52),
    ],
)
def test_local_subspaces_load_and_save(tmp_path, file, name, options, iterations):
    matrix = generated(name)
    first, second = (SequenceSolver(matrix, **options) for _ in range(2))
    first.load_subspace(V0_2_0 / file)
    first.save_subspace(tmp_path / file)
    second.load_subspace(tmp_path / file)
    for solver in first, second:
        assert solved(solver, matrix).iterations <= about(iterations)
    with np.load(V0_2_0 / file) as old, np.load(tmp_path / file) as new:
        assert set(new) >= set(old)
        assert (new["vectors"].shape, new["parts"].shape) == (old["vectors"].shape, (576,))


def test_global_methods_ignore_local_subspaces():
    solver = SequenceSolver(A, method="es-r")
    solver.load_subspace(V0_2_0 / "local.npz")
    assert solved(solver).vectors == 0
