import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from esbench.errors import InputError
from esbench.matrices.reader import read_matrix
from tests.matrices.samples import assert_same, entries_of, matrices

SMALL = "-1,1, -1,1,  2.5e+00\n70,6, -1,1, -1.0e+00\n70,6, 70,6,  4.0e+00\n"
labels = st.tuples(st.integers(-3, 5) | st.integers(-(10**9), 10**9), st.integers(1, 11))


@given(
    upper=matrices,
    unknowns=st.lists(labels, min_size=12, max_size=12, unique=True).map(sorted),
    random=st.randoms(use_true_random=False),
    both=st.booleans(),
    form=st.sampled_from(["{},{}, {},{}, {:23.16e}\r\n", "{:8} {:2} {:8} {:2} {:.16E}\n"]),
)
def test_unknowns_are_numbered_by_node_then_dof(saved, upper, unknowns, random, both, form):
    lines = []
    for i, j, value in entries_of(upper.full() if both else sparse.tril(upper.full()), 0):
        i, j = (i, j) if both else random.choice([(i, j), (j, i)])
        lines.append(form.format(*unknowns[i], *unknowns[j], value))
    random.shuffle(lines)
    assert_same(found := read_matrix(saved("".join(lines))), upper)
    assert list(map(tuple, found.labels.tolist())) == unknowns[: upper.n]


def test_keywords_are_passed(saved):
    upper = read_matrix(saved("** 1 2 3\n*MATRIX INPUT, NAME=K\n" + SMALL))
    assert upper.full().toarray().tolist() == [[2.5, -1], [-1, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SMALL + "-1,1, 70,6, -2.0\n", "not symmetric"),
        (SMALL + "80,1, 70,6, 0.0\n", r"\(3, 3\)|row 3\b"),
        (SMALL + "70,6, 70\n", "line 4: expected a node, a degree of freedom"),
        (SMALL + "70,-6, 70,6, 1.0\n", "line 4, column 2: the index '-6'"),
        ("*MATRIX INPUT, NAME=K, SCALE FACTOR=2\n" + SMALL, "line 1.*SCALE FACTOR"),
    ],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(content))
