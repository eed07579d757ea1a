"""Measuring what each method costs while a solve runs, for the facts."""

import math
from functools import partial

from esbench.library.solve.correction import Interrupt
from esbench.library.solve.stopping import Iterate, StoppingTest, norm
from esbench.library.strategy.base import Plan, Run
from esbench.library.strategy.facts import Effort
from esbench.library.strategy.supervisor import Supervisor


class Meter:
    """Follows the runs of CG from one start to the tolerance."""

    def __init__(self, supervisor: Supervisor, test: StoppingTest, start: Iterate) -> None:
        self._supervisor, self._test = supervisor, test
        gain = norm(start.r) / test.size / max(test.aim(start), 1e-300)
        self._wanted = math.log10(min(max(gain, 10), 1e16))  # decades
        self._has_paused = False
        self._iterations, self._decades = 0, 0.0  # of earlier runs with a subspace

    def watching(self, plan: Plan) -> Interrupt:
        return partial(self._interrupts, plan, self._test.iterations)

    def record(self, run: Run) -> None:
        plan, count = run.plan, run.outcome.iterations
        if run.paused or run.outcome.stop != "converged":
            effort = self._so_far(plan, count, run.decades)
        else:
            effort = Effort(count, run.decades / self._wanted if self._has_paused else 1.0)
        self._supervisor.record(plan, effort, self._is_learning(plan), self._test.iterations)
        self._has_paused = True
        if plan.method.basis.columns:
            self._iterations, self._decades = self._iterations + count, self._decades + run.decades

    def _interrupts(self, plan: Plan, before: int, count: int, decades: float) -> bool:
        effort, total = self._so_far(plan, count, decades), before + count
        self._supervisor.record(plan, effort, self._is_learning(plan), total)
        return self._supervisor.wants_change()

    def _so_far(self, plan: Plan, count: int, decades: float) -> Effort:
        if plan.method.basis.columns:
            count, decades = count + self._iterations, decades + self._decades
        return Effort(count, decades / self._wanted, finished=False)

    def _is_learning(self, plan: Plan) -> bool:
        return self._has_paused and plan.pause is not None
