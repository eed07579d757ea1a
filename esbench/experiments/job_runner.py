"""Carrying out a job, or a part of one: in a command's process, in a child, or on a Dask worker.

A case has four stages: finding its shift, its first solve, the solves that give each row's
iteration counts, and the paired timing of its rows.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from esbench.engine.blas import serial_blas
from esbench.engine.cores import pinned
from esbench.experiments import checkpoint
from esbench.experiments.calibration import compare_initial_residuals, fit_shift
from esbench.experiments.condition import measure_condition
from esbench.experiments.jobs import FETCH, WHOLE, Job, Part
from esbench.experiments.loads import settings_and_loads
from esbench.experiments.machine import this_machine
from esbench.experiments.protocol import Loads, ProtocolRun
from esbench.experiments.systems import build_system
from esbench.experiments.timings import add_timings
from esbench.matrices import limits
from esbench.matrices.locations import Locations
from esbench.matrices.source import locate
from esbench.runtime import progress
from esbench.spd.upper import UpperTriangle
from esbench.store.folder import Find, case_key
from esbench.store.records import (
    FORMAT_VERSION,
    KERNELS,
    AnyRecord,
    CaseRecord,
    ConditionRecord,
    MatrixInfo,
    ShiftRecord,
    new_record,
)


class Context(NamedTuple):
    """What a job is given by the process that runs it."""

    locations: Locations
    find: Find  # whatever this does not find is measured
    checkpoints: Path | None = None  # the folder for them; without one, none are kept
    loaded: Callable[[MatrixInfo], None] | None = None  # called once the matrix has been read
    threads: int | None = None  # at most this many for solves whose times are not used


def execute(job: Job, context: Context, part: Part = WHOLE) -> Iterator[AnyRecord]:
    """Run the job. Yield its record each time that it grows, and once more at the end.

    The record of a search for the shift may be yielded in between.
    """
    progress.status("loading")
    source, purpose = locate(job.spec, context.locations), f"solving {job.spec}"
    if size := source.size():  # refuse a matrix that is too large before it is downloaded
        limits.check_memory(job.memory(size.n, size.stored_entries), purpose)
    upper, info = source.load()
    if context.loaded:
        context.loaded(info)
    if part == FETCH:
        return
    limits.check_memory(job.memory(info.n, info.stored_entries), purpose)
    settings, loads = settings_and_loads(job, upper)
    record = context.find(case_key(info, settings))
    if record is None or not job.can_continue(record):
        record = new_record(info, settings)
        if isinstance(record, CaseRecord):
            record.functions = [function.version for function in job.functions]
    if job.is_finished_in(record):
        yield record
        return

    record.format_version = FORMAT_VERSION
    record.state, record.failure = "partial", ""
    if this_machine() not in record.machines:
        record.machines.append(this_machine())
    yield record
    with serial_blas():
        if isinstance(record, ConditionRecord):
            measure_condition(record, upper)
        else:
            assert isinstance(record, CaseRecord)
            yield from _Stages(job, record, upper, loads, context).run(part)
    if not job.missing_rows(record) and not job.untimed_rows(record):
        record.state = "complete"
    yield record


@dataclass
class _Stages:
    """Runs those stages of one case that its record still lacks, and adds their results to it."""

    job: Job
    record: CaseRecord
    upper: UpperTriangle
    loads: Loads
    context: Context

    def run(self, part: Part) -> Iterator[AnyRecord]:
        job, record, folder, fitted = self.job, self.record, self.context.checkpoints, None
        file = folder / f"{case_key(record.matrix, record.settings)}.npz" if folder else None
        if job.missing_rows(record) and not record.first_solve:
            if "shift" in part.stages and not record.opening:
                record.opening = compare_initial_residuals(record, self.upper)
                if record.opening:
                    yield record
            fitted = yield from self._find_shift()
        if record.settings.drop_zeros:
            self.upper = self.upper.without_zeros()
        if job.missing_rows(record) and "first" in part.stages:
            yield from self._solve(part, fitted, file)
        if file and not job.missing_rows(record):
            checkpoint.remove(file)
        for kernels in KERNELS if job.timing == "paired" and "timing" in part.stages else ():
            yield from add_timings(job, record, self.upper, kernels, self.context.find)

    def _find_shift(self) -> Generator[ShiftRecord, None, ShiftRecord | None]:
        """Return the matrix's inferred shift, if it needs one. Yield the search's progress."""
        matrix = self.record.matrix
        if not (search := self.job.shift_search(matrix)):
            return None
        fitted = self.context.find(case_key(matrix, search)) or new_record(matrix, search)
        assert isinstance(fitted, ShiftRecord)
        if fitted.state != "complete":
            fitted.machines = [this_machine()]
            yield from fit_shift(fitted, self.upper)
        return fitted

    def _solve(
        self, part: Part, fitted: ShiftRecord | None, file: Path | None
    ) -> Iterator[CaseRecord]:
        """Run the first solve for all the missing rows, then the solves of the part's rows.

        The first solve is skipped if the checkpoint `file` has its results.
        """
        job, record, settings = self.job, self.record, self.record.settings
        missing, is_timed = job.missing_rows(record), settings.timing == "solves"
        wanted = (part.rows or missing) if "counts" in part.stages else ()
        count = settings.threads if is_timed else self.context.threads or settings.threads
        with pinned(min(count, settings.blocks) if is_timed else 0) as cpus:
            system = build_system(job, record, self.upper, settings.kernels, (count, cpus), fitted)
            protocol = ProtocolRun(job, record, self.upper, system, self.loads)
            if protocol.learn(missing, file):
                yield record
            yield from protocol.measure([key for key in missing if key in wanted])
