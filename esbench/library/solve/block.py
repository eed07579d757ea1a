"""Solving many columns at once with a complete factor, and checking them at once.

In two dimensions, checking the columns one by one would cost more than solving for all of them.
So the usual case is settled here, and any column that needs more care is left to `loop.py`.
"""

import numpy as np

from esbench.library.input.problem import Problem
from esbench.library.interface import Factor
from esbench.library.results import Result
from esbench.library.solve.stopping import error_bound

WIDTH = 32  # the most columns in a block
_LEAST_SIZE, _MOST_SIZE = 1e-100, 1e100  # of a b whose norms need no scaling


def suits(problem: Problem, columns: int) -> bool:
    """Whether a block is worth trying: the factor solves this very matrix, for several columns."""
    return columns > 2 and not (len(problem.detached) or len(problem.null))


def solve_block(
    problem: Problem, factor: Factor, b: np.ndarray, tol: float, atol: float, out: np.ndarray
) -> list[Result | None]:
    """The result for each column that passes the stopping test at once, and None for the others.

    The solutions are written to `out`.
    """
    x = factor.solve(b)
    r = problem.given @ x
    r -= b
    sizes = _norms(b)
    residuals, tols = _norms(r) / sizes, np.maximum(tol, atol / sizes)
    errors = np.maximum(factor.accuracy, residuals)
    if not factor.accuracy < tols.min():
        errors = abs(factor.solve(r)).max(axis=0) / abs(x).max(axis=0)
    passed = (residuals <= tols) & (tols < 1) & (errors <= error_bound(tols))
    passed &= (sizes > _LEAST_SIZE) & (sizes < _MOST_SIZE) & ~problem.pinned_rows_dominate(b, sizes)
    for first in range(0, len(x), 512):  # `out` is stored by columns, and a chunk stays in cache
        out[first : first + 512] = x[first : first + 512]

    def result(k: int) -> Result:
        residual, error = float(residuals[k]), float(errors[k])
        history = np.array([1.0, residual])
        return Result(out[:, k], 1, residual, "converged", 0, "", factor.name, history, error)

    return [result(k) if passed[k] else None for k in range(b.shape[1])]


def _norms(columns: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", columns, columns))
