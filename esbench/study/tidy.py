"""Records as flat rows, for CSV and JSON. docs/report.md describes the columns."""

import math
from typing import Any

import numpy as np
from msgspec.structs import asdict

from esbench.store.records import CaseRecord, ConditionRecord, FunctionVersion, Row
from esbench.study.cases import CaseResult, Condition, Result, Spectrum, is_extension, solver_name
from esbench.study.intervals import Interval
from esbench.study.marks import solve_status
from esbench.study.races import RaceResult
from esbench.study.series import ResultRecord, Study

# The columns of results.csv. Users' programs rely on their order, so a new column goes last.
_COLUMNS = (
    *("matrix", "solver", "theta", "m_tilde", "iterations", "seconds", "true_residual", "status"),
    *("iteration_speedup", "time_speedup", "subspace_seconds", "threads_used", "machine"),
    *("extension", "shift", "automatic_shift", "setup_seconds", "rhs", "rhs_fingerprint", "solves"),
    *("samples", "sampling", "sampled", "threads", "blocks", "tol", "max_iterations", "precision"),
    *("drop_zeros", "seed", "n", "nnz", "origin", "fingerprint", "failure"),
    *("time_speedup_low", "time_speedup_high"),
    *("textbook_time_speedup", "textbook_time_speedup_low", "textbook_time_speedup_high"),
    *("conventions", "kernels", "timing", "shift_fit", "fitted", "unsteady", "ritz_seconds"),
    *("preconditioner", "function", "function_digest"),
)


def case_rows(record: CaseRecord) -> list[dict[str, Any]]:
    """A row for each solver and θ, and one with the reason if the case failed."""
    rows = [_result_columns(record, result) for result in CaseResult(record).results.values()]
    if record.state == "failed":
        rows.append({"status": "failed", "failure": record.failure})
    shared = _settings_and_matrix(record) | {
        "matrix": record.matrix.name,
        "shift": record.shift,
        "automatic_shift": record.settings.shift is None,
        "shift_fit": record.shift_fit,
        "setup_seconds": record.setup_seconds,
        "ritz_seconds": record.ritz_seconds,
        "failure": "",
        **_function_columns(record.functions),
    }
    return [dict.fromkeys(_COLUMNS) | shared | row for row in rows]


def study_rows(study: Study) -> list[dict[str, Any]]:
    """The rows of all the study's cases or, if it has none, of its races."""
    cases = [row for record in study.records_of(CaseRecord) for row in case_rows(record)]
    return cases or [row for race in study.races for row in race_rows(race)]


def solve_rows(record: CaseRecord) -> list[dict[str, Any]]:
    """A row for every solve. The first is plain ICCG's, which all solvers share."""
    settings, first = record.settings, record.first_solve
    solves = [(Row(solver="ICCG"), 1, first)] if first else []
    for result in CaseResult(record).results.values():
        solves += [(result.row, k, solve) for k, solve in enumerate(result.row.solves, start=2)]
    return [
        {
            "matrix": record.matrix.name,
            "solver": solver_name(row.solver, settings),
            "theta": row.theta,
            "solve": number,
            "iterations": solve.iterations,
            # With paired timing, the real solves share the machine with others.
            "seconds": solve.seconds if settings.timing == "solves" else None,
            "true_residual": solve.true_residual,
            "status": solve_status(solve, settings.tol),
            "command": "run",
            **_settings_and_matrix(record),
        }
        for row, number, solve in solves
    ]


def condition_row(record: ConditionRecord) -> dict[str, Any]:
    condition = Condition(record)
    return {
        "matrix": record.matrix.name,
        **_spectrum_columns(condition.estimate),
        **_spectrum_columns(condition.lapack, "_lapack"),
        "iterations": record.iterations,
        "true_residual": record.true_residual,
        "status": condition.status,
        **_settings_and_matrix(record),
        "failure": record.failure,
        **_spectrum_columns(condition.refined, "_refined"),
    }


