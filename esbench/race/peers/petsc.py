"""PETSc's CG on one rank, with GAMG or hypre."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from esbench.race.peers.common import MARGIN, Answer
from esbench.race.peers.multigrid import Multigrid
from esbench.race.peers.petsc_options import gamg_options, hypre_options


class Gamg(Multigrid):
    """PETSc's own multigrid. For a changed matrix it keeps its interpolation."""

    options = staticmethod(gamg_options)
    keeps_hierarchy = False
    _ksp: Any = None

    def build(self, A: sparse.csr_array) -> None:
        for option, value in self.options(self.kind).items():
            PETSc.Options()[option] = value
        if self._ksp is not None:  # petsc4py would not free the old objects at once
            self._ksp.destroy()
            self._operator.destroy()
        self._operator: Any = self._converted(A)
        if self.modes is not None:
            vectors = [self._vector(mode.copy()) for mode in np.linalg.qr(self.modes)[0].T]
            self._operator.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors))
        self._ksp = PETSc.KSP().create()
        self._ksp.setType("cg")
        self._ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        self._ksp.setTolerances(rtol=MARGIN * self.tol, atol=0.0, divtol=1e30, max_it=10_000)
        self._ksp.setOperators(self._operator)
        self._ksp.setFromOptions()
        self._ksp.setUp()

    def reuse(self, A: sparse.csr_array) -> None:
        changed = self._converted(A)
        changed.copy(self._operator, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        changed.destroy()
        self._operator.assemble()  # or SOR keeps the old diagonal
        self._ksp.getPC().setReusePreconditioner(self.keeps_hierarchy)
        self._ksp.setUp()

    def solve(self, b: np.ndarray, start: np.ndarray | None) -> Answer:
        x = np.zeros_like(b) if start is None else start.copy()
        self._ksp.setInitialGuessNonzero(start is not None)
        self._ksp.solve(self._vector(b), self._vector(x))
        return x, self._ksp.getIterationNumber()

    def _vector(self, values: np.ndarray) -> Any:
        return PETSc.Vec().createWithArray(values, bsize=self.kind.node_size)

    def _converted(self, A: sparse.csr_array) -> Any:
        if (size := self.kind.node_size) > 1:  # whole tiles, so that PETSc finds its inodes
            A = A.tobsr((size, size)).sorted_indices().tocsr()
        indices = (part.astype(PETSc.IntType, copy=False) for part in (A.indptr, A.indices))
        operator = PETSc.Mat().createAIJ(A.shape, size, csr=(*indices, A.data))
        operator.setOption(PETSc.Mat.Option.SPD, True)
        operator.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        return operator


class Hypre(Gamg):
    """hypre's BoomerAMG. For a changed matrix it keeps its whole hierarchy."""

    options = staticmethod(hypre_options)
    keeps_hierarchy = True
