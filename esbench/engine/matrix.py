"""The diagonally scaled matrix, laid out for the kernels."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from esbench.engine.team import Team
from esbench.engine.tiling import Tiling
from esbench.kernels import layout, sweeps
from esbench.kernels.arrays import LINK, STRIP, Couplings, Csr, Tiles
from esbench.kernels.lanes import width_of
from esbench.kernels.tiles import OVERREAD
from esbench.runtime.resources import usable_cpus
from esbench.spd.upper import UpperTriangle

# A thread needs at least this many entries of the upper triangle to repay waking it.
ENTRIES_PER_THREAD = 20_000
# Python gets control back after about this many matrix entries a thread, a fifth of a second, to
# report progress and to notice Ctrl-C.
_ENTRIES_PER_BATCH = 100_000_000


def aligned_empty(count: int, dtype: type = np.float64) -> np.ndarray:
    """An uninitialised array that begins on a cache line, and ends in OVERREAD extra zeros."""
    item = np.dtype(dtype).itemsize
    memory: np.ndarray = np.empty(count + OVERREAD + 64 // item, dtype)
    first = -memory.ctypes.data % 64 // item
    memory[first + count :] = 0
    return memory[first : first + count + OVERREAD]


def aligned_array(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    size = math.prod(shape)
    return aligned_empty(size, dtype)[:size].reshape(shape)


def worthwhile_threads(upper_entries: int) -> int:
    return max(1, upper_entries // ENTRIES_PER_THREAD)


class ScaledMatrix:
    """D^-1/2 A D^-1/2 in tiles.

    Its vectors are *padded*: each row has a *slot*, and the slots that fill up nodes and strips
    hold zero. `pad` and `unpad` convert.
    """

    def __init__(
        self, upper: UpperTriangle, tiling: Tiling, threads: int = 1, cpus: Sequence[int] = ()
    ) -> None:
        self.n, self.size, self.slot = upper.n, tiling.size, tiling.slot
        self.entries = upper.stored_entries
        self.scale = 1 / np.sqrt(upper.diagonal())
        # With padding only at the end, a slice is much faster than the indices.
        self._places: slice | np.ndarray = (
            slice(upper.n) if tiling.slot[-1] == upper.n - 1 else tiling.slot
        )
        self._sources: np.ndarray | None = None  # the row of each slot, if they are out of order
        block_nodes = tiling.block_nodes
        self.block_slots = block_nodes * self.size
        self.length = int(self.block_slots[-1])
        self.blocks = len(block_nodes) - 1

        worthwhile = worthwhile_threads(len(upper.value))
        work = np.diff(upper.start[tiling.block_rows]) + 5 * np.diff(tiling.block_rows)
        members = min(threads, self.blocks, worthwhile, len(cpus) or usable_cpus())
        self.team = Team(members, work, cpus)
        self.tiles, outer = self._lay_out(upper, block_nodes)
        self.couplings = _mirror(outer, self.size, self.blocks)
        entries = len(self.tiles.value) + len(self.couplings.value) + 10 * self.length
        self.rounds_at_once = max(1, _ENTRIES_PER_BATCH * self.team.size // entries)

    def _lay_out(self, upper: UpperTriangle, block_nodes: np.ndarray) -> tuple[Tiles, Csr]:
        nodes, area = int(block_nodes[-1]), self.size**2
        first_row = np.bincount(self.slot // self.size + 1, minlength=nodes + 1).cumsum()
        source = layout.Source(*upper.read_only(), self.scale, self.slot, first_row)
        no_indices, no_values = np.empty(0, np.uint32), np.empty(0)
        outer = Csr(np.zeros(nodes + 1, np.int64), no_indices, no_values)
        tiles = Tiles(
            width=width_of(self.size),
            block_start=block_nodes,
            start=np.zeros(nodes + 1, np.int64),
            offset=no_indices,
            reach=np.empty(nodes // STRIP, np.int64),
            value=no_values,
            diagonal=aligned_empty(nodes * area),
        )

        def cursor() -> np.ndarray:
            return np.empty(32, np.int64)  # roomy, so that no two threads share a cache line

        self.team.each_block(lambda b: layout.count_tiles(source, tiles, b, outer, cursor()))
        inside, outside = (np.cumsum(s, out=s)[-1] for s in (tiles.start, outer.start))
        tiles = tiles._replace(
            offset=np.empty(inside + 1, np.uint32), value=aligned_empty(inside * area)
        )
        tiles.offset[-1] = LINK
        outer = outer._replace(column=np.empty(outside, np.uint32), value=np.empty(outside * area))
        self.team.each_block(lambda b: layout.fill_tiles(source, tiles, b, outer, cursor()))
        return tiles, outer

    def hide_renumbering(self, place: np.ndarray) -> None:
        """The user's row i is our `place[i]`. From now on, unpadded vectors are in their order."""
        self._places = self.slot = self.slot[place]
        self.scale = self.scale[place]
        self._sources = np.zeros(self.length, np.intp)
        self._sources[self.slot] = np.arange(self.n)
        self._padding = np.flatnonzero(self.slot[self._sources] != np.arange(self.length))

    def zeros(self, *count: int) -> np.ndarray:
        """One padded vector, or `count` of them, each block first touched by its owner."""
        vectors = aligned_array((*count, self.length))
        self.team.each_slice(self.block_slots, lambda rows: vectors[..., rows].fill(0))
        return vectors

    def copy(self, source: np.ndarray, target: np.ndarray) -> None:
        self.team.each_slice(self.block_slots, lambda rows: np.copyto(target[rows], source[rows]))

    def pad(self, vectors: np.ndarray) -> np.ndarray:
        if self._sources is not None:  # gathering is twice as fast as scattering
            padded = np.take(np.asarray(vectors, float), self._sources, axis=-1, mode="clip")
            padded[..., self._padding] = 0
            return padded
        padded = np.zeros((*vectors.shape[:-1], self.length))
        padded[..., self._places] = vectors
        return padded

    def unpad(self, vectors: np.ndarray) -> np.ndarray:
        if isinstance(self._places, slice):
            return np.array(vectors[..., self._places], order="C")
        return np.take(vectors, self._places, axis=-1, mode="clip")

    def from_user(self, solutions: np.ndarray) -> np.ndarray:
        """Convert solutions of the system as given into padded ones of the scaled system."""
        return self.pad(solutions / self.scale)

    def to_user(self, solutions: np.ndarray) -> np.ndarray:
        """The inverse of `from_user`."""
        return self.unpad(solutions) * self.scale

    @cached_property
    def unscaling_weight(self) -> np.ndarray:
        """Weights that make a scaled residual proportional to the user's; none if all are equal."""
        weight = np.maximum(self.scale.min() / self.scale, np.finfo(np.float32).tiny)
        return np.empty(0, np.float32) if weight.min() == 1 else self.pad(weight).astype(np.float32)

    def multiply(self, vectors: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """A v for a padded vector, or for each row of an array in one pass over the matrix."""
        out = np.empty_like(vectors) if out is None else out
        given, found = np.atleast_2d(vectors, out)
        tiles, couplings = self.tiles, self.couplings
        self.team.each_block(lambda b: sweeps.multiply_block(tiles, b, given, found))
        if len(couplings.strip):
            self.team.each_block(
                lambda share: sweeps.couple_share(couplings, share, tiles.width, given, found)
            )
        return out


def _mirror(outer: Csr, size: int, shares: int) -> Couplings:
    """The tiles between blocks in both triangles, from those in the upper one."""
    count, nodes = len(outer.column), len(outer.start) - 1
    # Tile numbers, from 1 and negative for a mirror image, sorted into rows by SciPy.
    numbers = np.arange(1, count + 1)
    upper = sparse.csr_array((numbers, outer.column, outer.start), shape=(nodes, nodes))
    both = upper - upper.T if count else upper
    value = aligned_empty(2 * count * size**2)
    given, placed = outer.value.reshape(-1, size, size), value[:-OVERREAD].reshape(-1, size, size)
    placed[both.data > 0] = given
    mirrors = np.flatnonzero(both.data < 0)
    placed[mirrors[np.argsort(-both.data[mirrors])]] = given.transpose(0, 2, 1)

    coupled = np.diff(both.indptr[::STRIP]) > 0
    start = np.append(both.indptr[:-1].reshape(-1, STRIP)[coupled], 2 * count).astype(np.int64)
    share_start = np.searchsorted(start[::STRIP], np.arange(shares + 1) * 2 * count // shares)
    column = both.indices.astype(np.uint32)
    return Couplings(coupled, np.flatnonzero(coupled), share_start, start, column, value)
