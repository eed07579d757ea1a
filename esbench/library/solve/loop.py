"""One solve, as a loop: take a step, measure, decide. docs/architecture.md explains it."""

import math

import numpy as np

from esbench.library.interface import Chooser, End
from esbench.library.norms import norm, times_power_of_two
from esbench.library.results import Result
from esbench.library.solve import messages
from esbench.library.solve.error import may_hide_modes, probe
from esbench.library.solve.steps import CGRun, FactorSolve
from esbench.library.solve.stopping import Iterate, StoppingTest
from esbench.solvers.pcg import FLAT, Progress

_WORST_GUESS = 1e6  # a start with a larger residual would only swamp the solution in rounding
# Once the residual is within the tolerance, reducing the error may take _EXTRA_WORK times the
# iterations spent so far, or _LEAST_EXTRA_WORK iterations if that is more.
_EXTRA_WORK, _LEAST_EXTRA_WORK = 2, 5000


class Solve:
    """One solve, from its initial guess to its `Result`. `limit` bounds the iterations."""

    def __init__(
        self, chooser: Chooser, test: StoppingTest, limit: int, callback: Progress | None
    ) -> None:
        self._chooser, self._test, self._callback = chooser, test, callback
        self._limits = {End.LIMIT: limit}
        self._direction: np.ndarray | None = None  # CG's search direction at the last breakdown
        self._name, self._columns, self._history = "iccg", 0, np.empty(0)

    def run(self, x0: np.ndarray | None) -> tuple[Result, bool]:
        """Solve. Returns the result, and whether it stagnated at a backward-stable x."""
        test = self._test
        best, end = self._refine(self._start(x0))
        if test.within_tolerance(best) and test.shortfall(best) <= 1 and self._finds_modes(best):
            best, end = self._refine(test.iterate(best.x))
        return self._result(best, end)

    def _refine(self, start: Iterate) -> tuple[Iterate, End]:
        """Improve `start` until the stopping test is met, or nothing more can be gained."""
        test = self._test
        if test.within_tolerance(start) and test.is_finished(start):
            return start, End.TARGET
        gain = norm(start.r) / test.size / max(test.aim(start), 1e-300)
        test.decades_wanted = math.log10(min(max(gain, 10), 1e16))
        best, end = self._loop(start)
        # The residual of an initial guess may have been derived without a product with A.
        return test.iterate(best.x) if best is start else best, end

    def _loop(self, best: Iterate) -> tuple[Iterate, End]:
        """Take steps to the end. Returns the best iterate, and how the last step ended."""
        test, chooser, run = self._test, self._chooser, self._begin(best)
        while True:
            end, found = run.step(self._limits_from(best))
            if test.prefers(found, best, run.start, end):
                best = found
            if is_finished := test.is_finished(best):
                end = End.TARGET
            elif end is End.TARGET and run.lower_target(found):
                continue
            run.report(chooser, end)
            if end is End.CHECKPOINT and not chooser.wants_change():
                continue

            self._note(run)
            if is_finished or end in (End.LIMIT, End.EXTRA_WORK):
                return best, end
            if end in (End.CHECKPOINT, End.PAUSE):
                start = found  # with another method, or a better subspace
            elif end in (End.TARGET, End.STALLED) and test.halves(found, run.start):
                start = found  # iterative refinement
            elif (run.columns or end is End.UNMATCHED) and test.may_be_improved(best):
                chooser.record_failure()  # so that plain ICCG may show the cause
                start = best
            else:
                return best, end
            del run  # a factor may need its memory
            chooser.reconsider()
            run = self._begin(start)

    def _begin(self, start: Iterate) -> CGRun | FactorSolve:
        if factor := self._chooser.factorisation:
            return FactorSolve(self._test, factor, start, self._callback)
        return CGRun(self._test, self._chooser.plan(), start, self._callback)

    def _limits_from(self, best: Iterate) -> dict[End, int]:
        """The iteration counts at which the solve must end, by the kind of end."""
        if self._test.within_tolerance(best):
            count = self._test.iterations
            extra = max(_EXTRA_WORK * count, _LEAST_EXTRA_WORK)
            self._limits.setdefault(End.EXTRA_WORK, count + extra)
        return self._limits

    def _note(self, run: CGRun | FactorSolve) -> None:
        """Collect what the `Result` reports of a finished run."""
        self._history = np.append(self._history, run.history)
        if run.columns > self._columns:
            self._columns, self._name = run.columns, self._chooser.name
        if run.direction is not None:
            self._direction = run.direction

    def _finds_modes(self, best: Iterate) -> bool:
        """Probe for slow modes that b hides, if that is due. Returns whether any was found."""
        test, chooser = self._test, self._chooser
        limit = min(self._limits_from(best).values()) - test.iterations
        if not (chooser.wants_probe and limit > 0 and test.tol < 1):
            return False
        method, constants = chooser.preconditioner
        if not may_hide_modes(test.problem, test.b, best.x, constants.is_main_mode):
            return False
        found = probe(test.problem, method, limit)
        is_new_mode = test.estimator.is_new_mode(found.ritz_value)
        chooser.record_probe(found if is_new_mode else found._replace(ritz_value=1.0))
        return is_new_mode

    def _start(self, x0: np.ndarray | None) -> Iterate:
        """The initial guess: the user's, or one from recent solutions, unless it is very poor."""
        test, origin = self._test, self._test.origin
        if x0 is not None:
            guess = test.start_at(times_power_of_two(x0, -test.exponent))
        elif test.within_tolerance(origin) and test.is_finished(origin):
            return origin
        elif found := self._chooser.guess(origin.r):
            guess = test.start_at(origin.x + found.x, found.product)
        else:
            return origin
        if test.worse_than_origin(guess, _WORST_GUESS):
            return origin
        if x0 is None:
            test.improve_on(guess)
        return guess

    def _result(self, best: Iterate, end: End) -> tuple[Result, bool]:
        test, solved = self._test, best
        if not test.projecting:
            centred = test.iterate(test.problem.without_null(best.x))
            best = centred if test.within_tolerance(centred) or best.residual > test.tol else best
        x = times_power_of_two(best.x, test.exponent)
        if not np.array_equal(rounded := times_power_of_two(x, -test.exponent), best.x):
            best = test.iterate(rounded)  # x has left the range of float64
        reason, message = messages.verdict(test, best, end, self._direction)
        error, chooser = test.likely_error(best), self._chooser
        if len(self._history) and not chooser.factorisation:
            self._remember(solved, reason)
        name = chooser.name if chooser.factorisation else self._name
        history = np.append(self._history, best.residual)
        result = Result(
            x, test.iterations, best.residual, reason, self._columns, message, name, history, error
        )
        return result, reason == "stagnated" and test.is_backward_stable(best)

    def _remember(self, best: Iterate, reason: str) -> None:
        """Keep the solution and the Ritz value for later solves, unless CG broke down."""
        test, origin = self._test, self._test.origin
        if reason == "converged":
            test.estimator.keep_ritz_value()
        if reason in ("singular", "indefinite") and not test.within_tolerance(best):
            return
        step = best.x - origin.x
        if test.has_known_rows:
            step[abs(step) <= FLAT * abs(best.x)] = 0  # a penalty would magnify this rounding error
        self._chooser.remember(step, origin.r - best.r)
