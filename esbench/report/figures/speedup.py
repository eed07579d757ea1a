"""Figures 1, 6, 10 and 11: the speed-up over ICCG, a line for each matrix."""

from collections import defaultdict
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from esbench.paper.settings import ES_SOLVERS
from esbench.render.numbers import threshold
from esbench.report.figures import style
from esbench.report.figures.style import Point
from esbench.report.tables.notes import machine_warning, run_on
from esbench.store.records import Kernels, RowKey, Settings
from esbench.study.cases import CaseResult, is_extension, is_the_papers, row_keys_in, solver_name
from esbench.study.counterparts import counterpart
from esbench.study.intervals import Interval
from esbench.study.series import Series

_PUBLISHED: dict[str, Any] = {"linestyle": "", "color": "black", "marker": "|", "markersize": 10}


class Panel(NamedTuple):
    heading: str
    looks: dict[RowKey, style.Look]  # its rows, each with a colour and a marker
    is_the_papers: bool = False


def draw_speedups(series: Series[CaseResult], kernels: Kernels | None) -> Figure:
    """Draw the speed-ups in time on these kernels, or in iterations if `kernels` is None.

    Each of the paper's solvers has a panel, and these share a scale. All others share one more.
    """
    timed = kernels is not None
    cases = [case for case in series.members if case.iccg]
    panels, settings, which = _panels(cases), cases[0].settings, series.description
    if timed:
        which += f"; {run_on(cases)}"
        which += ", on different machines" if machine_warning(cases) else ""
    baseline = solver_name("ICCG", settings)
    title = f"Speed-up in {'time' if timed else 'iterations'} over {baseline} ({which})"
    figure = style.new_figure(title, max(7.5, 1.8 + 2.4 * len(panels)), 2.0 + 0.24 * len(cases))
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    filled = list(zip(row, panels, strict=True))
    ours = [_draw_ours(axes, cases, panel, kernels) for axes, panel in filled]
    theirs = [_draw_published(axes, cases, panel, kernels) for axes, panel in filled]
    scales: dict[bool, list[float]] = defaultdict(list)
    for panel, *found in zip(panels, ours, theirs, strict=True):
        scales[panel.is_the_papers] += [speedup.middle for each in found for speedup in each]
    subtitle = f"\n{kernels} kernels" if timed and settings.preconditioner == "ic" else ""
    for axes, panel in filled:
        axes.set_title(panel.heading + subtitle)
        _set_ratio_axis(axes, scales[panel.is_the_papers])
    row[0].set_yticks(range(len(cases)), [style.plain(case.label) for case in cases], fontsize=8)
    row[0].set_ylim(len(cases) - 0.4, -0.6)

    looks = {_name(key, settings): look for panel in panels for key, look in panel.looks.items()}
    keys = style.look_keys(looks)
    keys += [style.key("the paper's best (published)", **_PUBLISHED)] if any(theirs) else []
    keys += style.interval_keys(speedup for each in ours for speedup in each) if timed else []
    keys += style.mark_keys(r.speedup_mark for case in cases for r in case.results.values())
    figure.legend(handles=keys, loc="outside lower center", ncols=3 + len(panels))
    return figure


def _panels(cases: list[CaseResult]) -> list[Panel]:
    """A panel for each of the paper's solvers that has a speed-up, and one for all the others."""
    rows = [r.row for case in cases for r in case.results.values() if r.iteration_speedup]
    thetas = sorted({row.theta for row in rows if row.theta is not None}, reverse=True)
    ran, panels = {row.solver for row in rows}, []
    looks: dict[RowKey, style.Look]
    for solver in (solver for solver in ES_SOLVERS if solver in ran):
        looks = {(solver, theta): style.look(k) for k, theta in enumerate(thetas)}
        panels.append(Panel(solver_name(solver, cases[0].settings), looks, is_the_papers=True))
    if keys := [key for key in row_keys_in(cases) if key[0] in ran and not is_the_papers(key[0])]:
        ours = all(is_extension(solver) for solver, _ in keys)
        looks = {key: style.look(k) for k, key in enumerate(keys, start=len(thetas))}
        panels.append(Panel("esbench's extensions" if ours else "Other methods", looks))
    return panels


def _name(key: RowKey, settings: Settings) -> str:
    if is_the_papers(key[0]):
        return f"θ = {threshold(key[1])}"
    return style.row_name(key, settings)


def _draw_ours(
    axes: Axes, cases: list[CaseResult], panel: Panel, kernels: Kernels | None
) -> list[Interval]:
    points = []
    for line, case in enumerate(cases):
        for index, (key, look) in enumerate(panel.looks.items()):
            # Several θ often select the same W, and their points would hide one another.
            offset = 0.66 * ((index + 0.5) / len(panel.looks) - 0.5)
            if (result := case.results.get(key)) and (value := result.speedup_on(kernels)):
                points.append(Point(value, line + offset, look, result.speedup_mark))
        rows = [case.results[key].row for key in panel.looks if key in case.results]
        if rows and not any(row.solves or row.failure for row in rows):
            axes.text(1.04, line, r"$\tilde{m} = 0$", color=style.GREY, fontsize=7, va="center")
    style.draw_points(axes, points, size=3.8, upright=False)
    return [point.value for point in points]


def _draw_published(
    axes: Axes, cases: list[CaseResult], panel: Panel, kernels: Kernels | None
) -> list[Interval]:
    """Mark the paper's best speed-up for each matrix that has one, and return these."""
    best = {
        line: max(speedups)
        for line, case in enumerate(cases)
        if (paper := counterpart(case))
        and (speedups := [s for r in paper.ran(panel.heading) if (s := r.speedup_on(kernels))])
    }
    if best:
        axes.plot([speedup.middle for speedup in best.values()], list(best), **_PUBLISHED)
    return list(best.values())


def _set_ratio_axis(axes: Axes, values: list[float]) -> None:
    """Use a logarithmic axis, so that twice as fast and twice as slow lie equally far from 1."""
    # The limits ignore the intervals, since one very wide one would squeeze the points together.
    low, high = min([*values, 1.0]) / 1.15, max([*values, 1.8]) * 1.15
    axes.set(xscale="log", xlim=(low, high), xlabel="Speed-up")
    axes.axvline(1, color=style.GREY, linewidth=0.8, zorder=1)
    style.set_log_ticks(axes.xaxis, low, high)
