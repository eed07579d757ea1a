"""Our numbers beside the published ones, for the cases that repeat the paper's."""

from collections.abc import Iterator
from typing import Any

from esbench.paper.matrices import TABLE7_NAMES, is_among
from esbench.paper.settings import follows_protocol
from esbench.render.grid import Column, Table
from esbench.render.numbers import NO_VALUE, ratio, scientific, three_digits, threshold, whole
from esbench.report.tables.notes import (
    inferred_shifts,
    interval_notes,
    machine_warning,
    run_on,
    with_interval,
)
from esbench.report.tables.results import SOLVER_COLUMNS
from esbench.report.verdict.criteria import SPECTRUM_SLACK
from esbench.study import marks
from esbench.study.cases import CaseResult, Result
from esbench.study.counterparts import FAR_OFF, Pair, pairs_of, published_study
from esbench.study.marks import DEVIATES
from esbench.study.series import Series, Study
from esbench.study.tidy import speedup_columns

_M_TILDE_SLACK = 2
_SPEEDUP_SLACK = 0.20
_HEADINGS = {
    "m_tilde": "m̃",
    "iterations": "#Ite.",
    "iteration_speedup": "Speed-up in iterations",
    "time_speedup": "Speed-up in time",
}
_LEGEND = (
    f"{DEVIATES} deviates from the paper: m̃ by over {_M_TILDE_SLACK}, #Ite. by over "
    f"{FAR_OFF:.0%}, or a speed-up over ICCG by over {_SPEEDUP_SLACK:.0%}. A speed-up in "
    "time is flagged only if its whole 95% interval is that far off, and if it was measured on "
    "the textbook kernels, on one machine, with a physical core for each block."
)


def _quantities(result: Result) -> dict[str, float | None]:
    """The numbers of a row that are compared, by the keys of `_HEADINGS`."""
    speedup = result.speedup_on(result.kernels)
    values = result.row.m_tilde, result.iterations, result.iteration_speedup
    return dict(zip(_HEADINGS, [*values, speedup.middle if speedup else None], strict=True))


def _deviations(pair: Pair) -> list[str]:
    """The quantities in which our row deviates from the paper's, as `_LEGEND` defines it."""
    case, ours, paper = pair
    gain = ratio(ours.iteration_speedup, paper.iteration_speedup)
    time, published = ours.speedup_on("textbook"), paper.speedup_on("textbook")
    error = time.relative_error(published.middle) if time and published else None
    deviates = {
        "m_tilde": abs((ours.row.m_tilde or 0) - (paper.row.m_tilde or 0)) > _M_TILDE_SLACK,
        "iterations": pair.has_counts and abs(pair.miss) > FAR_OFF,
        "iteration_speedup": gain and abs(gain - 1) > _SPEEDUP_SLACK,
        "time_speedup": error and error.exceeds(_SPEEDUP_SLACK) and case.timed_as_in_paper(),
    }
    return [name for name in deviates if deviates[name]]


def comparison_rows(study: Study) -> list[dict[str, Any]]:
    """The rows of comparison.csv: one for each of our rows that the paper has too."""
    return [_flat_row(study, pair) for case in study.cases for pair in pairs_of(case)]


def _flat_row(study: Study, pair: Pair) -> dict[str, Any]:
    case, ours, paper = pair.case, _quantities(pair.ours), _quantities(pair.paper)
    row: dict[str, Any] = {
        "table": study.series_of[case].name,
        "matrix": case.label,
        "solver": pair.ours.row.solver,
        "theta": pair.ours.row.theta,
        "shift": case.record.shift,
        "status": pair.ours.status,
    }
    for name in _HEADINGS:
        row[name], row[f"published_{name}"] = ours[name], paper[name]
    row |= {"deviates": " ".join(_deviations(pair)), **speedup_columns(pair.ours)}
    row |= {name: getattr(case.settings, name) for name in ("conventions", "kernels", "timing")}
    return row | {"shift_fit": case.record.shift_fit, "fitted": pair.ours.is_fitted}


