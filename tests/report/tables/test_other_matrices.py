import pytest

from esbench.render.numbers import three_digits
from esbench.report.bundle import _reports
from esbench.report.tables.advice import advice_table
from esbench.report.tables.distribution import distribution_table
from esbench.report.tables.headline import headline_table
from esbench.report.terminal import case_text, study_text, verdict_text
from esbench.store.records import Burst
from esbench.study.series import Study
from esbench.study.tidy import case_rows
from tests.report.samples import case, condition, matrix, paired, row, solve


def advice(*records):
    return [line[1:] for line in advice_table(Study(records), True).rows if len(line) > 1]


def with_rows(*rows, iccg=None, **settings):
    return case(rows=[row("ICCG", None, None, iccg or solve(300)), *rows], **settings)


def test_the_fastest_is_recommended_with_the_solves_that_repay_it():
    record = case()
    record.ritz_seconds, record.rows[1].subspace_seconds = 3.0, 2.0  # and each solve saves 1.5
    assert advice(record) == [["ES-SC-ICCG", "1e-3", "3.00", "1.50", "5.00", "4 solves"]]


@pytest.mark.parametrize("timing", ["solves", "paired"])
def test_learning_counts_towards_the_repayment_and_not_against_later_solves(timing):
    """ES-L takes 40 iterations and then 20, at 0.02 s each, and learns for 4 s before each."""
    local = row("ES-L-ICCG", None, 4, solve(40, 4.8), solve(20, 4.4))
    record = with_rows(row("ES-D-ICCG", 1e-3, 5, solve(200, 2.4)), local)
    record.ritz_seconds, local.subspace_seconds = 9.0, 8.0
    if timing == "paired":
        record = paired(record)
        fused = record.rows[2].timings[0]
        fused.bursts, fused.iccg_bursts = [Burst(0.02, 4.0)] * 12, [Burst(0.01, 0.0)] * 12
        record.rows[0].timings[0].iccg_bursts = record.rows[1].timings[0].iccg_bursts = (
            fused.iccg_bursts
        )
    later = {"solves": "0.400", "paired": "0.420"}[timing]  # bursts add a use of W for the start
    assert advice(record) == [["ES-L-ICCG", "", "3.00", later, "8.00", "4 solves"]]
    printed = " ".join(case_text(record).split())
    assert f"ES-L-ICCG is the cheapest: {later} s a solve, against ICCG's 3.00." in printed


def test_the_advice_has_the_rows_own_time_though_it_was_chosen_among_several():
    rows = [row("ES-D-ICCG", 0.1**k, k, solve(100)) for k in range(1, 7)]
    record = paired(with_rows(*rows), noise=0.1)
    iccg, *others = (line["seconds"] for line in case_rows(record))
    assert advice(record)[0][2:4] == [three_digits(iccg), three_digits(min(others))]


@pytest.mark.parametrize(
    ("solves", "reason"),
    [
        ([solve(200, 3.5)], "no gain"),
        ([solve(300, 1.0)], "no gain"),  # no fewer iterations: the clock drifted
        ([solve(200, 2.0), solve(200, 2.9)], "no clear gain"),
        ([solve(260, 2.0)], "no clear gain"),  # it moves more bytes than ICCG
        ([solve(200, 2.9)], "no clear gain"),
        ([solve(50, true_residual=1e-3)], "no other is accurate"),
        ([solve(5, stop="stagnated")], "no other is accurate"),
        ([], "every m̃ is 0"),
    ],
)
def test_iccg_is_recommended_where_nothing_gains(solves, reason):
    record = with_rows(row("ES-D-ICCG", 1e-3, 5 * bool(solves), *solves))
    assert advice(record) == [["ICCG", "", "", "", "", f"({reason})"]]


def test_nothing_is_recommended_on_noise():
    rows = [row("ES-D-ICCG", 0.1**k, k, solve(200, 3.0)) for k in range(1, 7)]
    records = (paired(with_rows(*rows), 0.1, seed, fused_cost=1) for seed in range(40))
    assert {advice(record)[0][0] for record in records} == {"ICCG"}


def test_no_gain_is_claimed_over_an_iccg_that_failed_or_before_timing():
    record = with_rows(row("ES-D-ICCG", 1e-3, 5, solve(9)), iccg=solve(99, stop="max_iterations"))
    assert advice(record) == [["ES-D-ICCG", "1e-3", "", "", "", "(ICCG did not converge)"]]
    assert advice(case(timing="paired")) == [["", "", "", "", "", "(not yet timed)"]]


def test_advice_comes_from_the_random_b_if_that_was_run():
    random = with_rows(row("ES-D-ICCG", 1e-3, 5, solve(200, 3.5)), rhs="random")
    assert [line[0] for line in advice(case(), random)] == ["ICCG"]


def test_where_every_subspace_is_empty_a_theta_is_proposed():
    record = with_rows(row("ES-D-ICCG", 1e-3, 0))
    record.ritz_values = [0.0052, 0.009, 0.02]
    for text in (case_text(record), verdict_text(Study([record]))):
        expected = "smallest Ritz value is 5.20e-3. Try --theta 1e-2, which keeps 2 vectors."
        assert expected in " ".join(text.split())
    assert "Try --theta" not in case_text(case())


def test_duplicates_and_inaccurate_solves_stay_out_of_the_distribution():
    twins = [case(matrix(name, fingerprint="same")) for name in ("a", "b")]
    flattered, no_baseline = case(matrix("c")), case(matrix("d"))
    for index in (1, 4):
        flattered.rows[index] = row(
            flattered.rows[index].solver, 1e-3, 20, solve(9, true_residual=1)
        )
    no_baseline.rows[0].solves = [solve(9000, true_residual=1)] * 2
    table = distribution_table(Study([*twins, flattered, no_baseline]))
    assert table.rows[1] == ["iterations", "2", "1.50", "2.25", "3.00", "2.12", "2"]
    assert [table.rows[2][i] for i in (0, 1, 5)] == ["iterations, published", "30", "2.69"]
    assert "b is the same matrix as a." in advice_table(Study(twins), True).notes
    assert len(advice(*twins)) == 1
    assert "!" not in str(table.rows)
    assert "did not converge: d." in table.notes[1] and "as another: b." in table.notes[2]


@pytest.mark.parametrize("untimed", [[0], [1], range(7)])
def test_everything_can_be_shown_in_the_middle_of_a_sweep(untimed):
    records = [paired(case(info), 0.01) for info in (matrix("Serena", "collection"), matrix())]
    for record in records:
        for index in untimed:
            record.rows[index].timings = []
    study = Study(records)
    text = verdict_text(study)
    assert "(not yet timed)" in text and "999" not in text + study_text(study)
    assert headline_table(study).rows[1][2:] == ["3.00", "-", "-", "-", "-"]


@pytest.mark.parametrize("origin", ["file", "collection"])
def test_claims_about_speed_are_listed_only_with_one_of_the_30(origin):
    records = [case(matrix("Serena", origin)), case(), condition(matrix("bcsstk06", "collection"))]
    study = Study(records)
    for report in (content.decode() for content in _reports(study, [], {}).values()):
        assert "Which solver to use" in report
        assert ("Less time than ICCG" in report) == (origin == "collection")
        assert "smallest eigenvalue of bcsstk06" in report
        assert "not hold" not in report
