"""`esbench race` and `esbench diff`."""

import csv
import json
import shutil
from importlib.util import find_spec

import numpy as np
import psutil
import pytest
from msgspec.structs import replace
from scipy import io

from esbench.matrices import generators
from esbench.race.entrants import BUILT_IN
from esbench.report.tables.races import race_tables
from esbench.store.records import Limits, MatrixInfo, RaceSettings, Run, Standing, new_record
from esbench.study.series import Study
from tests.cli.test_reproduce import records, started, wait_for
from tests.report.samples import case, row, solve, stored

ENTRANTS = """import os, subprocess, sys, time
import numpy as np
from scipy.sparse.linalg import splu

def lu(A, tol):
    print("building", file=open("calls", "a"))
    return splu(A.tocsc()).solve

def wrong(A, tol):
    return lambda b: (b, 3)

def nan(A, tol):
    return lambda b: b * np.nan

def changes_a(A, tol):
    A.data *= 2
    return lu(A, tol)

def changes_b(A, tol):
    def solve(b):
        b[:] = 0
        return b
    return solve

def raises(A, tol):
    return 1 / 0

def exits(A, tol):
    os._exit(0)

def hangs(A, tol):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    print(child.pid, file=open("pid", "w"))
    return lambda b: child.wait()

def greedy(A, tol):
    held = np.ones(60_000_000)
    return lu(A, tol)

def garbled(A, tol):
    raise OSError("no file " + chr(0xDCFF))  # as Python decodes a name that is not UTF-8

def wanders(A, tol):
    os.chdir("..")
    return splu(A.tocsc()).solve

def asks(A, tol):
    input()

def slow(A, tol):
    time.sleep(0.4)
    return lu(A, tol)

class Updating:
    def __init__(self, A, tol, coordinates):
        assert coordinates.shape == (A.shape[0] // 3, 3)
        self.update(A)

    def update(self, A):
        print(A[0, 0], file=open("updates", "a"))
        self.solve = splu(A.tocsc()).solve

    def __call__(self, b):
        return self.solve(b), 7
"""


@pytest.fixture
def race(esbench, tmp_path):
    (tmp_path / "mine.py").write_text(ENTRANTS)

    def run(solvers, *options, status=0):
        names = [name if name in BUILT_IN else f"mine.py:{name}" for name in solvers.split()]
        words = [word for name in names for word in ("--solver", name)]
        done = esbench("race", *words, *options, "--format", "json", status=status)
        return {row["solver"]: row for row in json.loads(done.stdout)}

    return run


def test_no_faulty_entrant_converges_or_disturbs_another(race, tmp_path):
    expected = dict.fromkeys(["nan", "changes_a", "changes_b", "raises"], "failed")
    expected |= {"wrong": "inaccurate", "exits": "died", "hangs": "timeout", "lu": "converged"}
    options = "--matrix", "poisson2d:20", "--repeats", 1, "--solves", 3
    rows = race(" ".join(expected), *options, "--timeout", 2)
    assert {name: row["status"] for name, row in rows.items()} == expected
    assert next(iter(rows)) == "lu" and rows["lu"]["true_residual"] < 1e-12
    assert "line 26, in raises" in rows["raises"]["failure"]
    helper = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(helper) or psutil.Process(helper).status() == "zombie"
    (greedy,) = race("greedy", *options, "--memory", "400MB", status=1).values()
    assert greedy["status"] == "out_of_memory"


def test_what_a_script_does_to_its_process_ends_no_race(race, esbench):
    rows = race("garbled asks wanders", "--matrix", "poisson2d:5", "--repeats", 1, "--timeout", 20)
    assert rows["wanders"]["status"] == "converged"
    assert "raised EOFError" in rows["asks"]["failure"]
    done = esbench("race", "--matrix", "poisson2d:5", "--solver", "mine.py:garbled", status=1)
    assert r"garbled: mine.py:garbled raised OSError: no file \udcff." + "\n" in done.stdout
    assert "in garbled\n    raise OSError" in done.stderr


def test_a_matrix_that_raced_again_with_coordinates_stands_once():
    def record(name, day, seconds, **settings):
        made = new_record(MatrixInfo(name=name, origin="file", n=9), RaceSettings(**settings))
        runs = [Run(status="converged", elapsed=[seconds], iterations=[1], residuals=[0.0])]
        made.created, made.standings = day, [Standing("pyamg", None, "", Limits(9, 9), runs)]
        return made

    other = record("b", "2", 5, solves=6)
    study = Study([record("a", "1", 8), record("a", "3", 2, coordinates="c0"), other])
    *each, standings = race_tables(study.races)
    assert [table.title.endswith("with coordinates)") for table in each] == [False, True, False]
    assert [row[:2] for row in standings.rows[:-1]] == [["a", "2.00"], ["b", "5.00"]]
    assert "(6 to 20 solves, tolerance 1e-8" in standings.title
    other.standings.append(replace(other.standings[0], name="twin"))
    assert race_tables(Study([record("a", "1", 8), other]).races)[-1].notes[0].startswith("? One")


