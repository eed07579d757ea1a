"""What holds for the variables of MATLAB 5, MATLAB 7.3 and Octave text files alike."""

import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from esbench.errors import InputError
from esbench.matrices.reader import read_header, read_matrix
from esbench.matrices.vectors import read_vectors
from tests.matrices.samples import (
    assert_same,
    mat5_bytes,
    mat73_bytes,
    matrices,
    octave_text,
    written,
)

K = sparse.csc_array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
B = np.array([[1.5], [-2], [30.25]])


def for_scipy(item):
    if isinstance(item, dict):
        return {field: for_scipy(value) for field, value in item.items()}
    if isinstance(item, list):
        structs = np.empty((1, len(item)), [(field, object) for field in item[0]])
        for k, each in enumerate(item):
            structs[0, k] = tuple(for_scipy(each).values())
        return structs
    if isinstance(item, tuple):
        cells = np.empty(len(item), object)
        for k, each in enumerate(item):
            cells[k] = for_scipy(each)
        return cells
    return MatlabObject(for_scipy([{"C": item()}]), "inline") if callable(item) else item


@pytest.fixture(params=["v6", "v7", "v7.3", "text"], scope="module")
def workspace(request, saved):
    write = {
        "v6": lambda variables: written(lambda file: savemat(file, for_scipy(variables))),
        "v7": lambda variables: mat5_bytes(for_scipy(variables)),
        "v7.3": mat73_bytes,
        "text": octave_text,
    }[request.param]
    return lambda **variables: saved(write(variables))


def bystanders(matrix, b):
    return {
        "pattern": matrix != 0,
        "mask": b > 0,
        "shifted": matrix * 1j,
        "modes": b * 1j,
        "cells": (matrix, b, "x", {"K": matrix}),
        "note": "für\n# name: K\n# type: matrix",
        "handle": lambda: matrix,
        "nothing": np.zeros((0, 0)),
        "mesh": [{"size": np.full((13, 1), np.nan)}] * 2,
    }


@settings(max_examples=12)
@given(
    upper=matrices.filter(lambda upper: upper.n > 1),
    depth=st.integers(0, 3),
    dense=st.booleans(),
    random=st.randoms(use_true_random=False),
)
def test_no_other_variable_spoils_the_file(workspace, upper, depth, dense, random):
    upper = upper.without_zeros()
    matrix, b = upper.full(), np.linspace(-1, 2, upper.n)[:, np.newaxis]
    variables = {"K": matrix.toarray() if dense else matrix, "f": b}
    for level in range(depth + 1):
        items = [*({"model": variables} if level else variables).items()]
        items += random.sample(list(bystanders(matrix, b).items()), 5)
        variables = dict(random.sample(items, len(items)))
    path = workspace(**variables)
    assert_same(read_matrix(path), upper)
    np.testing.assert_array_equal(read_vectors(path, upper.n), b)
    assert (header := read_header(path)) is None or header.rows == upper.n


def test_a_struct_array_is_searched(workspace):
    path = workspace(steps=[{"K": "none", "f": B}, {"K": K, "f": "none"}])
    assert (read_matrix(path).full() != K).nnz == 0
    np.testing.assert_array_equal(read_vectors(path, 3), B)


def test_a_variable_comes_before_a_field(workspace, caplog):
    assert read_matrix(workspace(K=K, old={"K": K * 2})).value[0] == 2
    assert read_matrix(workspace(D=np.eye(2) + 1, model={"K": K})).n == 2
    assert "'D' (2 x 2) was read, and not 'model.K' (3 x 3)" in caplog.text
    assert read_matrix(workspace(turn=np.array([[0.0, 1], [-1, 0]]), model={"K": K})).n == 3
    np.testing.assert_array_equal(read_vectors(workspace(b=B, old={"b": 2 * B}), 3), B)
    assert "'b' (3 x 1) was read, and not 'old.b'" in caplog.text


def test_a_matrix_is_picked_by_name(workspace):
    path = workspace(K=K, D=K.toarray() * 2, s={"M": K * 3}, f=B)
    assert [read_matrix(path, variable=name).value[0] for name in ("K", "D", "s.M")] == [2, 4, 6]
    for name in ("k", "f"):
        with pytest.raises(InputError, match=f"no square matrix '{name}': it holds .*'s.M'"):
            read_matrix(path, variable=name)


def test_a_logical_vector_serves_when_there_is_no_other(workspace):
    assert read_vectors(workspace(K=K, e=B > 0), 3).tolist() == [[1], [0], [1]]


