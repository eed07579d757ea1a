"""ES-R-ICCG, our extension: sample every solve, and refresh W from the samples.

The refresh is Rayleigh-Ritz for the preconditioned operator on the span of W, the errors and the
solution. Updating a subspace from solve to solve follows Saad, Yeung, Erhel and Guyomarc'h,
"A deflated version of the conjugate gradient algorithm" (2000).
"""

import numpy as np

from esbench.solvers.dense import project, recombine, whitening
from esbench.solvers.sampling import EvenSampler, Sampler
from esbench.solvers.system import System
from esbench.solvers.team import serial_blas


class Recycler:
    """Holds W, and room for one solve's samples right behind it."""

    def __init__(self, system: System, size: int, samples: int) -> None:
        self._system, self._size, self._samples = system, size, samples
        self._space = system.matrix.zeros(size + samples + 1)
        self.slowness = np.empty(0)  # the Ritz value of each vector of W, descending

    @property
    def vectors(self) -> np.ndarray:
        """The A-orthonormal columns of W. The next refresh overwrites them."""
        return self._space[: len(self.slowness)]

    def sampler(self, expected_iterations: int = 0) -> EvenSampler:
        """The sampler for the next solve. A good guess saves copies that are later replaced."""
        first = len(self.slowness)
        interval = max(1, expected_iterations // (3 * self._samples))
        return EvenSampler(
            self._system.matrix, self._space[first : first + self._samples], interval
        )

    def refresh(self, sampler: Sampler, solution: np.ndarray) -> None:
        steps, first = sampler.spanning_vectors(solution), len(self.slowness)
        count = first + len(steps)
        self._space[first:count] = steps  # they are there already, unless we have been pickled
        self._space[count] = solution
        self._keep_slowest(self._space[: count + 1])

    def adopt(self, vectors: np.ndarray, slowness: np.ndarray | None = None) -> None:
        """Start from earlier vectors. With `slowness`, they come from this very system."""
        count = min(len(vectors), len(self._space))
        self._space[:count] = vectors[:count]
        self.slowness = np.empty(0) if slowness is None else slowness
        if slowness is None:
            self._keep_slowest(self._space[:count])

    def _keep_slowest(self, space: np.ndarray) -> None:
        matrix, known = self._system.matrix, self.slowness
        basis = whitening(project(matrix, matrix.multiply, space, np.ones(len(known))), 1e-9)
        slowness = project(matrix, self._system.iteration.slowness, space, known)
        with serial_blas():
            values, directions = np.linalg.eigh(-basis @ slowness @ basis.T)
            recombine(matrix, directions[:, : self._size].T @ basis, space)
        self.slowness = -values[: self._size]
