"""Every solver behind one interface. Each imports its library only when it is made."""

import sys
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from sequence.systems import TOL, Systems

MAX_ITERATIONS = 1000  # for multigrid
Answer = tuple[np.ndarray, int]  # x, and the iterations


class Solver:
    """The clock runs in `set_up`, `update` and `solve`, and nowhere else."""

    takes_start = False  # made from its earlier solutions
    may_go_on = True  # from its own answer, if the true residual is still too large
    remark = ""

    def __init__(self, systems: Systems, options: dict[str, Any]) -> None:
        self.options, self.node_size = options, systems.node_size

    def convert(self, a: sparse.csr_matrix) -> Any:
        """The matrix as a user of this solver would have assembled it."""
        return a

    def set_up(self, a: Any) -> None:
        raise NotImplementedError

    def update(self, a: Any) -> None:
        self.set_up(a)

    def solve(self, b: np.ndarray, start: np.ndarray | None) -> Answer:
        raise NotImplementedError


class Esbench(Solver):
    may_go_on = False

    def __init__(self, systems: Systems, options: dict[str, Any]) -> None:
        options = {"threads": 1, "tol": TOL} | options
        if not options.pop("cholmod", False):
            sys.modules["sksparse"] = None  # type: ignore[assignment]
        from esbench import SequenceSolver

        super().__init__(systems, options)
        self._make, self._methods = SequenceSolver, []
        self._warm_up(systems)

    def _warm_up(self, systems: Systems) -> None:
        """Load the kernels on a small matrix of the same kind: this one, if it is small."""
        from esbench.matrices.generators import generate

        a = systems.matrix(0)
        samples = [a]
        if a.shape[0] > 20_000:
            size = systems.node_size
            a = generate({3: "elasticity3d:40x6x6", 6: "frame3d:30x5x5"}.get(size, "poisson2d:120"))
            nodes = np.random.default_rng(0).permutation(a.n // size)
            shuffled = (size * nodes[:, None] + np.arange(size)).ravel()
            samples = [a.full(), a.full()[shuffled][:, shuffled]]
        # On a small matrix the default may factorise, or have nothing to learn.
        methods = [{}] if "method" in self.options else [{}, {"method": "es-l", "vectors": 4}]
        self._make(samples[0], **self.options)
        # For the kernels that only large matrices use: the checks, the checksum and the ordering.
        self._make(sparse.eye_array(600_000, format="csr"), max_iterations=1)
        with suppress(ValueError):  # an earlier release has no such method
            self._make(sparse.eye_array(30_000, format="csr"), method="direct")
        for a in samples:
            for method in methods:
                solver = self._make(a, **self.options | method, max_iterations=200)
                solver.solve(np.random.default_rng(0).random((a.shape[0], 3)))
                if systems.changing:
                    solver.update(2 * a)
                    solver.solve(np.ones(a.shape[0]))

    def set_up(self, a: Any) -> None:
        self._solver = self._make(a, **self.options)

    def update(self, a: Any) -> None:
        self._solver.update(a)

    def solve(self, b: np.ndarray, start: np.ndarray | None) -> Answer:
        result = self._solver.solve(b)
        self._methods.append(result.method)
        self.remark = ", then ".join(dict.fromkeys(self._methods))
        return result.x, result.iterations


class Factorisation(Solver):
    def __init__(self, systems: Systems, options: dict[str, Any]) -> None:
        super().__init__(systems, options)
        # A library's first call takes as long as a small matrix does.
        self.set_up(sparse.csc_matrix(np.eye(200) + 0.01))
        self.solve(np.ones(200), None)

    def solve(self, b: np.ndarray, start: np.ndarray | None) -> Answer:
        if start is None:
            return self.inverse(b), 0
        return start + self.inverse(b - self.a @ start), 1

    def convert(self, a: sparse.csr_matrix) -> Any:
        return a.T  # the same matrix, by columns


class Cholmod(Factorisation):
    def __init__(self, systems: Systems, options: dict[str, Any]) -> None:
        from threadpoolctl import threadpool_info

        ours = threadpool_info()  # NumPy and SciPy bring their own
        from sksparse.cholmod import cholesky

        self._cholesky = cholesky
        super().__init__(systems, options)
        loaded = [pool for pool in threadpool_info() if pool not in ours]
        names = [
            f"{pool['internal_api']} {pool['version']} ({pool.get('architecture')})"
            for pool in loaded
            if pool["user_api"] == "blas"
        ]
        self.remark = ", ".join(names) or "on no known fast BLAS"

    def set_up(self, a: Any) -> None:
        self.a, self.inverse = a, self._cholesky(a, **self.options)

    def update(self, a: Any) -> None:
        self.a = a
        self.inverse.cholesky_inplace(a)


class SuperLU(Factorisation):
    def set_up(self, a: Any) -> None:
        factor = linalg.splu(
            a, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        self.a, self.inverse = a, factor.solve


class Pyamg(Solver):
    """CG with a V-cycle. An update keeps the hierarchy as it is."""

    takes_start = True

    def __init__(self, systems: Systems, options: dict[str, Any]) -> None:
        import pyamg

        super().__init__(systems, {"max_coarse": 300, "coarse_solver": "splu"} | options)
        self._build = getattr(pyamg, self.options.pop("build"))
        if (modes := systems.rigid_body_modes()) is not None:
            self.options["B"] = modes

    def convert(self, a: sparse.csr_matrix) -> Any:
        return a.tobsr((self.node_size,) * 2) if self.node_size > 1 else a

    def set_up(self, a: Any) -> None:
        np.random.seed(0)  # noqa: NPY002 (PyAMG estimates spectral radii from this generator)
        self._a, self._hierarchy = a, self._build(a, **self.options)

    def update(self, a: Any) -> None:
        self._a = a

    def solve(self, b: np.ndarray, start: np.ndarray | None) -> Answer:
        steps: list[object] = []
        cycle = linalg.LinearOperator(self._a.shape, self._cycle, dtype=float)
        x, _ = linalg.cg(
            self._a, b, start, rtol=TOL, maxiter=MAX_ITERATIONS, M=cycle, callback=steps.append
        )
        return x, len(steps)

    def _cycle(self, b: np.ndarray, depth: int = 0) -> np.ndarray:
        """PyAMG's own `aspreconditioner` spends two more products with A on residual norms."""
        level = self._hierarchy.levels[depth]
        if level is self._hierarchy.levels[-1]:
            return self._hierarchy.coarse_solver(level.A, b)
        x = np.zeros_like(b)
        level.presmoother(level.A, x, b)
        x += level.P @ self._cycle(level.R @ (b - level.A @ x), depth + 1)
        level.postsmoother(level.A, x, b)
        return x


class Petsc(Solver):
    """CG. In an update GAMG keeps its interpolation, and hypre its whole hierarchy."""

    takes_start = True

    def __init__(self, systems: Systems, options: dict[str, Any]) -> None:
        from petsc4py import PETSc

        super().__init__(systems, options)
        self._petsc, self._modes, self._ksp = PETSc, None, None
        if (modes := systems.rigid_body_modes()) is not None:
            columns = [PETSc.Vec().createWithArray(q.copy()) for q in np.linalg.qr(modes)[0].T]
            for column in columns:
                column.setBlockSize(self.node_size)
            self._modes = PETSc.NullSpace().create(vectors=columns)
        database = PETSc.Options()
        for option in database.getAll():
            database.delValue(option)
        for option, value in options.items():
            database[option] = value

    def convert(self, a: sparse.csr_matrix) -> Any:
        if self.node_size > 1:  # whole tiles, so that PETSc finds its inodes
            a = a.tobsr((self.node_size,) * 2).tocsr().sorted_indices()
        arrays = a.indptr, a.indices, a.data
        operator = self._petsc.Mat().createAIJ(a.shape, self.node_size, csr=arrays)
        operator.setOption(self._petsc.Mat.Option.SPD, True)
        operator.setOption(self._petsc.Mat.Option.SYMMETRY_ETERNAL, True)
        if self._modes is not None:
            operator.setNearNullSpace(self._modes)
        return operator

    def set_up(self, a: Any) -> None:
        if self._ksp is not None:
            self._ksp.destroy()  # petsc4py puts off freeing what is merely dropped
            self._a.destroy()
        self._a, self._ksp = a, self._petsc.KSP().create()
        self._ksp.setType("cg")
        self._ksp.setNormType(self._petsc.KSP.NormType.UNPRECONDITIONED)
        self._ksp.setTolerances(rtol=TOL, atol=0.0, divtol=1e30, max_it=MAX_ITERATIONS)
        self._ksp.setOperators(a)
        self._ksp.setFromOptions()
        self._ksp.setUp()

    def update(self, a: Any) -> None:
        a.copy(self._a, self._petsc.Mat.Structure.SAME_NONZERO_PATTERN)
        a.destroy()
        self._a.assemble()  # or SOR keeps the old diagonal
        self._ksp.getPC().setReusePreconditioner(self.options["pc_type"] == "hypre")
        self._ksp.setUp()

    def solve(self, b: np.ndarray, start: np.ndarray | None) -> Answer:
        x = np.zeros_like(b) if start is None else start.copy()
        self._ksp.setInitialGuessNonzero(start is not None)
        self._ksp.solve(
            *(self._petsc.Vec().createWithArray(v, bsize=self.node_size) for v in (b, x))
        )
        return x, self._ksp.getIterationNumber()


SOLVERS: dict[str, type[Solver]] = {
    "esbench": Esbench,
    "esbench+cholmod": Esbench,
    "es-r": Esbench,
    "earlier": Esbench,
    "pyamg": Pyamg,
    "gamg": Petsc,
    "hypre": Petsc,
    "cholmod": Cholmod,
    "splu": SuperLU,
}
