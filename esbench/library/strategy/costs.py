"""A cost model for iterating and factorising, and a cheap estimate of the fill.

Times are seconds on one core, and only their ratios matter. The constants were fitted to grids,
unstructured meshes and collection matrices, and hold within a factor of about two.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from esbench.library.strategy.facts import CHOLESKY, Facts, Fill

_NANOSECOND = 1e-9

_SMOOTH = 0.01  # the constant is a slow mode of a row whose sum is this share of its diagonal


class _Factoriser(NamedTuple):
    """A factoriser's nanoseconds and bytes, for each entry of the factor or multiplication."""

    entry: float
    multiplication: float
    solve: float
    peak_bytes: float


# Multiplications are priced between processors with and without AVX-512, which speeds up a
# factorisation far more than an iteration.
# SuperLU holds both triangles, and shows its pivots only in a copy of them.
_FACTORISERS = {
    CHOLESKY: _Factoriser(10, 0.022, 0.95, 10),
    "superlu": _Factoriser(60, 0.2, 4.0, 50),
    "cholmod": _Factoriser(15, 0.022, 1.2, 16),
}
_GAIN_AT_ONCE = 6  # the speed-up of a solve when many columns are solved together


def iteration(facts: Facts) -> float:
    """Estimated seconds for one ICCG iteration."""
    return _NANOSECOND * (0.6 * facts.entries + 7 * facts.rows + 2000)


def counting(facts: Facts) -> float:
    """Estimated seconds to order the matrix by minimum degree and count the fill."""
    return _NANOSECOND * (15 * facts.entries + 600 * facts.rows)


def dissecting(facts: Facts) -> float:
    """Estimated seconds to order the matrix by nested dissection and count the fill."""
    return _NANOSECOND * (15 * facts.entries + 5000 * facts.rows)


def direct(facts: Facts, fill: Fill, solves: int) -> float:
    """Estimated seconds to factorise the matrix, and for `solves` solves with their checks."""
    each = _FACTORISERS[facts.factoriser]
    factorising = each.entry * fill.entries + each.multiplication * fill.multiplications
    speed_up = _GAIN_AT_ONCE if facts.at_once else 1
    solving = (each.solve * fill.entries + 40 * facts.rows) / speed_up
    total = 20 * facts.entries + 300 * facts.rows + factorising + (solves + 2) * solving
    return _NANOSECOND * total + 2 * solves * iteration(facts)


def direct_bytes(facts: Facts, fill: float) -> float:
    """The peak memory of a factorisation, with the reordered matrix and the work space."""
    return _FACTORISERS[facts.factoriser].peak_bytes * fill + 30 * facts.entries + 300 * facts.rows


def most_fill(facts: Facts) -> float:
    """The most entries that a factor may have, by memory and other libraries' 32-bit indices."""
    most = (facts.memory - direct_bytes(facts, 0)) / _FACTORISERS[facts.factoriser].peak_bytes
    return most if facts.factoriser == CHOLESKY else min(most, 2**30)


def iterates_slowly(A: sparse.csr_array) -> bool:
    """Whether the constant vector shows that ICCG will need many iterations."""
    return bool(np.mean(abs(A @ np.ones(A.shape[0])) < _SMOOTH * A.diagonal()) > 0.5)


def estimate_fill(A: sparse.csr_array) -> Fill:
    """Estimate the Cholesky factor, for about the cost of ten products with the matrix.

    A level of a breadth-first search separates the graph, and the factor is dense on a separator.
    """
    order, parents = breadth_first_order(A, np.diff(A.indptr).argmax(), return_predecessors=True)
    row, levels = order[-1], 1
    while (row := parents[row]) >= 0:
        levels += 1
    separator = 1.5 * len(order) / levels
    return Fill(25 * A.shape[0] + 12 * separator**2, 12 * separator**3)
