"""A researcher's functions and swept settings, through the commands."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.cli.test_reproduce import dask_cluster, records, started, wait_for
from tests.mirror import Mirror

EXAMPLE = Path(__file__).parents[2] / "examples/follow_up"
MINE = """import pathlib
pathlib.Path(__file__).with_name("imported").touch()
def first(A, iterates, x):
    return iterates[:, :3]
def broken(A, iterates, x):
    raise ValueError("no | luck")
def early(iteration, residual):
    return iteration <= 5
"""
CONFIG = """[[sweep]]
matrices = ["poisson2d:20"]
theta = 0.1
subspaces = "mine.py:first"
sampling = ["A", "mine.py:early"]
"""


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def times(folder):
    """A row that is measured again gets other seconds."""
    return {
        (r.matrix.name, r.settings.sampling, r.settings.preconditioner, row.solver): row.solves
        for r in records(folder)
        for row in r.rows
    }


def test_an_edit_replaces_only_the_rows_that_use_the_file(esbench, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "c.toml").write_text(CONFIG)
    esbench("run", "--matrix", "poisson2d:9", "--subspace", "mine.py:first")
    esbench("reproduce", "--config", "c.toml")
    before = times(tmp_path)
    assert "0 of 2 cases to run" in esbench("reproduce", "--config", "c.toml", "--dry-run").stdout

    (tmp_path / "mine.py").write_text(MINE.replace(":3]", ":2]"))
    esbench("reproduce", "--config", "c.toml")
    after = times(tmp_path)
    for key in before:
        uses_the_file = key[1] != "A" or key[3].startswith("first")
        assert (before[key] != after[key]) == (uses_the_file and key[0] == "poisson2d:20"), key

    (tmp_path / "imported").unlink()
    shown = esbench("table", "--format", "csv")
    own = [row for row in rows_of(shown.stdout) if row["solver"].startswith("first")]
    assert {(r["matrix"], r["m_tilde"], r["extension"]) for r in own} == {
        ("poisson2d:20", "2", "False")
    }
    assert "an earlier version of mine.py:first, on poisson2d:9" in shown.stderr
    assert not (tmp_path / "imported").exists()

    esbench("reproduce", "--config", "c.toml", "--again")
    again = times(tmp_path)
    assert all((again[key] != after[key]) == (key[0] == "poisson2d:20") for key in after)


def test_a_failure_is_shown_and_the_other_rows_go_on(esbench, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    options = "--subspace", "mine.py:broken", "--subspace", "mine.py:first", "--format", "csv"
    done = esbench("run", "--matrix", "poisson2d:20", "--solver", "iccg", *options, status=1)
    assert 'File "mine.py", line 6, in broken' in done.stderr
    statuses = [row["status"] for row in rows_of(done.stdout)]
    assert statuses == ["converged", "failed", "failed", "converged", "converged"]
    esbench("compare")
    assert r"raised ValueError: no \| luck" in (tmp_path / "esbench-results/report.md").read_text()


def test_a_crash_names_its_function_and_keeps_the_papers_rows(esbench, tmp_path):
    (tmp_path / "mine.py").write_text("import os\ndef first(A, iterates, x):\n    os._exit(3)")
    (tmp_path / "c.toml").write_text(CONFIG.partition("sampling")[0])
    done = esbench("reproduce", "--config", "c.toml", status=1)
    assert "ended with status 3 while calling mine.py:first" in done.stderr
    assert [row.solver for row in records(tmp_path)[0].rows] == ["ICCG", "ES-SC-ICCG", "ES-D-ICCG"]


def test_a_crash_is_not_blamed_on_the_function_before(esbench, tmp_path):
    (tmp_path / "mine.py").write_text(f"{MINE}import os\ndef crash(*_):\n    os._exit(3)")
    subspaces = 'subspaces = ["mine.py:broken", "mine.py:crash"]'
    (tmp_path / "c.toml").write_text(CONFIG.partition("subspaces")[0] + subspaces)
    done = esbench("reproduce", "--config", "c.toml", status=1)
    assert "ended with status 3 while calling mine.py:crash" in done.stderr


def test_a_file_that_changes_the_working_folder_does_not_move_the_results(esbench, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "mine.py").write_text(f"{MINE}import os\nos.chdir('elsewhere')")
    esbench("run", "--matrix", "poisson2d:9", "--solver", "iccg", "--subspace", "mine.py:first")
    assert [row.solver for row in records(tmp_path)[0].rows] == ["ICCG", "first-SC", "first-D"]


def test_repeated_settings_share_a_table_and_a_figure(esbench, tmp_path):
    options = "--samples 10 --samples 5 --preconditioner ssor --preconditioner ic --theta 1"
    done = esbench(
        "run", "--matrix", "poisson2d:20", *options.split(), "--solves", 3, "--solves", 4
    )
    assert "--solves takes one value" in done.stderr
    assert "against the number of samples" in done.stdout and "ES-D-PCG" in done.stdout
    esbench("compare")
    out = tmp_path / "esbench-results"
    lines = (out / "tables/sweep-samples.csv").read_text(encoding="utf-8").splitlines()
    assert [line.split(",")[0] for line in lines[1:8]] == ["Samples", *["5"] * 3, *["10"] * 3]
    for name in "sweep-samples", "sweep-preconditioner", "solves":
        assert f"figures/{name}.png" in (out / "report.md").read_text(encoding="utf-8")
    solves = rows_of((out / "tables/solves.csv").read_text(encoding="utf-8"))
    assert len(solves) == 4 * (1 + 3 * 3) and {row["solve"] for row in solves} == set("1234")


def test_a_configs_file_of_loads_lies_beside_it_and_resumes(esbench, tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "c.toml").write_text('[[sweep]]\nmatrices = ["poisson2d:9"]\nrhs = "b.npy"\n')
    for seed, left in (0, 1), (0, 0), (1, 1):
        np.save(folder / "b.npy", np.random.default_rng(seed).random((81, 3)))
        assert (
            f"{left} of 1 cases to run" in esbench("reproduce", "--config", "study/c.toml").stderr
        )
    assert [record.settings.solves for record in records(tmp_path)] == [3, 3]


def test_matrices_are_selected_by_pattern_kind_and_size(esbench, tmp_path, data_dir):
    selection = '{kind = "structural", pattern = "HB/*", min_rows = 1000, max_rows = 1100}'
    (tmp_path / "c.toml").write_text(f'[[sweep]]\nmatrices = ["bcsstk0[67]", {selection}]\n')
    with Mirror(data_dir / "collection") as mirror:

        def found(*words):
            done = esbench(*words, "--mirror", mirror.url, "--cache", "c", "--format", "json")
            return {row["matrix"] for row in json.loads(done.stdout)}

        assert "bcsstk17" in found("list", "structural")
        chosen = found(
            "list", "hb/*", "--kind", "Structural", "--min-rows", 1000, "--max-rows", 1100
        )
        planned = found("reproduce", "--config", "c.toml", "--dry-run")
    assert planned == chosen | {"bcsstk06", "bcsstk07"} and "bcsstk08" in chosen


@pytest.mark.parametrize("where", ["here", "dask"])
def test_the_follow_up_study_resumes_after_a_kill(tmp_path, where):
    (study := tmp_path / "study").mkdir()
    shutil.copy(EXAMPLE / "ideas.py", study)
    config = (EXAMPLE / "study.toml").read_text().replace('"diffusion3d:24", ', "")
    (study / "study.toml").write_text(config.replace("40x6x6", "24x4x4"))

    def sweep(*options):
        words = "reproduce", "--config", "study/study.toml", "--jobs", 2, *options
        with started(tmp_path, "esbench", *words):
            wait_for(lambda: any(record.state == "complete" for record in records(tmp_path)))
        stored = times(tmp_path)
        with started(tmp_path, "esbench", *words) as process:
            wait_for(lambda: (tmp_path / "esbench.log").read_text().count("cases to run") == 2)
            (study / "ideas.py").unlink()  # so no worker has it
            assert process.wait(240) == 0
        assert stored.items() <= times(tmp_path).items()

    if where == "here":
        sweep()
    else:
        with dask_cluster(tmp_path, "--no-nanny") as (address, _):
            sweep("--scheduler", address)
    counts = {key[1:]: solves[0].iterations for key, solves in times(tmp_path).items()}
    assert len(counts) == 7 + 7 + 3 + 3
    for kind in "ic", "ssor":
        assert (
            counts["A", kind, "exact-D"]
            < counts["A", kind, "ES-D-ICCG"]
            < counts["A", kind, "ICCG"]
        )
