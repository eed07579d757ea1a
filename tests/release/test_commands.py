"""Every command, flag, environment variable, column and exit status of the release."""

import json
import shutil

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, mmread, mmwrite, savemat

from esbench import __version__
from tests.mirror import Mirror, market_bytes, tar_bytes
from tests.release import samples
from tests.release.samples import SAMPLES, V0_2_0, records, rows

TABLES = SAMPLES / "results/tables"
COMMANDS = ["run", "table", "plot", "compare", "reproduce", "cond", "solve", "fetch", "list"]


@pytest.fixture
def mirror():
    A = samples.matrix()
    with Mirror() as server:
        archive = tar_bytes({"plate/plate.mtx": market_bytes(A, "symmetric")})
        server.files["/MM/Test/plate.tar.gz"] = archive
        server.index("Test/plate", 64, A.count_nonzero(), A.nnz)
        server.index("Test/plate_small", 4, 4, 4)
        server.index("Test/plate_large", 400, 400, 400)
        yield server


def test_help_and_version(esbench):
    assert __version__ in esbench("--version").stdout
    assert set(COMMANDS) <= set(esbench("--help").stdout.split())
    assert "--dry-run" in esbench("fetch", "-h").stdout


def test_the_commands_that_made_the_records_make_them_again(esbench, tmp_path):
    """Between them they use every option of the experiment, and every default."""
    samples.copy(tmp_path, "plate.mtx", "loads.csv")
    printed = {"run": [], "cond": []}
    for number, line in enumerate((SAMPLES / "commands.txt").read_text().splitlines()):
        output_format, parse = [("csv", rows), ("json", json.loads)][number % 2]
        command, *options = line.split()
        printed[command] += parse(esbench(command, *options, "--format", output_format).stdout)

    def ordered(found):
        keys = ("matrix", "rhs", "blocks", "sampling", "preconditioner")
        return sorted(found, key=lambda row: [str(row.get(key)) for key in keys])

    for command, name in ("run", "results.csv"), ("cond", "conditions.csv"):
        released = [row for row in rows(TABLES / name) if row["status"] != "failed"]
        samples.assert_repeats(ordered(printed[command]), ordered(released))
    # 0.2.0 added the refined estimate, which does not depend on the settings.
    [refined] = rows(V0_2_0 / "results/tables/conditions.csv")
    [again] = [row for row in printed["cond"] if row["matrix"] == refined["matrix"]]
    samples.assert_columns([again], refined)
    for key in "lambda_min_refined", "lambda_max_refined", "kappa_refined":
        assert float(again[key]) == pytest.approx(float(refined[key]), rel=0.05)
    new, old = records(tmp_path / "esbench-results"), records(SAMPLES / "results")
    assert new.keys() == {name for name in old if old[name]["state"] != "failed"}
    assert all(new[name].keys() >= old[name].keys() for name in new)


@pytest.mark.parametrize(
    "line",
    [
        "run --out out --matrix plate",
        "cond --out out --preconditioner none --rhs random --matrix Test/plate",
        "solve -o out.npy --solver es-r plate loads.csv",
    ],
    ids=["run", "cond", "solve"],
)
def test_a_matrix_from_a_mirror_that_does_not_converge(esbench, tmp_path, mirror, line):
    samples.copy(tmp_path, "loads.csv")
    where = "--mirror", mirror.url, "--cache", "cache"
    done = esbench(*line.split(), *where, "--max-iterations", 3, "--format", "table", status=1)
    assert done.stdout
    assert (tmp_path / "cache/MM/Test/plate.tar.gz").is_file()
    assert list(tmp_path.glob("out*"))


@pytest.mark.parametrize(
    ("matrix", "rhs", "output", "options"),
    [
        ("A.mtx", "b.npy", "x.mtx", "--solver iccg --threads 2 --shift 0.1 --precision double"),
        ("A.npz", "b.mtx", "x.mat", "--solver es-sc --shift auto --precision mixed"),
        ("A.mat", "b.mat", "x.csv", "--solver ES-D --max-iterations 500"),
        ("A.mtx", "b.txt", "x.txt", "--solver es-r"),
    ],
)
def test_solve(esbench, tmp_path, matrix, rhs, output, options):
    A, B = samples.matrix(), samples.loads()
    shutil.copyfile(SAMPLES / "plate.mtx", tmp_path / "A.mtx")
    sparse.save_npz(tmp_path / "A.npz", A)
    savemat(tmp_path / "A.mat", {"A": A})
    np.save(tmp_path / "b.npy", B)
    mmwrite(tmp_path / "b.mtx", B)
    savemat(tmp_path / "b.mat", {"b": B})
    np.savetxt(tmp_path / "b.txt", B)
    output_format, parse = ("json", json.loads) if output == "x.mat" else ("csv", rows)

    flags = "--output", output, "--tol", 1e-10, "--format", output_format, *options.split()
    printed = parse(esbench("solve", matrix, rhs, *flags).stdout)
    columns = ["column", "iterations", "seconds", "true_residual", "vectors", "status"]
    samples.assert_columns(printed, columns)
    assert [(int(row["column"]), row["status"]) for row in printed] == [
        (column, "converged") for column in (1, 2, 3)
    ]
    if "es-r" not in options:  # which decides for itself
        assert (int(printed[-1]["vectors"]) == 0) == ("iccg" in options)
    read = {
        "x.mtx": mmread,
        "x.mat": lambda path: loadmat(path)["x"],
        "x.csv": lambda path: np.loadtxt(path, delimiter=","),
    }.get(output, np.loadtxt)
    assert samples.residual(A, read(tmp_path / output), B) < 1.1e-10


