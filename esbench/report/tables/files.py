"""The files of the tables folder."""

from esbench.render.tex import as_latex
from esbench.render.text import csv_text
from esbench.render.writers import as_csv, as_markdown
from esbench.report.tables.comparison import comparison_rows
from esbench.report.tables.races import race_tables
from esbench.report.tables.results import all_tables, sweep_table
from esbench.report.verdict import scoring
from esbench.store.records import CaseRecord, ConditionRecord
from esbench.study import tidy
from esbench.study.series import Study
from esbench.study.sweeps import sweeps_in


def table_files(study: Study) -> dict[str, bytes]:
    """The content of every file in tables/, by its path below the output folder."""
    tables = [*all_tables(study), *map(sweep_table, sweeps_in(study)), *race_tables(study.races)]
    texts = {
        f"{table.name}.{suffix}": write(table)
        for table in tables
        for suffix, write in (("csv", as_csv), ("md", as_markdown), ("tex", as_latex))
    }
    cases = study.records_of(CaseRecord)
    flat = {
        "results.csv": [row for record in cases for row in tidy.case_rows(record)],
        "races.csv": [row for race in study.races for row in tidy.race_rows(race)],
        "solves.csv": [row for record in cases for row in tidy.solve_rows(record)]
        + [row for race in study.races for row in tidy.race_solve_rows(race)],
        "conditions.csv": list(map(tidy.condition_row, study.records_of(ConditionRecord))),
        "comparison.csv": comparison_rows(study),
        "claims.csv": scoring.claim_rows(scoring.score(study)),
    }
    texts |= {name: csv_text(rows) for name, rows in flat.items() if rows}
    return {f"tables/{name}": text.encode("utf-8") for name, text in texts.items()}
