import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmwrite

from esbench.errors import InputError
from esbench.matrices.formats.text import listing
from esbench.matrices.generators import generate
from esbench.matrices.reader import read_matrix
from tests.matrices.samples import WRITERS, assert_same, matrices, written

BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
SPELLINGS = [
    repr,
    "{:+.16E}".format,
    lambda value: f"{value:.16e}".replace("e", "D"),
    lambda value: "{}{:+04}".format((parts := f"{value:.16e}".split("e"))[0], int(parts[1])),
]


@given(
    upper=matrices,
    random=st.randoms(use_true_random=False),
    spell=st.sampled_from(SPELLINGS),
    index=st.sampled_from(["{}", "{:>12}", "{:.7e}"]),
    gap=st.sampled_from([" ", "\t", " \t "]),
    ending=st.sampled_from(["\n", "\r\n", "\r", " \n\n", "\n% note\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    block=st.sampled_from([40, 1 << 22]),
)
def test_however_it_was_saved(
    saved, upper, random, spell, index, gap, ending, encoding, case, block
):
    triangle, entries = sparse.triu(upper.full()), []
    for i, j, value in zip(triangle.row + 1, triangle.col + 1, triangle.data.tolist(), strict=True):
        where = [index.format(k) for k in random.choice([(i, j), (j, i)])]
        parts = random.choice([1, 2])  # duplicates are summed
        entries += [gap.join([*where, spell(value / parts)])] * parts
    random.shuffle(entries)
    lines = [BANNER.strip(), "% Müller", f"{upper.n} {upper.n} {len(entries)}", *entries, ""]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(listing, "BLOCK_CHARACTERS", block)
        assert_same(read_matrix(saved(case(ending.join(lines)).encode(encoding))), upper)


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@given(upper=matrices)
def test_arrays_store_no_zeros(saved, symmetry, upper):
    data = written(lambda file: mmwrite(file, upper.full().toarray(), symmetry=symmetry))
    assert_same(read_matrix(saved(data)), upper.without_zeros())


@given(upper=matrices)
def test_a_symmetric_file_that_lists_both_triangles_is_not_doubled(saved, upper):
    data = WRITERS["market general"](upper).replace(b"general", b"symmetric")
    assert_same(read_matrix(saved(data)), upper)


def test_integers_and_no_final_line_break(saved):
    path = saved(BANNER.replace("real", "integer") + "2 2 3\n1 1 4\n2 1 -1\n2 2 3")
    assert read_matrix(path).value.tolist() == [4, -1, 3]


def test_a_clean_file_is_never_read_line_by_line(saved, monkeypatch):
    monkeypatch.delattr(listing, "_read_lines")
    monkeypatch.setattr(listing, "BLOCK_CHARACTERS", 5000)
    upper = generate("elasticity3d:3x2x2")
    assert_same(read_matrix(saved(WRITERS["market symmetric"](upper))), upper)


def test_line_numbers_hold_across_blocks(saved, monkeypatch):
    monkeypatch.setattr(listing, "BLOCK_CHARACTERS", 16)
    lines = [f"{k} {k} 1.0\n" for k in range(1, 50)]
    with pytest.raises(InputError, match="line 53, column 3: "):
        read_matrix(saved(BANNER + "\n50 50 50\n" + "".join(lines) + "50 50 x\n"))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("", "truncated"),
        ("2 2 3\n1 1 1\n2 2 1\n", "truncated, or its entry count is wrong.* 3 entries, and 2"),
        ("2 2 1\n1 1 1\n2 2 1\n", "entry count is wrong.* 1 entries, and 2"),
        ("2 2 2\n1 1 1\n2 2", "line 4.*may be truncated"),
        ("1 1 31\n" + "1 1 1.5e+03\n" * 30 + "1 1 1.5e+0", "truncated in its last line"),
        ("2 2\n1 1 1\n", "line 2: the size line"),
        ("2 3 1\n1 1 1\n", "not square"),
        ("2 2 2\n0 0 1\n1 1 1\n", "line 3.*counting from 1"),
        ("2 2 2\n1 1 1\n3 2 1\n", "line 4, column 1: the index '3' is not .* from 1 to 2"),
        ("1 1 1\n4294967297 1 1\n", "the index '4294967297'"),
        ("1 1 1\n1 1 1,5\n", "line 3.*decimal point"),
        ("1 1 1\n1 1 1.5 0.5\n", "line 3"),
        ("1 1 1\n1 1 1.5x\n", "line 3"),
        ("1 1 1\n1 1 1_5\n", "line 3"),
        ("1 1 1\n1 1.5\n", "line 3"),
        ("1 1 1\n1 1 NaN\n", "line 3, column 3: 'NaN' is not finite"),
        ("1 1 1\n1 1 1.#INF\n", "line 3, column 3: '1.#INF' is not a number"),
        ("2 2 3\n1 1 4\n2 2 4\n2 1 -1.#IND00e+000 # note\n", "line 5, column 3: '-1.#IND00e"),
        ("1 1 1\n1 1 1e999\n", "not finite"),
        ("2 2 1\n1 1 1\n", r"diagonal entry \(2, 2\) is 0"),
        ("2 2 0\n", r"diagonal entry \(1, 1\) is 0"),
        ("1 1 1\n1 1 -4\n", "not positive definite"),
        ("2 2 4\n1 1 4\n2 2 4\n1 2 1\n2 1 2\n", "not symmetric"),
        ("3 3 6\n1 1 4\n2 2 4\n3 3 4\n1 2 1\n2 1 1\n3 1 1\n", r"both triangles, such as \(2, 1\)"),
        ("0 0 0\n", "limits"),
        ("3000000000 3000000000 1\n1 1 1\n", "limits"),
        (f"5 5 {10**20}\n", "limits"),
        (f"5 5 {10**12}\n", "needs about 30,000.0 GB"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_cause(saved, body, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(BANNER + body))


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("pattern symmetric", "only a pattern"),
        ("complex hermitian", "complex"),
        ("real skew-symmetric", "not symmetric"),
        ("real general", "Only one triangle"),
        ("real", "banner"),
    ],
)
def test_other_kinds_of_file_are_refused(saved, kind, message):
    text = BANNER.replace("real symmetric", kind) + "2 2 3\n1 1 4\n2 1 1\n2 2 4\n"
    with pytest.raises(InputError, match=message):
        read_matrix(saved(text))


def test_asymmetry_at_rounding_level_is_accepted(saved):
    body = f"2 2 4\n1 1 4\n1 2 1\n2 1 {np.nextafter(1, 2)}\n2 2 4\n"
    path = saved(BANNER.replace("symmetric", "general") + body)
    assert read_matrix(path).value.tolist() == [4, 1, 4]
