import csv
import io
import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from click.testing import CliRunner

from esbench.cli.stored import table_command
from esbench.errors import InputError
from esbench.study.series import Study
from tests.report.samples import case, condition, row, solve, stored

ASCII = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": ""}


def test_prints_and_writes_the_tables_in_an_ascii_locale(esbench, tmp_path):
    folder = stored(tmp_path / "esbench-results", case(), condition())
    done = esbench("table", env=ASCII)
    header, rule = done.stdout.split("Table 2.")[1].split("\n\n")[1].splitlines()[1:3]
    assert header.split() == ["Solver", "theta", "m~", "#Ite.", "T"]
    assert len(header) == len(rule)
    for name in ("table1", "table2", "table7"):
        assert {p.suffix for p in (folder / "tables").glob(f"{name}.*")} == {".csv", ".md", ".tex"}
    assert "θ" in (folder / "tables" / "table2.md").read_text("utf-8")


def test_formats_for_programs_and_an_unreadable_record(esbench, tmp_path):
    folder = stored(tmp_path / "in", case())
    (folder / "records" / "torn.json").write_text("{")
    done = esbench("table", "--results", "in", "--out", "out", "--format", "csv")
    assert "torn.json is not a readable record" in done.stderr
    assert done.stdout == (tmp_path / "out" / "tables" / "results.csv").read_text("utf-8")
    assert [path.name for path in folder.iterdir()] == ["records"]
    arguments = ["--results", str(folder), "--format", "json"]
    rows = json.loads(CliRunner().invoke(table_command, arguments).stdout)
    assert [row["iterations"] for row in rows[:4]] == [300, 100, 200, None]
    assert list(rows[0]) == next(csv.reader(io.StringIO(done.stdout)))


def test_results_in_a_folder_inside_are_pointed_to(tmp_path):
    stored(tmp_path / "demo", case())
    with pytest.raises(InputError, match=f"--results {re.escape(str(tmp_path))}/demo$"):
        Study.load(tmp_path)


def test_a_folder_without_results_is_refused(esbench, tmp_path):
    assert "esbench-results holds no results" in esbench("table", status=1).stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("command", ["table", "compare"])
def test_a_read_only_folder_is_printed_and_out_is_mentioned(tmp_path, command):
    no_figures = case(rows=[row("ICCG", None, None, solve(9))])
    folder = stored(tmp_path / "esbench-results", no_figures)
    # Root may write anywhere, unless it gives up the capability to.
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if unprivileged and not shutil.which("setpriv"):
        pytest.skip("root cannot be kept from writing without setpriv")
    folder.chmod(0o555)
    arguments = [*unprivileged, sys.executable, "-m", "esbench", command]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, encoding="utf-8")
    folder.chmod(0o755)
    assert done.returncode == 0 and "plate" in done.stdout
    assert "Name another folder with --out" in done.stderr and ".held" not in done.stderr
    assert [path.name for path in folder.iterdir()] == ["records"]
