"""The methods that plug into the PCG driver.

Iwashita, Ikehara, Fukaya and Mifune, "Convergence Acceleration of Preconditioned CG Solver Based
on Error Vector Sampling for a Sequence of Linear Systems", section 3. Throughout, Wᵀ A W = I.
"""

import numpy as np

from esbench.kernels.arrays import CORRECT, DEFLATE
from esbench.solvers.dense import Basis, energy_gram, recombine, whitening
from esbench.solvers.system import System


class Method:
    """Preconditioned CG with the additive correction M⁻¹ + W Wᵀ; with no W, plain ICCG."""

    role = CORRECT

    def __init__(self, system: System, vectors: np.ndarray | None = None) -> None:
        """`vectors` are the A-orthonormal columns of W."""
        vectors = system.matrix.zeros(0) if vectors is None else vectors
        self.system = system
        self.basis = Basis(system.matrix, vectors, system.storage)

    def first_residual(self, b: np.ndarray) -> np.ndarray:
        return b

    def solution(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The solution of A x = b, given a copy of the iteration's x."""
        return x


class Deflation(Method):
    """The paper's Algorithm 1: CG on Pᵀ A z = Pᵀ b, with P = I - W (A W)ᵀ."""

    role = DEFLATE

    def __init__(self, system: System, vectors: np.ndarray) -> None:
        # Both stay in float64. P is a projector only if A W is exactly that of this W.
        self.system = system
        self.subspace = Basis(system.matrix, vectors, np.float64)
        self.basis = Basis(system.matrix, system.matrix.multiply(vectors), np.float64)

    def first_residual(self, b: np.ndarray) -> np.ndarray:
        return self.basis.add_to(b.copy(), -self.subspace.restrict(b))

    def solution(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.subspace.add_to(x, self.subspace.restrict(b) - self.basis.restrict(x))


def a_orthonormal(system: System, vectors: np.ndarray) -> np.ndarray:
    """A new basis W of the same span, with Wᵀ A W = I."""
    weights = whitening(energy_gram(system.matrix, vectors), dependent=1e-10)
    return recombine(system.matrix, weights, vectors.copy())
