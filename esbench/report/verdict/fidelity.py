"""Sentences and tables on whether our runs repeat the authors' experiment."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from esbench.paper.authors import MATCH
from esbench.paper.matrices import MATRIX_NAMES, SIZES, has_another_size, is_among, is_namesake
from esbench.paper.settings import PARALLEL_BLOCKS, Experiment
from esbench.render.grid import Column, Table
from esbench.render.numbers import NO_VALUE, counted, listed, whole
from esbench.store.records import CaseRecord, InitialResiduals, MatrixInfo
from esbench.study import marks
from esbench.study.cases import CaseResult
from esbench.study.counterparts import FAR_OFF, Fidelity, Pair, iccg_pair
from esbench.study.marks import DEVIATES
from esbench.study.series import Study

_MOST_NAMES = 5
_ORIGINS = {"collection": "from the collection", "file": "from files", "generator": "generated"}
_TABLES = {
    "Table 2": Experiment("ones", 1),
    "Table 3": Experiment("random", 1),
    "Table 5": Experiment("ones", PARALLEL_BLOCKS),
    "Table 6": Experiment("random", PARALLEL_BLOCKS),
}
_ICCG_NOTES = [
    "“Logs” says whether our first five residuals match the authors' logs, where there are any.",
    "The paper gives no shift α. “Fitted” means that a round value reproduces ICCG's count in "
    f"Table 2 to within {MATCH:.0%}, so that count is no evidence. “Closest” is the best round "
    "value where none does. “Ours” was chosen by esbench's own rule.",
]
_DEVIATES_NOTE = f"{DEVIATES} Over {FAR_OFF:.0%} off the published count."
_OPENING_NOTES = [
    "ICCG's relative residuals in solve 2, with no shift. A match shows that the matrix, the "
    "scaling, b and the preconditioner are the authors'.",
    "Their figures are from the logs that K. Ikehara published with an early version of the code "
    "(GitHub, KotaIkehara/SubspaceCorrection, February 2021). The logs do not state b, which is "
    "inferred from the code beside them.",
]


def fidelity_summary(study: Study, fidelity: Fidelity) -> list[str]:
    """The answer in sentences, most important first, since the report opens with the first few."""
    repeated = list(fidelity.by_matrix)
    return [
        _how_many(repeated),
        *_openings(study, matches=False),
        *namesakes({study.label(matrix): matrix for matrix in study.matrices}),
        *_agreement(fidelity),
        *_openings(study, matches=True),
        *_gaps(study),
        *_others(study, repeated),
        *_not_compared(fidelity),
    ]


def _how_many(names: list[str]) -> str:
    verb = "has" if len(names) < 2 else "have"
    run = f"of the paper's {len(MATRIX_NAMES)} matrices {verb} been run with its settings"
    if not names:
        return f"None {run}, so nothing here confirms or refutes its speed-ups."
    count = "All" if len(names) == len(MATRIX_NAMES) else len(names)
    return f"{count} {run}: {listed(names)}." if len(names) <= _MOST_NAMES else f"{count} {run}."


def _others(study: Study, repeated: list[str]) -> Iterator[str]:
    with_results = {case.label for case in study.cases} | {each.label for each in study.conditions}
    with_results |= {race.label for race in study.races}
    others = [
        matrix
        for matrix in study.matrices
        if study.label(matrix) in with_results
        and not (is_among(matrix, MATRIX_NAMES) and matrix.name in repeated)
    ]
    if others:
        yield f"{'Also run' if repeated else 'What was run'}: {_described(study, others)}."


def _described(study: Study, matrices: list[MatrixInfo]) -> str:
    if len(matrices) <= _MOST_NAMES:
        return listed(f"{study.label(matrix)} (n = {matrix.n:,})" for matrix in matrices)
    sizes, origins = [m.n for m in matrices], Counter(_ORIGINS[m.origin] for m in matrices)
    sources = listed(
        f"{count if len(origins) > 1 else 'all'} {origin}"
        for origin, count in origins.most_common()
    )
    return f"{len(matrices)} matrices of {min(sizes):,} to {max(sizes):,} rows ({sources})"


def namesakes(by_label: dict[str, MatrixInfo]) -> list[str]:
    """A sentence on the matrices that have the name of one of the paper's, but are not it."""
    found = {label: matrix for label, matrix in by_label.items() if is_namesake(matrix)}
    if not found:
        return []
    few = len(found) <= _MOST_NAMES
    names = listed(f"{label} ({_difference(m)})" if few else label for label, m in found.items())
    return [
        f"Not the paper's matrix, despite the name: {names}. Only a matrix from the collection "
        "with the published n and nonzeros counts for a claim."
    ]


def _difference(matrix: MatrixInfo) -> str:
    n, nnz = SIZES[matrix.name]
    if (matrix.n, matrix.nnz) == (n, nnz):
        return "a file"
    return f"n = {matrix.n:,} and nnz = {matrix.nnz:,}, against {n:,} and {nnz:,}"


