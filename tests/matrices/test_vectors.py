import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from esbench.errors import InputError
from esbench.matrices.vectors import check_writable, read_vectors, write_vectors
from tests.matrices.samples import mat5_bytes, mat73_bytes, petsc_bytes, written
from tests.mirror import HTML, market_bytes

SUFFIXES = [".npy", ".mtx", ".mat", ".csv", ".tsv", ".TXT"]
ONE = [[1.5], [-2.0], [30.25]]
TWO = [[1.5, 4.0], [-2.0, 0.5], [30.25, 6.0]]
shapes = st.tuples(st.integers(1, 6), st.integers(1, 4))


def zip_of(file, name):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), "")


def vec_bytes(values, integer=">i4", scalar=">f8"):
    return np.array([1211214, len(values)], integer).tobytes() + np.array(values, scalar).tobytes()


def npy_bytes(array):
    return written(lambda file: np.save(file, array))


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(array=arrays(float, shapes, elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_what_is_written_is_read_back_exactly(saved, suffix, array):
    write_vectors(path := saved("").with_suffix(suffix), array)
    np.testing.assert_array_equal(read_vectors(path, len(array)), array, strict=True)


@given(
    shape=shapes,
    seed=st.integers(0, 2**32),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", "|.", ",,"]),
    header=st.sampled_from([False, True, "names"]),
    index=st.booleans(),
    title=st.sampled_from(["", "# made by hand\n", "Lasten für Fall 1\n\n"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_table_is_read_right_or_called_ambiguous(
    saved, shape, seed, marks, header, index, title, ending, encoding
):
    assume(shape[0] > 2 or header or not index)  # 0, 1 is too short to look like an index
    array = np.random.default_rng(seed).normal(size=shape)
    names = [f"load {k}" for k in range(shape[1])] if header == "names" else header
    text = pd.DataFrame(array).to_csv(sep=marks[0], decimal=marks[1], header=names, index=index)
    path = saved(ending.join((title + text).splitlines()).encode(encoding))
    try:
        np.testing.assert_array_equal(read_vectors(path, shape[0]), array)
    except InputError as error:
        lone_comma = marks[1] == "," and shape[1] == 1
        assert "may be" in str(error)
        assert (index and not header) or lone_comma


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5\n-2\n30.25", ONE),
        ("1.5, -2, 30.25\n", ONE),
        ("load,node\nkN,-\n1.5,1\n-2,2\n30.25,3\n", ONE),
        ("0,1,2\n1.5,-2.0,30.25\n", ONE),
        ("  1.5D+00\n -2.0D+00\n 3.025D+01\n\x1a", ONE),
        ("1,5\n−2\n30,25\n", ONE),
        ("load\n1,5\n-2,0\n30,25\n", ONE),
        ("a,b\n1,5\n-2,0\n30,25\n", [[1, 5], [-2, 0], [30, 25]]),
        ("# node b\n1 1.5\n2 -2\n3 30.25\n", ONE),
        ("DOF;Load\n10;1,5\n20;-2\n35;30,25\n", ONE),
        ('"x"\n"1" 1.5\n"2" -2\n"3" 30.25\n', ONE),
        ("part,force\ntop,1.5\nmid,-2\nend,30.25\n", ONE),
        ("b1,b2\n1,1.5\n2,-2\n3,30.25\n", [[1, 1.5], [2, -2], [3, 30.25]]),
        ("sep=;\nu;v;\n1,5;4;\n;;\n-2;0,5;\n30,25;6;\n;;\n", TWO),
        ("1.5 -2 30.25\n4 0.5 6\n", TWO),
        (gzip.compress(b"1.5 4\n-2 .5\n30.25 6\n", mtime=0), TWO),
        (npy_bytes(np.array([1.5, -2, 30.25], ">f4")), ONE),
        (written(lambda file: np.savez(file, K=np.eye(3), b=np.ravel(ONE), note="x")), ONE),
        (written(lambda file: np.savez_compressed(file, np.transpose(TWO))), TWO),
        (written(lambda file: sparse.save_npz(file, sparse.csr_array(TWO))), TWO),
        (vec_bytes(ONE), ONE),
        (petsc_bytes(np.eye(3), ">i8") + vec_bytes(ONE, ">i8"), ONE),
        (vec_bytes(ONE) + petsc_bytes(np.eye(3)) + vec_bytes([4, 0.5, 6]), TWO),
        (market_bytes(TWO), TWO),
        (mat5_bytes({"A": sparse.eye(3), "b": np.ravel(ONE), "dt": 0.1}), ONE),
        (mat5_bytes({"Problem": {"A": sparse.eye(3), "b": sparse.csc_matrix(TWO)}}), TWO),
        (mat73_bytes({"B": np.array(TWO)}), TWO),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_files_as_people_save_them(saved, content, expected):
    np.testing.assert_array_equal(read_vectors(saved(content), 3), np.array(expected, float))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n", "no numbers"),
        (HTML, "HTML"),
        (b"\1\0\0\0\0\0\2\3", "the format is not"),
        (written(lambda file: zip_of(file, "xl/workbook.xml")), "save a spreadsheet as CSV"),
        ("1\n2\n", "needs 3 values, but the file holds 2 x 1"),
        ("0\n5\n6\n7\n", "holds 4 x 1"),
        ("1,5\n2,5\n7,25\n", "line 1: '1,5' may be two numbers, or one with a decimal comma"),
        ("1.234;5\n2.500;6\n7;8\n", "line 1.*decimals or thousands"),
        ('"1,234"\n"2,500"\n7\n', "decimals or thousands"),
        ("1.234,5;1\n2,5;1\n3;1\n", "line 1.*no thousands marks"),
        ("1 0.5\n2 0.25\n3 0.75\n", "may be an index or a right-hand side"),
        ("node,b\n2,0.5\n1,0.25\n3,0.75\n", "does not ascend"),
        ("1.5,2\n3.5\n4.5,6\n", "line 2, column 2: the cell is empty"),
        ("1.5,2,3\n3.5,,4\n4.5,6,7\n", "line 2, column 2: the cell is empty"),
        ("1.5x\n2\n3\n", "line 1, column 1: '1.5x' is not a number"),
        ("1\n#N/A\n3\n", "line 2, column 1: '#N/A' is not a number"),
        ("1.5 1\n2.5 1\nNA 1\n", "line 3, column 1: 'NA' is not a number"),
        ("1.5;2\n2,5;1\n3;1\n", "line 1, column 1: '1.5' has a point, and other numbers have"),
        ("1\n1_0\n3\n", "line 2"),
        ("1\nnan\n3\n", "line 2, column 1: 'nan' is not finite"),
        (npy_bytes(np.array([1, np.nan, 3])), "value 2 of vector 1 is not finite"),
        (npy_bytes(np.ones(3) * 1j), "real numbers"),
        (npy_bytes(np.ones((3, 2, 2))), "holds 3 x 2 x 2"),
        (npy_bytes(np.ones(3))[:-4], "truncated"),
        (npy_bytes(np.array([1, 2, None])), "pickled"),
        (written(lambda file: np.savez(file, b=ONE, x=ONE)), "'b' .3 x 1. and 'x' .3 x 1."),
        (vec_bytes(ONE)[:-1], "truncated"),
        (vec_bytes(ONE, scalar=">f4"), "single precision"),
        (vec_bytes(ONE, scalar=">c16"), "may be complex"),
        (vec_bytes(ONE) + vec_bytes([1, 2]), "Vecs of one length"),
        (petsc_bytes(np.eye(3)), "Vecs of one length, and found none"),
        (market_bytes(np.eye(3), "symmetric"), "symmetric matrix"),
        (mat5_bytes({"b": ONE, "x": ONE}), "'b' .3 x 1. and 'x' .3 x 1."),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=f"file: .*{message}"):
        read_vectors(saved(content), 3)


@given(st.text('0123456789.,;-e"\t \n#b', max_size=30), st.integers(1, 3))
def test_any_text_gives_vectors_or_a_refusal(saved, text, n):
    try:
        vectors = read_vectors(saved(text), n)
    except InputError:
        return
    assert len(vectors) == n and vectors.size and np.isfinite(vectors).all()


def test_a_missing_file_is_a_refusal_too(tmp_path):
    with pytest.raises(InputError, match=r"lost\.csv: No such file"):
        read_vectors(tmp_path / "lost.csv", 3)


def test_one_vector_stays_one_column(tmp_path):
    write_vectors(tmp_path / "x.csv", np.array([0.1, 2]))
    write_vectors(tmp_path / "x.npy", np.array([0.1, 2]))
    assert (tmp_path / "x.csv").read_text() == "0.1\n2.0\n"
    assert np.load(tmp_path / "x.npy").shape == (2, 1)


def test_a_bad_output_name_is_refused_beforehand(tmp_path):
    (tmp_path / "folder.npy").mkdir()
    (tmp_path / "file").touch()
    check_writable(tmp_path / "new" / "x.npy")
    for name, message in [("x.xlsx", ".npy"), ("folder.npy", "folder"), ("file/x.npy", "cannot")]:
        with pytest.raises(InputError, match=message):
            check_writable(tmp_path / name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "folder.npy"]
