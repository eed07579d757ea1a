"""The paper's own numbers (see data/README.md), as records, so that one code reads both."""

import csv
from functools import cache
from importlib import resources
from typing import Any

from esbench.experiments.records import (
    CaseRecord,
    ConditionRecord,
    ConditionSettings,
    MatrixInfo,
    Row,
    Settings,
    Solve,
)
from esbench.matrices.paper import PAPER_MATRICES
from esbench.report import protocol
from esbench.report.cases import Case
from esbench.report.study import Study

CITATION = (
    "T. Iwashita, K. Ikehara, T. Fukaya and T. Mifune, “Convergence Acceleration of Preconditioned "
    "CG Solver Based on Error Vector Sampling for a Sequence of Linear Systems”"
)


def case_records() -> list[CaseRecord]:
    """Tables 2 to 6. Each row has one solve, which stands for the published mean."""
    matrices = {
        m.name: MatrixInfo(**m._asdict(), origin="collection", fingerprint="published")
        for m in PAPER_MATRICES
    }
    records: dict[tuple[str, Settings], CaseRecord] = {}
    for line in _read("results.csv"):
        threads = int(line["threads"])
        settings = Settings(
            rhs=line["rhs"], sampling=line["sampling"], threads=threads, blocks=threads
        )
        if (key := (line["matrix"], settings)) not in records:
            records[key] = CaseRecord(
                created="",
                matrix=matrices[key[0]],
                machines=[],
                state="complete",
                settings=settings,
            )
        records[key].rows.append(_row(line))
    return list(records.values())


def _row(line: dict[str, Any]) -> Row:
    row = Row(solver=line["solver"], threads_used=int(line["threads"]))
    if line["theta"]:
        row.theta, row.m_tilde = float(line["theta"]), int(line["m_tilde"])
    if line["iterations"]:
        iterations, seconds = int(line["iterations"]), float(line["seconds"])
        row.solves.append(
            Solve(
                iterations=iterations,
                seconds=seconds,
                stop="converged",
                true_residual=0.0,  # not published
                history=[],
            )
        )
    return row


def condition_records() -> list[ConditionRecord]:
    """Table 7. Of each spectrum there are only the two ends."""
    return [
        ConditionRecord(
            created="",
            matrix=MatrixInfo(
                name=line["matrix"],
                origin="collection",
                group=line["group"],
                n=0,
                nnz=0,
                stored_entries=0,
                fingerprint="published",
            ),
            machines=[],
            state="complete",
            settings=ConditionSettings(),
            stop="converged",
            true_residual=0.0,
            lambda_max=float(line["lambda_max_estimate"]),
            ritz_values=[float(line["lambda_min_estimate"])],
            eigenvalues=[float(line["lambda_min_lapack"]), float(line["lambda_max_lapack"])],
        )
        for line in _read("condition.csv")
    ]


@cache
def published_study() -> Study:
    return Study([*case_records(), *condition_records()])


def counterpart(case: Case) -> Case | None:
    """The published case that this one repeats, if any."""
    settings = case.settings
    if not protocol.follows_protocol(settings) or case.matrix.origin != "collection":
        return None
    return _cases().get((case.matrix.name, protocol.experiment_of(settings)))


@cache
def _cases() -> dict[tuple[str, protocol.Experiment], Case]:
    cases = (case for series in published_study().series for case in series.members)
    return {(case.matrix.name, protocol.experiment_of(case.settings)): case for case in cases}


def _read(name: str) -> list[dict[str, Any]]:
    text = resources.files("esbench.report").joinpath("data", name).read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))
