"""Keeps the facts about one matrix up to date, and runs whatever `decide` makes of them."""

import copy
import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from esbench.engine.constants import Constants
from esbench.engine.direct import SUPERLU_MOST_ENTRIES
from esbench.engine.fill import can_dissect
from esbench.engine.local import LocalBasis
from esbench.engine.traffic import iteration_bytes
from esbench.errors import InputError
from esbench.library.interface import End, Guess, Plan, Probe, Run
from esbench.library.strategy import costs
from esbench.library.strategy.base import Strategy, Subspace
from esbench.library.strategy.decision import COUNT_FILL, DISSECT, decide, too_large
from esbench.library.strategy.direct import Factorisation, Ordering, UnusableFactor
from esbench.library.strategy.facts import CHOLESKY, DIRECT, LOCAL, RECYCLED, Effort, Facts, Fill
from esbench.library.strategy.local import LocalSubspaces
from esbench.library.strategy.recycled import GlobalVectors
from esbench.library.strategy.workspace import Workspace
from esbench.render.numbers import counted
from esbench.runtime.resources import usable_cpus, usable_memory
from esbench.solvers.method import Method
from esbench.solvers.table import AUTO, METHODS

# The facts that carry over to an updated matrix are the running totals, and what was measured.
_TOTALS = ("spent", "wasted", "next_probe")
_CARRIED = (*_TOTALS, "plain", "local", "local_cost", "learning", "coarse_height")
_PICKLED = ("horizon", "announced", "solves", "running", "no_direct", "hidden_ritz_value")
# The share of all iterations that probes may take, if the matrix keeps changing.
_PROBE_SHARE = 0.03
_OUT_OF_MEMORY = "the factor ran out of memory"


class EffortMeter:
    """Adds up the runs of CG within one solve, to give the effort of a method."""

    def __init__(self) -> None:
        self.is_first_run = True
        self.has_sampled_run = False  # whether a run has ended that was long enough to learn from
        self._last: Effort | None = None  # the effort of the current run, with those before it
        self._earlier = Effort(0, 0.0)  # the effort of the earlier runs that had a subspace
        self._has_subspace = False

    def begin_run(self) -> None:
        if self._last:
            self.is_first_run = False
            self._earlier = self._last if self._has_subspace else self._earlier

    def effort(self, run: Run) -> Effort:
        """The effort that this run, with the earlier ones of the solve, shows for its method."""
        self._has_subspace = run.plan.method.basis.columns > 0
        earlier = self._earlier if self._has_subspace else Effort(0, 0.0)
        self._last = Effort(earlier.iterations + run.iterations, earlier.share + run.share, False)
        self.has_sampled_run |= run.is_informative and run.end not in (End.PAUSE, End.CHECKPOINT)
        if run.end is End.TARGET:  # earlier runs, with a poorer subspace, say nothing of this one
            return Effort(run.iterations, 1.0 if self.is_first_run else run.share)
        return self._last


