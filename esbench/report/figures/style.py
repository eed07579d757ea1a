"""Colours, markers, axes and legend entries that the figures share."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator, StrMethodFormatter

from esbench.render.numbers import threshold
from esbench.render.text import one_line
from esbench.store.records import RowKey, Settings
from esbench.study import marks
from esbench.study.cases import solver_name
from esbench.study.grouping import group_by
from esbench.study.intervals import Interval

STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "figure.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "0.9",
    "figure.dpi": 150,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.4,
    "svg.hashsalt": "esbench",  # otherwise the identifiers are random
}

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, RED = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
SKY, GREY, BAND = "#56B4E9", "0.45", "0.85"
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, SKY, "#8C613C", "black", GREY)
_MARKERS = "os^Dv<>PXph*d"
_PALE = 0.35
# Ticks in each power of ten, from the finest.
_TICKS = (
    (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 7),
    (1, 1.5, 2, 3, 5, 7),
    (1, 2, 3, 5),
    (1, 2, 5),
    (1, 3),
    (1,),
)
_MOST_TICKS = 8
_MARK_LABELS = {
    marks.UNCONVERGED: "did not converge",
    marks.INACCURATE: f"true residual over {marks.RESIDUAL_SLACK} × tolerance",
}
Look = tuple[str, str]  # a colour and a marker


class Point(NamedTuple):
    """A measured value, at its place on the other axis."""

    value: Interval
    place: float
    look: Look
    mark: str  # of the solves behind it, as in the tables


def new_figure(title: str, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(textwrap.fill(title, int(12.5 * width), break_on_hyphens=False))
    return figure


def plain(name: str) -> str:
    """A matrix's name, cut to fit an axis, and escaped so that it is not read as a formula."""
    name = one_line(name)
    return (name if len(name) <= 34 else f"{name[:18]}…{name[-15:]}").replace("$", r"\$")


def set_log_ticks(axis: Axis, low: float, high: float) -> None:
    """Label a logarithmic axis with plain numbers, as many as have room."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    for steps in _TICKS:
        ticks = [tick for p in powers for step in steps if low <= (tick := step * 10.0**p) <= high]
        if len(ticks) <= _MOST_TICKS:
            break
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axis.set_minor_locator(NullLocator())


def set_log_scale(axes: Axes, including: Sequence[float] = ()) -> None:
    """Make the y-axis logarithmic, and fit it to the lines drawn so far and to `including`."""
    values = [y for line in axes.lines for y in np.asarray(line.get_ydata()) if y > 0]
    values += including
    low, high = min(values, default=1.0) / 1.25, max(values, default=1.0) * 1.25
    axes.set(yscale="log", ylim=(low, high))
    set_log_ticks(axes.yaxis, low, high)


def set_whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def look(index: int) -> Look:
    """The colour and marker of the index-th set of points. No marker comes twice."""
    marker = _MARKERS[index] if index < len(_MARKERS) else f"${index}$"
    return _COLOURS[index % len(_COLOURS)], marker


def points(colour: str, marker: str, mark: str = "", size: float = 4.5) -> dict[str, Any]:
    """Arguments for `plot`: a cross if a solve did not converge, hollow if it is inaccurate."""
    return {
        "linestyle": "",
        "color": colour,
        "marker": "x" if mark == marks.UNCONVERGED else marker,
        "markerfacecolor": "none" if mark else colour,
        "markersize": size,
    }


def draw_points(axes: Axes, found: Iterable[Point], size: float, upright: bool = True) -> None:
    """Draw each point with the bar of its interval, or pale if its interval is unbounded.

    The values lie along the y-axis if `upright`, and otherwise along the x-axis.
    """
    groups = group_by(found, lambda point: (point.look, point.mark, math.isinf(point.value.high)))
    for ((colour, marker), mark, is_unbounded), group in groups.items():
        middles, places = [point.value.middle for point in group], [point.place for point in group]
        x, y = (places, middles) if upright else (middles, places)
        alpha = _PALE if is_unbounded else 1.0
        axes.plot(x, y, **points(colour, marker, mark, size), alpha=alpha)
        if bars := [(place, v.low, v.high) for v, place, *_ in group if 0 < v.low < v.high]:
            draw = axes.vlines if upright else axes.hlines
            draw(*zip(*bars, strict=True), color=colour, linewidth=0.9, alpha=alpha)


def look_keys(looks: dict[str, Look]) -> list[Artist]:
    """The legend's entries for sets of points, by their names."""
    return [key(name, **points(*look)) for name, look in looks.items()]


def interval_keys(found: Iterable[Interval]) -> list[Artist]:
    """The legend's entries for intervals."""
    keys: list[Artist] = [key("95% interval", color="black", linewidth=0.9)]
    if any(math.isinf(interval.high) for interval in found):
        keys.append(key("one solve, so no interval", **points("black", "o"), alpha=_PALE))
    return keys


def key(label: str, **appearance: Any) -> Line2D:
    """An entry of a legend."""
    return Line2D([], [], label=label, **appearance)


def mark_keys(found: Iterable[str], symbols: bool = True) -> list[Artist]:
    """The legend's entries for the marks that were found."""
    found = set(found)
    return [
        key(f"{mark} {label}", **points("black" if symbols else "none", "o", mark))
        for mark, label in _MARK_LABELS.items()
        if mark in found
    ]


def mark_note(mark: str) -> str:
    """The meaning of a mark, for the end of a title."""
    return f" [{mark} {_MARK_LABELS[mark]}]" if mark else ""


def row_name(key: RowKey, settings: Settings) -> str:
    name = legend_text(solver_name(key[0], settings))
    return f"{name}, θ = {threshold(key[1])}" if key[1] else name


def legend_text(name: str) -> str:
    """A name for a legend. A leading underscore would make Matplotlib omit it, so add a space."""
    return " " + plain(name) if name.startswith("_") else plain(name)
