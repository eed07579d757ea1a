import json
import re

from click.testing import CliRunner

from esbench.cli.stored import compare_command
from tests.report.samples import case, condition, matrix, stored, unavailable


def test_writes_a_self_contained_report_in_which_names_stay_text(esbench, tmp_path):
    name = "<script>$x^$|[a](b)\x1b[2J"
    folder = stored(
        tmp_path / "esbench-results",
        case(matrix("Flan_1565", "collection")),
        case(matrix(name), blocks=40, threads=40),
        condition(),
        unavailable("Serena"),
    )
    (folder / "records" / "torn.json").write_text("{")
    done = esbench("compare")
    assert "Flan_1565, our shift α = 0.25" in done.stdout
    assert "1 of the paper's 30 matrices has been run" in done.stdout

    html, twin = ((folder / f"report.{suffix}").read_text("utf-8") for suffix in ("html", "md"))
    assert html.count('src="data:image/png;base64,') == html.count("src=") == 13
    assert len(images := re.findall(r"!\[[\w ]+\]\((.*)\)", twin)) == 13
    assert all((folder / image).is_file() for image in images)
    assert "<script>" not in html and r"\<script\>" in twin and "[a](b)" not in twin
    for report in (html, twin):
        assert "\x1b" not in report
        for expected in ("not on the mirror", "torn.json", "Test CPU", "Table 5.", "Table 7."):
            assert expected in report


def test_claims_of_matrices_that_could_not_be_had_are_not_yet_measured(tmp_path):
    stored(tmp_path, unavailable("Serena"))
    done = CliRunner().invoke(compare_command, ["--results", str(tmp_path), "--format", "json"])
    assert done.exit_code == 0
    rows = json.loads(done.stdout)
    assert {(row["verdict"], row["measured"]) for row in rows} == {("not yet measured", 0)}
