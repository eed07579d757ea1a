"""The framing of a version 5 MATLAB file. SciPy trusts it, and crashes where it is damaged."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

from esbench.errors import InputError

HEADER_BYTES = 128
BLOCK_BYTES = 1 << 16
ARRAY, COMPRESSED = 14, 15
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# By array class (text, sparse, ten numeric ones): the data elements, counting flags, size and name.
REAL_PARTS = {4: 4, 5: 6} | dict.fromkeys(range(6, 16), 4)
CELL, STRUCT = 1, 2
COMPLEX_FLAG = 0x800


class _Element(NamedTuple):
    kind: int
    start: int
    size: int


def checked_size(stream: IO[bytes], *, deep: bool) -> int:
    """The bytes of all variables, unpacked. `deep` also looks for damage inside them."""
    end = stream.seek(0, io.SEEK_END)
    stream.seek(HEADER_BYTES - 2)
    tag = struct.Struct("<II" if stream.read(2) == b"IM" else ">II")
    total = 0
    for element in _elements(stream, tag, HEADER_BYTES, end):
        if element.kind == COMPRESSED:
            total += tag.unpack(zlib.decompressobj().decompress(stream.read(1024), tag.size))[1]
        else:
            total += element.size
        if deep and element.kind == COMPRESSED:
            _check_compressed(stream, element)
        elif deep:
            _check_array(stream, tag, element)
    return total


def _elements(stream: IO[bytes], tag: struct.Struct, start: int, end: int) -> Iterator[_Element]:
    while start + tag.size <= end:
        stream.seek(start)
        kind, size = tag.unpack(stream.read(tag.size))
        start += tag.size
        if kind >> 16:  # up to four bytes, held in the tag itself
            kind, size = kind & 0xFFFF, 0
        if start + size > end:
            raise InputError(
                f"the MATLAB file is truncated or damaged: a variable runs to byte "
                f"{start + size:,}, beyond {end:,}"
            )
        yield _Element(kind, start, size)
        start += size if kind == COMPRESSED else size + -size % 8


def _check_compressed(stream: IO[bytes], element: _Element) -> None:
    """zlib compares its checksum at the end."""
    stream.seek(element.start)
    inflater = zlib.decompressobj()
    for done in range(0, element.size, BLOCK_BYTES):
        inflater.decompress(stream.read(min(BLOCK_BYTES, element.size - done)))


def _check_array(stream: IO[bytes], tag: struct.Struct, array: _Element) -> None:
    parts = list(_elements(stream, tag, array.start, array.start + array.size))
    if not parts:
        return
    stream.seek(parts[0].start)
    flags = tag.unpack(stream.read(tag.size))[0]
    data = sum(part.kind in DATA_TYPES for part in parts)
    arrays = [part for part in parts if part.kind == ARRAY]
    if real_parts := REAL_PARTS.get(flags & 0xFF):
        well_framed = len(parts) == data == real_parts + bool(flags & COMPLEX_FLAG)
    else:
        well_framed = len(parts) == data + len(arrays)
    if well_framed and arrays and flags & 0xFF in (CELL, STRUCT):
        stream.seek(parts[1].start)
        shape = struct.iter_unpack(tag.format[:2], stream.read(parts[1].size))
        well_framed = math.prod(size for (size,) in shape) <= len(arrays)
    if not well_framed:
        raise InputError(f"the MATLAB file is damaged in the variable at byte {array.start:,}")
    for part in arrays:
        _check_array(stream, tag, part)
