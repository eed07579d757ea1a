"""Records, sweeps, configs and caches of the release open whole."""

import csv
import hashlib
import json

import numpy as np
import pytest

from tests.release import samples
from tests.release.samples import SAMPLES, V0_2_0, records, rows

TABLES = SAMPLES / "results/tables"


@pytest.mark.parametrize("release", [SAMPLES, V0_2_0], ids=lambda folder: folder.name)
def test_records_give_the_released_tables(esbench, tmp_path, release):
    samples.copy(tmp_path, "results", release=release)
    done = esbench("table", "--results", "results", "--out", "new", "--format", "csv")
    tables, stored = tmp_path / "new/tables", release / "results/tables"

    samples.assert_same_rows(rows(done.stdout), rows(stored / "results.csv"))
    for name in ("results.csv", "conditions.csv"):
        samples.assert_same_rows(rows(tables / name), rows(stored / name))
    claims, released = rows(tables / "claims.csv"), rows(stored / "claims.csv")
    samples.assert_columns(claims, released[0])
    assert {row["claim"] for row in claims} >= {row["claim"] for row in released}
    assert {path.name for path in tables.iterdir()} >= {path.name for path in stored.iterdir()}
    samples.assert_holds(records(tmp_path / "results"), records(release / "results"))

    for name, headings in ("table1", 1), ("table2", 2), ("table6", 2), ("table7", 2):
        new, old = (
            list(csv.reader((folder / f"{name}.csv").read_text("utf-8").splitlines()))[:headings]
            for folder in (tables, stored)
        )
        samples.assert_holds(new, old)


def test_the_manifest_tells_our_files_from_the_users(esbench, tmp_path):
    samples.copy(tmp_path, "results")
    results = tmp_path / "results"
    for name, record in records(results).items():
        if record["settings"].get("sampling") == "B":
            (results / "records" / name).unlink()
    (results / "tables/table2.md").write_text("my notes")

    esbench("table", "--results", "results")
    assert not list(results.glob("tables/table4.*"))
    assert [path.read_text() for path in results.glob("tables/*.bak")] == ["my notes"]


def test_a_new_row_joins_an_old_record(esbench, tmp_path):
    samples.copy(tmp_path, "results", "plate.mtx")
    esbench("run", "--matrix", "plate.mtx", "--solver", "es-d", "--theta", 0.1, "--out", "results")

    before, after = records(SAMPLES / "results"), records(tmp_path / "results")
    assert after.keys() == before.keys()
    [name] = [name for name in before if after[name].get("rows") != before[name].get("rows")]
    assert after[name]["rows"][-1]["theta"] == 0.1
    kept = ("created", "matrix", "settings", "machines", "rows")
    samples.assert_holds(after[name], {key: before[name][key] for key in kept})


def test_comparison_has_the_released_columns(esbench, tmp_path):
    # Only a matrix of the paper is compared, so a scratch copy of a record takes such a name.
    [record] = [r for r in records(SAMPLES / "results").values() if len(r.get("rows", [])) == 8]
    record["matrix"] |= {"origin": "collection", "group": "Janna", "name": "Flan_1565"}
    record["matrix"] |= {"n": 1564794, "nnz": 114165372}
    (tmp_path / "esbench-results/records").mkdir(parents=True)
    (tmp_path / "esbench-results/records/renamed.json").write_text(json.dumps(record))

    printed = json.loads(esbench("table", "--format", "json").stdout)
    samples.assert_columns(printed, rows(V0_2_0 / "results/tables/results.csv")[0])
    released = (
        "table,matrix,solver,theta,shift,status,m_tilde,published_m_tilde,iterations,"
        "published_iterations,iteration_speedup,published_iteration_speedup,time_speedup,"
        "published_time_speedup,deviates,"
        # Since 0.2.0:
        "time_speedup_low,time_speedup_high,textbook_time_speedup,textbook_time_speedup_low,"
        "textbook_time_speedup_high,conventions,kernels,timing,shift_fit,fitted"
    )
    found = rows(tmp_path / "esbench-results/tables/comparison.csv")
    samples.assert_columns(found, released.split(","))


def test_a_killed_sweep_resumes_from_its_checkpoint(esbench, tmp_path):
    samples.copy(tmp_path, "sweep", "plate.mtx")
    before = records(SAMPLES / "sweep")
    assert sorted(record["state"] for record in before.values()) == ["complete", "partial"]

    done = esbench("reproduce", "--config", "sweep/sweep.toml", "--out", "sweep", "--format", "csv")
    samples.assert_repeats(rows(done.stdout), rows(SAMPLES / "printed/sweep.csv"))
    after = records(tmp_path / "sweep")
    assert [record["state"] for record in after.values()] == ["complete"] * 3
    for name, record in before.items():
        # Without the checkpoint the first solve would be repeated, and its seconds would differ.
        kept = ("created", "first_solve", "ritz_values", "ritz_seconds", "rows")
        samples.assert_holds(after[name], {key: record[key] for key in kept})
    assert not list(tmp_path.glob("sweep/checkpoints/*.npz"))


def test_every_key_of_a_config(esbench, tmp_path):
    done = esbench("reproduce", "--config", SAMPLES / "every-key.toml", "--format", "json")
    samples.assert_repeats(json.loads(done.stdout), rows(SAMPLES / "printed/every-key.csv"))
    samples.assert_repeats(
        rows(tmp_path / "esbench-results/tables/conditions.csv"),
        rows(SAMPLES / "printed/every-key-conditions.csv"),
    )


def test_a_cache_is_served_offline_and_left_as_it_is(esbench, tmp_path):
    samples.copy(tmp_path, "cache")

    def state():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/**/*.*z")}

    before = state()
    [listed] = rows(esbench("list", "plate", "--cache", "cache", "--format", "csv").stdout)
    assert listed["status"] == "cached"
    esbench("solve", "Test/plate", SAMPLES / "loads.csv", "-o", "x.tsv", "--cache", "cache")
    assert (
        samples.residual(samples.matrix(), np.loadtxt(tmp_path / "x.tsv"), samples.loads()) < 2e-8
    )
    assert state() == before


def test_the_copy_of_a_file_is_read_instead_of_the_file(esbench, tmp_path):
    """A copy whose values were doubled shows, in the solution, which of the two was read."""
    samples.copy(tmp_path, "plate.mtx")
    key = hashlib.sha256(bytes((tmp_path / "plate.mtx").resolve())).hexdigest()[:16]
    copy = tmp_path / f"cache/esbench/plate.mtx-{key}.npz"
    copy.parent.mkdir(parents=True)
    copy.write_bytes((SAMPLES / "plate-copy.npz").read_bytes())
    _scale(copy, 2)
    before = copy.stat().st_mtime_ns

    esbench("solve", "plate.mtx", SAMPLES / "loads.csv", "-o", "x.npy", "--cache", "cache")
    x = np.load(tmp_path / "x.npy")
    assert samples.residual(2 * samples.matrix(), x, samples.loads()) < 2e-8
    assert {path: path.stat().st_mtime_ns for path in copy.parent.iterdir()} == {copy: before}


def _scale(copy, factor):
    with np.load(copy) as stored:
        start, column, value = stored["start"], stored["column"], factor * stored["value"]
        label = json.loads(stored["label"].tobytes())
    content = start.astype("<i8").tobytes() + column.astype("<i4").tobytes() + value.tobytes()
    label["fingerprint"] = hashlib.sha256(content).hexdigest()
    encoded = np.frombuffer(json.dumps(label, separators=(",", ":")).encode(), np.uint8)
    np.savez(copy, label=encoded, start=start, column=column, value=value)
