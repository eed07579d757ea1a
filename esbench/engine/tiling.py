"""Choosing how rows group into nodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from esbench.kernels import nodes
from esbench.kernels.arrays import STRIP
from esbench.spd.upper import UpperTriangle

# The time for one tile in cache, as the bytes that memory delivers meanwhile; a node takes about
# two tiles' time. Measured on eight collection matrices. Sizes that fill a vector do best.
_TILE_WORK = {1: 85, 2: 115, 3: 190, 4: 200, 5: 450, 6: 530}
NODE_SIZES = tuple(_TILE_WORK)
_FEWEST_SAMPLED_ROWS, _MOST_SAMPLED_ROWS = 50, 1000
# The rows of a true node have entries in nearly all of its tiles. Neighbouring rows of a scalar
# mesh have them in about 0.7, and unrelated rows in half.
_ALIKE = 0.87
_SCALAR_ENTRIES = 9  # shorter rows are a stencil's, whose neighbours can look alike
_ENTRIES_IN_CACHE = 1_000_000  # of the upper triangle: 16 MB with the factor

Cut = Callable[[int, int], np.ndarray]


@dataclass(frozen=True, eq=False)
class Tiling:
    size: int  # rows in a full node
    block_rows: np.ndarray  # first row of each Jacobi block
    slot: np.ndarray  # each row's place in the padded numbering

    @property
    def block_nodes(self) -> np.ndarray:
        """The first node of each block, and the end of the last."""
        end = -(-(self.slot[-1] // self.size + 1) // STRIP) * STRIP
        return np.append(self.slot[self.block_rows[:-1]] // self.size, end)

    def split_between(self, parts: np.ndarray) -> "Tiling":
        """The same grouping, but with a new node wherever another part begins."""
        rows = np.arange(len(self.slot))
        begins = np.append(True, (np.diff(self.slot // self.size) > 0) | (np.diff(parts) != 0))
        node, first_rows = begins.cumsum() - 1, np.flatnonzero(begins)
        # Each block begins a strip, so the one before it is filled up with empty nodes.
        filling = -np.diff(node[self.block_rows[:-1]]) % STRIP
        moved = node + np.append(0, filling.cumsum()).repeat(np.diff(self.block_rows))
        return Tiling(self.size, self.block_rows, moved * self.size + rows - first_rows[node])


def even_blocks(n: int, blocks: int) -> np.ndarray:
    """The first row of each block, and then n."""
    return np.arange(blocks + 1) * n // blocks


def choose_tiling(
    upper: UpperTriangle, blocks: int, size: int | None = None, cut: Cut = even_blocks
) -> Tiling:
    """The cheapest grouping for an iteration. Any grouping gives the same preconditioner."""
    # Blocks without rows, when there are more blocks than rows, are left out.
    block_rows = cut(upper.n, min(blocks, upper.n))
    return _cheapest(upper, _candidates(upper, block_rows, size))


def tile_true_nodes(upper: UpperTriangle, blocks: int) -> Tiling:
    """The cheapest grouping in which a node holds only related rows, as local subspaces need."""
    return _cheapest(upper, _of_related_rows(upper, min(blocks, upper.n)))


def tile_within_parts(upper: UpperTriangle, blocks: int, parts: np.ndarray) -> Tiling:
    """The cheapest grouping in which all rows of a node lie in the same one of the `parts`."""
    candidates = _candidates(upper, even_blocks(upper.n, min(blocks, upper.n)), None)
    return _cheapest(upper, (tiling.split_between(parts) for tiling in candidates))


def true_nodes(upper: UpperTriangle) -> np.ndarray:
    """The node of each row, with nodes as large as related rows allow.

    A single node of unrelated rows would be a short cut through the graph. So each pair of
    consecutive rows is checked: they must be coupled, or end in the same node.
    """
    counts = {each: each.slot[-1] // each.size + 1 for each in _of_related_rows(upper, 1)}
    # A size that is too large saves a few nodes, by filling up with pieces of others.
    tiling = next(each for each in counts if _ALIKE * counts[each] <= min(counts.values()))
    coupled = upper.column[np.minimum(upper.start[:-2] + 1, upper.start[1:-1] - 1)]
    related = coupled == np.arange(1, upper.n)
    related |= abs(np.diff(upper.column[upper.start[1:] - 1])) < tiling.size
    parted = ~related | (np.diff(tiling.slot // tiling.size) > 0)
    return np.append(0, parted.cumsum()).astype(np.int32)


def sample_rows(n: int) -> np.ndarray:
    """Random ones, because evenly spaced ones can fall in step with a mesh."""
    count = min(n, _MOST_SAMPLED_ROWS, _FEWEST_SAMPLED_ROWS + n // 100)
    return np.random.default_rng(0).choice(n, count, replace=False)


def _cheapest(upper: UpperTriangle, candidates: Iterator[Tiling]) -> Tiling:
    sample = sample_rows(upper.n)
    return min(candidates, key=lambda tiling: _cost_per_row(upper, tiling, sample))


def _of_related_rows(upper: UpperTriangle, blocks: int) -> Iterator[Tiling]:
    """The candidate groupings in which the rows of a node have nearly the same neighbours."""
    only = 1 if upper.stored_entries < _SCALAR_ENTRIES * upper.n else None
    sample = sample_rows(upper.n)
    for tiling in _candidates(upper, even_blocks(upper.n, blocks), only):
        if _sampled_tiles(upper, tiling, sample)[1] >= _ALIKE:
            yield tiling


def _sampled_tiles(upper: UpperTriangle, tiling: Tiling, sample: np.ndarray) -> tuple[float, float]:
    seen = np.full(int(tiling.block_nodes[-1]), -1, np.int32)
    return nodes.sample_tiles(*upper.read_only()[:2], tiling.slot, tiling.size, sample, seen)


def _candidates(upper: UpperTriangle, block_rows: np.ndarray, only: int | None) -> Iterator[Tiling]:
    """Groupings of every worthwhile node size, or `only` of one."""

    def grouped(run_id: np.ndarray, size: int) -> Tiling:
        slot = np.empty(upper.n, np.int64)
        nodes.group_rows(run_id, size, block_rows, size * STRIP, slot)
        return Tiling(size, block_rows, slot)

    # Its diagonal tile and link alone give a node's row 3 * size entries.
    sizes = [only] if only else [k for k in NODE_SIZES if 3 * k <= upper.stored_entries / upper.n]
    rows = np.arange(upper.n, dtype=np.uint64)
    if only in (None, 1):
        yield grouped(rows, 1)
    if sizes := [size for size in sizes if size > 1]:
        pattern = np.zeros(upper.n, np.uint64)
        nodes.sign_patterns(*upper.read_only()[:2], pattern)
        for size in sizes:
            yield grouped(pattern, size)
            # Where zeros were dropped, a node's rows differ but still come at a fixed stride.
            yield grouped(rows // np.uint64(size), size)


def _cost_per_row(upper: UpperTriangle, tiling: Tiling, sample: np.ndarray) -> float:
    """The arithmetic of an iteration or its memory traffic, whichever takes longer, in bytes."""
    size, node_count = tiling.size, int(tiling.block_nodes[-1])
    tiles = _sampled_tiles(upper, tiling, sample)[0]
    banded = nodes.sample_stencils(*upper.read_only()[:2], sample) if size == 1 else 0.0
    node_share = node_count / upper.n
    work = (tiles + 2 * node_share) * _TILE_WORK[size] * (1 - banded / 2)
    traffic = tiles * (24 * size**2 + 8) + node_share * (16 * size**2 + 100 * size)
    return work if len(upper.value) < _ENTRIES_IN_CACHE else max(work, traffic)
