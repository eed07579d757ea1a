"""Choosing the results for each figure, and saving the figures as files."""

import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from esbench.paper.matrices import CLOSE_UP_NAMES, SPECTRUM_NAME, place
from esbench.paper.settings import ES_SOLVERS, SWEPT
from esbench.report.figures.agreement import (
    MOST_NAMED,
    cost_caption,
    draw_agreement,
    draw_cost_model,
    has_costs,
)
from esbench.report.figures.convergence import draw_convergence, draw_overlaps, draw_ritz_values
from esbench.report.figures.lines import draw_profile, draw_race, draw_solves, draw_sweep
from esbench.report.figures.speedup import draw_speedups
from esbench.report.figures.style import STYLE
from esbench.report.tables.notes import timing_caveats
from esbench.report.tables.races import named_groups, named_races
from esbench.study.cases import CaseResult, kernels_in
from esbench.study.counterparts import FAR_OFF, Fidelity
from esbench.study.grouping import first_of_each
from esbench.study.series import PARALLEL, SEQUENTIAL, Series, Study
from esbench.study.sweeps import Sweep, sweeps_in

_ES_RUN = "an ES run (sampling A, m̃ > 0)"
_MOST_MATRICES = 6  # in a figure that gives each its own panels


@dataclass(frozen=True)
class Plate:
    """A figure with its caption and its place in the report. It is drawn only when needed."""

    number: int | None  # in the paper
    caption: str  # says what is missing, if the figure cannot be drawn
    draw: Callable[[], Figure] | None = None
    table: str = ""  # the name of the table that it follows in the report
    name: str = ""  # of its files, unless that is "figure" and its number

    @property
    def stem(self) -> str:
        return f"figures/{self.name or f'figure{self.number}'}"

    @property
    def heading(self) -> str:
        return f"Figure {self.number}" if self.number else self.name.split("-")[0].capitalize()


def plates(study: Study) -> list[Plate]:
    """Every figure in the report's order, including those of the paper's that lack results."""
    return [
        *_agreement(study),
        *_speedups(1, study, SEQUENTIAL, timed=False),
        *_histories(study),
        *_speedups(6, study, SEQUENTIAL, timed=True),
        _cost_model(study),
        *_spectra(study),
        *_speedups(10, study, PARALLEL, timed=False),
        *_speedups(11, study, PARALLEL, timed=True),
        *_solves(study),
        *map(_sweep, sweeps_in(study)),
        *_races(study),
    ]


def figure_files(plates: list[Plate]) -> dict[str, bytes]:
    """Each figure as PNG and SVG. The bytes are reproducible, whatever the user's matplotlibrc."""
    files = {}
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # as for a name in Chinese characters
        for plate in plates:
            if plate.draw is None:
                continue
            figure = plate.draw()
            # Laid out once, here; an engine left in place would do it again for each file.
            ConstrainedLayoutEngine().execute(figure)
            figure.set_layout_engine(None)
            for suffix, metadata in (("png", None), ("svg", {"Date": None})):
                figure.savefig(buffer := io.BytesIO(), format=suffix, metadata=metadata)
                files[f"{plate.stem}.{suffix}"] = buffer.getvalue()
    return files


def _agreement(study: Study) -> list[Plate]:
    if not (fidelity := Fidelity(study)).counts:
        return []
    caption = "A point for each published count that was compared."
    if outliers := len(fidelity.outliers):
        caption += f" The matrices with a count over {FAR_OFF:.0%} off are named"
        caption += f", the first {MOST_NAMED} of {outliers}." if outliers > MOST_NAMED else "."
    return [Plate(None, caption, partial(draw_agreement, fidelity), name="agreement")]


def _solves(study: Study) -> list[Plate]:
    for series in study.leading("table3", "own-rhs", "table6", "table2", "table5"):
        if cases := list(filter(_has_several_solves, series.members)):
            caption = f"Iterations of each solve, from {series.heading}{_limited(len(cases))}."
            draw = partial(draw_solves, cases[:_MOST_MATRICES])
            return [Plate(None, caption, draw, _first_table(series), name="solves")]
    return []


def _has_several_solves(case: CaseResult) -> bool:
    return any(len(row.solves) > 1 for row in case.record.rows if row.m_tilde)


def _sweep(sweep: Sweep) -> Plate:
    matrices = list(sweep.by_matrix().values())
    caption = f"Speed-up and time against {SWEPT[sweep.setting]}{_limited(len(matrices))}."
    caption += " Each speed-up is over the plain solver with the same settings."
    draw = partial(draw_sweep, sweep, matrices[:_MOST_MATRICES])
    return Plate(None, caption, draw, sweep.name, name=sweep.name)


