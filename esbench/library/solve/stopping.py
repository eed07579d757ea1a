"""The stopping test of one solve. docs/library.md gives the reasons for it.

`converged` depends on ‖b - A x‖ alone. But a small residual can hide a large error, and an
automatic initial guess can be within the tolerance without reflecting a change in b. So a solve may
go on after it has met the tolerance.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from esbench.library.input.problem import NULL_ROUNDING, Problem
from esbench.library.interface import End
from esbench.library.norms import exponent_of, largest, norm, times_power_of_two
from esbench.library.solve.error import ErrorEstimator
from esbench.solvers.pcg import EPSILON

_ROUNDING_LEVEL = 4 * EPSILON  # the backward error that a Cholesky factor attains
_COMBINED = 4  # an initial guess may have this many times more, as it combines several solutions
_LEAST_ROUNDING = EPSILON / 8  # about the backward error of the exact solution, once rounded
_LEAST_CUT = 1e-3  # a solve reduces the residual of an automatic guess at least this much
# The relative error may be _ERROR_FACTOR times the tolerance, as it is in a well-conditioned
# problem, but never more than _LARGEST_ERROR.
_ERROR_FACTOR, _LARGEST_ERROR = 5e3, 0.1


def error_bound(tol: Any) -> Any:
    """The largest relative error that a solve accepts, for a tolerance or an array of them."""
    return np.minimum(_ERROR_FACTOR * tol, np.maximum(_LARGEST_ERROR, tol))


@dataclass(eq=False)
class Iterate:
    """An approximate solution with its true residual, and a cache of its error measures."""

    x: np.ndarray
    r: np.ndarray  # the part of the residual that CG can remove
    residual: float  # ‖b - A x‖ / ‖b‖, including the part that CG cannot remove
    error: float | None = None  # relative to x, once it has been estimated
    shown_error: float = math.inf  # the same, without allowing for modes that CG may have missed
    backward_error: float | None = None


@dataclass(eq=False)
class _Measure:
    """A weighted norm ‖weight * r‖, which begins near `reference` and must end under `ceiling`."""

    weight: np.ndarray | float
    reference: float
    ceiling: float = math.inf

    def of(self, vector: np.ndarray) -> float:
        return norm(vector if isinstance(self.weight, float) else self.weight * vector)


class StoppingTest:
    """Computes true residuals for one b, and judges iterates by them.

    It works with b scaled to about 1 by a power of two, which causes no rounding. The `origin` is
    the zero guess, except for the unknowns that Dirichlet and penalty rows determine.
    """

    def __init__(
        self, problem: Problem, b: np.ndarray, tol: float, atol: float, estimator: ErrorEstimator
    ) -> None:
        self.problem, self.exponent, self.estimator = problem, exponent_of(b), estimator
        self.b = times_power_of_two(b, -self.exponent)
        self.size, self._diagonal = norm(self.b), problem.sizes
        self.tol = max(tol, float(np.ldexp(atol, -self.exponent)) / self.size)
        reachable = problem.without_null(self.b)
        self.inconsistency = 0.0 if reachable is self.b else norm(self.b - reachable) / self.size
        self.projecting = problem.null_is_exact or self.inconsistency > max(self.tol, NULL_ROUNDING)
        if not self.projecting:
            reachable, self.inconsistency = self.b, 0.0
        share = self.inconsistency / self.tol if self.inconsistency < self.tol else 0.0
        self._reachable_tol = self.tol * math.sqrt(1 - share**2)
        self.iterations = 0  # counted here by the steps of the solve
        self.error_bound = float(error_bound(self.tol))

        self._pinned = np.empty(0, np.intp)
        if self.tol < 1 and problem.pinned_rows_dominate(reachable, norm(reachable)):
            self._pinned = np.flatnonzero(problem.pinned)
        self.origin = self._find_origin(reachable)
        self._measures = [_Measure(1.0, self.size)]
        if len(self._pinned):
            reference = norm((free := ~problem.pinned) * self.origin.r)
            self._measures.append(_Measure(free, reference, self.tol * reference))
        self._leading = self._measures[-1]  # the strictest of those that CG itself computes
        self.decades_wanted = 1.0  # of residual reduction in all; set by the solve

    def iterate(self, x: np.ndarray) -> Iterate:
        """`x` with its true residual."""
        r = self.b - self.problem.given @ x
        residual, rows = norm(r) / self.size, self._pinned
        # Rounding in a penalty's row can be far larger than all that is left to solve.
        r[rows[abs(r[rows]) <= 4 * EPSILON * abs(self.b[rows])]] = 0
        r[self.problem.detached] = 0
        return Iterate(x, self.project(r), residual if math.isfinite(residual) else math.inf)

    def corrected(self, start: Iterate, step: np.ndarray) -> Iterate:
        """The iterate `start` plus `step`, which is overwritten."""
        step[self.problem.detached] = 0
        return self.iterate(start.x + self.project(step))

    def project(self, vector: np.ndarray) -> np.ndarray:
        return self.problem.without_null(vector) if self.projecting else vector

    @property
    def has_known_rows(self) -> bool:
        return len(self._pinned) + len(self.problem.detached) > 0

    def start_at(self, x: np.ndarray, product: np.ndarray | None = None) -> Iterate:
        """An initial iterate from `x`, with the unknowns whose values are known put right.

        If `product` gives A x up to rounding, and the tolerance is still far off, that saves a
        multiplication.
        """
        if product is not None and not (self.has_known_rows or len(self.problem.null)):
            residual = norm(r := self.b - product) / self.size
            if _LEAST_CUT * residual > self.tol:
                return Iterate(x, r, residual)
        x = self.project(x).copy()
        x[self.problem.detached] = self.origin.x[self.problem.detached]
        if len(rows := self._pinned):
            x[rows] += self.iterate(x).r[rows] / self.problem.diagonal[rows]
        return self.iterate(x)

    def worse_than_origin(self, start: Iterate, factor: float) -> bool:
        return not all(
            m.of(start.r) <= factor * max(m.reference, m.of(self.origin.r)) for m in self._measures
        )

    def improve_on(self, start: Iterate) -> None:
        """Require the solve to reduce the residual of this automatic guess by `_LEAST_CUT`."""
        if self.problem.is_uneven and _LEAST_CUT * start.residual < self.error_bound:
            by_row = 1 / self._diagonal
            self._measures.append(_Measure(by_row, norm(by_row * self.origin.r)))
        for measure in self._measures:
            measure.ceiling = min(measure.ceiling, _LEAST_CUT * measure.of(start.r))

    def aim(self, start: Iterate) -> float:
        """The ‖r‖ / ‖b‖ to which CG can run before it is worth looking at the other measures."""
        leading, wanted = self._leading, self._reachable_tol
        limit = min(leading.ceiling, self.tol * leading.reference)
        if limit >= wanted * self.size:
            return wanted
        rounding = EPSILON * leading.of(self._diagonal_terms(start.x))
        return min(wanted, max(limit, rounding) / self.size)

    def within_tolerance(self, at: Iterate) -> bool:
        return self._residual(at) <= self.tol

    def shortfall(self, at: Iterate) -> float:
        """The factor by which an iterate misses the test. At 1 or less, it passes.

        That is the residual over the tolerance or, once that is met, the worst of the other
        measures.
        """
        if not self.within_tolerance(at):
            return self._residual(at) / self.tol
        worst = self.error_of(at) / self.error_bound if self.tol < 1 else 0.0
        for measure in self._measures:
            if measure.ceiling < math.inf and (size := measure.of(at.r)):
                worst = max(worst, size / measure.ceiling if measure.ceiling else math.inf)
        return worst

    def error_of(self, at: Iterate) -> float:
        """A cautious estimate of the relative error of x, in the infinity norm."""
        if at.error is None:
            size, (possible, shown) = largest(at.x), self.estimator.errors(at.r)
            at.error = self._relative(possible, size)
            at.shown_error = at.error if shown is possible else self._relative(shown, size)
        return at.error

    def likely_error(self, at: Iterate) -> float:
        """The error to report: the geometric mean of the cautious and the observed estimate."""
        error = self.error_of(at)
        return math.sqrt(error * min(at.shown_error, error)) if error <= self.error_bound else error

    def backward_error(self, at: Iterate) -> float:
        if at.backward_error is None:
            at.backward_error = self.problem.backward_error(self.b, at.x, at.r)
        return at.backward_error

    def is_backward_stable(self, at: Iterate) -> bool:
        level = _ROUNDING_LEVEL * (1 if self.iterations else _COMBINED)
        is_far = norm(at.r) > 1e3 * level * norm(self._diagonal_terms(at.x))  # spares a product
        return not is_far and self.backward_error(at) <= level

    def is_finished(self, at: Iterate) -> bool:
        """Whether the iterate passes the test, or rounding puts passing out of reach.

        Refinement can reduce the error even of a backward-stable x, so a large error never finishes
        a solve here.
        """
        if (shortfall := self.shortfall(at)) <= 1:
            return True
        if self.within_tolerance(at) and self.error_of(at) > self.error_bound:
            return False
        out_of_reach = shortfall * _LEAST_ROUNDING
        return self.is_backward_stable(at) and self.backward_error(at) <= out_of_reach

    def halves(self, found: Iterate, start: Iterate) -> bool:
        """Whether `found` has half the backward error of `start`, or half its shortfall.

        The shortfall counts only once both residuals are within the tolerance.
        """
        if self.backward_error(found) < self.backward_error(start) / 2:
            return True
        are_within = self.within_tolerance(found) and self.within_tolerance(start)
        return are_within and self.shortfall(found) < self.shortfall(start) / 2

    def may_be_improved(self, at: Iterate) -> bool:
        """Whether it is worth trying a simpler method on this iterate, after a failure."""
        return not (self.within_tolerance(at) or self.is_backward_stable(at))

    def prefers(self, found: Iterate, best: Iterate, start: Iterate, end: End) -> bool:
        """Whether `found`, from a run that began at `start`, should replace `best`.

        A run that did not break down has reduced the error, even if the residual has grown.
        """
        is_within, was_within = self.within_tolerance(found), self.within_tolerance(best)
        if is_within != was_within or not math.isfinite(found.residual):
            return is_within
        if end in (End.CHECKPOINT, End.PAUSE) and not is_within:
            return False  # x may be drifting along a null vector
        if self.shortfall(found) < self.shortfall(best) or end in (End.LIMIT, End.EXTRA_WORK):
            return True
        return end is End.TARGET and self.halves(found, start)

    def _diagonal_terms(self, x: np.ndarray) -> np.ndarray:
        """The part of |b| + |A| |x| that needs no product."""
        return abs(self.b) + self._diagonal * abs(x)

    def _relative(self, error: np.ndarray, size: float) -> float:
        share = largest(self.project(error)) / size if size else 1.0
        return share if math.isfinite(share) else math.inf

    def _residual(self, at: Iterate) -> float:
        """The relative residual. Of a b known to be inconsistent, only the solvable part counts."""
        is_inconsistent = self.inconsistency >= self.tol and math.isfinite(at.residual)
        return norm(at.r) / self.size if is_inconsistent else at.residual

    def _find_origin(self, reachable: np.ndarray) -> Iterate:
        """The zero guess, except for the unknowns that their own rows determine."""
        problem, x = self.problem, np.zeros(len(self.b))
        rows = np.union1d(self._pinned, problem.detached)
        x[rows] = reachable[rows] / problem.diagonal[rows]
        return self.iterate(self.project(x)) if len(rows) else Iterate(x, reachable, 1.0)
