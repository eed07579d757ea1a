import csv
import io
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

from esbench.matrices.generators import generate
from esbench.store.folder import Store
from tests import dense, real
from tests.mirror import Mirror

SMALL = "poisson2d:40"
PROMISED = (
    "matrix solver theta m_tilde iterations seconds true_residual shift blocks threads rhs status"
)


def rows_of(done):
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_run_then_table(esbench):
    rows = rows_of(esbench("run", "--matrix", SMALL, "--theta", "1e-2", "--format", "csv"))
    assert set(PROMISED.split()) <= rows[0].keys()
    assert [row["solver"] for row in rows] == ["ICCG", "ES-SC-ICCG", "ES-D-ICCG"]
    assert all(float(row["true_residual"]) < 1.1e-8 for row in rows)
    assert float(rows[2]["iterations"]) < float(rows[0]["iterations"])
    table = esbench("table").stdout
    assert all(word in table for word in (SMALL, "ES-D-ICCG", "#Ite."))


def test_a_second_run_adds_rows_and_other_settings_get_their_own_record(esbench, tmp_path):
    esbench("run", "--matrix", SMALL, "--solver", "iccg")
    shown = esbench("run", "--matrix", SMALL, "--solver", "es-r", "--format", "json").stdout
    assert [(row["solver"], row["extension"]) for row in json.loads(shown)] == [("ES-R-ICCG", True)]
    esbench("run", "--matrix", SMALL, "--solver", "iccg", "--threads", 40, "--precision", "mixed")
    first, second = Store(tmp_path / "esbench-results").records()[0]
    assert [row.solver for row in first.rows] == ["ICCG", "ES-R-ICCG"]
    assert (second.settings.blocks, second.rows[0].threads_used) == (40, 1)


def test_right_hand_sides_from_a_file(esbench, tmp_path):
    np.savetxt(tmp_path / "b.txt", np.random.default_rng(0).random((1600, 3)) * 1e200)
    (row,) = rows_of(
        esbench("run", "--matrix", SMALL, "--rhs", "b.txt", "--solver", "iccg", "--format", "csv")
    )
    assert (row["rhs"], row["solves"]) == ("file", "3")
    assert float(row["true_residual"]) < 1e-8
    assert (
        "too few"
        in esbench("run", "--matrix", SMALL, "--rhs", "b.txt", "--solves", 4, status=1).stderr
    )


def test_not_converging_is_marked_and_fails(esbench):
    done = esbench("run", "--matrix", SMALL, "--max-iterations", 3, "--format", "csv", status=1)
    assert "converged" not in rows_of(done)[0]["status"].split()[:1]
    assert "did not converge" in done.stderr


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (1.9 * np.eye(3) - 0.9, [], "not positive definite"),
        (np.triu(np.ones((2, 2))), [], "not symmetric"),
        (dense.KERSHAW, ["--shift", "0"], "breaks down"),
    ],
)
def test_a_refused_matrix_stores_nothing(esbench, tmp_path, matrix, options, message):
    scipy_io.mmwrite(tmp_path / "a.mtx", sparse.coo_array(matrix))
    assert message in esbench("run", "--matrix", "a.mtx", *options, status=1).stderr
    assert not (tmp_path / "esbench-results").exists()


def test_a_dry_run_only_plans(esbench, tmp_path, tmp_path_factory):
    (row,) = rows_of(esbench("run", "--matrix", "poisson2d:900", "--dry-run", "--format", "csv"))
    assert (row["n"], row["cases_left"]) == ("810000", "1")
    assert int(row["estimated_seconds"]) > 0
    cold = {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("kernels"))}
    plan = " ".join(esbench("run", "--matrix", SMALL, "--dry-run", env=cold).stdout.split())
    assert "Disk: next to none" in plan and "to compile" in plan and "report" not in plan
    assert "no such file" in esbench("run", "--matrix", "./a.mtx", "--dry-run", status=1).stderr
    assert not list(tmp_path.iterdir())


def test_a_job_too_large_is_refused_at_once(esbench):
    assert "GB of memory" in esbench("run", "--matrix", "poisson2d:40000", status=1).stderr


@pytest.mark.parametrize(
    "option", ["--theta=nan", "--tol=0", "--shift=-1", "--shift=x", "--solves=1", "--threads=0"]
)
def test_wrong_usage(esbench, option):
    assert option.split("=")[0] in esbench("run", "--matrix", SMALL, option, status=2).stderr


