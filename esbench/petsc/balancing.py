"""The balancing form, which takes about the iterations of deflation.

With Q = Z (Zᵀ A Z)⁻¹ Zᵀ it is Q + (I - Q A) M⁻¹ (I - A Q), and so SPD even if Q is inexact.
It solves the coarse problem twice and stores A Z, both of which are cheap for one column.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from esbench.petsc.coarse import CoarseProblem, z_matrix
from esbench.petsc.operator import whole_rows
from esbench.petsc.ranks import Owned, matrix_of, together
from esbench.petsc.share import NoShare


class Balancing(Owned):
    def __init__(self, operator: PETSc.Mat, share: NoShare, coarse: CoarseProblem) -> None:
        super().__init__()
        self._share, self._coarse, comm = share, coarse, operator.getComm()
        rows = whole_rows(operator)
        with together(comm):
            rows = share.as_residuals(rows)
        with Owned() as own:
            a = own(matrix_of(comm, rows, share.rows))
            self._minus_az = self(a.matMult(own(z_matrix(comm, share, np.arange(share.rows)))))
        self._minus_az.scale(-1)
        self._padded = self(self._minus_az.createVecLeft())

    def apply(self, r: np.ndarray, out: np.ndarray) -> None:
        share, coarse = self._share, self._coarse
        coarse.b.setArray(share.forward(r))
        coarse.ksp.solve(coarse.b, coarse.u)
        with self._as_vec(share.residual) as residual:
            self._minus_az.multAdd(coarse.u, residual, residual)
        y = share.solve_with_ic()
        with self._as_vec(y) as vector:
            self._minus_az.multTransposeAdd(vector, coarse.b, coarse.b)
        coarse.ksp.solve(coarse.b, coarse.u)
        share.backward(y, coarse.u.getArray(readonly=True).copy(), out)

    @contextmanager
    def _as_vec(self, padded: np.ndarray) -> Iterator[PETSc.Vec]:
        self._padded.placeArray(padded)
        try:
            yield self._padded
        finally:
            self._padded.resetArray()
