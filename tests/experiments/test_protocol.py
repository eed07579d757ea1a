import time

import numpy as np
import pytest

from esbench.cli.measuring import measure
from esbench.experiments import protocol
from esbench.experiments.job_runner import Context, execute
from esbench.experiments.jobs import Job, row_keys
from esbench.kernels import rounds
from esbench.matrices.locations import Locations
from esbench.paper.settings import PAPER_SOLVERS
from esbench.runtime import compiling
from esbench.solvers.table import METHODS
from esbench.store.folder import Store
from esbench.store.records import Settings, problem_in
from tests import real
from tests.experiments.measuring import measured


def mean_iterations(row):
    return np.mean([solve.iterations for solve in row.solves])


@pytest.fixture
def solves(monkeypatch):
    """The method of each solve."""
    methods, pcg = [], protocol.pcg
    monkeypatch.setattr(protocol, "pcg", lambda *a: methods.append(a[0]) or pcg(*a))
    return methods


@pytest.mark.parametrize("name", real.SPD)
def test_every_real_matrix_with_the_automatic_shift(data_dir, name):
    record = measured(real.path_of(data_dir, name), PAPER_SOLVERS, rhs="random", solves=2)
    assert not problem_in(record)
    plain, *others = (row.solves[0] for row in record.rows if row.solves)
    for solve in others:
        assert solve.iterations <= 1.05 * plain.iterations
        assert solve.true_residual < 30 * max(plain.true_residual, 1e-8)


def test_nothing_is_solved_twice(solves):
    record = measured("poisson2d:40", METHODS, (0.9, 0.8, 1e-2, 1e-9), solves=3, samples=5)
    sizes = {row.theta: row.m_tilde for row in record.rows}
    assert sizes[0.9] == sizes[0.8] > sizes[1e-2] > sizes[1e-9] == 0
    assert len(solves) == 1 + 2 * (1 + 2 + 2 + 1 + 1)


def test_measuring_again_reuses_no_stored_row(solves, tmp_path):
    stored = measured("poisson2d:20", ["es-d"], (0.9, 0.8), solves=2, samples=3)
    Store(tmp_path).save(stored)
    job = Job("poisson2d:20", stored.settings, (("ES-D-ICCG", 0.9),))
    solves.clear()
    (again,) = measure([job], tmp_path, Locations())
    assert len(solves) == 2
    (record,) = Store(tmp_path).records()[0]
    assert record.first_solve == again.first_solve != stored.first_solve
    assert record.rows == [*again.rows, stored.rows[1]]


def test_the_papers_rows_do_not_depend_on_the_extension():
    alone, beside = (
        measured("poisson2d:40", s, (0.1,), rhs="random") for s in (PAPER_SOLVERS, METHODS)
    )
    for row, same in zip(alone.rows, beside.rows[:3], strict=True):
        assert [s.history for s in row.solves] == [s.history for s in same.solves]
    assert mean_iterations(beside.rows[3]) < mean_iterations(beside.rows[2])
    assert 0 < beside.rows[3].subspace_seconds < sum(s.seconds for s in beside.rows[3].solves)


def test_residual_samples_miss_the_small_eigenvalues():
    errors, residuals = (
        measured("poisson2d:60", ["iccg"], sampled=s) for s in ("error", "residual")
    )
    assert residuals.ritz_values[0] > 10 * errors.ritz_values[0]


def test_a_wait_for_kernels_is_in_no_stored_time(monkeypatch):
    late, counter, run_rounds = [0.0], time.perf_counter, rounds.run_rounds
    monkeypatch.setattr(compiling, "_waits", compiling._Waits())
    monkeypatch.setattr(time, "perf_counter", lambda: counter() + late[0])

    def after_an_hour(*arguments):
        with compiling.waiting():
            late[0] += 3600
        run_rounds(*arguments)

    monkeypatch.setattr(rounds, "run_rounds", after_an_hour)
    record = measured("poisson2d:20", METHODS, (0.5,), solves=2)
    assert late[0] > 0
    assert max(solve.seconds for row in record.rows for solve in row.solves) < 3600


@pytest.mark.parametrize("damaged", [False, True])
def test_a_stopped_case_keeps_its_rows_and_its_first_solve(tmp_path, solves, damaged):
    store = Store(tmp_path)
    job = Job("poisson2d:40", Settings(solves=3, rhs="random"), row_keys(tuple(METHODS), (0.1,)))
    context = Context(Locations(), store.find, checkpoints=tmp_path / "kept")
    for record in execute(job, context):
        store.save(record)
        if len(record.rows) == 2:
            break
    (checkpoint,) = (tmp_path / "kept").iterdir()
    if damaged:
        checkpoint.write_bytes(checkpoint.read_bytes()[:1000])
    solves.clear()
    *_, resumed = execute(job, context)
    assert len(solves) == 3 * 2 + damaged
    assert not checkpoint.exists()
    whole = measured("poisson2d:40", METHODS, (0.1,), solves=3, rhs="random")
    for row, same in zip(resumed.rows, whole.rows, strict=True):
        assert [s.history for s in row.solves] == [s.history for s in same.solves]
