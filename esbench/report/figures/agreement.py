"""Scatter plots of measured against expected values.

One sets our iteration counts against the published ones. The other is the paper's Figure 7, which
sets the measured cost of an ES iteration against the paper's model and against ours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from esbench.paper.settings import ES_SOLVERS
from esbench.render.numbers import listed, ratio
from esbench.report.figures import style
from esbench.report.figures.style import Point
from esbench.report.tables.notes import machine_warning, run_on, timing_caveats
from esbench.report.verdict.criteria import MODEL_SLACK
from esbench.store.records import Kernels
from esbench.study.cases import CaseResult
from esbench.study.counterparts import FAR_OFF, Fidelity
from esbench.study.intervals import exact

_COLOURS = (style.RED, style.BLUE, style.GREEN, style.ORANGE, style.PURPLE, style.SKY)
MOST_NAMED = len(_COLOURS)
_UNNAMED = "0.25"
_MARGIN = 1.5
_LARGE = 500_000  # rows, which all of the paper's matrices exceed
_MOST_NAMES = 6
_LOOKS = {solver: style.look(index) for index, solver in enumerate(ES_SOLVERS)}


def draw_agreement(fidelity: Fidelity) -> Figure:
    """Our counts against the published ones. Those that are far off are coloured by matrix."""
    figure = style.new_figure("Iterations: ours against the published ones", 6.0, 4.2)
    axes, counts = figure.subplots(), fidelity.counts
    values = [max(side.iterations or 0, 1) for pair in counts for side in (pair.ours, pair.paper)]
    ends = np.array([min(values) / _MARGIN, max(values) * _MARGIN])
    _draw_diagonal(axes, ends, FAR_OFF)

    named = dict(zip((count.case.label for count in fidelity.outliers), _COLOURS, strict=False))
    points = []
    for count in sorted(counts, key=lambda count: not count.is_within(FAR_OFF)):
        colour = _UNNAMED if count.is_within(FAR_OFF) else named.get(count.case.label, _UNNAMED)
        ours, look = exact(count.ours.iterations or 0), (colour, "D" if count.is_iccg else ".")
        points.append(Point(ours, count.paper.iterations or 0, look, count.ours.mark))
    style.draw_points(axes, points, size=4)
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends, xlabel="Published", ylabel="Ours")
    for axis in (axes.xaxis, axes.yaxis):
        style.set_log_ticks(axis, *ends)

    keys = [
        *style.look_keys({"ICCG": (_UNNAMED, "D"), "ES solvers": (_UNNAMED, ".")}),
        Patch(color=style.BAND, label=f"±{FAR_OFF:.0%}"),
        *(Patch(color=colour, label=style.plain(label)) for label, colour in named.items()),
        *style.mark_keys(count.ours.mark for count in counts),
    ]
    axes.legend(handles=keys, loc="upper left")
    return figure


class Panel(NamedTuple):
    model: str
    kernels: Kernels


_GAMMA, _TRAFFIC = "The paper's γ", "Our traffic model"
_PANELS = (Panel(_GAMMA, "textbook"), Panel(_TRAFFIC, "fused"), Panel(_TRAFFIC, "textbook"))


def _costs(case: CaseResult, panel: Panel) -> list[Point]:
    """The time of an ES iteration over ICCG's, as measured (`value`) and predicted (`place`).

    As in the paper, there is one point for each solver and m̃.
    """
    # A record stores the traffic only of the kernels on which its solves ran.
    if case.iccg is None or (panel.model == _TRAFFIC and panel.kernels != case.settings.kernels):
        return []
    found = {}
    for result in case.ran(*ES_SOLVERS):
        row, measured = result.row, result.cost_on(panel.kernels)
        traffic = ratio(row.bytes_per_iteration, case.iccg.row.bytes_per_iteration)
        predicted = traffic if panel.model == _TRAFFIC else case.gamma(result)
        if measured and predicted:
            look, mark = _LOOKS[row.solver], result.speedup_mark
            found[row.solver, row.m_tilde] = Point(measured, predicted, look, mark)
    return list(found.values())


def has_costs(case: CaseResult) -> bool:
    return case.settings.preconditioner == "ic" and any(_costs(case, panel) for panel in _PANELS)


def cost_caption(headings: Sequence[str], cases: Sequence[CaseResult]) -> str:
    parts = [
        f"Measured and predicted cost of an iteration, from {listed(headings)}.",
        "γ describes the textbook kernels only.",
    ]
    large = dict.fromkeys(case.label for case in cases if case.matrix.n > _LARGE)
    if not large:
        parts.append(f"No matrix here has over {_LARGE:,} rows, as the paper's all do.")
    elif len(large) <= _MOST_NAMES:
        parts.append(f"Over {_LARGE:,} rows: {', '.join(large)}.")
    return " ".join(parts + timing_caveats(cases))


def draw_cost_model(cases: Sequence[CaseResult]) -> Figure:
    sizes = {
        f"Over {_LARGE:,} rows": [case for case in cases if case.matrix.n > _LARGE],
        f"Up to {_LARGE:,} rows": [case for case in cases if case.matrix.n <= _LARGE],
    }
    sizes = {size: members for size, members in sizes.items() if members}
    panels = [_PANELS[0], *(p for p in _PANELS[1:] if any(_costs(case, p) for case in cases))]
    which = run_on(cases) + ("; different machines" if machine_warning(cases) else "")
    title = f"Time of an ES iteration over that of an ICCG iteration ({which})"
    figure = style.new_figure(title, max(7.0, 2.8 * len(panels)), 0.9 + 3.1 * len(sizes))
    grid = figure.subplots(len(sizes), len(panels), squeeze=False)
    shown: list[Point] = []
    for line, (size, members) in zip(grid, sizes.items(), strict=True):
        for axes, panel in zip(line, panels, strict=True):
            found = [cost for case in members for cost in _costs(case, panel)]
            _draw_panel(axes, panel, found)
            shown += found
        line[0].set_ylabel(f"{size}\nMeasured")

    looks = {solver: look for solver, look in _LOOKS.items() if any(p.look == look for p in shown)}
    keys = [*style.look_keys(looks), Patch(color=style.BAND, label=f"±{MODEL_SLACK:.0%}")]
    keys += style.interval_keys(cost.value for cost in shown)
    keys += style.mark_keys(cost.mark for cost in shown)
    figure.legend(handles=keys, loc="outside lower center", ncols=4)
    return figure


def _draw_panel(axes: Axes, panel: Panel, found: list[Point]) -> None:
    title = f"{panel.model}, {panel.kernels} kernels"
    if not found:
        axes.set(title=f"{title}\nnot timed", xticks=[], yticks=[])
        axes.text(0.5, 0.5, "Needs --timing paired", color=style.GREY, ha="center")
        return
    values = [value for cost in found for value in (cost.value.middle, cost.place)]
    ends = np.array([0.95 * min(1, *values), 1.05 * max(values)])
    _draw_diagonal(axes, ends, MODEL_SLACK)
    style.draw_points(axes, found, size=3.2)
    axes.set_title(f"{title}\n{_tally(found)}")
    axes.set(xlabel="Predicted", xlim=tuple(ends), ylim=tuple(ends))


def _tally(found: list[Point]) -> str:
    """How many of the measured costs agree with their prediction, in words."""
    inside = [cost.value.relative_error(cost.place).at_most(MODEL_SLACK) for cost in found]
    undecided = f", {inside.count(None)} undecided" if None in inside else ""
    return f"{inside.count(True)} of {len(inside)} within {MODEL_SLACK:.0%}{undecided}"


def _draw_diagonal(axes: Axes, ends: np.ndarray, slack: float) -> None:
    """Draw the line y = x, in a band of this relative width on each side."""
    axes.fill_between(ends, (1 - slack) * ends, (1 + slack) * ends, color=style.BAND, lw=0)
    axes.plot(ends, ends, color=style.GREY, linewidth=0.8)
