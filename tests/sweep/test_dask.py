"""A real scheduler and worker, in this process so that a script can stand in for the solves."""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import distributed
import pytest

from esbench.experiments.job_runner import Context
from esbench.experiments.jobs import Job
from esbench.matrices.locations import Locations
from esbench.runtime import progress
from esbench.store.folder import Store, case_key
from esbench.store.records import MatrixInfo, Row, Settings, new_record
from esbench.sweep import coordinator
from esbench.sweep.plan import make_plan
from esbench.sweep.workers import dask_agent, dask_executor, process_main, process_pool

JOB = Job("poisson2d:3", Settings(), (("ICCG", None),))
MATRIX = MatrixInfo(name=JOB.spec, origin="generator", fingerprint="f")
CLIENT = """
from esbench.cli.main import main
from esbench.sweep.workers import dask_agent
dask_agent.RENEWAL_SECONDS = 0.05
main()
"""
THIS_CHILD = threading.local()


class ThreadAsChild:
    """Speaks through pipes as a child does. Once killed, it fails at its next message."""

    pid = 2**31 - 1  # no process has it, so closing the pool kills none

    def __init__(self, *_):
        (orders, self.stdin), (self.stdout, events) = (
            (os.fdopen(out, "rb"), os.fdopen(into, "wb")) for out, into in (os.pipe(), os.pipe())
        )

        def serve():
            with suppress(ValueError):
                process_main.serve(orders, events, leave=events.close)

        threading.Thread(target=serve, daemon=True).start()

    def kill(self):
        self.stdin.close()

    def poll(self):
        return None

    wait = poll


@contextmanager
def watched_in_this_thread(watcher):
    """A real child has its own watcher. Threads would share one, and may outlive their test."""
    THIS_CHILD.watcher = watcher
    yield


@pytest.fixture
def dask(monkeypatch):
    monkeypatch.setattr(process_pool, "_spawn", ThreadAsChild)
    monkeypatch.setattr(progress, "watched_by", watched_in_this_thread)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(1, 1, processes=False, **loopback) as local:
        yield local


def swept(dask, folder):
    store, steps = Store(folder), make_plan([JOB], [], Locations())
    with (
        dask_executor.connect(dask.scheduler_address) as client,
        dask_executor.dask_executor(client, None, store, Locations()) as executor,
    ):
        ((_, record),) = coordinator.Sweep(steps, executor, store).run(lambda _: None)
    return record


def finished(*_):
    record = new_record(MATRIX, JOB.settings)
    record.state, record.rows = "complete", [Row(solver="ICCG")]
    yield record


def solve(seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        THIS_CHILD.watcher.status("solving")
        time.sleep(0.01)


@contextmanager
def client_process(dask, folder):
    (folder / "c.toml").write_text(f'[[sweep]]\nmatrices = ["{JOB.spec}"]')
    options = "--config", folder / "c.toml", "--out", folder, "--scheduler", dask.scheduler_address
    with subprocess.Popen([sys.executable, "-c", CLIENT, "reproduce", *options]) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_killed_client_stops_its_worker_and_loses_no_row(dask, tmp_path, monkeypatch):
    renewed, killed, stopped = (threading.Event() for _ in range(3))

    def long_case(job, context, part):
        yield (record := new_record(MATRIX, JOB.settings))
        solve(3)  # longer than the term
        renewed.set()
        killed.wait(60)
        record.rows.append(Row(solver="ICCG"))
        yield record
        try:
            solve(45)
        except Exception:
            stopped.set()
            raise

    def resumed(job, context, part):
        record = context.find(case_key(MATRIX, JOB.settings))
        record.state = "complete"
        yield record

    monkeypatch.setattr(dask_agent, "RENEWAL_SECONDS", 0.05)
    monkeypatch.setattr(dask_agent, "TERM_SECONDS", 2)
    monkeypatch.setattr(process_main, "execute", long_case)
    with client_process(dask, tmp_path):
        assert renewed.wait(60)
    killed.set()
    assert stopped.wait(40)
    monkeypatch.setattr(process_main, "execute", resumed)
    record = swept(dask, tmp_path)
    assert (record.state, record.rows) == ("complete", [Row(solver="ICCG")])


def test_a_solve_never_calls_the_scheduler(dask, tmp_path, monkeypatch):
    callers, during, sync = [], [], distributed.Client.sync

    def spy(*arguments, **options):
        callers.append(threading.current_thread())
        return sync(*arguments, **options)

    def case(job, context, part):
        callers.clear()
        solve(0.2)
        during.append(callers.count(threading.current_thread()))
        yield from finished()

    monkeypatch.setattr(distributed.Client, "sync", spy)
    monkeypatch.setattr(dask_agent, "_SECONDS_BETWEEN_STATUSES", 0.01)
    monkeypatch.setattr(process_main, "execute", case)
    assert (swept(dask, tmp_path).state, during) == ("complete", [0])


def test_a_crash_names_its_function_however_soon_it_comes(dask, tmp_path, monkeypatch):
    def crash(order, send):
        send(("status", "loading"))
        send(("status", "calling mine.py:f"))
        send(("died", "its process ended"))

    monkeypatch.setattr(process_main, "work", crash)
    assert swept(dask, tmp_path).failure == "its process ended while calling mine.py:f"


@pytest.mark.parametrize(("how", "state"), [("retired", "complete"), ("lost", "failed")])
def test_only_a_lost_worker_counts_against_a_case(dask, tmp_path, monkeypatch, how, state):
    def case(job, context, part):
        (worker,) = dask.workers.values()
        monkeypatch.setattr(process_main, "execute", finished)
        dask.scale(2)
        if how == "retired":
            worker.loop.add_callback(worker.close_gracefully)  # as at the end of `--lifetime`
        else:
            worker.loop.add_callback(dask.scheduler.remove_worker, worker.address, stimulus_id=how)
        solve(20)

    monkeypatch.setattr(coordinator, "MOST_LOST_WORKERS", 1)
    monkeypatch.setattr(process_main, "execute", case)
    record = swept(dask, tmp_path)
    assert (record.state, "were lost" in record.failure) == (state, how == "lost")


def test_a_new_client_of_the_same_folder_ends_the_old_lease(dask, monkeypatch):
    monkeypatch.setattr(dask_agent, "RENEWAL_SECONDS", 0.01)
    with dask_executor.connect(dask.scheduler_address) as client:
        with dask_agent.hold_lease(client, "folder") as old:
            pass
        with dask_agent.hold_lease(client, "folder") as new:
            for which in (old, new):
                with dask_agent.watch_lease(client, which) as lapsed:
                    assert lapsed.is_set() == (which is old)


def test_two_workers_of_one_process_both_run_their_agents(dask, monkeypatch):
    both_running = threading.Barrier(2)

    def work(order, send):
        both_running.wait(20)
        send(("end", ""))

    monkeypatch.setattr(process_main, "work", work)
    order = process_main.Order(JOB, None, Context(Locations(), None), alone=False)
    dask.scale(2)
    with dask_executor.connect(dask.scheduler_address) as client:
        client.wait_for_workers(2)
        with dask_agent.hold_lease(client, "folder") as lease:
            events, agents = distributed.Queue(lease.name, client), []
            for worker in client.nthreads():
                agents.append(client.submit(dask_agent.serve, lease, worker, workers=[worker]))
                distributed.Queue(worker, client).put(pickle.dumps((worker, order)))
            assert [events.get(timeout=30)[1] for _ in agents] == ["end", "end"]
