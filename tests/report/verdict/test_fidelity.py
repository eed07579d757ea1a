"""Is it the authors' experiment? The records are made from the published tables, or made up."""

from copy import deepcopy

import pytest
from msgspec.structs import replace

from esbench.paper.matrices import MATRIX_NAMES, TABLE7_NAMES
from esbench.paper.published import case_records
from esbench.report.bundle import _reports
from esbench.report.figures.gallery import plates
from esbench.report.figures.style import RED
from esbench.report.tables.comparison import comparison_rows
from esbench.report.terminal import case_text, summary_text
from esbench.report.verdict import scoring
from esbench.report.verdict.fidelity import fidelity_table
from esbench.store.records import InitialResiduals
from esbench.study.counterparts import Fidelity
from esbench.study.series import Study
from tests.report.samples import case, condition, matrix


def summary(*records):
    """The lines after the table."""
    return " ".join(summary_text(Study(records)).rpartition("\n\n")[2].split())


def published(name="Flan_1565"):
    """Its case of Table 2: ICCG, then each ES solver at each θ."""
    return next(record for record in case_records() if record.matrix.name == name)


def scale(rows, factor):
    for row in rows:
        row.solves = [replace(s, iterations=round(factor * s.iterations)) for s in row.solves]


def reports(study):
    return [text.decode().replace("&#39;", "'") for text in _reports(study, [], {}).values()]


def tops(study):
    """What each report says before its first heading about claims."""
    return [text.rpartition("The paper's claims")[0] for text in reports(study)]


def test_stand_ins_under_the_papers_names_score_no_claim():
    records = [
        case(matrix(name, "collection", n=400), rhs=rhs, conventions="paper", kernels="textbook")
        for name in MATRIX_NAMES
        for rhs in ("ones", "random")
    ]
    study = Study([*records, *(condition(matrix(n, "collection", n=50)) for n in TABLE7_NAMES)])
    scores = scoring.score(study)
    assert {(s.verdict, s.ours.measured) for s in scores} == {("not yet measured", 0)}
    assert scores[0].others.measured == 60
    assert comparison_rows(study) == []
    for top in tops(study):
        assert "None of the paper's 30 matrices has been run" in top
        assert all(name in top for name in (*MATRIX_NAMES, *TABLE7_NAMES))


@pytest.mark.parametrize("field", ["n", "nnz"])
def test_either_size_tells_a_stand_in(field):
    record = published()
    record.matrix = replace(record.matrix, **{field: getattr(record.matrix, field) + 1})
    for text in (summary(record), " ".join(case_text(record).split())):
        assert "despite the name: Flan_1565 (n = 1,564,79" in text
        assert "against 1,564,794 and 114,165,372" in text and "Published" not in text


def test_a_matrix_whose_counts_are_spoilt_is_named_at_the_top_and_in_its_verdicts():
    records = case_records()
    unspoilt = summary(*records)
    assert "Of 786 published iteration counts compared, 786 agree within 3%" in unspoilt
    assert "off" not in unspoilt
    spoilt = [row for r in records if r.matrix.name == "ldoor" for row in r.rows if row.solves]
    scale(spoilt, 1.5)
    study, left = Study(records), 786 - len(spoilt)
    scores = {score.claim.name: score for score in scoring.score(study)}
    assert scores["fewer-iterations"].caveat == "Rests on ldoor, where ICCG is far off."
    assert (scores["a-beats-b"].verdict, scores["a-beats-b"].caveat) == ("holds", "")
    assert scoring.claim_rows([scores["faster-ones"]])[0]["iccg_far_off"] == "ldoor"
    for report in reports(study):
        top = report.rpartition("The paper's claims")[0]
        assert f"{left} agree within 3% and {left} within 10%" in top
        assert "ICCG itself is over 10% off on ldoor (+50%)." in top
        assert report.count("Rests on ldoor") == sum(bool(s.caveat) for s in scores.values())
    lines = fidelity_table(study, Fidelity(study)).rows
    assert [line[0] for line in lines] == list(MATRIX_NAMES)
    assert [line[3:5] for line in lines if "≠" in str(line)] == [["3240≠", "2160"]]

    (axes,) = plates(study)[0].draw().axes
    legend = axes.get_legend()
    assert [text.get_text() for text in legend.get_texts()][3:] == ["ldoor"]
    coloured = [line for line in axes.lines if line.get_color() == RED]
    assert sum(len(line.get_xdata()) for line in coloured) == len(spoilt)


def test_counts_are_sorted_by_how_far_off_they_are():
    record = published()
    scale(record.rows[1:2], 1.05)
    scale(record.rows[2:3], 0.8)
    record.rows[3].solves, record.rows[3].m_tilde = [], 0
    text = summary(record)
    assert "Of 6 published iteration counts compared, 4 agree within 3% and 5 within 10%." in text
    assert "Only ES counts are over 10% off on Flan_1565 (-20%)." in text
    assert "1 count where m̃ is 0 on one side only" in text and "ICCG" not in text


@pytest.mark.parametrize(("factor", "fit", "compared"), [(1, "matched", 6), (0.7, "closest", 7)])
def test_a_fitted_count_speaks_only_against_us(factor, fit, compared):
    record = replace(published(), shift=0.1, shift_fit=fit)
    scale(record.rows[:1], factor)
    assert f"Of {compared} published iteration counts compared, 6 agree" in summary(record)


def test_a_solve_that_was_cut_off_at_the_published_count_does_not_agree():
    record = published()
    record.rows[0].solves[0].stop = "max_iterations"
    assert "off on Flan_1565 (did not converge)" in summary(record)


def test_a_published_count_is_compared_once_and_with_the_authors_conventions():
    ours = deepcopy(theirs := published())
    ours.settings = replace(ours.settings, conventions="esbench")
    scale(ours.rows, 2)
    assert "Of 7 published iteration counts compared, 7 agree" in summary(ours, theirs)


def test_without_any_of_the_30_it_says_what_was_run_and_what_matches():
    record = case(replace(matrix("s3rmq4m1", "collection"), n=5_489, nnz=262_943))
    record.opening = InitialResiduals(rhs="ones", ours=[3.0], authors=[3.0], matches=True)
    assert summary(record).split(" - ")[:3] == [
        "- None of the paper's 30 matrices has been run with its settings, so nothing here "
        "confirms or refutes its speed-ups.",
        "The first five residuals match the authors' logs on s3rmq4m1 (b = ones).",
        "What was run: s3rmq4m1 (n = 5,489).",
    ]


@pytest.mark.parametrize(("matches", "verb"), [(True, "match"), (False, "differ from")])
def test_the_report_opens_with_what_the_authors_logs_say(matches, verb):
    record = replace(published(), shift=0.1, shift_fit="matched")
    record.opening = InitialResiduals(rhs="ones", ours=[3.0], authors=[3.0], matches=matches)
    if not matches:
        scale(record.rows[1:2], 2)
    for top in tops(Study([record, condition()])):
        opening = top.partition("Tables and figures")[0]
        assert f"residuals {verb} the authors' logs on Flan_1565" in opening
        assert "Of 6 published iteration counts compared" in opening


def test_run_prints_the_published_m_tilde_and_count_beside_ours():
    text = case_text(case(matrix("Flan_1565", "collection")))
    lines = [line.split() for line in text.splitlines()]
    assert ["ES-SC-ICCG", "1e-4", "5", "200", "2.40", "19", "1212"] in [line[:7] for line in lines]
    assert "ICCG is over 10% off the published count." in text
    other = case_text(case(matrix("Flan_1565", "collection"), tol=1e-6))
    assert "no counts for these settings" in other and "1212" not in other
