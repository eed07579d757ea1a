"""The constant, in the user's unknowns, on each small part: a local subspace with no learning.

It is the slow mode of diffusion, and of any island: rows that are strongly coupled to each other
and weakly to the rest (Vuik, Segal and Meijerink 1999).
"""

from functools import cached_property

import numpy as np

from esbench.engine.local import LocalBasis
from esbench.engine.matrix import ScaledMatrix
from esbench.engine.parts import WEAK, Links, Partition, cut_into_parts

# The tolerance on a row's sum divided by its diagonal entry. Near 0, the constant is a slow mode in
# that row. Near 1, the row almost fixes its own unknown, and is left out, since a penalty's row
# would swamp its part.
_NEAR = 0.01
# The least mean size of a part in rows, which is doubled if there would be more than
# _MOST_SMALL_PARTS. The matching doubles its groups, so parts get about 8 rows, or 16.
_ROWS, _MOST_SMALL_PARTS = 6, 100_000
_MOVED = 4  # a link whose strength has changed by this factor calls for new parts


class Constants:
    """The constant mode of one matrix, with its parts and basis, which are made on demand."""

    def __init__(
        self, matrix: ScaledMatrix, outside: np.ndarray | None = None, ranks: int = 1
    ) -> None:
        """For one of several `ranks`, `outside` has each row's sum beyond the diagonal block."""
        self._matrix, self._ranks = matrix, ranks
        mode = matrix.pad(matrix.scale.min() / matrix.scale)
        sums = matrix.multiply(mode)
        if outside is not None:
            sums += matrix.pad(outside * matrix.scale * matrix.scale.min())
        self.slow_rows = int(np.count_nonzero(abs(sums) < _NEAR * mode))
        fixed = abs(sums - mode) < _NEAR * mode
        self.mode = np.where(fixed, 0.0, mode)
        # Rows in which the constant is slow, less the other free rows. Ranks add these up.
        self.votes = 2 * self.slow_rows * (matrix.size == 1) - int(np.count_nonzero(self.mode))
        self._when_cut: np.ndarray | None = None  # the link strengths when inherited parts were cut
        self._earlier: tuple[Partition, np.ndarray] | None = None

    @property
    def is_main_mode(self) -> bool:
        """Whether the matrix has one unknown a node, and the constant is slow in most rows."""
        return self.votes > 0

    def inherit(self, earlier: "Constants") -> None:
        """Offer the parts of a matrix with the same layout, to be used if the links are alike."""
        if "partition" in vars(earlier):
            when_cut = earlier._strengths() if earlier._when_cut is None else earlier._when_cut
            self._earlier = earlier.partition, when_cut

    @cached_property
    def partition(self) -> Partition:
        matrix, ranks, earlier, self._earlier = self._matrix, self._ranks, self._earlier, None
        if earlier and not _have_moved(earlier[1], self._strengths()):
            partition, self._when_cut = earlier
            return partition
        rows = _ROWS * matrix.size**3 * (1 if ranks * matrix.n < _ROWS * _MOST_SMALL_PARTS else 2)
        return cut_into_parts(matrix, 1, ranks, self.mode, rows)

    @cached_property
    def basis(self) -> LocalBasis:
        return LocalBasis(self._matrix, self.partition, self.mode[None])

    def _strengths(self) -> np.ndarray:
        """The link strengths of the scaled matrix, where a jump in coefficients is a weak link."""
        return Links(self._matrix, np.sign(self.mode)).strengths().astype(np.float32)


def _have_moved(before: np.ndarray, now: np.ndarray) -> bool:
    low, high = np.minimum(before, now), np.maximum(before, now)
    return bool(((high > _MOVED * low) & ((high > WEAK) | (low == 0))).any())
