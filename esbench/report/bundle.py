"""Writing all outputs of a study: its tables, its figures, and the report that shows them."""

import base64
import re
from pathlib import Path

import jinja2

from esbench import __version__
from esbench.paper.published import CITATION
from esbench.render.grid import Table
from esbench.render.numbers import listed
from esbench.render.text import markdown, one_line, printable
from esbench.render.writers import as_markdown
from esbench.report.figures.gallery import Plate, figure_files, plates
from esbench.report.outputs import publish
from esbench.report.tables.comparison import comparison_tables
from esbench.report.tables.files import table_files
from esbench.report.tables.results import shown_tables, unfinished_cases
from esbench.report.tables.speedups import distribution_table, headline_table
from esbench.report.verdict.scoring import Verdict
from esbench.study import marks
from esbench.study.series import Study

_OPENING_LINES = 3  # of the summary of agreement, which the report repeats at its top


def write_study(study: Study, out: Path) -> Path:
    """Write tables/, figures/, report.md and report.html below `out`; return the last one."""
    gallery = plates(study)
    figures = figure_files(gallery)
    publish(study, table_files(study) | figures | _reports(study, gallery, figures), out)
    return out / "report.html"


def _reports(study: Study, gallery: list[Plate], figures: dict[str, bytes]) -> dict[str, bytes]:
    """The contents of report.md and report.html."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("esbench.report"),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {
        "line": one_line,
        "md": markdown,
        "md_table": as_markdown,
        "md_code": _code_block,
        "embedded": lambda name: base64.b64encode(figures[name]).decode("ascii"),
    }
    verdict, tables = Verdict(study), shown_tables(study)
    results = [
        (table, [plate for plate in gallery if plate.table == table.name])
        for table in tables
        if table.name != "table1"  # which stands at the end, under "How this was made"
    ]
    context = {
        "version": __version__,
        "citation": CITATION,
        "date": max(record.created for record in study.records)[:10],
        "study": study,
        "verdict": verdict,
        "opening": verdict.agreement[:_OPENING_LINES],
        "agreement": verdict.agreement[_OPENING_LINES:],
        "results": results,
        "headline": headline_table(study),
        "distribution": distribution_table(study),
        "gaps": unfinished_cases(study) + study.problems,
        "not_measured": _not_measured(tables, gallery),
        "agreement_plates": [plate for plate in gallery if plate.name == "agreement"],
        "matrices": [table for table in tables if table.name == "table1"],
        "comparisons": comparison_tables(study),
        "flags": (marks.UNCONVERGED, marks.INACCURATE, marks.DEVIATES),
    }
    return {
        name: templates.get_template(name).render(context).encode("utf-8")
        for name in ("report.md", "report.html")
    }


def _not_measured(tables: list[Table], gallery: list[Plate]) -> str:
    """One sentence that lists the paper's tables and figures for which there are no results."""
    present = {table.name[:6] for table in tables}
    missing = {
        "Table": [str(number) for number in range(2, 8) if f"table{number}" not in present],
        "Figure": [str(plate.number) for plate in gallery if not plate.draw],
    }
    parts = [f"{noun}{'s' * (len(ns) > 1)} {listed(ns)}" for noun, ns in missing.items() if ns]
    advice = " The command “esbench plot” says what each figure needs." if missing["Figure"] else ""
    return f"Not measured: {'; '.join(parts)}.{advice}" if parts else ""


def _code_block(text: str) -> str:
    """A Markdown block that shows the text literally. Its fence is longer than any inside it."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return "\n".join([fence, *map(printable, text.strip().splitlines()), fence])
