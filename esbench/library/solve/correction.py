"""One run of CG on the scaled system, for the correction to an iterate."""

import math
from collections.abc import Callable

import numpy as np

from esbench.engine.system import Iteration
from esbench.library.input.problem import NULL_ROUNDING
from esbench.library.solve.stall import StallWatch
from esbench.library.solve.stopping import (
    Iterate,
    StoppingTest,
    exponent_of,
    largest,
    norm,
    times_power_of_two,
)
from esbench.solvers.method import Method
from esbench.solvers.pcg import RISE, Outcome, Progress, Stop, Stopping, pcg
from esbench.solvers.sampling import Sampler

# CG aims at this share of what the test asks: the recursive residual is a little off the true one.
_MARGIN, _RESTART_MARGIN = 0.98, 0.3
_MOST_GAIN = 1e-14  # that one run is asked for
_BELOW_ROUNDING = 1 / 8  # so that the true residual, and the next start's, are at rounding level
_BLOWN_UP = 1e5  # a rise of the residual after which nothing is trusted
# The end of a solve is looked at anyway. If its first run is this short, a look of its own costs
# more than a restart would.
_SHORT = 40
_FAR = 100  # a measure that is missed by this factor need not be looked at again soon

Interrupt = Callable[[int, float], bool]  # by the iterations and the decades gained


class Correction:
    def __init__(self, test: StoppingTest, method: Method, start: Iterate, first: bool) -> None:
        """`first` is False for a restart, after a run that seemed to have finished."""
        self._test, self.method, self._start, self._is_first = test, method, start, first
        self._margin = _MARGIN if first else _RESTART_MARGIN
        self._matrix = matrix = method.system.matrix
        scaled = start.r * matrix.scale
        self._exponent = exponent_of(scaled)
        self._b = matrix.pad(times_power_of_two(scaled, -self._exponent))
        self._residual = norm(start.r) / test.size
        self._before, self._next_look = test.iterations, 0
        self._looks: list[tuple[float, int]] = []  # the shortfall, and the iteration
        self._hidden = 0.0  # the largest relative residual at the last look
        self._last: Iterate | None = None  # that was looked at
        self._optimism = 1.0

    def solve(
        self, limit: int, sampler: Sampler | None, callback: Progress | None, interrupts: Interrupt
    ) -> Outcome:
        """`limit` and `callback` count the iterations of the whole solve.

        A run that is interrupted ends as if at its limit.
        """
        test, before, residual = self._test, self._before, self._residual
        tol = max(self._margin * test.aim(self._start) / (residual or 1.0), _MOST_GAIN)
        stall = StallWatch(self._matrix, tol * norm(self._b))

        def review(count: int, share: float, state: Iteration) -> Stop | None:
            decades = -math.log10(max(share, _MOST_GAIN))
            return stall.look(count, state) or (
                "max_iterations" if interrupts(count, decades) else None
            )

        weight = self._matrix.unscaling_weight
        stopping = Stopping(tol, limit - before, weight, self._enough, NULL_ROUNDING, review)
        progress = callback and (lambda count, share: callback(before + count, share * residual))
        outcome = pcg(self.method, self._b, stopping, [sampler] if sampler else [], progress)
        test.iterations = before + outcome.iterations
        return outcome

    def solution(self, correction: np.ndarray) -> np.ndarray:
        problem, matrix = self._test.problem, self._matrix
        step = times_power_of_two(matrix.unpad(correction), self._exponent) * matrix.scale
        step[problem.detached] = 0
        return self._start.x + self._test.project(step)

    def decades(self, outcome: Outcome) -> float:
        """The powers of ten that the run gained, in the measure that ended it."""
        gain = outcome.history[-1]
        if len(self._looks) > 1:
            gain = self._hidden / self._test.hidden_residual(self._start.r)
        return -math.log10(max(gain, 1e-300))

    def rose(self, outcome: Outcome) -> bool:
        return bool(_rises(outcome.history).max() > RISE)

    def best_count(self, outcome: Outcome, stop: Stop) -> int | None:
        """The iteration before the run went astray, if it did."""
        history = np.nan_to_num(outcome.history, nan=np.inf)
        sound = len(history)
        if stop == "singular" and self.rose(outcome):
            # Rounding can make the recursive residual fall again, once x is huge.
            rises = _rises(history)
            sound = int((rises >= min(rises.max(), _BLOWN_UP)).argmax())
        if looks := [(shortfall, count) for shortfall, count in self._looks if count <= sound]:
            return None if stop == "max_iterations" and not self.rose(outcome) else min(looks)[1]
        if stop == "singular":
            return int(history[: sound + 1].argmin())
        diverged = RISE * history.min() < min(history[-1], 1.0)
        return int(history.argmin()) if diverged else None

    def retrace(self, count: int) -> np.ndarray:
        """An earlier iterate. Failures are rare, so this is cheaper than keeping copies."""
        stopping = Stopping(0.0, count, self._matrix.unscaling_weight, rounding=NULL_ROUNDING)
        return pcg(self.method, self._b, stopping).x

    def _enough(self, count: int, state: Iteration) -> bool:
        if count < _SHORT and self._is_first and not self._test.has_further_measures:
            return True
        if count < self._next_look:
            return False
        self._test.iterations = self._before + count
        matrix = self._matrix
        x = self.solution(self.method.solution(self._b, state.x.copy()))
        r = times_power_of_two(matrix.unpad(state.r), self._exponent) / matrix.scale
        shortfall = self._test.shortfall(self._calibrated(Iterate(x, r, 0.0)), _BELOW_ROUNDING)
        self._looks.append((shortfall, count))
        self._next_look = count + (count // 8 if shortfall > _FAR else 0)
        self._hidden = self._test.hidden_residual(r) if len(self._looks) > 1 else 0.0
        return shortfall <= self._margin

    def _calibrated(self, at: Iterate) -> Iterate:
        """If x has moved by more than its error was said to be, the estimates are that much low."""
        error, last, self._last = self._test.error_of(at), self._last, at
        if last and last.error:
            moved = largest(self._test.project(at.x - last.x)) / (largest(at.x) or 1.0)
            self._optimism = max(self._optimism, moved / last.error)
        return Iterate(at.x, at.r, at.residual, self._optimism * error)


def _rises(history: np.ndarray) -> np.ndarray:
    """Each residual over the lowest one so far."""
    return np.nan_to_num(history / np.minimum.accumulate(history))
