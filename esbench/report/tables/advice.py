"""For each matrix: which solver and θ to use, what it costs, and when its learning is repaid."""

from esbench.paper.matrices import MATRIX_NAMES, is_among
from esbench.render.grid import Column, Table
from esbench.render.numbers import counted, three_digits, threshold
from esbench.report.tables.notes import run_on, theta_advice
from esbench.study import marks
from esbench.study.advice import WORTHWHILE, Advice, advise
from esbench.study.cases import Case
from esbench.study.series import Series, Study

# The nearest to real use comes first: with b = ones, every solve repeats the first.
_TOPICS = ("own-rhs", "table3", "table6", "table2", "table5", "table4", "residual-sampling")
_NOTES = [
    "The solver whose solves cost least once it has stopped learning. The seconds are those of one "
    "ICCG solve, of one such later solve, and of all the learning. “Repaid after” counts the "
    "solves, after the first, that win the learning back.",
    "A solver is recommended only if its speed-up in iterations, and the whole 95% interval of "
    f"that in time, are above {WORTHWHILE['paired']:.2f}; with timing by solves, above "
    f"{WORTHWHILE['solves']:.2f}, and only if it also moves fewer bytes than ICCG.",
]
_ONES = "With b = ones every solve repeats the first, which flatters the gain. Try --rhs random."


def advice_table(study: Study, all_matrices: bool) -> Table | None:
    """Without `all_matrices`, the paper's 30 are left out."""
    in_order = sorted(study.series, key=lambda series: _TOPICS.index(series.topic))
    found = [
        (series, case, advise(case))
        for series in in_order
        for case in series.members
        if all_matrices or not is_among(case.matrix, MATRIX_NAMES)
    ]
    chosen: dict[str, tuple[Series[Case], Case, Advice]] = {}  # by fingerprint
    for entry in sorted(found, key=lambda entry: entry[2].use is None):
        chosen.setdefault(entry[1].matrix.fingerprint, entry)
    if not chosen:
        return None
    rows = []
    for series in in_order:
        if own := {case: advice for source, case, advice in chosen.values() if source is series}:
            rows.append([f"{series.heading} ({series.description}; {run_on(list(own))})"])
            rows += [_cells(case, advice) for case, advice in own.items()]
    cases = [case for _, case, _ in chosen.values()]
    columns = [Column("Matrix", numeric=False), Column("Use", numeric=False), Column("θ")]
    columns += [Column(heading, "Seconds") for heading in ("ICCG", "Later", "Learning")]
    columns += [Column("Repaid after", numeric=False)]
    notes = [*_NOTES, *[_ONES] * any(case.settings.rhs == "ones" for case in cases)]
    kept = {case.matrix.fingerprint: case.label for case in cases}
    names = {case.label: kept[case.matrix.fingerprint] for _, case, _ in found}
    notes += [
        f"{name} is the same matrix as {twin}." for name, twin in names.items() if name != twin
    ]
    notes += theta_advice(cases)
    notes += marks.footnotes(row[1] for row in rows if len(row) > 1)
    return Table("advice", "Which solver to use", columns, rows, notes)


def _cells(case: Case, advice: Advice) -> list[str]:
    cells = [case.label, "", ""]
    if result := advice.use:
        mark = case.speedup_mark(result) if advice.gain else result.mark
        cells[1:] = result.row.solver + mark, threshold(result.row.theta)
    if (gain := advice.gain) is None:
        return [*cells, "", "", "", f"({advice.reason})"]
    seconds = map(three_digits, (gain.iccg, gain.later, gain.learning))
    return [*cells, *seconds, counted(gain.repaid_after, "solve")]


def advice_sentence(case: Case) -> list[str]:
    """The same as the case's line of the table, if that promises a gain."""
    advice = advise(case)
    if not (advice.use and (gain := advice.gain)):
        return []
    row = advice.use.row
    solver = f"{row.solver} at θ = {threshold(row.theta)}" if row.theta else row.solver
    return [
        f"Once it has stopped learning, {solver} is the cheapest: {three_digits(gain.later)} s a "
        f"solve, against ICCG's {three_digits(gain.iccg)}. Its {three_digits(gain.learning)} s of "
        f"learning are repaid after {counted(gain.repaid_after, 'solve')}.",
        *[_ONES] * (case.settings.rhs == "ones"),
    ]
