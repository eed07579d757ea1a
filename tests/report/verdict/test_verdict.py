from functools import partial

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from esbench.paper.matrices import MATRIX_NAMES
from esbench.paper.published import case_records
from esbench.report.tables.comparison import comparison_rows, comparison_tables
from esbench.report.verdict import scoring
from esbench.report.verdict.claims import CLAIMS
from esbench.report.verdict.fidelity import opening_table
from esbench.store.records import InitialResiduals
from esbench.study.series import Study
from tests.report import samples
from tests.report.samples import condition, matrix, paired, row, solve, unavailable

FLAN = matrix("Flan_1565", "collection")
case = partial(samples.case, kernels="textbook")


def scores(*records):
    return {score.claim.name: score for score in scoring.score(Study(records))}


def test_matrices_that_could_not_be_had_leave_every_claim_open():
    found = scores(*map(unavailable, MATRIX_NAMES))
    assert {score.verdict for score in found.values()} == {"not yet measured"}


@pytest.mark.parametrize(
    ("faster", "slower", "expected"),
    [
        (28, 0, "holds"),
        (27, 0, "not yet measured"),
        (27, 2, "not yet measured"),
        (0, 3, "does not hold"),
    ],
)
def test_a_claim_is_decided_once_the_missing_matrices_cannot_change_it(faster, slower, expected):
    records = [case(matrix(name, "collection")) for name in MATRIX_NAMES[: faster + slower]]
    for record in records[faster:]:
        record.rows[0].solves = [solve(300, seconds=0.1)] * 2
    assert scores(*records)["faster-ones"].verdict == expected


@settings(max_examples=10)
@given(st.randoms(use_true_random=True), st.integers(0, 122))
def test_no_part_of_the_published_results_refutes_the_paper(random, size):
    found = scores(*random.sample(case_records(), size))
    assert "does not hold" not in {score.verdict for score in found.values()}


def test_a_file_with_the_name_of_a_paper_matrix_is_scored_apart():
    record = case(matrix("Flan_1565", "file"))
    score = scores(record)["faster-ones"]
    assert (score.ours.measured, str(score.others), score.verdict) == (0, "1 of 1", scoring.OPEN)
    assert {row["others_verdict"] for row in scoring.claim_rows([score])} == {""}
    assert comparison_rows(Study([record])) == []


@pytest.mark.parametrize(
    "chosen",
    [{"tol": 1e-6}, {"samples": 40}, {"precision": "mixed"}, {"blocks": 4}, {"shift": 0.5}],
)
def test_other_settings_are_not_the_papers(chosen):
    record = samples.case(FLAN, **chosen)
    assert not any(s.ours.measured or s.others.measured for s in scores(record).values())
    assert comparison_rows(Study([record])) == []


def test_a_matrix_counts_once_however_often_it_was_run():
    changed = matrix("Flan_1565", "collection", fingerprint="bb22")
    assert scores(case(FLAN), case(FLAN, seed=1), case(changed))["faster-ones"].ours.measured == 1


def test_a_partial_case_is_not_scored():
    record = case(FLAN)
    record.rows.pop()
    assert scores(record)["faster-ones"].ours.measured == 0


@pytest.mark.parametrize(("threads_used", "timed"), [(2, 0), (40, 1)])
def test_time_on_forty_threads_needs_forty_threads(threads_used, timed):
    record = case(FLAN, blocks=40, threads=40)
    for each in record.rows:
        each.threads_used = threads_used
    found = scores(record)
    assert found["parallel-twofold-ones"].ours.met == 1
    assert found["parallel-faster-ones"].ours.measured == timed
    summary = " ".join(scoring.summary(Study([record]), list(found.values())))
    assert ("timed on 2 cores count for iterations only" in summary) == (not timed)


def test_times_from_two_machines_are_not_scored():
    record = case(FLAN)
    record.rows[0].machine_id = "m2"
    found = scores(record)
    assert (found["fewer-iterations"].ours.measured, found["faster-ones"].ours.measured) == (1, 0)


def test_the_extension_changes_no_claim():
    def outcome():
        found = list(scores(record).values())
        return scoring.claim_rows(found), [(s.ours.against, s.fused.mark) for s in found]

    record = case(FLAN)
    before = outcome()
    record.rows.append(row("ES-R-ICCG", None, 20, solve(5, stop="stagnated"), machine_id="m2"))
    assert outcome() == before
    record.rows[-1] = row("ES-R-ICCG", None, 20, solve(5))
    assert outcome() == before


def test_a_solve_that_gave_up_early_is_no_speedup():
    record = case(FLAN)
    record.rows[1].solves = [solve(3, stop="indefinite")]
    assert str(scores(record)["threefold-ones"].ours) == "0 of 1*"


def test_an_iccg_that_did_not_converge_is_no_baseline():
    record = case(FLAN)
    record.rows[0].solves = [solve(1000, stop="max_iterations")]
    assert scores(record)["fewer-iterations"].ours.measured == 0


@pytest.mark.parametrize(("iterations", "met"), [(99, 0), (101, 1)])
def test_other_ways_to_sample_are_held_against_errors_sampled_by_a(iterations, met):
    with_b, residuals = case(FLAN, sampling="B"), case(FLAN, sampled="residual")
    for record in (with_b, residuals):
        record.rows[1].solves = record.rows[4].solves = [solve(iterations)]
    residuals.ritz_values = [0.2 if met else 0.05]
    found = scores(case(FLAN), with_b, residuals)
    for name in ("a-beats-b", "errors-beat-residuals", "residual-ritz-values"):
        assert str(found[name].ours) == f"{met} of 1"


