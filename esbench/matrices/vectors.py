"""Right-hand sides in, solutions out. Each vector is a column."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import io, sparse

from esbench import spd
from esbench.errors import InputError
from esbench.files import atomic_write, check_writable_folder
from esbench.matrices import limits
from esbench.matrices.formats import containers, hypre, market, matlab, npz, octave, text
from esbench.matrices.formats.damage import decoding, naming
from esbench.matrices.formats.text import delimited


def read_vectors(path: str | os.PathLike[str], n: int) -> np.ndarray:
    """Read vectors of length `n` as the columns of a float64 array, whatever the file's format.

    They may also be stored as rows, unless the table is n x n.
    """
    with naming(path), containers.content(Path(path)) as (stream, head):
        return _as_columns(_read_table(stream, head, n), n)


def write_vectors(path: str | os.PathLike[str], array: np.ndarray) -> None:
    """Write the columns of `array` in the format of the suffix, losing no digit."""
    writer = _writer(Path(path))
    with atomic_write(Path(path)) as file:
        writer(file, np.asarray(array, np.float64).reshape(len(array), -1))


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse now what `write_vectors` would refuse after a long solve. Nothing is left behind."""
    path = Path(path)
    _writer(path)
    try:
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not a writable file'}")
        check_writable_folder(path.parent)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def _read_table(stream: IO[bytes], head: bytes, n: int) -> Any:
    if head.startswith(b"\x93NUMPY"):
        with decoding(".npy"):
            return npz.read_array(stream)
    if matlab.recognises(head):
        return matlab.read_vectors(stream, n)
    if market.recognises(head):
        matrix, one_triangle = market.read_listed(stream)
        if one_triangle and matrix.shape[0] > 1:
            raise InputError("the file holds a symmetric matrix; vectors are saved as 'general'")
        return matrix
    if octave.recognises(head):
        return octave.read_vectors(stream, n)
    if hypre.recognises_vector(head):
        return hypre.read_vector(stream, n)
    if npz.recognises(head) or "\0" in text.decoded(head):
        raise InputError("the format is not .npy, Matrix Market, MATLAB, CSV or plain text")
    return delimited.read(stream, n)


def _as_columns(table: Any, n: int) -> np.ndarray:
    if table.dtype.kind not in "fiub":
        raise InputError(f"the values must be real numbers, not {table.dtype}")
    if table.ndim not in (1, 2) or n not in table.shape or 0 in table.shape:
        raise InputError(
            f"the matrix has {n:,} rows, so each vector needs {n:,} values, "
            f"but the file holds {_shape(table)}"
        )
    if sparse.issparse(table):
        limits.check_memory(8 * table.shape[0] * table.shape[1], f"a table of {_shape(table)}")
        table = spd.well_formed(table).toarray()
    columns = (table if len(table) == n else table.T).reshape(n, -1).astype(np.float64, copy=False)
    if not (finite := np.isfinite(columns)).all():
        i, k = np.argwhere(~finite)[0]
        raise InputError(f"value {i + 1} of vector {k + 1} is not finite: {columns[i, k]}")
    return columns


def _shape(table: Any) -> str:
    return " x ".join(f"{size:,}" for size in table.shape) or "a single number"


def _writer(path: Path) -> Callable[[IO[bytes], np.ndarray], None]:
    if writer := _WRITERS.get(path.suffix.lower()):
        return writer
    raise InputError(f"{path}: the name should end in one of {', '.join(_WRITERS)}")


def _text_writer(delimiter: str) -> Callable[[IO[bytes], np.ndarray], None]:
    def write(file: IO[bytes], columns: np.ndarray) -> None:
        # repr is the shortest exact spelling, and its point keeps 1.0,5.0 from reading as 1,5.
        file.writelines(f"{delimiter.join(map(repr, row.tolist()))}\n".encode() for row in columns)

    return write


def _write_market(file: IO[bytes], columns: np.ndarray) -> None:
    file.write(b"%%%%MatrixMarket matrix array real general\n%d %d\n" % columns.shape)
    for column in columns.T:
        file.write("".join(f"{value!r}\n" for value in column.tolist()).encode())


_WRITERS: dict[str, Callable[[IO[bytes], np.ndarray], None]] = {
    ".npy": np.save,
    ".mtx": _write_market,
    ".mat": lambda file, columns: io.savemat(file, {"x": columns}),
    ".csv": _text_writer(","),
    ".tsv": _text_writer("\t"),
    ".txt": _text_writer(" "),
}
