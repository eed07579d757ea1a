"""Two tables that sum up the best speed-ups over ICCG, beside the published ones."""

from collections.abc import Iterator
from statistics import geometric_mean, median

from esbench.paper.settings import ES_SOLVERS
from esbench.render.grid import Column, Table
from esbench.render.numbers import NO_VALUE, three_digits
from esbench.report.tables.notes import machine_warning, measure_name, run_on, timing_caveats
from esbench.store.records import KERNELS, Kernels, Solver
from esbench.study import marks
from esbench.study.best import best_speedup
from esbench.study.cases import CaseResult, kernels_in, others_in, solver_label
from esbench.study.counterparts import counterpart, published_like
from esbench.study.grouping import first_of_each
from esbench.study.intervals import Interval
from esbench.study.series import Study

_BEST_OF = (
    "Each matrix counts with its best ES solver and θ among those whose solves were accurate, or "
    "with a speed-up of 1 if there is none. So that noise does not inflate a speed-up in time, "
    "one half of the timing samples chooses the best row and the other half measures it."
)
_KINDS = KERNELS[::-1]  # textbook first, since the paper's times compare with those
_HEADLINE_NOTE = (
    f"The means are geometric. {_BEST_OF} “Faster on” counts the matrices whose whole 95% interval "
    "is above 1. A mean in time is shown only once all of the matrices have been timed."
)
_DISTRIBUTION_NOTE = (
    f"The columns give the spread over the matrices, and the mean is geometric. {_BEST_OF} “Over "
    "1” counts the matrices whose whole 95% interval is above 1. The published rows are for the "
    "paper's 30 matrices, which have over 500,000 rows each, so a difference from them says "
    "nothing about its claims."
)


def _best_speedups(
    cases: list[CaseResult], solvers: tuple[Solver, ...], kernels: Kernels | None
) -> list[Interval]:
    """Each case's best speed-up with these solvers: in time on `kernels`, or else in iterations.

    Cases in which that was not measured are left out.
    """
    found = []
    for case in cases:
        is_timed = kernels is None or (case.iccg and kernels in case.iccg.times)
        if is_timed and any(solver in solvers for solver, _ in case.results):
            found.append(best_speedup([r for r in case.ran(*solvers) if r.accurate], kernels))
    return [speedup for speedup in found if speedup]


def _has_baseline(case: CaseResult) -> bool:
    """Whether ICCG's solves were accurate, so that a speed-up over them means something."""
    return bool(case.iccg and case.iccg.accurate)


def _left_out(cases: list[CaseResult]) -> list[str]:
    labels = dict.fromkeys(case.label for case in cases if case.iccg and not _has_baseline(case))
    reason = "Left out wherever ICCG was inaccurate or did not converge"
    return [f"{reason}: {', '.join(labels)}."] if labels else []


def _closing_notes(cases: list[CaseResult], rows: list[list[str]]) -> list[str]:
    footnotes = marks.footnotes(row[0] for row in rows if len(row) > 1)
    return machine_warning(cases) + timing_caveats(cases) + footnotes


def headline_table(study: Study) -> Table | None:
    """The mean speed-ups on the paper's own matrices."""
    rows: list[list[str]] = []
    seen: list[CaseResult] = []
    for series in study.series:
        twins = {c: paper for c in series.members if (paper := counterpart(c)) and paper.iccg}
        cases = list(filter(_has_baseline, twins))
        lines = _means_row("Best ES", cases, ES_SOLVERS)
        lines += _means_row("Published", [twins[c].only(c.results) for c in cases], ES_SOLVERS)
        for solver in others_in(cases):
            lines += _means_row(solver_label(solver, cases[0].settings), cases, (solver,))
        if lines:
            rows += [[f"{series.heading} ({series.description}; {run_on(cases)})"], *lines]
        seen += twins
    if not rows:
        return None
    columns = [Column("", numeric=False), Column("Matrices")]
    columns += [Column(measure_name(k), "Mean speed-up in") for k in (None, *_KINDS)]
    columns += [Column(kernels, "Faster on") for kernels in _KINDS]
    notes = [_HEADLINE_NOTE, *_left_out(seen), *_closing_notes(seen, rows)]
    return Table("headline", "Speed-up over ICCG on the paper's matrices", columns, rows, notes)


