"""The coarse problem Zᵀ A Z u = Zᵀ r, in a KSP of its own."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from esbench.petsc import direct, multigrid
from esbench.petsc.options import in_database
from esbench.petsc.ranks import Owned, gathered, matrix_of, rows_of, together
from esbench.petsc.share import NoShare

_SHIFT = 1e-13  # of the diagonal, whose entries are at most about 1. A singular matrix needs one.
_MOST_SHARED_ROWS = 300_000  # for MUMPS. Its work for each rank grows with the ranks.


def prefix_of(pc: PETSc.PC) -> str:
    return (pc.getOptionsPrefix() or "") + "esbench_coarse_"


def coarse_matrix(
    comm: PETSc.Comm, share: NoShare, outside: sparse.csr_array, columns: int
) -> PETSc.Mat:
    """Each rank multiplies its diagonal block itself, and PETSc what lies between ranks."""
    sizes = gathered(comm, share.coarse_size).astype(np.int64)

    def spread(rows: sparse.csr_array) -> sparse.csr_array:
        arrays = rows.data, rows.indices + sizes[: comm.rank].sum(), rows.indptr
        return sparse.csr_array(arrays, shape=(rows.shape[0], sizes.sum()))

    with together(comm):
        rows = share.coarse_block()
        if share.rows:
            rows.setdiag(np.where(rows.diagonal() == 0, 1.0, rows.diagonal() + _SHIFT))
        z = share.z_rows(np.flatnonzero(np.diff(outside.indptr)))
    with Owned() as own:
        between = own(matrix_of(comm, outside, share.rows))
        product = own(between.ptap(own(matrix_of(comm, spread(z), share.coarse_size))))
        with together(comm):
            # Unlike a sum, stacked triplets keep zeros, so the pattern stays one of whole blocks.
            terms = [term.tocoo() for term in (spread(rows), rows_of(product))]
            value, row, column = map(
                np.concatenate, zip(*((t.data, t.row, t.col) for t in terms), strict=True)
            )
            rows = sparse.csr_array((value, (row, column)), shape=terms[0].shape)
    matrix = matrix_of(comm, rows, share.coarse_size, columns)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def _choose_solver(pc: PETSc.PC, matrix: PETSc.Mat, direct_rows: int) -> None:
    """The repeated factor while it is cheap, then MUMPS, then multigrid."""
    if factor := direct.RepeatedFactor.if_affordable(matrix, direct_rows):
        pc.setType("python")
        pc.setPythonContext(factor)
    elif direct_rows and direct.has_mumps() and matrix.getSize()[0] <= _MOST_SHARED_ROWS:
        pc.setType("cholesky")
    else:
        pc.setType("gamg")


class CoarseProblem(Owned):
    def __init__(
        self, pc: PETSc.PC, matrix: PETSc.Mat, smooth: np.ndarray, direct_rows: int
    ) -> None:
        """It takes over `matrix`. The rows of `smooth` are slow modes in the coarse unknowns."""
        super().__init__()
        self._b, self._u = map(self, self(matrix).createVecs())
        self.size, self.ksp = matrix.getSize()[0], self(PETSc.KSP().create(pc.getComm()))
        self.ksp.setOptionsPrefix(prefix := prefix_of(pc))
        self.ksp.setType("preonly")
        self.ksp.setOperators(matrix)
        inner, chosen = self.ksp.getPC(), PETSc.Options(prefix).getString("pc_type", "")
        if not chosen:
            _choose_solver(inner, matrix, direct_rows)
        kind, defaults = chosen or inner.getType(), {}
        if kind == "gamg":
            matrix.setNearNullSpace(multigrid.near_null_space(matrix, smooth, self))
            defaults = multigrid.DEFAULTS
        elif kind == "cholesky" and direct.has_mumps():
            # Told that it is definite, MUMPS may stop at a null vector's rounded pivot.
            matrix.setOption(PETSc.Mat.Option.SPD, False)
            defaults = {"pc_factor_mat_solver_type": "mumps"}
        with in_database(prefix, defaults):
            self.ksp.setFromOptions()
            self.ksp.setUp()
        direct.check_mumps(inner)

    def solve(self, b: np.ndarray) -> np.ndarray:
        self._b.setArray(b)
        self.ksp.solve(self._b, self._u)
        return self._u.getArray(readonly=True).copy()
