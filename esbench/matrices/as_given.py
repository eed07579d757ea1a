"""Loading a matrix for the library, even if it fails the SPD checks.

The library accepts two things that experiments refuse: Dirichlet rows whose columns were not
cleared, and empty rows.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from esbench.errors import InputError
from esbench.matrices.assembly import NotSpdError
from esbench.matrices.source import Source
from esbench.spd import checks
from esbench.spd.lone_rows import NO_ROWS, detach_lone_rows
from esbench.store.records import MatrixInfo


class Given(NamedTuple):
    """A matrix as its file gives it."""

    matrix: Any  # both triangles
    labels: np.ndarray | None  # the node and degree of freedom of each row
    info: MatrixInfo | None = None  # None unless the matrix passed the SPD checks


def load(source: Source) -> Given:
    """Load a matrix that the library accepts. A refusal counts rows as the file does."""
    try:
        upper, info = source.load()
    except NotSpdError as refusal:
        return _with_lone_rows(refusal)
    return Given(upper.full(), upper.labels, info)


def _with_lone_rows(refusal: NotSpdError) -> Given:
    """The refused matrix, if lone rows are its only fault. Any other fault is raised."""
    matrix, detached = refusal.matrix, NO_ROWS
    if refusal.one_triangle:
        matrix = matrix + sparse.triu(matrix, 1).T
    try:
        csr = checks.canonical_csr(matrix)
        stand_in, detached = detach_lone_rows(csr, csr.diagonal())
        checks.from_full(stand_in, base=refusal.base, rounding=checks.rounding_of(matrix.dtype))
    except InputError as error:
        cause = str(error) if len(detached) else refusal.cause
        raise InputError(str(refusal).replace(refusal.cause, cause)) from None
    return Given(matrix, refusal.labels)
