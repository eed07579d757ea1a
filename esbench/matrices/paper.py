"""The matrices that the paper uses.

paper_matrices.csv is Table 1 of Iwashita, Ikehara, Fukaya and Mifune, with each matrix's group and
number of stored entries added from the index of the SuiteSparse Matrix Collection.
"""

import csv
from collections.abc import Iterable
from importlib import resources
from typing import NamedTuple


class PaperMatrix(NamedTuple):
    group: str
    name: str
    kind: str
    n: int
    nnz: int  # without stored zeros
    stored_entries: int

    @property
    def full_name(self) -> str:
        return f"{self.group}/{self.name}"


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
# Those of Table 7, as the collection's index describes them.
CONDITION_MATRICES = (
    PaperMatrix("HB", "bcsstk07", "duplicate structural problem", 420, 7860, 7860),
    PaperMatrix("Boeing", "msc01440", "structural problem", 1440, 44998, 46270),
    PaperMatrix("FIDAP", "ex33", "computational fluid dynamics problem", 1733, 22189, 22189),
    PaperMatrix("HB", "494_bus", "power network problem", 494, 1666, 1666),
    PaperMatrix("HB", "bcsstk06", "structural problem", 420, 7860, 7860),
)
TABLE7_MATRICES = tuple(matrix.full_name for matrix in CONDITION_MATRICES)
_SETS = {"paper": tuple(m.full_name for m in PAPER_MATRICES), "table7": TABLE7_MATRICES}


def expand_sets(names: Iterable[str]) -> list[str]:
    """Put their matrices in the place of "paper" and "table7", and list nothing twice."""
    return list(dict.fromkeys(each for name in names for each in _SETS.get(name.lower(), [name])))
