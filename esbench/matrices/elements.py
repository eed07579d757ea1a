"""Stiffness matrices of single finite elements. Unknowns are ordered by node, then component."""

import math
from functools import reduce

import numpy as np

POISSON_RATIO = 0.3
BEAM_RADIUS = 0.05
# For E = 1 and ν = 0.3, Lamé's λ and μ are 15/26 and 10/26. The integrals below are in 216ths.
HEXAHEDRON_DENOMINATOR = 26 * 216


def hexahedron() -> np.ndarray:
    """The trilinear unit cube, times HEXAHEDRON_DENOMINATOR, its corners in lexicographic order.

    The entries are whole numbers, so what cancels in the assembly is exactly zero on any machine.
    """
    # Six times the integral over [0, 1] of two hat functions, by which of them is differentiated.
    line = {
        (False, False): np.array([[2, 1], [1, 2]]),
        (True, False): np.array([[-3, -3], [3, 3]]),
        (False, True): np.array([[-3, 3], [-3, 3]]),
        (True, True): np.array([[6, -6], [-6, 6]]),
    }

    def gradients(i: int, j: int) -> np.ndarray:
        return reduce(np.kron, (line[axis == i, axis == j] for axis in range(3)))

    laplacian = sum(gradients(i, i) for i in range(3))
    stiffness = np.empty((8, 3, 8, 3))
    for i, j in np.ndindex(3, 3):
        shear = gradients(j, i) + (i == j) * laplacian
        stiffness[:, i, :, j] = 15 * gradients(i, j) + 10 * shear
    return stiffness.reshape(24, 24)


def beam(span: tuple[int, int, int]) -> np.ndarray:
    """A round Euler-Bernoulli beam from the origin to `span`, with E = 1.

    A node has three displacements and three rotations.
    """
    length = math.sqrt(sum(step * step for step in span))
    x, y, z = axis = np.array(span) / length
    along = np.outer(axis, axis)
    across = np.eye(3) - along
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])

    area = math.pi * BEAM_RADIUS * BEAM_RADIUS
    bending = area * BEAM_RADIUS * BEAM_RADIUS / 4 / length
    force = area / length * along + 12 * bending / (length * length) * across
    lever = 6 * bending / length * cross
    torsion = bending / (1 + POISSON_RATIO) * along
    near, far = 4 * bending * across + torsion, 2 * bending * across - torsion
    return np.block(
        [
            [force, -lever, -force, -lever],
            [lever, near, -lever, far],
            [-force, lever, force, lever],
            [lever, far, -lever, near],
        ]
    )
