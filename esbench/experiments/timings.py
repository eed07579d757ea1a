"""Giving a case's rows their paired timing: which rows share one, and which are timed together."""

from collections import defaultdict
from collections.abc import Iterator

from msgspec.structs import replace

from esbench.engine.cores import pinned
from esbench.experiments.bursts import Stopwatch, rows_at_once
from esbench.experiments.jobs import Job
from esbench.experiments.machine import this_machine
from esbench.experiments.systems import build_system
from esbench.spd.upper import UpperTriangle
from esbench.store.folder import Find, case_key
from esbench.store.records import CaseRecord, Kernels, Row, Timing

Shape = tuple[str, int | None]  # a solver, and the size of its W


def add_timings(
    job: Job, record: CaseRecord, upper: UpperTriangle, kernels: Kernels, find: Find
) -> Iterator[CaseRecord]:
    """Time the job's untimed rows on these kernels, and yield the record after each window.

    Rows of one shape share a timing.
    """
    known = _timings_with_the_other_b(record, kernels, find)
    unknown: dict[Shape, list[Row]] = defaultdict(list)
    for row in job.untimed_rows(record, kernels):
        if timing := known.get(shape := (row.solver, row.m_tilde)):
            row.timings = [*row.timings, timing]
        else:
            unknown[shape].append(row)
    if not (waiting := [rows[-1] for rows in unknown.values()]):
        return
    settings = record.settings
    at_once = rows_at_once(record.matrix.n, settings.samples)
    with pinned(min(settings.threads, settings.blocks)) as cpus:
        system = build_system(job, record, upper, kernels, (settings.threads, cpus))
        stopwatch = Stopwatch(record, system, kernels)
        while waiting:
            # ICCG runs in every group anyway, so its own row does not count towards the size.
            count = at_once + any(not row.m_tilde for row in waiting[:at_once])
            group, waiting = waiting[:count], waiting[count:]
            for timed, timing in zip(group, stopwatch.time(group, job.patience), strict=True):
                for row in unknown[timed.solver, timed.m_tilde]:
                    row.timings = [*row.timings, timing]
            yield record


def _timings_with_the_other_b(
    record: CaseRecord, kernels: Kernels, find: Find
) -> dict[Shape, Timing]:
    """This machine's timings of the same case with the other b.

    They can be reused, since an iteration costs the same for any right-hand side.
    """
    other = replace(record.settings, rhs="random" if record.settings.rhs == "ones" else "ones")
    rows: list[Row] = getattr(find(case_key(record.matrix, other)), "rows", [])
    return {
        (row.solver, row.m_tilde): timing
        for row in rows
        for timing in row.timings
        if (timing.kernels, timing.machine_id) == (kernels, this_machine().id)
    }
