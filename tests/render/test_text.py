import csv
import io
import json
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from esbench.cli.output import print_matrices, print_rows
from esbench.render.numbers import three_digits, threshold
from esbench.render.text import csv_text, latex, markdown, one_line, spelled_for

AWKWARD = st.text("aθ1. _*`[]()<>|~&$#\\!-+=@%{}^\"',;\n\r\t\x1b\u202e") | st.text()


@given(AWKWARD.filter(one_line))
@example("1. a")
@example("1")
@example("---")
@example("<b>[a](b)_c_")
def test_markdown_shows_text_as_it_is(text):
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(f"{markdown(text)}:")
    assert [token.type for token in tokens] == ["paragraph_open", "inline", "paragraph_close"]
    assert [(t.type, t.content) for t in tokens[1].children] == [("text", one_line(text) + ":")]


@given(AWKWARD)
def test_latex_keeps_no_active_character(text):
    ours = r"\\[#$%&_{}]|\\(text[a-z]+|d?dag|dots)\{\}|\{[][*]\}|\$\\[a-z|_{}\\]+\$"
    assert not re.search(r"[\\#$%&_{}~^\n]|[^\x00-\xff]", re.sub(ours, "", latex(text)))


@given(AWKWARD)
@example("-1+cmd|x")
def test_csv_holds_no_formula(text):
    ((cell, number),) = list(csv.reader(io.StringIO(csv_text([{"a": text, "b": -1.5}]))))[1:]
    assert number == "-1.5"
    assert cell in (one_line(text), "'" + one_line(text))
    assert not re.match(r"[=@\t\r]|[+-].*[a-z(]", cell)


def test_notation_is_spelled_only_where_it_must_be():
    assert spelled_for("ascii", "θ, m̃, λmin, κ, é") == r"theta, m~, lambda_min, kappa, \xe9"
    assert spelled_for("cp1253", "θ, m̃") == "θ, m~"


@given(st.floats(1e-12, 1e6))
def test_numbers_read_back(value):
    assert float(three_digits(value)) == pytest.approx(value, rel=5.1e-3)
    assert float(threshold(value)) == pytest.approx(value, rel=1e-11)


def test_json_has_no_nan(capsys):
    print_rows([{"a": float("nan"), "b": float("inf"), "c": "\x1bθ"}], "json")
    assert json.loads(capsys.readouterr().out) == [{"a": None, "b": None, "c": "\x1bθ"}]


def test_a_printed_table_keeps_names_as_names(capsys):
    names = "1e5", "a\x1b[2J\nb"
    print_matrices([{"group": "G", "matrix": name, "mb": 0.123} for name in names], "table")
    lines = capsys.readouterr().out.splitlines()
    assert [line.split() for line in lines[2:]] == [["G/1e5", "0.1"], [r"G/a\x1b[2J", "b", "0.1"]]
