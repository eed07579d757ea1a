"""GAMG on a coarse problem that is too large to factorise on every rank."""

import numpy as np
from petsc4py import PETSc

from esbench.petsc.ranks import Owned, vector_of

# A coarse unknown already stands for a whole part, so GAMG's own aggregates must be small.
_DEFAULTS = {"pc_gamg_aggressive_coarsening": "0", "pc_gamg_coarse_eq_limit": "1500"}
_FOR_CONSTANTS = {"pc_gamg_threshold": "0.01"}  # so that no aggregate joins two islands
# A CG that went much further would remove the slow modes too.
_SMOOTHING_ITERATIONS, _SMOOTHING_GAIN = 120, 1e-3


def prepare(matrix: PETSc.Mat, modes: np.ndarray, own: Owned) -> dict[str, str]:
    """Give the matrix its near-null space, and return GAMG's options."""
    if matrix.getBlockSize() > 1:
        basis, options = _smoothed(matrix, modes, own), _DEFAULTS
    else:  # the constant is as smooth as can be
        basis, options = [own(vector_of(matrix.getComm(), modes[0]))], _DEFAULTS | _FOR_CONSTANTS
        basis[0].normalize()
    matrix.setNearNullSpace(own(PETSc.NullSpace().create(vectors=basis, comm=matrix.getComm())))
    return options


def _smoothed(matrix: PETSc.Mat, modes: np.ndarray, own: Owned) -> list[PETSc.Vec]:
    """From rows that are smooth across one part. An aggregate needs them smooth across many."""
    basis: list[PETSc.Vec] = []
    with Owned() as scratch:
        ksp, (b, rough) = scratch(_smoother(matrix)), map(scratch, matrix.createVecs())
        for mode in modes:
            matrix.mult(vector := own(vector_of(matrix.getComm(), mode)), b)
            ksp.solve(b, rough)
            if np.isfinite(rough.norm()):  # SOR can meet a singular block
                vector.axpy(-1, rough)
            size = vector.norm()
            for other in 2 * basis:
                vector.axpy(-vector.dot(other), other)
            if vector.normalize() > 1e-8 * size:
                basis.append(vector)
    return basis


def _smoother(matrix: PETSc.Mat) -> PETSc.KSP:
    ksp = PETSc.KSP().create(matrix.getComm())
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.getPC().setType("sor")
    ksp.setTolerances(rtol=_SMOOTHING_GAIN, max_it=_SMOOTHING_ITERATIONS)
    return ksp