def _races(study: Study) -> Iterator[Plate]:
    for name, race in named_races(study.races):
        if any(finish.elapsed for finish in race.finishes):
            caption = "Total time against the number of solves. The lowest line is the fastest."
            yield Plate(None, caption, partial(draw_race, race), name, name=name)
    for name, group in named_groups(study.races):
        caption = "A performance profile (Dolan and Moré 2002). The higher a line, the better."
        yield Plate(None, caption, partial(draw_profile, group), name, name=name)


def _limited(matrices: int) -> str:
    """The end of a caption, if the figure has no room for this many matrices."""
    if matrices <= _MOST_MATRICES:
        return ""
    return f", for the first {_MOST_MATRICES} of its {matrices} matrices"


def _speedups(number: int, study: Study, topics: tuple[str, ...], timed: bool) -> list[Plate]:
    """A figure of speed-ups. If `timed`, there is one for each kind of kernel, as with tables."""
    subject = f"Speed-up in {'time' if timed else 'iterations'}"
    drawable = filter(_has_speedups, study.leading(*topics))
    if (series := next((s for s in drawable if kernels_in(s.members) or not timed), None)) is None:
        blocks = "one block" if topics == SEQUENTIAL else "several blocks"
        needs = f"needs ICCG and {_ES_RUN}, {'timed ' if timed else ''}on {blocks}"
        return [Plate(number, f"{subject}: {needs}.")]
    if not timed:
        draw = partial(draw_speedups, series, None)
        return [Plate(number, f"{subject}, from {series.heading}.", draw, _first_table(series))]
    caveats = timing_caveats(series.members)
    return [
        Plate(
            number,
            " ".join([f"{subject}, from {series.heading_on(kernels)}.", *caveats]),
            partial(draw_speedups, series, kernels),
            series.name_on(kernels),
            name=f"figure{number}-{kernels}" if index else "",
        )
        for index, kernels in enumerate(kernels_in(series.members))
    ]


def _has_speedups(series: Series[CaseResult]) -> bool:
    return any(r.iteration_speedup for case in series.members for r in case.results.values())


def _has_history(case: CaseResult, solvers: tuple[str, ...] = ES_SOLVERS) -> bool:
    return any(result.row.solves[-1].history for result in case.ran(*solvers))


def _first_table(series: Series[CaseResult]) -> str:
    return series.name_on(series.timed_on()[0])


def _histories(study: Study) -> list[Plate]:
    """Figures 2 to 5, on the paper's two matrices if they were run, or else on the largest."""
    members = (case for series in study.leading(*SEQUENTIAL, *PARALLEL) for case in series.members)
    cases = first_of_each(filter(_has_history, members), lambda case: case.label)
    cases.sort(key=lambda case: (place(case.matrix, CLOSE_UP_NAMES), -case.matrix.n))
    found: list[Plate] = []
    for rank, ordinal in enumerate(("a", "a second")):
        for solver in ES_SOLVERS:
            number, subject = 2 + len(found), f"Convergence of {solver}"
            if rank < len(cases) and _has_history(case := cases[rank], (solver,)):
                draw = partial(draw_convergence, case, solver)
                table = _first_table(study.series_of[case])
                found.append(Plate(number, f"{subject} on {case.label}.", draw, table))
            else:
                found.append(Plate(number, f"{subject}: needs {_ES_RUN} on {ordinal} matrix."))
    return found


def _cost_model(study: Study) -> Plate:
    for topics in (SEQUENTIAL, PARALLEL):
        # Any variant will do, so that a large matrix is not left out for its conventions.
        found = [c for c in study.cases if study.series_of[c].topic in topics and has_costs(c)]
        found.sort(key=lambda case: "textbook" not in kernels_in([case]))
        if cases := first_of_each(found, lambda case: (study.series_of[case].topic, case.label)):
            sources = [series for series in study.series if set(series.members) & set(cases)]
            caption = cost_caption(sorted(series.heading for series in sources), cases)
            return Plate(7, caption, partial(draw_cost_model, cases), _first_table(sources[-1]))
    return Plate(7, f"Cost of an iteration: needs ICCG and {_ES_RUN}, both timed.")


def _spectra(study: Study) -> list[Plate]:
    figures = [
        (8, "Eigenvalues and Ritz values", draw_ritz_values),
        (9, "The first Ritz vector against the eigenvectors", draw_overlaps),
    ]
    conditions = {c: s.name for s in study.condition_series for c in s.members if c.record.overlaps}
    if not conditions:
        needs = "needs a condition estimate of a small matrix"
        return [Plate(number, f"{subject}: {needs}.") for number, subject, _ in figures]
    chosen = min(conditions, key=lambda c: c.matrix.name != SPECTRUM_NAME)
    return [
        Plate(number, f"{subject} of {chosen.label}.", partial(draw, chosen), conditions[chosen])
        for number, subject, draw in figures
    ]
