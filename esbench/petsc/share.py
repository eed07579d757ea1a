"""One rank's share of the preconditioner. Nothing here communicates."""

import numpy as np
from scipy import sparse

from esbench.engine.arrangement import Arrangement, arrange
from esbench.engine.fused import with_ic
from esbench.engine.galerkin import Partition
from esbench.engine.local import LocalSpace
from esbench.engine.matrix import ScaledMatrix
from esbench.engine.parts import cut_into_parts, parts_as_given
from esbench.errors import InputError
from esbench.library.input.problem import checked
from esbench.petsc.options import Options

# Up to this many ranks, parts stay large enough for a direct coarse solve.
_MOST_SHARES = 8


class NoShare:
    """Of a rank that owns no rows. Vectors are as PETSc has them: unscaled, and in its order."""

    rows = coarse_size = 0
    shift, renumbered = 0.0, False

    def forward(self, r: np.ndarray) -> np.ndarray:
        """Begin to apply the preconditioner, and return Zᵀ r."""
        return r

    def backward(self, u: np.ndarray) -> np.ndarray:
        """M⁻¹ r + Z u."""
        return u

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """With the diagonal block of A."""
        return x

    def learn(self, vectors: np.ndarray, columns: int, ranks: int) -> None:
        """Make Z anew, from these and from what it spans."""

    def forget(self) -> None:
        """Drop Z and its parts."""

    def restrict(self, vectors: np.ndarray) -> np.ndarray:
        """For each vector, the u for which Z u is nearest to it."""
        return vectors

    def coarse_block(self) -> sparse.csr_array:
        """Zᵀ A Z, for the diagonal block of A."""
        return sparse.csr_array((0, 0))

    def z_rows(self, rows: np.ndarray) -> sparse.csr_array:
        """Z, with nothing in the other rows."""
        return sparse.csr_array((0, 0))


class Share(NoShare):
    """IC(0) of the rank's diagonal block, and local subspaces on its rows."""

    _z: LocalSpace | None
    _arrangement: Arrangement
    _matrix: ScaledMatrix

    def __init__(
        self, block: sparse.csr_array, first_row: int, options: Options, earlier: NoShare
    ) -> None:
        """It keeps the layout, the parts and the vectors of an `earlier` one, where they fit."""
        shift = None if options.shift < 0 else options.shift
        before = earlier if isinstance(earlier, Share) and earlier.rows == block.shape[0] else None
        try:
            matrix, self._arrangement = arrange(
                checked(block)[1],
                threads=1,
                renumber=options.renumber and shift is None,
                earlier=before._arrangement if before else None,
            )
            self._system = with_ic(matrix, shift, options.precision)
        except InputError as error:
            raise InputError(
                f"in its diagonal block, which begins at row {first_row}, {error}"
            ) from None
        self._matrix, self._z = matrix, None
        self.rows, self.shift = matrix.n, self._system.shift
        self.renumbered = self._arrangement.place is not None
        if before and (z := before._z):
            partition = z.partition
            if self._arrangement is not before._arrangement:
                labels = partition.parts.of_row(before._matrix)
                partition = Partition(matrix, parts_as_given(matrix, labels, z.columns))
            self._use(partition, matrix.from_user(before._matrix.to_user(z.vectors())))

    def forward(self, r: np.ndarray) -> np.ndarray:
        self._r = self._matrix.pad(r * self._matrix.scale)
        return self._z.restrict(self._r) if self._z else np.empty(0)

    def backward(self, u: np.ndarray) -> np.ndarray:
        y = self._system.iteration.precondition(self._r)
        return self._matrix.to_user(self._z.add_to(y, u) if self._z else y)

    def multiply(self, x: np.ndarray) -> np.ndarray:
        matrix = self._matrix
        return matrix.unpad(matrix.multiply(matrix.from_user(x))) / matrix.scale

    def learn(self, vectors: np.ndarray, columns: int, ranks: int) -> None:
        matrix, shares = self._matrix, min(ranks, _MOST_SHARES)
        partition = (
            self._z.partition
            if self._z
            else Partition(matrix, cut_into_parts(matrix, columns, shares))
        )
        known = columns if self._z else 0
        space = matrix.zeros(known + len(vectors))
        space[:known] = self._z.vectors() if self._z else 0
        for row, vector in zip(space[known:], vectors, strict=True):
            row[:] = matrix.from_user(vector)
        self._use(partition, space)

    def forget(self) -> None:
        self._z, self.coarse_size = None, 0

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

    def _use(self, partition: Partition, vectors: np.ndarray) -> None:
        self._z = LocalSpace(self._matrix, partition, vectors)
        self.coarse_size = partition.parts.count * self._z.columns
