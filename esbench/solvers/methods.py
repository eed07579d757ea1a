"""The methods that plug into the PCG driver.

Iwashita, Ikehara, Fukaya and Mifune, "Convergence Acceleration of Preconditioned CG Solver Based
on Error Vector Sampling for a Sequence of Linear Systems", section 3. Throughout, Wᵀ A W = I.
"""

import numpy as np

from esbench.kernels.arrays import CORRECT, DEFLATE
from esbench.solvers.dense import Basis
from esbench.solvers.iteration import Iteration, Watcher
from esbench.solvers.system import System


class Method:
    """Preconditioned CG with the additive correction M⁻¹ + W Wᵀ; with no W, plain ICCG."""

    role = CORRECT

    def __init__(self, system: System, vectors: np.ndarray | None = None) -> None:
        """`vectors` are the A-orthonormal columns of W."""
        vectors = system.matrix.zeros(0) if vectors is None else vectors
        self.system = system
        self.basis = Basis(system.matrix, vectors, system.storage)

    def vectors(self) -> np.ndarray:
        """A copy of the columns of W."""
        return self.basis.vectors()

    def first_residual(self, b: np.ndarray) -> np.ndarray:
        return b

    def watchers(self) -> list[Watcher]:
        """For one solve."""
        return []

    def solution(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The solution of A x = b, given a copy of the iteration's x."""
        return x


class Deflation(Method):
    """The paper's Algorithm 1: CG on Pᵀ A z = Pᵀ b, with P = I - W (A W)ᵀ."""

    role = DEFLATE

    def __init__(self, system: System, vectors: np.ndarray) -> None:
        # Both stay in float64: with A W rounded, P is no projector, and solves take much longer.
        self.system = system
        self.basis = Basis(system.matrix, system.matrix.multiply(vectors), np.float64)
        self._w = Basis(system.matrix, vectors, np.float64)

    def vectors(self) -> np.ndarray:
        return self._w.vectors()

    def first_residual(self, b: np.ndarray) -> np.ndarray:
        return self.project(b.copy())

    def watchers(self) -> list[Watcher]:
        return [_Reprojection(self)]

    def solution(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._w.add_to(x, self._w.restrict(b) - self.basis.restrict(x))

    def project(self, r: np.ndarray) -> np.ndarray:
        """r = Pᵀ r."""
        return self.basis.add_to(r, -self._w.restrict(r))


class _Reprojection(Watcher):
    """Applies Pᵀ to the residual now and then, which in exact arithmetic changes nothing.

    Rounding leaves a part of r outside the range of Pᵀ A. CG cannot remove it, and diverges once
    the rest is as small.
    """

    INTERVAL, REDUCTION = 32, 1e-4
    next_iteration, next_residual = INTERVAL, REDUCTION

    def __init__(self, method: Deflation) -> None:
        self._method = method

    def visit(self, count: int, residual: float, state: Iteration) -> None:
        self.next_iteration, self.next_residual = count + self.INTERVAL, residual * self.REDUCTION
        self._method.project(state.r)
