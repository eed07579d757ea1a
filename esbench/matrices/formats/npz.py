"""The files of `scipy.sparse.save_npz`, and the NumPy arrays they are made of."""

import math
import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from esbench.errors import InputError
from esbench.matrices import limits
from esbench.matrices.formats import assembly
from esbench.matrices.formats.damage import decoding
from esbench.matrices.formats.header import Header
from esbench.spd import UpperTriangle


def recognises(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04")


def header(stream: IO[bytes]) -> Header:
    with decoding(".npz"), zipfile.ZipFile(stream) as archive:
        if not {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
            raise InputError(
                "this zip archive was not written by scipy.sparse.save_npz; "
                "if it holds a matrix file, unpack it"
            )
        limits.check_memory(sum(item.file_size for item in archive.infolist()), "unpacking it")
        rows, columns = map(int, read_member(archive, "shape"))
        with archive.open("data.npy") as member:
            return Header(rows, columns, math.prod(_read_array_header(member)[0]))


def read(stream: IO[bytes]) -> UpperTriangle:
    header(stream).check_limits()
    stream.seek(0)
    with decoding(".npz"):
        matrix = sparse.load_npz(stream)  # it never unpickles
    return assembly.from_general(matrix)


def read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(f"{name}.npy") as member:
        array = read_array(member)
        member.read()  # the checksum is compared only at the end
    return array


def read_array(stream: IO[bytes]) -> np.ndarray:
    """Read a .npy file, unless it would have to be unpickled or cannot fit."""
    shape, _, dtype = _read_array_header(stream)
    if dtype.hasobject:
        raise InputError("the array holds pickled Python objects, which esbench never loads")
    limits.check_memory(math.prod(shape) * dtype.itemsize, f"an array of shape {shape}")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _read_array_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_version_1 = npy.read_magic(stream) == (1, 0)
    return (npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0)(stream)
