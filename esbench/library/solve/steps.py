"""The two ways to improve an iterate: a run of CG on the scaled system, and a direct solve."""

import math

import numpy as np

from esbench.engine import dense
from esbench.engine.matrix import ScaledMatrix
from esbench.engine.system import Iteration
from esbench.library.input.problem import NULL_ROUNDING
from esbench.library.interface import Chooser, End, Factor, Plan, Run
from esbench.library.norms import exponent_of, norm, times_power_of_two
from esbench.library.solve.error import EXCESS
from esbench.library.solve.stopping import Iterate, StoppingTest
from esbench.solvers.lanczos import Lanczos
from esbench.solvers.pcg import EPSILON, NULL, RISE, ConjugateGradients, Progress

_MARGIN = 0.98  # aim a little low, since CG's recursive residual differs from the true one
_MOST_GAIN = 1e-14  # the largest reduction of the residual that one step aims at
_FIRST_CHECKPOINT = 60
_BLOWN_UP = 1e5  # a rise of the residual after which nothing is trusted
_BREAKDOWNS = End.STALLED, End.NULL_DIRECTION, End.NEGATIVE_CURVATURE
_ENDS = {
    "converged": End.TARGET,
    "stagnated": End.STALLED,
    "singular": End.NULL_DIRECTION,
    "indefinite": End.NEGATIVE_CURVATURE,
}

# In exact arithmetic CG ends within n iterations. After this many times n, a run is ended as soon
# as rounding puts its target out of reach.
_OVERDUE = 20
# A run is idle if all iterations since the last check gained this fraction of the energy that one
# normal iteration gains.
_IDLE = 1e-4


class CGRun:
    """One CG recurrence for the correction to `start`, which continues from step to step."""

    def __init__(
        self, test: StoppingTest, plan: Plan, start: Iterate, callback: Progress | None
    ) -> None:
        self._test, self._plan, self.start, self._before = test, plan, start, test.iterations
        self.columns = plan.method.basis.columns
        self.direction: np.ndarray | None = None  # the search direction, if CG broke down
        self._matrix = matrix = plan.method.system.matrix
        scaled = start.r * matrix.scale
        self._exponent = exponent_of(scaled)
        self._b = matrix.pad(times_power_of_two(scaled, -self._exponent))
        self._first = first = norm(start.r) / test.size
        self._target = min(max(_MARGIN * test.aim(start) / (first or 1.0), _MOST_GAIN), 1 / 3)
        self._stall = StallWatch(matrix, self._target * norm(self._b))
        self._checkpoint, before = _FIRST_CHECKPOINT, self._before
        progress = callback and (lambda count, share: callback(before + count, share * first))
        self._cg = self._new_cg(plan, progress)
        test.estimator.begin_run()

    @property
    def history(self) -> np.ndarray:
        """The relative residual before each iteration."""
        return self._first * self._residuals[:-1]

    def step(self, limits: dict[End, int]) -> tuple[End, Iterate]:
        """Iterate to the next target, limit, pause or checkpoint.

        `limits` count the iterations of the whole solve. Returns the kind of end, and the iterate.
        """
        test, cg = self._test, self._cg
        counts = {end: limit - self._before for end, limit in limits.items()}
        if self._plan.pause:
            counts[End.PAUSE] = self._plan.pause
        counts[End.CHECKPOINT] = self._checkpoint
        first_due = min(counts, key=counts.__getitem__)
        end = _ENDS.get(cg.advance(self._target, counts[first_due]), first_due)
        if end is first_due is End.CHECKPOINT:
            end = self._stall.check(cg.count, cg.state) or end
        self._checkpoint *= 2 if cg.count >= self._checkpoint else 1
        test.iterations = self._before + cg.count
        self._x, self._residuals = cg.solution(), cg.history
        found, rises = self._iterate(self._x), _rises(self._residuals)
        if end is End.CHECKPOINT and test.is_backward_stable(found):
            end = End.TARGET  # rounding allows no better
        if end is End.TARGET and rises.max() > RISE and not test.within_tolerance(found):
            # Rounding can make CG's own residual fall again, once x is huge.
            is_null = test.problem.shows_singular(found.x - self.start.x, in_float64=True)
            end = End.NULL_DIRECTION if is_null else end
        if end in _BREAKDOWNS:
            found = self._before_breakdown(end, found, rises)
        # At a checkpoint with a large residual the run may be diverging, and its Ritz values false.
        if end is not End.CHECKPOINT or test.within_tolerance(found):
            test.estimator.observe(Lanczos(cg.state.coefficients))
        return end, found

    def lower_target(self, found: Iterate) -> bool:
        """Lower the target so that this run can go on, and say whether that was done.

        Going on is useless once CG's recursive residual has parted from the true one, in the
        measure that the iterate fails.
        """
        test, matrix = self._test, self._matrix
        r = times_power_of_two(matrix.unpad(self._cg.state.r), self._exponent) / matrix.scale
        measure = test.shortfall if test.within_tolerance(found) else test.backward_error
        if not measure(Iterate(found.x, r, 0.0)) > measure(found) / 2:
            return False
        # The target falls by less than the shortfall, since the estimate of the error drops when
        # the Ritz value settles.
        shortfall = test.shortfall(found)
        cut = max(min(1.2 * shortfall, 3), shortfall / EXCESS)
        self._target = self._residuals[-1] * max(1 / cut, _MOST_GAIN)
        return True

    def report(self, chooser: Chooser, end: End) -> None:
        """Tell the chooser what this run has achieved, unless it broke down."""
        if end in _BREAKDOWNS:
            return
        decades = -math.log10(max(self._residuals[-1], 1e-300))
        share = decades / self._test.decades_wanted
        run = Run(self._plan, end, len(self._residuals) - 1, self._x, decades, share)
        chooser.record(run, self._test.iterations)

    def _before_breakdown(self, end: End, last: Iterate, rises: np.ndarray) -> Iterate:
        """The iterate of least residual, if the run went astray after it."""
        test, matrix = self._test, self._matrix
        residuals = np.nan_to_num(self._residuals, nan=np.inf)
        candidates = last.x - self.start.x, matrix.to_user(self._cg.state.p)
        self.direction = min(candidates, key=test.problem.flatness)
        if end is End.NULL_DIRECTION and rises.max() > RISE:
            residuals = residuals[: (rises >= min(rises.max(), _BLOWN_UP)).argmax() + 1]
        elif end is not End.NULL_DIRECTION and RISE * residuals.min() >= min(residuals[-1], 1.0):
            return last
        # Breakdowns are rare, so repeating the run is cheaper than keeping copies of x.
        again = self._new_cg(Plan(self._plan.method), None)
        again.advance(0.0, int(residuals.argmin()))
        return self._iterate(again.solution())

    def _new_cg(self, plan: Plan, progress: Progress | None) -> ConjugateGradients:
        samplers, weight = [plan.sampler] if plan.sampler else [], self._matrix.unscaling_weight
        return ConjugateGradients(plan.method, self._b, weight, samplers, progress, NULL_ROUNDING)

    def _iterate(self, correction: np.ndarray) -> Iterate:
        step = times_power_of_two(self._matrix.unpad(correction), self._exponent)
        return self._test.corrected(self.start, step * self._matrix.scale)


