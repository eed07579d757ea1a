"""The factor of the coarse matrix Zᵀ A Z of local subspaces."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from esbench.engine.dense import NO_PIECES
from esbench.engine.direct import symmetric_lu
from esbench.engine.matrix import aligned_array, aligned_empty
from esbench.kernels import pieces
from esbench.kernels.arrays import GROUP, CoarseFactor, Pieces

# Added to the diagonal, of which A's is 1 and Z's columns have length 1. A singular matrix needs
# one, and an indefinite one may need a large one: that is then for CG to find out.
_SHIFTS = (1e-14, 1e-10, 1e-7, 1e-4, 1e-1, 1e2, 1e5)
_ROUNDED, _LARGEST_NULL = 1e-7, 1e-3


def with_room(size: int) -> Pieces:
    """No Z yet, but the work space for one with `size` columns."""
    size += -size % GROUP
    sums, coefficient = aligned_array((size * GROUP,)), aligned_array((size,))
    sums[:] = coefficient[:] = 0
    return NO_PIECES._replace(sums=sums, coefficient=coefficient)


class CoarseSolver:
    def __init__(self, coarse: sparse.bsr_array) -> None:
        """It is factorised in the order given."""
        self.factor = _factorised(coarse)
        self._pieces = with_room(coarse.shape[0])._replace(factor=self.factor)

    def solve(self, b: np.ndarray) -> np.ndarray:
        padded = np.append(b, np.zeros(-len(b) % GROUP))
        self._pieces.sums.reshape(-1, GROUP, GROUP)[:, 0] = padded.reshape(-1, GROUP)
        pieces.solve(self._pieces)
        return self._pieces.coefficient[: len(b)].copy()


def _factorised(coarse: sparse.bsr_array) -> CoarseFactor:
    """Of a singular matrix, the null vectors are left out."""
    rows, spare = coarse.tocsr(), -coarse.shape[0] % GROUP
    symmetric = sparse.csc_array((rows.data, rows.indices, rows.indptr))
    if spare:
        symmetric = sparse.block_diag([symmetric, sparse.eye_array(spare)], "csc")
    diagonal = symmetric.diagonal()
    diagonal[diagonal == 0] = 1  # a column that was dropped

    def shifted(shift: float) -> SuperLU:
        symmetric.setdiag(diagonal + shift)
        return symmetric_lu(symmetric)

    for shift in _SHIFTS:
        with suppress(RuntimeError):  # a zero pivot
            if ((pivots := (lu := shifted(shift)).U.diagonal()) > shift / 2).all():
                break
    upper = lu.L.T.tobsr((GROUP, GROUP))
    upper.sort_indices()
    value = aligned_empty(upper.data.size, np.float32)
    value[: upper.data.size] = upper.data.ravel()
    start, column = upper.indptr.astype(np.int64), upper.indices.astype(np.uint32)
    # The shift alone gives the pivot of a null vector, from all the parts that it covers. An
    # island's may be as small, but does not grow with the shift.
    null = pivots < min(10 * min(shift, _ROUNDED) * len(coarse.indptr), _LARGEST_NULL)
    if null.any():
        null &= shifted(10 * shift).U.diagonal() > 3 * pivots
    inverse_pivot = np.divide(1, pivots, where=~null, out=np.zeros_like(pivots))
    return CoarseFactor(start, column, value, _inverses(upper.data[start[:-1]]), inverse_pivot)


def _inverses(tiles: np.ndarray) -> np.ndarray:
    """Of unit upper triangles I + N, where N⁴ = 0."""
    one = np.eye(GROUP)
    return ((2 * one - tiles) @ (one + (tiles - one) @ (tiles - one))).ravel()
