"""Products with the tiled matrix."""

from numpy import ndarray

from esbench.kernels.arrays import STRIP, Couplings, Tiles
from esbench.kernels.jit import inlined, kernel
from esbench.kernels.lanes import Lanes, Width, item, load, store, total, zeros
from esbench.kernels.tiles import (
    gather,
    load_tile,
    prefetch_tile,
    row_sums,
    transposed_times,
    zero_tile,
)

AHEAD = 2048  # bytes


@inlined
def multiply_node(
    tiles: Tiles, node: int, first: int, end: int, own: Lanes, p: ndarray, q: ndarray
) -> Lanes:
    """One node's part of q = A p, going backward. `own` is its p, and `first:end` its tiles.

    It gathers its row of the upper triangle and scatters the mirror image to later nodes.
    Returns its share of pᵀ A p, in lanes.
    """
    width = tiles.width
    sums = zero_tile(width)
    k = end - 1
    while True:
        prefetch_tile(tiles.value, k, width, -AHEAD)
        tile, other = load_tile(tiles.value, k, width), item(tiles.column, k)
        sums = gather(sums, tile, load(p, other, width))
        store(q, other, load(q, other, width) + transposed_times(tile, own))
        if k == first:
            break
        k -= 1
    upper, result = row_sums(sums), own
    if len(width) > 1:  # otherwise the diagonal tile is 1
        prefetch_tile(tiles.diagonal, node, width, -AHEAD)
        result = transposed_times(load_tile(tiles.diagonal, node, width), own)
    result = result + upper
    store(q, node, result)
    return own * (result + upper)


@inlined
def couple(
    couplings: Couplings, first: int, end: int, width: Width, p: ndarray, q: ndarray
) -> float:
    """Add the part of A p between blocks to q, for some of the nodes. Returns that of pᵀ A p."""
    curvature = zeros(width)
    for row in range(first, end):
        sums = zero_tile(width)
        for k in range(item(couplings.start, row), item(couplings.start, row + 1)):
            prefetch_tile(couplings.value, k, width, AHEAD)
            tile = load_tile(couplings.value, k, width)
            sums = gather(sums, tile, load(p, item(couplings.column, k), width))
        node, part = item(couplings.node, row), row_sums(sums)
        store(q, node, load(q, node, width) + part)
        curvature = curvature + part * load(p, node, width)
    return total(curvature)


@kernel
def multiply_block(tiles: Tiles, block: int, vectors: ndarray, products: ndarray) -> None:
    """The block's own part of A v for each row v of `vectors`, in one pass over the matrix."""
    last = tiles.block_start[block + 1] - 1
    for top in range(last, tiles.block_start[block], -STRIP):
        for v in range(len(vectors)):
            p, q = vectors[v], products[v]
            for node in range(top, top - STRIP, -1):
                first, end = item(tiles.start, node), item(tiles.start, node + 1)
                multiply_node(tiles, node, first, end, load(p, node, tiles.width), p, q)


@kernel
def couple_share(
    couplings: Couplings, share: int, width: Width, vectors: ndarray, products: ndarray
) -> None:
    """Complete `multiply_block` for one share of the couplings."""
    end = couplings.share_start[share + 1]
    for first in range(couplings.share_start[share], end, STRIP):
        for v in range(len(vectors)):
            couple(couplings, first, min(first + STRIP, end), width, vectors[v], products[v])
