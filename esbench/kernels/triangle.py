"""Taking the upper triangle of a CSR matrix whose rows are sorted and free of duplicates."""

from numpy import ndarray

from esbench.kernels.jit import kernel


@kernel
def compare_triangles(
    start: ndarray,
    column: ndarray,
    value: ndarray,
    root: ndarray,
    tolerance: float,
    cursor: ndarray,
) -> tuple[int, int, int]:
    """Find an entry that differs from its mirror by more than `tolerance * root[i] * root[j]`.

    Returns its row and column (-1 if there is none), and the number of entries so far whose
    mirror is not stored. Every row must store its diagonal. `cursor` is scratch of length n.
    """
    unpaired = 0
    for i in range(len(root)):
        k = start[i]
        while column[k] < i:
            j = column[k]
            # Rows come in order, so row j's upper entries are met from left to right.
            while cursor[j] < start[j + 1] and column[cursor[j]] < i:
                cursor[j] += 1
            mirror = 0.0
            if cursor[j] < start[j + 1] and column[cursor[j]] == i:
                mirror = value[cursor[j]]
                cursor[j] += 1
                unpaired -= 1
            else:
                unpaired += 1
            if abs(value[k] - mirror) > tolerance * root[i] * root[j]:
                return i, j, unpaired
            k += 1
        cursor[i] = k + 1
        unpaired += start[i + 1] - k - 1
    return -1, -1, unpaired


@kernel
def count_upper(start: ndarray, column: ndarray, upper_start: ndarray) -> None:
    """Fill the row offsets of the upper triangle, diagonal included."""
    upper_start[0] = 0
    for i in range(len(start) - 1):
        k = start[i + 1]
        while k > start[i] and column[k - 1] >= i:
            k -= 1
        upper_start[i + 1] = upper_start[i] + start[i + 1] - k


@kernel
def copy_row_ends(
    start: ndarray,
    column: ndarray,
    value: ndarray,
    upper_start: ndarray,
    upper_column: ndarray,
    upper_value: ndarray,
) -> None:
    """Copy as many of each row's last items as `upper_start` has room for."""
    for i in range(len(start) - 1):
        offset = start[i + 1] - upper_start[i + 1]
        for k in range(upper_start[i], upper_start[i + 1]):
            upper_column[k], upper_value[k] = column[k + offset], value[k + offset]


@kernel
def find_oversized(
    start: ndarray, column: ndarray, value: ndarray, root: ndarray, rounding: float
) -> tuple[int, int]:
    """Find an entry larger than `rounding * root[i] * root[j]`, or -1, -1."""
    for i in range(len(root)):
        bound = root[i] * rounding
        for k in range(start[i] + 1, start[i + 1]):
            if abs(value[k]) > bound * root[column[k]]:
                return i, column[k]
    return -1, -1
