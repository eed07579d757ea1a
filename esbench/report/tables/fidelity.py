"""A line for each of the paper's matrices: what tells whether its run is the authors'."""

from esbench.paper.authors import MATCH
from esbench.paper.settings import PARALLEL_BLOCKS, Experiment
from esbench.render.grid import Column, Table
from esbench.render.numbers import NO_VALUE, whole
from esbench.report.tables.comparison import DEVIATES
from esbench.report.tables.openings import logged_runs
from esbench.study import marks
from esbench.study.cases import Case
from esbench.study.fidelity import FAR_OFF, Fidelity, counts_of
from esbench.study.series import Study

_TABLES = {
    "Table 2": Experiment("ones", 1),
    "Table 3": Experiment("random", 1),
    "Table 5": Experiment("ones", PARALLEL_BLOCKS),
    "Table 6": Experiment("random", PARALLEL_BLOCKS),
}
_NOTES = [
    "“Logs”: whether our first five residuals are those that the authors logged, if they did.",
    "The paper gives no shift α. “Fitted”: a round value gives ICCG's count in Table 2 to within "
    f"{MATCH:.0%}, so that count is no evidence. “Closest”: none does. “Ours”: esbench's own rule "
    "chose it.",
]
_FAR_OFF = f"{DEVIATES} Over {FAR_OFF:.0%} off the published count."


def fidelity_table(study: Study, fidelity: Fidelity) -> Table | None:
    if not fidelity.cases:
        return None
    by_matrix, runs = fidelity.by_matrix.values(), logged_runs(study)
    tables = {name: each for name, each in _TABLES.items() if any(each in c for c in by_matrix)}
    rows = []
    for cases in by_matrix:
        label = next(iter(cases.values())).label
        outcomes = sorted({run.outcome for run in runs if run.label == label})
        shifts = dict.fromkeys(map(_shift, cases.values()))
        counts = [cell for each in tables.values() for cell in _iccg_cells(cases.get(each))]
        rows.append([label, ", ".join(outcomes) or NO_VALUE, "; ".join(shifts), *counts])
    columns = [Column(heading, numeric=False) for heading in ("Matrix", "Logs", "Shift α")]
    columns += [Column(side, name) for name in tables for side in ("ours", "paper")]
    signs = "".join(cell for row in rows for cell in row[3:])
    notes = _NOTES + [_FAR_OFF] * (DEVIATES in signs) + marks.footnotes(signs)
    title = "ICCG's iterations beside the published ones"
    return Table("fidelity", title, columns, rows, notes, across=len(tables) or None)


def _shift(case: Case) -> str:
    if (shift := case.record.shift) is None:
        return NO_VALUE
    found = {"matched": "fitted", "closest": "closest"}.get(case.record.shift_fit or "", "ours")
    return f"{shift:.3g}, {found}"


def _iccg_cells(case: Case | None) -> list[str]:
    for count in counts_of(case) if case else ():
        if count.is_iccg:
            signs = count.result.mark + DEVIATES * (not count.is_within(FAR_OFF))
            return [whole(count.ours) + signs, whole(count.published)]
    return ["", ""]