def test_every_installed_entrant_follows_changing_matrices(race, esbench, tmp_path):
    spec = "elasticity3d:12x3x3"
    A = generators.generate(spec).full()
    for step in 1, 2, 10:
        io.mmwrite(tmp_path / f"K_{step}.mtx", A * step / A[0, 0])
    np.savetxt(tmp_path / "xyz.csv", generators.coordinates(spec) + 0.5, delimiter=",")
    np.savetxt(tmp_path / "b.csv", np.random.default_rng(0).random((A.shape[0], 3)), delimiter=",")
    peers = [name for name, entry in BUILT_IN.items() if "peers" in entry.path]
    names = ["auto", "Updating", "lu", *(n for n in peers if find_spec(BUILT_IN[n].package))]
    options = "--steps", "K_*.mtx", "--rhs", "b.csv", "--coordinates", "xyz.csv", "--repeats", 1
    rows = race(" ".join(names), *options)
    assert {name: row["status"] for name, row in rows.items()} == dict.fromkeys(names, "converged")
    assert (rows["Updating"]["iterations"], rows["lu"]["solves"]) == (21, 3)
    assert np.loadtxt(tmp_path / "updates") == pytest.approx([1, 2, 10])
    assert (tmp_path / "calls").read_text().count("building") == 3
    esbench("table")
    with (tmp_path / "esbench-results/tables/solves.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 3 * len(names)


def test_a_race_in_a_config_resumes_and_is_reported(race, esbench, tmp_path):
    (tmp_path / "c.toml").write_text(
        '[[race]]\nmatrices = ["poisson2d:9", "poisson2d:12"]\n'
        'solvers = ["mine.py:slow", "splu"]\nrepeats = 2\n'
    )

    assert (
        esbench("reproduce", "--config", "c.toml", "--dry-run", "--format", "json").stdout == "[]\n"
    )

    def runs():
        found = records(tmp_path)
        return {(r.matrix.name, s.name): s.runs for r in found for s in r.standings if s.runs}

    with started(tmp_path, "esbench", "reproduce", "--config", "c.toml"):
        wait_for(lambda: len(runs()) == 2)
    before = runs()
    assert "Standings of 2 races" in esbench("reproduce", "--config", "c.toml").stdout
    after = runs()
    assert all(after[key][0] == before[key][0] for key in before)
    assert [len(each) for each in after.values()] == [2] * 4
    report = (tmp_path / "esbench-results/report.md").read_text(encoding="utf-8")
    assert "figures/race-poisson2d_9.png" in report and "figures/standings.png" in report

    shutil.copytree(tmp_path / "esbench-results", tmp_path / "before")
    (tmp_path / "mine.py").write_text(ENTRANTS.replace("0.4", "0"))
    rows = race("slow splu", "--matrix", "poisson2d:9", "--repeats", 2)
    assert (
        rows["slow"]["seconds"] < 0.4
        and runs()["poisson2d:9", "splu"] == after["poisson2d:9", "splu"]
    )
    assert "earlier version of mine.py:slow, on poisson2d:12" in esbench("table").stderr
    differences = json.loads(
        esbench("diff", "before", "esbench-results", "--format", "json").stdout
    )
    assert {row["time_ratio"] for row in differences if row["solver"] == "splu"} == {1.0}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--matrix poisson2d:5 --solver nope", "not one of auto"),
        ("--steps nothing_*.mtx", "no file matches"),
        ("--matrix poisson2d:5 --rhs b.txt --solves 3", "too few for 3 solves"),
        ("--matrix poisson2d:6 --coordinates b.txt", "a row for each node"),
    ],
)
def test_bad_input_is_refused(esbench, tmp_path, options, cause):
    np.savetxt(tmp_path / "b.txt", np.random.default_rng(0).random((25, 2)))
    assert cause in esbench("race", *options.split(), status=1).stderr


def test_a_memory_limit_beyond_any_number_is_no_limit(race):
    options = "--matrix", "poisson2d:5", "--repeats", 1, "--memory", "1e308T"
    assert race("splu", *options)["splu"]["status"] == "converged"


def test_diff_marks_counts_and_times_beyond_their_intervals(esbench, tmp_path):
    def folder(name, *rows):
        times = [[solve(count, each) for each in seconds] for count, seconds in rows]
        keys = ("ICCG", None, None), ("ES-SC-ICCG", 1e-3, 5), ("ES-D-ICCG", 1e-3, 5)
        stored(tmp_path / name, case(rows=[row(*k, *s) for k, s in zip(keys, times, strict=True)]))

    folder("a", (100, [1, 1.01, 1]), (50, [1, 2, 3]), (50, [1, 1.01, 1]))
    folder("b", (100, [2, 2.01, 2]), (50, [2, 3, 4]), (51, [1, 1.01, 1]))
    rows = json.loads(esbench("diff", "a", "b", "--format", "json").stdout)
    marks = [(row["counts_differ"], row["time_change"]) for row in rows]
    assert marks == [(False, "slower"), (False, ""), (True, "")]
    assert "1 differ in their count, and 1 in time" in esbench("diff", "a", "b").stdout
    assert esbench("diff", ".", "a", status=1).stderr == "Error: . holds no results.\n"


def test_diff_keeps_a_new_row_with_its_case(esbench, tmp_path):
    plain, new = row("ICCG", None, None, solve(9, 1)), row("ES-D-ICCG", 1e-3, 5, solve(5, 1))
    others = case(rows=[plain], rhs="random")
    stored(tmp_path / "a", case(rows=[plain]), others)
    stored(tmp_path / "b", case(rows=[plain, new]), others)
    rows = json.loads(esbench("diff", "a", "b", "--format", "json").stdout)
    assert [row["solver"] for row in rows] == ["ICCG", "ES-D-ICCG", "ICCG"]
    assert "another status: 1." in " ".join(esbench("diff", "a", "b").stdout.split())
