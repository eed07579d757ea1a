import numpy as np
import pytest
from scipy import linalg

from esbench.matrices.generators import generate
from esbench.solvers.history import History
from esbench.solvers.methods import Method
from esbench.solvers.pcg import Stopping, pcg
from esbench.solvers.policy import Costs, Policy
from esbench.solvers.recycling import Recycler
from esbench.solvers.system import with_operator
from tests import dense


@pytest.mark.parametrize("harmonic", [False, True])
def test_refreshes_approach_the_slowest_modes_of_the_preconditioned_operator(harmonic):
    upper, rng = generate("poisson2d:20"), np.random.default_rng(0)
    system, a = dense.system_of(upper), dense.scaled(upper)
    matrix = system.matrix
    if harmonic:
        system = with_operator(matrix, system.iteration.precondition)
    recycler = Recycler(system, size=6, samples=12)
    for _ in range(6):
        method, sampler = Method(system, recycler.vectors), recycler.sampler()
        b = matrix.pad(rng.standard_normal(400))
        recycler.refresh(sampler, pcg(method, b, Stopping(1e-10, 200), [sampler]).x)
    w = matrix.unpad(recycler.vectors)
    assert w @ a @ w.T == pytest.approx(np.eye(6), abs=1e-6)
    found = -recycler.slowness if harmonic else 1 / recycler.slowness
    exact = linalg.eigvalsh(a, dense.ic0(upper))[:6]
    assert (found >= exact * (1 - 1e-6)).all()
    assert found[:3] == pytest.approx(exact[:3], rel=0.1)


def test_history_projects_onto_the_recent_solutions():
    upper = generate("poisson2d:7")
    matrix, a = dense.system_of(upper).matrix, dense.scaled(upper)
    history, solutions = History(matrix, 6), np.random.default_rng(0).random((20, 49))
    for count, x in enumerate(solutions, start=1):
        history.add(matrix.pad(x))
        history.add(matrix.pad(2 * x))  # nothing new
        basis = matrix.unpad(history.vectors)
        assert basis @ a @ basis.T == pytest.approx(np.eye(len(basis)), abs=1e-12)
        wanted = solutions[max(count - 2, 0) : count].sum(axis=0)
        assert matrix.unpad(history.guess(matrix.pad(a @ wanted))) == pytest.approx(wanted)


def after(*counts, vector_cost=0.02):
    policy = Policy()
    for index, iterations in enumerate(counts):
        columns = 20 if index and not policy.dropped else 0
        policy.observe(iterations, 8.0, columns, 20, Costs(vector_cost, refresh=2.0))
    return policy.learning, policy.dropped


def test_policy():
    assert after(30) == (False, True)
    assert after(1000, 500, 400) == (True, False)
    assert after(1000, 500, 400, 398) == (False, False)
    assert after(1000, 500, 400, 398, 600) == (True, False)  # the matrix has drifted
    assert after(1000, 500, 400, 398, 600, 601) == (True, False)  # and W is not yet refreshed
    assert after(1000, 950, 1500) == (True, False)
    assert after(1000, 950) == (False, True)
    assert after(1000, 950, 1000, 1010) == (False, True)
    assert after(1000, 950, vector_cost=0.001) == (True, False)
