import numpy as np
import pytest
from scipy import linalg, sparse

from esbench.errors import InputError
from esbench.spd import checks
from esbench.spd.lone_rows import detach_lone_rows

PAIR = np.array([[2.0, -1], [-1, 2]])


def checked(dense):
    return checks.from_full(detach_lone_rows(sparse.csr_array(dense), dense.diagonal())[0])


@pytest.mark.parametrize(("lone", "expected"), [(3, 3), (-3, 3), (0, 1)])
def test_a_lone_row_gets_a_positive_diagonal(lone, expected):
    assert checked(linalg.block_diag(lone, PAIR)).diagonal().tolist() == [expected, 2, 2]


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ((1, [[2, 1], [1, -2]]), r"entry \(2, 2\) is -2$"),
        ((1, -PAIR), r"entry \(1, 1\) is -2. If it is negative definite"),
        ((0, -PAIR), r"entry \(1, 1\) is -2. If it is negative definite"),
        ((0, -5), r"entry \(0, 0\) is 0. If it is negative definite"),
        ((0, -5, 2), r"entry \(1, 1\) is -5$"),
    ],
)
def test_a_refusal_quotes_an_entry_as_it_was_given(blocks, message):
    with pytest.raises(InputError, match=message):
        checked(linalg.block_diag(*blocks).astype(float))
