"""MATLAB files of versions 5 to 7.

SciPy reads a struct only whole, fails on Octave's sparse logicals and crashes on damaged framing.
So the file is walked here, and only the arrays that are wanted are read.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from esbench.errors import InputError
from esbench.matrices.formats import workspace
from esbench.matrices.formats.workspace import Kind, Variable
from esbench.matrices.limits import Header
from esbench.matrices.refusals import decoding

HEADER_BYTES = 128
BLOCK_BYTES = 1 << 20
# A file of any version that is cut after its number would pass for a table of one labelled entry.
_OPENING = re.compile(rb"MATLAB (5\.0 MAT-|[\d. ]+\Z)")
TAG_BYTES = 8
# The types of elements.
ARRAY, COMPRESSED = 14, 15
NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
# The classes of arrays, and their flags.
CELL, STRUCT, OBJECT, TEXT, SPARSE, DENSE = 1, 2, 3, 4, 5, range(6, 16)
LOGICAL_FLAG, COMPLEX_FLAG = 0x200, 0x800
TOO_LONG = "a MATLAB variable is far longer than its header declares"


class _Element(NamedTuple):
    """A data element: its type, and the position and length of its data in bytes."""

    kind: int
    start: int
    size: int


class _Cursor:
    """Moves forwards through one variable, inflating it if it is compressed."""

    def __init__(self, stream: IO[bytes], order: str, element: _Element) -> None:
        self.stream, self.order, self.element = stream, order, element
        self.position = 0
        self._inflater = zlib.decompressobj() if element.kind == COMPRESSED else None
        self._used = 0 if self._inflater else -TAG_BYTES  # the array's own tag comes first

    def restarted(self) -> "_Cursor":
        """A new cursor at the start of the same variable."""
        return _Cursor(self.stream, self.order, self.element)

    def read(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            data += self._next(size - len(data)) or self.fail()
        return data

    def skip_to(self, position: int) -> None:
        if not self._inflater and self.position < position <= self.element.size + TAG_BYTES:
            self._used += position - self.position
            self.position = position
        while self.position < position:
            self.read(min(position - self.position, BLOCK_BYTES))

    def finish(self) -> None:
        """Read to the end of a compressed variable, where zlib compares its checksum."""
        declared = self.restarted().tag().size
        while self._next(BLOCK_BYTES):
            if self.position > declared + BLOCK_BYTES:
                raise InputError(TOO_LONG)

    def tag(self) -> _Element:
        """Read the tag of the next element, and stop at its data."""
        self.skip_to(_padded(self.position))
        (kind,) = struct.unpack(f"{self.order}I", self.read(4))
        if kind >> 16:  # up to four bytes, held in the tag itself
            return _Element(kind & 0xFFFF, self.position, kind >> 16)
        (size,) = struct.unpack(f"{self.order}I", self.read(4))
        return _Element(kind, self.position, size)

    def numbers(self, element: _Element) -> np.ndarray:
        if element.kind not in NUMBERS:
            self.fail()
        self.skip_to(element.start)
        dtype = np.dtype(self.order + NUMBERS[element.kind])
        return np.frombuffer(self.read(element.size), dtype).astype(dtype.str[1:], copy=False)

    def text(self) -> str:
        return self.read(self.tag().size).decode("latin-1")

    def fail(self) -> NoReturn:
        raise InputError(
            f"the MATLAB file is truncated or damaged after byte {self.element.start:,}"
        )

    def _next(self, most: int) -> bytes:
        """Read up to `most` bytes of the variable, after decompression."""
        most = min(most, BLOCK_BYTES)
        if self._inflater is None:
            data = self._stored(most)
        else:
            data = b""
            while not data and not self._inflater.eof:
                packed = self._inflater.unconsumed_tail or self._stored(BLOCK_BYTES >> 5)
                data = self._inflater.decompress(packed, most)
                if not packed:
                    break
        self.position += len(data)
        return data

    def _stored(self, most: int) -> bytes:
        """Read up to `most` bytes as the file stores them."""
        self.stream.seek(self.element.start + self._used)
        data = self.stream.read(min(most, self.element.size - self._used))
        self._used += len(data)
        return data


def recognises(head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or bool(_OPENING.match(head))


def header(stream: IO[bytes]) -> None:
    """Give no size, since compression may hide it. A truncated file is refused all the same."""
    with decoding("MATLAB"):
        list(_numeric_arrays(stream, inflate=False))


@contextmanager
def variables(stream: IO[bytes]) -> Iterator[list[Variable]]:
    with decoding("MATLAB"):
        yield list(_numeric_arrays(stream, inflate=True))


def _numeric_arrays(stream: IO[bytes], *, inflate: bool) -> Iterator[Variable]:
    """Yield the numeric arrays in the file.

    Without `inflate`, a compressed variable is skipped after checking that it ends within the file.
    """
    end, start = stream.seek(0, io.SEEK_END), HEADER_BYTES
    if end < HEADER_BYTES + TAG_BYTES:
        raise InputError("the MATLAB file is empty, or truncated before its first variable")
    stream.seek(HEADER_BYTES - 2)
    order = "<" if stream.read(2) == b"IM" else ">"
    while start + TAG_BYTES <= end:
        stream.seek(start)
        kind, size = struct.unpack(f"{order}II", stream.read(TAG_BYTES))
        first = start + TAG_BYTES
        if kind != COMPRESSED:
            cursor = _Cursor(stream, order, _Element(kind, first, end - first))
            yield from _walk(cursor, None)
            start += _padded(cursor.position)
            continue
        if (start := first + size) > end:
            raise InputError(
                f"the MATLAB file is truncated or damaged: a variable runs to byte "
                f"{start:,}, beyond {end:,}"
            )
        if inflate:
            cursor = _Cursor(stream, order, _Element(kind, first, size))
            yield from _walk(cursor, None)
            cursor.finish()


def _padded(position: int) -> int:
    return position + -position % TAG_BYTES


def _walk(cursor: _Cursor, name: str | None) -> Iterator[Variable]:
    """Move past one array, and yield it, or the numeric arrays in it if it is a struct.

    `name` is None at the top level, where the array holds its own name. It is empty for an array
    that is only to be skipped.

    Octave overstates the size of objects, of some text, and of everything that contains them. So a
    container is passed by counting its elements, and not by its size.
    """
    array = cursor.tag()
    if array.kind != ARRAY:
        cursor.fail()
    if not array.size:
        return
    end = array.start + array.size
    flags = int(cursor.numbers(cursor.tag())[0])
    category = flags & 0xFF
    # A whole compressed variable can be left at any point.
    may_leave = name is None and cursor.element.kind == COMPRESSED
    if not CELL <= category < DENSE.stop:  # a function handle, or an object of the newer kind
        cursor.skip_to(0 if may_leave else end)
        return
    shape = cursor.numbers(cursor.tag()).tolist()
    own_name = cursor.text()
    name = own_name if name is None else name
    if category in (CELL, STRUCT, OBJECT):
        count = math.prod(shape)
        searched = name and category == STRUCT and count <= workspace.MAX_STRUCTS
        if may_leave and not searched:
            return
        if category == OBJECT:
            cursor.text()  # its class
        fields = [""] if category == CELL else _field_names(cursor)
        for k in range(count if fields else 0):
            for field in fields:
                inner = workspace.field_name(name, field, k, count) if searched else ""
                yield from _walk(cursor, inner)
        return
    parts = []
    while _padded(cursor.position) + TAG_BYTES <= end:
        parts.append(part := cursor.tag())
        if part.start + part.size > end:
            cursor.fail()
        if category in DENSE and part.size > 8 * (math.prod(shape) + sum(shape)) + BLOCK_BYTES:
            raise InputError(TOO_LONG)
        cursor.skip_to(part.start + part.size)
    if name and category != TEXT and len(shape) == 2:
        yield _variable(cursor, name, flags, shape, parts)


def _field_names(cursor: _Cursor) -> list[str]:
    length = int(cursor.numbers(cursor.tag())[0])
    names = cursor.text()
    return [names[k : k + length].partition("\0")[0] for k in range(0, len(names), max(length, 1))]


def _variable(
    cursor: _Cursor, name: str, flags: int, shape: list[int], parts: list[_Element]
) -> Variable:
    """Describe a numeric array whose data are in `parts`, without reading them yet."""
    is_complex, is_logical = flags & COMPLEX_FLAG, flags & LOGICAL_FLAG
    kind: Kind = "complex" if is_complex else "logical" if is_logical else "real"
    # Octave gives a sparse logical the class of a dense one.
    is_sparse = flags & 0xFF == SPARSE or (kind == "logical" and len(parts) == 3)
    rows, columns = shape
    listed = parts[0].size // 4 if is_sparse and parts else rows * columns

    def read() -> Any:
        numbers = cursor.restarted().numbers
        if len(parts) != (3 if is_sparse else 1):
            cursor.fail()
        if not is_sparse:
            return numbers(parts[0]).reshape(shape, order="F")
        row, start = numbers(parts[0]), numbers(parts[1])[: columns + 1]
        used = int(start[-1])  # the arrays may have room for more entries
        # MATLAB stores a sparse logical's values as bytes, but declares them as doubles.
        value = np.ones(len(row), bool) if kind == "logical" else numbers(parts[2])
        return sparse.csc_array((value[:used], row[:used], start), shape=(rows, columns))

    return Variable(name, Header(rows, columns, listed), kind, is_sparse, read)
