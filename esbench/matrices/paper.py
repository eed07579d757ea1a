"""The matrices that the paper uses.

paper_matrices.csv is Table 1 of Iwashita, Ikehara, Fukaya and Mifune, with each matrix's group and
number of stored entries added from the index of the SuiteSparse Matrix Collection.
"""

import csv
from importlib import resources
from typing import NamedTuple


class PaperMatrix(NamedTuple):
    group: str
    name: str
    kind: str
    n: int
    nnz: int  # without stored zeros
    stored_entries: int


def _table1() -> tuple[PaperMatrix, ...]:
    text = resources.files("esbench.matrices").joinpath("paper_matrices.csv").read_text("utf-8")
    return tuple(
        PaperMatrix(
            row["group"],
            row["matrix"],
            row["problem_type"],
            int(row["n"]),
            int(row["nnz"]),
            int(row["stored_entries"]),
        )
        for row in csv.DictReader(text.splitlines())
    )


PAPER_MATRICES = _table1()
TABLE7_MATRICES = ("HB/bcsstk07", "Boeing/msc01440", "FIDAP/ex33", "HB/494_bus", "HB/bcsstk06")
