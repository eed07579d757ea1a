"""The factor of the coarse matrix Zᵀ A Z of local subspaces."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from esbench.engine.dense import NO_PIECES
from esbench.engine.direct import symmetric_lu
from esbench.engine.matrix import aligned_array, aligned_empty
from esbench.kernels import pieces
from esbench.kernels.arrays import GROUP, CoarseFactor, Pieces

# Added to the diagonal, of which A's is 1 and Z's columns have length 1. A singular matrix needs
# one, and an indefinite one may need a large one: that is then for CG to find out.
_SHIFTS = (1e-13, 1e-10, 1e-7, 1e-4, 1e-1, 1e2, 1e5)
_NULL_MARGIN, _ROUNDED, _LARGEST_NULL = 10, 1e-7, 1e-3


def with_room(size: int) -> Pieces:
    """No Z yet, but the work space for one with `size` columns."""
    sums, coefficient = aligned_array((size * GROUP,)), aligned_array((size,))
    sums[:] = coefficient[:] = 0
    return NO_PIECES._replace(sums=sums, coefficient=coefficient)


class CoarseSolver:
    def __init__(self, coarse: sparse.bsr_array) -> None:
        """It is factorised in the order given."""
        self.factor = _factorised(coarse)
        self._pieces = with_room(coarse.shape[0])._replace(factor=self.factor)

    def solve(self, b: np.ndarray) -> np.ndarray:
        self._pieces.sums.reshape(-1, GROUP, GROUP)[:, 0] = b.reshape(-1, GROUP)
        pieces.solve(self._pieces)
        return self._pieces.coefficient.copy()


def _factorised(coarse: sparse.bsr_array) -> CoarseFactor:
    """Of a singular matrix, the null vectors are left out."""
    rows = coarse.tocsr()
    symmetric = sparse.csc_array((rows.data, rows.indices, rows.indptr))
    diagonal = symmetric.diagonal()
    diagonal[diagonal == 0] = 1  # a column that was dropped
    for shift in _SHIFTS:
        symmetric.setdiag(diagonal + shift)
        with suppress(RuntimeError):  # a zero pivot
            lu = symmetric_lu(symmetric)
            if ((pivots := lu.U.diagonal()) > shift / 2).all():
                break
    upper = lu.L.T.tobsr((GROUP, GROUP))
    upper.sort_indices()
    value = aligned_empty(upper.data.size, np.float32)
    value[: upper.data.size] = upper.data.ravel()
    inverse_diagonal = np.linalg.inv(upper.data[upper.indptr[:-1]]).ravel()
    start, column = upper.indptr.astype(np.int64), upper.indices.astype(np.uint32)
    # The shift alone gives the pivot of a null vector, from all the parts that it covers.
    null = pivots < min(_NULL_MARGIN * min(shift, _ROUNDED) * len(coarse.indptr), _LARGEST_NULL)
    inverse_pivot = np.divide(1, pivots, where=~null, out=np.zeros_like(pivots))
    return CoarseFactor(start, column, value, inverse_diagonal, inverse_pivot)
