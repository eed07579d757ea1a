"""Work on sets of padded vectors, one vector a row, shared among the team by block."""

import numpy as np

from esbench.kernels import panels
from esbench.kernels.arrays import STRIP, SUM_LANES, Coarse
from esbench.solvers.matrix import ScaledMatrix, aligned_empty
from esbench.solvers.team import serial_blas

_CHUNK = 2048  # items of each vector that stay in cache together
_PRODUCTS_AT_ONCE = 10


def gram(matrix: ScaledMatrix, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """All dot products of `left`'s vectors with `right`'s."""

    def of_block(block: int) -> np.ndarray:
        rows = matrix.rows_of(block)
        return left[..., rows] @ right[..., rows].T

    with serial_blas():
        return np.sum(matrix.team.each_block(of_block), axis=0)


def norm(matrix: ScaledMatrix, vector: np.ndarray) -> float:
    return float(np.sqrt(gram(matrix, vector, vector)))


def energy_gram(matrix: ScaledMatrix, vectors: np.ndarray) -> np.ndarray:
    """Zᵀ A Z, without holding all of A Z."""
    result = np.empty((len(vectors), len(vectors)))
    for first in range(0, len(vectors), _PRODUCTS_AT_ONCE):
        group = slice(first, first + _PRODUCTS_AT_ONCE)
        result[:, group] = gram(matrix, vectors, matrix.multiply(vectors[group]))
    return (result + result.T) / 2


def recombine(matrix: ScaledMatrix, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Overwrite the first vectors with `weights @ vectors`, and return those."""
    count, weights = len(weights), np.ascontiguousarray(weights)

    def in_block(block: int) -> None:
        part = vectors[:, matrix.rows_of(block)]
        for first in range(0, part.shape[1], _CHUNK):
            chunk = part[:, first : first + _CHUNK]
            chunk[:count] = weights @ chunk

    with serial_blas():
        matrix.team.each_block(in_block)
    return vectors[:count]


def whitening(products: np.ndarray, dependent: float) -> np.ndarray:
    """Weights that turn vectors with this Gram matrix into orthonormal ones.

    With every vector scaled to length one, directions whose squared length is under `dependent`
    are dropped (Stathopoulos and Wu's SVQB).
    """
    squares = np.diag(products)
    scale = np.zeros(len(squares))
    scale[squares > 0] = 1 / np.sqrt(squares[squares > 0])
    with serial_blas():
        values, directions = np.linalg.eigh(products * scale * scale[:, None])
    keep = values > dependent
    return (directions[:, keep] / np.sqrt(values[keep])).T * scale


class Basis:
    """A tall matrix W in the kernels' panel layout."""

    def __init__(self, matrix: ScaledMatrix, vectors: np.ndarray, dtype: type) -> None:
        self._matrix, self.columns = matrix, len(vectors)
        shape = (matrix.length // STRIP, self.columns, STRIP)
        self.panels = aligned_empty(vectors.size, dtype)[: vectors.size].reshape(shape)
        source = vectors.reshape(self.columns, shape[0], STRIP).transpose(1, 0, 2)

        def fill(block: int) -> None:
            own = slice(*self._panels_of(block))
            self.panels[own] = source[own]

        matrix.team.each_block(fill)

    def coarse(self, role: int) -> Coarse:
        return Coarse(role, self.panels, np.zeros(self.columns), self._sums())

    def restrict(self, vector: np.ndarray) -> np.ndarray:
        """Wᵀ v."""
        sums = self._sums()
        self._matrix.team.each_block(
            lambda b: panels.restrict(self.panels, *self._panels_of(b), vector, sums[b])
        )
        return sums.reshape(len(sums), -1, SUM_LANES).sum(axis=(0, 2))[: self.columns]

    def add_to(self, vector: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """v += W u."""
        self._matrix.team.each_block(
            lambda b: panels.prolong(self.panels, *self._panels_of(b), vector, weights)
        )
        return vector

    def _panels_of(self, block: int) -> tuple[int, int]:
        rows = self._matrix.rows_of(block)
        return rows.start // STRIP, rows.stop // STRIP

    def _sums(self) -> np.ndarray:
        # The spare column keeps blocks off each other's cache lines.
        shape = self._matrix.blocks, (self.columns + 1) * SUM_LANES
        sums = aligned_empty(shape[0] * shape[1])[: shape[0] * shape[1]].reshape(shape)
        sums[:] = 0
        return sums
