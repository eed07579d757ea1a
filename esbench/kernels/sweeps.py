"""The two sweeps that make up an iteration, over one Jacobi block.

Each goes strip by strip: whole panels for the vector updates and the subspace, then node by node
for the recurrence, while the strip is still in cache.
"""

from esbench.kernels.arrays import CORRECT, PANEL, STRIP, SUMS, Coarse, Factor, Tiles, Vectors
from esbench.kernels.jit import inlined
from esbench.kernels.lanes import Lanes, add_products, item, load, prefetch, store, total, zeros
from esbench.kernels.panels import add_columns, add_dots
from esbench.kernels.products import AHEAD, multiply_node
from esbench.kernels.tiles import (
    gather,
    load_tile,
    prefetch_tile,
    row_sums,
    times,
    transposed_times,
    zero_tile,
)

VECTORS_AHEAD = 1024  # bytes


@inlined
def _update_residual(v: Vectors, coarse: Coarse, block: int, panel: int, alpha: float) -> Lanes:
    """r -= α q, and q becomes a copy of r for the forward solve. Returns the weighted r."""
    prefetch(v.q, panel, PANEL, VECTORS_AHEAD)
    prefetch(v.r, panel, PANEL, VECTORS_AHEAD)
    q = load(v.q, panel, PANEL)
    if coarse.role != CORRECT:
        q = add_columns(coarse.basis, panel, q, coarse.coefficient, AHEAD)
    r = load(v.r, panel, PANEL) - alpha * q
    store(v.r, panel, r)
    store(v.q, panel, r)
    if coarse.role == CORRECT:
        add_dots(coarse.basis, panel, r, coarse.sums[block], AHEAD)
    return r * load(v.weight, panel, PANEL) if len(v.weight) else r


@inlined
def forward(
    tiles: Tiles, factor: Factor, coarse: Coarse, v: Vectors, block: int, alpha: float
) -> tuple[float, float]:
    """Update r, and leave D⁻¹ y in q, where (I + U)ᵀ y = r. Returns ‖r‖² and rᵀ M⁻¹ r."""
    width, y = tiles.width, v.q
    first = tiles.block_start[block]
    k, updated = tiles.start[first], first * len(width) // STRIP
    squares, rho = zeros(SUMS), zeros(width)
    for strip in range(first // STRIP, tiles.block_start[block + 1] // STRIP):
        # The residual runs ahead of the recurrence, as far as this strip scatters.
        for panel in range(updated, tiles.reach[strip]):
            r = _update_residual(v, coarse, block, panel, alpha)
            squares = add_products(squares, r, r)
        updated = tiles.reach[strip]

        own = load(y, strip * STRIP, width)
        for node in range(strip * STRIP, (strip + 1) * STRIP):
            prefetch_tile(factor.inverse_pivot, node, width, AHEAD)
            scaled = transposed_times(load_tile(factor.inverse_pivot, node, width), own)
            store(y, node, scaled)
            rho = rho + own * scaled
            link, end = k, k + item(tiles.count, node)
            prefetch_tile(factor.value, link, width, AHEAD)
            for k in range(link + 1, end):
                prefetch_tile(factor.value, k, width, AHEAD)
                tile, other = load_tile(factor.value, k, width), item(tiles.column, k)
                store(y, other, load(y, other, width) - transposed_times(tile, own))
            following = item(tiles.column, link)
            own = load(y, following, width) - transposed_times(
                load_tile(factor.value, link, width), own
            )
            k = end
        store(y, following, own)
    return total(squares), total(rho)


@inlined
def _update_solution(v: Vectors, coarse: Coarse, panel: int, alpha: float, beta: float) -> None:
    """x += α p, and all of p = z + β p that does not wait for the backward solve."""
    prefetch(v.x, panel, PANEL, -VECTORS_AHEAD)
    prefetch(v.p, panel, PANEL, -VECTORS_AHEAD)
    prefetch(v.q, panel, PANEL, -VECTORS_AHEAD)
    prefetch(v.next_q, panel, PANEL, -VECTORS_AHEAD)
    p = load(v.p, panel, PANEL)
    store(v.x, panel, load(v.x, panel, PANEL) + alpha * p)
    p = beta * p
    if coarse.role == CORRECT:
        p = add_columns(coarse.basis, panel, p, coarse.coefficient, -AHEAD)
    store(v.p, panel, p)


@inlined
def backward(
    tiles: Tiles, factor: Factor, coarse: Coarse, v: Vectors, block: int, alpha: float, beta: float
) -> float:
    """Finish z = M⁻¹ r in q, update x and p, and leave A p in `next_q`. Returns pᵀ A p."""
    width, z = tiles.width, v.q
    last = tiles.block_start[block + 1]
    end = tiles.start[last]
    following, curvature = zeros(width), zeros(width)
    for strip in range(last // STRIP - 1, tiles.block_start[block] // STRIP - 1, -1):
        panels = range((strip + 1) * len(width) - 1, strip * len(width) - 1, -1)
        for panel in panels:
            _update_solution(v, coarse, panel, alpha, beta)

        for node in range((strip + 1) * STRIP - 1, strip * STRIP - 1, -1):
            link = end - item(tiles.count, node)
            sums = zero_tile(width)
            for k in range(end - 1, link, -1):
                prefetch_tile(factor.value, k, width, -AHEAD)
                tile = load_tile(factor.value, k, width)
                sums = gather(sums, tile, load(z, item(tiles.column, k), width))
            prefetch_tile(factor.value, link, width, -AHEAD)
            own = load(z, node, width) - row_sums(sums)
            following = own - times(load_tile(factor.value, link, width), following)
            store(z, node, following)
            p = load(v.p, node, width) + following
            store(v.p, node, p)
            curvature = curvature + multiply_node(tiles, node, link, end, p, v.p, v.next_q)
            end = link

        if coarse.role != CORRECT:
            for panel in panels:
                add_dots(coarse.basis, panel, load(v.p, panel, PANEL), coarse.sums[block], -AHEAD)
    return total(curvature)
