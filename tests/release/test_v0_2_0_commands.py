"""The flags, config keys and columns that 0.2.0 added, and its half-finished sweep."""

import json
import os

import numpy as np
import pytest

from tests.release import samples
from tests.release.samples import V0_2_0, about, generated, load_for, records, rows

PLAN = "matrix,n,cases,cases_left,download_bytes,disk_bytes,memory_bytes,estimated_seconds"
# A shift is searched for only where a count was published, so every process is told of two more.
COUNTS_TO_FIT = """
from esbench.experiments import jobs
jobs.MATRIX_NAMES += ("rough_a", "rough_b")
jobs.published_iterations().update(rough_a=2000, rough_b=2000)
"""


def test_a_killed_sweep_resumes_its_shift_search_its_counts_and_its_timing(esbench, tmp_path):
    """Its config has every new key."""
    samples.copy(tmp_path, "sweep", "cache", release=V0_2_0)
    # A trial that was repeated would lose this count, which is too low to be chosen.
    search = tmp_path / "sweep/records/rough_b-939f9d7cf4e5d95d.json"
    marked = json.loads(search.read_bytes())
    marked["trials"][0]["iterations"] = 1
    search.write_text(json.dumps(marked))
    before = records(tmp_path / "sweep")

    where = "--config", "sweep/sweep.toml", "--out", "sweep", "--cache", "cache"
    (site := tmp_path / "site").mkdir()
    (site / "sitecustomize.py").write_text(COUNTS_TO_FIT)
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    done = esbench("reproduce", *where, "--jobs", 1, "--format", "csv", env={"PYTHONPATH": path})
    samples.assert_repeats(rows(done.stdout), rows(V0_2_0 / "printed/sweep.csv"))
    after = records(tmp_path / "sweep")
    assert after.keys() == before.keys()
    for name, record in before.items():
        assert after[name]["state"] == "complete"
        kept = ["created", "matrix", "settings", "opening", "trials", "rows"]
        if record.get("first_solve"):  # whose seconds would differ if it were repeated
            kept += ["first_solve", "ritz_values", "ritz_seconds"]
        samples.assert_holds(after[name], {key: record[key] for key in kept if key in record})
        for row in after[name].get("rows", []):
            assert sorted(timing["kernels"] for timing in row["timings"]) == ["fused", "textbook"]
    assert not list(tmp_path.glob("sweep/checkpoints/*.npz"))


def test_a_run_with_the_new_options_makes_its_record_again(esbench, tmp_path):
    line = (V0_2_0 / "commands.txt").read_text().splitlines()[0]
    printed = rows(esbench(*line.split(), "--format", "csv").stdout)
    [(name, new)] = records(tmp_path / "esbench-results").items()
    old = records(V0_2_0 / "results")[name]
    assert new.keys() >= old.keys()
    samples.assert_holds(new, {key: old[key] for key in ("kind", "matrix", "settings", "state")})

    table = rows(V0_2_0 / "results/tables/results.csv")
    case = old["matrix"]["name"], old["settings"]["rhs"]
    samples.assert_repeats(printed, [row for row in table if (row["matrix"], row["rhs"]) == case])


def test_flags_take_the_place_of_a_configs_keys(esbench, tmp_path):
    """Only if all four do is this the case that is already finished."""
    samples.copy(tmp_path, "results", release=V0_2_0)
    (tmp_path / "other.toml").write_text(
        '[[sweep]]\nmatrices = ["poisson2d:12", "poisson2d:5"]\nrhs = "random"\nsolvers = "es-l"\n'
        "solves = 3\nsamples = 8\n"
        'conventions = "esbench"\nkernels = "fused"\ntiming = "solves"\nshift = 0.1'
    )
    flags = "--conventions paper --kernels textbook --timing paired --shift auto --dry-run"
    done = esbench(*f"reproduce --config other.toml --out results --format csv {flags}".split())
    left = {row["matrix"]: row["cases_left"] for row in rows(done.stdout)}
    assert left == {"poisson2d:12": "0", "poisson2d:5": "1"}


def test_the_plan_of_a_run(esbench, tmp_path):
    flags = "--conventions esbench --kernels fused --timing solves --dry-run --format csv"
    plan = rows(esbench("run", "--matrix", "poisson2d:10", *flags.split()).stdout)
    samples.assert_columns(plan, PLAN.split(","))
    assert [(row["matrix"], row["n"], row["cases"]) for row in plan] == [
        ("poisson2d:10", "100", "1")
    ]
    assert not list(tmp_path.glob("esbench-results/records/*"))


@pytest.fixture
def solve(esbench, tmp_path):
    """Gives the printed row, the solution and the norm of its residual."""

    def run(name, *flags):
        A = generated(name)
        np.save(tmp_path / "b.npy", b := load_for(A))
        files = V0_2_0 / f"matrices/{name}.npz", "b.npy", "-o", "x.npy"
        [row] = rows(esbench("solve", *files, *flags, "--format", "csv").stdout)
        columns = "column,iterations,seconds,true_residual,vectors,status,method"
        samples.assert_columns([row], columns.split(","))
        x = np.load(tmp_path / "x.npy").ravel()
        return row, x, np.linalg.norm(b - A @ x)

    return run


def test_solve_loads_and_saves_local_subspaces(solve, tmp_path):
    files = "--load-subspace", V0_2_0 / "local.npz", "--save-subspace", "new.npz"
    row, _, residual = solve("rough", "--solver", "es-l", "--no-renumber", "--atol", 1e-4, *files)
    assert (row["status"], row["method"], row["vectors"]) == ("converged", "es-l", "4")
    assert int(row["iterations"]) <= about(42)
    assert 1e-6 < residual <= 1e-4
    with np.load(tmp_path / "new.npz") as saved:
        assert (saved["vectors"].shape, saved["parts"].shape) == ((4, 576), (576,))


def test_solve_with_a_null_space(solve, tmp_path):
    np.savetxt(tmp_path / "null.txt", np.ones(576))
    flags = "--solver", "auto", "--renumber", "--nullspace", "null.txt", "--theta", 0.1
    row, x, residual = solve("floating", *flags)
    assert row["status"] == "converged"
    assert residual < 1.01e-8 * np.linalg.norm(load_for(generated("floating")))
    assert abs(x.mean()) < 1e-10 * np.linalg.norm(x)
