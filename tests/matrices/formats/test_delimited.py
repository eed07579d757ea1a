"""No row or cell of a table of right-hand sides is dropped, or solved, in silence."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esbench.errors import InputError
from esbench.matrices.formats.text import abridged, listing
from esbench.matrices.vectors import read_vectors
from tests.matrices.samples import written

ERRORS = [
    *("#N/A", "#DIV/0!", "#NAME?", "#####", "#NV", "#WERT!", "#¡VALOR!", "#¿NOMBRE?", "#N/D"),
    *("#Н/Д", "#ЗНАЧ!", "#HIÁNYZIK", "#YOK", "#スピル!", "#UNHEARD", "Err:502", "NA", "*****"),
    *("nan", "-inf", "1.5kN", "$1.50", "12%"),
]
ONE = [[1.5], [-2.0], [30.25]]
TWO = [[1.5, 4.0], [-2.0, 0.5], [30.25, 6.0]]
tables = st.builds(
    lambda n, k, seed: np.random.default_rng(seed).normal(size=(n, k)),
    st.integers(5, 8),
    st.integers(2, 3),
    st.integers(0, 2**32),
)


@settings(max_examples=300)
@given(
    table=tables,
    across=st.booleans(),
    marks=st.sampled_from([",.", ";,", "\t.", " .", "|."]),
    top=st.sampled_from(["", "names", "# names", "# made by hand"]),
    bad=st.sampled_from([*ERRORS, "", "1.5 N"]),
    spread=st.sampled_from(["cell", "row", "column"]),
    data=st.data(),
)
def test_the_first_bad_cell_is_named(saved, table, across, marks, top, bad, spread, data):
    gap, n = marks[0], len(table)
    rows = [[repr(x).replace(".", marks[1]) for x in row] for row in table.tolist()]
    cells = np.array(rows, object).T if across else np.array(rows, object)
    i, j = (data.draw(st.integers(0, size - 1)) for size in cells.shape)
    if gap == " " and bad in ("", "1.5 N"):
        bad = "#N/A"
    if spread == "row" and bad:
        cells[i], j = bad, 0
    elif spread == "column" and bad and j:
        cells[:, j], i = bad, 0
    else:
        cells[i, j] = bad
    names = gap.join(f"b{k}" for k in range(cells.shape[1]))
    lines = [top.replace("names", names), *map(gap.join, cells)]
    with pytest.raises(InputError, match=f"line {i + 2}, column {j + 1}: "):
        read_vectors(saved("\n".join(lines)), n)


@given(
    table=tables,
    across=st.booleans(),
    gap=st.sampled_from(",;\t"),
    index=st.booleans(),
    named=st.booleans(),
)
def test_pandas_headers_and_indexes_are_not_solved(saved, table, across, gap, index, named):
    frame = pd.DataFrame(table.T if across else table)
    text = (frame.add_prefix("V") if named else frame).to_csv(sep=gap, index=index)
    np.testing.assert_array_equal(read_vectors(saved(text), len(table)), table)


@given(table=tables, across=st.booleans(), gap=st.sampled_from(", \t"))
def test_numpys_header_and_footer_are_comments(saved, table, across, gap):
    options = {"delimiter": gap, "header": "name: 2 loads\ntype: force\nf1 f2", "footer": "end"}
    data = written(lambda file: np.savetxt(file, table.T if across else table, **options))
    np.testing.assert_array_equal(read_vectors(saved(data), len(table)), table)


@pytest.mark.parametrize(
    ("content", "expected", "said"),
    [
        ("a,b\n1.5,4\n-2,0.5\n30.25,6\n", TWO, None),
        ("#FX,#FY\n1.5,4\n-2,0.5\n30.25,6\n", TWO, None),
        ('"","x"\n"1",1.5\n"2",-2\n"3",30.25\n', ONE, None),
        ("# node b\n1,1.5\n2,-2\n3,30.25\n", ONE, None),
        ("part\tb\nthe top\t1.5\nmid\t-2\nthe end\t30.25\n", ONE, None),
        ("1.5\t\t4\n-2\t\t0.5\n30.25\t\t6\n", TWO, None),
        ("0,1\n1.5,4\n-2,0.5\n30.25,6\n", TWO, "line 1, '0,1', was skipped"),
        ("1;2\n1,5;4\n-2;0,5\n30,25;6\n", TWO, "line 1, '1;2', was skipped"),
        ("node,10,20\n1,1.5,4\n2,-2,0.5\n3,30.25,6\n", TWO, "line 1, 'node,10,20', was skipped"),
        ("0,1,2\n1.5,-2,30\n", [[1.5], [-2], [30]], "line 1, '0,1,2', was skipped"),
        ("case,0,1,2\nwind,1.5,-2,30.25\n", ONE, "line 1, 'case,0,1,2', was"),
        ('"V1" "V2" "V3"\n"1" 1.5 -2 30.25\n"2" 4 0.5 6\n', TWO, None),
        ("1.5,-2,30.25\n#7,8,9\n4,0.5,6\n", TWO, "line 2, '#7,8,9', was skipped"),
        ("1.5,-2,30.25\n,,\n4,0.5,6\n", TWO, "line 2, ',,', was skipped"),
        ("x,y,z\n1.5,-2,30.25\n", ONE, "line 1, 'x,y,z', was skipped"),
        ("#####\n1.5\n-2\n30.25\n", ONE, "line 1, '#####', was skipped"),
        ("a,b\n1.5,\n-2,\n30.25,\n", ONE, "column 2, 'b', is empty"),
        ("N,M\n100,1.5\n200,-2\n300,30.25\n", ONE, "column 1, 'n', was dropped as an index"),
        ("10 1.5\n20 2\n35 3\n", [[10, 1.5], [20, 2], [35, 3]], "column 1 was read as a vector"),
        ("node,a,b\n1,1.5,\n2,-2,\n3,30.25,\n", ONE, "column 3, 'b', is empty"),
        ("0.0,1.0,2.0\n4,5,6\n", [[0, 4], [1, 5], [2, 6]], "was read as data"),
        ("1,2,3\n4,5,6\n", [[1, 4], [2, 5], [3, 6]], "line 1, '1,2,3', was read as data"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_what_may_be_data_is_reported(saved, caplog, content, expected, said):
    np.testing.assert_array_equal(read_vectors(saved(content), 3), expected)
    assert said in caplog.text if said else not caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1.5\n#####\n3\n", "line 2, column 1: '#####' is not a number; widen its column"),
        ("1.5\n%15\n3\n", "line 2, column 1: '%15'.*it is no comment"),
        ("1.5\n\n3\n", "line 2, column 1: the cell is empty"),
        ('0\n1.5\n""\n3.0\n', "line 3, column 1: the cell is empty"),
        ("0,1\n#####,2.0\n0.5,2.0\n3.5,1.0\n", "line 2, column 1: '#####'"),
        ("a,b\n,\n1.5,2\n3,4\n", "line 2, column 1: the cell is empty"),
        ("1.5,\n2.5,1\n3.5,2\n", "line 1, column 2: the cell is empty"),
        ("1.5,1\n2.5,1,7\n3.5,2\n", "line 2, column 3: the other lines end at column 2"),
        ("1.5\t\t2\n\t1\t2\n3\t4\t\n", "line 1, column 2: the cell is empty"),
        ("Err:502,1\nErr:502,2\nErr:502,3\n", "line 1, column 1: 'Err:502'"),
        ("1.5,1\n2.5,x\ntotal,3\n", "line 2, column 2: 'x'"),
        ("1\N{NO-BREAK SPACE}234.5\n2\N{NO-BREAK SPACE}345.5\n7\n", "line 1.*thousands marks"),
        ('1.5,1\n2.5,1\n"1,200.5",1\n', "line 3, column 1.*no thousands marks"),
        ("node,wind\n", "no numbers: line 1, 'node,wind', is a header"),
        ("abc\n2\n3\n", "holds 2 x 1. The table begins after line 1, 'abc'"),
        ("2020,2021\n1.5,4\n2,5\n3,6\n", "If line 1, '2020,2021', is a header"),
        ("1,2,3\n1.5,-2,30.25\n", "line 1, '1,2,3', may be a header or data"),
        ("0,1,2\n5,7,9\n", "line 1, '0,1,2', may be a header or data"),
        ("0,1,2\n1.5,2.5,3.5\n4.5,5.5,6.5\n", "line 1, '0,1,2', may be a header or data"),
        (",a,b\n0,1.5,2.5\n1,3.5,4.5\n", "holds 2 x 2"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_vectors(saved(content), 3)


def outcome(path, n, block):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(listing, "BLOCK_CHARACTERS", block)
        try:
            return read_vectors(path, n).tobytes()
        except InputError as error:
            return str(error)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " ."]),
    form=st.sampled_from(["%.17g", "%g", "%.3f"]),
    filled=st.sampled_from([0.03, 1]),
    across=st.booleans(),
    header=st.booleans(),
    index=st.booleans(),
    odd=st.sampled_from([None, "", "# note", "#N/A", "7"]),
)
def test_setting_plain_rows_aside_changes_nothing(
    saved, seed, marks, form, filled, across, header, index, odd
):
    random = np.random.default_rng(seed)
    table = random.normal(size=(40, random.integers(1, 4)))
    frame = pd.DataFrame(table * (random.random(table.shape) < filled))  # with some -0.0
    options = {"float_format": form, "header": header, "index": index}
    lines = frame.to_csv(sep=marks[0], decimal=marks[1], **options).splitlines()
    if odd is not None:
        lines.insert(random.integers(len(lines)), odd)
    path, n = saved("\n".join(lines)), table.shape[across and filled == 1]
    assert outcome(path, n, block=80) == outcome(path, n, block=1 << 20)


def test_few_rows_of_a_long_table_are_read_as_lines(saved, monkeypatch):
    monkeypatch.setattr(listing, "BLOCK_CHARACTERS", 4000)
    monkeypatch.setattr(abridged, "Line", lambda *line: kept.append(line) or listing.Line(*line))
    table, kept = np.random.default_rng(0).normal(size=(3000, 2)), []
    path = saved(pd.DataFrame(table, columns=["wind", "snow"]).to_csv())
    np.testing.assert_array_equal(read_vectors(path, 3000), table)
    assert 3 < len(kept) < 100


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cols-empty1", "line 2, column 1: the cell is empty"),
        ("cols-na1", "line 1, column 1: '#N/A'"),
        ("cols-units", "line 2, column 1: '1.5 N'"),
        ("rows-allNA", "line 1, column 1: '#N/A'"),
        ("rows-hash", "line 1, column 1: '#####'"),
        ("rows-hdr-alldiv", "line 2, column 1: '#DIV/0!'"),
    ],
)
def test_real_files_with_bad_cells(data_dir, name, message):
    with pytest.raises(InputError, match=message):
        read_vectors(data_dir / f"faults/rhs/{name}.csv", 5)


@pytest.mark.parametrize(
    ("name", "vectors"),
    [
        ("cols-pandas", [[1.5, 0.5, 3.5, 2.5, 1.5], [2, 2, 1, 7, 4]]),
        ("rows-numhdr", [[0.5, 2.5, 4.1, 1, 2], [3.5, 1.5, 2.2, 7, 1]]),
    ],
)
def test_real_files_with_numbered_headers(data_dir, caplog, name, vectors):
    assert read_vectors(data_dir / f"faults/rhs/{name}.csv", 5).T.tolist() == vectors
    assert "line 1" in caplog.text
