"""Selecting the stored results that count for or against the paper's claims."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from esbench.paper.settings import (
    ES_SOLVERS,
    PAPER_THETAS,
    Experiment,
    experiment_of,
    follows_protocol,
)
from esbench.store.records import Kernels, MatrixInfo, Solver
from esbench.study import marks
from esbench.study.best import best_speedup
from esbench.study.cases import ICCG, CaseResult, Condition, Result
from esbench.study.counterparts import iccg_is_far_off
from esbench.study.intervals import Interval
from esbench.study.series import Study

_T = TypeVar("_T")
_ES_ROWS = [(solver, theta) for solver in ES_SOLVERS for theta in PAPER_THETAS]


class NotMeasured(Exception):
    """The results that a claim needs are missing for this matrix."""


def required(found: _T | None) -> _T:
    """Return `found`, or raise NotMeasured if it is None or an empty list."""
    if not found:
        raise NotMeasured
    return found


@dataclass
class Evidence:
    """One matrix's results under the paper's protocol, cut down to the paper's rows."""

    matrix: MatrixInfo
    label: str
    cases: dict[Experiment, CaseResult] = field(default_factory=dict)
    condition: Condition | None = None

    @cached_property
    def is_far_off(self) -> bool:
        return iccg_is_far_off(self.cases.values())


def gather(study: Study) -> list[Evidence]:
    """The evidence of each matrix, with one case for each of the paper's experiments.

    Several cases may differ only in what the paper leaves open, such as the seed. Then one with the
    paper's conventions is preferred, and after that one whose times can be scored.
    """
    found: dict[str, Evidence] = {}

    def of(member: CaseResult | Condition) -> Evidence:
        return found.setdefault(member.label, Evidence(member.matrix, member.label))

    cases = [
        case.only([ICCG, *_ES_ROWS])
        for case in study.cases
        if follows_protocol(case.settings) and case.results.keys() >= set(_ES_ROWS)
    ]
    for case in sorted(cases, key=_precedence):
        of(case).cases.setdefault(experiment_of(case.settings), case)
    for condition in study.conditions:
        if follows_protocol(condition.settings) and condition.record.eigenvalues:
            of(condition).condition = of(condition).condition or condition
    # If the collection's file has changed, one name must still count once.
    return [
        e for e in found.values() if e.matrix.origin != "collection" or not study.version(e.matrix)
    ]


def _precedence(case: CaseResult) -> tuple[bool, ...]:
    return (
        case.settings.conventions != "paper",
        not case.timed_as_in_paper(),
        case.settings.timing != "paired",
        not case.timed_as_in_paper("fused"),
    )


@dataclass
class Trial:
    """The test of one claim on one matrix and experiment.

    A test reads its results through these methods, which record the worst mark among them.
    """

    evidence: Evidence
    experiment: Experiment
    kernels: Kernels = "textbook"
    mark: str = ""
    timed: bool = False  # whether the claim asked for times

    def case(self, experiment: Experiment | None = None) -> CaseResult:
        case = required(self.evidence.cases.get(experiment or self.experiment))
        self.mark = marks.worst([self.mark, *(r.mark for r in case.ran("ICCG", *ES_SOLVERS))])
        return case

    def compared(self, *, timed: bool) -> CaseResult:
        """The case, provided that its ICCG converged and, if `timed`, that its times count."""
        case = self.case()
        self.timed |= timed
        if not (case.iccg and case.iccg.converged):
            raise NotMeasured
        if timed and not case.timed_as_in_paper(self.kernels):
            raise NotMeasured
        return case

    def es_results(self, *, timed: bool) -> list[Result]:
        """The ES rows that ran. If m̃ is 0 in all of them, the claim is not measured."""
        return required(self.compared(timed=timed).ran(*ES_SOLVERS))

    def converged(self, *solvers: Solver, timed: bool) -> list[Result]:
        return [r for r in self.compared(timed=timed).ran(*solvers) if r.converged]

    def speedup(self, *solvers: Solver, timed: bool) -> Interval:
        """The best speed-up of these solvers: in time if `timed`, and otherwise in iterations."""
        results = self.converged(*solvers, timed=timed)
        return required(best_speedup(results, self.kernels if timed else None))

    def speedup_of(self, result: Result) -> Interval:
        return required(result.speedup_on(self.kernels))

    def condition(self) -> Condition:
        condition = required(self.evidence.condition)
        self.mark = condition.mark
        return condition
