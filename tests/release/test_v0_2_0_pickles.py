"""Pickles of 0.2.0 open whole, and lose nothing that was learnt."""

import json
import lzma
import pickle
import subprocess
import sys

import numpy as np
import pytest

import esbench
from tests.release import samples
from tests.release.samples import V0_2_0, about, load_for

PICKLES = V0_2_0 / "pickles"
SOLVERS = json.loads((PICKLES / "solvers.json").read_text())
FACTORISED = [name for name in SOLVERS if SOLVERS[name]["next"]["method"] == "superlu"]
TAUGHT = [name for name, made in SOLVERS.items() if made["solves"] or "loaded" in made]

# NumPy 2 still loads the arrays of NumPy 1, and says that their module has moved.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")


def load(name):
    return pickle.loads(lzma.decompress((PICKLES / f"{name}.pickle.xz").read_bytes()))


def matrix_of(name):
    return samples.generated(SOLVERS[name]["matrix"])


def solve(solver, name, number=0, A=None):
    """From zero, so that earlier solutions save nothing. The answer must meet the tolerance."""
    A, options = matrix_of(name) if A is None else A, SOLVERS[name]["options"]
    b = load_for(A, number)
    result = solver.solve(b, np.zeros_like(b))
    tol = max(options.get("tol", 1e-8), options.get("atol", 0) / np.linalg.norm(b))
    assert result.converged, result
    assert samples.residual(A, result.x, b) < 1.01 * tol
    return result


def test_a_process_that_has_imported_nothing_loads_them():
    program = """
import lzma, pickle, sys
for path in sys.argv[1:]:
    with lzma.open(path) as file:
        print(type(pickle.load(file)).__name__)
"""
    paths = [PICKLES / f"{name}.pickle.xz" for name in ("result", "settled", "factorised-at-once")]
    done = subprocess.run([sys.executable, "-c", program, *paths], capture_output=True, text=True)
    assert done.stdout.split() == ["Result"] + ["SequenceSolver"] * 2, done.stderr


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_solves_updates_and_pickles_again(name):
    solver = load(name)
    assert isinstance(solver, esbench.SequenceSolver)
    solve(solver, name, 10)
    solve(solver, name, 11)
    solver = pickle.loads(pickle.dumps(solver))
    solve(solver, name, 12)
    solver.update(doubled := 2 * matrix_of(name))
    solve(solver, name, 13, doubled)


@pytest.mark.parametrize("name", TAUGHT)
def test_a_solver_is_as_quick_as_it_was(name):
    """Also if it is pickled again before it solves."""
    for solver in load(name), pickle.loads(pickle.dumps(load(name))):
        assert solve(solver, name).iterations <= about(SOLVERS[name]["next"]["iterations"])


@pytest.mark.parametrize("name", [name for name in SOLVERS if "again" in SOLVERS[name]])
def test_a_solver_starts_from_its_recent_solutions(name):
    result = load(name).solve(load_for(matrix_of(name), SOLVERS[name]["solves"]))
    assert result.converged
    assert result.iterations <= about(SOLVERS[name]["again"])


@pytest.mark.parametrize("name", FACTORISED)
def test_a_solver_that_had_factorised_still_has_the_inverse(name):
    solver, A = load(name), matrix_of(name)
    assert samples.residual(A, solver.as_preconditioner() @ load_for(A), load_for(A)) < 1e-8
    assert solve(solver, name).method in ("superlu", "cholmod")


@pytest.mark.parametrize(("name", "vectors"), [("es-l-unused", 1), ("es-l", 8)])
def test_a_solver_keeps_the_method_that_was_asked_for(name, vectors):
    solver = load(name)
    solve(solver, name, 10)
    result = solve(solver, name)
    assert result.method == "es-l"
    assert result.vectors >= vectors


def test_a_solver_keeps_its_preconditioner():
    """It depends on threads, shift and precision."""
    A = matrix_of("es-l")
    solver, twin = load("es-l"), esbench.SequenceSolver(A, **SOLVERS["es-l"]["options"])
    for _ in range(2):  # as it was stored, then as the options make it
        old, new = (s.as_preconditioner(subspace=False) @ load_for(A) for s in (solver, twin))
        assert np.linalg.norm(old - new) < 1e-10 * np.linalg.norm(new)
        solver.update(A)


def test_a_solver_keeps_its_absolute_tolerance():
    result = load("es-l").solve(1e-8 * load_for(matrix_of("es-l")), np.zeros(576))
    assert (result.converged, result.iterations, result.x.any()) == (True, 0, False)


def test_a_solver_keeps_its_limit():
    solver, A = load("limited"), samples.generated("rough")
    solver.update(A @ A)
    result = solver.solve(load_for(A))
    assert not result.converged
    assert result.iterations <= SOLVERS["limited"]["options"]["max_iterations"]


def test_a_solver_keeps_its_null_space():
    A = matrix_of("nullspace")
    result = load("nullspace").solve(load_for(A) + 1)
    assert not result.converged
    assert samples.residual(A, result.x, load_for(A)) < 1e-7
    assert abs(result.x.mean()) < 1e-10 * np.linalg.norm(result.x)


def test_a_result():
    result, A = load("result"), samples.generated("rough")
    assert isinstance(result, esbench.Result)
    assert (result.iterations, result.reason, result.vectors) == (42, "converged", 4)
    assert (result.residual, result.method, result.message) == (7.23601748455786e-09, "es-l", "")
    assert samples.residual(A, result.x, load_for(A)) < 1e-8
    assert "42" in repr(result)  # which reads any field that was added since


def test_a_result_that_did_not_converge():
    result = load("result-failed")
    assert (result.converged, result.reason, result.iterations) == (False, "max_iterations", 6)
    assert (result.x.shape, result.method) == ((576, 2), "iccg")
    assert result.message == "b[:, 0]: the solve reached max_iterations"
