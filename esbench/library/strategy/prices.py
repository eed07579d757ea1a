"""What work costs, from sizes alone. Times are seconds on one core, and only their ratios matter.

They were fitted to grids, unstructured meshes and collection matrices, and hold within about twice.
"""

from typing import NamedTuple

from esbench.library.strategy.facts import Facts, Fill

_NANOSECOND = 1e-9


class _Factoriser(NamedTuple):
    """Nanoseconds and bytes, for each entry of the factor or each multiplication."""

    entry: float
    multiplication: float
    solve: float
    peak_bytes: float


# SuperLU holds both triangles, and shows its pivots only in a copy of them.
_FACTORISERS = {
    "superlu": _Factoriser(60, 0.2, 4.0, 50),
    "cholmod": _Factoriser(30, 0.04, 2.5, 16),
}


def iteration(facts: Facts) -> float:
    """Of plain ICCG."""
    return _NANOSECOND * (0.6 * facts.entries + 7 * facts.rows + 2000)


def counting(facts: Facts) -> float:
    """Of ordering the matrix and counting the fill."""
    return _NANOSECOND * (30 * facts.entries + 700 * facts.rows)


def direct(facts: Facts, fill: Fill, solves: int) -> float:
    """Of reordering the matrix, factorising it, and so many solves."""
    each = _FACTORISERS[facts.factoriser]
    factorising = each.entry * fill.entries + each.multiplication * fill.multiplications
    return _NANOSECOND * (30 * facts.entries + factorising + solves * each.solve * fill.entries)


def direct_bytes(facts: Facts, fill: float) -> float:
    """At the peak, with the reordered matrix and the work space."""
    return _FACTORISERS[facts.factoriser].peak_bytes * fill + 30 * facts.entries + 300 * facts.rows


def most_fill(facts: Facts) -> float:
    """That fits in memory, and in the 32-bit indices of both factorisers."""
    room = facts.memory - direct_bytes(facts, 0)
    return min(room / _FACTORISERS[facts.factoriser].peak_bytes, 2**30)
