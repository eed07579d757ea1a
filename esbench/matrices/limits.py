"""Refusing a matrix by its size alone, before any memory is spent on it."""

from esbench import resources
from esbench.errors import InputError
from esbench.spd import MAX_ROWS


def check_rows(n: int) -> None:
    if not 1 <= n <= MAX_ROWS:
        raise InputError(f"the matrix has {n:,} rows; the limits are 1 and 2^31 - 1")


def check_memory(needed: int, task: str) -> None:
    if needed > (usable := resources.usable_memory()):
        raise InputError(
            f"{task} needs about {needed // 10**8 / 10:,.1f} GB of memory, "
            f"and this process may use {usable / 1e9:,.1f} GB"
        )
