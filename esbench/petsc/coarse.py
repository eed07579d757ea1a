"""The coarse problem Zᵀ A Z u = Zᵀ r, in a KSP of its own."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from esbench.engine.coarse import CoarseSolver
from esbench.engine.fill import by_minimum_degree, inverse, symmetric_pattern
from esbench.petsc import multigrid
from esbench.petsc.options import in_database
from esbench.petsc.ranks import Owned, gathered, matrix_of, rows_of, together
from esbench.petsc.share import NoShare

_MOST_MULTIPLICATIONS = 5e9  # of a factorisation that every rank makes: a few seconds
_SHIFT = 1e-13  # of the diagonal, whose entries are at most about 1. A singular matrix needs one.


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


class Direct:
    """A Python PC: every rank factorises the whole coarse matrix, as ES-L-ICCG does."""

    def __init__(self, whole: sparse.bsr_array, order: np.ndarray) -> None:
        size = whole.blocksize[0]
        self._order = (size * order[:, None] + np.arange(size)).ravel()
        self._place = np.argsort(self._order)
        self._solver = CoarseSolver(whole.tocsr()[self._order][:, self._order].tobsr((size, size)))
        self._own = Owned()

    @classmethod
    def if_affordable(cls, matrix: PETSc.Mat, most_rows: int) -> "Direct | None":
        comm, size = matrix.getComm(), matrix.getBlockSize()
        if matrix.getSize()[0] > most_rows:
            return None
        with Owned() as own:
            rows = rows_of(own(matrix.getRedundantMatrix(comm.size)))
        with together(comm):
            whole = rows.tobsr((size, size))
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

    def destroy(self, pc: PETSc.PC) -> None:
        self._own.close()


class CoarseProblem(Owned):
    def __init__(self, pc: PETSc.PC, matrix: PETSc.Mat, smooth: np.ndarray, most_rows: int) -> None:
        """It takes over `matrix`. The rows of `smooth` are slow modes in the coarse unknowns."""
        super().__init__()
        self._b, self._u = map(self, self(matrix).createVecs())
        self.size, self.ksp = matrix.getSize()[0], self(PETSc.KSP().create(pc.getComm()))
        self.ksp.setOptionsPrefix(prefix := prefix_of(pc))
        self.ksp.setType("preonly")
        self.ksp.setOperators(matrix)
        inner, chosen = self.ksp.getPC(), PETSc.Options(prefix).getString("pc_type", "")
        defaults = {}
        if direct := not chosen and Direct.if_affordable(matrix, most_rows):
            inner.setType("python")
            inner.setPythonContext(direct)
        elif chosen in ("", "gamg"):
            inner.setType("gamg")
            matrix.setNearNullSpace(multigrid.near_null_space(matrix, smooth, self))
            defaults = multigrid.DEFAULTS
        with in_database(prefix, defaults):
            self.ksp.setFromOptions()
            self.ksp.setUp()

    def solve(self, b: np.ndarray) -> np.ndarray:
        self._b.setArray(b)
        self.ksp.solve(self._b, self._u)
        return self._u.getArray(readonly=True).copy()
