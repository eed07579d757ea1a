"""A table of plain-text cells, independent of the format in which it is written."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import groupby


@dataclass(frozen=True)
class Column:
    heading: str
    group: str = ""  # a heading above it, shared with its neighbours
    numeric: bool = True


@dataclass(frozen=True)
class Table:
    name: str  # the stem of its files
    title: str
    columns: list[Column]
    rows: list[list[str]]  # a row of one cell is a heading for the rows below it
    notes: list[str] = field(default_factory=list)
    across: int | None = None  # the most groups side by side; the rest go below

    @property
    def groups(self) -> list[tuple[str, list[int]]]:
        """Each group's heading, and the indices of the adjacent columns below it."""
        runs = groupby(range(len(self.columns)), key=lambda i: self.columns[i].group)
        return [(heading, list(run)) for heading, run in runs]

    @property
    def has_groups(self) -> bool:
        return any(column.group for column in self.columns)

    def panels(self, across: int | None = None) -> list["Table"]:
        """Split a wide table into panels, each with the leading columns and `across` groups."""
        if self.across is None:
            return [self]
        (_, leading), *groups = self.groups
        step = across or self.across
        return [
            self._keep([*leading, *(i for _, run in groups[start : start + step] for i in run)])
            for start in range(0, len(groups), step)
        ]

    def fitting_panels(self, fits: Callable[["Table"], bool]) -> list["Table"]:
        """The panels with the most groups side by side that all fit, or else with one each."""
        widest_first = (self.panels(across) for across in range(self.across or 1, 1, -1))
        return next((panels for panels in widest_first if all(map(fits, panels))), self.panels(1))

    def sections(self) -> list[tuple[str, "Table"]]:
        """Split the table at its heading rows, and return each part with its heading."""
        found: list[tuple[str, Table]] = []
        for row in self.rows:
            if len(row) == 1 or not found:
                found.append((row[0] if len(row) == 1 else "", replace(self, rows=[])))
            if len(row) > 1:
                found[-1][1].rows.append(row)
        return found

    def _keep(self, indices: list[int]) -> "Table":
        columns = [self.columns[i] for i in indices]
        rows = [row if len(row) == 1 else [row[i] for i in indices] for row in self.rows]
        return replace(self, columns=columns, rows=rows)
