"""Series that differ in one setting, which share a table and a figure."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from esbench.paper.settings import SWEPT, describe, follows_protocol, with_preconditioner
from esbench.store.records import Settings
from esbench.study.cases import CaseResult
from esbench.study.grouping import group_by
from esbench.study.series import Study


@dataclass(frozen=True)
class Sweep:
    """Cases that differ only in the value of `setting`."""

    setting: str
    number: int  # from 1, among the sweeps of this setting
    cases: list[CaseResult]  # in the order of the setting; each matrix has at least two

    @property
    def name(self) -> str:
        return f"sweep-{self.setting}" + (f"-{self.number}" if self.number > 1 else "")

    @property
    def is_the_papers(self) -> bool:
        """Whether the paper's own tables show all of its cases, as for 1 thread against 40."""
        return all(follows_protocol(case.settings) for case in self.cases)

    @property
    def description(self) -> str:
        """The settings that all of the cases share, in words."""
        parts = [describe(case.settings).split(", ") for case in self.cases]
        return ", ".join(part for part in parts[0] if all(part in each for each in parts))

    def by_matrix(self) -> dict[str, list[CaseResult]]:
        largest_first = sorted(self.cases, key=lambda case: -case.matrix.n)
        return {a.label: [b for b in self.cases if b.label == a.label] for a in largest_first}


def sweeps_in(study: Study) -> list[Sweep]:
    """Every largest group of series that differ in one setting, and that share a matrix."""
    cases = group_by(study.cases, lambda case: case.settings)
    sweeps: list[Sweep] = []
    for setting in SWEPT:
        values = sorted({getattr(settings, setting) for settings in cases}, key=_order)
        groups = dict.fromkeys(
            tuple(dict.fromkeys(each for each in line if each in cases))
            for settings in cases
            for line in _lines_through(settings, setting, values)
        )
        found = []
        for group in groups:
            if len(group) > 1 and not any(set(group) < set(other) for other in groups):
                members = [case for settings in group for case in cases[settings]]
                labels = [case.label for case in members]
                found.append([case for case in members if labels.count(case.label) > 1])
        found.sort(key=lambda members: all(follows_protocol(case.settings) for case in members))
        sweeps += [Sweep(setting, k, each) for k, each in enumerate(filter(None, found), start=1)]
    return sweeps


def _lines_through(settings: Settings, setting: str, values: list[Any]) -> Iterator[list[Settings]]:
    """`settings` with each of the values, including any change that a value forces."""
    if setting == "preconditioner":
        yield [with_preconditioner(settings, value) for value in values]
        return
    yield [replace(settings, **{setting: value}) for value in values]
    if setting == "threads" and settings.blocks == settings.threads:
        yield [replace(settings, threads=value, blocks=value) for value in values]


def _order(value: Any) -> tuple:
    """A sort key for values: an automatic shift and IC(0) first, and a user's functions last."""
    return value not in (None, "ic"), ":" in str(value), value or 0
