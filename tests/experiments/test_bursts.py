"""Paired timing. No test here depends on how long anything really takes."""

import itertools
from statistics import geometric_mean

import numpy as np
import pytest

from esbench.engine import cores
from esbench.engine.batches import BatchedIteration
from esbench.engine.team import Team
from esbench.experiments import bursts
from esbench.experiments.job_runner import Context, execute
from esbench.experiments.jobs import Job, Part, row_keys
from esbench.matrices.locations import Locations
from esbench.runtime import compiling
from esbench.solvers import pcg
from esbench.solvers.table import METHODS
from esbench.store.folder import Store
from esbench.store.records import Burst, Settings
from esbench.study.cases import CaseResult
from esbench.study.intervals import STEADY, interval_of
from tests.experiments.measuring import measured

SPEC, THETAS = "poisson2d:40", (0.9, 0.8, 0.05, 1e-9)


def counts(record):
    return {(row.solver, row.theta): [s.iterations for s in row.solves] for row in record.rows}


@pytest.mark.parametrize("rhs", ["ones", "random"])
def test_counts_are_those_of_real_solves_and_identical_solves_run_once(rhs):
    whole, paired = (
        measured(SPEC, METHODS, THETAS, rhs=rhs, solves=3, samples=5, timing=timing)
        for timing in ("solves", "paired")
    )
    for (key, found), row in zip(counts(paired).items(), paired.rows, strict=True):
        once = rhs == "ones" and row.solver not in ("ES-R-ICCG", "ES-L-ICCG")
        assert found * (2 if once else 1) == counts(whole)[key]
        assert [t.kernels for t in row.timings] == (["fused", "textbook"] if found else [])
        for timing in row.timings:
            assert len(timing.bursts) == len(timing.iccg_bursts) >= bursts.SLICES
            assert all(burst.iteration > 0 <= burst.outside for burst in timing.bursts)
    assert not any(row.timings for row in whole.rows)
    assert paired.rows[1].timings == paired.rows[2].timings != paired.rows[3].timings


def timings_with(monkeypatch, cost):
    """ES-SC's paired timings, if `cost(has_subspace)` gives the seconds of each iteration."""

    def burst(self, method):
        return Burst(cost(method.basis.columns > 0), 0.0)

    monkeypatch.setattr(bursts.Stopwatch, "_burst", burst)
    monkeypatch.setattr(bursts, "window_seconds", lambda *_: 0.0)  # one turn a slice
    monkeypatch.setattr(cores, "_choose_cpus", lambda count: [])  # which watches the load a while
    return measured(SPEC, ["es-sc"], (0.9,), solves=2, timing="paired").rows[0].timings


def ratios_of(timing):
    pairs = zip(timing.bursts, timing.iccg_bursts, strict=True)
    return [ours.iteration / iccg.iteration for ours, iccg in pairs]


def test_a_steady_drift_cancels_within_one_window(monkeypatch):
    drift = itertools.count()
    for timing in timings_with(monkeypatch, lambda slow: (1 + slow) * 1.01 ** next(drift)):
        assert len(timing.bursts) == bursts.SLICES
        assert geometric_mean(ratios_of(timing)) == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_bursts_stop_at_the_first_steady_ratio_and_it_is_right(monkeypatch, seed):
    """The true ratio is 2, under noise from far below the steady interval to far above it."""
    random, least, most = np.random.default_rng(seed), 8, 16
    runs = []
    for noise in np.geomspace(0.01, 0.15, 20):

        def cost(slow, noise=noise):  # in the four digits that a record stores
            return round(2 * random.lognormal(sigma=noise), 3) if slow else 1.0

        runs += map(ratios_of, timings_with(monkeypatch, cost))

    for ratios in runs:
        steady = [k for k in range(least, len(ratios) + 1) if interval_of(ratios[:k]).is_steady]
        assert len(ratios) == min(steady, default=most)
    assert {least, most} < {len(ratios) for ratios in runs}
    early = [interval_of(ratios).middle for ratios in runs if len(ratios) < most]
    assert np.mean(np.isclose(early, 2, rtol=STEADY)) >= 0.8


def test_a_case_done_in_parts_is_the_same_case(tmp_path, monkeypatch):
    store, timed, time = Store(tmp_path), [], bursts.Stopwatch.time
    monkeypatch.setattr(bursts.Stopwatch, "time", lambda *a: timed.extend(a[1]) or time(*a))
    context = Context(Locations(), store.find, checkpoints=store.checkpoints)
    rows = row_keys(("iccg", "es-d"), (0.9,))

    def run(rhs, part):
        for record in execute(Job(SPEC, Settings(rhs=rhs, timing="paired"), rows), context, part):
            store.save(record)
        return record

    first = run("random", Part(("shift", "first")))
    assert (first.rows, first.state) == ([], "partial")
    for key in reversed(rows):
        record = run("random", Part(("first", "counts"), (key,)))
    assert (record.first_solve, record.state, timed) == (first.first_solve, "partial", [])
    assert not list(store.checkpoints.iterdir())
    assert counts(record) == counts(measured(SPEC, ["iccg", "es-d"], (0.9,), rhs="random"))
    assert (run("random", Part(("timing",))).state, len(timed)) == ("complete", 4)

    timed.clear()  # W is as large for the other b, so its bursts are not run again
    run("ones", Part(("shift", "first", "counts")))
    assert (run("ones", Part(("timing",))).state, timed) == ("complete", [])


@pytest.mark.parametrize(("rounds_at_once", "solves"), [(7, 6), (500, 6), (500, 3)])
def test_a_slow_hand_off_is_charged_as_a_whole_solve_pays_it(monkeypatch, rounds_at_once, solves):
    """The clock is a model: 20 ms for each hand-off to the threads, and 1 ms for an iteration."""
    now, together, advance = [0.0], Team.together, BatchedIteration.advance

    def slow_together(team, task):
        now[0] += 0.02
        return together(team, task)

    def slow_advance(state, most, target):
        norms = advance(state, most, target)
        now[0] += 0.001 * len(norms)
        return norms

    monkeypatch.setattr(Team, "together", slow_together)
    monkeypatch.setattr(BatchedIteration, "advance", slow_advance)
    monkeypatch.setattr(pcg, "_MOST_ROUNDS", rounds_at_once)
    monkeypatch.setattr(bursts, "window_seconds", lambda *_: 0.0)
    for module in (bursts, compiling):
        monkeypatch.setattr(module, "clock", lambda: now[0])
    settings = {"rhs": "random", "solves": solves}
    whole, paired = (
        CaseResult(measured("poisson2d:120", METHODS, (0.01,), timing=timing, **settings)).results
        for timing in ("solves", "paired")
    )
    ratios = {key: paired[key].seconds / whole[key].seconds for key in whole}
    assert list(ratios.values()) == pytest.approx([1] * len(METHODS), rel=0.15)


def test_one_interruption_does_not_shorten_all_the_bursts(monkeypatch):
    """In a burst of three iterations, a slow hand-off's scatter would swamp their time."""
    lengths = []

    def burst(self, method):
        lengths.append(self._length)
        return Burst(0.005 if len(lengths) > 1 else 0.1, 0.0, hand_off=0.02)

    monkeypatch.setattr(bursts.Stopwatch, "_burst", burst)
    monkeypatch.setattr(bursts, "window_seconds", lambda *_: 0.0)
    measured(SPEC, ["iccg"], solves=2, timing="paired")
    assert set(lengths[3 : bursts.SLICES]) == {16}  # as long as four hand-offs
