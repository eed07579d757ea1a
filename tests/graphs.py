"""Positive definite matrices on graphs that are no meshes."""

import numpy as np
from hypothesis import strategies as st
from scipy import sparse


def _tree(n, random):
    return np.arange(n), (np.arange(n) * random.random(n)).astype(int)


def _hub(n, random):
    return np.r_[np.zeros(n, int), np.arange(n - 1)], np.r_[np.arange(n), np.arange(1, n)]


def _clusters(n, random):
    here = random.integers(0, n, 4 * n)
    near = np.minimum(here // 12 * 12 + random.integers(0, 12, 4 * n), n - 1)
    return here, np.where(random.random(4 * n) < 0.03, random.integers(0, n, 4 * n), near)


_EDGES = {
    "tree": _tree,
    "hub": _hub,
    "clusters": _clusters,
    "random": lambda n, random: random.integers(0, n, (2, 2 * n)),
    "loose rows": lambda n, random: (np.arange(n), np.arange(n)),
}
KINDS = st.lists(st.sampled_from(list(_EDGES)), min_size=1, max_size=4)


def matrix(seed, kinds, most_rows=300):
    """A component of each kind, with their rows shuffled together."""
    random, components = np.random.default_rng(seed), []
    for kind in kinds:
        n = int(random.integers(1, most_rows))
        ends = _EDGES[kind](n, random)
        weights = sparse.csr_array((random.uniform(0.5, 1, len(ends[0])), ends), shape=(n, n))
        weights += weights.T
        components.append(sparse.diags_array(weights.sum(axis=1) + 1e-3) - weights)
    a = sparse.csr_array(sparse.block_diag(components))
    order = random.permutation(a.shape[0])
    return a[order][:, order]
