"""The coarse problem Zᵀ A Z u = Zᵀ r, in a KSP of its own, and the balancing form."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from esbench.petsc.block import EmptyBlock
from esbench.petsc.coarse_solvers import RepeatedFactor, check_mumps, has_mumps, prepare_gamg
from esbench.petsc.operator import whole_rows
from esbench.petsc.options import in_database
from esbench.petsc.ranks import Owned, gathered, matrix_of, rows_of, together

# Shifts of the coarse diagonal, whose entries are at most about 1. A singular matrix needs a shift,
# which must stay below the pivots of weakly coupled regions. The balancing form magnifies rounding
# along a null vector more, and so takes the larger one.
_SHIFT, _SHIFT_FOR_CONSTANTS = 1e-13, 1e-11
# The default limits on the rows of a coarse matrix that every rank factorises. One column on each
# part causes far less fill.
_MOST_REPEATED_ROWS, _MOST_REPEATED_CONSTANTS = 50_000, 200_000
_MOST_SHARED_ROWS = 300_000  # for MUMPS. Its work for each rank grows with the ranks.


def prefix_of(pc: PETSc.PC) -> str:
    return (pc.getOptionsPrefix() or "") + "esbench_coarse_"


def _with_global_columns(comm: PETSc.Comm, rows: sparse.csr_array) -> sparse.csr_array:
    """Renumber the columns, which are this rank's coarse unknowns, globally. Collective."""
    sizes = gathered(comm, rows.shape[1]).astype(np.int64)
    arrays = rows.data, rows.indices + sizes[: comm.rank].sum(), rows.indptr
    return sparse.csr_array(arrays, shape=(rows.shape[0], sizes.sum()))


def z_matrix(comm: PETSc.Comm, block: EmptyBlock, rows: np.ndarray) -> PETSc.Mat:
    """Z as a PETSc matrix, filled in only in the given `rows` of this rank. Collective."""
    with together(comm):
        z = block.z_rows(rows)
    return matrix_of(comm, _with_global_columns(comm, z), block.coarse_size)


def coarse_matrix(
    comm: PETSc.Comm, block: EmptyBlock, outside: sparse.csr_array, columns: int
) -> PETSc.Mat:
    """Zᵀ A Z. Each rank multiplies its diagonal block, and PETSc the couplings between ranks."""
    with together(comm):
        rows = block.coarse_block()
        if block.rows:
            rows.setdiag(np.where(rows.diagonal() == 0, 1.0, rows.diagonal()))
    rows = _with_global_columns(comm, rows)
    with Owned() as own:
        between = own(matrix_of(comm, outside, block.rows))
        z = own(z_matrix(comm, block, np.flatnonzero(np.diff(outside.indptr))))
        product = own(between.ptap(z))
        with together(comm):
            # Unlike a sum, stacked triplets keep zeros, so the pattern stays one of whole blocks.
            terms = [term.tocoo() for term in (rows, rows_of(product))]
            value = np.concatenate([term.data for term in terms])
            row, column = np.concatenate([term.coords for term in terms], axis=1)
            rows = sparse.csr_array((value, (row, column)), shape=terms[0].shape)
    matrix = matrix_of(comm, rows, block.coarse_size, columns)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def _choose_solver(pc: PETSc.PC, matrix: PETSc.Mat, direct_rows: int) -> None:
    """Choose a factor on every rank while that is cheap, then MUMPS, and then multigrid."""
    if direct_rows < 0:
        direct_rows = _MOST_REPEATED_ROWS if matrix.getBlockSize() > 1 else _MOST_REPEATED_CONSTANTS
    if factor := RepeatedFactor.if_affordable(matrix, direct_rows):
        pc.setType("python")
        pc.setPythonContext(factor)
    elif direct_rows and has_mumps() and matrix.getSize()[0] <= _MOST_SHARED_ROWS:
        pc.setType("cholesky")
    else:
        pc.setType("gamg")


class CoarseProblem(Owned):
    """The KSP that solves with the coarse matrix, and its two vectors."""

    def __init__(
        self, pc: PETSc.PC, matrix: PETSc.Mat, smooth: np.ndarray, direct_rows: int
    ) -> None:
        """Takes ownership of `matrix`. The rows of `smooth` are slow modes, in coarse unknowns."""
        super().__init__()
        self.b, self.u = map(self, self(matrix).createVecs())
        self.size, self.ksp = matrix.getSize()[0], self(PETSc.KSP().create(pc.getComm()))
        self.ksp.setOptionsPrefix(prefix := prefix_of(pc))
        self.ksp.setType("preonly")
        self.ksp.setOperators(matrix)
        inner, chosen = self.ksp.getPC(), PETSc.Options(prefix).getString("pc_type", "")
        if not chosen:
            _choose_solver(inner, matrix, direct_rows)
        kind, defaults = chosen or inner.getType(), {}
        if kind != "python":  # the repeated factor tells null vectors from islands by itself
            matrix.shift(_SHIFT if matrix.getBlockSize() > 1 else _SHIFT_FOR_CONSTANTS)
        if kind == "gamg":
            defaults = prepare_gamg(matrix, smooth, self)
        elif kind == "cholesky" and has_mumps():
            # Told that it is definite, MUMPS may stop at a null vector's rounded pivot.
            matrix.setOption(PETSc.Mat.Option.SPD, False)
            # Its default 20% of spare workspace runs out when many ranks share a small factor.
            defaults = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": "200"}
        with in_database(prefix, defaults):
            self.ksp.setFromOptions()
            self.ksp.setUp()
        check_mumps(inner)

    def solve(self, b: np.ndarray) -> np.ndarray:
        self.b.setArray(b)
        self.ksp.solve(self.b, self.u)
        return self.u.getArray(readonly=True).copy()


class Balancing:
    """The balancing preconditioner, which takes about as few iterations as deflation.

    With Q = Z (Zᵀ A Z)⁻¹ Zᵀ it is Q + (I - Q A) M⁻¹ (I - A Q), and so SPD even if Q is inexact. It
    solves the coarse problem twice and stores A Z, both of which are cheap for one column on each
    part.
    """

    def __init__(self, operator: PETSc.Mat, block: EmptyBlock, coarse: CoarseProblem) -> None:
        """`coarse` takes ownership of the PETSc objects that are made here."""
        self._block, self._coarse, comm = block, coarse, operator.getComm()
        rows = whole_rows(operator)
        with together(comm):
            rows = block.as_residuals(rows)
        with Owned() as own:
            a = own(matrix_of(comm, rows, block.rows))
            self._minus_az = coarse(a.matMult(own(z_matrix(comm, block, np.arange(block.rows)))))
        self._minus_az.scale(-1)
        self._padded = coarse(self._minus_az.createVecLeft())

    def apply(self, r: np.ndarray, out: np.ndarray) -> None:
        block, coarse = self._block, self._coarse
        coarse.b.setArray(block.forward(r))
        coarse.ksp.solve(coarse.b, coarse.u)
        with self._as_vec(block.residual) as residual:
            self._minus_az.multAdd(coarse.u, residual, residual)
        y = block.solve_with_ic()
        with self._as_vec(y) as vector:
            self._minus_az.multTransposeAdd(vector, coarse.b, coarse.b)
        coarse.ksp.solve(coarse.b, coarse.u)
        block.backward(y, coarse.u.getArray(readonly=True).copy(), out)

    @contextmanager
    def _as_vec(self, padded: np.ndarray) -> Iterator[PETSc.Vec]:
        self._padded.placeArray(padded)
        try:
            yield self._padded
        finally:
            self._padded.resetArray()
