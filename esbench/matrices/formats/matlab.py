"""MATLAB files: versions 5 to 7 through SciPy, and 7.3 (HDF5) through h5py."""

import warnings
from typing import IO, Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from esbench.errors import InputError
from esbench.matrices import limits
from esbench.matrices.formats import assembly, mat5
from esbench.matrices.formats.damage import decoding
from esbench.matrices.formats.header import COMPLEX, PATTERN_ONLY, Header
from esbench.spd import UpperTriangle

# A variable is held as read, in CSR, and as a triangle.
COPIES_IN_MEMORY = 3
NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
PROBLEM_FIELDS = ("A", "Zeros", "b")

_VERSIONS = {b"\x00\x01IM": 5.0, b"\x01\x00MI": 5.0, b"\x00\x02IM": 7.3, b"\x02\x00MI": 7.3}


def recognises(head: bytes) -> bool:
    return head[124 : mat5.HEADER_BYTES] in _VERSIONS or head.startswith(b"MATLAB 5.0 MAT-file")


def header(stream: IO[bytes]) -> Header | None:
    """None before version 7.3, where the size lies inside the compressed variable."""
    with decoding("MATLAB"):
        if not _is_hdf5(stream):
            mat5.checked_size(stream, deep=False)
            return None
        with _open_hdf5(stream) as file:
            nodes = _hdf5_nodes(file)
            sizes = {name: _hdf5_size(node) for name, node in nodes.items()}
            name = _matrix_name({k: (size[:2], _is_sparse(nodes[k])) for k, size in sizes.items()})
    zeros = sizes["Problem.Zeros"].listed if "Problem.Zeros" in sizes else 0
    return sizes[name]._replace(listed=sizes[name].listed + zeros)


def read(stream: IO[bytes]) -> UpperTriangle:
    found = variables(stream)
    name = _matrix_name({key: (item.shape, sparse.issparse(item)) for key, item in found.items()})
    if found[name].dtype.kind in "bc":
        raise InputError(PATTERN_ONLY if found[name].dtype.kind == "b" else COMPLEX)
    rows, columns = found[name].shape
    Header(rows, columns, found[name].size).check_limits()
    upper = assembly.from_general(found.pop(name))
    # MATLAB cannot store a zero, so the collection keeps their pattern apart.
    zeros = found.get("Problem.Zeros")
    return upper if zeros is None else assembly.with_zeros(upper, zeros)


def variables(stream: IO[bytes]) -> dict[str, Any]:
    """The two-dimensional numeric variables, with Problem.A, Problem.Zeros and Problem.b."""
    with decoding("MATLAB"):
        if _is_hdf5(stream):
            with _open_hdf5(stream) as file:
                nodes = _hdf5_nodes(file)
                sizes = [_hdf5_size(node) for node in nodes.values()]
                rows = max((max(size[:2]) for size in sizes), default=1)
                Header(rows, rows, sum(size.listed for size in sizes)).check_limits()
                return {name: _read_hdf5(node) for name, node in nodes.items()}
        limits.check_memory(COPIES_IN_MEMORY * mat5.checked_size(stream, deep=True), "reading it")
        stream.seek(0)
        with warnings.catch_warnings(action="ignore"):  # about variables that we do not use
            found = loadmat(stream)
        problem = found.get("Problem")
        if isinstance(problem, np.ndarray) and problem.dtype.names and problem.size == 1:
            fields = set(PROBLEM_FIELDS).intersection(problem.dtype.names)
            found |= {f"Problem.{field}": problem.flat[0][field] for field in fields}
    return {
        name: item
        for name, item in found.items()
        if not name.startswith("__")
        and getattr(item, "ndim", 0) == 2
        and item.dtype.kind in "fiubc"
    }


def _matrix_name(found: dict[str, tuple[tuple[int, ...], bool]]) -> str:
    """Choose among variables, given the shape of each and whether it is sparse."""
    if "Problem.A" in found:
        return "Problem.A"
    square = [name for name, (shape, _) in found.items() if shape[0] == shape[1] > 1]
    sparse_ones = [name for name, (_, is_sparse) in found.items() if is_sparse]
    names = [name for name in square if name in sparse_ones] or sparse_ones or square
    if len(names) > 1:
        raise InputError(
            f"the file holds several matrices ({', '.join(map(ascii, names))}); save one alone"
        )
    if not names:
        raise InputError("the file holds neither a Problem struct nor a sparse or square matrix")
    return names[0]


def _is_hdf5(stream: IO[bytes]) -> bool:
    stream.seek(0)
    return _VERSIONS.get(stream.read(mat5.HEADER_BYTES)[124:]) == 7.3


def _open_hdf5(stream: IO[bytes]) -> Any:
    import h5py  # slow to import, and seldom needed

    return h5py.File(stream, "r")


def _hdf5_nodes(file: Any) -> dict[str, Any]:
    paths = [*file, *(f"Problem/{field}" for field in PROBLEM_FIELDS)]
    nodes = {path.replace("/", "."): file[path] for path in paths if path in file}
    return {
        name: node
        for name, node in nodes.items()
        if _is_sparse(node)
        or (_hdf5_class(node) in NUMERIC_CLASSES and getattr(node, "ndim", 0) == 2)
    }


def _hdf5_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else name


def _is_sparse(node: Any) -> bool:
    return "MATLAB_sparse" in node.attrs


def _hdf5_size(node: Any) -> Header:
    if not _is_sparse(node):
        return Header(node.shape[1], node.shape[0], int(node.size))
    return Header(int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1, int(node["jc"][-1]))


def _read_hdf5(node: Any) -> Any:
    rows, columns, listed, _ = _hdf5_size(node)
    if not _is_sparse(node):
        return _numbers(node[()], node).T
    if not listed:  # MATLAB then writes neither indices nor values
        return sparse.csc_array((rows, columns))
    index = np.int32 if listed < 2**31 else np.int64
    row, start = node["ir"].astype(index)[:listed], node["jc"].astype(index)[:]
    value = _numbers(node["data"][:listed], node)
    return sparse.csc_array((value, row, start), shape=(rows, columns))


def _numbers(data: np.ndarray, node: Any) -> np.ndarray:
    if data.dtype.names:
        return data["real"] + 1j * data["imag"]
    return data.astype(bool) if _hdf5_class(node) == "logical" else data
