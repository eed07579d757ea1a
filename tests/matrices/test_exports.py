"""Formats as their specifications have them, formats that are only named, and oversized files."""

import bz2
import gzip
import resource
import subprocess
import sys
import zlib

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from esbench.errors import InputError
from esbench.matrices.reader import read_matrix
from esbench.matrices.vectors import read_vectors
from tests.matrices.samples import petsc_bytes, written

A = sparse.csr_array(sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(12, 12)))
LOWER, B = sparse.tril(A, format="csc"), np.arange(24).reshape(2, 12).T % 5 * 0.375
LABELS = np.array([[node, dof] for node in (2, 4) for dof in (1, 2, 3)])


def cards(values, count, form, first=""):
    pieces = (values[k : k + count] for k in range(0, len(values), count))
    return "".join(first + "".join(form % value for value in piece) + "\n" for piece in pieces)


def boeing(formats, integers, reals, declared="", loads=""):
    body = integers(LOWER.indptr + 1) + integers(LOWER.indices + 1) + reals(LOWER.data) + loads
    counts = f"{9:14}" * 4 + f"{loads.count(chr(10)):14}"
    return f"A chain\n{counts}\nRSA{12:25}{12:14}{LOWER.nnz:14}{0:14}\n{formats}\n{declared}{body}"


def same(upper):
    return np.array_equal(upper.full().toarray(), A.toarray())


@pytest.mark.parametrize(
    ("formats", "integers", "reals"),
    [
        ("(1X,8I2) (1X,8I2) (3(1P,E11.4))", (8, "%2d", " "), (3, "%11.4E")),
        ("(4(1X,I2)) (4(1X,I2)) (1P2(2X,2D11.4))", (4, "#%2d"), (4, "%11.4E")),
        ("(5I2.2) (5I2.2) (T3,SP,4ES11.4E2)", (5, "%02d"), (4, "%+11.4E", "**")),
    ],
)
def test_fortran_formats(saved, formats, integers, reals):
    def spaced(values):
        lines = cards(values, *reals).splitlines()
        return "".join(f"  {x[:22]}  {x[22:]}\n" if "2X" in formats else f"{x}\n" for x in lines)

    assert same(read_matrix(saved(boeing(formats, lambda v: cards(v, *integers), spaced))))


def test_a_scale_factor_holds_for_later_lines_and_a_skip_does_not(saved):
    def reals(values):
        return "???" + cards(100 * values, 2, "%6.1f")

    text = boeing("(9I3) (9I3) (2P,3X,2(F6.1))", lambda v: cards(v, 9, "%3d"), reals)
    assert same(read_matrix(saved(text)))


def test_the_loads_in_a_harwell_boeing_file(saved):
    def integers(values):
        return cards(values, 5, "%4d")

    def reals(values):
        return cards(values, 5, "%12.4E")

    columns, start = sparse.csc_array(B), ("(5I4) (5I4) (5E12.4) (5E12.4)", integers, reals)
    listed = integers(columns.indptr + 1) + integers(columns.indices + 1) + reals(columns.data)
    for declared, loads in [
        (f"FNX{2:25}{0:14}\n", reals(B.T.ravel()) + reals(np.ones(24))),
        (f"F{2:27}\n", reals(B[:, 0]) + reals(B[:, 1])),
        (f"M{2:27}{columns.nnz:14}\n", listed),
    ]:
        path = saved(boeing(*start, declared, loads))
        assert same(read_matrix(path)) and np.array_equal(read_vectors(path, 12), B)
    with pytest.raises(InputError, match="no right-hand side"):
        read_vectors(saved(boeing(*start)), 12)
    with pytest.raises(InputError, match="fourth Fortran format"):
        read_vectors(saved(boeing(start[0][:-9], *start[1:], "F 1\n", reals(B[:, 0]))), 12)


@pytest.mark.parametrize("form", [".16e", ".6e", "g"])
def test_hypres_vector_with_any_digits(saved, form):
    ranks = ((a, b, (f"{i} {B[i, 0]:{form}}\n" for i in range(a, b))) for a, b in [(0, 5), (5, 12)])
    text = "".join(f"{a} {b - 1}\n{''.join(rows)}" for a, b, rows in ranks)
    assert np.array_equal(read_vectors(saved(text), 12), B[:, :1])
    with pytest.raises(InputError, match="truncated: it has 10 of 12 rows"):
        read_vectors(saved("".join(text.splitlines(keepends=True)[:12])), 12)


