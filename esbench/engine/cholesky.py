"""Block-Jacobi IC(0) of A + α I, and the search for the shift α."""

from bisect import bisect_left

import numpy as np

from esbench.engine.matrix import ScaledMatrix, aligned_empty
from esbench.engine.system import STORAGE
from esbench.errors import InputError
from esbench.kernels.arrays import STRIP, Bands, Factor
from esbench.kernels.bands import MOST_BANDS, count_bands, fill_bands
from esbench.kernels.factor import factor_block
from esbench.kernels.tiles import OVERREAD

# Shifts are tried on a ladder with rungs √2 apart, from 4 down to 2⁻¹⁴. The shift that barely works
# gives a poor preconditioner, so the one used is _MARGIN times the lowest rung that does.
_RUNGS = [2.0**-14 * 2 ** (k / 2) for k in range(32, -1, -1)]
_MARGIN = 1.3


def factorise(
    matrix: ScaledMatrix, shift: float | None, precision: str, any_sign: bool = False
) -> tuple[Factor, float]:
    """The factor and its shift, which is searched for if `shift` is None.

    With `any_sign` negative pivots pass, and M may then be indefinite.
    """
    tiles, size = matrix.tiles, matrix.size
    value, pivot = (aligned_empty(len(a) - OVERREAD) for a in (tiles.value, tiles.diagonal))
    factor = Factor(value, pivot, _empty_bands(np.zeros(1, np.int64), np.float64))
    position = np.empty(len(tiles.start), np.int64)
    failed: list[int] = []  # the nodes at which the last attempt broke down

    def factorise_block(block: int, shift: float) -> None:
        scratch = np.zeros((2 + 16, size, size))  # spare: no shared cache line
        if (node := factor_block(tiles, block, shift, any_sign, factor, position, scratch)) >= 0:
            failed.append(node)

    def breaks_down(shift: float) -> bool:
        failed.clear()
        matrix.team.each_block(lambda block: None if failed else factorise_block(block, shift))
        return bool(failed)

    if breaks_down(shift or 0.0):
        if shift is not None:
            fault = "a zero pivot" if any_sign else "no positive pivot"
            row = np.abs(matrix.slot - min(failed) * size).argmin()
            raise InputError(
                f"IC(0) breaks down with shift {shift:g}: {fault} near row "
                f"{row + 1} (counting from 1). Try a larger shift, or auto"
            )
        shift = _MARGIN * _RUNGS[bisect_left(_RUNGS, True, lo=1, key=breaks_down) - 1]
        # This ends: no scaled entry exceeds 1, so a large shift makes the diagonal dominant.
        while breaks_down(shift):
            shift *= 2
    return _with_bands(_stored_as(factor, matrix, STORAGE[precision]), matrix), shift or 0.0


def _stored_as(factor: Factor, matrix: ScaledMatrix, dtype: type) -> Factor:
    """Round U. The pivots stay in float64, which keeps M positive definite."""
    if dtype == factor.value.dtype:
        return factor
    value = aligned_empty(len(factor.value) - OVERREAD, dtype)
    ends = matrix.tiles.start[matrix.tiles.block_start] * matrix.size**2
    matrix.team.each_slice(ends, lambda own: np.copyto(value[own], factor.value[own]))
    return factor._replace(value=value)


def _with_bands(factor: Factor, matrix: ScaledMatrix) -> Factor:
    """Add the copy by diagonals of those strips that follow a stencil."""
    tiles, start = matrix.tiles, np.zeros(len(matrix.tiles.reach) + 1, np.int64)
    if matrix.size > 1:
        return factor._replace(bands=_empty_bands(start, factor.value.dtype.type))
    matrix.team.each_block(lambda b: count_bands(tiles, b, start, np.empty(MOST_BANDS, np.uint32)))
    factor = factor._replace(bands=_empty_bands(start.cumsum(), factor.value.dtype.type))
    matrix.team.each_block(lambda block: fill_bands(tiles, factor, block))
    return factor


def _empty_bands(start: np.ndarray, dtype: type) -> Bands:
    count = start[-1]
    values = aligned_empty(count * STRIP), aligned_empty(count * STRIP, dtype)
    return Bands(start, np.empty(count, np.uint32), *values)
