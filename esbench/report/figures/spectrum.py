"""Figures 8 and 9: Ritz pairs against LAPACK's eigenpairs, on one small matrix."""

from matplotlib.figure import Figure

from esbench.paper.settings import describe
from esbench.report.figures import style
from esbench.study.cases import Condition


def draw_ritz_values(condition: Condition) -> Figure:
    record = condition.record
    figure = style.new_figure(_title("Eigenvalues and Ritz values", condition), 7.5, 2.5)
    axes = figure.subplots()
    for line, values, colour in [
        (1, record.eigenvalues, "black"),
        (0, record.ritz_values, style.RED),
    ]:
        axes.vlines(values, line - 0.42, line + 0.42, color=colour, linewidth=0.6 if line else 1.1)
    axes.set_yticks([1, 0], ["Eigenvalues\n(LAPACK)", "Ritz values"])
    axes.set_xscale("log", nonpositive="mask")
    axes.set_xlabel("λ of the diagonally scaled matrix")
    axes.grid(False)
    return figure


def draw_overlaps(condition: Condition) -> Figure:
    overlaps = condition.record.overlaps
    figure = style.new_figure(_title("First Ritz vector and the eigenvectors", condition), 6.4, 4.0)
    axes = figure.subplots()
    axes.plot(range(1, len(overlaps) + 1), overlaps, ".", color=style.BLUE, markersize=3)
    axes.plot(1, overlaps[0], **style.points(style.RED, "o"))
    axes.annotate(
        f"{overlaps[0]:.6f}", (1, overlaps[0]), (7, 0), textcoords="offset points", va="center"
    )
    axes.axhline(1e-3, color=style.GREY, linewidth=0.8, linestyle=":")
    axes.set_yscale("log", nonpositive="mask")
    axes.set_xlabel("Index $i$ of the eigenvalue, ascending")
    axes.set_ylabel(r"$|(\tilde{v}_1, v_i)|$")
    return figure


def _title(subject: str, condition: Condition) -> str:
    which = f"n = {condition.matrix.n:,}, {describe(condition.settings)}"
    return f"{subject} of {style.plain(condition.label)} ({which}){style.mark_note(condition.mark)}"
