import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esbench.errors import InputError
from esbench.matrices.reader import read_matrix
from tests.matrices.samples import assert_same, matrices, written

WRITERS = {
    "npy": lambda a: written(lambda file: np.save(file, a)),
    "npz": lambda a: written(lambda file: np.savez(file, K=a, f=a[0])),
    "savetxt": lambda a: written(lambda file: np.savetxt(file, a, header="K")),
    "pandas": lambda a: pd.DataFrame(a).to_csv(),
    "named": lambda a: pd.DataFrame(a).add_prefix("u").to_csv(),
    "spreadsheet": lambda a: pd.DataFrame(a).to_csv(
        sep=";", decimal=",", header=False, index=False
    ),
}


@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=20)
@given(upper=matrices.filter(lambda upper: upper.n > 2))
def test_a_full_table_gives_the_matrix(saved, form, upper):
    assert_same(read_matrix(saved(WRITERS[form](upper.full().toarray()))), upper.without_zeros())


@given(n=st.integers(3, 8), off=st.sampled_from([-1, 0, 1]), gap=st.sampled_from(", \t"))
def test_whole_numbers_are_not_taken_for_indices(saved, n, off, gap):
    a = np.where(np.eye(n), n + 1, off)
    path = saved(written(lambda file: np.savetxt(file, a, "%d", gap)))
    np.testing.assert_array_equal(read_matrix(path).full().toarray(), a)


@pytest.mark.parametrize("form", ["savetxt", "pandas", "named"])
@pytest.mark.parametrize("n", [3, 4, 5])
def test_a_small_table_need_be_symmetric_only_in_value(saved, form, n):
    a = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    a[0, -1], a[-1, -2] = -0.0, np.nextafter(-1, 0)
    np.testing.assert_allclose(read_matrix(saved(WRITERS[form](a))).full().toarray(), a)


def test_a_header_may_be_longer_than_what_a_format_is_known_by(saved):
    table = pd.DataFrame(2.5 * np.eye(250)).add_prefix("displacement of the unknown number ")
    assert read_matrix(saved(table.to_csv(index=False))).n == 250


def test_triplets_that_are_symmetric_as_a_table_stay_triplets(saved):
    assert read_matrix(saved("1 1 2\n1 2 2\n2 2 5\n")).full().toarray().tolist() == [[2, 2], [2, 5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("2.5,0.5\n0.25,2.5\n", "not symmetric"),
        ("2.5,0.5\n0.5,#N/A\n", "line 2, column 2"),
        ("2.5,0.5\n" * 5, "not square: it is 5 x 2"),
        (WRITERS["npy"](np.eye(2) * 1j), "complex"),
        (WRITERS["npy"](np.eye(2))[:-1], "truncated"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(content))
