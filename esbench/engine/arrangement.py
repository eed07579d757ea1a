"""The numbering and the tiles of a matrix, which are reused while its pattern stays the same.

A matrix is renumbered if neighbouring rows read far-apart unknowns, as a mesher leaves them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from esbench.engine.fill import hubs, inverse
from esbench.engine.matrix import ScaledMatrix
from esbench.engine.stamps import stamp_of
from esbench.engine.tiling import (
    Tiling,
    sample_rows,
    tile_true_nodes,
    tile_within_parts,
    true_nodes,
)
from esbench.spd.upper import UpperTriangle, from_checked

# An order is kept if its rows with no later neighbour are fewer than this share of those in a
# random order. A mesher's order has over half as many, and a sweep through a grid almost none.
_DEAD_ENDS = 0.1
_NEARER = 4  # RCM brings a mesher's neighbours 7 to 30 times nearer, and a good order's no nearer
_FEWEST_ROWS = 4000  # a smaller matrix lies in cache in any order


@dataclass(frozen=True, eq=False)
class Arrangement:
    pattern: tuple[int, ...]  # the options and the checksums of the pattern that it was made for
    place: np.ndarray | None  # the new number of each of the user's rows, if renumbered
    reason: str  # why the rows were renumbered, or were not
    tiling: Tiling

    def straddles(self, parts: np.ndarray) -> bool:
        """Whether some node has rows in different parts. `parts` labels the user's rows."""
        shares_node = np.diff(self.tiling.slot // self.tiling.size) == 0
        return bool(np.diff(self.in_own_order(parts))[shares_node].any())

    def in_own_order(self, values: np.ndarray) -> np.ndarray:
        return values if self.place is None else values[inverse(self.place)]


def arrange(
    upper: UpperTriangle,
    threads: int,
    renumber: bool,
    earlier: Arrangement | None = None,
    parts: np.ndarray | None = None,
) -> tuple[ScaledMatrix, Arrangement]:
    """Scale, number and tile a matrix. The arrangement returned is `earlier`, if that fits.

    The kernels give a whole node to one part. So if the `parts` of a local subspace are already
    fixed, no node may straddle them.
    """
    pattern = threads, renumber, *stamp_of(upper.start), *stamp_of(upper.column)
    if earlier and earlier.pattern == pattern:
        arrangement = earlier
        upper = upper if earlier.place is None else renumbered(upper, earlier.place)
    else:
        place, reason = better_numbering(upper) if renumber else (None, "the options forbid RCM")
        upper = upper if place is None else renumbered(upper, place)
        tiling = tile_true_nodes(upper, threads)
        arrangement = Arrangement(pattern, place, reason, tiling)
    if parts is not None and arrangement.straddles(parts):
        tiling = tile_within_parts(upper, threads, arrangement.in_own_order(parts))
        arrangement = replace(arrangement, tiling=tiling)
    matrix = ScaledMatrix(upper, arrangement.tiling, threads)
    if arrangement.place is not None:
        matrix.hide_renumbering(arrangement.place)
    return matrix, arrangement


def distance_of(upper: UpperTriangle, place: np.ndarray | None = None) -> float:
    """The geometric mean distance between the numbers of coupled rows, over a sample."""
    rows = sample_rows(upper.n)
    some = upper.as_csr()[rows].tocoo()
    here, there = rows[some.row], some.col
    apart = abs(here - there if place is None else place[here] - place[there])
    return float(np.exp(np.log(apart[apart > 0]).mean())) if apart.any() else 1.0


def better_numbering(upper: UpperTriangle) -> tuple[np.ndarray | None, str]:
    """Each row's number by reverse Cuthill-McKee on the nodes, or None, and the reason.

    A well-ordered matrix is left alone, since renumbering would cost it iterations.
    """
    if upper.n < _FEWEST_ROWS:
        return None, "the matrix is small"
    if np.mean(np.diff(upper.start) == 1) * upper.stored_entries / upper.n < _DEAD_ENDS:
        return None, "the rows already sweep through the graph"
    node = true_nodes(upper)
    order = reverse_cuthill_mckee(_node_graph(upper, node), symmetric_mode=True)
    sizes = np.bincount(node)
    moves = sizes[order].cumsum()[inverse(order)] - sizes.cumsum()
    place = (np.arange(upper.n) + moves[node]).astype(np.int32)
    given, found = distance_of(upper), distance_of(upper, place)
    reason = f"neighbours lie {given:,.0f} rows apart as given, and {found:,.0f} by RCM"
    return place if _NEARER * found < given else None, reason


def renumbered(upper: UpperTriangle, place: np.ndarray) -> UpperTriangle:
    """The triangle with row and column i moved to `place[i]`."""
    here, there = place.repeat(np.diff(upper.start)), place[upper.column]
    where = np.minimum(here, there), np.maximum(here, there, out=here)
    moved = sparse.coo_array((upper.value, where), shape=(upper.n, upper.n))
    # It has no duplicates, and going by way of the columns sorts the rows faster than SciPy would.
    moved.has_canonical_format = True
    by_columns = moved.tocsc()
    del here, there, where, moved
    return from_checked(by_columns.tocsr())


def _node_graph(upper: UpperTriangle, node: np.ndarray) -> sparse.csr_array:
    """The graph of the nodes, taking each node's last row for all of its rows."""
    shape, last = (node[-1] + 1,) * 2, np.append(np.flatnonzero(np.diff(node)), upper.n - 1)
    pattern = sparse.csr_array((np.ones(len(upper.column), bool), upper.column, upper.start))[last]
    edges = sparse.csr_array(
        (pattern.data, node[pattern.indices], pattern.indptr.astype(np.int32)), shape=shape
    )
    edges.sum_duplicates()
    graph = edges + edges.T
    # A hub would put all nodes at one distance, and SciPy sorts its neighbours by insertion.
    ordinary = ~hubs(graph)
    if not ordinary.all():
        graph.data &= ordinary[graph.indices] & np.repeat(ordinary, np.diff(graph.indptr))
        graph.eliminate_zeros()
    return graph
