"""When one solve is finished. docs/library.md gives the reasons.

`converged` depends on ‖b - A x‖ alone. But a few large rows can dominate that norm, and our own
start can be within it without following b, so a solve may go on to meet further measures.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from esbench.library.input.problem import NULL_ROUNDING, Problem

_EPSILON = float(np.finfo(float).eps)
_ROUNDING = 16 * _EPSILON  # a residual within this share of |b| + D |x| is at rounding level
_CUT = 1e-3  # what a solve makes of the residual of an automatic start, at least
_EVEN = 100  # diagonal entries within this factor cannot hide a row
_DOMINANT = 1e-2  # pinned rows dominate b if solving them alone leaves this share of it
# ‖r‖ was fooled if D⁻¹ r or D^-1/2 r misses the tolerance by more than these factors, or if D⁻¹ b
# is this much larger than x. Matrices of the collection reach 1.4e4, 60 and 150.
_ROW_GAP, _ROOT_GAP, _CANCELLATION = 3e4, 150, 500
# Or if D⁻¹ r misses it, against x, by one of these. They reach 4.5e5, but only in long solves.
_LONG_GAP, _SHORT_GAP, _SHORT = 1e6, 1e3, 150
_NEVER_SMALL = 0.05  # a relative residual that no such factor excuses


@dataclass(frozen=True, eq=False)
class Iterate:
    x: np.ndarray
    r: np.ndarray  # the part of the residual that CG can remove
    residual: float  # of all of it, relative to b


@dataclass(eq=False)
class _Measure:
    """‖weight * r‖, which is small against `reference`."""

    weight: np.ndarray | float
    reference: float
    ceiling: float = math.inf  # that an automatic start has set

    def of(self, vector: np.ndarray) -> float:
        return norm(vector if isinstance(self.weight, float) else self.weight * vector)


class StoppingTest:
    """Here b is scaled to size one by a power of two, which rounds nothing."""

    def __init__(self, problem: Problem, b: np.ndarray, tol: float, atol: float) -> None:
        self.problem, self.exponent = problem, exponent_of(b)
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
        self._strict, self.iterations = False, 0  # which the solve counts here

        uneven = problem.spread > _EVEN and self.tol < 1
        self._pinned = np.empty(0, np.intp)
        self.origin = self._find_origin(reachable, uneven or len(problem.detached) > 0)
        self._measures, self._by_row = [_Measure(1.0, self.size)], None
        self._leading = self._measures[0]  # the strictest of those that CG itself computes
        if uneven:
            inverse, root = problem.row_weights
            self._by_row = _Measure(inverse, norm(inverse * reachable))
            self._measures += [self._by_row, _Measure(root, norm(root * reachable))]
        if len(self._pinned):
            free, self._strict = ~problem.pinned, True
            self._leading = _Measure(free, norm(free * self.origin.r))
            by_row = free / self._diagonal
            self._measures += [self._leading, _Measure(by_row, norm(by_row * self.origin.r))]

    def iterate(self, x: np.ndarray) -> Iterate:
        r = self.b - self.problem.given @ x
        residual, rows = norm(r) / self.size, self._pinned
        # Rounding in a penalty's row can be far larger than all that is left to solve.
        r[rows[abs(r[rows]) <= 4 * _EPSILON * abs(self.b[rows])]] = 0
        r[self.problem.detached] = 0
        return Iterate(x, self.project(r), residual if math.isfinite(residual) else math.inf)

    def project(self, vector: np.ndarray) -> np.ndarray:
        return self.problem.without_null(vector) if self.projecting else vector

    def start_at(self, x: np.ndarray) -> Iterate:
        """`x`, with the unknowns whose values are known put right."""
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
        self._strict |= self.problem.hides_rows
        for measure in self._measures:
            measure.ceiling = _CUT * measure.of(start.r)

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

    def shortfall(self, x: np.ndarray, r: np.ndarray, rounding: float = 1.0) -> float:
        """The largest factor by which an iterate that is within the tolerance misses a measure.

        No measure asks for less than `rounding` times the rounding level.
        """
        sizes = [measure.of(r) for measure in self._measures]
        if not self._strict and self._fooled(x, sizes):
            self._strict = self.problem.hides_rows = True
        worst, terms = 0.0, None
        for measure, size in zip(self._measures, sizes, strict=True):
            limit = measure.ceiling
            if self._strict and measure is not self._measures[0]:
                most = 2 * norm(x) if measure is self._by_row else math.inf
                limit = min(limit, self.tol * min(measure.reference, most))
            if size > limit:
                terms = self._terms(x) if terms is None else terms
                limit = max(limit, rounding * _ROUNDING * measure.of(terms))
            if size:
                worst = max(worst, size / limit if limit else math.inf)
        return worst

    def hidden_residual(self, r: np.ndarray) -> float:
        """The largest relative residual in any measure."""
        return max((m.of(r) / m.reference for m in self._measures if m.reference), default=0.0)

    def _fooled(self, x: np.ndarray, sizes: list[float]) -> bool:
        if not self._by_row:
            return False
        (_, by_row, by_root), size = self._measures, norm(x)
        return by_row.reference > _CANCELLATION * size or any(
            found > min(gap * self.tol, max(_NEVER_SMALL, self.tol)) * reference
            for found, reference, gap in (
                (sizes[1], by_row.reference, _ROW_GAP),
                (sizes[2], by_root.reference, _ROOT_GAP),
                (sizes[1], size, _SHORT_GAP if self.iterations <= _SHORT else _LONG_GAP),
            )
        )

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


def exponent_of(vector: np.ndarray) -> int:
    return math.frexp(max(vector.max(), -vector.min()))[1]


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
