"""A results folder: one JSON file for each case, named by everything that defines the case."""

import hashlib
from collections.abc import Callable, Collection
from copy import deepcopy
from pathlib import Path

import msgspec

from esbench.errors import EsbenchError
from esbench.runtime.files import atomic_write, check_writable_folder, retried, safe_name
from esbench.runtime.locks import locked
from esbench.store.merging import merged
from esbench.store.records import (
    FORMAT_VERSION,
    AnyRecord,
    AnySettings,
    CaseRecord,
    MatrixInfo,
    RaceSettings,
    RowKey,
    Settings,
    ShiftRecord,
    new_record,
)

DEFAULT_FOLDER = Path("esbench-results")
Find = Callable[[str], AnyRecord | None]  # returns the stored record with this case key


class DamagedRecordError(EsbenchError):
    """A record's file could be read, but does not hold a valid record."""


class _Versioned(msgspec.Struct):
    """The one field that every record format has."""

    format_version: int


def case_key(matrix: MatrixInfo, settings: AnySettings) -> str:
    """The stem of a record's file name. It differs if the matrix or any setting does."""
    # Settings at their defaults are left out, so that a later release can add one.
    defaults = msgspec.structs.asdict(type(settings)())
    chosen = {k: v for k, v in msgspec.structs.asdict(settings).items() if v != defaults[k]}
    kind = {Settings: "case", RaceSettings: "race"}.get(type(settings), "condition")
    identity = [kind, matrix.origin, matrix.group, matrix.name, matrix.fingerprint, chosen]
    digest = hashlib.sha256(msgspec.json.encode(identity, order="sorted")).hexdigest()
    return f"{safe_name(matrix.name)}-{digest[:16]}"


class Store:
    """The records and checkpoints in one results folder. Several processes may share it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.checkpoints = folder / "checkpoints"

    def path(self, key: str) -> Path:
        return self.folder / "records" / f"{key}.json"

    def find(self, key: str) -> AnyRecord | None:
        """The record with this key, or None. A damaged file is renamed, so that it is not lost."""
        path = self.path(key)
        try:
            return read_record(path) if path.exists() else None
        except DamagedRecordError:
            with locked(path):  # read it again, since another process may have replaced it
                return _read_or_set_aside(path)

    def find_shift(self, key: str) -> AnyRecord | None:
        """Like `find`, for a job that measures everything again except an inferred shift."""
        record = self.find(key)
        return record if isinstance(record, ShiftRecord) else None

    def check_writable(self) -> None:
        """Raise an error if records cannot be written, so that no long solve is wasted."""
        folder = self.folder / "records"
        try:
            check_writable_folder(folder)
        except OSError as error:
            raise EsbenchError(f"{folder}: cannot write there: {error.strerror}") from error

    def save(self, record: AnyRecord, since: AnyRecord | None = None) -> Path:
        """Merge `record` into the stored record of its case, which others may be writing too.

        `since` is a copy of the record as this writer last read or saved it. Rows and other results
        replace stored ones only if they have changed since then. Otherwise, and without `since`,
        they only fill gaps.
        """
        path = self.path(case_key(record.matrix, record.settings))
        with locked(path):
            if stored := _read_or_set_aside(path):
                record = merged(stored, record, since)
            write_json(path, record)
        return path

    def reopen(self, record: AnyRecord, rows: Collection[RowKey]) -> None:
        """Take these rows and the first solve out of a record, so that they are measured again.

        The old record is kept beside the new one, as a .bak file.
        """
        path = self.path(case_key(record.matrix, record.settings))
        blank = new_record(record.matrix, record.settings)
        if isinstance(record, CaseRecord):
            blank.rows = [row for row in record.rows if (row.solver, row.theta) not in rows]
            blank.machines, blank.functions = record.machines, record.functions
        with locked(path):
            write_json(path.with_suffix(".bak"), record)
            write_json(path, blank)

    def records(self) -> tuple[list[AnyRecord], list[str]]:
        """Every record, oldest first, and a message for each file that could not be read."""
        records, problems = [], []
        for path in sorted((self.folder / "records").glob("*.json")):
            try:
                records.append(read_record(path))
            except EsbenchError as error:
                problems.append(str(error))
        return sorted(records, key=lambda record: record.created), problems


def write_json(path: Path, content: msgspec.Struct) -> None:
    with atomic_write(path) as file:
        file.write(msgspec.json.encode(content))


def _read_or_set_aside(path: Path) -> AnyRecord | None:
    try:
        return read_record(path) if path.exists() else None
    except DamagedRecordError:
        retried(path.replace, path.with_suffix(".damaged"))
        return None


def read_record(path: Path) -> AnyRecord:
    try:
        text = retried(path.read_bytes)
        version = msgspec.json.decode(text, type=_Versioned).format_version
        if version > FORMAT_VERSION:
            raise EsbenchError(f"{path.name} has record format {version}: upgrade esbench")
        return msgspec.json.decode(text, type=AnyRecord)
    except (ValueError, msgspec.DecodeError) as error:
        raise DamagedRecordError(f"{path.name} is not a readable record: {error}") from error
    except OSError as error:
        raise EsbenchError(f"{path.name} is not a readable record: {error.strerror}") from error


class Writer:
    """Saves the records of one task, so that only what the task has measured replaces anything.

    It remembers each record as it last saved it, which is the `since` of `Store.save`. The first
    save of a record only fills gaps, since it holds what the task has read, unless the task
    `starts_anew` and so has measured all that it holds.
    """

    def __init__(self, store: Store, starts_anew: bool = False) -> None:
        self._store, self._starts_anew = store, starts_anew
        self._last_saved: dict[str, AnyRecord] = {}

    def save(self, record: AnyRecord) -> Path:
        key = case_key(record.matrix, record.settings)
        blank = new_record(record.matrix, record.settings) if self._starts_anew else None
        path = self._store.save(record, since=self._last_saved.get(key, blank))
        self._last_saved[key] = deepcopy(record)  # measuring changes it in place
        return path
