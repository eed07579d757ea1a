"""The paper's seven tables, from our records."""

from collections import defaultdict
from collections.abc import Sequence

from esbench.experiments.records import ConditionRecord
from esbench.report import marks, protocol
from esbench.report.cases import Case, Condition, Result, row_order, solver_label
from esbench.report.grid import Column, Table
from esbench.report.numbers import NO_VALUE, counted, scientific, three_digits, threshold, whole
from esbench.report.study import Series, Study

SOLVER_COLUMNS = [Column("Solver", numeric=False), Column("θ")]


def all_tables(study: Study) -> list[Table]:
    """Those for which there are results, in the paper's order."""
    tables = [matrix_table(study)] if study.matrices else []
    tables += [_results_table(study, series) for series in study.series]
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


def _results_table(study: Study, series: Series[Case]) -> Table:
    cases = series.members
    keys = sorted({key for case in cases for key in case.results}, key=row_order)
    columns = [Column(heading, case.label) for case in cases for heading in ("m̃", "#Ite.", "T")]
    rows = [
        [solver_label(solver), threshold(theta)]
        + [cell for case in cases for cell in result_cells(case.results.get((solver, theta)))]
        for solver, theta in keys
    ]
    notes = [*conditions_of(cases), *_gaps(study, series), *result_footnotes(cases)]
    title = f"{series.heading}. Iterations and time ({series.description})"
    return Table(series.name, title, SOLVER_COLUMNS + columns, rows, notes, across=5)


def result_cells(result: Result | None) -> list[str]:
    """m̃, #Ite. and T. They are blank if the row has not been run."""
    if result is None:
        return ["", "", ""]
    return [
        whole(result.row.m_tilde),
        whole(result.iterations) + result.mark,
        three_digits(result.seconds) + result.mark,
    ]


def conditions_of(cases: Sequence[Case]) -> list[str]:
    """How these cases, which share their settings, were really run."""
    settings = cases[0].settings
    notes = [
        f"#Ite. and T (seconds) are means over solves 2 to {settings.solves}."
        if settings.solves > 2
        else "#Ite. and T (seconds) are those of solve 2.",
        f"{counted(settings.blocks, 'block')}, {run_on(cases)}.",
    ]
    shifts = {
        case.label: f"{case.record.shift:.3g}" for case in cases if case.record.shift is not None
    }
    if shifts:
        notes.append(f"IC(0) shift α: {_by_matrix(shifts, usual='0')}.")
    if settings.sampled == "residual":
        ritz = {
            case.label: scientific(min(case.record.ritz_values, default=None)) for case in cases
        }
        notes.append(f"Smallest Ritz value: {_by_matrix(ritz)}.")
    return notes + machine_warning(cases)


def run_on(cases: Sequence[Case]) -> str:
    """The threads that really ran, which may be fewer than were asked for."""
    used = sorted(set().union(*(case.threads_used for case in cases)))
    if not used:
        return "nothing run"
    return "run on " + " or ".join([*map(str, used[:-1]), counted(used[-1], "thread")])


def _by_matrix(values: dict[str, str], usual: str = "") -> str:
    if len(distinct := set(values.values())) == 1:
        return distinct.pop()
    listed = ", ".join(f"{label} {value}" for label, value in values.items() if value != usual)
    return f"{listed}; otherwise {usual}" if usual in distinct else listed


def machine_warning(cases: Sequence[Case]) -> list[str]:
    labels: dict[str, dict[str, None]] = defaultdict(dict)
    for case in cases:
        for machine in case.machine_ids:
            labels[machine][case.label] = None
    if len(labels) < 2:
        return []
    listed = "; ".join(f"{machine}: {', '.join(labels[machine])}" for machine in sorted(labels))
    return [f"Timings come from {len(labels)} different machines ({listed})."]


def result_footnotes(cases: Sequence[Case]) -> list[str]:
    results = [result for case in cases for result in case.results.values()]
    notes = []
    if any(not result.row.solves for result in results):
        notes.append("Where m̃ = 0, no Ritz value is below θ and the solver is not run.")
    if doubtful := [case.label for case in cases if case.first_solve_mark == marks.UNCONVERGED]:
        notes.append(f"The first solve, which is sampled, did not converge: {', '.join(doubtful)}.")
    return notes + marks.footnotes(r.mark + solver_label(r.row.solver) for r in results)


def _gaps(study: Study, series: Series[Case]) -> list[str]:
    settings = series.members[0].settings
    labels = dict.fromkeys(
        study.label(r.matrix) for r in study.unfinished if r.settings == settings
    )
    return [f"Failed or unfinished: {', '.join(labels)}."] if labels else []


def condition_table(conditions: Sequence[Condition], name: str, title: str) -> Table:
    """Table 7, for estimates that share their settings."""
    columns = [Column("Matrix", numeric=False)]
    columns += [Column(h, group) for group in ("Estimate", "LAPACK") for h in ("λmax", "λmin", "κ")]
    rows = [
        [c.label]
        + [
            scientific(value) + mark
            for spectrum, mark in ((c.estimate, c.mark), (c.lapack, ""))
            for value in (spectrum.lambda_max, spectrum.lambda_min, spectrum.kappa)
        ]
        for c in sorted(conditions, key=lambda c: protocol.place(c.matrix, protocol.TABLE7_NAMES))
    ]
    notes = ["The estimate is a lower bound on κ of the diagonally scaled matrix."]
    if any(not condition.record.eigenvalues for condition in conditions):
        notes.append("LAPACK is run on small matrices only.")
    notes += marks.footnotes(condition.mark for condition in conditions)
    title += f" ({protocol.describe(conditions[0].settings)})"
    return Table(name, title, columns, rows, notes)


def unfinished_cases(study: Study) -> list[str]:
    """A line for each matrix and reason."""
    cases = defaultdict(list)
    for record in study.unfinished:
        reason = (record.failure or "failed") if record.state == "failed" else "not finished"
        kind = "condition number, " if isinstance(record, ConditionRecord) else ""
        cases[study.label(record.matrix), reason].append(kind + protocol.describe(record.settings))
    return [
        f"{label} ({which[0] if len(which) == 1 else counted(len(which), 'case')}): {reason}"
        for (label, reason), which in cases.items()
    ]
