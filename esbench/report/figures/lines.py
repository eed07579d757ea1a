"""Figures with a line for each solver: of sweeps, of the solves in turn, and of races."""

import math
from collections.abc import Callable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from esbench.paper.settings import SWEPT, describe, value_text
from esbench.report.figures import style
from esbench.report.figures.style import Point
from esbench.report.tables.notes import timed_where
from esbench.store.records import RowKey, Settings
from esbench.study import marks
from esbench.study.cases import CaseResult, Result, row_keys_in
from esbench.study.intervals import exact
from esbench.study.marks import solve_status
from esbench.study.races import RaceResult, ratios_by_entrant
from esbench.study.sweeps import Sweep

_Looks = dict[RowKey, style.Look]
_MEASURES: dict[str, Callable[[Result], float | None]] = {
    "Speed-up in iterations": lambda result: result.iteration_speedup,
    "Speed-up in time": lambda r: speedup.middle if (speedup := r.speedup_on(r.kernels)) else None,
    "T (seconds)": lambda result: result.seconds,
}


def draw_sweep(sweep: Sweep, matrices: Sequence[list[CaseResult]]) -> Figure:
    """Speed-ups and time against the swept setting, with a row of panels for each of `matrices`."""
    shown = [case for cases in matrices for case in cases]
    where = " or ".join(dict.fromkeys(timed_where(c.settings, c.settings.kernels) for c in shown))
    title = f"Speed-up and time against {SWEPT[sweep.setting]} ({sweep.description}; timed {where})"
    figure, looks = style.new_figure(title, 9.0, 1.3 + 2.1 * len(matrices)), _looks(shown)
    grid = figure.subplots(len(matrices), len(_MEASURES), squeeze=False)
    for row, cases in zip(grid, matrices, strict=True):
        row[0].set_title(style.plain(cases[0].label), loc="left", fontweight="bold")
        for axes, (heading, measure) in zip(row, _MEASURES.items(), strict=True):
            for key, look in looks.items():
                points = [
                    Point(exact(value), place, look, result.speedup_mark)
                    for place, case in enumerate(cases)
                    if (result := case.results.get(key)) and (value := measure(result))
                ]
                _draw_line(axes, points, look)
            axes.set_xticks(range(len(cases)), [_tick(case, sweep.setting) for case in cases])
            axes.set(xlabel=sweep.setting.capitalize(), ylabel=heading)
            axes.set_xlim(-0.3, len(cases) - 0.7)
            style.set_log_scale(axes, including=[1.0] if heading.startswith("Speed-up") else [])
    settings = sweep.cases[-1].settings  # whose preconditioner names the solvers
    _add_legend(figure, looks, settings, shown)
    return figure


def draw_solves(cases: Sequence[CaseResult]) -> Figure:
    """The iterations of each solve in turn, with a panel for each case of one series."""
    across, looks = min(len(cases), 3), _looks(cases)
    down, tol = math.ceil(len(cases) / across), cases[0].settings.tol
    title = f"Iterations of each solve ({describe(cases[0].settings)})"
    figure = style.new_figure(title, max(6.4, 3.0 * across), 1.4 + 2.4 * down)
    for number, case in enumerate(cases, start=1):
        axes, first = figure.add_subplot(down, across, number), case.record.first_solve
        for key, look in looks.items():
            if (result := case.results.get(key)) and result.row.solves:
                points = [
                    Point(exact(s.iterations), k, look, marks.status_mark(solve_status(s, tol)))
                    for k, s in enumerate([first, *result.row.solves], start=1)
                    if s and s.iterations
                ]
                _draw_line(axes, points, look)
        axes.set(title=style.plain(case.label), xlabel="Solve", ylabel="Iterations")
        style.set_whole_ticks(axes.xaxis)
        style.set_log_scale(axes)
    _add_legend(figure, looks, cases[0].settings, cases)
    return figure


def _looks(cases: Sequence[CaseResult]) -> _Looks:
    ran = {key for case in cases for key, result in case.results.items() if result.row.solves}
    return {key: style.look(k) for k, key in enumerate(k for k in row_keys_in(cases) if k in ran)}


def _tick(case: CaseResult, setting: str) -> str:
    text = style.plain(value_text(case.settings, setting).rpartition(":")[2])
    if setting == "threads" and (used := case.threads_used) != {case.settings.threads}:
        text += f"\n({' or '.join(map(str, sorted(used))) or 'none'} ran)"
    return text


def _draw_line(axes: Axes, points: Sequence[Point], look: style.Look) -> None:
    places, values = [p.place for p in points], [p.value.middle for p in points]
    axes.plot(places, values, color=look[0], linewidth=0.9)
    style.draw_points(axes, points, size=4.5)


def _add_legend(
    figure: Figure, looks: _Looks, settings: Settings, cases: Sequence[CaseResult]
) -> None:
    keys = [style.key(style.row_name(k, settings), **style.points(*looks[k])) for k in looks]
    found = (r.speedup_mark for case in cases for r in case.results.values() if r.row.solves)
    figure.legend(handles=[*keys, *style.mark_keys(found)], loc="outside lower center", ncols=4)


def draw_race(race: RaceResult) -> Figure:
    """Each entrant's total time against the number of solves."""
    settings = race.record.settings
    title = f"Race on {style.plain(race.label)} ({race.description})"
    figure, looks = style.new_figure(title, 7.2, 4.2), _line_styles([race])
    axes = figure.subplots()
    for finish in filter(lambda finish: finish.elapsed, race.finishes):
        status = "" if finish.converged else f" ({finish.run.status})"
        axes.plot(
            range(1, len(finish.elapsed) + 1),
            finish.elapsed,
            label=style.legend_text(finish.name) + status,
            linestyle="-" if finish.converged else ":",
            markevery=max(settings.solves // 10, 1),
            **looks[finish.name],
        )
    axes.set(xlabel="Solves", ylabel="Seconds so far, set-up included")
    style.set_whole_ticks(axes.xaxis)
    style.set_log_scale(axes)
    figure.legend(loc="outside right center")
    return figure


def draw_profile(races: Sequence[RaceResult]) -> Figure:
    """The performance profile of several races.

    See Dolan and Moré, "Benchmarking optimization software with performance profiles" (2002).
    """
    title = f"Performance profile of {len(races)} races"
    figure, looks = style.new_figure(title, 7.2, 4.2), _line_styles(races)
    axes, found = figure.subplots(), ratios_by_entrant(races)
    end = 1.3 * max((ratio for ratios in found.values() for ratio in ratios), default=2.0)
    for name, look in looks.items():
        ratios = [1.0, *sorted(found[name])]
        shares = [k / len(races) for k in range(len(ratios))]
        x, y, steps = [*ratios, end], [*shares, shares[-1]], slice(1, len(ratios))
        axes.step(x, y, where="post", label=style.legend_text(name), markevery=steps, **look)
    axes.set(xscale="log", xlim=(0.95, end), ylim=(-0.03, 1.03))
    axes.set(xlabel="Time relative to the fastest", ylabel="Share of races within that time")
    style.set_log_ticks(axes.xaxis, 0.95, end)
    figure.legend(loc="outside right center")
    return figure


def _line_styles(races: Sequence[RaceResult]) -> dict[str, dict]:
    """The arguments of `plot` for each entrant's line."""
    looks = {name: style.look(index) for index, name in enumerate(ratios_by_entrant(races))}
    return {
        name: {"color": colour, "marker": marker, "markersize": 4.5, "linewidth": 1.1}
        for name, (colour, marker) in looks.items()
    }
