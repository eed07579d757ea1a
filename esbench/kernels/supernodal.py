"""Left-looking supernodal Cholesky, after Ng and Peyton (1993), and solves with its factor L.

The matrix has a unit diagonal. Each supernode takes the updates of its descendants, factorises its
diagonal block, and divides the rows below by that. Threads can share the first and the last of
these steps, by rows. The solves work in place, and their `t` is scratch for a panel's rows.
"""

import math
from typing import NamedTuple

from numpy import ndarray

from esbench.kernels.blas import (
    GEMM,
    GEMV,
    LOWER,
    NONUNIT,
    PLAIN,
    RIGHT,
    TRANSPOSED,
    TRSM,
    TRSV,
    at,
    call,
)
from esbench.kernels.jit import inlined, kernel
from esbench.kernels.symbolic import NONE, Supernodes

UPDATE, PIVOT, DIVIDE = 1, 2, 4
CHUNK = 384  # rows of an update at a time, so that the product stays in cache
NULL_PIVOT = 1e-15  # a pivot no larger than this is replaced by 1, which holds its unknown
_FEW = 96  # multiplications that are not worth a call of BLAS

_NARROW = 8  # columns, up to which plain loops beat two calls of BLAS


class Work(NamedTuple):
    """The arrays of a factorisation in progress. Threads share all of them but `product`.

    A finished supernode waits in a linked list, that of the next supernode that it has to update.
    """

    value: ndarray  # the panels, which hold A at first and L in the end
    blas: ndarray  # the addresses of the routines
    head: ndarray  # the first supernode in each list
    following: ndarray  # the next supernode in the same list
    cursor: ndarray  # each supernode's first place in `rows` that has not yet updated a column
    position: ndarray  # of each row, within the current supernode
    pivots: ndarray  # as they were found, before any was replaced
    product: ndarray  # scratch for one update, CHUNK x WIDEST


@inlined
def _rows_before(f: Supernodes, start: int, end: int, row: int) -> int:
    while start < end and f.rows[start] < row:
        start += 1
    return start


@inlined
def _update(f: Supernodes, w: Work, s: int, d: int, low: int, high: int) -> None:
    """Subtract descendant d's share from the rows of s that are at least `low` and below `high`."""
    value, product = w.value, w.product
    height, end = f.row_start[s + 1] - f.row_start[s], f.row_start[d + 1]
    tall, depth = end - f.row_start[d], f.first_column[d + 1] - f.first_column[d]
    source = f.value_start[d] - f.row_start[d]
    target = f.value_start[s] - f.first_column[s] * height
    top = w.cursor[d]
    columns = _rows_before(f, top, end, f.first_column[s + 1]) - top
    begin = _rows_before(f, top, end, low)
    stop = end if f.rows[end - 1] < high else _rows_before(f, begin, end, high)
    for first in range(begin, stop, CHUNK):
        count = min(CHUNK, stop - first)
        if count * columns * depth <= _FEW:
            for c in range(top, top + columns):
                for r in range(max(first, c), first + count):
                    total = 0.0
                    for k in range(depth):
                        total += value[source + k * tall + r] * value[source + k * tall + c]
                    value[target + f.rows[c] * height + w.position[f.rows[r]]] -= total
            continue
        corner = w.position[f.rows[first]]
        in_place = (
            w.position[f.rows[first + count - 1]] - corner == count - 1
            and f.rows[top + columns - 1] - f.rows[top] == columns - 1
        )
        out, kept = at(product, 0, count), 0.0
        if in_place:
            out, kept = at(value, target + f.rows[top] * height + corner, height), 1.0
        left, right = at(value, source + first, tall), at(value, source + top, tall)
        call(w.blas[GEMM], (PLAIN, TRANSPOSED, count, columns, depth, -1.0, left, right, kept, out))
        for c in range(0 if in_place else columns):
            column, offset = target + f.rows[top + c] * height, c * count - first
            for r in range(max(first, top + c), first + count):
                value[column + w.position[f.rows[r]]] += product[offset + r]


@inlined
def _wait(f: Supernodes, w: Work, d: int, cursor: int) -> None:
    """Put supernode d in the list of the supernode that its row at `cursor` updates, if any."""
    w.cursor[d] = cursor
    if cursor < f.row_start[d + 1]:
        s = f.of_column[f.rows[cursor]]
        w.following[d], w.head[s] = w.head[s], d


@inlined
def _eliminate(w: Work, panel: int, height: int, width: int, rows: int, first: int) -> None:
    """Dense Cholesky on the first `rows` rows of a panel, which begins at column `first`."""
    value, pivots = w.value, w.pivots
    for j in range(width):
        own = panel + j * height
        for k in range(j):
            other = panel + k * height
            multiple = value[other + j]
            for i in range(j, rows):
                value[own + i] -= multiple * value[other + i]
        pivots[first + j] = value[own + j]
        value[own + j] = math.sqrt(value[own + j]) if value[own + j] > NULL_PIVOT else 1.0
        inverse = 1 / value[own + j]
        for i in range(j + 1, rows):
            value[own + i] *= inverse


