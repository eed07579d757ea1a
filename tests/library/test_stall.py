"""A solve ends if its residual has stopped falling for good, and only then."""

import numpy as np
import pytest
from scipy import linalg, sparse

from esbench import SequenceSolver


@pytest.mark.parametrize("method", ["auto", "iccg", "es-l", "es-r"])
@pytest.mark.parametrize("orders", [15, 16, 17, 20])
def test_a_tiny_matrix_that_is_singular_to_rounding(method, orders):
    for seed in range(12):
        random = np.random.default_rng(seed)
        basis = linalg.orth(random.standard_normal((n := int(random.integers(4, 40)), n)))
        a = basis * np.logspace(0, -orders, n) @ basis.T
        result = SequenceSolver(sparse.csr_array(a + a.T), method=method).solve(random.random(n))
        assert result.reason in ("singular", "stagnated")
        assert result.message
        assert result.iterations < 20_000


@pytest.mark.parametrize(("rows", "power", "tol"), [(20_000, 1, 1e-6), (600, 2, 1e-4)])
def test_a_long_plateau_is_crossed(rows, power, tol):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(rows, rows)).tocsr()
    a = line if power == 1 else line @ line
    result = SequenceSolver(a, method="iccg", preconditioner="none", tol=tol).solve(np.ones(rows))
    assert result.converged
    assert result.history[: result.iterations // 2].min() > 0.5
    assert result.iterations > 4000
