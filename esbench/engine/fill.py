"""An order for a Cholesky factorisation, and the exact size of its factor, from the pattern."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from esbench.engine.direct import symmetric_lu
from esbench.kernels import elimination, minimum_degree

_HUB = 10  # times √n entries in a row, as AMD has it
# Rows, and multiplications, of a factor that SuperLU makes sooner than kernels could be loaded.
_FEW_ROWS, _FEW_MULTIPLICATIONS = 20_000, 5e8


@dataclass(frozen=True, eq=False)
class Elimination:
    place: np.ndarray  # of each row in the order
    heights: np.ndarray  # of the factor's columns, diagonal included

    @property
    def fill(self) -> int:
        """The entries of the factor."""
        return int(self.heights.sum())

    @property
    def multiplications(self) -> float:
        return float(np.square(self.heights, dtype=float).sum())


def symmetric_pattern(triangle: sparse.csr_array) -> sparse.csr_array:
    """Where a triangle or its mirror image is not zero, and the diagonal."""
    edges = sparse.csr_array(
        (triangle.data != 0, triangle.indices, triangle.indptr), triangle.shape
    )
    return edges + edges.T + sparse.eye_array(triangle.shape[0], dtype=bool, format="csr")


def hubs(pattern: sparse.csr_array) -> np.ndarray:
    return np.diff(pattern.indptr) > _HUB * np.sqrt(pattern.shape[0])


def for_a_whole_matrix(pattern: sparse.csr_array, most_fill: float = np.inf) -> Elimination:
    """As `by_minimum_degree`, but a small factor needs no kernel.

    SuperLU's order does not keep subtrees together, which would waste a coarse factor's tiles.
    """
    if pattern.shape[0] <= _FEW_ROWS:
        bound = _envelope(pattern)
        if bound.multiplications <= _FEW_MULTIPLICATIONS and bound.fill <= most_fill:
            return _by_superlu(pattern)
    return by_minimum_degree(pattern, most_fill)


def by_minimum_degree(pattern: sparse.csr_array, most_fill: float = np.inf) -> Elimination:
    """It may raise OverflowError, but only if the fill is over `most_fill`."""
    n, lengths = pattern.shape[0], np.diff(pattern.indptr)
    is_hub = hubs(pattern)  # they go last, or every step would have to read them
    vertices = np.zeros(n, minimum_degree.VERTEX)
    vertices["first"], vertices["length"] = pattern.indptr[:-1], lengths
    vertices["weight"], vertices["degree"] = ~is_hub, lengths - 1
    vertices["next_merged"], vertices["last_merged"] = minimum_degree.NONE, np.arange(n)
    order, ordinary = np.empty(n, np.int32), n - int(is_hub.sum())
    order[ordinary:] = np.flatnonzero(is_hub)

    room = 4 * pattern.nnz  # enough for any mesh, and only what is used takes memory
    while True:
        lists = np.empty(pattern.nnz + int(min(room, most_fill)) + n, np.int32)
        lists[: pattern.nnz] = pattern.indices
        tables = np.full((2, n + 1), minimum_degree.NONE, np.int32)
        state = vertices.copy(), lists, pattern.nnz, *tables
        if minimum_degree.order_by_degree(*state, order[:ordinary]):
            return in_order(pattern, order)
        if room >= most_fill:
            raise OverflowError(f"the factor has over {most_fill:,.0f} entries")
        room *= 8


def _envelope(pattern: sparse.csr_array) -> Elimination:
    """All of it taken as filled. Minimum degree's factor is seldom larger."""
    place = inverse(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    first = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
    return Elimination(
        place, np.bincount(first, minlength=len(place)).cumsum() - np.arange(len(place))
    )


def _by_superlu(pattern: sparse.csr_array) -> Elimination:
    """From the factor of the graph's Laplacian, in which no entry cancels or dies away."""
    matrix = -pattern.T.astype(float)
    matrix.setdiag(np.diff(pattern.indptr) - 1 + 1e-9)
    lu = symmetric_lu(matrix, "MMD_AT_PLUS_A")
    return Elimination(lu.perm_c.astype(np.int32), np.diff(lu.L.indptr).astype(np.int64))


def in_order(pattern: sparse.csr_array, order: np.ndarray) -> Elimination:
    """With subtrees made contiguous, which gives a factorisation its dense blocks."""
    graph = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32, copy=False)
    n = len(order)
    parent, later, *scratch = np.empty((4, n), np.int32)
    place = inverse(order)
    elimination.find_parents(*graph, order, place, parent, scratch[0])
    elimination.postorder(parent, np.ones(n, np.int32), later)
    place, parent = later[place], np.where(parent < 0, parent, later[parent])[inverse(later)]
    heights = np.empty(n, np.int64)
    elimination.count_heights(*graph, inverse(place), place, parent, tuple(scratch), heights)
    return Elimination(place, heights)


def inverse(permutation: np.ndarray) -> np.ndarray:
    found = np.empty(len(permutation), np.int32)
    found[permutation] = np.arange(len(permutation), dtype=np.int32)
    return found
