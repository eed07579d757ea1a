import numpy as np
import pytest
from scipy.sparse.linalg import splu

from examples import heat


def test_the_heat_example_matches_direct_solves_in_fewer_iterations():
    exact = np.zeros(heat.SIDE**2)
    for step in range(heat.STEPS):
        if step % heat.STEPS_BETWEEN_UPDATES == 0:
            factor = splu(heat.step_matrix(step * heat.DT).tocsc())
        exact = factor.solve(exact + heat.DT * heat.source(step * heat.DT))
    temperature, learning = heat.simulate()
    assert temperature == pytest.approx(exact, rel=1e-5)
    assert sum(learning) < 0.5 * sum(heat.simulate(method="iccg")[1])
