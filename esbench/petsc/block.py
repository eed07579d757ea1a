"""One rank's block of the preconditioner: its IC(0) and its rows of Z. It never communicates."""

import numpy as np
from scipy import sparse

from esbench.engine.arrangement import Arrangement, arrange
from esbench.engine.constants import Constants
from esbench.engine.fused import with_stable_ic
from esbench.engine.local import LocalBuilder, LocalSpace
from esbench.engine.matrix import ScaledMatrix
from esbench.errors import InputError
from esbench.library.input.problem import checked
from esbench.petsc.operator import Rows
from esbench.petsc.options import Options

# Up to this many ranks, parts stay large enough for a direct coarse solve.
_MOST_RANKS = 8


class EmptyBlock:
    """The block of a rank that owns no rows, and the interface of `RankBlock`.

    Vectors are in PETSc's order and units, unless they are called *padded*.
    """

    rows = coarse_size = votes_for_constant = 0
    shift, renumbered = 0.0, False
    residual = np.empty(0)  # the r that `forward` was last given, scaled and padded

    def forward(self, r: np.ndarray) -> np.ndarray:
        """Begin to apply the preconditioner, and return Zᵀ r."""
        return r

    def solve_with_ic(self) -> np.ndarray:
        """y = M⁻¹ `residual`, padded."""
        return self.residual

    def backward(self, y: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
        """Finish applying the preconditioner: `out` = y + Z u, unscaled and unpadded."""

    def as_residuals(self, columns: sparse.csr_array) -> sparse.csr_array:
        """The matrix with each of its columns scaled and padded, as `residual` is."""
        return columns

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """The product of this rank's diagonal block of A with x."""
        return x

    def use_constant(self) -> None:
        """Make Z the constant on each of many small parts."""

    def learn(self, vectors: np.ndarray, columns: int) -> None:
        """Rebuild Z from these vectors and the present Z, with `columns` on each part."""

    def forget(self) -> None:
        """Drop Z and its parts."""

    def restrict(self, vectors: np.ndarray) -> np.ndarray:
        """For each vector, the u for which Z u is nearest to it."""
        return vectors

    def coarse_block(self) -> sparse.csr_array:
        """Zᵀ A Z, for the diagonal block of A."""
        return sparse.csr_array((0, 0))

    def z_rows(self, rows: np.ndarray) -> sparse.csr_array:
        """Z as a sparse matrix, filled in only in the given rows."""
        return sparse.csr_array((0, 0))


class RankBlock(EmptyBlock):
    """IC(0) of the rank's diagonal block, and local subspaces on its rows."""

    _z: LocalSpace | None
    _arrangement: Arrangement
    _matrix: ScaledMatrix
    _constants: Constants

    def __init__(
        self, rows: Rows, first_row: int, ranks: int, options: Options, earlier: EmptyBlock
    ) -> None:
        """Keeps the layout, the parts and the vectors of an `earlier` block, where they fit."""
        block, shift = rows.block, None if options.shift < 0 else options.shift
        has_same_rows = earlier.rows == block.shape[0]
        before = earlier if isinstance(earlier, RankBlock) and has_same_rows else None
        try:
            matrix, self._arrangement = arrange(
                checked(block)[1],
                threads=1,
                renumber=options.renumber and shift is None,
                earlier=before._arrangement if before else None,
            )
            self._system = with_stable_ic(matrix, shift, options.precision)
        except InputError as error:
            raise InputError(
                f"in its diagonal block, which begins at row {first_row}, {error}"
            ) from None
        self._matrix, self._z = matrix, None
        self.rows, self.shift = matrix.n, self._system.shift
        self.renumbered = self._arrangement.place is not None
        self._is_in_order = not self.renumbered and matrix.slot[-1] == matrix.n - 1
        self.residual, ranks = matrix.zeros(), min(ranks, _MOST_RANKS)
        self._builder = LocalBuilder(matrix, 0, ranks)
        self._constants = Constants(matrix, rows.outside.sum(axis=1), ranks)
        self.votes_for_constant = self._constants.votes
        if before:
            self._inherit(before)

    def forward(self, r: np.ndarray) -> np.ndarray:
        if self._is_in_order:  # one pass, and no new array
            np.multiply(r, self._matrix.scale, out=self.residual[: self.rows])
        else:
            self.residual = self._matrix.pad(r * self._matrix.scale)
        return self._z.restrict(self.residual) if self._z else np.empty(0)

    def solve_with_ic(self) -> np.ndarray:
        return self._system.iteration.precondition(self.residual)

    def backward(self, y: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
        if self._z:
            self._z.add_to(y, u)
        unpadded = y[: self.rows] if self._is_in_order else self._matrix.unpad(y)
        np.multiply(unpadded, self._matrix.scale, out=out)

    def as_residuals(self, columns: sparse.csr_array) -> sparse.csr_array:
        matrix = self._matrix
        entries = matrix.scale, (matrix.slot, np.arange(self.rows))
        padded = sparse.csr_array(entries, (matrix.length, self.rows)) @ columns
        padded.sort_indices()
        return padded

    def multiply(self, x: np.ndarray) -> np.ndarray:
        matrix = self._matrix
        return matrix.unpad(matrix.multiply(matrix.from_user(x))) / matrix.scale

    def use_constant(self) -> None:
        self.forget()
        self._use(LocalSpace(self._matrix, self._constants.partition, self._constants.mode[None]))

    def learn(self, vectors: np.ndarray, columns: int) -> None:
        matrix, self._builder.columns = self._matrix, columns
        known = columns if self._z else 0
        space = matrix.zeros(known + len(vectors))
        space[:known] = self._z.vectors() if self._z else 0
        for row, vector in zip(space[known:], vectors, strict=True):
            row[:] = matrix.from_user(vector)
        self._use(self._builder.build(LocalSpace, space))

    def forget(self) -> None:
        self._z, self._builder.partition, self.coarse_size = None, None, 0

    def restrict(self, vectors: np.ndarray) -> np.ndarray:
        assert self._z
        return np.array([self._z.restrict(self._matrix.from_user(v)) for v in vectors])

    def coarse_block(self) -> sparse.csr_array:
        assert self._z
        return self._z.multiplied()[1].tocsr()

    def z_rows(self, rows: np.ndarray) -> sparse.csr_array:
        assert self._z
        columns, values = self._z.rows(self._matrix.slot[rows])
        places = rows.repeat(self._z.columns), columns.ravel()
        values = (values * self._matrix.scale[rows, None]).ravel()
        return sparse.csr_array((values, places), shape=(self.rows, self.coarse_size))

    def _inherit(self, before: "RankBlock") -> None:
        matrix, z = self._matrix, before._z
        has_same_layout = self._arrangement is before._arrangement
        if z and z.columns > 1:
            self._builder.columns, partition = z.columns, z.partition
            if not has_same_layout:
                partition = self._builder.use_parts(partition.of_row(before._matrix))
            self._builder.reuse(partition)
            vectors = matrix.from_user(before._matrix.to_user(z.vectors()))
            self._use(self._builder.build(LocalSpace, vectors))
        elif has_same_layout:
            self._constants.inherit(before._constants)

    def _use(self, z: LocalSpace) -> None:
        self._z, self.coarse_size = z, z.partition.count * z.columns
