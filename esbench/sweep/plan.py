"""The plan of a sweep: which cases are left to run, in what order, and what each will cost."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from operator import attrgetter
from pathlib import Path

from msgspec.structs import replace

from esbench.errors import EsbenchError, InputError
from esbench.experiments.jobs import Job, merged
from esbench.experiments.loads import settings_and_loads
from esbench.matrices.locations import Locations
from esbench.matrices.source import Size, Source, file_name, locate
from esbench.store.folder import Store
from esbench.store.records import AnyRecord, AnySettings, MatrixInfo, Settings, ShiftRecord
from esbench.sweep.forecast import Workload, forecast

# These settings had no other values in 0.1.0, so its records have them all.
RELEASED = {"conventions": "esbench", "kernels": "fused", "timing": "solves"}
_NAME = attrgetter("origin", "group", "name")


@dataclass(frozen=True)
class Step:
    """A job, with what is known of it before it runs."""

    job: Job
    matrix: MatrixInfo  # only the name, under which a failure to read the matrix is recorded
    size: Size | None  # None if only reading the matrix will tell
    stored: list[AnyRecord]  # all records with these settings and this name of a matrix
    record: AnyRecord | None  # the one among them for the matrix's present contents, if known
    workload: Workload

    @property
    def finished(self) -> AnyRecord | None:
        """The step's record, if that already holds all that the job wants."""
        return self.record if self.record and self.job.is_finished_in(self.record) else None

    @property
    def needs_fetching(self) -> bool:
        """Whether the matrix must be downloaded or parsed, as far as this machine's cache tells."""
        return self.matrix.origin != "generator" and (not self.size or self.size.disk_bytes > 0)


def select(specs: Sequence[str], patterns: Sequence[str], locations: Locations) -> set[str]:
    """The matrices that match any of the shell patterns; with none, all of them."""
    if not patterns:
        return set(specs)
    names = [(spec, name) for spec in specs for name in (spec, _located(spec, locations)[0].name)]
    chosen: set[str] = set()
    for pattern in patterns:
        matching = {spec for spec, name in names if fnmatchcase(name.lower(), pattern.lower())}
        if not matching:
            raise InputError(f"no matrix of this config matches {pattern!r}")
        chosen |= matching
    return chosen


def make_plan(
    jobs: Sequence[Job], records: Sequence[AnyRecord], locations: Locations
) -> list[Step]:
    """A step for each distinct job, with its stored records and forecast, cheapest first."""
    sources = {spec: _located(spec, locations) for spec in {job.spec for job in jobs}}
    names = {spec: name for spec, (name, _) in sources.items()}
    # Two spellings of one name are one case. Files are known by their paths.
    spelling = {names[job.spec]: job.spec for job in jobs if names[job.spec].origin != "file"}
    jobs = merged(
        dataclasses.replace(job, spec=spelling.get(names[job.spec], job.spec)) for job in jobs
    )
    steps = []
    for spec in dict.fromkeys(job.spec for job in jobs):
        (matrix, source), size, fingerprint = sources[spec], None, None
        named = [r for r in records if _NAME(r.matrix) == _NAME(matrix) and r.matrix.fingerprint]
        with suppress(EsbenchError, OSError):  # the job itself will meet the error, and record it
            size = source.size() if source else None
            fingerprint = source.fingerprint() if source and named else None
            if named and matrix.origin == "collection" and (size is None or size.download_bytes):
                # A name in the collection keeps its matrix: no need to download it to be sure.
                fingerprint = named[-1].matrix.fingerprint
        current = [r for r in named if r.matrix.fingerprint == fingerprint]
        has_shift = any(isinstance(r, ShiftRecord) and r.state == "complete" for r in current)
        for job in (job for job in jobs if job.spec == spec):
            settings = _settings_on_record(job, source) if named else job.settings
            stored = [r for r in named if r.settings == settings and job.can_continue(r)]
            record = next((r for r in stored if r.matrix.fingerprint == fingerprint), None)
            workload = forecast(job, matrix, size, record, has_shift)
            steps.append(Step(job, matrix, size, stored, record, workload))
    return sorted(steps, key=_traffic)


def reopen_cases(jobs: Sequence[Job], store: Store, locations: Locations) -> None:
    """Take these jobs' results out of the store, so that the sweep measures them again."""
    for step in make_plan(jobs, store.records()[0], locations):
        for record in [step.record] if step.record else step.stored:
            store.reopen(record, step.job.rows)


def begun_as_released(steps: Sequence[Step], records: Sequence[AnyRecord]) -> list[Step]:
    """The unfinished steps whose case is on record with the RELEASED settings instead."""
    stored = {(_NAME(r.matrix), r.settings) for r in records if r.matrix.fingerprint}
    return [
        step
        for step in steps
        if not step.finished and isinstance(settings := step.job.settings, Settings)
        if (earlier := replace(settings, **RELEASED)) != settings
        if (_NAME(step.matrix), earlier) in stored
    ]


def _settings_on_record(job: Job, source: Source | None) -> AnySettings:
    """The settings under which the job's record is stored.

    With a file of right-hand sides they include its checksum, and reading that file needs the
    matrix.
    """
    if job.rhs_file and source:
        with suppress(EsbenchError, OSError):
            if source.fingerprint():  # it is in the cache
                return settings_and_loads(job, source.load().upper)[0]
    return job.settings


def _traffic(step: Step) -> float:
    """The traffic that each of the step's threads has left, by which steps are sorted."""
    load = step.workload
    rows = sum(group.traffic for group in load.groups)
    return 0.0 if step.finished else load.setup + (load.first_solve + rows) / load.threads


def _located(spec: str, locations: Locations) -> tuple[MatrixInfo, Source | None]:
    """A matrix's name and source. If it cannot be found, the job will report that when it runs."""
    try:
        return (source := locate(spec, locations)).name, source
    except (EsbenchError, OSError):
        return file_name(Path(spec)), None
