"""Rayleigh-Ritz on sampled vectors, and the θ cut (the paper's section 4.2)."""

from dataclasses import dataclass

import numpy as np

from esbench.solvers.dense import gram, project, recombine, whitening
from esbench.solvers.matrix import ScaledMatrix
from esbench.solvers.team import serial_blas


@dataclass(frozen=True, eq=False)
class RitzPairs:
    values: np.ndarray  # ascending
    vectors: np.ndarray  # orthonormal rows

    def count_below(self, theta: float) -> int:
        return int(np.count_nonzero(self.values < theta))


def rayleigh_ritz(matrix: ScaledMatrix, vectors: np.ndarray) -> RitzPairs:
    """The Ritz pairs of A on the span of `vectors`, which are overwritten."""
    # Twice is enough: the second pass restores the orthogonality that the first one lost.
    for _ in range(2):
        vectors = recombine(matrix, whitening(gram(matrix, vectors, vectors), 1e-14), vectors)
    with serial_blas():
        values, weights = np.linalg.eigh(project(matrix, matrix.multiply, vectors))
    return RitzPairs(values, recombine(matrix, weights.T, vectors))
