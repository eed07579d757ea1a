"""Two studies side by side: which counts differ, and which times differ beyond their intervals."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from esbench.paper.settings import describe
from esbench.render.numbers import ratio
from esbench.study.cases import solver_name
from esbench.study.intervals import STEADY, Interval, around, interval_of
from esbench.study.series import ResultRecord, Study


class _Measured(NamedTuple):
    """One solver's outcome in a case, a condition estimate or a race."""

    solver: str
    theta: float | None
    status: str
    iterations: float | None
    time: Interval | None = None


def difference_rows(before: Study, after: Study) -> list[dict[str, Any]]:
    """A row for everything that either study has measured. The rows of one case are adjacent."""
    cases: dict[tuple, dict[tuple, dict[str, _Measured]]] = {}
    for side, study in (("before", before), ("after", after)):
        for record, each in _measurements(study):
            case = record.matrix.name, record.settings, record.matrix.fingerprint
            cases.setdefault(case, {}).setdefault((each.solver, each.theta), {})[side] = each
    return [
        {"matrix": matrix, "settings": describe(settings), "solver": solver, "theta": theta}
        | _compared(sides.get("before"), sides.get("after"))
        for (matrix, settings, _), rows in cases.items()
        for (solver, theta), sides in rows.items()
    ]


def _compared(old: _Measured | None, new: _Measured | None) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for side, each in (("before", old), ("after", new)):
        row[f"status_{side}"] = each and each.status
        row[f"iterations_{side}"] = each and each.iterations
        row[f"seconds_{side}"] = each and each.time and each.time.middle
    row["time_ratio"] = ratio(row["seconds_after"], row["seconds_before"])
    row["counts_differ"] = bool(old and new and old.iterations != new.iterations)
    return row | {"time_change": _change(old and old.time, new and new.time)}


def _change(before: Interval | None, after: Interval | None) -> str:
    """Whether the time became slower or faster, by over `STEADY` beyond both intervals."""
    if before and after and after.low > (1 + STEADY) * before.high:
        return "slower"
    return "faster" if before and after and before.low > (1 + STEADY) * after.high else ""


def _measurements(study: Study) -> Iterator[tuple[ResultRecord, _Measured]]:
    """Every outcome in the study, with its record."""
    for case in study.cases:
        for (solver, theta), r in case.results.items():
            time = _time(r.seconds, r.times[r.kernels].samples if r.seconds else [])
            name = solver_name(solver, case.settings)
            yield case.record, _Measured(name, theta, r.status, r.iterations, time)
    for each in study.conditions:
        yield each.record, _Measured("condition", None, each.status, each.record.iterations)
    for race in study.races:
        for f in race.finishes:
            time = _time(f.seconds, f.totals)
            yield race.record, _Measured(f.name, None, f.run.status, f.iterations, time)


def _time(typical: float | None, samples: Sequence[float]) -> Interval | None:
    """The typical time, with the interval that the scatter of its samples gives."""
    if not (typical and samples and all(samples)):
        return None
    return around(typical, interval_of(samples).log_radius)
