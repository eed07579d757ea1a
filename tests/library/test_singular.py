import pickle

import numpy as np
import pytest
from scipy import linalg, sparse

from esbench import InputError, SequenceSolver
from tests.library import systems
from tests.library.systems import METHODS, error, laplacian

CASES = {
    "neumann": (laplacian(20, seed=1), np.ones((400, 1))),
    "three parts": (
        sparse.block_diag([laplacian(15, 1, 1e3), laplacian(8, 2), laplacian(2, 3)], "csr"),
        linalg.block_diag(np.ones((225, 1)), np.ones((64, 1)), np.ones((4, 1))),
    ),
    "truss": systems.floating_truss(30, 4),
}


class Case:
    def __init__(self, name):
        self.a, self.null = CASES[name]
        self.basis, self.inverse = linalg.orth(self.null), linalg.pinvh(self.a.toarray(), 1e-9)
        self.loads = self.centred(np.random.default_rng(0).standard_normal((len(self.null), 20))).T

    def centred(self, x):
        return x - self.basis @ (self.basis.T @ x)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return Case(request.param)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("told", [False, True])
def test_consistent_systems_converge_solve_after_solve(case, method, dtype, told):
    null = case.null if told else None
    solver = SequenceSolver(case.a.astype(dtype), method=method, vectors=8, nullspace=null)
    for b in case.loads:
        result = solver.solve(b)
        assert result.converged
        assert error(case.centred(result.x), case.inverse @ b) < 1e-2  # κ times float32's rounding
        if dtype == np.float64:
            assert error(case.centred(result.x), case.inverse @ b) < 1e-6
            assert error(result.x, case.centred(result.x)) < (1e-12 if told else 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("preconditioner", ["ic", "none"])
def test_an_inconsistent_b_gets_the_best_iterate_and_the_cause(case, method, preconditioner):
    solver = SequenceSolver(case.a, method=method, preconditioner=preconditioner)
    solver.solve(case.loads[0])
    # It is plain CG that shows the cause.
    plain = SequenceSolver(case.a, method="iccg", preconditioner=preconditioner)
    usual = plain.solve(case.loads[0]).iterations
    for b in case.loads[1:4]:
        result = solver.solve(b + 1e-7 * np.linalg.norm(b) * case.basis[:, 0])
        assert result.reason == "singular"
        assert "b is inconsistent" in result.message
        assert error(case.centred(result.x), case.inverse @ b) < 1e-4
        assert result.residual < 2e-6
        assert result.iterations < 10 * usual  # rounding decides when CG diverges
    assert solver.solve(case.loads[5]).converged


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_null_space_gives_the_least_squares_solution_after_update_and_pickling(case, dtype):
    solver = SequenceSolver(case.a, nullspace=case.null)
    solver.solve(case.loads[0])
    solver.update(2 * case.a.astype(dtype))
    b = case.loads[1] + np.linalg.norm(case.loads[1]) * 0.75 * case.basis[:, 0]
    result = pickle.loads(pickle.dumps(solver)).solve(b)
    assert (result.reason, result.residual) == ("singular", pytest.approx(0.6))
    assert "a share of 0.6 " in result.message
    assert error(result.x, case.inverse @ b / 2) < 1e-3


@pytest.mark.usefixtures("any_method")
def test_an_inconsistent_b_is_named_in_float32_too(case):
    result = SequenceSolver(case.a.astype(np.float32), tol=1e-10).solve(1 + case.loads[0])
    assert (result.reason, "b is inconsistent" in result.message) == ("singular", True)


@pytest.mark.parametrize("inconsistency", [0, 0.3])
def test_a_null_space_beside_empty_rows(inconsistency):
    a = sparse.block_diag([laplacian(12), sparse.csr_array((30, 30))], "csr")
    b = a @ np.random.default_rng(0).random(174) + inconsistency * (a.diagonal() > 0)
    result = SequenceSolver(a, nullspace=np.column_stack([np.ones(174), np.eye(174)[-1]])).solve(b)
    assert result.reason == ("singular" if inconsistency else "converged")
    assert not result.x[144:].any()
    assert error(result.x, linalg.pinvh(a.toarray(), 1e-9) @ b) < 1e-6


def test_an_incomplete_null_space_promises_no_least_squares_solution():
    a, null = CASES["three parts"]
    b = np.random.default_rng(0).random(len(null))
    assert "x is the least-squares" in SequenceSolver(a, nullspace=null).solve(b).message
    result = SequenceSolver(a, nullspace=null[:, 0]).solve(b)
    assert (result.reason, "least-squares" in result.message) == ("singular", False)
    assert "null space may be larger" in result.message


def test_a_null_space_is_checked():
    a, ones = laplacian(3), np.ones(9)
    for null, message in [
        (np.column_stack([ones, np.arange(9)]), "does not map vector 2"),
        (np.ones(8), "nullspace must have shape"),
        (0 * ones, "is zero"),
        (np.nan * ones, "not finite"),
    ]:
        with pytest.raises(InputError, match=message):
            SequenceSolver(a, nullspace=null)
    solver = SequenceSolver(a, nullspace=np.column_stack([ones, 2 * ones]))
    assert solver.solve(ones).reason == "singular"
    with pytest.raises(InputError, match="does not map"):
        solver.update(a + sparse.eye_array(9))
    solver.update(a + sparse.eye_array(9), nullspace=[])
    assert solver.solve(ones).x == pytest.approx(ones)
