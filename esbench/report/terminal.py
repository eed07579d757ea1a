"""The results as text for the terminal."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

from esbench.paper.matrices import MATRIX_NAMES, is_among
from esbench.paper.settings import ES_SOLVERS, describe
from esbench.render.console import as_text, paragraph
from esbench.render.grid import Column, Table
from esbench.render.numbers import counted, scientific, three_digits, threshold
from esbench.report.tables.comparison import comparison_tables
from esbench.report.tables.notes import (
    conditions_of,
    interval_notes,
    measure_name,
    result_footnotes,
    with_interval,
)
from esbench.report.tables.races import named_groups, race_table, race_tables, standings_table
from esbench.report.tables.results import (
    SOLVER_COLUMNS,
    all_tables,
    condition_table,
    result_cells,
    results_table,
    shown_tables,
    sweep_table,
    unfinished_cases,
)
from esbench.report.tables.speedups import distribution_table, headline_table
from esbench.report.verdict.fidelity import namesakes
from esbench.report.verdict.scoring import OPEN, Score, Verdict
from esbench.store.records import CaseRecord, ConditionRecord, Kernels
from esbench.study.best import best_speedup
from esbench.study.cases import CaseResult, Condition, Result, kernels_in
from esbench.study.counterparts import FAR_OFF, counterpart, iccg_is_far_off
from esbench.study.grouping import group_by
from esbench.study.races import RaceResult
from esbench.study.series import PARALLEL, SEQUENTIAL, Study
from esbench.study.sweeps import sweeps_in

_SIDES = ("before", "after")


def case_text(record: CaseRecord) -> str:
    """One case: a line for each solver and θ, with the paper's numbers if it has any."""
    case = CaseResult(record)
    paper, kinds = counterpart(case), kernels_in([case])[::-1]
    kernels = case.settings.kernels
    groups = {"Ours" if paper else "": ["m̃", "#Ite.", "T"]}
    groups["Published"] = ["m̃", "#Ite."] if paper else []
    groups["True"] = ["residual"]
    times = [measure_name(k) if case.settings.preconditioner == "ic" else "time" for k in kinds]
    groups["Speed-up in"] = [measure_name(None), *times]
    columns = [Column(heading, group) for group, headings in groups.items() for heading in headings]
    rows = [
        [
            result.label,
            threshold(key[1]),
            *result_cells(result, kernels),
            *(result_cells(paper.results.get(key), kernels)[:2] if paper else []),
            scientific(result.true_residual, digits=2) + (result.mark if result.row.solves else ""),
            *_speedup_cells(result, kinds),
        ]
        for key, result in case.results.items()
    ]
    size = f"n = {case.matrix.n:,}, nnz = {case.matrix.nnz:,}"
    title = f"{case.label}: {size} ({describe(case.settings)})"
    notes = _beside_the_paper(case) + _repayment(case) + conditions_of([case], kernels)
    notes += interval_notes([case], rows) + result_footnotes([case], kernels)
    across = len(groups) if paper else None
    return as_text(Table("case", title, SOLVER_COLUMNS + columns, rows, notes, across))


def _speedup_cells(result: Result, kinds: list[Kernels]) -> list[str]:
    mark, count = result.speedup_mark, result.iteration_speedup
    times = (result.speedup_on(kernels) for kernels in kinds)
    return [
        three_digits(count) + mark if count else "",
        *(with_interval(time, mark) if time else "" for time in times),
    ]


def _repayment(case: CaseResult) -> list[str]:
    """A note on how many solves the fastest of the paper's rows needs to repay its set-up."""
    results = [result for result in case.ran(*ES_SOLVERS) if result.accurate]
    best, plain = best_speedup(results, case.settings.kernels), case.iccg and case.iccg.seconds
    result = min(results, key=lambda result: result.seconds or math.inf, default=None)
    if not (plain and best and result and result.seconds):
        return []
    line = "None of the paper's rows is clearly faster, so its set-up may not be repaid."
    if best.low > 1 and plain > result.seconds:
        setup = case.record.ritz_seconds + result.row.subspace_seconds
        solves = max(math.ceil(setup / (plain - result.seconds)), 1)
        line = (
            f"{result.label} at θ = {threshold(result.row.theta)} repays its "
            f"{three_digits(setup)} s of set-up after {counted(solves, 'solve')}."
        )
    return [f"{line} To choose a solver for your sequence, use `esbench race`."]


def _beside_the_paper(case: CaseResult) -> list[str]:
    """A note on why the case differs from the published one, or cannot be compared with it."""
    if iccg_is_far_off([case]):
        return [f"ICCG is over {FAR_OFF:.0%} off the published count."]
    if is_among(case.matrix, MATRIX_NAMES) and not counterpart(case):
        return ["The paper has no counts for these settings."]
    return namesakes({case.label: case.matrix})


