"""Factorising the coarse matrix: on every rank, or once among them all."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from esbench.engine.coarse import CoarseSolver
from esbench.engine.fill import by_minimum_degree, inverse, symmetric_pattern
from esbench.errors import EsbenchError
from esbench.petsc.lifetime import Context
from esbench.petsc.ranks import Owned, rows_of, together

_MOST_MULTIPLICATIONS = 5e9  # of a factorisation that every rank makes: a few seconds


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def check_mumps(pc: PETSc.PC) -> None:
    """PETSc would say nothing, and fill each solution with infinities."""
    is_mumps = pc.getType() == "cholesky" and pc.getFactorSolverType() == "mumps"
    if is_mumps and (status := pc.getFactorMatrix().getMumpsInfog(1)) < 0:
        raise EsbenchError(
            f"MUMPS could not factorise esbench's coarse problem: INFOG(1) = {status}. "
            f"-{pc.getOptionsPrefix()}pc_type gamg needs no factor"
        )


class RepeatedFactor(Context):
    """A Python PC: every rank factorises the whole coarse matrix, as ES-L-ICCG does."""

    def __init__(self, whole: sparse.bsr_array, order: np.ndarray) -> None:
        size = whole.blocksize[0]
        self._order = (size * order[:, None] + np.arange(size)).ravel()
        self._place = inverse(self._order)
        self._solver = CoarseSolver(whole.tocsr()[self._order][:, self._order].tobsr((size, size)))
        self._own = Owned()

    @classmethod
    def if_affordable(cls, matrix: PETSc.Mat, most_rows: int) -> "RepeatedFactor | None":
        comm, size = matrix.getComm(), matrix.getBlockSize()
        if matrix.getSize()[0] > most_rows:
            return None
        with Owned() as own:
            rows = rows_of(own(matrix.getRedundantMatrix(comm.size)))
        with together(comm):
            # The factor needs a symmetric pattern.
            whole = ((rows + rows.T) / 2).tobsr((size, size))
            edges = sparse.csr_array((np.ones(len(whole.data)), whole.indices, whole.indptr))
            factor = by_minimum_degree(symmetric_pattern(edges))
            cheap = factor.multiplications * size**3 <= _MOST_MULTIPLICATIONS
            return cls(whole, inverse(factor.place)) if cheap else None

    def setUp(self, pc: PETSc.PC) -> None:
        with Owned() as own:
            like = own(pc.getOperators()[1].createVecRight())
            self._scatter, self._all = map(self._own, PETSc.Scatter.toAll(like))
            self._mine = self._place[slice(*like.getOwnershipRange())]

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._scatter.scatter(b, self._all)
        x.setArray(self._solver.solve(self._all.getArray(readonly=True)[self._order])[self._mine])

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        entries = len(self._solver.factor.value)
        viewer.printfASCII(f"  Cholesky factor with {entries} entries, on every rank\n")

    def reset(self, pc: PETSc.PC) -> None:
        self._own.close()
