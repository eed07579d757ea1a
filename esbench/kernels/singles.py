"""Local subspaces with one vector on each part, which move one value a row and not a group.

Four parts then share a group of the coarse vectors.
"""

from numpy import ndarray

from esbench.kernels.arrays import GROUP, PANEL, STRIP, Pieces
from esbench.kernels.jit import inlined
from esbench.kernels.lanes import AHEAD, item, load, prefetch, store, width_of, zeros

_ONE = width_of(1)


@inlined
def restrict_singles(pieces: Pieces, panel: int, r: ndarray) -> None:
    prefetch(pieces.first_group, panel, PANEL, AHEAD // GROUP)
    prefetch(pieces.value, panel, PANEL, AHEAD // GROUP)
    for within in range(STRIP):
        row = panel * STRIP + within
        part = item(pieces.first_group, row)
        where = (part & -GROUP) * GROUP + (within & (GROUP - 1)) * GROUP + (part & (GROUP - 1))
        term = load(r, row, _ONE) * load(pieces.value, row, _ONE)
        store(pieces.sums, where, load(pieces.sums, where, _ONE) + term)


@inlined
def prolong_singles(pieces: Pieces, panel: int, p: ndarray, ahead: int) -> None:
    prefetch(pieces.first_group, panel, PANEL, ahead // GROUP)
    prefetch(pieces.value, panel, PANEL, ahead // GROUP)
    for within in range(STRIP):
        row = panel * STRIP + within
        weight = load(pieces.coefficient, item(pieces.first_group, row), _ONE)
        store(p, row, load(p, row, _ONE) + weight * load(pieces.value, row, _ONE))


@inlined
def restrict_single_products(pieces: Pieces, block: int, y: ndarray) -> None:
    """For nodes of one row."""
    products = pieces.products
    node, value = products.node, products.value
    for place in range(products.block_start[block], products.block_start[block + 1]):
        a = b = c = d = zeros(_ONE)
        for k in range(item(products.start, place), item(products.start, place + 1), GROUP):
            prefetch(node, k, _ONE, AHEAD // GROUP)
            prefetch(value, k, _ONE, AHEAD // GROUP)
            a = a - load(y, item(node, k), _ONE) * load(value, k, _ONE)
            b = b - load(y, item(node, k + 1), _ONE) * load(value, k + 1, _ONE)
            c = c - load(y, item(node, k + 2), _ONE) * load(value, k + 2, _ONE)
            d = d - load(y, item(node, k + 3), _ONE) * load(value, k + 3, _ONE)
        store(pieces.coefficient, item(products.part, place), a + b + (c + d))