def _means_row(label: str, cases: list[CaseResult], solvers: tuple[Solver, ...]) -> list[list[str]]:
    """A row of the headline table, in a list that is empty if these solvers were not run."""
    if not (counts := _best_speedups(cases, solvers, None)):
        return []
    means, faster = [three_digits(geometric_mean(count.middle for count in counts))], []
    for kernels in _KINDS:
        times = _best_speedups(cases, solvers, kernels)
        if len(times) < len(counts):
            means.append(NO_VALUE)
            faster.append(NO_VALUE)
        else:
            means.append(three_digits(geometric_mean(time.middle for time in times)))
            faster.append(str(sum(time.exceeds(1) is True for time in times)))
    return [[label, str(len(counts)), *means, *faster]]


def distribution_table(study: Study) -> Table | None:
    """How the speed-ups are spread on other matrices. This table decides no claim."""
    rows: list[list[str]] = []
    seen: list[CaseResult] = []
    repeats: dict[str, None] = {}
    for series in study.series:
        others = [case for case in series.members if not counterpart(case)]
        usable = sorted(filter(_has_baseline, series.members), key=others.__contains__)
        # A matrix counts once under all its names, and not at all if one of them is the paper's.
        cases = [c for c in first_of_each(usable, lambda c: c.matrix.fingerprint) if c in others]
        if len(cases) > 1 and (lines := list(_spread_rows(cases))):
            rows += [[f"{series.heading} ({series.description}; {run_on(cases)})"], *lines]
            repeats |= {c.label: None for c in usable if c in others and c not in cases}
        seen += others
    if not rows:
        return None
    columns = [Column("Speed-up in", numeric=False)]
    columns += map(Column, ["Matrices", "Least", "Median", "Most", "Mean", "Over 1"])
    notes = [_DISTRIBUTION_NOTE, *_left_out(seen)]
    if repeats:
        notes.append(f"Left out as the same matrix as another: {', '.join(repeats)}.")
    notes += _closing_notes(seen, rows)
    return Table("distribution", "Speed-ups over ICCG, beside the paper's", columns, rows, notes)


def _spread_rows(cases: list[CaseResult]) -> Iterator[list[str]]:
    if counts := _spread_row("iterations", cases, ES_SOLVERS, None):
        paper = [case for case in published_like(cases[0].settings) if case.iccg]
        yield from counts + _spread_row("iterations, published", paper, ES_SOLVERS, None)
        for kernels in kernels_in(cases):
            yield from _spread_row(measure_name(kernels), cases, ES_SOLVERS, kernels)
        yield from _spread_row("time, published", paper, ES_SOLVERS, "textbook")
    for solver in others_in(cases):
        for measure in (None, cases[0].settings.kernels):
            label = f"{measure_name(measure)}, {solver_label(solver, cases[0].settings)}"
            yield from _spread_row(label, cases, (solver,), measure)


def _spread_row(
    label: str, cases: list[CaseResult], solvers: tuple[Solver, ...], kernels: Kernels | None
) -> list[list[str]]:
    """A row of the distribution table, in a list that is empty if nothing was measured."""
    if not (speedups := _best_speedups(cases, solvers, kernels)):
        return []
    middles = [speedup.middle for speedup in speedups]
    spread = [three_digits(statistic(middles)) for statistic in (min, median, max, geometric_mean)]
    over = sum(speedup.exceeds(1) is True for speedup in speedups)
    return [[label, str(len(speedups)), *spread, str(over)]]
