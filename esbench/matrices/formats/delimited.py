"""Columns of numbers in CSV or plain text, as scripts and spreadsheets save them.

The last line is certainly data, so it decides the delimiter and whether rows have labels. Whatever
precedes the numbers is a title or a header. The known length of a vector catches a wrong reading.
"""

import csv
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np

from esbench.errors import InputError
from esbench.matrices.formats import text

# The first column under a header that is one name short: R's row names, or the header is a title.
UNNAMED = "(unnamed)"

_NUMERIC_LINE = re.compile(r"""[-+\N{MINUS SIGN}\d.,;|"\seEdD]+""")
_WITH_DECIMAL_COMMA = re.compile(r'"?[-+\N{MINUS SIGN}]?\d+(,\d+)?([eEdD][-+]?\d+)?"?')
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_INDEX_NAME = re.compile(
    r"|#|[ijkn]|(row|node|dof|equation|eq)?[ _]?(id|idx|index|no|nr|number|name)?s?\.?|unnamed: 0"
)


class _Line(NamedTuple):
    number: int
    text: str

    def __str__(self) -> str:
        return f"line {self.number}"


@dataclass(frozen=True)
class _Dialect:
    delimiter: str | None  # None: any white space
    decimal_comma: bool

    def cells(self, line: str) -> list[str]:
        if '"' in line:
            line = line if self.delimiter else " ".join(line.split())
            cells = next(csv.reader([line], delimiter=self.delimiter or " ", skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    def numbers(self, cells: list[str]) -> list[float]:
        if self.decimal_comma:
            cells = ["" if "." in cell else cell.replace(",", ".") for cell in cells]
        if "_" not in "".join(cells):
            try:
                return list(map(float, cells))
            except ValueError:
                pass
        return [text.real(cell.strip()) for cell in cells]

    def is_number(self, cell: str) -> bool:
        try:
            return bool(self.numbers([cell]))
        except ValueError:
            return False


def read(stream: IO[bytes], n: int) -> np.ndarray:
    """The table without its header and index column. `n` is the length of a vector."""
    with text.opened(stream) as file:
        numbered = [_Line(k, line.strip("\n\x1a")) for k, line in enumerate(file, start=1)]
    filled = [line for line in numbered if line.text.strip().strip(',;|"\t ')]
    lines = [line for line in filled if not _is_comment(line.text)]
    if not lines:
        raise InputError("the file holds no numbers")
    try:
        dialect = _dialect(lines, n)
        return _table(lines, filled, dialect, n)
    except csv.Error as error:
        raise InputError(f"a quotation mark is not closed ({error})") from None


def _is_comment(line: str) -> bool:
    # A spreadsheet's errors, such as #N/A and #DIV/0!, stand where a value should.
    return line.lstrip().startswith(("#", "%")) and not re.match(r"\s*#(N/A|[A-Z/0]+[!?])", line)


def _dialect(lines: list[_Line], n: int) -> _Dialect:
    last = lines[-1].text
    data = [line for line in lines[-n:] if _NUMERIC_LINE.fullmatch(line.text)] or lines[-n:]
    commas = [line for line in data if "," in line.text]
    delimiter = next((mark for mark in ";|" if mark in last), None)
    if not delimiter and commas and _commas_delimit(lines, data, commas, n):
        delimiter = ","
    if delimiter == ",":
        # A comma can still be a decimal mark, inside quotation marks.
        commas = [line for line in commas if '"' in line.text]
        commas = [line for line in commas if "," in "".join(_Dialect(",", False).cells(line.text))]
    dialect = _Dialect(delimiter, decimal_comma=bool(commas))
    # Semicolons go with decimal commas; the other delimiters with decimal points.
    if dialect.decimal_comma != (delimiter == ";"):
        _check_not_thousands(data, dialect)
    return dialect


def _commas_delimit(lines: list[_Line], data: list[_Line], commas: list[_Line], n: int) -> bool:
    words = (word for line in commas for word in line.text.split() if "," in word)
    if not all(map(_WITH_DECIMAL_COMMA.fullmatch, words)):
        return True
    if any(len(line.text.split()) > 1 or '"' in line.text for line in commas):
        return False
    # Every line is now like 1,5: one number, or two.
    if len(data) < n:
        return True
    if len(lines) > n and not _NUMERIC_LINE.fullmatch(header := lines[-n - 1].text):
        return "," in header
    if len(commas) < len(data) or any(re.search(r",0\d", line.text) for line in commas):
        return False
    raise InputError(
        f"{commas[0]}: {text.excerpt(commas[0].text)} may be two numbers, or one with a decimal "
        "comma. Add a header line that names each column, or write decimal points"
    )


def _check_not_thousands(data: list[_Line], dialect: _Dialect) -> None:
    mark = "," if dialect.decimal_comma else "."

    def marked() -> Iterator[tuple[_Line, str]]:
        cells = ((line, cell) for line in data for cell in dialect.cells(line.text))
        return ((line, cell.strip()) for line, cell in cells if mark in cell)

    first = next(marked(), None)
    if first and all(_THOUSANDS.fullmatch(cell) for _, cell in marked()):
        raise InputError(
            f"{first[0]}: in {first[1]!r}, the {mark!r} may mark decimals or thousands. "
            "Save the file with commas between columns, decimal points and no thousands marks"
        )


def _table(lines: list[_Line], filled: list[_Line], dialect: _Dialect, n: int) -> np.ndarray:
    last = dialect.cells(lines[-1].text)
    labels = int(len(last) > 1 and not dialect.is_number(last[0]) and _is_label(last[0]))
    first = _first_row(lines, dialect, labels, n)
    width = len(dialect.cells(lines[first].text))
    values = array("d")
    for line in lines[first:]:
        cells = dialect.cells(line.text)
        if labels and dialect.is_number(cells[0]):
            raise _not_a_number(lines[-1], last, dialect)
        try:
            values.extend(dialect.numbers(cells[labels:]))
        except ValueError:
            raise _not_a_number(line, cells[labels:], dialect) from None
        if len(cells) != width:
            raise InputError(f"{line} has {len(cells)} cells, but {lines[first]} has {width}")
    table = np.frombuffer(values).reshape(len(lines) - first, -1)
    if labels or len(table) != n or width == 1:
        return table
    names = _names(filled[: filled.index(lines[first])], dialect, width)
    return table[:, [not _is_index(column, k, names) for k, column in enumerate(table.T)]]


def _first_row(lines: list[_Line], dialect: _Dialect, labels: int, n: int) -> int:
    """Pass over titles and headers. A line that is mostly numbers is data, even with a typo."""

    def is_data(line: _Line) -> bool:
        cells = dialect.cells(line.text)[labels:]
        return 2 * sum(map(dialect.is_number, cells)) > len(cells)

    first = next((k for k, line in enumerate(lines) if is_data(line)), len(lines) - 1)
    rows = len(lines) - first
    lies_across = 1 < rows != n and len(dialect.cells(lines[first].text)) == n > 2
    if (rows == n + 1 or lies_across) and _is_numbered_header(lines[first:], dialect):
        return first + 1
    # One row short, with a line above: that line is more likely a bad row than a header.
    if rows == n - 1 and first and re.match(r"\s*[-+.]?\d", lines[first - 1].text):
        return first - 1
    return first


def _is_numbered_header(lines: list[_Line], dialect: _Dialect) -> bool:
    """pandas names columns 0, 1, 2, ..., and writes every float with a point or an exponent."""
    names = [cell.strip() for cell in dialect.cells(lines[0].text)]
    unnamed_index = not names[0]
    numbered = names[unnamed_index:] == list(map(str, range(len(names) - unnamed_index)))
    last_cells = (dialect.cells(line.text)[-1].strip().lstrip("-") for line in lines[1:])
    return numbered and (unnamed_index or not any(map(str.isdecimal, last_cells)))


def _names(above: list[_Line], dialect: _Dialect, width: int) -> list[str]:
    """The column names: in the line above the numbers, or above a line of units, or none."""
    candidates = [_cells_of_header(line.text, dialect) for line in above[-2:]]
    for names in candidates:
        if len(names) == width and any(_INDEX_NAME.fullmatch(name) for name in names if name):
            return names
    if not above:
        return []
    if len(names) == width - 1 and not _is_comment(above[-1].text):
        return [UNNAMED, *names]
    return names if len(names) == width else []


def _cells_of_header(line: str, dialect: _Dialect) -> list[str]:
    if dialect.delimiter is None and "\t" in line:
        dialect = _Dialect("\t", dialect.decimal_comma)
    return [name.strip().lower() for name in dialect.cells(line.lstrip("#% "))]


def _is_index(column: np.ndarray, k: int, names: list[str]) -> bool:
    name = names[k] if names else None
    if name is not None and _INDEX_NAME.fullmatch(name) and (column == column.round()).all():
        if (column[1:] <= column[:-1]).any():
            raise InputError(
                f"column {k + 1}, {name!r}, looks like an index but does not ascend. "
                "Sort the rows by it, or rename it if it is a right-hand side"
            )
        return True
    if column[0] not in (0, 1) or (column != column[0] + np.arange(len(column))).any():
        return False
    if name == UNNAMED:
        return True
    is_one_of_a_series = len({re.sub(r"\d", "", each) for each in names}) == 1
    if len(column) < 3 or is_one_of_a_series:
        return False
    raise InputError(
        f"column {k + 1} counts {column[0]:g}, {column[1]:g}, {column[2]:g}, ..., so it may be an "
        "index or a right-hand side. In a header line, name it 'index', or name the columns "
        "b1, b2, ..."
    )


def _is_label(cell: str) -> bool:
    cell = cell.strip().lower()
    return cell[:1].isalpha() and cell not in ("na", "n/a", "null", "none")


def _not_a_number(line: _Line, cells: list[str], dialect: _Dialect) -> InputError:
    cell = next((cell for cell in cells if not dialect.is_number(cell)), "").strip()
    if not cell:
        return InputError(f"{line}: a cell is empty in {text.excerpt(line.text)}")
    fault = "is not a number"
    if _Dialect(None, decimal_comma=False).is_number(cell):
        fault = "has a point, and other numbers have commas"
    if re.fullmatch(r"[-+]?\d[\d.,'’\s]*", cell):
        fault += "; use one kind of decimal mark, and no thousands marks"
    return InputError(f"{line}: {text.excerpt(cell)} {fault}")
