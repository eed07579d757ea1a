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
NODES, DOFS = listing.index_range(-MAX_ROWS), range(256)
BLOCK_ENTRIES = 1 << 18


def recognises(head: bytes) -> bool:
    widths = [len(cells) for cells in opening.sample(head)] if opening.lists_entries(head) else []
    return widths.count(5) > max(widths.count(3), widths.count(4))


def header(stream: IO[bytes]) -> None:
    """The size shows only when all has been read."""


def read(stream: IO[bytes]) -> UpperTriangle:
    found, row_dofs, column_dofs = listing.Triplets(), bytearray(), bytearray()
    labels = [np.empty(0, np.int64)]
    with text.opened(stream) as file:
        start = opening.read(file)
        indices = tuple(enumerate([NODES, DOFS, NODES, DOFS]))
        for entries in start.entries(file, listing.Layout(start.dialect, EXPECTED, indices, 4, 5)):
            found.extend(entries[:, ::2])
            row_dofs += entries[:, 1].astype(np.uint8).tobytes()
            column_dofs += entries[:, 3].astype(np.uint8).tobytes()
            labels.append(np.unique(_labels(entries[:, 0:4:2], entries[:, 1:4:2])))
    unknowns = np.unique(np.concatenate(labels))
    row, column, value = found.arrays()
    _renumber(row, row_dofs, unknowns)
    _renumber(column, column_dofs, unknowns)
    del labels, row_dofs, column_dofs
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


def _renumber(nodes: np.ndarray, dofs: bytearray, unknowns: np.ndarray) -> None:
    for start in range(0, len(nodes), BLOCK_ENTRIES):
        part = slice(start, start + BLOCK_ENTRIES)
        labels = _labels(nodes[part], np.frombuffer(dofs, np.uint8)[part])
        nodes[part] = np.searchsorted(unknowns, labels)
