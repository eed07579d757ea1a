"""Whether the results are the authors' experiment: our counts against the published ones."""

from collections.abc import Iterable
from typing import NamedTuple

from esbench.paper.settings import Experiment, experiment_of
from esbench.study.cases import Case, Result
from esbench.study.counterparts import counterpart
from esbench.study.series import Study

FAR_OFF = 0.10  # rounding moves ICCG's count by a few per cent


class Count(NamedTuple):
    """A row that has a count both here and in the paper."""

    case: Case
    result: Result
    ours: float
    published: float

    @property
    def miss(self) -> float:
        return self.ours / self.published - 1

    def is_within(self, share: float) -> bool:
        return self.result.converged and abs(self.miss) <= share

    @property
    def is_iccg(self) -> bool:
        return self.result is self.case.iccg

    @property
    def is_evidence(self) -> bool:
        """A count to which the shift was fitted can speak against us, but not for us."""
        return not (self.case.is_fitted(self.result) and self.is_within(FAR_OFF))


def counts_of(case: Case) -> list[Count]:
    published = paper.results if (paper := counterpart(case)) else {}
    return [
        Count(case, result, result.iterations, theirs)
        for key, result in case.results.items()
        if key in published and result.iterations is not None
        if (theirs := published[key].iterations)
    ]


def iccg_is_far_off(cases: Iterable[Case]) -> bool:
    return any(c.is_iccg and not c.is_within(FAR_OFF) for case in cases for c in counts_of(case))


class Fidelity:
    """Each published case counts once, by a run with the authors' conventions if there is one."""

    def __init__(self, study: Study) -> None:
        repeats = [case for series in study.series for case in series.members if counterpart(case)]
        repeats.sort(key=lambda c: (study.version(c.matrix), c.settings.conventions != "paper"))
        self.by_matrix: dict[str, dict[Experiment, Case]] = {}
        for case in repeats:
            experiments = self.by_matrix.setdefault(case.matrix.name, {})
            experiments.setdefault(experiment_of(case.settings), case)
        self.cases = [case for cases in self.by_matrix.values() for case in cases.values()]
        found = [count for case in self.cases for count in counts_of(case)]
        self.counts = [count for count in found if count.is_evidence]
        self.fitted = len(found) - len(self.counts)

    @property
    def outliers(self) -> list[Count]:
        """One count for each matrix that has any far off: ICCG's if it is, and else the worst."""
        worst: dict[str, Count] = {}
        for count in sorted(self.counts, key=lambda count: (not count.is_iccg, -abs(count.miss))):
            if not count.is_within(FAR_OFF):
                worst.setdefault(count.case.label, count)
        return list(worst.values())

    @property
    def lopsided(self) -> int:
        """The number of rows that have no count to compare, because m̃ is 0 on one side only."""
        return sum(
            bool(result.row.solves) != bool(paper.results[key].row.solves)
            for case in self.cases
            if (paper := counterpart(case))
            for key, result in case.results.items()
            if key in paper.results
        )
