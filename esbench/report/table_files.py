"""The files of the tables folder."""

from esbench.experiments.records import ConditionRecord
from esbench.report import tidy, verdict
from esbench.report.comparison import comparison_rows
from esbench.report.study import Study
from esbench.report.tables import all_tables
from esbench.report.text import csv_text
from esbench.report.writers import as_csv, as_latex, as_markdown


def table_files(study: Study) -> dict[str, bytes]:
    texts = {
        f"{table.name}.{suffix}": write(table)
        for table in all_tables(study)
        for suffix, write in (("csv", as_csv), ("md", as_markdown), ("tex", as_latex))
    }
    flat = {
        "results.csv": tidy.study_rows(study),
        "conditions.csv": [
            tidy.condition_row(r) for r in study.records if isinstance(r, ConditionRecord)
        ],
        "comparison.csv": comparison_rows(study),
        "claims.csv": verdict.claim_rows(verdict.score(study)),
    }
    texts |= {name: csv_text(rows) for name, rows in flat.items() if rows}
    return {f"tables/{name}": text.encode("utf-8") for name, text in texts.items()}