def comparison_tables(study: Study) -> list[Table]:
    return [*filter(None, map(_side_by_side, study.series)), *_conditions_side_by_side(study)]


def _side_by_side(series: Series[CaseResult]) -> Table | None:
    """The table that compares one series with the paper, or None if it repeats no case."""
    rows, cases, found = [], [], []
    for case in series.members:
        if pairs := pairs_of(case):
            shift = NO_VALUE if case.record.shift is None else f"{case.record.shift:.3g}"
            rows += [[f"{case.label}, our shift α = {shift}"], *map(_pair_cells, pairs)]
            cases.append(case)
            found += pairs
    if not found:
        return None
    *counts, time = _HEADINGS.values()
    columns = [Column(side, heading) for heading in counts for side in ("ours", "paper")]
    columns += [Column(side, time) for side in ("textbook", "paper", "fused")]
    # A count to which the shift was fitted proves nothing if it agrees, but does if it differs.
    judged = [pair for pair in found if _deviations(pair) or not pair.ours.is_fitted]
    title = (
        f"{series.heading} beside the paper's ({series.description}): "
        f"deviations in {sum(bool(_deviations(pair)) for pair in judged)} of {len(judged)} rows"
    )
    if fitted := len(found) - len(judged):
        title += f", with {fitted} fitted and not counted"
    notes = [_LEGEND, f"Ours: {run_on(cases)}.", *inferred_shifts(cases)]
    notes += machine_warning(cases) + interval_notes(cases, rows)
    notes += marks.footnotes(c.replace(marks.NO_INTERVAL, "") for row in rows for c in row[2:])
    return Table(series.name, title, SOLVER_COLUMNS + columns, rows, notes, across=len(_HEADINGS))


def _pair_cells(pair: Pair) -> list[str]:
    ours, paper = _quantities(pair.ours), _quantities(pair.paper)
    flags = dict.fromkeys(_deviations(pair), DEVIATES)
    cells = [pair.ours.row.solver, threshold(pair.ours.row.theta)]
    gain = pair.ours.speedup_mark
    for name, style, mark in [
        ("m_tilde", whole, ""),
        ("iterations", whole, pair.ours.count_mark),
        ("iteration_speedup", three_digits, gain),
    ]:
        signs = "" if ours[name] is None else mark + flags.get(name, "")
        cells += [style(ours[name]) + signs, style(paper[name])]
    textbook = with_interval(pair.ours.speedup_on("textbook"), gain + flags.get("time_speedup", ""))
    fused = with_interval(pair.ours.speedup_on("fused"), gain)
    return [*cells, textbook, three_digits(paper["time_speedup"]), fused]


def _conditions_side_by_side(study: Study) -> Iterator[Table]:
    paper = {each.matrix.name: each.estimate for each in published_study().conditions}
    columns = [Column(side, h) for h in ("λmax", "λmin") for side in ("ours", "paper")]
    columns = [Column("Matrix", numeric=False), *columns]
    for series in study.condition_series:
        ours = [c for name in TABLE7_NAMES for c in series.members if is_among(c.matrix, (name,))]
        rows = []
        for condition in ours:
            row = [condition.label]
            for quantity, slack in SPECTRUM_SLACK.items():
                mine = getattr(condition.estimate, quantity)
                theirs = getattr(paper[condition.matrix.name], quantity)
                flag = DEVIATES if abs((ratio(mine, theirs) or 0) - 1) > slack else ""
                row += [scientific(mine) + condition.mark + flag, scientific(theirs)]
            rows.append(row)
        if rows and follows_protocol(ours[0].settings):
            limits = "λmax by over {lambda_max:.0%}, or λmin by over {lambda_min:.0%}"
            notes = [f"{DEVIATES} deviates from the paper: {limits.format(**SPECTRUM_SLACK)}."]
            notes += marks.footnotes(condition.mark for condition in ours)
            title = f"{series.heading} beside the paper's ({series.description})"
            yield Table(series.name, title, columns, rows, notes)
