import pytest

from esbench.report.bundle import _reports
from esbench.report.tables.speedups import distribution_table, headline_table
from esbench.report.terminal import case_text, study_text, verdict_text
from esbench.study.series import Study
from tests.report.samples import case, condition, matrix, paired, row, solve


def with_rows(*rows, iccg=None, **settings):
    return case(rows=[row("ICCG", None, None, iccg or solve(300)), *rows], **settings)


def test_run_says_when_the_papers_set_up_is_repaid():
    record = case()
    record.ritz_seconds, record.rows[1].subspace_seconds = 3.0, 2.0  # and each solve saves 1.5
    text = " ".join(case_text(record).split())
    assert "ES-SC-ICCG at θ = 1e-3 repays its 5.00 s of set-up after 4 solves" in text
    slower = with_rows(row("ES-D-ICCG", 1e-3, 5, solve(200, 4.0)))
    assert "may not be repaid. To choose a solver" in " ".join(case_text(slower).split())


def test_where_every_subspace_is_empty_a_theta_is_proposed():
    record = with_rows(row("ES-D-ICCG", 1e-3, 0))
    record.ritz_values = [0.0052, 0.009, 0.02]
    for text in (case_text(record), study_text(Study([record]))):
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
    assert "999" not in text + study_text(study)
    assert headline_table(study).rows[1][2:] == ["3.00", "-", "-", "-", "-"]


@pytest.mark.parametrize("origin", ["file", "collection"])
def test_claims_about_speed_are_listed_only_with_one_of_the_30(origin):
    records = [case(matrix("Serena", origin)), case(), condition(matrix("bcsstk06", "collection"))]
    study = Study(records)
    for report in (content.decode() for content in _reports(study, [], {}).values()):
        assert ("Less time than ICCG" in report) == (origin == "collection")
        assert "smallest eigenvalue of bcsstk06" in report
        assert "not hold" not in report
