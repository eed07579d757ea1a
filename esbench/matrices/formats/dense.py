"""A matrix written out in full, as a table in CSV or plain text."""

from typing import IO

from esbench.matrices import assembly
from esbench.matrices.formats import text
from esbench.matrices.formats.text import delimited, opening
from esbench.matrices.formats.text.cells import BLANKS
from esbench.spd import UpperTriangle


def recognises(head: bytes) -> bool:
    if not opening.lists_entries(head):
        lines = list(filter(opening.has_content, text.decoded(head).split("\n")))
        return "\0" not in text.decoded(head) and any(map(opening.is_data, lines[-2:]))
    # A small table of whole numbers looks like a list of entries, but for its symmetry.
    rows = opening.sample(head)
    table = rows[1:] if rows and len(rows) > len(rows[-1]) else rows
    if not table or table != list(map(list, zip(*table, strict=False))):
        return False
    # Three triplets can be symmetric too, and they have their largest index on the diagonal.
    pairs = [BLANKS.numbers(row[:2]) for row in rows if all(map(BLANKS.is_number, row[:2]))]
    return len(table) != 3 or [max(map(max, pairs), default=0)] * 2 not in pairs


def read(stream: IO[bytes]) -> UpperTriangle:
    return assembly.from_general(delimited.read(stream, None))