def _agreement(fidelity: Fidelity) -> Iterator[str]:
    if counts := fidelity.counts:
        close, near = (sum(c.is_within(share) for c in counts) for share in (MATCH, FAR_OFF))
        yield (
            f"Of {counted(len(counts), 'published iteration count')} compared, {close} "
            f"{'agrees' if close == 1 else 'agree'} within {MATCH:.0%} and {near} within "
            f"{FAR_OFF:.0%}."
        )
    if plain := listed(_with_miss(pair) for pair in fidelity.outliers if pair.is_iccg):
        yield (
            f"ICCG itself is over {FAR_OFF:.0%} off on {plain}. There the preconditioner "
            "probably differs from the authors', and the verdicts that depend on it are marked."
        )
    if others := listed(_with_miss(pair) for pair in fidelity.outliers if not pair.is_iccg):
        yield f"Only ES counts are over {FAR_OFF:.0%} off on {others}."


def _with_miss(pair: Pair) -> str:
    miss = f"{pair.miss:+.0%}" if pair.ours.converged else "did not converge"
    return f"{pair.case.label} ({miss})"


def _not_compared(fidelity: Fidelity) -> Iterator[str]:
    reasons = {
        "to which a shift was fitted": fidelity.fitted,
        "where m̃ is 0 on one side only": fidelity.lopsided,
    }
    if left_out := listed(f"{counted(n, 'count')} {why}" for why, n in reasons.items() if n):
        yield f"Not compared: {left_out}."


def _openings(study: Study, matches: bool) -> Iterator[str]:
    settings: dict[str, list[str]] = {}
    for run in _logged_runs(study):
        if run.opening.matches == matches:
            settings.setdefault(run.label, []).append(run.settings)
    if where := listed(f"{label} ({'; '.join(each)})" for label, each in settings.items()):
        verb = "match" if matches else "differ from"
        yield f"The first five residuals {verb} the authors' logs on {where}."


def _gaps(study: Study) -> Iterator[str]:
    if unfinished := study.unfinished:
        labels = listed(dict.fromkeys(study.label(r.matrix) for r in unfinished), _MOST_NAMES)
        yield f"Failed or unfinished: {counted(len(unfinished), 'case')}, on {labels}."


def fidelity_table(study: Study, fidelity: Fidelity) -> Table | None:
    """A row for each of the paper's matrices: its logs, its shift, and ICCG's counts."""
    if not fidelity.cases:
        return None
    by_matrix, runs = fidelity.by_matrix.values(), _logged_runs(study)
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
    notes = _ICCG_NOTES + ([_DEVIATES_NOTE] if DEVIATES in signs else []) + marks.footnotes(signs)
    title = "ICCG's iterations beside the published ones"
    return Table("fidelity", title, columns, rows, notes, across=len(tables) or None)


def _shift(case: CaseResult) -> str:
    if (shift := case.record.shift) is None:
        return NO_VALUE
    found = {"matched": "fitted", "closest": "closest"}.get(case.record.shift_fit or "", "ours")
    return f"{shift:.3g}, {found}"


def _iccg_cells(case: CaseResult | None) -> list[str]:
    if not (pair := case and iccg_pair(case)):
        return ["", ""]
    signs = pair.ours.mark + ("" if pair.is_within(FAR_OFF) else DEVIATES)
    return [whole(pair.ours.iterations) + signs, whole(pair.paper.iterations)]


class LoggedRun(NamedTuple):
    """A run that the authors logged, and that we repeated."""

    label: str
    settings: str
    outcome: str
    opening: InitialResiduals


def _logged_runs(study: Study) -> list[LoggedRun]:
    """The logged runs in the study. Cases that made the same run with the same outcome give one."""
    found = {}
    for record in study.records_of(CaseRecord):
        opening, blocks = record.opening, record.settings.blocks
        if opening and not has_another_size(record.matrix):
            settings = f"b = {opening.rhs}" + (f", {blocks} blocks" if blocks > 1 else "")
            outcome = "match" if opening.matches else "differ" if opening.ours else "broke down"
            found[study.label(record.matrix), settings, outcome] = opening
    return [LoggedRun(*run, opening) for run, opening in found.items()]


def opening_table(study: Study) -> Table | None:
    """Our first residuals beside those in the authors' logs."""
    if not (runs := _logged_runs(study)):
        return None
    length, rows = max(len(run.opening.authors) for run in runs), []
    for run in runs:
        rows.append([f"{run.label} ({run.settings}): ours {run.outcome}"])
        for side, residuals in (("ours", run.opening.ours), ("authors", run.opening.authors)):
            cells = [f"{residual:.6f}" for residual in residuals] + [NO_VALUE] * length
            rows.append([side, *cells[:length]])
    columns = [Column("Iteration", numeric=False), *(Column(str(k + 1)) for k in range(length))]
    return Table(
        "openings", "The first residuals beside the authors' logs", columns, rows, _OPENING_NOTES
    )
