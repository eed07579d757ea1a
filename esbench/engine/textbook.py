"""The CG recurrence on the textbook kernels: plain CSR, float64, and nothing fused."""

import numpy as np
from scipy import sparse

from esbench.engine.batches import BatchedIteration
from esbench.engine.cholesky import factorise
from esbench.engine.dense import Basis
from esbench.engine.matrix import ScaledMatrix
from esbench.engine.system import UNWEIGHTED, System
from esbench.kernels import csr, textbook
from esbench.kernels.arrays import Csr
from esbench.kernels.steps import Batch
from esbench.spd.upper import UpperTriangle


class TextbookIteration(BatchedIteration):
    """The iteration on the textbook kernels. Only experiments use it, so norms are unweighted."""

    def __init__(self, matrix: ScaledMatrix, operators: textbook.Operators) -> None:
        super().__init__(matrix)
        self.operators = operators

    def _run(self, batch: Batch) -> None:
        team = self._matrix.team
        vectors = textbook.Vectors(self.x, self.r, self.p, self._q, self._spare)
        shared = self.operators, self._coarse, vectors, batch
        team.together(lambda member: textbook.run_rounds(*shared, team.orders[member]))

    def precondition(self, residual: np.ndarray) -> np.ndarray:
        self.start(residual, Basis(self._matrix, self._matrix.zeros(0), np.float64), UNWEIGHTED)
        self.advance(1, 0.0)
        return self.p.copy()

    def apply_pencil(self, vectors: np.ndarray) -> np.ndarray:
        """M z for each row z, for Rayleigh-Ritz on the pencil (A, M)."""
        start, column, value = self.operators.u
        signed = value, column.view(np.int32), start.view(f"i{start.itemsize}")
        u = sparse.csr_array(signed, shape=(self._matrix.length, self._matrix.length))
        halfway = ((v + u @ v) / self.operators.inverse_pivot for v in vectors)
        return np.array([v + v @ u for v in halfway])


def with_textbook_ic(
    matrix: ScaledMatrix,
    upper: UpperTriangle,
    shift: float | None = None,
    any_sign: bool = False,
) -> System:
    """The system with IC(0) on the textbook kernels. The factor equals the fused kernels'.

    `matrix` must be `upper` laid out in nodes of one row.
    """
    factor, shift = factorise(matrix, shift, "double", any_sign)
    lengths = np.zeros(matrix.length, np.int64)
    inverse_pivot = factor.inverse_pivot[: matrix.length]
    csr.count_factor(matrix.tiles, lengths)
    u, free = _empty_rows(matrix, lengths, upper.stored_entries)
    csr.fill_factor(matrix.tiles, factor.value, free, u)
    del factor  # before the largest arrays are made

    given, lengths = Csr(*upper.read_only()), np.zeros_like(lengths)
    csr.count_full(given, matrix.slot, lengths)
    a, free = _empty_rows(matrix, lengths, upper.stored_entries)
    csr.fill_full(given, matrix.scale, matrix.slot, free, a)
    operators = textbook.Operators(a, u, inverse_pivot, matrix.block_slots.astype(np.uintp))
    return System(matrix, TextbookIteration(matrix, operators), np.float64, shift)


def _empty_rows(matrix: ScaledMatrix, lengths: np.ndarray, most: int) -> tuple[Csr, np.ndarray]:
    """Rows whose memory is first touched by their owners, and where each one begins."""
    start = np.append(0, lengths.cumsum())
    offsets = start.astype(np.uint32 if most < 2**31 else np.uint64)
    rows = Csr(offsets, np.empty(start[-1], np.uint32), np.empty(start[-1]))

    def touch(own: slice) -> None:
        rows.column[own] = rows.value[own] = 0

    matrix.team.each_slice(start[matrix.block_slots], touch)
    return rows, start
