"""Tables of results: the paper's seven, and one for each sweep over a setting."""

from collections import defaultdict
from collections.abc import Sequence

from esbench.paper.matrices import TABLE7_NAMES, place
from esbench.paper.settings import SWEPT, describe, value_text
from esbench.render.grid import Column, Table
from esbench.render.numbers import NO_VALUE, counted, scientific, three_digits, threshold, whole
from esbench.report.tables.notes import conditions_of, result_footnotes, timed_where
from esbench.report.tables.races import race_tables
from esbench.store.records import ConditionRecord, Kernels
from esbench.study import marks
from esbench.study.cases import CaseResult, Condition, Result, Spectrum, row_keys_in, solver_label
from esbench.study.grouping import group_by
from esbench.study.series import Series, Study
from esbench.study.sweeps import Sweep, sweeps_in

SOLVER_COLUMNS = [Column("Solver", numeric=False), Column("θ")]


def all_tables(study: Study) -> list[Table]:
    """The tables of matrices, series and condition numbers that have results, in paper order."""
    tables = [matrix_table(study)] if study.matrices else []
    tables += [results_table(study, s, kernels) for s in study.series for kernels in s.timed_on()]
    tables += [
        condition_table(series.members, series.name, f"{series.heading}. Condition numbers")
        for series in study.condition_series
    ]
    return sorted(tables, key=lambda table: (not table.name.startswith("table"), table.name[:6]))


def matrix_table(study: Study) -> Table:
    columns = [Column("Matrix", numeric=False), Column("Problem type", numeric=False)]
    columns += map(Column, ["n", "nnz", "nnz/n"])
    rows = [
        [study.label(m), m.kind or NO_VALUE, f"{m.n:,}", f"{m.nnz:,}", f"{m.nnz / m.n:.1f}"]
        for m in study.matrices
    ]
    return Table("table1", "Table 1. Matrices", columns, rows, ["nnz leaves out stored zeros."])


def results_table(study: Study, series: Series[CaseResult], kernels: Kernels) -> Table:
    """One of Tables 2 to 6, or a table like them, with the times on these kernels."""
    cases = series.members
    shown = [case.label for case in cases]
    columns, rows = _result_columns(shown), _result_rows(cases, shown, kernels)
    labels = [study.label(r.matrix) for r in study.unfinished if r.settings == cases[0].settings]
    gaps = [f"Failed or unfinished: {', '.join(dict.fromkeys(labels))}."] if labels else []
    notes = conditions_of(cases, kernels) + gaps + result_footnotes(cases, kernels)
    where = timed_where(cases[0].settings, kernels)
    title = f"{series.heading}. Iterations and time {where} ({series.description})"
    return Table(series.name_on(kernels), title, columns, rows, notes, across=5)


def _result_columns(labels: list[str]) -> list[Column]:
    return SOLVER_COLUMNS + [Column(h, label) for label in labels for h in ("m̃", "#Ite.", "T")]


def _result_rows(cases: list[CaseResult], labels: list[str], kernels: Kernels) -> list[list[str]]:
    """A row for each solver and θ of these cases, with the cells of each of these matrices."""
    rows = []
    for solver, theta in row_keys_in(cases):
        found = {case.label: case.results.get((solver, theta)) for case in cases}
        cells = [cell for label in labels for cell in result_cells(found.get(label), kernels)]
        rows.append([solver_label(solver, cases[0].settings), threshold(theta), *cells])
    return rows


def result_cells(result: Result | None, kernels: Kernels) -> list[str]:
    """The cells m̃, #Ite. and T of one row. All are blank until it is run, and T until timed."""
    if result is None:
        return ["", "", ""]
    if result.row.failure:
        return [NO_VALUE, "failed", NO_VALUE]
    cells = [whole(result.row.m_tilde), whole(result.iterations) + result.count_mark]
    if kernels not in result.times:
        return [*cells, "" if result.row.solves else NO_VALUE]
    return [*cells, three_digits(result.times[kernels].seconds) + result.mark]


def condition_table(conditions: Sequence[Condition], name: str, title: str) -> Table:
    """Table 7, for estimates that share their settings."""
    columns = [Column("Matrix", numeric=False)]
    refined = any(condition.refined.lambda_max for condition in conditions)
    groups = ["Estimate", "LAPACK", "Refined"] if refined else ["Estimate", "LAPACK"]
    columns += [Column(h, group) for group in groups for h in ("λmax", "λmin", "κ")]
    rows = []
    for c in sorted(conditions, key=lambda c: place(c.matrix, TABLE7_NAMES)):
        row = [c.label, *_spectrum_cells(c.estimate, c.mark), *_spectrum_cells(c.lapack)]
        rows.append(row + _spectrum_cells(c.refined) if refined else row)
    notes = ["The estimate is a lower bound on κ of the diagonally scaled matrix."]
    if refined:
        notes.append(
            "“Estimate” is by the paper's method. “Refined” continues with Lanczos iterations "
            "until λmax and λmin settle, and is a closer lower bound."
        )
    if any(not condition.record.eigenvalues for condition in conditions):
        notes.append("LAPACK is run on small matrices only.")
    notes += marks.footnotes(condition.mark for condition in conditions)
    title += f" ({describe(conditions[0].settings)})"
    return Table(name, title, columns, rows, notes, across=len(groups))


def _spectrum_cells(spectrum: Spectrum, mark: str = "") -> list[str]:
    return [scientific(value) + mark for value in (*spectrum, spectrum.kappa)]


def unfinished_cases(study: Study) -> list[str]:
    """A line for each matrix with failed or unfinished cases, and for each reason."""
    cases = defaultdict(list)
    for record in study.unfinished:
        reason = (record.failure or "failed") if record.state == "failed" else "not finished"
        kind = "condition number, " if isinstance(record, ConditionRecord) else ""
        cases[study.label(record.matrix), reason].append(kind + describe(record.settings))
    for case in study.cases:
        for failure in dict.fromkeys(row.failure for row in case.record.rows if row.failure):
            cases[case.label, failure].append(describe(case.settings))
    return [
        f"{label} ({which[0] if len(which) == 1 else counted(len(which), 'case')}): {reason}"
        for (label, reason), which in cases.items()
    ]


def shown_tables(study: Study) -> list[Table]:
    """The tables of results that the terminal and the report show.

    A sweep is left out if all of its cases are in the paper's own tables already.
    """
    sweeps = [sweep_table(sweep) for sweep in sweeps_in(study) if not sweep.is_the_papers]
    return all_tables(study) + sweeps + race_tables(study.races)


def sweep_table(sweep: Sweep) -> Table:
    """The table of cases that differ in one setting, with a block of rows for each value."""
    labels = list(sweep.by_matrix())
    by_value = group_by(sweep.cases, lambda case: value_text(case.settings, sweep.setting))
    rows, values_by_note = [], defaultdict(list)
    for value, cases in by_value.items():
        kernels = cases[0].settings.kernels
        rows += [[value, *row] for row in _result_rows(cases, labels, kernels)]
        for note in conditions_of(cases, kernels) + result_footnotes(cases, kernels):
            values_by_note[note].append(value)
    notes = []
    for note, values in values_by_note.items():
        for_all = len(values) == len(by_value)
        notes.append(note if for_all else f"With {sweep.setting} {', '.join(values)}: {note}")
    columns = [Column(sweep.setting.capitalize(), numeric=False), *_result_columns(labels)]
    title = f"Iterations and time against {SWEPT[sweep.setting]} ({sweep.description})"
    return Table(sweep.name, title, columns, rows, notes, across=5)
