"""Rows with no off-diagonal entries: empty rows, and Dirichlet rows with uncleared columns.

The library accepts a matrix if it passes the SPD checks once these rows are detached.
"""

import numpy as np
from scipy import sparse

from esbench.spd import checks

NO_ROWS = np.empty(0, np.intp)


def detach_lone_rows(
    given: sparse.csr_array, diagonal: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Clear the columns of rows that have only a diagonal entry, and give empty rows one.

    Returns the new matrix, and the rows that were detached.
    """
    lone = checks.couplings(given, diagonal) == 0
    if not (lone.any() and diagonal.any() and np.isfinite(given.data).all()):
        return given, NO_ROWS
    entries = given.tocoo()
    cleared = lone[entries.col] & (entries.row != entries.col) & (entries.data != 0)
    # A lone row may be negative beside coupled rows, but not in a diagonal matrix.
    detached = (diagonal == 0) & (diagonal.max() > 0) if lone.all() else lone & (diagonal <= 0)
    detached[entries.col[cleared]] = True
    # The end of a stored triangle looks like a Dirichlet row. And an unknown that other rows use,
    # with no equation of its own, is not merely unused.
    if not detached.any() or not diagonal[entries.col[cleared]].all() or checks.is_triangle(given):
        return given, NO_ROWS
    rows = np.flatnonzero(detached)
    kept = ~(detached[entries.row] | detached[entries.col])
    values = np.append(entries.data[kept], np.where(diagonal == 0, 1, abs(diagonal))[rows])
    places = np.append(entries.row[kept], rows), np.append(entries.col[kept], rows)
    return sparse.coo_array((values, places), shape=given.shape).tocsr(), rows
