"""A scaled matrix with its preconditioner: what every method and every solve shares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from esbench.solvers.cholesky import STORAGE, factorise
from esbench.solvers.iteration import FusedIteration, Iteration, PlainIteration
from esbench.solvers.matrix import ScaledMatrix


@dataclass(frozen=True, eq=False)
class System:
    matrix: ScaledMatrix
    iteration: Iteration  # holds the preconditioner, and the vectors that solves reuse
    storage: type  # of the factor and W
    shift: float = 0.0


def with_ic(matrix: ScaledMatrix, shift: float | None = None, precision: str = "double") -> System:
    factor, shift = factorise(matrix, shift, precision)
    return System(matrix, FusedIteration(matrix, factor), STORAGE[precision], shift)


def with_operator(
    matrix: ScaledMatrix,
    precondition: Callable[[np.ndarray], np.ndarray],
    precision: str = "double",
) -> System:
    """`precondition` maps a padded r to a new array M⁻¹ r."""
    return System(matrix, PlainIteration(matrix, precondition), STORAGE[precision])
