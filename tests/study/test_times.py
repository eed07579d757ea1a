from statistics import geometric_mean

import numpy as np
import pytest

from esbench.report.terminal import case_text
from esbench.store.records import Burst
from esbench.study.best import best_speedup
from esbench.study.cases import CaseResult
from esbench.study.tidy import case_rows
from tests.report.samples import case, paired, row, solve

SC = "ES-SC-ICCG"


def test_paired_times_come_from_the_bursts_alone():
    record = paired(case())
    for timing in record.rows[1].timings:
        timing.threads_used, timing.machine_id = 2, "m2"
    record.rows[1].timings[1].bursts = [Burst(0.015, 0.5)] * 12
    iccg, first = case_rows(record)[:2]
    assert (iccg["seconds"], first["seconds"]) == pytest.approx((1.5, 0.9))
    assert first["time_speedup"] == pytest.approx(1.5 / 0.9)
    assert first["textbook_time_speedup"] == pytest.approx(3 / 2)
    assert (first["threads_used"], first["machine"], first["unsteady"]) == (2, "m2", "")
    assert "is derived" in case_text(record)


def test_new_columns_go_last():
    columns = list(case_rows(case())[0])
    assert columns[columns.index("failure") + 1 :][:8] == [
        *("time_speedup_low", "time_speedup_high", "textbook_time_speedup"),
        *("textbook_time_speedup_low", "textbook_time_speedup_high"),
        *("conventions", "kernels", "timing"),
    ]


def test_drift_between_rows_cancels_and_the_table_stays_consistent():
    record = paired(case(), noise=0.001)
    fused = record.rows[1].timings[0]
    for burst in fused.bursts + fused.iccg_bursts:
        burst.iteration *= 2
    iccg, drifted, *_ = case_rows(record)
    assert drifted["time_speedup"] == pytest.approx(1.5 / 0.9, rel=0.01)
    assert drifted["seconds"] * drifted["time_speedup"] == pytest.approx(iccg["seconds"])


def test_shared_bursts_count_once_for_iccg():
    record = paired(case(), noise=0.2)
    before = CaseResult(record).iccg.seconds
    record.rows.append(twin := row(SC, 0.1, 20, solve(100)))
    twin.timings = record.rows[1].timings
    assert CaseResult(record).iccg.seconds == before


def test_without_iccg_a_row_has_its_own_time_and_no_speedup():
    record = paired(case())
    del record.rows[0]
    first = case_rows(record)[0]
    assert (first["seconds"], first["time_speedup"]) == (pytest.approx(0.9), None)


def test_a_row_that_is_not_yet_timed_has_no_time():
    record = paired(case())
    record.rows[1].timings = []
    first = case_rows(record)[1]
    assert (first["iteration_speedup"], first["seconds"], first["time_speedup"]) == (3, None, None)
    assert "not been timed yet" in case_text(record) and "999" not in case_text(record)


def test_one_solve_gives_no_interval_and_is_marked():
    record = case()
    for each in record.rows:
        del each.solves[1:]
    first = case_rows(record)[1]
    assert (first["time_speedup"], first["time_speedup_low"]) == (2, None)
    assert first["unsteady"] == "time_speedup"
    assert "2.00?" in case_text(record) and "? Only one solve" in case_text(record)


def equally_fast(timing, seed):
    """Six rows that are all twice as fast as ICCG, timed with 10% of noise."""
    random = np.random.default_rng(seed)

    def solves(iterations):
        noise = random.lognormal(0, 0.1 * (timing == "solves"), 5).tolist()
        return [solve(iterations, iterations * each) for each in noise]

    rows = [row("ICCG", None, None, *solves(2))]
    record = case(rows=rows + [row(SC, 0.1**k, k, *solves(1)) for k in range(1, 7)])
    return CaseResult(paired(record, 0.1, seed, pairs=8) if timing == "paired" else record).ran(SC)


@pytest.mark.parametrize(("timing", "kernels"), [("paired", "textbook"), ("solves", "fused")])
def test_choosing_the_best_of_six_inflates_nothing(timing, kernels):
    cases = [equally_fast(timing, seed) for seed in range(200)]
    single = [[result.speedup_on(kernels) for result in results] for results in cases]
    chosen = [best_speedup(results, kernels) for results in cases]
    assert geometric_mean(max(each).middle for each in single) > 2.1
    assert geometric_mean(each.middle for each in chosen) == pytest.approx(2, rel=0.012)
    assert 0.92 < np.mean([s.low < 2 < s.high for each in single for s in each]) < 0.98
    assert np.mean([s.low < 2 < s.high for s in chosen]) > 0.92


def test_a_clear_winner_keeps_its_value():
    results = CaseResult(paired(case(), noise=0.01)).ran(SC)
    assert best_speedup(results, "textbook").middle == results[0].speedup_on("textbook").middle
