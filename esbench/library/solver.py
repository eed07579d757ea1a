"""`SequenceSolver`, the public class of the library."""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from esbench.engine.direct import has_cholmod
from esbench.errors import InputError
from esbench.library import operators
from esbench.library.input import arguments
from esbench.library.input.arguments import Options
from esbench.library.input.problem import checked, own_csr
from esbench.library.input.watch import MatrixWatch
from esbench.library.results import ConditionEstimate, Result, of_columns
from esbench.library.solve import block
from esbench.library.solve.error import ErrorEstimator
from esbench.library.solve.loop import Solve
from esbench.library.solve.stopping import StoppingTest
from esbench.library.storage import pickling, subspace_file
from esbench.library.strategy.base import Subspace
from esbench.library.strategy.supervisor import Supervisor
from esbench.library.strategy.workspace import Workspace
from esbench.solvers.condition import estimate_spectrum, refine_extremes
from esbench.solvers.method import Method
from esbench.solvers.pcg import Progress, Stopping
from esbench.solvers.recurrence import with_operator
from esbench.spd.checks import rounding_of


class SequenceSolver:
    """Solves ``A x = b`` for one `b` after another, and gets faster as it goes.

    It is conjugate gradients with incomplete Cholesky. Errors sampled in each solve reveal the
    slowest modes, and later solves correct for them. A solve has converged when
    ``‖b - A x‖₂ ≤ max(tol ‖b‖₂, atol)``, for the matrix and `b` as given. If it estimates that the
    error of x is still far larger than that, it goes on, or warns in `Result.message`.

    Parameters
    ----------
    A : sparse matrix or array
        Symmetric positive definite, with both triangles stored, in any SciPy format and any real
        dtype. It may also be semidefinite, and have empty rows, or Dirichlet rows whose columns
        were not cleared. It is never modified. Call `update` after changing it in place.
    tol, atol : float
        Relative and absolute. `tol` may be 0 if `atol` is not.
    nullspace : array of shape (n,) or (n, k), optional
        Columns that a singular `A` maps to zero. x is then the least-squares solution that is
        orthogonal to them.
    max_iterations : int, optional
        For each solve. The default is 100,000. With a limit, ``"auto"`` makes no factorisation.
    method : {"auto", "direct", "es-l", "es-r", "iccg", "es-sc", "es-d"}
        ``"direct"`` factorises the whole matrix; ``"cholesky"`` (ours), ``"superlu"`` and
        ``"cholmod"`` say by which code. ``"es-l"`` uses local subspaces, ``"es-r"`` learns
        global vectors from solve to solve, and ``"iccg"`` learns nothing. ``"auto"`` chooses, and
        `explain` says why. The other two are the subspace correction and the deflation of
        Iwashita et al., which learn once. An indefinite matrix is never factorised.
    preconditioner : "ic", "none" or LinearOperator
        An operator approximates the inverse of `A` and is symmetric positive definite, like the
        `M` of `scipy.sparse.linalg.cg`. ``"none"`` (or None) leaves only the diagonal scaling.
    vectors : int, optional
        The largest size of the subspace. The default depends on the matrix and on `memory`.
        With ``"auto"`` it asks for ``"es-r"``. For ``"es-l"`` it is for each part, and is taken
        as a multiple of four, from 4 to 32.
    theta : float
        For ``"es-sc"`` and ``"es-d"``: keep the Ritz vectors whose value is below this.
    memory : float, optional
        Bytes for the subspace, samples and earlier solutions, or for a factorisation. The default
        is a quarter of the machine's, or all of it for ``"direct"``.
    threads : int, optional
        IC(0) is cut into this many Jacobi blocks, however many threads then run. The default is
        one for every two million entries, up to the cores that the process may use. A
        factorisation uses this many threads, and by default all of those cores.
    shift : float, optional
        Factor ``A + shift * diag(A)``. By default there is none unless IC(0) needs one.
    precision : {"mixed", "double"}
        ``"mixed"`` stores the factor and global vectors in float32, as local subspaces always are.
        ``"es-d"`` keeps its products with A in float64. The tolerance holds either way.
    renumber : bool
        Whether a badly ordered matrix may be renumbered inside. You only ever see your own order.
    solves : int, optional
        How many solves you expect with this matrix, by which ``"auto"`` judges whether a
        factorisation pays. Without it, it expects 20. A `b` with more columns announces those.

    Raises
    ------
    InputError
        A `ValueError`: an argument was refused, and the message says why.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp, esbench
    >>> line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> solver = esbench.SequenceSolver(sp.kronsum(line, line), method="es-l")
    >>> results = [solver.solve(b) for b in np.random.default_rng(0).random((4, 10_000))]
    >>> all(result.converged for result in results)
    True
    >>> max(result.iterations for result in results) < 30  # plain ICCG takes over 100
    True
    """

    def __init__(
        self,
        A: Any,
        *,
        tol: float = 1e-8,
        atol: float = 0.0,
        nullspace: ArrayLike | None = None,
        max_iterations: int | None = None,
        method: str = "auto",
        preconditioner: Any = "ic",
        vectors: int | None = None,
        theta: float = 1e-3,
        memory: float | None = None,
        threads: int | None = None,
        shift: float | None = None,
        precision: Literal["mixed", "double"] = "mixed",
        renumber: bool = True,
        solves: int | None = None,
    ) -> None:
        arguments.count("solves", solves, least=1)
        self._tol, self._atol = arguments.tolerances(tol, atol)
        arguments.count("max_iterations", max_iterations, least=0)
        options = Options(
            method,
            preconditioner,
            vectors,
            theta,
            memory,
            threads,
            shift,
            precision,
            renumber,
            limited=max_iterations is not None,
        )
        if method == "cholmod" and not has_cholmod():
            raise InputError("method='cholmod' needs scikit-sparse: install esbench[cholmod]")
        self._limit = 100_000 if max_iterations is None else int(max_iterations)
        supervisor = Supervisor(Workspace(*checked(A, nullspace), options))
        if solves:
            supervisor.expect(int(solves))
        supervisor.begin()
        self._attach(supervisor, A)

    def __repr__(self) -> str:
        facts = self._supervisor.facts
        return (
            f"SequenceSolver(n={facts.rows}, entries={facts.entries}, "
            f"method={self._supervisor.workspace.options.method!r}, "
            f"using={self._supervisor.name!r}, tol={self._tol:g}, solves={facts.solves})"
        )

    def explain(self) -> str:
        """A few lines on what was built for this matrix, how large it is, and why.

        The ``esbench`` logger gets the same at level INFO, as it happens.

        Examples
        --------
        >>> import scipy.sparse as sp, esbench
        >>> print(esbench.SequenceSolver(sp.eye_array(2), method="iccg").explain())
        Matrix: 2 rows, 2 entries
        Chose iccg: at set-up, since you asked for it
        Numbering: as given, since the matrix is small
        Preconditioner: IC(0) in 1 block, shift 0, on tiles of 1 x 1
        """
        return self._supervisor.explain()

    def solve(
        self,
        b: ArrayLike,
        x0: ArrayLike | None = None,
        *,
        tol: float | None = None,
        atol: float | None = None,
        callback: Callable[[int, float], object] | None = None,
    ) -> Result:
        """Solve ``A x = b``. Not converging is no error: see `Result.converged`.

        Parameters
        ----------
        b : array of shape (n,) or (n, k)
            Each column is solved to its own tolerance.
        x0 : array, optional
            Where to start: one vector, or one for each column. The default is the best
            combination of recent solutions, which is improved even if it is within the tolerance.
        tol, atol : float, optional
            For this solve only.
        callback : callable, optional
            Called as ``callback(iterations, relative_residual)`` a few times a second while CG
            iterates, with its own estimate of the residual. It may raise, to abandon the solve.

        Examples
        --------
        >>> import scipy.sparse as sp, esbench
        >>> result = esbench.SequenceSolver(sp.diags_array([4.0, 16.0])).solve([2, 4])
        >>> result.x, result.reason
        (array([0.5 , 0.25]), 'converged')
        """
        tolerances = arguments.tolerances(
            self._tol if tol is None else tol, self._atol if atol is None else atol
        )
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be callable, not {type(callback).__name__}")
        loads = arguments.columns("b", b, self._n)
        starts = None if x0 is None else arguments.columns("x0", x0, self._n)
        if starts is not None and starts.shape[1] not in (1, loads.shape[1]):
            raise InputError(f"x0 has {starts.shape[1]} columns, but b has {loads.shape[1]}")
        x, solved = self._solve_each(loads, starts, tolerances, callback)
        return of_columns([result for result, _ in solved], x.reshape(np.shape(b)))

    def update(
        self, A: Any, *, preconditioner: Any = None, nullspace: ArrayLike | None = None
    ) -> None:
        """Take a changed matrix of the same size, and keep the subspace and recent solutions.

        An equal matrix changes nothing. For any other, the factor is made again. Your own
        preconditioner and null space stay, unless you pass others; ``nullspace=[]`` says that
        there is none any more. If the matrix is refused, the solver is as it was.

        Examples
        --------
        >>> import scipy.sparse as sp, esbench
        >>> solver = esbench.SequenceSolver(sp.eye_array(2))
        >>> solver.update(4 * sp.eye_array(2))
        >>> solver.solve([2, 4]).x
        array([0.5, 1. ])
        """
        earlier = self._supervisor
        old, options = earlier.workspace, earlier.workspace.options
        if (shape := getattr(A, "shape", None)) and shape[0] != self._n:
            raise InputError(f"the new matrix has {shape[0]:,} rows, not {self._n:,}")
        given, rounding = own_csr(A), rounding_of(A.dtype)
        is_alone = preconditioner is None and nullspace is None
        if is_alone and rounding == old.problem.rounding and self._watch.is_as_taken(given):
            old.problem.given = given  # equal, but this is the array that the user may change later
            self._attach(earlier, A)
            return
        null = old.problem.nullspace if nullspace is None else nullspace
        problem, upper = checked(given, null, rounding)
        if preconditioner is not None:
            options = dataclasses.replace(options, preconditioner=preconditioner)
        supervisor = Supervisor(Workspace(problem, upper, options, old.arrangement))
        del upper  # so that the workspace can free it once it has been laid out
        supervisor.continue_from(earlier, same_preconditioner=preconditioner is None)
        self._attach(supervisor, A)

    def save_subspace(self, path: str | os.PathLike[str]) -> None:
        """Write what has been learnt to an .npz file, under exactly this name."""
        supervisor, nothing = self._supervisor, Subspace(np.empty((0, self._n)))
        subspace = nothing if supervisor.factorisation else supervisor.strategy.subspace()
        subspace_file.save(Path(path), subspace)

    def load_subspace(self, path: str | os.PathLike[str]) -> None:
        """Use a subspace that was saved for this matrix, or for a similar one of the same size."""
        self._supervisor.adopt(subspace_file.load(Path(path), self._n))

    def as_preconditioner(self, *, subspace: bool = True) -> LinearOperator:
        """The preconditioner as it is now, with or without the correction for the subspace.

        If the matrix has been factorised, the former is its inverse. A solver that has learnt
        nothing yet first solves one system to do so. The operator shares work space with the
        solver, so use the two from one thread.

        Examples
        --------
        >>> import numpy as np, scipy.sparse as sp, esbench
        >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
        >>> M = esbench.SequenceSolver(A).as_preconditioner()
        >>> x, failed = sp.linalg.cg(A, np.ones(50), M=M, maxiter=3)
        >>> failed
        0
        """
        if not subspace:
            return operators.preconditioner(Method(self._supervisor.workspace.system))
        supervisor = self._supervisor
        has_run = supervisor.facts.solves or supervisor.factorisation
        if not (has_run or supervisor.name == "iccg" or self._method().basis.columns):
            problem = supervisor.workspace.problem
            b = np.random.default_rng(0).standard_normal(self._n) * np.sqrt(problem.sizes)
            self.solve(problem.without_null(b), tol=1e-8, atol=0)
        return operators.preconditioner(self._method())

    def as_inverse(self) -> LinearOperator:
        """The inverse of `A` as an operator, such as the ``OPinv`` of SciPy's `eigsh`.

        Each product is a solve from zero, to the solver's tolerance. It raises
        `numpy.linalg.LinAlgError` if that has not converged, unless x is backward stable, which is
        the best that float64 allows. If x may be inaccurate, it gives a `LinAlgWarning`.

        Examples
        --------
        >>> import scipy.sparse as sp, esbench
        >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
        >>> inverse = esbench.SequenceSolver(A).as_inverse()
        >>> sp.linalg.eigsh(A, 2, sigma=0, OPinv=inverse)[0].round(5)
        array([0.00379, 0.01516])
        """

        def solve(b: np.ndarray) -> list[tuple[Result, bool]]:
            loads, tolerances = arguments.columns("b", b, self._n), (self._tol, self._atol)
            zero = None if self._supervisor.factorisation else np.zeros((self._n, 1))
            return self._solve_each(loads, zero, tolerances, None)[1]

        return operators.inverse(self._n, solve)

    def estimate_condition(self) -> ConditionEstimate:
        """Estimate the condition number of the diagonally scaled matrix, in a few extra solves.

        Examples
        --------
        >>> import scipy.sparse as sp, esbench
        >>> A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
        >>> estimate = esbench.SequenceSolver(A).estimate_condition()
        >>> round(estimate.kappa, -1)  # the exact value is 1053.5
        1050.0
        """
        system = self._method().system
        b = system.matrix.pad(np.random.default_rng(0).random(self._n))
        stopping = Stopping(1e-8, max(self._limit, 1))
        spectrum = estimate_spectrum(system.matrix, system.iteration.precondition, b, stopping, 20)
        spectrum.outcome.refuse_unless_definite()
        return ConditionEstimate(*refine_extremes(system, spectrum, stopping.max_iterations))

    def __getstate__(self) -> dict[str, Any]:
        """Arrays and plain values, which docs/commands.md describes. The factor is made again."""
        self._follow_changes()
        stopping = {"tol": self._tol, "atol": self._atol, "max_iterations": self._limit}
        return pickling.state_of(self._supervisor, stopping)

    def __setstate__(self, state: dict[str, Any]) -> None:
        supervisor, stopping = pickling.restored(state)
        self._tol, self._atol = stopping["tol"], stopping["atol"]
        self._limit = stopping["max_iterations"]
        self._attach(supervisor, supervisor.workspace.problem.given)

    def _solve_each(
        self,
        loads: np.ndarray,
        starts: np.ndarray | None,
        tolerances: tuple[float, float],
        callback: Progress | None,
    ) -> tuple[np.ndarray, list[tuple[Result, bool]]]:
        """x, and for each column its result and whether it stagnated at a backward-stable x."""
        self._follow_changes()
        supervisor, problem = self._supervisor, self._supervisor.workspace.problem
        supervisor.expect(loads.shape[1], at_once=True)
        x, solved = np.zeros(loads.shape, order="F"), []
        ahead: list[Result | None] = []  # what a block has given for the next columns
        for k, load in enumerate(loads.T):
            factor = supervisor.factorisation if starts is None and self._limit else None
            if factor and not ahead and block.suits(problem, loads.shape[1] - k):
                span = np.s_[:, k : k + block.WIDTH]
                with np.errstate(all="ignore"):
                    ahead = block.solve_block(problem, factor, loads[span], *tolerances, x[span])
            if ahead and (result := ahead.pop(0)):
                if callback:
                    callback(result.iterations, result.residual)
                supervisor.count_solve(result.iterations)
                solved.append((result, False))
                continue
            start = None if starts is None else starts[:, k % starts.shape[1]]
            result, is_stable = self._solve_one(load, start, tolerances, callback)
            x[:, k] = result.x
            solved.append((dataclasses.replace(result, x=x[:, k]), is_stable))
        return x, solved

    def _solve_one(
        self,
        b: np.ndarray,
        x0: np.ndarray | None,
        tolerances: tuple[float, float],
        callback: Progress | None,
    ) -> tuple[Result, bool]:
        if not b.any():
            return Result(np.zeros(self._n), 0, 0.0, "converged", 0, error_estimate=0.0), False
        supervisor, problem = self._supervisor, self._supervisor.workspace.problem
        # An overflow needs no warning, since it shows in the residual.
        with np.errstate(all="ignore"), supervisor.solving():
            test = StoppingTest(problem, b, *tolerances, ErrorEstimator(supervisor))
            result, is_stable = Solve(supervisor, test, self._limit, callback).run(x0)
        supervisor.count_solve(result.iterations)
        return result, is_stable

    def _attach(self, supervisor: Supervisor, source: Any) -> None:
        """Use this supervisor, and watch the user's matrix `source` for changes in place."""
        self._supervisor, self._n = supervisor, supervisor.facts.rows
        self._watch = MatrixWatch(source, supervisor.workspace.problem)

    def _follow_changes(self) -> None:
        """Call `update` if the user has changed the matrix in place."""
        if (changed := self._watch.changed_matrix()) is None:
            return
        try:
            self.update(changed)
        except InputError as error:
            raise InputError(f"A was changed in place, and update(A) refuses it: {error}") from None

    def _method(self) -> Method:
        """The current method. If there is a complete factor, it serves as the preconditioner."""
        if not (factor := self._supervisor.factorisation):
            return self._supervisor.strategy.method()
        matrix = self._supervisor.workspace.matrix

        def precondition(r: np.ndarray) -> np.ndarray:
            return matrix.from_user(factor.solve(matrix.unpad(r) / matrix.scale))

        return Method(with_operator(matrix, precondition))