class Supervisor:
    """Owns the method in use for one matrix, and changes it when `decide` says so.

    After construction, call one of `begin`, `continue_from` and `restore`.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.facts = workspace, _first_facts(workspace)
        self.factorisation: Factorisation | None = None
        self._strategies: dict[str, Strategy] = {}  # one that was left may be chosen again
        self._ordering: Ordering | None = None
        self._when, self._meter = "at set-up", EffortMeter()
        self._has_run = False  # `explain` omits a choice that is changed before any method has run

    @property
    def strategy(self) -> Strategy:
        """The strategy in use. There is none while there is a factorisation."""
        return self._strategies[str(self.facts.running)]

    @property
    def name(self) -> str:
        """The name of the method or factoriser in use."""
        return self.factorisation.name if self.factorisation else self.strategy.name

    @property
    def preconditioner(self) -> tuple[Method, Constants]:
        """The method as it was last used, and the piecewise constants, for estimating errors."""
        return self.strategy.current, self.workspace.constants

    @property
    def known_ritz_value(self) -> float:
        """The least Ritz value that earlier solves and probes have found."""
        return min(self.strategy.current.least_ritz_value, self.facts.hidden_ritz_value or 1.0)

    @property
    def wants_probe(self) -> bool:
        """Whether a probe for hidden slow modes is due. Each matrix gets at most one."""
        facts = self.facts
        is_due = facts.hidden_ritz_value is None and facts.spent >= facts.next_probe
        return is_due and not self.factorisation

    def record_probe(self, probe: Probe) -> None:
        """Note a probe's outcome. If it found a mode, the next matrix is probed without delay."""
        has_found = probe.ritz_value < 1
        wait = 0 if has_found else probe.iterations / _PROBE_SHARE
        self._set_facts(hidden_ritz_value=probe.ritz_value, next_probe=self.facts.spent + wait)
        found = f"a Ritz value of {probe.ritz_value:.1e}" if has_found else "no further slow mode"
        self.workspace.note("Probe", f"{counted(probe.iterations, 'iteration')} found {found}")

    def expect(self, solves: int, at_once: bool = False) -> None:
        """Note that this many more solves are coming.

        With `at_once` they are the columns of one b, which never shorten the horizon.
        """
        facts, horizon = self.facts, self.facts.solves + solves
        self._set_facts(at_once=at_once and solves > max(facts.solves_ahead / 2, 2))
        if not at_once or (solves > 1 and horizon > facts.horizon):
            self._set_facts(horizon=horizon, announced=True)
            is_open = not (facts.asked or facts.no_direct or facts.fill or facts.fill_estimate)
            given = self.workspace.problem.given
            if solves > 1 and is_open and costs.iterates_slowly(given):
                self._set_facts(fill_estimate=costs.estimate_fill(given))

    def begin(self) -> None:
        """Choose and set up the first method."""
        if self.facts.asked == DIRECT and not self._ordering:
            self._set_facts(fill_estimate=costs.estimate_fill(self.workspace.problem.given))
        self.wants_change()
        facts = self.facts
        if facts.asked == DIRECT and facts.fill and facts.fill.entries > costs.most_fill(facts):
            raise InputError(f"{too_large(facts, facts.fill)}: raise memory, or use method='auto'")
        self.reconsider()

    def continue_from(self, earlier: "Supervisor", same_preconditioner: bool) -> None:
        """Set up after an update, keeping what was measured and learnt on the earlier matrix."""
        if earlier.factorisation:  # two factors may not fit in memory, so free the old one first
            earlier.factorisation = None
            earlier._set_facts(running=None)
        # A copy, since `earlier` still needs its own if this matrix is refused.
        old, self._ordering = earlier.facts, copy.copy(earlier._ordering)
        self._set_facts(horizon=old.solves or old.horizon, running=old.running)
        self._set_facts(**{name: getattr(old, name) for name in _CARRIED})
        if old.running and (parts := earlier.strategy.parts()) is not None:
            self.workspace.align_nodes_with(parts)
        try:
            self.begin()
        except BaseException:
            earlier.reconsider()
            raise
        if self.factorisation or not old.running:
            return
        self.workspace.inherit(earlier.workspace)
        if same_preconditioner and self.name == earlier.name:
            self.strategy.inherit(earlier.strategy)
        else:
            self.strategy.adopt(earlier.strategy.subspace()._replace(plain_rate=None))

    def adopt(self, subspace: Subspace) -> None:
        """Use a subspace from a file. If the method was left to "auto", this settles it."""
        workspace, self._when = self.workspace, "on loading"
        if len(subspace.vectors):
            loaded = RECYCLED if subspace.parts is None else LOCAL
            workspace.options = dataclasses.replace(workspace.options, loaded=loaded)
            asked, why_asked = workspace.options.required_method()
            self._set_facts(asked=asked, why_asked=why_asked)
            parts = subspace.parts if asked == LOCAL else None
            if parts is not None and workspace.align_nodes_with(parts):
                self._strategies.clear()
            self.reconsider()
        if not self.factorisation:
            self.strategy.adopt(subspace)

    @contextmanager
    def solving(self) -> Iterator[None]:
        """The context of one solve. A fall-back to plain ICCG lasts only until it ends."""
        self._when, self._meter = f"before solve {self.facts.solves + 1}", EffortMeter()
        self.reconsider()
        try:
            yield
        finally:  # the callback may raise
            if self.facts.broke_down:
                self._when = f"after solve {self.facts.solves + 1}"
                self._set_facts(broke_down=False)
                self.reconsider()

    def count_solve(self, iterations: int) -> None:
        spent, self._has_run = 0 if self.factorisation else iterations, True
        self._set_facts(solves=self.facts.solves + 1, spent=self.facts.spent + spent)

    def guess(self, b: np.ndarray) -> Guess | None:
        """An initial guess from recent solutions. A direct solve needs none."""
        return None if self.factorisation else self.workspace.starts.guess(b)

    def remember(self, x: np.ndarray, product: np.ndarray) -> None:
        """Keep a solution x, and its product with A, for later initial guesses."""
        self.workspace.starts.add(x, product)

    def plan(self) -> Plan:
        """The plan for the next run of CG. A run that only refines a solution is not sampled."""
        self._meter.begin_run()
        self._has_run = True
        return Plan(self.strategy.method()) if self._meter.has_sampled_run else self.strategy.plan()

    def record_failure(self) -> None:
        """Note that the factor or the subspace has failed on the current b."""
        self._when = f"in solve {self.facts.solves + 1}"
        if self.factorisation:
            self._set_facts(no_direct="a b that is not consistent is left to CG")
        else:
            self._set_facts(broke_down=True)

    def record(self, run: Run, count: int) -> None:
        """Learn from a run, and take note of its cost, `count` iterations into a solve."""
        facts, basis, system = self.facts, run.plan.method.basis, run.plan.method.system
        if facts.broke_down or (self._meter.has_sampled_run and run.end is not End.CHECKPOINT):
            return
        if run.end is not End.CHECKPOINT:
            self.strategy.observe(run)
        effort = self._meter.effort(run)
        learning = run.plan.pause is not None and not self._meter.is_first_run
        self._when = f"in solve {facts.solves + 1}, after {count:,} iterations"
        if isinstance(basis, LocalBasis):
            self._set_facts(coarse_height=basis.partition.height * basis.columns)
        if not basis.columns:
            self._set_facts(plain=effort.after(facts.plain))
        elif learning and not facts.local:
            self._set_facts(learning=effort.iterations)
        else:
            cost = iteration_bytes(system, basis.nbytes) / iteration_bytes(system)
            self._set_facts(local=effort.after(facts.local), local_cost=cost)

    def wants_change(self) -> bool:
        """Whether `decide` now prefers another method.

        If it asks for a count of the fill, that is made here, since CG need not restart for it.
        """
        while (choice := decide(self.facts)).name in (COUNT_FILL, DISSECT):
            self._count_fill(choice.reason, dissect=choice.name == DISSECT)
            if (choice := decide(self.facts)).name == self.facts.running:
                self.workspace.note(f"Kept {choice.name}", f"{self._when}, since {choice.reason}")
        return choice.name != self.facts.running

    def reconsider(self) -> None:
        """Switch to the method that `decide` prefers, and to the next if that one fails."""
        while self.wants_change() or not (self.factorisation or self._strategies):
            name, reason = decide(self.facts)
            if not self._has_run:
                self.workspace.notes.pop(f"Chose {self.facts.running}", None)
            self.workspace.note(f"Chose {name}", f"{self._when}, since {reason}")
            if name == DIRECT:
                self._factorise()
            else:
                self._iterate(name)

    def explain(self) -> str:
        lines = [f"{topic}: {text}" for topic, text in self.workspace.notes.items()]
        if self.facts.solves:
            name, reason = decide(self.facts)
            lines.append(f"Next: {name}, since {reason}")
        return "\n".join(lines)

    def state(self) -> dict[str, Any]:
        """The facts and the strategy's state, as arrays and plain values for a pickle."""
        facts = {name: getattr(self.facts, name) for name in (*_CARRIED, *_PICKLED)}
        return {
            "facts": {k: tuple(v) if isinstance(v, Effort) else v for k, v in facts.items()},
            "strategy": None if self.factorisation else self.strategy.state(),
            "ritz_value": None if self.factorisation else self.strategy.method().least_ritz_value,
        }

    def restore(self, state: dict[str, Any]) -> None:
        facts, self._when = dict(state["facts"]), "on unpickling"
        running = facts.pop("running")
        self._set_facts(**{k: Effort(*v) if isinstance(v, tuple) else v for k, v in facts.items()})
        self.workspace.note(f"Chose {running}", f"{self._when}, since that was in use")
        if running != DIRECT:
            if (parts := state["strategy"].get("parts")) is not None:
                self.workspace.align_nodes_with(parts)
            self._iterate(running)
            self.strategy.restore(state["strategy"])
            self.strategy.method().least_ritz_value = state.get("ritz_value", 1.0)
            return
        asked = self.facts.asked, self.facts.why_asked
        self._set_facts(asked=DIRECT, why_asked="the factor is not pickled")
        self.reconsider()
        self._set_facts(asked=asked[0], why_asked=asked[1])

    def _iterate(self, name: str) -> None:
        """Switch to the named iterative method."""
        if name not in self._strategies:
            learner = METHODS[name].learner
            with_subspace = LocalSubspaces if learner.local else GlobalVectors
            kind = with_subspace if learner.subspace_key else Strategy
            self._strategies[name] = kind(self.workspace, name)
        if self.factorisation:
            self.factorisation = None
            self.workspace.note("Factor", "freed")
        self._set_facts(running=name)

    def _count_fill(self, reason: str, dissect: bool) -> None:
        """Order the matrix and count the fill. An earlier order serves if it suits the pattern."""
        upper = self.workspace.triangle(keep=not self.workspace.is_laid_out)
        try:
            if not (self._ordering and self._ordering.reuse_for(upper)):
                self._ordering = Ordering(upper, max(costs.most_fill(self.facts), 0), dissect)
        except OverflowError:
            self._set_facts(fill=Fill(math.inf, math.inf), may_dissect=False)
            self.workspace.note("Fill", f"more than fits in memory, counted {self._when}")
            return
        if dissect and self._ordering.may_dissect:
            self._ordering.dissect(upper)
        ordering, order = self._ordering, self._ordering.elimination
        fill = Fill(order.fill, order.multiplications)
        self._set_facts(fill=fill, may_dissect=ordering.may_dissect)
        if ordering.is_small and self._may_choose_factoriser:  # SuperLU needs no compiled kernel
            self._set_facts(factoriser="superlu")
        size = f"{order.fill:,} entries by {ordering.name}"
        self.workspace.note("Fill", f"{size}, counted {self._when}, since {reason}")

    def _factorise(self) -> None:
        """Switch to a complete factor, or record why there can be none."""
        facts, workspace, ordering, fault = self.facts, self.workspace, self._ordering, ""
        assert ordering and facts.fill
        upper, is_singular = workspace.triangle(), len(workspace.problem.null) > 0
        threads = min(workspace.options.threads or usable_cpus(), usable_cpus())
        # Our own factorisation can go on where SuperLU meets a null pivot.
        names = [facts.factoriser, CHOLESKY] if self._may_choose_factoriser else [facts.factoriser]
        for name in dict.fromkeys(names):
            peak = costs.direct_bytes(facts, facts.fill.entries)
            if name == CHOLESKY:  # whose size is known exactly
                peak = costs.direct_bytes(facts, 0) + ordering.analysis(upper).nbytes
            try:
                if peak > facts.memory:
                    raise UnusableFactor(f"with its padding it would need {peak / 1e6:,.1f} MB")
                self.factorisation = Factorisation(upper, ordering, name, threads, is_singular)
            except (UnusableFactor, MemoryError) as error:
                fault = str(error) if isinstance(error, UnusableFactor) else _OUT_OF_MEMORY
                continue
            self._strategies.clear()
            workspace.release()
            self._set_facts(running=DIRECT)
            held = len(self.factorisation.held)
            holding = f", holding {counted(held, 'unknown')} at zero" if held else ""
            workspace.note("Factor", f"by {name}{holding}, in at most {peak / 1e6:,.1f} MB")
            return
        price = costs.direct(facts, facts.fill, 0) / costs.iteration(facts)
        self._set_facts(no_direct=fault, wasted=facts.wasted + price)
        workspace.note("Factor", f"given up: {fault}")

    @property
    def _may_choose_factoriser(self) -> bool:
        workspace = self.workspace
        return workspace.options.method in (AUTO, DIRECT) and not len(workspace.problem.null)

    def _set_facts(self, **facts: Any) -> None:
        self.facts = dataclasses.replace(self.facts, **facts)


def _first_facts(workspace: Workspace) -> Facts:
    options, given = workspace.options, workspace.problem.given
    asked, why_asked = options.required_method()
    factoriser = options.method if options.method in ("superlu", "cholmod") else CHOLESKY
    if factoriser == "superlu" and given.nnz > SUPERLU_MOST_ENTRIES:
        raise InputError(
            f"SuperLU takes at most {SUPERLU_MOST_ENTRIES:,} entries, and A has {given.nnz:,}: "
            "use method='direct'"
        )
    problem, no_direct = workspace.problem, ""
    if len(problem.null) and not (factoriser == CHOLESKY and problem.null_is_exact):
        no_direct = "this null space rules out a factor"
    if options.shift is not None and asked != DIRECT:
        no_direct = "a shift rules out a factor"
    return Facts(
        rows=given.shape[0],
        entries=given.nnz,
        memory=usable_memory() if asked == DIRECT and options.memory is None else workspace.memory,
        factoriser=factoriser,
        may_dissect=can_dissect(),
        asked=asked,
        why_asked=why_asked,
        no_direct=no_direct,
    )
