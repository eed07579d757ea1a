import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from esbench.cli.main import esbench as group
from esbench.matrices.generators import generate
from esbench.paper.matrices import PAPER_MATRICES, TABLE7_MATRICES
from tests.mirror import Mirror


@pytest.fixture
def mirror(monkeypatch, tmp_path):
    with Mirror() as server:
        monkeypatch.setenv("ESBENCH_MIRROR", server.url)
        monkeypatch.setenv("ESBENCH_CACHE", str(tmp_path / "cache"))
        for name in ("Test/one", "Test/two", *TABLE7_MATRICES):
            server.publish(name, generate("poisson2d:3"))
        yield server


def fetch(*arguments, status=0):
    done = CliRunner().invoke(group, ["fetch", "--format", "json", *arguments])
    assert done.exit_code == status, done.output
    return json.loads(done.stdout), done.stderr


def test_a_dry_run_of_the_papers_matrices_touches_nothing(mirror, tmp_path):
    rows, messages = fetch("--dry-run")
    assert [row["matrix"] for row in rows] == [matrix.name for matrix in PAPER_MATRICES]
    assert all(0 < row["download_mb"] < row["disk_mb"] for row in rows)
    assert "GB to download" in messages
    assert (mirror.requests, list(tmp_path.iterdir())) == ([], [])


def test_a_named_set_is_fetched_once(mirror):
    rows, messages = fetch("table7", "494_BUS")
    assert tuple(f"{row['group']}/{row['matrix']}" for row in rows) == TABLE7_MATRICES
    assert messages.count("Downloading") == len(TABLE7_MATRICES) + 1  # and the index
    mirror.stop()
    assert fetch("table7") == (rows, "")
    assert {row["status"] for row in fetch("table7", "--dry-run")[0]} == {"cached"}


def test_one_failure_does_not_stop_the_others(mirror):
    mirror.faults["/MM/Test/one.tar.gz"] = ["html"]
    rows, messages = fetch("one", "twoo", "two", status=1)
    assert [row["matrix"] for row in rows] == ["two"]
    assert "HTML page" in messages and "Did you mean Test/two?" in messages


def test_flags_come_before_the_environment(mirror, tmp_path, monkeypatch):
    monkeypatch.setenv("ESBENCH_MIRROR", "nonsense")
    assert "should begin with http" in CliRunner().invoke(group, ["fetch"]).stderr
    rows, _ = fetch("one", "--mirror", mirror.url, "--cache", str(tmp_path / "other"))
    assert rows[0]["file"] == str(tmp_path / "other/MM/Test/one.tar.gz")


def test_two_processes_share_a_cache(mirror, esbench):
    mirror.faults[archive := "/MM/Test/one.tar.gz"] = ["slow"]
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(esbench, ["fetch"] * 2, ["one"] * 2)
    assert first.stdout == second.stdout
    assert len(mirror.ranges(archive)) == 1


def test_run_fetches_what_it_lacks_and_then_needs_no_network(mirror, esbench):
    mirror.publish("Test/plate", generate("poisson2d:30"))
    run = "run", "--matrix", "plate", "--solver", "iccg", "--solves", 2, "--format", "json"
    online = esbench(*run, "--out", "online")
    mirror.stop()
    offline = esbench(*run, "--out", "offline")
    assert "Downloading" in online.stderr and "Downloading" not in offline.stderr
    [first], [second] = json.loads(online.stdout), json.loads(offline.stdout)
    assert (first["matrix"], first["iterations"]) == ("plate", second["iterations"])
