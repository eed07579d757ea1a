"""Figures of a single matrix: residual histories (2 to 5), and Ritz pairs (8 and 9)."""

from typing import Any

from matplotlib.figure import Figure

from esbench.paper.settings import describe
from esbench.render.numbers import threshold
from esbench.report.figures import style
from esbench.store.records import Solver
from esbench.study.cases import CaseResult, Condition, Result, is_extension, others_in, solver_name
from esbench.study.grouping import group_by


def draw_convergence(case: CaseResult, solver: Solver) -> Figure:
    """The residual history of the last solve, for ICCG and for one ES solver at each θ."""
    name = solver_name(solver, case.settings)
    which = f"{describe(case.settings)}; solve {case.settings.solves}"
    figure = style.new_figure(f"{name} on {style.plain(case.label)} ({which})", 6.4, 4.2)
    axes = figure.subplots()
    found: list[str] = []

    def curve(result: Result, label: str, colour: str, **appearance: Any) -> None:
        if result.row.m_tilde is not None:
            label += rf", $\tilde{{m}}$ = {result.row.m_tilde}"
        label += f" {result.mark}"
        found.append(result.mark)
        history = result.row.solves[-1].history
        axes.plot(history, label=label, color=colour, linewidth=1.1, **appearance)

    for result in case.ran("ICCG"):
        curve(result, solver_name("ICCG", case.settings), "black")
    thetas = [theta for each, theta in case.results if each == solver]
    # θ values that select the same W have the same history.
    for same in group_by(case.ran(solver), lambda result: result.row.m_tilde).values():
        label = "θ = " + ", ".join(threshold(result.row.theta) for result in same)
        curve(same[0], label, style.look(thetas.index(same[0].row.theta))[0])
    # A user's subspace has a row for correction and one for deflation. Draw this solver's kind.
    unlike = "-SC" if solver == "ES-D-ICCG" else "-D"
    others = case.ran(*(other for other in others_in([case]) if not other.endswith(unlike)))
    for index, result in enumerate(others, start=len({key[1] for key in case.results} - {None})):
        label = style.row_name((result.row.solver, result.row.theta), case.settings)
        label += " (esbench's extension)" if is_extension(result.row.solver) else ""
        colour, marker = style.look(index)
        curve(result, label, colour, linestyle="--", marker=marker, markersize=4, markevery=0.15)

    axes.axhline(case.settings.tol, color=style.GREY, linewidth=0.8, linestyle=":")
    axes.set_yscale("log", nonpositive="mask")
    axes.set(xlabel="Iteration", ylabel="Relative residual (recursive)")
    axes.set_xlim(left=0)
    keys = axes.get_legend_handles_labels()[0] + style.mark_keys(found, symbols=False)
    figure.legend(handles=keys, loc="outside lower center", ncols=2)
    return figure


def draw_ritz_values(condition: Condition) -> Figure:
    """Figure 8: the Ritz values below LAPACK's eigenvalues."""
    figure = style.new_figure(_title("Eigenvalues and Ritz values", condition), 7.5, 2.5)
    axes = figure.subplots()
    axes.vlines(condition.record.eigenvalues, 0.58, 1.42, color="black", linewidth=0.6)
    axes.vlines(condition.record.ritz_values, -0.42, 0.42, color=style.RED, linewidth=1.1)
    axes.set_yticks([1, 0], ["Eigenvalues\n(LAPACK)", "Ritz values"])
    axes.set_xscale("log", nonpositive="mask")
    axes.set_xlabel("λ of the diagonally scaled matrix")
    axes.grid(False)
    return figure


def draw_overlaps(condition: Condition) -> Figure:
    """Figure 9: the inner products of the first Ritz vector with the eigenvectors."""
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
