"""The one PCG driver: stopping, sampling and progress, for any method and any iteration."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from esbench.engine.dense import gram, norm
from esbench.engine.matrix import ScaledMatrix
from esbench.engine.system import UNWEIGHTED
from esbench.errors import InputError
from esbench.solvers.method import Method
from esbench.solvers.sampling import Watcher

Stop = Literal["converged", "max_iterations", "stagnated", "indefinite", "singular"]
Progress = Callable[[int, float], object]  # iterations so far, relative residual

_MOST_ROUNDS = 500
EPSILON = float(np.finfo(float).eps)
FLAT = 10 * EPSILON  # a Rayleigh quotient that is zero to working precision
NULL = 2 * EPSILON  # a Rayleigh quotient that rounding the entries alone can make zero
RISE = 100  # a residual this far above its lowest may be diverging


@dataclass(frozen=True, eq=False)
class Stopping:
    """Stop at ‖r‖ ≤ tol ‖b‖, on the recursive residual."""

    tol: float
    max_iterations: int


@dataclass(frozen=True, eq=False)
class Outcome:
    x: np.ndarray
    stop: Stop
    history: np.ndarray  # relative residuals, from iteration 0
    evidence: str = ""  # what shows that the matrix is indefinite or singular

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def refuse_unless_definite(self) -> None:
        if self.evidence:
            raise InputError(f"the matrix is not positive definite: {self.evidence}")


class ConjugateGradients:
    """One run of CG on the scaled system, for a padded `b`.

    It starts from x = 0, or from the coarse solution if the method has local subspaces.
    """

    def __init__(
        self,
        method: Method,
        b: np.ndarray,
        weight: np.ndarray = UNWEIGHTED,
        samplers: Sequence[Watcher] = (),
        progress: Progress | None = None,
        rounding: float = 0.0,
    ) -> None:
        """With a `weight`, the norms are those of `weight * r` and `weight * b`.

        Set `rounding` if the matrix may be singular. CG then accepts a Rayleigh quotient down to
        -`rounding` as a rounded zero eigenvalue, and ends early if it diverges along the null
        space.
        """
        self._method, self._b, self._progress, self._rounding = method, b, progress, rounding
        self._matrix, self.state = method.system.matrix, method.system.iteration
        self._plain_size = norm(self._matrix, b)
        self._size = (norm(self._matrix, b * weight) if len(weight) else self._plain_size) or 1.0
        self.state.start(method.first_residual(b), method.basis, weight)
        self._watchers = [*samplers, *method.watchers()]
        self._history: list[np.ndarray] = []
        self.count, self._checked, self._residual, self._lowest = -1, 0, 1.0, math.inf

    @property
    def history(self) -> np.ndarray:
        """Relative residuals, from iteration 0."""
        return np.concatenate(self._history)

    def solution(self) -> np.ndarray:
        return self._method.solution(self._b, self.state.x.copy())

    def advance(self, tol: float, max_iterations: int) -> Stop:
        """Iterate until ‖r‖ ≤ tol ‖b‖. With a lower tol or a higher limit, a later call goes on."""
        stop = self._stop(tol, max_iterations) if self.count >= 0 else None
        while stop is None:
            count, watchers = self.count, self._watchers
            for watcher in watchers if count > 0 else ():
                if count == watcher.next_iteration or self._residual <= watcher.next_residual:
                    watcher.visit(count, self._residual, self.state)
            rounds = longest_batch(self._matrix)
            if self._rounding:
                rounds = min(rounds, 1 + count // 16 if self._has_risen else 16 + count // 4)
            until = min(count + rounds, max_iterations, *(w.next_iteration for w in watchers))
            level = max([tol, *(w.next_residual for w in watchers)])
            residuals = self.state.advance(until - count, level * self._size) / self._size
            self._history.append(residuals)
            self.count, self._residual = count + len(residuals), float(residuals[-1])
            self._lowest = min(self._lowest, residuals.min())
            if self._progress:
                self._progress(self.count, self._residual)
            stop = self._stop(tol, max_iterations)
        return stop

    @property
    def _has_risen(self) -> bool:
        return self._rounding > 0 and self._residual > RISE * self._lowest

    def _stop(self, tol: float, max_iterations: int) -> Stop | None:
        matrix, state = self._matrix, self.state
        if self._residual <= tol:
            return "converged"
        if not (0 < state.curvature < math.inf or self._is_rounding_error()):
            return _cause_of_breakdown(matrix, state.p)
        if self.count >= max_iterations:
            return "max_iterations"
        if self._has_risen and abs(rayleigh_quotient(matrix, state.p)) <= NULL:
            return "singular"
        if self.count >= self._checked + _MOST_ROUNDS:
            self._checked = self.count
            # ‖A‖ ≥ 1, so rounding errors in A x are now as large as b.
            return "singular" if EPSILON * norm(matrix, state.x) > self._plain_size else None
        return None

    def _is_rounding_error(self) -> bool:
        """Whether the curvature is negative by no more than the rounding of the matrix."""
        if not (self._rounding and -math.inf < self.state.curvature < 0):
            return False
        # Deflation projects the direction.
        step = self._method.solution(self._matrix.zeros(), self.state.p.copy())
        return -self._rounding <= rayleigh_quotient(self._matrix, step) < -FLAT


def pcg(
    method: Method,
    b: np.ndarray,
    stopping: Stopping,
    samplers: Sequence[Watcher] = (),
    progress: Progress | None = None,
) -> Outcome:
    """Solve the scaled system for a padded `b`, in one run of `ConjugateGradients`."""
    matrix = method.system.matrix
    if not b.any():
        return Outcome(matrix.zeros(), "converged", np.zeros(1))
    run = ConjugateGradients(method, b, samplers=samplers, progress=progress)
    stop = run.advance(stopping.tol, stopping.max_iterations)
    evidence = ""
    if stop in ("indefinite", "singular"):
        row = int(np.abs(matrix.unpad(run.state.p)).argmax())
        sign = "negative" if stop == "indefinite" else "zero to working precision"
        evidence = (
            f"pᵀ A p is {sign} in iteration {run.count + 1}, for a direction p "
            f"that is largest in row {row + 1} (counting from 1)"
        )
    return Outcome(run.solution(), stop, run.history, evidence)


def longest_batch(matrix: ScaledMatrix) -> int:
    """The most iterations that the driver asks for at once."""
    return min(matrix.rounds_at_once, _MOST_ROUNDS)


def true_residual(matrix: ScaledMatrix, b: np.ndarray, x: np.ndarray) -> float:
    """‖b - A x‖ / ‖b‖ in the scaled system."""
    return norm(matrix, b - matrix.multiply(x)) / (norm(matrix, b) or 1.0)


def rayleigh_quotient(matrix: ScaledMatrix, vector: np.ndarray) -> float:
    """vᵀ A v / vᵀ v, or NaN if v is zero or not finite."""
    largest = np.abs(vector).max()
    if not 0 < largest < math.inf:
        return math.nan
    v = vector / largest
    return float(gram(matrix, v, matrix.multiply(v)) / gram(matrix, v, v))


def _cause_of_breakdown(matrix: ScaledMatrix, direction: np.ndarray) -> Stop:
    """Tell a fault of the matrix from an iteration that has run out of digits."""
    quotient = rayleigh_quotient(matrix, direction)
    if abs(quotient) <= FLAT:
        return "singular"
    return "indefinite" if quotient < 0 else "stagnated"
