"""Work on sets of padded vectors, one vector a row, shared among the team by block."""

from collections.abc import Callable
from enum import Enum, auto
from itertools import pairwise

import numpy as np

from esbench.engine.blas import serial_blas
from esbench.engine.matrix import ScaledMatrix, aligned_array
from esbench.engine.team import T
from esbench.kernels import panels
from esbench.kernels.arrays import CORRECT, DEFLATE, NO_LOCAL_SPACE, STRIP, SUM_LANES, Coarse

_CHUNK = 2048  # items of each vector that stay in cache together
_PRODUCTS_AT_ONCE = 11
_NORMALISED_AT_ONCE = 4
_NOTHING = np.empty(0)

Operator = Callable[[np.ndarray], np.ndarray]


def _by_block(matrix: ScaledMatrix, task: Callable[[slice], T]) -> list[T]:
    """Run `task(rows)` for the rows of every block, with BLAS held to one thread."""
    with serial_blas():
        return matrix.team.each_slice(matrix.block_slots, task)


def gram(matrix: ScaledMatrix, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """All dot products of `left`'s vectors with `right`'s."""
    return np.sum(_by_block(matrix, lambda rows: left[..., rows] @ right[..., rows].T), axis=0)


def norm(matrix: ScaledMatrix, vector: np.ndarray) -> float:
    """The Euclidean norm, summed by block so that the number of threads does not change it."""
    return float(np.sqrt(gram(matrix, vector, vector)))


def project(
    matrix: ScaledMatrix, operator: Operator, vectors: np.ndarray, known: np.ndarray = _NOTHING
) -> np.ndarray:
    """Zᵀ S Z for a symmetric S, a few products at a time.

    `known` is the diagonal of a leading part of the result that is known to be diagonal.
    """
    upper = np.diag(np.append(known, np.zeros(len(vectors) - len(known))))
    for first in range(len(known), len(vectors), _PRODUCTS_AT_ONCE):
        end = first + _PRODUCTS_AT_ONCE
        upper[:end, first:end] = gram(matrix, vectors[:end], operator(vectors[first:end]))
    return np.triu(upper) + np.triu(upper, 1).T


def combination(matrix: ScaledMatrix, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The one vector `weights @ vectors`."""
    return np.concatenate(_by_block(matrix, lambda rows: weights @ vectors[:, rows]))


def recombine(matrix: ScaledMatrix, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Overwrite the first vectors with `weights @ vectors`, and return those."""
    count, weights = len(weights), np.ascontiguousarray(weights)

    def in_block(rows: slice) -> None:
        part = vectors[:, rows]
        for first in range(0, part.shape[1], _CHUNK):
            chunk = part[:, first : first + _CHUNK]
            chunk[:count] = weights @ chunk

    _by_block(matrix, in_block)
    return vectors[:count]


def subtract_from_next(matrix: ScaledMatrix, vectors: list[np.ndarray]) -> None:
    """Overwrite each vector but the last with the step from it to the next."""

    def in_block(rows: slice) -> None:
        for this, following in pairwise(vector[rows] for vector in vectors):
            np.subtract(following, this, out=this)

    matrix.team.each_slice(matrix.block_slots, in_block)


def eigenpairs(small: np.ndarray, basis: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of a small symmetric matrix, ascending, and its eigenvectors as rows.

    With `basis`, they are the Ritz pairs on the span of its rows.
    """
    with serial_blas():
        values, columns = np.linalg.eigh(small if basis is None else basis @ small @ basis.T)
        return values, columns.T if basis is None else columns.T @ basis


def row_basis(small: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the span of the rows, as rows."""
    with serial_blas():
        return np.linalg.qr(small.T)[0].T


def whitening(products: np.ndarray, dependent: float) -> np.ndarray:
    """Weights that turn vectors with this Gram matrix into orthonormal ones.

    With every vector scaled to length one, directions whose squared length is under `dependent`
    are dropped (Stathopoulos and Wu's SVQB).
    """
    squares = np.diag(products)
    scale = np.zeros(len(squares))
    scale[squares > 0] = 1 / np.sqrt(squares[squares > 0])
    values, directions = eigenpairs(products * scale * scale[:, None])
    keep = values > dependent
    return directions[keep] / np.sqrt(values[keep, None]) * scale


def a_normalise(matrix: ScaledMatrix, vectors: np.ndarray) -> np.ndarray:
    """Scale each of `vectors`, in place, so that vᵀ A v = 1. One without energy becomes zero."""
    for first in range(0, len(vectors), _NORMALISED_AT_ONCE):
        some = vectors[first : first + _NORMALISED_AT_ONCE]
        for vector, product in zip(some, matrix.multiply(some), strict=True):
            energy = gram(matrix, vector, product)
            vector *= 1 / np.sqrt(energy) if energy > 0 else 0.0
    return vectors


def a_orthonormalise(matrix: ScaledMatrix, vectors: np.ndarray) -> np.ndarray:
    """Overwrite `vectors` with a basis W of their span for which Wᵀ A W = I."""
    weights = whitening(project(matrix, matrix.multiply, vectors), dependent=1e-10)
    return recombine(matrix, weights, vectors)


class Form(Enum):
    """How an iteration applies a subspace. Q = W (Wᵀ A W)⁻¹ Wᵀ, and M is the preconditioner."""

    CORRECTION = auto()  # precondition with M⁻¹ + Q, as ES-SC-ICCG and ES-R-ICCG do
    DEFLATION = auto()  # solve (I - A Q) A z = (I - A Q) b, as ES-D-ICCG does; the basis holds A W
    # Start from Q b and precondition with M⁻¹ + Q (I - A M⁻¹), as ES-L-ICCG does (A-DEF2). Only
    # the compiled iterations have this form. Any other falls back on CORRECTION.
    ADAPTED_DEFLATION = auto()


class Basis:
    """A tall matrix W in the kernels' panel layout, and the form in which it is applied."""

    def __init__(
        self, matrix: ScaledMatrix, vectors: np.ndarray, dtype: type, form: Form = Form.CORRECTION
    ) -> None:
        self._matrix, self.columns, self.form = matrix, len(vectors), form
        self._local = NO_LOCAL_SPACE
        shape = (matrix.length // STRIP, self.columns, STRIP)
        self.panels = aligned_array(shape, dtype)
        source = vectors.reshape(self.columns, shape[0], STRIP).transpose(1, 0, 2)
        bounds = matrix.block_slots // STRIP
        self._spans = list(pairwise(bounds.tolist()))  # each block's first panel, and its end
        matrix.team.each_slice(bounds, lambda own: np.copyto(self.panels[own], source[own]))

    @property
    def nbytes(self) -> int:
        return self.panels.nbytes

    def vectors(self) -> np.ndarray:
        rows = self.panels.transpose(1, 0, 2).astype(np.float64, order="C")
        return rows.reshape(self.columns, self._matrix.length)

    def coarse(self) -> Coarse:
        """The subspace as the iteration's kernels take it, with new work space."""
        role = DEFLATE if self.form is Form.DEFLATION else CORRECT
        return Coarse(role, self.panels, np.zeros(self.panels.shape[1]), self._sums(), self._local)

    def restrict(self, vector: np.ndarray) -> np.ndarray:
        """Wᵀ v."""
        sums = self._sums()
        self._matrix.team.each_block(
            lambda b: panels.restrict(self.panels, *self._spans[b], vector, sums[b])
        )
        return sums.reshape(len(sums), -1, SUM_LANES).sum(axis=(0, 2))[: self.columns]

    def add_to(self, vector: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """v += W u."""
        self._by_span(lambda span: panels.prolong(self.panels, *span, vector, weights))
        return vector

    def _by_span(self, task: Callable[[tuple[int, int]], None]) -> None:
        """Run `task(span)` for the panels of every block."""
        self._matrix.team.each_block(lambda block: task(self._spans[block]))

    def _sums(self) -> np.ndarray:
        # The spare column keeps blocks off each other's cache lines.
        sums = aligned_array((self._matrix.blocks, (self.columns + 1) * SUM_LANES))
        sums[:] = 0
        return sums