def test_a_table_that_begins_like_hypres_vector(saved):
    assert read_vectors(saved("4 7\n4 2.5e+00\n6 1\n"), 3).tolist() == [[4, 7], [4, 2.5], [6, 1]]


@pytest.mark.parametrize("block", [1, 2, 3])
def test_petscs_sbaij(saved, block):
    whole = A.tobsr((block, block)).tocoo()
    kept = whole.row // block <= whole.col // block
    half = sparse.coo_array((whole.data[kept], (whole.row[kept], whole.col[kept])))
    assert same(read_matrix(saved(petsc_bytes(half))))


def test_a_petsc_mat_of_loads(saved):
    native = np.array([1211216, 12, 2, -1], ">i4").tobytes() + B.astype(">f8").tobytes()
    for data in native, petsc_bytes(B), petsc_bytes(A) + native:
        assert np.array_equal(read_vectors(saved(data), 12), B)


def test_a_choice_among_mats_of_loads_is_said(saved, caplog):
    assert np.array_equal(read_vectors(saved(petsc_bytes(2 * B) + petsc_bytes(B)), 12), B)
    assert "Of 2 Mats" in caplog.text


def test_three_rows_with_no_index_0_are_not_deal_iis(saved):
    with pytest.raises(InputError, match="not square"):
        read_matrix(saved("1 2 3 4 5 6 7\n" * 3))


def test_deal_iis_three_rows(saved):
    entries = A.tocoo()
    rows = zip((entries.data, entries.row, entries.col), ("%.9e ", "%d ", "%d "), strict=True)
    assert same(read_matrix(saved("".join(cards(row, A.nnz, form) for row, form in rows))))


@pytest.mark.parametrize("values", [B[:, 0], np.arange(12.0), np.zeros(12), 1e-30 * B[:, 1]])
@pytest.mark.parametrize("width", [4, 5, 8])
def test_a_wrapped_vector_whatever_its_numbers_look_like(saved, values, width):
    assert read_vectors(saved(cards(values, width, "%g ")), 12)[:, 0] == pytest.approx(
        values, rel=1e-15, abs=0
    )


@pytest.mark.parametrize(("title", "is_said"), [("", True), ("Loads\n", True), ("b1 b2\n", False)])
def test_a_table_that_could_be_wrapped_vectors_is_said_to_be_one(saved, caplog, title, is_said):
    assert np.array_equal(read_vectors(saved(title + cards(B.ravel(), 2, "%g ")), 12), B)
    assert ("read as a table" in caplog.text) == is_said


@pytest.mark.parametrize(
    "content",
    [
        "node\tFx\tFy\tFz\n2\t\t500.5\t\n4\t\t\t250.5\n",
        "node\tFx\tFy\tFz\n2\t0\t500,5\t0\n4\t\t\t250,5\n",
        "node,Fx [N],Fy (N),Fz\n2,,500.5,\n4,,,250.5\n",
        '"node" "dof" "value"\n"1" 2 2 500.5\n"7" 4 3 250.5\n',
        "node Fy [N] Fz [N]\n1 2 500.5 0\n2 4 0 250.5\n",
        "node\tFx\tFy\tFz\t\n2\t\t500.5\t\t\n4\t\t\t250.5\t\n",
        "node dof value\n3 2 2 500.5\n7 4 3 250.5\n",
        "node dof value\ntip 2 2 500.5\nmid 4 3 250.5\n",
        "node,dof,value\n1,2,2,500.5\n2,4,3,250.5\n",
        '"node"\t"Fx"\t"Fy"\t"Fz"\n"1"\t2\t0\t500.5\t\n"2"\t4\t0\t\t250.5\n',
        '"node","Fx","Fy","Fz"\n"1",2,,500.5,\n"2",4,,,250.5\n',
        "node,Fy_kN,Fz_KN\n2,500.5,0\n4,0,250.5\n",
    ],
)
def test_loads_by_node_with_blank_cells_or_row_names(saved, content):
    assert read_vectors(saved(content), 6, LABELS)[:, 0].tolist() == [0, 500.5, 0, 0, 0, 250.5]