def test_refusals_name_the_variables(workspace):
    for variables, message in [
        ({"s": {"K": K, "M": K}}, r"several matrices \('s.K' and 's.M'\)"),
        ({"s": [{"K": K}, {"K": K}]}, r"'s\(1\).K' and 's\(2\).K'"),
        ({"c": (K,)}, "Cell arrays and objects are not searched"),
        ({"s": {"L": K != 0}}, "only a pattern"),
        ({"s": {"Z": K * 1j}}, "complex"),
    ]:
        with pytest.raises(InputError, match=message):
            read_matrix(workspace(**variables))
    with pytest.raises(InputError, match=r"'s.f' \(3 x 1\) and 's.u' \(3 x 1\)"):
        read_vectors(workspace(s={"f": B, "u": B}), 3)
    with pytest.raises(InputError, match=r"'z' \(3 x 1\) is complex"):
        read_vectors(workspace(z=B * 1j), 3)


def test_octaves_sparse_logical_has_the_class_of_a_dense_one(saved):
    data = bytearray(written(lambda file: savemat(file, {"L": K, "K": K * 2})))
    assert data[144] == 5
    data[144:146] = b"\x09\x02"
    assert read_matrix(saved(data)).value[0] == 4


@pytest.mark.parametrize("in_struct", [False, True])
def test_octave_overstates_the_size_of_short_text(saved, in_struct):
    variables = {"axes": np.array(["x", "y", "z"]), "K": K}
    data = bytearray(written(lambda f: savemat(f, {"s": variables} if in_struct else variables)))
    text_size = data.index(struct.pack("<4I", 6, 8, 4, 0)) - 4
    for position in {132, text_size}:
        struct.pack_into("<I", data, position, struct.unpack_from("<I", data, position)[0] + 4)
    assert read_matrix(saved(data)).n == 3


def test_octave_overstates_the_size_of_an_object(saved):
    data = bytearray(written(lambda file: savemat(file, for_scipy({"o": lambda: K, "K": K}))))
    struct.pack_into("<I", data, 132, struct.unpack_from("<I", data, 132)[0] + 64)
    assert read_matrix(saved(data)).n == 3


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("double_range\n# base, limit, increment\n0.1 0.3 0.1", [[0.1], [0.2], [0.3]]),
        ("global int32 matrix\n# ndims: 2\n 3 2\n 1\n 2\n 3\n 4\n 5\n 6", [[1, 4], [2, 5], [3, 6]]),
        ("matrix\n# rows: 2\n# columns: 3\n 1 2 3\n 4 5 6", [[1, 4], [2, 5], [3, 6]]),
        ("float matrix\n# rows: 1\n# columns: 3\n 0.100000001 2 3", np.float32([[0.1], [2], [3]])),
        ("sparse matrix\n# nnz: 0\n# rows: 3\n# columns: 1", [[0], [0], [0]]),
        ("diagonal matrix\n# rows: 3\n# columns: 2\n4\n5", [[4, 0], [0, 5], [0, 0]]),
    ],
)
def test_octaves_other_types(saved, kind, expected):
    np.testing.assert_array_equal(read_vectors(saved(f"# name: b\n# type: {kind}\n"), 3), expected)


def test_faults_in_octave_text_have_their_lines(saved):
    whole = octave_text({"K": K, "b": B})
    with pytest.raises(InputError, match="line 8, column 1: the index '4'"):
        read_matrix(saved(whole.replace("2 1 -1", "4 1 -1")))
    with pytest.raises(InputError, match="line 21, column 1: 'NA' is not a number"):
        read_vectors(saved(whole.replace(" -2\n", " NA\n")), 3)


def test_cut_or_damaged_octave_text_raises_nothing_but_a_refusal(saved):
    whole = octave_text({"r": np.ones((1, 2)), "s": {"note": "x", "K": K}}).rstrip()
    for k in range(len(whole)):
        with pytest.raises(InputError):
            read_matrix(saved(whole[:k]))
        with suppress(InputError):
            read_matrix(saved(whole[:k] + "-" + whole[k + 1 :]))


@pytest.mark.parametrize("name", ["oct_text.mat", "oct_v7_logical.mat", "oct_v7_struct.mat"])
def test_real_files(data_dir, name):
    expected = 2.5 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)
    path = data_dir / "faults/matrices" / name
    np.testing.assert_array_equal(read_matrix(path).full().toarray(), expected)
    if "struct" in name:
        np.testing.assert_array_equal(read_vectors(path, 30), np.ones((30, 1)))
