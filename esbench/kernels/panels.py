"""Passes over a tall basis, which is stored panel by panel so that it reads as one stream."""

from numpy import ndarray

from esbench.kernels.arrays import PANEL, SUM_LANES, SUMS
from esbench.kernels.jit import inlined, kernel
from esbench.kernels.lanes import AHEAD, Lanes, add_products, load, prefetch, store, total


@inlined
def add_dots(basis: ndarray, panel: int, vector: Lanes, sums: ndarray, ahead: int) -> None:
    """Add one panel's share of Wᵀ v to `sums`."""
    columns = basis.shape[1]
    for step in range(columns):
        k = step if ahead > 0 else columns - 1 - step
        prefetch(basis, panel * columns + k, PANEL, ahead)
        column = load(basis, panel * columns + k, PANEL)
        store(sums, k, add_products(load(sums, k, SUMS), column, vector))


@inlined
def add_columns(basis: ndarray, panel: int, vector: Lanes, weights: ndarray, ahead: int) -> Lanes:
    """One panel of v + W u."""
    columns = basis.shape[1]
    for step in range(columns):
        k = step if ahead > 0 else columns - 1 - step
        prefetch(basis, panel * columns + k, PANEL, ahead)
        vector = vector + weights[k] * load(basis, panel * columns + k, PANEL)
    return vector


@inlined
def finish_dots(sums: ndarray, dots: ndarray) -> float:
    """Add the blocks' sums in order, clear them, and return the squared norm of the result."""
    squared = 0.0
    for k in range(len(dots)):
        dots[k] = 0.0
        for block in range(len(sums)):
            dots[k] += total(load(sums[block], k, SUMS))
            sums[block, k * SUM_LANES : (k + 1) * SUM_LANES] = 0.0
        squared += dots[k] * dots[k]
    return squared


@kernel
def restrict(basis: ndarray, first: int, end: int, vector: ndarray, sums: ndarray) -> None:
    for panel in range(first, end):
        add_dots(basis, panel, load(vector, panel, PANEL), sums, AHEAD)


@kernel
def prolong(basis: ndarray, first: int, end: int, vector: ndarray, weights: ndarray) -> None:
    for panel in range(first, end):
        store(vector, panel, add_columns(basis, panel, load(vector, panel, PANEL), weights, AHEAD))
