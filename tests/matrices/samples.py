"""Small matrices, and writers for the formats that SciPy cannot write."""

import io

import h5py
import numpy as np
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

from esbench import spd
from tests.mirror import market_bytes


def random_spd(n, seed):
    """Diagonally dominant, over many orders of magnitude, with stored zeros."""
    random = np.random.default_rng(seed)
    row, column = np.nonzero(np.triu(random.random((n, n)) < 0.4, 1) | np.eye(n, dtype=bool))
    value = random.uniform(-1, 1, len(row)) * (random.random(len(row)) < 0.8)
    value[row == column] = n
    scale = 10.0 ** random.uniform(-20, 20, n)
    value = value * scale[row] * scale[column]
    return spd.from_upper(sparse.coo_array((value, (row, column)), shape=(n, n)))


matrices = st.builds(random_spd, st.integers(1, 12), st.integers(0, 2**32))


def assert_same(found, expected):
    for name in ("start", "column", "value"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), strict=True)


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def problem_fields(upper):
    """A and Zeros, as in the collection's Problem struct."""
    full = sparse.csc_matrix(upper.full())
    zeros = sparse.csc_matrix(((full.data == 0) * 1.0, full.indices, full.indptr), copy=True)
    full.eliminate_zeros()
    zeros.eliminate_zeros()
    return {"A": full, "Zeros": zeros}


def mat5_bytes(variables):
    return written(lambda file: savemat(file, variables, do_compression=True))


def mat73_bytes(variables):
    def add(group, name, item):
        if isinstance(item, dict):
            node = group.create_group(name)
            for field, value in item.items():
                add(node, field, value)
        elif sparse.issparse(item):
            node, item = group.create_group(name), sparse.csc_array(item)
            node.attrs["MATLAB_sparse"] = np.uint64(item.shape[0])
            node["jc"] = item.indptr.astype(np.uint64)
            if item.nnz:
                node["ir"], node["data"] = item.indices.astype(np.uint64), item.data
        else:
            node = group.create_dataset(name, data=np.transpose(item))
        node.attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(item, dict) else "double")

    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        for name, item in variables.items():
            add(file, name, item)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + buffer.getvalue()[128:]


def petsc_bytes(matrix, integer=">i4", scalar=">f8"):
    csr = sparse.csr_array(matrix)
    integers = [[1211216, *csr.shape, csr.nnz], np.diff(csr.indptr), csr.indices]
    return np.concatenate(integers).astype(integer).tobytes() + csr.data.astype(scalar).tobytes()


def boeing_text(matrix, kind="RUA", per_line=3, width=25, letter="E"):
    """With `width` 23 a negative value touches the one before it. Integers always may."""
    csc = sparse.csc_array(matrix)
    digits = len(str(csc.nnz + 1))

    def cards(fields):
        return ["".join(fields[k : k + per_line]) for k in range(0, len(fields), per_line)]

    sections = [
        cards([f"{k + 1:{digits}}" for k in csc.indptr]),
        cards([f"{k + 1:{digits}}" for k in csc.indices]),
        cards([f"{x:{width}.16E}".replace("E", letter) for x in csc.data]),
    ]
    counts = [sum(map(len, sections)), *map(len, sections)]
    lines = [
        "A test matrix".ljust(72) + "KEY",
        "".join(f"{count:14}" for count in counts),
        kind.ljust(14) + "".join(f"{size:14}" for size in (*csc.shape, csc.nnz, 0)),
        f"({per_line}I{digits})".ljust(16) * 2 + f"(1P,{per_line}{letter}{width}.16)",
        *(card for section in sections for card in section),
    ]
    return "\n".join(lines) + "\n"


WRITERS = {
    "market symmetric": lambda upper: market_bytes(upper.full(), "symmetric"),
    "market general": lambda upper: market_bytes(upper.full()),
    "mat5": lambda upper: mat5_bytes({"Problem": {**problem_fields(upper), "name": "Test/a"}}),
    "mat73": lambda upper: mat73_bytes({"Problem": problem_fields(upper)}),
    "npz": lambda upper: written(lambda file: sparse.save_npz(file, upper.full())),
    "npz coo": lambda upper: written(lambda file: sparse.save_npz(file, upper.full().tocoo())),
    "petsc32": lambda upper: petsc_bytes(upper.full()),
    "petsc64": lambda upper: petsc_bytes(upper.full(), ">i8"),
    "boeing rua": lambda upper: boeing_text(upper.full()).encode(),
    "boeing rsa": lambda upper: boeing_text(sparse.tril(upper.full()), "rsa").encode(),
}