@pytest.mark.parametrize("gap", [" ", "\t", ","])
def test_a_force_under_its_name_is_never_taken_for_a_dof(saved, gap):
    content = "node Fx Fy Fz\n2 1 500.5\n4 2 250.5\n".replace(" ", gap)
    with pytest.raises(InputError, match=r"line 2.*column 4 is missing"):
        read_vectors(saved(content), 6, LABELS)


@pytest.mark.parametrize(
    "header",
    [
        "node,Fx [kN],Fz [N]",
        "node,Fx (kN),Mz (N m)",
        "node,Fx_kN,Fz_N",
        "node,Fx in kN,Fz/N",
        "node,Fx..kN.,Fz..N.",
        "node,Fx,Fz\n-,lbf,N",
        "node,Fx,Fz,\n,kN,N,",
        "node,Fx,Fz\n# [kN],[N]",
    ],
)
def test_different_units_are_refused(saved, header):
    with pytest.raises(InputError, match=r"'Fx.* and '[FM]z.* different units"):
        read_vectors(saved(f"{header}\n2,1,0\n"), 6, LABELS)


FOREIGN = {
    "DMIG": "$ punch\nDMIG    KAAX  0  6  2  0  2\nDMIG*   KAAX  1  1\n*  1  1 2.5D+00\n",
    "OP4": "       2       2       6       2KAA     1P,3E23.16\n   1   1   1\n 2.5E+00\n",
    "Nastran's OP4": b"\x18\0\0\0" + b"\2\0\0\0" * 4 + b"KAA     \x18\0\0\0" + bytes(40),
    "Nastran's DMIG": "dmig,KAAX,0,6,2,0\ndmig,KAAX,1,1,,1,1,2.5\n",
    "s OP4": "       2       2       6       2KAA\n       1       1       1\n 2.5E+00\n",
    "SparseMatrix::print": " 0,0:2.5 0,1:-1 1,0:-1 1,1:2.5\n",
    "block_write": b"[2][2][" + np.full(4, 2.5).tobytes() + b"]",
    "FreeFEM array": "2 2\t\n\t 2.5 -1\n\t -1 2.5\n\t\n",
    "AMGX's binary": b"%%NVAMGBinary\n" + bytes(40),
    "MATLAB text": "Vec_0x84_0 = [\n1.5\n2.5\n];\n",
    "Rutherford-Boeing file": "A chain\nrhsrd case     r 2 1 2\n(2F4.1)\n 1.5 2.5\n",
    "deal.II": "(0,0) 2.5\n(0,1) -1\n(1,0) -1\n(1,1) 2.5\n",
    "FreeFEM matrix": "# Sparse Matrix (Morse)\n2 2 1  3\n 1 1 2.5\n 2 1 -1\n 2 2 2.5\n",
    "FreeFEM m": "#  HashMatrix Matrix (COO)\n2 2 2 0 0 0 0\n 0 0 2.5\n 1 1 2.5\n",
    "AMGX": "%%MatrixMarket matrix coordinate real general\n%%AMGX rhs\n1 1 1\n1 1 2.5\n1\n0.5\n",
    "PETSc's MATLAB": "%\nzzz = zeros(1,3);\nzzz = [\n1 1 2.5\n];\n K = spconvert(zzz);\n",
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named(saved, name):
    for read in read_matrix, lambda path: read_vectors(path, 12):
        with pytest.raises(InputError, match=f"{name}.*esbench does not read"):
            read(saved(FOREIGN[name]))


BANNER = b"%%MatrixMarket matrix coordinate real general\n"
OVERSIZED = {
    "entries": ("matrix", BANNER + b"1 1 1\n", b"1 1 1.0\n", "promises 1 entries"),
    "blank lines": ("matrix", BANNER + b"1 1 1\n1 1 1.0\n", b"\n", "promises 1 entries"),
    "comments": ("matrix", BANNER, b"% " + b"x" * 1021 + b"\n", "no size line"),
    "trailing bytes": ("matrix", written(lambda file: np.save(file, np.eye(9))), b"\0", "more"),
    "one line": ("loads", b"", b"1.0 ", "a line is longer"),
    "one column": ("loads", b"", b"1.0\n", "too long for vectors of 9"),
    "by node": ("loads", b"*CLOAD\n", b"1, 1.0\n", "too long for loads"),
}


# Solves each pair of files. A refusal exits, and any other exception ends the whole process.
SOLVE_EACH = """
import sys
from esbench.cli.main import main

for matrix, loads in zip(sys.argv[1::2], sys.argv[2::2]):
    sys.argv = ["esbench", "solve", matrix, loads, "-o", "x.npy"]
    try:
        main()
    except SystemExit as end:
        print(f"<status {end.code}>", file=sys.stderr)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_four_gigabytes_are_refused_within_two(tmp_path):
    np.save(tmp_path / "b.npy", np.ones(9))
    files = []
    for kind, (role, start, repeated, _) in OVERSIZED.items():
        piece = repeated * (2**17 // len(repeated))
        (tmp_path / kind).write_bytes(bz2.compress(start + piece) + bz2.compress(piece) * 32_000)
        files += [kind, "b.npy"] if role == "matrix" else ["poisson2d:3", kind]
    done = subprocess.run(
        [sys.executable, "-c", SOLVE_EACH, *files],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2),
    )
    *refusals, rest = done.stderr.split("<status 1>\n")
    assert not rest and "Traceback" not in done.stderr
    for (*_, cause), refusal in zip(OVERSIZED.values(), refusals, strict=True):
        assert cause in refusal


def npy_header(*shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return written(lambda file: np.lib.format.write_array_header_1_0(file, header))


OCTAVE = b"# name: A\n# type: sparse matrix\n# nnz: 1\n# rows: 9\n# columns: 9\n"
TOO_LONG = {
    "Octave": (None, OCTAVE, b"1 1 1.0\n", "longer than its variables declare"),
    "hypre": (None, b"0 8 0 8\n", b"1 1 1.0\n", "too long for its indices"),
    "Abaqus": (None, b"", b"1,1,1,1,1.0\n", "too long for its indices"),
    "blank lines": (None, b"1 1 1.0\n2 2 1.0\n", b"\n", "blank or comments"),
    "comments": (None, b"", b"# c\n", "no entries in its first 300,000 lines"),
    "dense": (None, b"", b"1.5 " * 99 + b"\n", "too long for a square matrix"),
    "table": (9, b"", b"1.5," * 99 + b"1\n", "rows of width 100"),
    "remarks": (9, b"", b"#" * 999 + b"\n", "MB of comments"),
    "Vecs": (9, b"", np.array([1211214, 9], ">i4").tobytes() + bytes(72), "100,000 PETSc objects"),
    "npy": (9, npy_header(10**8), b"\0", "holds 100,000,000"),
    "Market": (9, BANNER + b"10000000 1 10000000\n", b"1 1 1.0\n", "holds 10,000,000 x 1"),
}


@pytest.mark.parametrize("kind", TOO_LONG)
def test_reading_stops_long_before_the_end(saved, kind):
    n, start, repeated, cause = TOO_LONG[kind]
    piece = gzip.compress(repeated * (2**20 // len(repeated)))
    path = saved(gzip.compress(start) + piece * 20 + b"Reaching this would be another fault.")
    with pytest.raises(InputError, match=cause):
        read_vectors(path, n) if n else read_matrix(path)


@pytest.mark.parametrize("is_counted", [False, True])
def test_a_matlab_variable_that_is_longer_than_its_shape(saved, is_counted):
    data, surplus = written(lambda file: savemat(file, {"A": np.eye(2)})), 1 << 22
    array = np.frombuffer(data[128:] + bytes(surplus), np.uint32).copy()
    array[[1, 13]] += np.uint32(surplus * is_counted)  # the sizes of the array and of its values
    packed = zlib.compress(array.tobytes())
    with pytest.raises(InputError, match="far longer than its header declares"):
        read_matrix(saved(data[:128] + np.uint32([15, len(packed)]).tobytes() + packed))
