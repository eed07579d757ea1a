"""Matching our cases and rows with the published ones, and counting how many agree."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from esbench.paper.matrices import MATRIX_NAMES, is_among
from esbench.paper.published import case_records, condition_records
from esbench.paper.settings import Experiment, experiment_of, follows_protocol
from esbench.store.records import Settings
from esbench.study.cases import CaseResult, Result
from esbench.study.grouping import first_of_each
from esbench.study.series import Study

FAR_OFF = 0.10  # rounding moves ICCG's count by a few per cent


@cache
def published_study() -> Study:
    """The paper's own results, in the same form as ours."""
    return Study([*case_records(), *condition_records()])


def counterpart(case: CaseResult) -> CaseResult | None:
    """The published case that this one repeats, if any."""
    if not is_among(case.matrix, MATRIX_NAMES):
        return None
    return next((c for c in published_like(case.settings) if c.label == case.matrix.name), None)


@cache
def published_like(settings: Settings) -> list[CaseResult]:
    """The cases of the paper's table with these settings, if it has one."""
    tables = {experiment_of(s.members[0].settings): s.members for s in published_study().series}
    return tables.get(experiment_of(settings), []) if follows_protocol(settings) else []


class Pair(NamedTuple):
    """One row of our case, and the same row of the paper's table."""

    case: CaseResult
    ours: Result
    paper: Result

    @property
    def has_counts(self) -> bool:
        """Whether both sides ran the solver. A side with m̃ = 0 did not."""
        return bool(self.ours.row.solves and self.paper.row.solves)

    @property
    def miss(self) -> float:
        """The relative difference of our iteration count from the published one."""
        return (self.ours.iterations or 0) / (self.paper.iterations or 1) - 1

    def is_within(self, share: float) -> bool:
        return self.ours.converged and abs(self.miss) <= share

    @property
    def is_iccg(self) -> bool:
        return self.ours is self.case.iccg


def pairs_of(case: CaseResult) -> list[Pair]:
    """The rows of this case that the paper has too."""
    paper = twin.results if (twin := counterpart(case)) else {}
    return [Pair(case, result, paper[key]) for key, result in case.results.items() if key in paper]


def iccg_pair(case: CaseResult) -> Pair | None:
    """ICCG's row, if it has an iteration count both here and in the paper."""
    return next((pair for pair in pairs_of(case) if pair.is_iccg and pair.has_counts), None)


def iccg_is_far_off(cases: Iterable[CaseResult]) -> bool:
    """Whether ICCG's count differs from the published one by over `FAR_OFF` in any case."""
    return any(pair and not pair.is_within(FAR_OFF) for pair in map(iccg_pair, cases))


class Fidelity:
    """How well a study's iteration counts agree with the published ones.

    Each published case is compared once, with a run by the authors' conventions if there is one.
    """

    def __init__(self, study: Study) -> None:
        repeats = list(filter(counterpart, study.cases))
        repeats.sort(key=lambda c: (study.version(c.matrix), c.settings.conventions != "paper"))
        self.by_matrix: dict[str, dict[Experiment, CaseResult]] = {}
        for case in repeats:
            experiments = self.by_matrix.setdefault(case.matrix.name, {})
            experiments.setdefault(experiment_of(case.settings), case)
        self.cases = [case for cases in self.by_matrix.values() for case in cases.values()]
        pairs = [pair for case in self.cases for pair in pairs_of(case)]
        found = [pair for pair in pairs if pair.has_counts]
        # A count to which the shift was fitted proves nothing if it agrees, but does if it differs.
        self.counts = [p for p in found if not (p.ours.is_fitted and p.is_within(FAR_OFF))]
        self.fitted = len(found) - len(self.counts)
        # The number of rows that cannot be compared, because m̃ is 0 on one side only.
        self.lopsided = sum(bool(p.ours.row.solves) != bool(p.paper.row.solves) for p in pairs)
        # For each matrix with a count that is far off: ICCG's if that is, or else the worst.
        far_off = [pair for pair in self.counts if not pair.is_within(FAR_OFF)]
        far_off.sort(key=lambda pair: (not pair.is_iccg, -abs(pair.miss)))
        self.outliers = first_of_each(far_off, lambda pair: pair.case.label)
