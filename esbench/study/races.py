"""Summaries of stored races: each entrant's median time, and its ratio to the fastest."""

import math
from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from esbench.paper.settings import describe
from esbench.store.records import RaceRecord, Run, Standing
from esbench.study.intervals import STEADY, Interval, around


class Finish:
    """One entrant's result over its repeated runs. If a run did not converge, only that counts."""

    def __init__(self, standing: Standing) -> None:
        self.standing, self.name = standing, standing.name
        failed = [run for run in standing.runs if run.status != "converged"]
        self.converged, self.runs = not failed, failed[:1] or standing.runs
        self.run: Run = self.runs[0]  # for whatever does not vary between runs
        self.elapsed: list[float] = np.median([run.elapsed for run in self.runs], axis=0).tolist()
        self.totals = [run.elapsed[-1] for run in self.runs if self.converged]
        has_ended = self.run.status in ("converged", "inaccurate")
        self.seconds = self.elapsed[-1] if has_ended else None
        setups = [run.setup_seconds for run in self.runs if run.elapsed]
        self.setup_seconds = float(np.median(setups)) if setups else None
        counts = [count for count in self.run.iterations if count is not None]
        self.iterations = sum(counts) if counts else None
        self.true_residual = max((r for run in self.runs for r in run.residuals), default=None)
        self.peak_bytes = max(run.peak_bytes for run in self.runs)


class RaceResult:
    """The summary of one race. Its finishes are fastest first, with the unconverged ones last."""

    def __init__(self, record: RaceRecord, label: str | None = None) -> None:
        self.record, self.label = record, label or record.matrix.name
        self.description = describe(record.settings)
        finishes = (Finish(standing) for standing in record.standings if standing.runs)
        self.finishes = sorted(finishes, key=lambda f: (not f.converged, f.seconds or math.inf))

    def ratio(self, finish: Finish) -> Interval | None:
        """The entrant's median time over the winner's, with the extremes over all pairs of runs."""
        best = self.finishes[0]
        if not (finish.converged and finish.seconds and best.seconds):
            return None
        middle, own, theirs = finish.seconds / best.seconds, finish.totals, best.totals
        if finish is best or min(len(own), len(theirs)) < 2:
            return around(middle, 0.0 if finish is best else math.inf)
        return Interval(middle, min(own) / max(theirs), max(own) / min(theirs))

    def is_level(self, finish: Finish) -> bool:
        """Whether timing noise could explain the entrant's distance from the winner."""
        ratio = None if finish is self.finishes[0] else self.ratio(finish)
        return bool(ratio and 0 < ratio.low <= 1 + STEADY)


def comparable(races: Sequence[RaceResult]) -> list[list[RaceResult]]:
    """Group the races that have the same tolerance and threads, and drop groups of one.

    A matrix appears once in a group. Its latest race is in the first group, and earlier ones, such
    as those with other loads or fewer solves, are in further groups.
    """
    groups, kind = defaultdict(list), attrgetter("tol", "threads")
    for race in races:
        own = kind(race.record.settings)
        twins = (r for r in races if (r.label, kind(r.record.settings)) == (race.label, own))
        groups[own, sum(twin.record.created > race.record.created for twin in twins)].append(race)
    return sorted((group for group in groups.values() if len(group) > 1), key=len, reverse=True)


def ratios_by_entrant(races: Sequence[RaceResult]) -> dict[str, list[float]]:
    """The entrants that ran, in the order of entry, with their ratios wherever they converged."""
    names = (s.name for race in races for s in race.record.standings if s.runs)
    found = [(f.name, r.middle) for race in races for f in race.finishes if (r := race.ratio(f))]
    return {name: [ratio for entrant, ratio in found if entrant == name] for name in names}
