"""The CG recurrence, in batches of rounds: fused for our IC(0), plain for anything else.

Round 0 only prepares the first direction. After round k, `x` and `r` are those of iteration k.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from esbench.errors import InputError
from esbench.kernels import rounds
from esbench.kernels.arrays import CORRECT, DEFLATE, Factor, Vectors
from esbench.kernels.products import multiply_factors
from esbench.kernels.tiles import OVERREAD
from esbench.solvers.dense import Basis, gram, norm
from esbench.solvers.matrix import ScaledMatrix

UNWEIGHTED = np.empty(0, np.float32)


class Iteration(Protocol):
    x: np.ndarray
    r: np.ndarray
    p: np.ndarray

    @property
    def curvature(self) -> float:
        """pᵀ A p of the next direction. The iteration can go on only if it is positive."""

    def start(self, residual: np.ndarray, basis: Basis, role: int, weight: np.ndarray) -> None:
        """Begin from x = 0. If `weight` is not empty, norms are those of `weight * r`."""

    def advance(self, most: int, target: float) -> np.ndarray:
        """Run until the norm reaches `target`, for 1 to `most` rounds. Returns each one's norm."""

    def precondition(self, residual: np.ndarray, /) -> np.ndarray:
        """M⁻¹ r, as a new array. Not for use during a solve."""

    def slowness(self, vectors: np.ndarray) -> np.ndarray:
        """S z for each row z, where zᵀ S z / zᵀ A z is largest for the slowest modes of M⁻¹ A."""


class Watcher(ABC):
    """The driver lets it `visit` at `next_iteration`, or on reaching `next_residual`."""

    next_iteration = 2**62
    next_residual = 0.0

    @abstractmethod
    def visit(self, count: int, residual: float, state: Iteration) -> None:
        """Look at the iteration, and set when the next visit is due."""


class FusedIteration:
    def __init__(self, matrix: ScaledMatrix, factor: Factor) -> None:
        self._matrix, self.factor = matrix, factor
        self.x, self.r, self.p, self._q, self._next_q = (matrix.zeros() for _ in range(5))
        self._scalars = np.zeros(1, rounds.SCALARS)
        self._block_sums = np.zeros((matrix.blocks, rounds.LINE))

    @property
    def curvature(self) -> float:
        return float(self._scalars["curvature"][0])

    def start(self, residual: np.ndarray, basis: Basis, role: int, weight: np.ndarray) -> None:
        def reset(block: int) -> None:
            rows = self._matrix.rows_of(block)
            self.r[rows] = residual[rows]
            self.x[rows] = self.p[rows] = self._q[rows] = self._next_q[rows] = 0

        self._matrix.team.each_block(reset)
        self._scalars[:] = 0
        self._coarse, self._weight = basis.coarse(role), weight

    def advance(self, most: int, target: float) -> np.ndarray:
        matrix = self._matrix
        signals = np.zeros(rounds.CLAIMS + matrix.blocks * rounds.LINE, np.int64)
        batch = rounds.Batch(self._scalars, target, np.empty(most), self._block_sums, signals)
        vectors = Vectors(self.x, self.r, self.p, self._q, self._next_q, self._weight)
        shared = matrix.tiles, matrix.couplings, self.factor, self._coarse, vectors, batch
        self._scalars["rounds"] = 0
        matrix.team.together(lambda member: rounds.run_rounds(*shared, matrix.team.orders[member]))
        done = int(self._scalars["rounds"][0])
        if done % 2:
            self._q, self._next_q = self._next_q, self._q
        return batch.norms[:done]

    def precondition(self, residual: np.ndarray) -> np.ndarray:
        nothing = Basis(self._matrix, self._matrix.zeros(0), self.factor.value.dtype.type)
        self.start(residual, nothing, CORRECT, UNWEIGHTED)
        self.advance(1, 0.0)
        return self.p.copy()

    def slowness(self, vectors: np.ndarray) -> np.ndarray:
        """S = M, for Rayleigh-Ritz on the pencil (A, M)."""
        tiles, pivot, found = self._matrix.tiles, self._pivot, np.empty_like(vectors)
        self._matrix.team.each_block(
            lambda block: multiply_factors(tiles, self.factor, pivot, block, vectors, found)
        )
        return found

    @cached_property
    def _pivot(self) -> np.ndarray:
        size = self._matrix.size
        inverse = self.factor.inverse_pivot[:-OVERREAD].reshape(-1, size, size)
        return np.append(1 / inverse if size == 1 else np.linalg.inv(inverse), np.zeros(OVERREAD))


class PlainIteration:
    """The textbook's loop, for a preconditioner that is only a function."""

    def __init__(
        self, matrix: ScaledMatrix, precondition: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._matrix, self.precondition = matrix, precondition
        self.x, self.r, self.p, self._q = matrix.zeros(4)
        self.curvature = 0.0

    def start(self, residual: np.ndarray, basis: Basis, role: int, weight: np.ndarray) -> None:
        self.r[:] = residual
        self.x[:] = self.p[:] = self._q[:] = self._alpha = self._rho = 0.0
        self._basis, self._role, self._weight = basis, role, weight

    def advance(self, most: int, target: float) -> np.ndarray:
        matrix, basis = self._matrix, self._basis
        self.x += self._alpha * self.p
        self.r -= self._alpha * self._q
        z = self.precondition(self.r)
        if basis.columns and self._role == CORRECT:
            basis.add_to(z, basis.restrict(self.r))
        rho = float(gram(matrix, self.r, z))
        if not rho >= 0 and np.isfinite(self.r).all():
            raise InputError(f"the preconditioner is not positive definite: rᵀ M⁻¹ r is {rho:.3g}")
        self.p *= rho / self._rho if self._rho > 0 else 0.0
        self.p += z
        self.multiply()
        if basis.columns and self._role == DEFLATE:
            basis.add_to(self._q, -basis.restrict(self.p))
        self.curvature = float(gram(matrix, self.p, self._q))
        self._alpha, self._rho = rho / self.curvature if self.curvature > 0 else 0.0, rho
        return np.array([norm(matrix, self.r * self._weight if len(self._weight) else self.r)])

    def slowness(self, vectors: np.ndarray) -> np.ndarray:
        """S = -A M⁻¹ A, the harmonic form, because only M⁻¹ is at hand."""
        products = self._matrix.multiply(vectors)
        return -self._matrix.multiply(np.array([self.precondition(row) for row in products]))

    def multiply(self) -> None:
        self._matrix.multiply(self.p, out=self._q)
