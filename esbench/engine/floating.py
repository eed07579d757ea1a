"""Telling a body that floats from an island, which is tied to the rest however weakly.

Their pivots can be equally small. But a vector that is null on a body is so in every row of it.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from esbench.engine.matrix import ScaledMatrix
from esbench.engine.parts import Parts

# A row of A v over that of v, as rounding to float64 and to float32 can leave it.
_EXACT, _ROUNDED = 1e-14, 1e-6


def parts_to_hold(matrix: ScaledMatrix, parts: Parts, vector: np.ndarray) -> np.ndarray:
    """The heaviest part of each connected body on which `vector` is null."""
    part = parts.of_node.repeat(matrix.size)
    count, body_of_part = connected_components(parts.touching, directed=False)
    leak = np.divide(matrix.multiply(vector), vector, where=vector != 0, out=np.zeros_like(vector))
    if count == 1 and abs(leak).max() > _ROUNDED:
        return np.empty(0, np.intp)

    def by_body(values: np.ndarray) -> np.ndarray:
        return np.bincount(body_of_part[part], values, count)

    # Rounding leaks in both directions, and a tie to the ground in one.
    by_rounding = (by_body(abs(leak) > _EXACT) == 0) | (2 * by_body(leak) < by_body(abs(leak)))
    floats = by_rounding & (by_body(abs(leak) > _ROUNDED) == 0)
    by_mass = np.argsort(np.bincount(part, vector**2, parts.count), kind="stable")
    heaviest = np.empty(count, np.intp)
    heaviest[body_of_part[by_mass]] = by_mass
    return heaviest[floats]