def condition_text(records: Iterable[ConditionRecord]) -> str:
    """Condition estimates, beside LAPACK's values where there are any."""
    groups = group_by(map(Condition, records), lambda condition: condition.settings)
    tables = (condition_table(each, "condition", "Condition numbers") for each in groups.values())
    return "\n\n".join(map(as_text, tables))


def sweeps_text(records: Sequence[CaseRecord]) -> str:
    """A table for each setting in which these cases differ."""
    return "\n\n".join(as_text(sweep_table(sweep)) for sweep in sweeps_in(Study(records)))


def races_text(races: Sequence[RaceResult]) -> str:
    return "\n\n\n".join(map(as_text, race_tables(races)))


def study_text(study: Study) -> str:
    """All tables of results, and the cases that failed or are unfinished."""
    return "\n\n\n".join([*map(as_text, shown_tables(study)), *_unfinished(study)])


def _unfinished(study: Study) -> list[str]:
    items = [paragraph(line, "- ", "  ") for line in unfinished_cases(study)]
    return ["\n".join(["Failed or unfinished cases", "", *items])] if items else []


def verdict_text(study: Study) -> str:
    """The comparison with the paper. The summary comes last, so that it stays on the screen."""
    verdict = Verdict(study)
    speedups = distribution_table(study), headline_table(study)
    tables = [*comparison_tables(study), *reversed(verdict.evidence), *speedups]
    blocks = [as_text(table) for table in tables if table] + _unfinished(study)
    for section, group in groupby(verdict.scores, key=lambda score: score.section):
        blocks.append("\n".join([f"Claims: {section}", *map(_claim_text, group)]))
    blocks.append("\n".join(paragraph(line, rest="  ") for line in verdict.legend))
    return "\n\n\n".join(filter(None, [*blocks, _summary(verdict)]))


def summary_text(study: Study) -> str:
    """One of the paper's tables, and then how the results agree with the paper."""
    tables = [
        results_table(study, series, series.timed_on()[0])
        for series in (study.leading(*SEQUENTIAL, *PARALLEL) or study.series)[:1]
    ]
    groups = [standings_table(group, name) for name, group in named_groups(study.races)]
    races = groups or [race_table(race) for race in study.races]
    if races and not (study.series or study.condition_series):
        return "\n\n".join(map(as_text, races))
    shown = map(as_text, races + (tables or all_tables(study)[-1:]))
    return "\n\n".join([*shown, _summary(Verdict(study))])


def _summary(verdict: Verdict) -> str:
    return "\n".join(paragraph(line, "- ", "  ") for line in verdict.agreement + verdict.summary)


def _claim_text(score: Score) -> str:
    indent = " " * (len(OPEN) + 2)
    tallies = {"ours": score.ours, "published": score.published, "fused": score.fused}
    counts = [f"{name} {tally}" for name, tally in tallies.items() if tally.measured]
    lines = ["", paragraph(score.claim.statement, score.verdict.ljust(len(indent)), indent)]
    details = ["; ".join(counts), score.caveat, score.claim.remark]
    return "\n".join(lines + [paragraph(text, indent, indent) for text in details if text])


def differences_text(rows: list[dict[str, Any]], title: str) -> str:
    """The rows of `difference_rows` as a table, with a count of those that differ."""
    lines = []
    for heading, own in groupby(rows, key=lambda row: f"{row['matrix']} ({row['settings']})"):
        lines += [[heading], *map(_difference_cells, own)]
    measured = [Column(side, what) for what in ("Iterations", "Seconds") for side in _SIDES]
    columns = [*SOLVER_COLUMNS, *measured, Column("Ratio"), Column("Differs", numeric=False)]
    counts, times = (sum(bool(row[k]) for row in rows) for k in ("counts_differ", "time_change"))
    others = sum(row["status_before"] != row["status_after"] for row in rows)
    note = f"Of {counted(len(rows), 'row')}, {counts} differ in their count, and {times} in time."
    note += f" Rows on one side only, or with another status: {others}." if others else ""
    return as_text(Table("diff", title, columns, lines, [note]))


def _difference_cells(row: dict[str, Any]) -> list[str]:
    statuses = [(row[f"status_{side}"] or "not run").replace("_", " ") for side in _SIDES]
    status_change = ", then ".join(statuses) if statuses[0] != statuses[1] else ""
    changes = ["count" if row["counts_differ"] else "", row["time_change"], status_change]
    return [
        row["solver"],
        threshold(row["theta"]),
        *("" if (n := row[f"iterations_{side}"]) is None else f"{n:.6g}" for side in _SIDES),
        *(three_digits(row[key]) for key in ("seconds_before", "seconds_after", "time_ratio")),
        "; ".join(filter(None, changes)),
    ]
