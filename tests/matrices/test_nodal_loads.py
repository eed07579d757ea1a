"""Loads that are given by node and dof reach their rows, and labels are never solved in silence."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from esbench.errors import InputError
from esbench.matrices.vectors import read_loads, read_vectors, write_vectors
from tests.matrices.samples import written

LABELS = np.array([[-1, 1], [7, 1], [7, 2], [30, 1], [30, 2], [30, 6]])
LOAD = [[0], [1.5], [0], [0], [-2], [0]]
ALL = "".join(f"{node},{dof},{x}\n" for (node, dof), [x] in zip(LABELS, LOAD, strict=True))
pairs = st.tuples(st.integers(-3, 5) | st.integers(-(10**9), 10**9), st.integers(1, 11))
labels = st.lists(pairs, min_size=1, max_size=12, unique=True).map(sorted).map(np.array)


@given(
    labels=labels,
    loads=st.lists(st.tuples(st.integers(0, 11), st.integers(-99, 99)), min_size=1, max_size=20),
    form=st.sampled_from(
        [
            ("** Assembled nodal loads\n*CLOAD, REAL", "{0}, {1}, {2:.15e}"),
            ("Case 1\nNode ID;DOF;Load [kN]", "{0};{1};{2}"),
            ("# node dof f", "{0:.18e} {1:.18e} {2:.18e}"),
            (",dof,value,node", "0,{1},{2},{0}"),
        ]
    ),
)
def test_in_any_order_with_the_rest_zero_and_repeats_summed(saved, labels, loads, form):
    expected, lines = np.zeros((len(labels), 1)), [form[0]]
    for k, quarters in loads:
        expected[k % len(labels)] += quarters / 4
        lines.append(form[1].format(*labels[k % len(labels)].tolist(), quarters / 4))
    found = read_loads(saved("\n".join(lines)), len(labels), labels)
    np.testing.assert_array_equal(found.columns, expected)
    assert found.labels is labels


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".txt"])
@given(labels=labels, count=st.integers(1, 3))
def test_a_labelled_solution_is_read_back_exactly(saved, suffix, labels, count):
    x = np.random.default_rng(0).normal(size=(len(labels), count))
    write_vectors(path := saved("").with_suffix(suffix), x, labels)
    np.testing.assert_array_equal(read_vectors(path, len(x), labels), x)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("node,Fx,Fy,Fz\n30,0,-2,0\n7,1.5,0,0\n", None),
        ("Node Label\tCF2\tCF1\n7\t0\t1.5\n30\t-2\t0\n", None),
        ("*Cload, op=NEW\n7, 1, 1.5\n** wind\n*Cload\n30, 2, -2.\n", "2 *CLOAD lines were added"),
        ("30 2 -2\n7 1 1.5\n", "first two columns were read as nodes"),
        ("Knoten;FG;Last\n30;2;-2\n7;1;1,5\n", "first two columns were read as nodes"),
        (ALL, "first two columns were read as nodes"),
        ("# by node and dof\n0\n1.5\n0\n0\n-2\n0\n", "from node -1, dof 1 to node 30, dof 6"),
    ],
)
def test_what_is_assumed_is_said(saved, caplog, content, said):
    assert read_vectors(saved(content), 6, LABELS).tolist() == LOAD
    assert said in caplog.text if said else not caplog.text


def test_a_moment_acts_on_a_rotation(saved):
    assert read_vectors(saved("node,Mz\n30,4\n"), 6, LABELS).ravel().tolist() == [0] * 5 + [4]


@pytest.mark.parametrize("name", ["step", "n"])
def test_a_column_that_may_be_no_load_case_is_reported(saved, caplog, name):
    assert read_vectors(saved(f"{name},node,dof,value\n1,7,1,1.5\n"), 6, LABELS).shape == (6, 2)
    assert f"columns {name}, value was read as a load case" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("*CLOAD\n7, 1, 1.5\n8, 1, 2.\n99, 1, 2.\n", "node 8 .* lacks that node. 1 more"),
        ("7 1 1.5\n7 2 1.5\n8 1 2.5\n", "node 8 .* lacks that node"),
        ("node,Fx,Fz\n7,1,2\n", "node 7 has a load on dof 3, .* only the dofs 1, 2 there"),
        ("node,x,Fx\n7,0.5,2\n", "the column 'x' is none of Fx"),
        ("node,Fx (wind),Fx (snow)\n7,1,2\n", "several columns give 'fx'"),
        ("node,Fx,CF1\n7,1,2\n", "several columns give 'fx'"),
        ("node,dof,node,dof,value\n7,1,7,2,1.5\n", "several columns give 'node'"),
        (",node,dof\n0,7,1\n", "needs 6 values"),
        ("node,dof,f\n7,1,#N/A\n", "line 2, column 3: '#N/A'"),
        ("node,dof,f\n7,1.5,2\n", "line 2, column 2: the index '1.5'"),
        ("*CLOAD\nSet-1, 1, 1.5\n", "line 2, column 1: 'Set-1'"),
        ("*CLOAD\n7, 1, 1,5\n", "line 2: expected node, dof, value"),
        ("*CLOAD, REAL\n7, 1, 1.5\n*CLOAD, IMAGINARY\n7, 1, 2.5\n", "line 3.* is not read"),
        ("*CLOAD, AMPLITUDE=A\n7, 1, 1.5\n", "line 1.* is not read"),
        ("*CLOAD\n7, 1, 1.5\n*CLOAD, OP=NEW\n7, 1, 2.5\n", "line 3.* is not read"),
        ("*CLOAD\n7, 1, 1.5\n*BOUNDARY\n7, 1, 2\n", "line 3.* is not read"),
        ("*CLOAD, REAL\n2 1.5\n", "go by row, and the matrix by node"),
    ],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_vectors(saved(content), 6, LABELS)


def test_with_a_matrix_that_has_no_labels(saved, caplog):
    assert read_vectors(saved("*CLOAD, REAL\n5 -2.0\n2 1.5\n"), 6).tolist() == LOAD
    assert read_vectors(saved("node,Fx,Fy\n1,1.5,2\n2,3,4\n3,5,6\n4,7,8\n"), 4).shape == (4, 2)
    assert not caplog.text
    assert read_vectors(saved("*CLOAD\n" + ALL), 6).tolist() == LOAD
    assert "in the file's order" in caplog.text
    for content, message in [
        ("*CLOAD\n7, 1, 1.5\n", "no node labels"),
        ("*CLOAD\n" + "".join(reversed(ALL.splitlines(keepends=True))), "no node labels"),
        ("node,Fx,Fy\n1,1.5,2\n2,3,4\n3,5,6\n", "no node labels"),
        ("*CLOAD\n7 1.5\n", "row index 7"),
    ]:
        with pytest.raises(InputError, match=message):
            read_vectors(saved(content), 6)


@pytest.mark.parametrize("save", [np.save, np.savetxt])
def test_labels_that_are_solved_are_reported(saved, caplog, save):
    read_vectors(saved(written(lambda file: save(file, np.hstack([LABELS, LOAD])))), 6)
    assert "look like nodes and dofs" in caplog.text


def test_whole_numbers_alone_are_not_labels(saved):
    assert read_vectors(saved("7 1 0\n" * 6), 6, LABELS).shape == (6, 3)
    assert read_vectors(saved("b1,b2,b3\n" + ALL), 6, LABELS).shape == (6, 3)


@given(
    top=st.sampled_from(["*CLOAD\n", "node,dof,f\n", "node Fx\n", "7,1,2\n", ""]),
    text=st.text('0127.,;-e"\t \n#*C', max_size=25),
    known=st.sampled_from([LABELS, None]),
)
def test_any_text_gives_vectors_or_a_refusal(saved, top, text, known):
    with suppress(InputError):
        vectors = read_vectors(saved(top + text), 6, known)
        assert len(vectors) == 6 and np.isfinite(vectors).all()