def speedup_columns(result: Result) -> dict[str, float | None]:
    """Speed-ups in time and their intervals, on the kernels of the settings and the textbook's."""
    own, textbook = (_interval_columns(*item) for item in _speedups(result).items())
    return own | textbook


def race_rows(race: RaceResult) -> list[dict[str, Any]]:
    """A row for each entrant of the race."""
    return [
        {
            "matrix": race.record.matrix.name,
            "solver": finish.name,
            "solves": race.record.settings.solves,
            "setup_seconds": finish.setup_seconds,
            "seconds": finish.seconds,
            "iterations": finish.iterations,
            "true_residual": finish.true_residual,
            "peak_bytes": finish.peak_bytes,
            "status": finish.run.status,
            "failure": finish.run.reason,
            **_interval_columns("ratio", race.ratio(finish)),
            "level": race.is_level(finish),
            "threads_used": finish.run.threads,
            "repeats": len(finish.runs),
            "remark": finish.run.remark,
            "machine": finish.run.machine_id,
            **_settings_and_matrix(race.record),
        }
        for finish in race.finishes
    ]


def race_solve_rows(race: RaceResult) -> list[dict[str, Any]]:
    """A row for each solve of each entrant. Its seconds include any set-up but the first."""
    return [
        {
            "matrix": race.record.matrix.name,
            "solver": finish.name,
            "theta": None,
            "solve": k + 1,
            "iterations": finish.run.iterations[k],
            "seconds": float(seconds),
            "true_residual": (residual := finish.run.residuals[k]),
            "status": "converged" if residual <= race.record.settings.tol else "inaccurate",
            "command": "race",
            **_settings_and_matrix(race.record),
        }
        for finish in race.finishes
        for k, seconds in enumerate(np.diff([finish.setup_seconds or 0.0, *finish.elapsed]))
    ]


def _result_columns(record: CaseRecord, result: Result) -> dict[str, Any]:
    row, speedups = result.row, _speedups(result)
    ran = time.source if (time := result.times.get(result.kernels)) else row
    return {
        "solver": solver_name(row.solver, record.settings),
        "theta": row.theta,
        "m_tilde": row.m_tilde,
        "iterations": result.iterations,
        "seconds": result.seconds,
        "true_residual": result.true_residual,
        "status": result.status,
        "iteration_speedup": result.iteration_speedup,
        "subspace_seconds": row.subspace_seconds,
        "threads_used": ran.threads_used,
        "machine": ran.machine_id,
        "extension": is_extension(row.solver),
        "fitted": result.is_fitted,
        "unsteady": " ".join(name for name, s in speedups.items() if s and not s.is_steady),
        **speedup_columns(result),
        "failure": row.failure,
        **_function_columns([*record.functions, *filter(None, [row.function])]),
    }


def _function_columns(functions: list[FunctionVersion]) -> dict[str, str]:
    return {
        "function": " ".join(function.spec for function in functions),
        "function_digest": " ".join(function.digest for function in functions),
    }


def _settings_and_matrix(record: ResultRecord) -> dict[str, Any]:
    matrix = {name: getattr(record.matrix, name) for name in ("n", "nnz", "origin", "fingerprint")}
    return asdict(record.settings) | matrix


def _spectrum_columns(spectrum: Spectrum, suffix: str = "") -> dict[str, float | None]:
    names = "lambda_max", "lambda_min", "kappa"
    return {name + suffix: getattr(spectrum, name) for name in names}


def _interval_columns(name: str, interval: Interval | None) -> dict[str, float | None]:
    """The estimate, and the ends of its interval unless there were too few samples to tell."""
    middle, low, high = interval or (None, None, None)
    if high == math.inf:
        low = high = None
    return {name: middle, f"{name}_low": low, f"{name}_high": high}


def _speedups(result: Result) -> dict[str, Interval | None]:
    own, textbook = result.speedup_on(result.kernels), result.speedup_on("textbook")
    return {"time_speedup": own, "textbook_time_speedup": textbook}
