import numpy as np
import pytest
from scipy import sparse

from esbench.engine.dense import a_orthonormalise
from esbench.errors import InputError
from esbench.matrices.generators import generate
from esbench.solvers.es_d import Deflation
from esbench.solvers.method import Method
from esbench.solvers.pcg import ConjugateGradients, Stopping, pcg, true_residual
from esbench.solvers.recurrence import with_operator
from esbench.spd import checks
from tests import dense


@pytest.mark.parametrize("kind", [Method, Deflation])
def test_a_solution_inside_the_subspace_gives_no_nan(kind):
    system = dense.system_of(generate("poisson2d:8"))
    matrix = system.matrix
    x = matrix.pad(np.ones((1, 64)))
    b = matrix.multiply(x[0])
    outcome = pcg(kind(system, a_orthonormalise(matrix, x)), b, Stopping(1e-10, 100))
    assert outcome.stop == "converged"
    assert true_residual(matrix, b, outcome.x) < 1e-10


@pytest.mark.parametrize("kind", [Method, Deflation])
def test_the_plain_iteration_is_the_fused_one(kind):
    fused = dense.system_of(dense.mesh_matrix(1), blocks=3)
    matrix, rng = fused.matrix, np.random.default_rng(0)
    b, w = matrix.pad(rng.random(matrix.n)), matrix.pad(rng.random((4, matrix.n)))
    w = a_orthonormalise(matrix, w)
    plain = with_operator(matrix, fused.iteration.precondition)
    first, second = (
        ConjugateGradients(kind(system, w), b, matrix.unscaling_weight) for system in (fused, plain)
    )
    assert first.advance(1e-6, 100) == second.advance(1e-6, 100) == "converged"
    assert first.history == pytest.approx(second.history, rel=1e-6)
    assert first.solution() == pytest.approx(second.solution())


def test_an_indefinite_matrix_is_named_with_a_row():
    a = sparse.block_diag([np.eye(5), 1.9 * np.eye(3) - 0.9])
    system = dense.system_of(checks.from_full(a))
    outcome = pcg(Method(system), system.matrix.pad(np.ones(8)), Stopping(1e-8, 100))
    assert outcome.stop == "indefinite"
    with pytest.raises(InputError, match=r"not positive definite.*negative.*row [678] "):
        outcome.refuse_unless_definite()


def test_progress_follows_the_history():
    system, seen = dense.system_of(generate("poisson2d:20")), []
    b = system.matrix.pad(np.ones(400))
    outcome = pcg(Method(system), b, Stopping(1e-8, 7), progress=lambda *news: seen.append(news))
    assert (outcome.stop, outcome.iterations, outcome.history[0]) == ("max_iterations", 7, 1)
    assert seen[-1] == (7, outcome.history[7])
