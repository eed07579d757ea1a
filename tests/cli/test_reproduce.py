import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest
from msgspec.json import encode
from scipy import sparse

from esbench.cli.measuring import measure
from esbench.engine.cores import physical_cores
from esbench.matrices.generators import generate
from esbench.matrices.locations import Locations
from esbench.store.folder import Store, case_key
from esbench.store.records import CaseRecord, ShiftRecord
from esbench.sweep.config import read_config
from tests.mirror import Mirror

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

two_cores = pytest.mark.skipif(physical_cores() < 2, reason="needs two cores")
SIDE_BY_SIDE = "--timing", "paired", "--jobs", 2

# While the file "hold" exists, each case waits after the paper's rows. So a signal can land there.
HELD = """
[[sweep]]
matrices = ["poisson2d:30", "poisson2d:32"]
rhs = "random"
solves = 3
theta = [1e-1, 5e-2]
subspaces = "held.py:held"
"""
HOLDING = """
import pathlib, time
def held(A, iterates, x):
    while (hold := pathlib.Path(__file__).with_name("hold")).exists():
        hold.with_name(f"waiting-{len(x)}").touch()
        time.sleep(0.02)
    return iterates[:, :3]
"""


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@contextmanager
def started(folder, program, *arguments):
    with subprocess.Popen(
        [sys.executable, "-m", program, *map(str, arguments)],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=(log := (folder / f"{program}.log").open("a")),
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()
            log.close()


def write_config(folder):
    (folder / "held.py").write_text(HOLDING)
    (folder / "c.toml").write_text(HELD)


def sweep(folder, *options):
    write_config(folder)
    return started(folder, "esbench", "reproduce", "--config", "c.toml", *options)


@contextmanager
def holding(folder):
    """Until the block ends, cases wait halfway. Yields a function that waits for that many."""

    def held(cases):
        wait_for(lambda: len(list(folder.glob("waiting-*"))) == cases)
        return records(folder)

    (folder / "hold").touch()
    yield held
    (folder / "hold").unlink(missing_ok=True)


def records(folder):
    return Store(folder / "esbench-results").records()[0]


def halfway(folder):
    return [r for r in records(folder) if r.state == "partial" and 1 <= len(r.rows) <= 2]


def being_timed(folder):
    return [r for r in records(folder) if r.state == "partial" and any(w.timings for w in r.rows)]


def log_of(folder):
    return (folder / "esbench.log").read_text()


def wait_until_gone(processes):
    def gone(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == "zombie"
        return True

    assert processes
    wait_for(lambda: all(map(gone, processes)))


def assert_kept(before, folder):
    """The same times show that nothing was measured again."""
    after = Store(folder / "esbench-results").find(case_key(before.matrix, before.settings))
    rows = {(row.solver, row.theta): row for row in after.rows}
    assert (after.state, after.first_solve) == ("complete", before.first_solve)
    for old in before.rows:
        new = rows[old.solver, old.theta]
        assert (new.solves, new.timings[: len(old.timings)]) == (old.solves, old.timings)
    assert "Traceback" not in log_of(folder)
    assert not list((folder / "esbench-results/checkpoints").iterdir())


def counts(folder):
    return {
        (record.matrix.name, row.solver, row.theta): [solve.iterations for solve in row.solves]
        for record in records(folder)
        for row in record.rows
    }


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    write_config(folder := tmp_path_factory.mktemp("undisturbed"))
    jobs = read_config(str(folder / "c.toml")).jobs
    assert len(list(measure(jobs, folder / "esbench-results", Locations()))) == 2
    return counts(folder)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_resumes(tmp_path, undisturbed, how):
    with holding(tmp_path) as held, sweep(tmp_path) as process:
        (before,) = held(1)
        children = psutil.Process(process.pid).children()
        # Ctrl-C reaches the whole group. SIGKILL of the parent must not leave the child running.
        (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
        assert process.wait() != 0
        wait_until_gone(children)
    assert before.state == "partial" and before.rows
    hint = "To resume, run:\n  esbench reproduce --config c.toml\n"
    assert log_of(tmp_path).endswith(hint) == (how == signal.SIGINT)
    with sweep(tmp_path) as process:
        assert process.wait() == 0
    assert counts(tmp_path) == undisturbed
    assert_kept(before, tmp_path)


@two_cores
def test_sigkill_in_either_phase_costs_only_what_was_under_way(tmp_path, undisturbed):
    def children():
        return psutil.Process(process.pid).children()

    with holding(tmp_path) as held, sweep(tmp_path, *SIDE_BY_SIDE) as process:
        seen = held(2)
        orphans = children()
    assert len(orphans) == 2
    wait_until_gone(orphans)

    with sweep(tmp_path, *SIDE_BY_SIDE) as process:
        wait_for(lambda: len(children()) == 2)
        children()[0].kill()  # in company, so it has another try
        seen += wait_for(lambda: being_timed(tmp_path))
        assert counts(tmp_path) == undisturbed  # all of them, before any timing
        orphans = children()
    assert len(orphans) == 1
    assert "tried again, alone" in log_of(tmp_path)
    wait_until_gone(orphans)

    with sweep(tmp_path, *SIDE_BY_SIDE) as process:
        wait_for(children)[0].kill()  # alone, so it fails
        assert process.wait() == 1
    assert sorted(record.state for record in records(tmp_path)) == ["complete", "failed"]

    with sweep(tmp_path, "--timing", "paired", "--jobs", 1) as process:
        assert process.wait() == 0
    assert counts(tmp_path) == undisturbed
    for before in seen:
        assert_kept(before, tmp_path)


def test_a_case_killed_for_memory_is_recorded_and_the_sweep_goes_on(tmp_path):
    with holding(tmp_path) as held, sweep(tmp_path) as process:
        held(1)
        max(psutil.Process(process.pid).children(), key=lambda c: c.memory_info().rss).kill()
        (tmp_path / "hold").unlink()
        assert process.wait() == 1
    killed, other = records(tmp_path)
    assert (killed.state, other.state) == ("failed", "complete")
    assert "memory" in killed.failure
    assert killed.rows


@contextmanager
def dask_cluster(folder, *workers):
    """Yields its address and its workers, each of which is given by its options."""
    address = folder / "scheduler.json"
    quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    common = *quiet, "--scheduler-file", address
    with ExitStack() as stack:
        stack.enter_context(started(folder, "dask", "scheduler", "--port", 0, *common))
        processes = [
            stack.enter_context(started(folder, "dask", "worker", *options.split(), *common))
            for options in workers
        ]
        wait_for(lambda: (folder / "dask.log").read_text().count("Registered to") == len(workers))
        yield json.loads(address.read_text())["address"], processes


@pytest.mark.parametrize("timing", ["solves", "paired"])
def test_a_lost_dask_worker(tmp_path, undisturbed, timing):
    with (
        dask_cluster(tmp_path, *["--no-nanny --nthreads 2"] * 2) as (address, workers),
        holding(tmp_path) as held,
        sweep(tmp_path, "--scheduler", address, "--timing", timing) as process,
    ):
        held(2)  # both cases are under way, so each worker has one
        orphans = psutil.Process(workers[0].pid).children()
        workers[0].kill()
        wait_until_gone(orphans)
        (tmp_path / "hold").unlink()
        assert process.wait(240) == 0
    assert counts(tmp_path) == undisturbed
    assert f"2 workers' {2 * physical_cores()} cores" in " ".join(log_of(tmp_path).split())
    assert "Traceback" not in log_of(tmp_path)


@pytest.fixture
def stand_in(tmp_path):
    """Options for a mirror that serves a small matrix as thermal2."""
    config = '[[sweep]]\nmatrices = ["thermal2"]\nrhs = ["ones", "random"]\ntheta = 1e-3\n'
    (tmp_path / "30.toml").write_text(config)
    with Mirror() as mirror:
        mirror.publish("Schmid/thermal2", generate("poisson2d:220"))
        yield "--mirror", mirror.url, "--cache", tmp_path / "my cache"


@pytest.fixture
def one_of_the_30(tmp_path, stand_in, monkeypatch):
    """In every process, Table 1 gives thermal2 the stand-in's size. No shift matches its count."""
    (site := tmp_path / "site").mkdir()
    (site / "sitecustomize.py").write_text(
        "from esbench.paper.matrices import SIZES\nSIZES['thermal2'] = 220**2, 5 * 220**2 - 4 * 220"
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(site), *sys.path]))
    return stand_in


@pytest.mark.parametrize("how", ["run", "reproduce", "dask"])
def test_a_killed_search_for_the_shift_goes_on(tmp_path, esbench, one_of_the_30, how):
    def searches():
        return [record for record in records(tmp_path) if isinstance(record, ShiftRecord)]

    with ExitStack() as stack:
        command = ["reproduce", "--config", "30.toml", "--timing", "paired"]
        if how == "run":
            command = ["run", "--matrix", "thermal2", "--solver", "iccg", "--solves", 2]
        command += [*one_of_the_30, "--format", "json"]
        with started(tmp_path, "esbench", *command):
            wait_for(searches)
            assert "thermal2: the first five residuals" in log_of(tmp_path)
        (search,) = searches()
        assert search.state == "partial"
        if how == "run":  # which stores no case before its first row
            assert "holds no results" in esbench("compare", status=1).stderr
        search.trials[0].iterations = 1  # which trying it again would put right
        store = Store(tmp_path / "esbench-results")
        store.path(case_key(search.matrix, search.settings)).write_bytes(encode(search))
        if how == "dask":  # under a nanny, a worker is a daemonic process
            cluster = dask_cluster(tmp_path, "--nworkers 1 --nthreads 1 --memory-limit 0")
            command += ["--scheduler", stack.enter_context(cluster)[0]]
        done = esbench(*command)

    (search,) = searches()
    assert (search.state, search.trials[0].iterations, len(search.trials)) == ("complete", 1, 8)
    assert done.stderr.count("thermal2: the shift α = 0.5 comes closest") == 1
    rows = json.loads(done.stdout)
    assert {(row["shift"], row["status"]) for row in rows} == {(0.5, "converged")}
    assert len(rows) == (1 if how == "run" else 6)


def test_a_stand_in_is_fitted_to_nothing(tmp_path, esbench, stand_in):
    done = esbench("run", "--matrix", "thermal2", "--solver", "iccg", "--solves", 2, *stand_in)
    (record,) = records(tmp_path)
    assert (record.shift, record.shift_fit, record.opening) == (0, None, None)
    assert "despite the name: thermal2" in done.stdout


def test_the_message_finishes_a_sweep_of_the_first_release(tmp_path, esbench, stand_in):
    command = "reproduce", "--config", "30.toml", "--matrix", "therm*", *stand_in
    with started(tmp_path, "esbench", *command, "--conventions", "esbench"):  # as 0.1.0 read it
        (before,) = wait_for(lambda: halfway(tmp_path))
    advice = esbench(*command, "--dry-run").stderr
    assert "holds 1 of these cases" in advice
    program, *arguments = shlex.split(advice.strip().splitlines()[-1])
    assert program == "esbench"
    done = esbench(*arguments)
    assert "0.1.0" not in done.stderr and "report.html" in done.stderr.splitlines()[-1]
    table, summary = done.stdout.split("\n- None of the paper's 30")
    assert table.startswith("Table 3") and "#Ite." in table and "#Ite." not in summary
    assert "despite the name: thermal2" in done.stdout
    assert [(type(r), r.state) for r in records(tmp_path)] == [(CaseRecord, "complete")] * 2
    assert_kept(before, tmp_path)


def test_options_override_the_config(tmp_path, esbench):
    (tmp_path / "c.toml").write_text('[[sweep]]\nmatrices = ["poisson2d:5"]\nshift = 0.5\n')
    options = "--conventions", "paper", "--kernels", "textbook", "--shift", "auto"
    esbench("reproduce", "--config", "c.toml", *options)
    (settings,) = [record.settings for record in records(tmp_path)]
    assert (settings.conventions, settings.kernels, settings.shift) == ("paper", "textbook", None)


def test_changes_are_never_taken_for_finished_work(tmp_path, esbench):
    def left(extra=""):
        (tmp_path / "c.toml").write_text(f'[[sweep]]\nmatrices = ["a.npz", "poisson2d:5"]\n{extra}')
        plan = esbench("reproduce", "--config", "c.toml", "--dry-run", "--format", "json").stdout
        return {row["matrix"] for row in json.loads(plan) if row["cases_left"]}

    both = {"a", "poisson2d:5"}
    assert left() == both
    assert not (tmp_path / "esbench-results").exists()
    assert "no such file" in esbench("reproduce", "--config", "c.toml", status=1).stderr.lower()
    sparse.save_npz(tmp_path / "a.npz", generate("poisson2d:6").full())
    esbench("reproduce", "--config", "c.toml")
    assert [record.state for record in records(tmp_path)] == ["complete"] * 2
    assert left() == left("theta = 1e-3") == set()
    assert left("tol = 1e-9") == left("theta = 0.5") == both
    sparse.save_npz(tmp_path / "a.npz", 2 * generate("poisson2d:6").full())
    assert left() == {"a"}


def test_filters(esbench):
    plan = esbench("reproduce", "--dry-run", "--matrix", "AF_shell*", "--matrix", "Janna/Serena")
    assert "20 of 20 cases" in plan.stdout
    assert "s for the report" in " ".join(plan.stdout.split())
    assert "Serana" in esbench("reproduce", "--dry-run", "--matrix", "Serana", status=1).stderr


def test_the_paper_config_finishes_what_a_mirror_holds(esbench, data_dir, tmp_path):
    with Mirror(data_dir / "collection") as mirror:
        done = esbench("reproduce", "--mirror", mirror.url, "--cache", tmp_path / "c", status=1)
    assert "124 of 129 cases failed" in done.stderr
    assert "Queen_4147" in done.stderr.splitlines()[-1]
    assert len(list((tmp_path / "esbench-results/figures").glob("*.png"))) == 2
    report = (tmp_path / "esbench-results/report.md").read_text("utf-8")
    assert all(words in report for words in ("not yet measured", "bcsstk06", "ex33"))


def test_a_matrix_of_unknown_size_can_be_planned(tmp_path, esbench):
    (tmp_path / "c.toml").write_text('[[sweep]]\nmatrices = ["HB/nos7"]\ntiming = "paired"\n')
    assert "1 of 1 cases to run" in esbench("reproduce", "--config", "c.toml", "--dry-run").stdout


def test_a_mirror_that_is_down_at_first_is_tried_again_later(tmp_path):
    (tmp_path / "c.toml").write_text('[[sweep]]\nmatrices = ["Test/plate", "poisson2d:9"]\n')
    with Mirror() as mirror:
        port, options = int(mirror.url.rpartition(":")[2]), ["--mirror", mirror.url]
    options += ["--cache", tmp_path / "cache"]
    with started(tmp_path, "esbench", "reproduce", "--config", "c.toml", *options) as process:
        wait_for(lambda: "tried again later" in (tmp_path / "esbench.log").read_text())
        with Mirror(port=port) as mirror:
            mirror.publish("Test/plate", generate("poisson2d:10"))
            assert process.wait(240) == 0, (tmp_path / "esbench.log").read_text()
    assert {(r.matrix.name, r.state) for r in records(tmp_path)} == {
        ("plate", "complete"),
        ("poisson2d:9", "complete"),
    }


def test_the_report_names_its_commands_and_config_but_no_folder(tmp_path, esbench):
    config = '[[sweep]]\nmatrices = ["poisson2d:6"]  # as it was\n'
    (tmp_path / "c.toml").write_text(config)
    for _ in range(2):
        esbench("reproduce", "--config", "c.toml", "--out", tmp_path / "out")
    (tmp_path / "c.toml").unlink()
    esbench("cond", "--matrix", "poisson2d:5", "--out", "out")
    esbench("compare", "--results", "out")
    report = (tmp_path / "out" / "report.md").read_text("utf-8")
    assert report.count("esbench reproduce --config c.toml\n") == 1 and config in report
    assert "esbench cond --matrix poisson2d:5\n" in report and str(tmp_path) not in report
