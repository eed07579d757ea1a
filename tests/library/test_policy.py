from esbench.engine.traffic import Overheads
from esbench.library.strategy.recycled import Policy


def after(*counts, vector_cost=0.02):
    policy = Policy()
    for index, iterations in enumerate(counts):
        columns = 20 if index and not policy.dropped else 0
        policy.observe(iterations, 8.0, columns, 20, Overheads(vector_cost, refresh=2.0))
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