@kernel
def factorise(
    f: Supernodes, w: Work, begin: int, end: int, steps: int, share: int, shares: int
) -> None:
    """Take these steps for the supernodes from `begin` to `end`, on one share of their rows."""
    for s in range(begin, end):
        start, panel, first = f.row_start[s], f.value_start[s], f.first_column[s]
        height, width = f.row_start[s + 1] - start, f.first_column[s + 1] - first
        is_small = shares == 1 and height * width * width <= 16 * _FEW
        low, high = height * share // shares, height * (share + 1) // shares
        if steps & UPDATE and low < high:
            for k in range(low, high):
                w.position[f.rows[start + k]] = k
            d = w.head[s]
            while d != NONE:
                _update(f, w, s, d, f.rows[start + low], f.rows[start + high - 1] + 1)
                d = w.following[d]
        if steps & PIVOT:
            d = w.head[s]
            while d != NONE:
                following = w.following[d]
                _wait(f, w, d, _rows_before(f, w.cursor[d], f.row_start[d + 1], first + width))
                d = following
            _eliminate(w, panel, height, width, height if is_small else width, first)
            _wait(f, w, s, start + width)
        low = width + (height - width) * share // shares
        count = width + (height - width) * (share + 1) // shares - low
        if steps & DIVIDE and count > 0 and not is_small:
            block, below = at(w.value, panel, height), at(w.value, panel + low, height)
            call(w.blas[TRSM], (RIGHT, LOWER, TRANSPOSED, NONUNIT, count, width, 1.0, block, below))


@kernel
def forward(f: Supernodes, value: ndarray, blas: ndarray, x: ndarray, t: ndarray) -> None:
    """x = L⁻¹ x."""
    for s in range(len(f.first_column) - 1):
        start, panel, first = f.row_start[s], f.value_start[s], f.first_column[s]
        height, width = f.row_start[s + 1] - start, f.first_column[s + 1] - first
        if width <= _NARROW:
            for j in range(width):
                own = panel + j * height
                x[first + j] = found = x[first + j] / value[own + j]
                for i in range(j + 1, height):
                    x[f.rows[start + i]] -= value[own + i] * found
            continue
        block, below = at(value, panel, height), at(value, panel + width, height)
        unknowns = at(x, first, 1)
        call(blas[TRSV], (LOWER, PLAIN, NONUNIT, width, block, unknowns))
        call(blas[GEMV], (PLAIN, height - width, width, 1.0, below, unknowns, 0.0, at(t, 0, 1)))
        for i in range(height - width):
            x[f.rows[start + width + i]] -= t[i]


@kernel
def backward(f: Supernodes, value: ndarray, blas: ndarray, x: ndarray, t: ndarray) -> None:
    """x = L⁻ᵀ x."""
    for s in range(len(f.first_column) - 2, -1, -1):
        start, panel, first = f.row_start[s], f.value_start[s], f.first_column[s]
        height, width = f.row_start[s + 1] - start, f.first_column[s + 1] - first
        block, unknowns = at(value, panel, height), at(x, first, 1)
        by_blas = width > _NARROW or width * (height - width) > 32 * _NARROW
        if by_blas:
            for i in range(height - width):
                t[i] = x[f.rows[start + width + i]]
            below, known = at(value, panel + width, height), at(t, 0, 1)
            call(blas[GEMV], (TRANSPOSED, height - width, width, -1.0, below, known, 1.0, unknowns))
        if width > _NARROW:
            call(blas[TRSV], (LOWER, TRANSPOSED, NONUNIT, width, block, unknowns))
            continue
        for j in range(width - 1, -1, -1):
            own, total = panel + j * height, x[first + j]
            # From the far end, so that the sum need not wait for the unknown just found.
            for i in range((width if by_blas else height) - 1, j, -1):
                total -= value[own + i] * x[f.rows[start + i]]
            x[first + j] = total / value[own + j]


@inlined
def _subtract_row(x: ndarray, target: int, multiple: float, source: int, k: int) -> None:
    """Subtract a multiple of one row of x, which has k columns, from another."""
    for c in range(k):
        x[k * target + c] -= multiple * x[k * source + c]


@inlined
def _scale_row(x: ndarray, row: int, multiple: float, k: int) -> None:
    for c in range(k):
        x[k * row + c] *= multiple


@kernel
def solve_columns(
    f: Supernodes, value: ndarray, blas: ndarray, x: ndarray, k: int, t: ndarray
) -> None:
    """x = L⁻ᵀ L⁻¹ x, where x holds k numbers for each row in turn."""
    count = len(f.first_column) - 1
    for step in range(2 * count):
        s = step if step < count else 2 * count - 1 - step
        start, panel, first = f.row_start[s], f.value_start[s], f.first_column[s]
        height, width = f.row_start[s + 1] - start, f.first_column[s + 1] - first
        rest, later = height - width, start + width
        block, below = at(value, panel, height), at(value, panel + width, height)
        own, others = at(x, k * first, k), at(t, 0, k)
        if step < count and width <= _NARROW:
            for j in range(width):
                _scale_row(x, first + j, 1 / value[panel + j * height + j], k)
                for i in range(j + 1, height):
                    _subtract_row(x, f.rows[start + i], value[panel + j * height + i], first + j, k)
        elif width <= _NARROW:
            for j in range(width - 1, -1, -1):
                for i in range(j + 1, height):
                    _subtract_row(x, first + j, value[panel + j * height + i], f.rows[start + i], k)
                _scale_row(x, first + j, 1 / value[panel + j * height + j], k)
        elif step < count:
            call(blas[TRSM], (RIGHT, LOWER, TRANSPOSED, NONUNIT, k, width, 1.0, block, own))
            call(blas[GEMM], (PLAIN, TRANSPOSED, k, rest, width, 1.0, own, below, 0.0, others))
            for i in range(rest):
                row = k * f.rows[later + i]
                for c in range(k):
                    x[row + c] -= t[k * i + c]
        else:
            for i in range(rest):
                row = k * f.rows[later + i]
                for c in range(k):
                    t[k * i + c] = x[row + c]
            call(blas[GEMM], (PLAIN, PLAIN, k, width, rest, -1.0, others, below, 1.0, own))
            call(blas[TRSM], (RIGHT, LOWER, PLAIN, NONUNIT, k, width, 1.0, block, own))
