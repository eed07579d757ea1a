"""PETSc's binary format: big-endian CSR, with 32- or 64-bit integers."""

from typing import IO

import numpy as np
from scipy import sparse

from esbench.errors import InputError
from esbench.matrices.formats import assembly
from esbench.matrices.formats.header import Header
from esbench.spd import UpperTriangle

MATRIX_CLASS = 1211216
OBJECT_CLASSES = range(1211211, 1211300)
DENSE = -1  # in place of the entry count
BLOCK_ITEMS = 1 << 20


def recognises(head: bytes) -> bool:
    return MATRIX_CLASS in (int.from_bytes(head[:4]), int.from_bytes(head[:8]))


def header(stream: IO[bytes]) -> Header:
    return _read_header(stream)[0]


def read(stream: IO[bytes]) -> UpperTriangle:
    size, integer, dense = _read_header(stream)
    size.check_limits()
    shape = size.rows, size.columns
    if dense:
        return assembly.from_general(_read_values(stream, size.listed, integer).reshape(shape))
    lengths = _read_array(stream, integer, size.rows, "row lengths")
    if lengths.min() < 0 or lengths.max() > size.listed or lengths.sum() != size.listed:
        raise InputError(f"the row lengths do not add up to the entry count, {size.listed:,}")
    column = _read_array(stream, integer, size.listed, "column indices")
    assembly.check_indices(column, size.columns, 0, "column")
    index = np.int32 if size.listed < 2**31 else np.int64
    column = column.astype(index, copy=False)
    start = np.concatenate([[0], lengths.cumsum()]).astype(index)
    value = _read_values(stream, size.listed, integer)
    return assembly.from_general(sparse.csr_array((value, column, start), shape=shape))


def _read_header(stream: IO[bytes]) -> tuple[Header, np.dtype, bool]:
    integer = np.dtype(">i4" if int.from_bytes(stream.read(4)) == MATRIX_CLASS else ">i8")
    stream.read(integer.itemsize - 4)
    rows, columns, listed = _read_array(stream, integer, 3, "header").tolist()
    dense = listed == DENSE
    return Header(rows, columns, rows * columns if dense else listed), integer, dense


def _read_values(stream: IO[bytes], count: int, integer: np.dtype) -> np.ndarray:
    """The file does not name its scalar type, which shows only in where the values end."""
    value = _read_array(stream, np.dtype(">f8"), count, "values, or they are single precision")
    following = stream.read(integer.itemsize)
    if following and int.from_bytes(following) not in OBJECT_CLASSES:
        raise InputError("the values are not real double precision: they may be complex")
    return value


def _read_array(stream: IO[bytes], dtype: np.dtype, count: int, what: str) -> np.ndarray:
    array = np.empty(count, dtype.newbyteorder("="))
    for start in range(0, count, BLOCK_ITEMS):
        part = array[start : start + BLOCK_ITEMS]
        if len(data := stream.read(part.nbytes)) < part.nbytes:
            raise InputError(f"the file is truncated within the {what}")
        part[:] = np.frombuffer(data, dtype)
    return array
