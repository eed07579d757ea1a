"""The bytes that one iteration of our kernels moves to and from memory, if none are cached."""

from typing import NamedTuple

import numpy as np

from esbench.engine.fused import FusedIteration
from esbench.engine.system import System
from esbench.engine.textbook import TextbookIteration
from esbench.kernels.arrays import STRIP

# Read and written: r and q going forward; x, p, z and the new q going back. Sixteen bytes each.
_VECTOR_BYTES = 6 * 16
# The textbook kernels read or write a vector 19 times, and three times more for a subspace.
_TEXTBOOK_VECTOR_BYTES, _TEXTBOOK_SUBSPACE_BYTES = 19 * 8, 3 * 8
# NumPy's separate passes over the vectors.
_PLAIN_VECTOR_BYTES = 250
# A preconditioner that we cannot see into is taken to cost this many products, like multigrid.
_PRODUCTS_PER_OPERATOR = 5
# For each row of a sample: the dense work of a refresh, which comes on top of one iteration's.
_REFRESH_BYTES = 300


def iteration_bytes(system: System, basis_bytes: int = 0) -> int:
    """The bytes of one iteration. `basis_bytes` is the size of W or A W, which is read twice."""
    matrix, iteration = system.matrix, system.iteration
    if isinstance(iteration, TextbookIteration):
        a, u = (sum(part.nbytes for part in rows) for rows in iteration.operators[:2])
        passes = _TEXTBOOK_VECTOR_BYTES + _TEXTBOOK_SUBSPACE_BYTES * bool(basis_bytes)
        return a + 2 * u + passes * matrix.length + 2 * basis_bytes
    tiles, couplings = matrix.tiles, matrix.couplings
    tile_count, area = len(tiles.offset), matrix.size**2
    moved = couplings.value.nbytes + couplings.column.nbytes + couplings.start.nbytes
    moved += tiles.diagonal.nbytes if matrix.size > 1 else 0
    if isinstance(iteration, FusedIteration):
        factor, bands = iteration.factor, iteration.factor.bands
        tile_count -= int(np.diff(tiles.start[::STRIP])[np.diff(bands.start) > 0].sum())
        # A is read once; the factor and the offsets in both sweeps.
        values = tile_count * area + len(bands.offset) * STRIP
        moved += values * (8 + 2 * factor.value.itemsize) + 2 * tiles.offset.itemsize * tile_count
        moved += factor.inverse_pivot.nbytes + _VECTOR_BYTES * matrix.length
        moved += 3 * 8 * matrix.size * len(couplings.start)  # p and q again, in coupled strips
    else:
        product = moved + tiles.value.nbytes + tiles.offset.nbytes
        moved = (1 + _PRODUCTS_PER_OPERATOR) * product + _PLAIN_VECTOR_BYTES * matrix.length
    return moved + 2 * basis_bytes


class Overheads(NamedTuple):
    """What a subspace costs, in plain iterations."""

    vector: float  # what one column of W adds to an iteration
    refresh: float  # what one sample adds to a refresh


def overheads(system: System) -> Overheads:
    plain, length = iteration_bytes(system), system.matrix.length
    vector = 2 * length * np.dtype(system.storage).itemsize
    return Overheads(vector / plain, 1 + _REFRESH_BYTES * length / plain)