@pytest.mark.parametrize(("lambda_min", "expected"), [(1.05e-4, "holds"), (2e-4, "does not hold")])
def test_ritz_claims(lambda_min, expected):
    record = condition(matrix("bcsstk06", "collection"), lambda_min=lambda_min)
    record.overlaps[0] = 1e-4 / lambda_min + 0.04
    found = scores(record)
    assert found["ritz-value"].verdict == found["ritz-vector"].verdict == expected
    assert found["condition-number"].ours.met == (expected == "holds")


def test_deviations_are_flagged_beside_our_shift():
    published = next(r for r in case_records() if r.matrix.name == "Flan_1565")
    record = msgspec.structs.replace(published, shift=0.125)
    record.rows[1].m_tilde -= 3
    record.rows[2].solves[0].iterations *= 2
    record.rows[3].solves[0].seconds *= 2
    study = Study([record])
    assert [row["deviates"] for row in comparison_rows(study)][:5] == [
        "",
        "m_tilde",
        "iterations iteration_speedup",
        "time_speedup",
        "",
    ]
    (table,) = comparison_tables(study)
    assert table.rows[0] == ["Flan_1565, our shift α = 0.125"]
    assert table.rows[3][4:6] == ["2424≠", "1212"]


def test_duplicates_count_once_but_table_7_keeps_its_five():
    twins = [matrix(name, "collection", fingerprint="same") for name in ("bcsstk06", "bcsstk07")]
    found = scores(*map(case, twins), *map(condition, twins))
    assert found["fewer-iterations"].others.measured == 1
    assert found["condition-number"].ours.measured == 2


def test_the_papers_conventions_speak_for_the_claims():
    theirs = case(FLAN, conventions="paper")
    theirs.rows[0].solves = [solve(400)] * 2
    assert scores(case(FLAN), case(matrix("other")), theirs)["threefold-ones"].ours.met == 1
    assert scores(case(FLAN))["threefold-ones"].ours.met == 0


def test_times_are_scored_on_the_textbook_kernels_only():
    fused = scores(case(FLAN, kernels="fused"))
    for name in ("faster-ones", "model-fits", "alike-time"):
        assert (fused[name].ours.measured, fused[name].fused.measured) == (0, 1)
    assert fused["fewer-iterations"].fused.measured == 0
    both = scores(paired(case(FLAN), fused_cost=3))["faster-ones"]
    assert (str(both.ours), str(both.fused)) == ("1 of 1", "0 of 1")


def test_a_case_that_is_half_timed_speaks_for_counts_only():
    record = paired(case(FLAN))
    record.rows[2].timings = record.rows[2].timings[:1]
    found = scores(record)
    assert (found["fewer-iterations"].ours.measured, found["faster-ones"].ours.measured) == (1, 0)


@pytest.mark.parametrize(
    ("faster", "unclear", "slower", "expected"),
    [
        (28, 2, 0, "holds"),
        (27, 1, 2, "undecided"),
        (26, 1, 3, "does not hold"),
        (26, 1, 2, "undecided"),
        (26, 1, 0, "not yet measured"),
    ],
)
def test_a_claim_is_undecided_while_unclear_cases_could_tip_it(faster, unclear, slower, expected):
    iccg_seconds = [(3.0, 3.0)] * faster + [(1.4, 1.7)] * unclear + [(1.0, 1.0)] * slower
    records = [case(matrix(name, "collection")) for name in MATRIX_NAMES[: len(iccg_seconds)]]
    for record, seconds in zip(records, iccg_seconds, strict=True):
        record.rows[0].solves = [solve(300, each) for each in seconds]
    score = scores(*records)["faster-ones"]
    assert (score.verdict, score.ours.undecided) == (expected, unclear)
    assert len(score.ours.against) == slower


@pytest.mark.parametrize("name", ["alike-time", "model-fits", "half-time-ones"])
def test_wide_intervals_decide_nothing(name):
    assert str(scores(paired(case(FLAN), noise=1.0))[name].ours) == "0 of 1, 1 undecided"


def published_flan():
    return next(r for r in case_records() if r.matrix.name == "Flan_1565")


def test_the_fitted_count_is_never_counted_as_agreeing():
    record = msgspec.structs.replace(published_flan(), shift=0.1, shift_fit="matched")
    (table,) = comparison_tables(Study([record]))
    assert table.title.endswith("0 of 6 rows, with 1 fitted and not counted")
    assert table.rows[1][4].endswith("‡")
    assert [row["fitted"] for row in comparison_rows(Study([record]))] == [True] + [False] * 6


def test_only_textbook_times_that_are_clearly_off_deviate():
    def deviating(record):
        return sum(bool(row["deviates"]) for row in comparison_rows(Study([record])))

    assert deviating(paired(published_flan(), fused_cost=2)) == 0
    slow = published_flan()
    slow.rows[0].solves[0].seconds *= 1.3
    assert deviating(paired(slow)) == 6
    assert deviating(paired(slow, noise=0.3)) < 3


@pytest.mark.parametrize(("ours", "outcome"), [([3.0, 2.0], "match"), ([], "broke down")])
def test_the_opening_is_shown_with_credit_before_any_row_is_there(ours, outcome):
    record = case(FLAN, rows=[])
    record.opening = InitialResiduals(rhs="ones", ours=ours, authors=[3.0, 2.0], matches=bool(ours))
    table = opening_table(Study([record]))
    assert table.rows[0][0].endswith(outcome)
    assert table.rows[2] == ["authors", "3.000000", "2.000000"]
    assert "K. Ikehara" in table.notes[-1]


def test_the_manual_lists_every_claim(request):
    manual = (request.config.rootpath / "docs" / "report.md").read_text("utf-8")
    assert [c.name for group in CLAIMS.values() for c in group if f"`{c.name}`" not in manual] == []