class FactorSolve:
    """One solve with the complete factor. It has the interface of `CGRun`, and a single step."""

    columns, direction = 0, None

    def __init__(
        self, test: StoppingTest, factor: Factor, start: Iterate, callback: Progress | None
    ) -> None:
        self._test, self._factor, self.start, self._callback = test, factor, start, callback
        self.history = np.empty(0)

    def step(self, limits: dict[End, int]) -> tuple[End, Iterate]:
        test, factor, start = self._test, self._factor, self.start
        if test.iterations >= limits[End.LIMIT]:
            return End.LIMIT, start
        found = test.corrected(start, factor.solve(start.r))
        self.history = np.array([norm(start.r) / test.size])
        test.iterations += 1
        if not test.within_tolerance(found) and factor.leaves_unmatched(test.b, found.x, found.r):
            return End.UNMATCHED, start
        if factor.accuracy < test.tol:  # then the error needs no second solve to estimate it
            found.error = max(factor.accuracy, found.residual)
        if self._callback:
            self._callback(test.iterations, found.residual)
        return End.TARGET, found

    def lower_target(self, found: Iterate) -> bool:
        return False

    def report(self, chooser: Chooser, end: End) -> None:
        pass


def _rises(history: np.ndarray) -> np.ndarray:
    """The ratio of each residual to the lowest one up to then."""
    return np.nan_to_num(history / np.minimum.accumulate(history))


class StallWatch:
    """Detects that the residual of a run of CG has stopped falling for good.

    How long the residual has stood still does not show that: on a plateau, CG can reduce the error
    for thousands of iterations before the residual follows. So this looks at how x has moved.
    """

    def __init__(self, matrix: ScaledMatrix, target: float) -> None:
        """`target` is the residual that the run aims at."""
        self._matrix, self._target, self._lowest = matrix, target, math.inf
        self._x: np.ndarray | None = None  # at the last check, if the residual had not halved

    def check(self, count: int, state: Iteration) -> End | None:
        """The kind of stall, if there is one. Call it whenever the iterations have doubled."""
        matrix, earlier = self._matrix, self._x
        residual = dense.norm(matrix, state.r)
        stalled, self._lowest = residual > self._lowest / 2, min(self._lowest, residual)
        self._x = state.x.copy() if stalled else None
        # No true residual can be far under ε ‖x‖.
        worthwhile = self._target if count > _OVERDUE * matrix.n else self._lowest
        if stalled and EPSILON * dense.norm(matrix, state.x) > worthwhile:
            return End.STALLED
        if not stalled or earlier is None:
            return None
        step = state.x - earlier
        # The energy can be negative, if rounding the matrix has made a zero eigenvalue negative.
        energy = abs(float(dense.gram(matrix, step, matrix.multiply(step))))
        if energy <= NULL * dense.gram(matrix, step, step) and step.any():
            return End.NULL_DIRECTION  # x only drifts along a null vector
        # With a unit diagonal, each sound iteration gains an energy of about ‖r‖².
        return End.STALLED if energy < _IDLE * self._lowest**2 else None
