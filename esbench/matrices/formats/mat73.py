"""MATLAB files of version 7.3, which are HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
from scipy import sparse

from esbench.matrices.formats import workspace
from esbench.matrices.formats.workspace import Kind, Variable
from esbench.matrices.limits import Header
from esbench.matrices.refusals import decoding

NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def recognises(head: bytes) -> bool:
    return head[124:128] in (b"\x00\x02IM", b"\x02\x00MI")  # the version, in either byte order


@contextmanager
def variables(stream: IO[bytes]) -> Iterator[list[Variable]]:
    import h5py  # slow to import, and seldom needed

    with decoding("MATLAB"), h5py.File(stream, "r") as file:
        # Under names that begin with #, MATLAB keeps the contents of cells and objects.
        names = [name for name in file if not name.startswith("#")]
        yield [each for name in names for each in _walk(file.get(name), name, ())]


def _walk(node: Any, name: str, parents: tuple[Any, ...]) -> Iterator[Variable]:
    """Yield the numeric arrays in an HDF5 node, searching structs recursively."""
    if node is None or node in parents:  # a broken link, or one that leads back
        return
    if "MATLAB_sparse" in node.attrs:
        size = Header(int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1, int(node["jc"][-1]))
        kind = _kind(node, node.get("data"))
        yield Variable(name, size, kind, True, partial(_read_sparse, node, size))
    elif _class(node) in NUMERIC_CLASSES and getattr(node, "ndim", 0) == 2:
        if "MATLAB_empty" not in node.attrs:
            size = Header(node.shape[1], node.shape[0], int(node.size))
            yield Variable(name, size, _kind(node, node), False, lambda: node[()].T)
    elif _class(node) in ("struct", "") and hasattr(node, "keys"):
        for field in node:
            items = _field_values(node.get(field))
            for k, item in enumerate(items):
                inner = workspace.field_name(name, field, k, len(items))
                yield from _walk(item, inner, (*parents, node))


def _field_values(field: Any) -> list[Any]:
    """The value of a struct's field in each element of the struct array.

    In an array of structs, a field is a list of references that has no class of its own.
    """
    if getattr(field, "dtype", None) != np.dtype(object) or _class(field):
        return [field]
    if field.size > workspace.MAX_STRUCTS:
        return []
    return [field.file[reference] if reference else None for reference in field[()].flat]


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else name


def _kind(node: Any, data: Any) -> Kind:
    if data is not None and data.dtype.names:
        return "complex"
    return "logical" if _class(node) == "logical" else "real"


def _read_sparse(node: Any, size: Header) -> sparse.csc_array:
    rows, columns, listed, _ = size
    if not listed:  # MATLAB then writes neither indices nor values
        return sparse.csc_array((rows, columns))
    index = np.int32 if listed < 2**31 else np.int64
    row, start = node["ir"].astype(index)[:listed], node["jc"].astype(index)[:]
    return sparse.csc_array((node["data"][:listed], row, start), shape=(rows, columns))
