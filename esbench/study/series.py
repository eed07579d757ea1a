"""All records of a results folder, sorted into series whose cases can share a table."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import msgspec
from msgspec.structs import replace

from esbench.errors import InputError
from esbench.paper.matrices import MATRIX_NAMES, is_among, place
from esbench.paper.settings import describe, follows_protocol
from esbench.render.numbers import listed
from esbench.solvers.table import function_of
from esbench.store.folder import Store
from esbench.store.invocations import Invocation, read_invocations
from esbench.store.records import (
    KERNELS,
    AnyRecord,
    CaseRecord,
    ConditionRecord,
    ConditionSettings,
    FunctionVersion,
    Kernels,
    Machine,
    MatrixInfo,
    RaceRecord,
    Settings,
    ShiftRecord,
)
from esbench.study.cases import CaseResult, Condition
from esbench.study.grouping import group_by
from esbench.study.races import RaceResult

ResultRecord = CaseRecord | ConditionRecord | RaceRecord
Member = TypeVar("Member", CaseResult, Condition)
_Record = TypeVar("_Record", bound=ResultRecord)
_Identity = tuple[str, str, str]

# The topics in the order in which a figure or a summary prefers them. Random b comes first,
# because with b = ones every solve only repeats the first.
SEQUENTIAL, PARALLEL = ("table3", "table2", "own-rhs"), ("table6", "table5")


@dataclass(frozen=True)
class Series(Generic[Member]):
    """Cases with the same settings, no two on matrices of the same name."""

    topic: str  # "table2" to "table7", "residual-sampling" or "own-rhs"
    variant: int  # from 1, among the series of the topic; the nearest to the paper's comes first
    members: list[Member]

    @property
    def name(self) -> str:
        return self.topic if self.variant == 1 else f"{self.topic}-{self.variant}"

    @property
    def heading(self) -> str:
        others = {"residual-sampling": "Residual sampling", "own-rhs": "Own right-hand sides"}
        heading = others.get(self.topic) or self.topic.replace("table", "Table ")
        return heading if self.variant == 1 else f"{heading}, variant {self.variant}"

    @property
    def description(self) -> str:
        return describe(self.members[0].settings)

    def timed_on(self: "Series[CaseResult]") -> list[Kernels]:
        """The kinds of kernel that each get a table of this series, textbook first."""
        results = (result for case in self.members for result in case.results.values())
        kinds = {self.members[0].settings.kernels}.union(*(result.times for result in results))
        return [kernels for kernels in reversed(KERNELS) if kernels in kinds]

    def name_on(self: "Series[CaseResult]", kernels: Kernels) -> str:
        """The name of the table for these kernels. Those of the settings get no suffix."""
        return self.name + ("" if kernels == self.members[0].settings.kernels else f"-{kernels}")

    def heading_on(self: "Series[CaseResult]", kernels: Kernels) -> str:
        return f"{self.heading} ({kernels} kernels)" if len(self.timed_on()) > 1 else self.heading


class Study:
    """The results of one folder.

    `records` must come oldest first. `problems` describes the files that could not be read.
    """

    def __init__(
        self,
        records: Sequence[AnyRecord],
        problems: Sequence[str] = (),
        invocations: Sequence[Invocation] = (),
    ) -> None:
        records, outdated = _without_outdated(records)
        self.problems, self.invocations = [*problems, *outdated], invocations
        results = [record for record in records if not isinstance(record, ShiftRecord)]
        self._versions = _matrix_versions(record.matrix for record in reversed(results))
        self.records = sorted(
            _without_overcome_failures(results),
            key=lambda r: (*self._place(r.matrix), msgspec.json.encode(r.settings)),
        )
        cases = [CaseResult(r, self.label(r.matrix)) for r in self.records_of(CaseRecord)]
        estimates = [Condition(r, self.label(r.matrix)) for r in self.records_of(ConditionRecord)]
        races = [RaceResult(r, self.label(r.matrix)) for r in self.records_of(RaceRecord)]
        self.series = self._sort_into_series(case for case in cases if case.results)
        self.condition_series = self._sort_into_series(e for e in estimates if e.record.stop)
        self.series_of = {case: series for series in self.series for case in series.members}
        self.cases = list(self.series_of)
        self.conditions = [each for series in self.condition_series for each in series.members]
        self.races = [race for race in races if race.finishes]

    @classmethod
    def load(cls, folder: Path, hint: bool = True) -> "Study":
        """Read a results folder.

        If it is empty, the error says how to use --results, unless `hint` is false.
        """
        records, problems = Store(folder).records()
        if all(isinstance(record, ShiftRecord) for record in records):
            message = f"{folder} holds no results." + (f" {_hint(folder)}" if hint else "")
            raise InputError("\n".join([message, *problems]))
        return cls(records, problems, read_invocations(folder))

    def records_of(self, kind: type[_Record]) -> list[_Record]:
        return [record for record in self.records if isinstance(record, kind)]

    @property
    def matrices(self) -> list[MatrixInfo]:
        """The matrices that were read: the paper's in its order, then others, largest first."""
        return list({_identity(r.matrix): r.matrix for r in self.records if r.matrix.n}.values())

    @property
    def machines(self) -> list[Machine]:
        machines = (machine for record in self.records for machine in record.machines)
        return list({msgspec.json.encode(machine): machine for machine in machines}.values())

    @property
    def unfinished(self) -> list[ResultRecord]:
        return [record for record in self.records if record.state != "complete"]

    def label(self, matrix: MatrixInfo) -> str:
        """The matrix's name, with its origin and fingerprint if another has the same name."""
        if matrix.fingerprint and len(self._versions[matrix.name]) > 1:
            return f"{matrix.name} ({matrix.origin} {matrix.fingerprint[:6]})"
        return matrix.name

    def leading(self, *topics: str) -> list[Series[CaseResult]]:
        """The first series of each of these topics that has one."""
        return [series for topic in topics for series in self.series if series.name == topic]

    def version(self, matrix: MatrixInfo) -> int:
        """The matrix's rank among those of its name: 0 for the collection's, or else the latest."""
        return self._versions[matrix.name].index(_identity(matrix)) if matrix.fingerprint else 0

    def _place(self, matrix: MatrixInfo) -> tuple[int, int, str, int]:
        return place(matrix, MATRIX_NAMES), -matrix.n, matrix.name, self.version(matrix)

    def _sort_into_series(self, members: Iterable[Member]) -> list[Series[Member]]:
        """Group members by their settings and by the version of their matrix.

        Within a topic, the series that is nearest to the paper's experiment comes first.
        """
        groups: dict[tuple[Settings | ConditionSettings, int], list[Member]]
        groups = group_by(members, lambda member: (member.settings, self.version(member.matrix)))

        def precedence(key: tuple[Settings | ConditionSettings, int]) -> tuple:
            settings, version = key
            ours = isinstance(settings, Settings) and settings.conventions != "paper"
            repeats = not ours and any(is_among(m.matrix, MATRIX_NAMES) for m in groups[key])
            rank = version, not follows_protocol(settings), not repeats, -len(groups[key]), ours
            return _topic(settings), rank, repr(settings)

        series: list[Series[Member]] = []
        for key in sorted(groups, key=precedence):
            topic = _topic(key[0])
            series.append(Series(topic, 1 + sum(s.topic == topic for s in series), groups[key]))
        return sorted(series, key=lambda s: not s.topic.startswith("table"))


