"""Abaqus's matrix input format: row node, its degree of freedom, column node, its dof, value.

Node labels may have gaps, and those of internal nodes are negative. The format is symmetric unless
both triangles are listed. Abaqus's coordinate format is plain triplets.
"""

import logging
from typing import IO

import numpy as np

from esbench.matrices.formats import assembly, text
from esbench.matrices.formats.text import listing, opening
from esbench.spd import MAX_ROWS, UpperTriangle

_log = logging.getLogger(__name__)

EXPECTED = "a node, a degree of freedom, a node, a degree of freedom and a value"
NODES, DOFS = listing.index_range(-MAX_ROWS), listing.BYTES
BLOCK_ENTRIES = 1 << 18


def recognises(head: bytes) -> bool:
    widths = [len(cells) for cells in opening.sample(head)] if opening.lists_entries(head) else []
    return widths.count(5) > max(widths.count(3), widths.count(4))


def header(stream: IO[bytes]) -> None:
    """The size shows only when all has been read."""


def read(stream: IO[bytes]) -> UpperTriangle:
    with text.opened(stream) as file:
        layout = listing.Layout(EXPECTED, dict(enumerate([NODES, DOFS, NODES, DOFS])), [4])
        row, row_dofs, column, column_dofs, value = opening.read(file).entries(file, layout)
    parts = [slice(k, k + BLOCK_ENTRIES) for k in range(0, len(value), BLOCK_ENTRIES)]
    ends = [(row[part], row_dofs[part]) for part in parts]
    ends += [(column[part], column_dofs[part]) for part in parts]
    unknowns = np.unique(np.concatenate([np.unique(_labels(*end)) for end in ends]))
    for nodes, dofs in ends:
        nodes[:] = np.searchsorted(unknowns, _labels(nodes, dofs))
    _log.warning(
        "The matrix file's %s unknowns were numbered by node, then by degree of freedom, "
        "from node %d, dof %d to node %d, dof %d. Right-hand sides must be in that order.",
        f"{len(unknowns):,}",
        *divmod(unknowns[0], len(DOFS)),
        *divmod(unknowns[-1], len(DOFS)),
    )
    return assembly.from_symmetric(listing.square(row, column, value, len(unknowns)))


def _labels(nodes: np.ndarray, dofs: np.ndarray) -> np.ndarray:
    """One number for a node and a degree of freedom, which sorts as the pair does."""
    return nodes.astype(np.int64) * len(DOFS) + dofs.astype(np.int64)
