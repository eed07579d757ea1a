"""When one solve is finished. docs/library.md gives the reasons.

`converged` depends on ‖b - A x‖ alone. But a small residual can hide a large error, and our own
start can be within the tolerance without following b, so a solve may go on.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from esbench.library.input.problem import NULL_ROUNDING, Problem
from esbench.solvers.pcg import EPSILON

_ROUNDING = 16 * EPSILON  # a residual within this share of |b| + D |x| is at rounding level
_CUT = 1e-3  # what a solve makes of the residual of an automatic start, at least
_EVEN = 100  # diagonal entries within this factor cannot hide a row
_DOMINANT = 1e-2  # pinned rows dominate b if solving them alone leaves this share of it
# The error may be this many times the tolerance, as a well-posed problem's is, but at most that.
_ERROR_FACTOR, _LARGEST_ERROR = 5e3, 0.1


@dataclass(eq=False)
class Iterate:
    x: np.ndarray
    r: np.ndarray  # the part of the residual that CG can remove
    residual: float  # of all of it, relative to b
    error: float | None = None  # relative to x, once it has been estimated


@dataclass(eq=False)
class _Measure:
    """‖weight * r‖, which begins near `reference`, and must end under `ceiling`."""

    weight: np.ndarray | float
    reference: float
    ceiling: float = math.inf

    def of(self, vector: np.ndarray) -> float:
        return norm(vector if isinstance(self.weight, float) else self.weight * vector)


class StoppingTest:
    """Here b is scaled to size one by a power of two, which rounds nothing."""

    def __init__(
        self,
        problem: Problem,
        b: np.ndarray,
        tol: float,
        atol: float,
        estimator: Callable[[np.ndarray, float], np.ndarray],
    ) -> None:
        """`estimator` makes a vector of the error's size from a residual and CG's rate."""
        self.problem, self.exponent, self._estimator = problem, exponent_of(b), estimator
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
        self.iterations = 0  # which the solve counts here
        self.error_bound = min(_ERROR_FACTOR * self.tol, max(_LARGEST_ERROR, self.tol))

        self._uneven, self._pinned = problem.spread > _EVEN, np.empty(0, np.intp)
        self.origin = self._find_origin(reachable, self._uneven or len(problem.detached) > 0)
        self._measures = [_Measure(1.0, self.size)]
        if len(self._pinned):
            reference = norm((free := ~problem.pinned) * self.origin.r)
            self._measures.append(_Measure(free, reference, self.tol * reference))
        self._first_residual = self._measures[-1].reference
        self._leading = self._measures[-1]  # the strictest of those that CG itself computes

    def iterate(self, x: np.ndarray) -> Iterate:
        r = self.b - self.problem.given @ x
        residual, rows = norm(r) / self.size, self._pinned
        # Rounding in a penalty's row can be far larger than all that is left to solve.
        r[rows[abs(r[rows]) <= 4 * EPSILON * abs(self.b[rows])]] = 0
        r[self.problem.detached] = 0
        return Iterate(x, self.project(r), residual if math.isfinite(residual) else math.inf)

    def project(self, vector: np.ndarray) -> np.ndarray:
        return self.problem.without_null(vector) if self.projecting else vector

    @property
    def has_known_rows(self) -> bool:
        return len(self._pinned) + len(self.problem.detached) > 0

    def start_at(self, x: np.ndarray, product: np.ndarray | None = None) -> Iterate:
        """`x`, with the unknowns whose values are known put right.

        Its `product` with A, up to rounding, spares one while the tolerance is still far off.
        """
        if product is not None and not (self.has_known_rows or len(self.problem.null)):
            residual = norm(r := self.b - product) / self.size
            if _CUT * residual > self.tol:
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
        """Ask more of a solve whose start the user did not choose."""
        self._first_residual = norm(start.r)
        if self._uneven and _CUT * start.residual < self.error_bound:
            by_row = 1 / self._diagonal
            self._measures.append(_Measure(by_row, norm(by_row * self.origin.r)))
        for measure in self._measures:
            measure.ceiling = min(measure.ceiling, _CUT * measure.of(start.r))

    def within_tolerance(self, at: Iterate) -> bool:
        """If b is known to be inconsistent, the part of it that can be matched counts."""
        hopeless = self.inconsistency >= self.tol
        return (norm(at.r) / self.size if hopeless else at.residual) <= self.tol

    def at_rounding_level(self, at: Iterate) -> bool:
        return norm(at.r) <= _ROUNDING * norm(self._terms(at.x))

    def aim(self, start: Iterate) -> float:
        """The ‖r‖ / ‖b‖ to which CG can run before it is worth looking at the other measures."""
        leading, wanted = self._leading, self._reachable_tol
        limit = min(leading.ceiling, self.tol * leading.reference)
        if limit >= wanted * self.size:
            return wanted
        return min(wanted, max(limit, _ROUNDING / 8 * leading.of(self._terms(start.x))) / self.size)

    @property
    def has_further_measures(self) -> bool:
        return len(self._measures) > 1

    def error_of(self, at: Iterate) -> float:
        """The largest entry of the error over that of x, estimated."""
        if at.error is None:
            gain = self._first_residual / (norm(at.r) or 1e-300)
            rate = max(self.iterations / math.log10(max(gain, 10)), 1.0)
            size = largest(at.x)
            found = largest(self.project(self._estimator(at.r, rate))) / size if size else 1.0
            at.error = found if math.isfinite(found) else math.inf
        return at.error

    def shortfall(self, at: Iterate, rounding: float = 1.0) -> float:
        """The largest factor by which an iterate that is within the tolerance misses a measure.

        No measure of the residual asks for less than `rounding` times the rounding level.
        """
        worst, terms = 0.0, None
        for measure in self._measures:
            size, limit = measure.of(at.r), measure.ceiling
            if size > limit:
                terms = self._terms(at.x) if terms is None else terms
                limit = max(limit, rounding * _ROUNDING * measure.of(terms))
            if size:
                worst = max(worst, size / limit if limit else math.inf)
        return max(worst, self.error_of(at) / self.error_bound) if self.tol < 1 else worst

    def hidden_residual(self, r: np.ndarray) -> float:
        """The largest relative residual in any measure."""
        return max((m.of(r) / m.reference for m in self._measures if m.reference), default=0.0)

    def _terms(self, x: np.ndarray) -> np.ndarray:
        return abs(self.b) + self._diagonal * abs(x)

    def _find_origin(self, reachable: np.ndarray, may_be_pinned: bool) -> Iterate:
        """Zero, but for the unknowns that their own rows give away."""
        problem, x = self.problem, np.zeros(len(self.b))
        if may_be_pinned and self.tol < 1 and not problem.pinned.all():
            pinned = problem.pinned
            if norm(reachable[~pinned]) < _DOMINANT * norm(reachable):
                self._pinned = np.flatnonzero(pinned)
        rows = np.union1d(self._pinned, problem.detached)
        x[rows] = reachable[rows] / problem.diagonal[rows]
        return self.iterate(self.project(x)) if len(rows) else Iterate(x, reachable, 1.0)


def largest(vector: np.ndarray) -> float:
    return float(max(vector.max(), -vector.min()))


def exponent_of(vector: np.ndarray) -> int:
    return math.frexp(largest(vector))[1]


def norm(vector: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        squares = float(np.einsum("i,i", vector, vector))
    # BLAS's norm is slower, but neither overflows nor underflows.
    return (
        math.sqrt(squares)
        if 1e-200 < squares < math.inf
        else float(linalg.norm(vector, check_finite=False))
    )


def times_power_of_two(vector: np.ndarray, exponent: int) -> np.ndarray:
    """`np.ldexp`, which is several times slower than a product."""
    return vector * 2.0**exponent if abs(exponent) < 1000 else np.ldexp(vector, exponent)