def _hint(folder: Path) -> str:
    """Advice for a folder without results. They may be in a subfolder, as after `make demo`."""
    inside = sorted({path.parents[1] for path in folder.glob("*/records/*.json")})
    if not inside:
        return "Make some with `esbench run`, or name their folder with --results."
    options = (f"  --results {shlex.quote(str(path))}" for path in inside)
    return "\n".join(["There are some inside it. To show them, add:", *options])


def _topic(settings: Settings | ConditionSettings) -> str:
    """Which of the paper's tables, or of ours, holds results with these settings."""
    if isinstance(settings, ConditionSettings):
        return "table7"
    if settings.sampled == "residual":
        return "residual-sampling"
    if settings.sampling == "B":
        return "table4"
    if settings.rhs == "file":
        return "own-rhs"
    ones, random = ("table2", "table3") if settings.blocks == 1 else ("table5", "table6")
    return ones if settings.rhs == "ones" else random


def _identity(matrix: MatrixInfo) -> _Identity:
    return matrix.name, f"{matrix.origin}/{matrix.group}", matrix.fingerprint


def _matrix_versions(latest_first: Iterable[MatrixInfo]) -> dict[str, list[_Identity]]:
    """The different matrices that have each name: the collection's first, then the latest."""
    ranked = sorted(latest_first, key=lambda matrix: matrix.origin != "collection")
    distinct = dict.fromkeys(_identity(matrix) for matrix in ranked if matrix.fingerprint)
    return group_by(distinct, lambda identity: identity[0])


def _without_overcome_failures(records: Sequence[ResultRecord]) -> list[ResultRecord]:
    """Drop the record of a matrix that could not be read, if the same case was run later."""
    last = {(r.matrix.name, r.settings): r.created for r in records if r.matrix.fingerprint}
    return [
        r
        for r in records
        if r.matrix.fingerprint or last.get((r.matrix.name, r.settings), "") < r.created
    ]


def _without_outdated(records: Sequence[AnyRecord]) -> tuple[list[AnyRecord], list[str]]:
    """Drop results of a user's function if there are results from a later version of it.

    Return the remaining records, and a message for each function that lost results.
    """
    versions = sorted((pair for r in records for pair in _functions_in(r)), key=lambda p: p[1].read)
    latest = {label: version.digest for label, version in versions}
    kept: list[AnyRecord] = []
    matrices: dict[str, dict[str, None]] = {}
    for record in records:
        old = {label: v.spec for label, v in _functions_in(record) if v.digest != latest[label]}
        for spec in old.values():
            matrices.setdefault(spec, {})[record.matrix.name] = None
        if isinstance(record, RaceRecord):
            standings = [s for s in record.standings if f"race {s.name}" not in old]
            record = replace(record, standings=standings)
        elif isinstance(record, CaseRecord):
            rows = [row for row in record.rows if function_of(row.solver) not in old]
            record = replace(record, rows=rows)
        if not any(function.spec in old for function in getattr(record, "functions", [])):
            kept.append(record)
    return kept, [
        f"results of an earlier version of {spec}, on {listed(names)}. Run them again"
        for spec, names in matrices.items()
    ]


def _functions_in(record: AnyRecord) -> Iterator[tuple[str, FunctionVersion]]:
    """The user's functions in a record, each with the name under which the tables show it."""
    if isinstance(record, CaseRecord):
        yield from ((function.spec, function) for function in record.functions)
        yield from ((function_of(row.solver), row.function) for row in record.rows if row.function)
    elif isinstance(record, RaceRecord):
        yield from ((f"race {s.name}", s.function) for s in record.standings if s.function)