def test_fetch_and_list(esbench, tmp_path, mirror):
    where = "--mirror", mirror.url, "--cache", "cache"
    matrix = ["group", "matrix", "n", "nnz"]

    sizes = "--min-rows", 10, "--max-rows", 100
    found = json.loads(esbench("list", "PLATE", *sizes, *where, "--format", "json").stdout)
    samples.assert_columns(found, [*matrix, "kind", "status"])
    assert [(row["matrix"], row["n"], row["status"]) for row in found] == [("plate", 64, "missing")]

    names = "plate", "table7", "paper"
    plan = rows(esbench("fetch", *names, "--dry-run", *where, "--format", "csv").stdout)
    samples.assert_columns(plan, [*matrix, "status", "download_mb", "disk_mb"])
    assert [row["status"] for row in plan] == ["missing"] * (1 + 5 + 30)

    [fetched] = json.loads(esbench("fetch", "Test/plate", *where, "--format", "json").stdout)
    samples.assert_columns([fetched], [*matrix, "file"])
    assert (tmp_path / fetched["file"]).samefile(tmp_path / "cache/MM/Test/plate.tar.gz")


def test_the_environment_names_the_mirror_and_the_cache(esbench, tmp_path, mirror):
    env = {"ESBENCH_MIRROR": mirror.url, "ESBENCH_CACHE": str(tmp_path / "elsewhere")}
    assert "plate" in esbench("fetch", "plate", "--format", "table", env=env).stdout
    assert (tmp_path / "elsewhere/MM/Test/plate.tar.gz").is_file()


def test_the_papers_matrices_are_the_default(esbench):
    listed = rows(esbench("list", "--format", "csv").stdout)
    planned = rows(esbench("fetch", "--dry-run", "--format", "csv").stdout)
    swept = rows(esbench("reproduce", "--dry-run", "--format", "csv").stdout)
    names = {row["matrix"] for row in listed}
    assert len(names) == 30
    assert {row["matrix"] for row in planned} == names <= {row["matrix"] for row in swept}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--config paper --matrix bcsstk06 --matrix G3*", {"bcsstk06": 420, "G3_circuit": 1585478}),
        ("--config quick", None),
        ("--config demo", None),
        (
            "--config names.toml --matrix *:* --matrix bcsstk07 --matrix Serena",
            {"poisson2d:3": 9, "diffusion3d:3": 27, "elasticity3d:2x1x1": 24, "frame3d:2x1x1": 48}
            | {"bcsstk07": 420, "Serena": 1391349},
        ),
    ],
    ids=["paper", "quick", "demo", "names"],
)
def test_plans(esbench, tmp_path, options, expected):
    generators = ["poisson2d:3", "diffusion3d:3", "elasticity3d:2x1x1", "frame3d:2x1x1"]
    (tmp_path / "names.toml").write_text(
        f"[[sweep]]\nmatrices = {[*generators, 'paper', 'table7']}"
    )
    plan = rows(esbench("reproduce", *options.split(), "--dry-run", "--format", "csv").stdout)
    columns = "matrix,n,cases,cases_left,download_bytes,disk_bytes,memory_bytes,estimated_seconds"
    samples.assert_columns(plan, columns.split(","))
    assert expected in (None, {row["matrix"]: int(row["n"]) for row in plan})
    assert not list(tmp_path.glob("esbench-results/records/*"))


def test_a_sweep_on_a_cluster(esbench, tmp_path, mirror):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "one.toml").write_text('[[condition]]\nmatrices = ["Test/plate"]')
    where = "--mirror", mirror.url, "--cache", tmp_path / "cache"
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        address = cluster.scheduler_address
        esbench("reproduce", "--config=one.toml", "--scheduler", address, *where, "--format=table")
        assert cluster.scheduler.n_tasks > 0
    [row] = rows(tmp_path / "esbench-results/tables/conditions.csv")
    assert (row["matrix"], row["origin"], row["status"]) == ("plate", "collection", "converged")
    assert (tmp_path / "cache/MM/Test/plate.tar.gz").is_file()


def test_plot_and_compare(esbench, tmp_path):
    samples.copy(tmp_path, "results")
    for name, record in records(tmp_path / "results").items():  # few figures are enough
        if record["kind"] != "condition":
            (tmp_path / "results/records" / name).unlink()

    printed = esbench("plot", "--results", "results", "--out", "plots").stdout.splitlines()
    assert {"figure8.png", "figure8.svg"} <= {(tmp_path / line).name for line in printed}
    assert all((tmp_path / line).parent == tmp_path / "plots/figures" for line in printed)

    done = esbench("compare", "--results", "results", "--out", "all", "--format", "json")
    claims, released = json.loads(done.stdout), rows(TABLES / "claims.csv")
    samples.assert_columns(claims, released[0])
    assert {row["claim"] for row in claims} >= {row["claim"] for row in released}
    for name in "report.html", "report.md", "tables/claims.csv", "figures/figure8.png":
        assert (tmp_path / "all" / name).stat().st_size


@pytest.mark.parametrize(
    ("line", "status"),
    [("run --matrix missing.mtx", 1), ("table", 1), ("run", 2), ("no-such-command", 2)],
)
def test_exit_statuses(esbench, line, status):
    done = esbench(*line.split(), status=status)
    assert done.stderr
    assert not done.stdout
