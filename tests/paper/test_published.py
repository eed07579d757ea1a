"""The published numbers, fed through our code as if measured, give back the paper."""

import re

import pytest

from esbench.paper.published import case_records, condition_records
from esbench.render.tex import as_latex
from esbench.report.tables.comparison import comparison_rows
from esbench.report.tables.results import all_tables
from esbench.report.tables.speedups import headline_table
from esbench.report.verdict import scoring
from esbench.study.series import Study


@pytest.fixture(scope="module")
def study():
    return Study([*case_records(), *condition_records()])


def test_the_claims_count_as_the_paper_does(study):
    scores = {score.claim.name: score for score in scoring.score(study)}
    counts = {
        "fewer-iterations": "60 of 60",
        "threefold-ones": "16 of 30",
        "twofold-random": "20 of 30",
        "faster-ones": "28 of 30",
        "faster-random": "28 of 30",
        "parallel-fewer-iterations": "60 of 60",
        "parallel-twofold-ones": "27 of 30",
        "parallel-twofold-random": "21 of 30",
        "parallel-faster-ones": "28 of 30",
        "parallel-faster-random": "25 of 30",
        # The paper's text says 16 and 12, and the claims say so.
        "half-time-ones": "17 of 30",
        "best-with-all-samples": "13 of 30",
        # For these the paper gives no count.
        "larger-theta": "58 of 60",
        "alike-iterations": "55 of 60",
        "alike-time": "27 of 30",
        "model-fits": "44 of 60",
        "parallel-dearer": "50 of 60",
    }
    assert {name: str(scores[name].ours) for name in counts} == counts
    assert scores["faster-random"].ours.against == ["G3_circuit", "parabolic_fem"]
    without_a_table = {"errors-beat-residuals", "residual-ritz-values", "ritz-vector"}
    for name, score in scores.items():
        assert score.verdict == ("not yet measured" if name in without_a_table else "holds"), name


def test_the_mean_speedups_are_the_papers(study):
    rows = [
        [*row[1:4], row[5]] for row in headline_table(study).rows if row[0].startswith("Best ES")
    ]
    assert rows == [
        ["30", "2.69", "1.98", "28"],
        ["30", "2.18", "1.61", "28"],
        ["30", "2.92", "1.94", "28"],
        ["30", "2.24", "1.50", "25"],
    ]


def test_the_paper_does_not_deviate_from_itself(study):
    rows = comparison_rows(study)
    assert len(rows) == 4 * 30 * 7 + 12
    assert not any(row["deviates"] for row in rows)


def cells(latex):
    """The rows of every tabular, without their headings, with numbers as floats."""
    rows = []
    for body in re.findall(r"\\begin\{tabular\}\{\w+\}(.*?)\\end\{tabular\}", latex, re.DOTALL):
        body = re.sub(r"(?m)^%.*|\\hline|\\cline\{.*?\}", "", body)
        for line in filter(str.strip, body.split(r"\\")):
            if spans := re.findall(r"\\multicolumn\{3\}\{\w\}\{(.*?)\}", line):
                rows.append(spans)
            elif not re.match(r"\s*(Solver|Data ?set|Matrix)", line):
                rows.append([value(cell) for cell in line.split("&")])
                if rows[-1][0] == "":  # the paper names a solver once for its three θ
                    rows[-1][0] = rows[-2][0]
    return rows


def value(cell):
    number = re.sub(r"[\s$,]", "", cell)
    number = re.sub(r"^e", "1e", re.sub(r"(?:\\times)?10\^\{(-?\d+)\}", r"e\1", number))
    try:
        return float(number)
    except ValueError:
        return cell.strip()


@pytest.mark.parametrize(
    ("name", "label", "differences"),
    [
        ("table1", "matInfo", [(40.0, 39.6)]),  # Hook_1498: 59,374,451 / 1,498,023
        ("table2", "result-1-ones", []),
        ("table3", "result-1-rand", [("-", "")]),  # a dash for ICCG's θ, once
        ("table4", "sampling B", []),
        ("table5", "result-p-ones", []),
        ("table6", "result-p-rand", [(20.0, "-"), ("", "-")]),  # ICCG's m̃: Serena, bone010
        (
            "table7",
            "con1",
            # A misprinted exponent, and 494_bus's κ, which we divide from rounded λ.
            [("Estimation", "Estimate"), (2.59e11, 2.59e-11), (7.81e4, 7.80e4), (7.90e4, 7.91e4)],
        ),
    ],
)
def test_tables_match_the_paper_cell_for_cell(study, data_dir, name, label, differences):
    source = (data_dir / "paper" / "paper.tex").read_text("utf-8")
    printed = cells(source.split(rf"\label{{{label}}}")[1].split(r"\end{table*}")[0])
    ours = cells(as_latex(next(t for t in all_tables(study) if t.name == name), width=1000))
    assert len(printed) >= 6
    found = [
        pair
        for rows in zip(printed, ours, strict=True)
        for pair in zip(*rows, strict=True)
        if pair[0] != pair[1]
    ]
    assert found == differences