def test_one_row_and_more_blocks_than_rows(esbench, tmp_path):
    scipy_io.mmwrite(tmp_path / "a.mtx", sparse.coo_array([[4.0]]))
    options = ["--threads", 40, "--solver", "es-d", "--solver", "es-r", "--format", "csv"]
    assert rows_of(esbench("run", "--matrix", "a.mtx", *options))[-1]["iterations"] == "1.0"
    assert rows_of(esbench("cond", "--matrix", "a.mtx", "--format", "csv"))[0]["kappa"] == "1.0"


def test_an_ascii_locale(esbench):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert esbench("run", "--matrix", SMALL, env=ascii_only).stdout.isascii()


def test_help_imports_nothing_heavy():
    program = "import sys, esbench.cli.main; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_and_ctrl_c_stops_a_long_solve(tmp_path):
    ours, theirs = os.openpty()
    command = [
        sys.executable,
        "-m",
        "esbench",
        "run",
        "--matrix",
        "poisson2d:700",
        "--solves",
        "999",
    ]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=theirs,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        os.close(theirs)
        shown = b""
        while b"poisson2d:700: ICCG solve 1/999 it" not in shown:
            shown += os.read(ours, 1000)
        time.sleep(0.1)
        child.send_signal(signal.SIGINT)
        try:
            assert child.wait(20) == 1
        finally:
            child.kill()
    assert b"Traceback" not in os.read(ours, 100_000)
    os.close(ours)


def test_by_name_from_an_empty_cache_and_again_offline(esbench, data_dir, tmp_path):
    options = [
        "--matrix",
        "bcsstk13",
        "--theta",
        "1e-3",
        "--cache",
        tmp_path / "c",
        "--format",
        "csv",
    ]
    with Mirror(data_dir / "collection") as mirror:
        online = rows_of(esbench("run", *options, "--mirror", mirror.url))
    offline = rows_of(esbench("run", *options, "--mirror", mirror.url))
    assert [row["iterations"] for row in online] == [row["iterations"] for row in offline]
    assert online[0]["origin"] == "collection"


@pytest.mark.parametrize("name", ["bcsstk07", "msc01440", "ex33", "494_bus", "bcsstk06"])
def test_table_7(esbench, data_dir, name):
    (row,) = json.loads(
        esbench("cond", "--matrix", real.path_of(data_dir, name), "--format", "json").stdout
    )
    with (data_dir / "paper/condition.csv").open() as file:
        published = next(line for line in csv.DictReader(file) if line["matrix"] == name)
    assert row["kappa_lapack"] == pytest.approx(float(published["kappa_lapack"]), rel=0.01)
    assert 0.9999 <= row["lambda_min"] / row["lambda_min_lapack"] <= 1.25
    assert 0.98 <= row["lambda_max"] / row["lambda_max_lapack"] <= 1.0000001


def test_cond_says_what_it_estimates(esbench):
    text = " ".join(
        esbench("cond", "--matrix", "poisson2d:12", "--preconditioner", "ic").stdout.split()
    )
    assert all(words in text for words in ("lower bound", "scaled", "LAPACK"))


def test_solve(esbench, tmp_path):
    a, loads = generate("diffusion3d:8").full(), np.random.default_rng(0).random((512, 3))
    sparse.save_npz(tmp_path / "a.npz", a)
    np.savetxt(tmp_path / "b.csv", loads, delimiter=";", header="wind;snow;crowd", comments="")
    rows = rows_of(
        esbench("solve", "a.npz", "b.csv", "-o", "x.npy", "--tol", 1e-7, "--format", "csv")
    )
    found = np.linalg.norm(loads - a @ np.load(tmp_path / "x.npy"), axis=0)
    found /= np.linalg.norm(loads, axis=0)
    assert [float(row["true_residual"]) for row in rows] == pytest.approx(found, rel=1e-3)
    assert (found <= 1e-7).all()

    done = esbench("solve", "a.npz", "b.csv", "-o", "rough.txt", "--max-iterations", 2, status=1)
    assert "3 of 3 solves did not converge" in done.stderr
    assert np.loadtxt(tmp_path / "rough.txt").shape == loads.shape
    assert "overwritten" in esbench("solve", "a.npz", "b.csv", "-o", "b.csv", status=1).stderr
    assert "9 rows" in esbench("solve", "poisson2d:3", "b.csv", "-o", "x.npy", status=1).stderr
