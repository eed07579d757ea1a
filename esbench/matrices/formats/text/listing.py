"""Lines that each give a few indices and a value, read in blocks as Matrix Market is.

A block that holds only plain numbers goes to SciPy's parser. Any other is read line by line.
"""

import io
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
from scipy import sparse
from scipy.io import mmread

from esbench.errors import InputError
from esbench.matrices.formats import text
from esbench.matrices.formats.header import Header
from esbench.matrices.formats.text.cells import Dialect, Line, is_blank, is_comment
from esbench.spd import MAX_ROWS

BLOCK_CHARACTERS = 1 << 21
# A block with an odd line is cut into pieces, so that only one piece is read slowly.
PIECE_LINES = 2000
TRIPLET = "a row, a column and a value"

_TO_ONE_COLUMN = bytes.maketrans(b" \t,;|dD", b"\n\n\n\n\nee")
_NUMBER = rb"[-+]?(?:0+\.?0*|\.0+)(?:[eEdD][+-]?0+)?"


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    expected: str  # what a line holds, for messages
    # The column and the range of each index.
    indices: tuple[tuple[int, range], ...]
    value: int
    width: int
    # Offered each line of another width, and says whether it has dealt with it.
    takes: Callable[[Line], bool] = lambda line: False


class Triplets:
    """Entries as they are read, at 16 bytes each. The arrays grow in place."""

    def __init__(self) -> None:
        self._arrays: list[array] = [array("i"), array("i"), array("d")]

    def __len__(self) -> int:
        return len(self._arrays[0])

    def extend(self, entries: np.ndarray) -> None:
        for stored, part in zip(self._arrays, entries.T, strict=True):
            stored.frombytes(part.astype(stored.typecode).tobytes())
        Header(1, 1, len(self)).check_limits()

    def arrays(self) -> list[np.ndarray]:
        if not self:
            raise InputError("the file lists no entries")
        return [np.frombuffer(stored, stored.typecode) for stored in self._arrays]


def square(row: np.ndarray, column: np.ndarray, value: np.ndarray, n: int) -> sparse.coo_array:
    Header(n, n, len(value)).check_limits()
    return sparse.coo_array((value, (row, column)), shape=(n, n))


def index_range(lowest: int) -> range:
    return range(lowest, MAX_ROWS + 1)


def blocks(file: IO[str], start: str = "") -> Iterator[str]:
    """`start`, which was read already, and the rest of the file. Each block ends with a line."""
    while block := start + file.read(BLOCK_CHARACTERS):
        start = ""
        block += text.rest_of_line(file)
        if not block.endswith("\n"):
            text.check_last_value(block)
            block += "\n"
        yield block


def entries(source: Iterable[str], number: int, layout: Layout) -> Iterator[np.ndarray]:
    """Tables with a row for each entry: its indices, then its value. `number` is the first line."""
    for block in source:
        if (table := _read_plain(block, layout)) is not None:
            yield table
        else:
            lines = block.split("\n")[:-1]
            for k in range(0, len(lines), PIECE_LINES):
                piece = lines[k : k + PIECE_LINES]
                table = _read_plain("\n".join([*piece, ""]), layout)
                yield _read_lines(piece, number + k, layout) if table is None else table
        number += block.count("\n")


def _read_plain(block: str, layout: Layout) -> np.ndarray | None:
    body, delimiter = block.encode(), layout.dialect.delimiter
    if layout.dialect.decimal_comma:
        if b"." in body or delimiter == ",":
            return None
        body = body.replace(b",", b".")
    cell = b'(?:%s|"%s")' % (_NUMBER, _NUMBER)
    gap = rb"[ \t]*%s[ \t]*" % re.escape(delimiter.encode()) if delimiter else rb"[ \t]+"
    plain = re.compile(rb"[ \t]*(?:%s(?:%s)?[ \t]*)?" % (gap.join([cell] * layout.width), gap))
    shapes = body.translate(text.DIGITS_TO_ZERO).split(b"\n")
    distinct = set(shapes)
    if not all(map(plain.fullmatch, distinct)):
        return None
    count = len(shapes) - sum(shapes.count(shape) for shape in distinct if not shape.strip())
    if not count:
        return None
    banner = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % (count * layout.width)
    try:
        table = mmread(io.BytesIO(banner + body.translate(_TO_ONE_COLUMN, b'+"').lstrip()))
    except (ValueError, OverflowError):
        return None
    table = table.reshape(count, layout.width)
    for k, allowed in layout.indices:
        index = table[:, k]
        in_range = allowed.start <= index.min() and index.max() < allowed.stop
        if not in_range or (index != index.round()).any():
            return None  # reading line by line will name the cause
    table = table[:, [*(k for k, _ in layout.indices), layout.value]]
    return table if np.isfinite(table[:, -1]).all() else None


def _read_lines(lines: list[str], first_number: int, layout: Layout) -> np.ndarray:
    found = []
    for line in map(Line, range(first_number, first_number + len(lines)), lines):
        if is_blank(line.text) or is_remark(line.text):
            continue
        line = line._replace(text=re.split(r"\s[%#]\s|\x1a", line.text.strip(" "), maxsplit=1)[0])
        cells = layout.dialect.cells(line.text)
        if len(cells) == layout.width or not layout.takes(line):
            found.append(_read_entry(line, cells, layout))
    return np.array(found).reshape(-1, len(layout.indices) + 1)


def is_remark(line: str) -> bool:
    """A comment, in Abaqus's way too. ##### before two numbers is an index that did not fit."""
    if re.fullmatch(r"\s*(##+|\*\*\*+)(\s+[-+\d.#*eE]*[\d#*]){2,}\s*", line):
        return not re.search(r"\d", line)
    return is_comment(line) or bool(re.match(r"\s*\*\*(?!\*+[,;|])", line))


def _read_entry(line: Line, cells: list[str], layout: Layout) -> list[float]:
    dialect = layout.dialect
    columns = [*(k for k, _ in layout.indices), layout.value]
    try:
        numbers = dialect.numbers([cells[k] for k in columns])
    except (ValueError, IndexError):
        numbers = []
    if len(cells) != layout.width or not numbers or not np.isfinite(numbers[-1]):
        present = max(len(cells), min(len(dialect.all_cells(line.text)), layout.width))
        dialect.check_cells(line, min(columns), present)
        raise InputError(f"{line}: expected {layout.expected}, not {text.excerpt(line.text)}")
    for index, (k, allowed) in zip(numbers, layout.indices, strict=False):
        if not (index.is_integer() and int(index) in allowed):
            raise InputError(
                f"{line}, column {k + 1}: the index {text.excerpt(cells[k])} is not a whole number "
                f"from {allowed.start:,} to {allowed.stop - 1:,}. A line holds {layout.expected}"
            )
    return numbers
