"""`PC`, the preconditioner that PETSc calls: when it factorises, learns, and learns again."""

import numpy as np
from petsc4py import PETSc

from esbench.engine.local import samples_for
from esbench.engine.parts import columns_for
from esbench.library.strategy.base import SLOWDOWN
from esbench.petsc import operator as operators
from esbench.petsc.block import EmptyBlock, RankBlock
from esbench.petsc.coarse import Balancing, CoarseProblem, coarse_matrix, prefix_of
from esbench.petsc.learning import given_modes, sample_solve, with_modes
from esbench.petsc.lifetime import Context
from esbench.petsc.options import Options, in_database, options_under, read_options
from esbench.petsc.ranks import Owned, gathered, matrix_of, together

# A rate is the iterations for each decade of the residual. If IC(0) alone beats _EASY_RATE, Z is
# not worth having. Once Z reaches _FAIR_RATE, no further solve is sampled.
_EASY_RATE, _FAIR_RATE = 3.5, 7.0
_MOST_DRIFT = 4  # coefficients that move apart by this factor can double the iterations
_CONSTANT_RATE = 5.0  # if the constant's rate is worse than this, learnt vectors do better
_ROUNDS = 4


class PC(Context):
    """IC(0) on each rank's diagonal block, plus a correction from local subspaces.

    PETSc makes it, for ``-pc_type python -pc_python_type esbench.petsc.PC``, and calls its methods.
    """

    def __init__(self) -> None:
        self._options = self._in_use = Options()
        self._coarse_options: dict[str, str | None] = {}
        self._coarse_in_use = self._coarse_options
        self._block, self._is_ready = EmptyBlock(), False
        self._coarse: CoarseProblem | None = None
        self._balancing: Balancing | None = None  # used only if Z is the constant
        self._may_be_constant = self._is_diffusion = False
        self._fingerprint: operators.Fingerprint | None = None
        self._scale = np.empty(0)  # D^-1/2, and zero in the rows that only fix their own unknown
        self._learnt_scale = self._scale
        self._learnt_rate: float | None = None  # a trial's rate on the matrix that Z was learnt on
        self._columns, self._learning_iterations, self._entries_a_row = 0, 0, 0.0
        self._counters = dict.fromkeys(("set-ups", "factorised", "learnt", "trials"), 0)
        self._smooth_modes, self._description = np.empty((0, 0)), ["not set up yet"]

    def setFromOptions(self, pc: PETSc.PC) -> None:
        """Read and keep the options: DOLFINx takes them out of the database before `setUp`."""
        self._options = read_options(pc.getOptionsPrefix() or "", self._options)
        self._coarse_options = self._coarse_options | options_under(prefix_of(pc))

    def setUp(self, pc: PETSc.PC) -> None:
        """PETSc calls this again whenever the matrix was written to, even with the same values."""
        comm, operator = pc.getComm(), pc.getOperators()[1]
        was_ready, self._is_ready = self._is_ready, False
        with together(comm):
            self.setFromOptions(pc)
            operators.check(operator)
        fits = self._block.rows == operator.getLocalSize()[0] and self._options == self._in_use
        keeps = bool(gathered(comm, was_ready and fits).all())
        if not keeps:
            self.reset(pc)
            self._factorise(pc)
            self._make_z(pc)
        elif not self._is_set_up_for(operator):
            self._follow_change(pc)
        self._in_use, self._coarse_in_use = self._options, self._coarse_options
        self._counters["set-ups"] += 1
        self._describe(comm)
        self._is_ready = True

    def apply(self, pc: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        # Each KSPSetFromOptions makes a new PC, and PETSc sets it up only for a changed matrix.
        if not self._is_ready:
            self.setUp(pc)
        self._precondition(r, z)

    applyTranspose = apply

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        for line in self._description:
            viewer.printfASCII(f"  {line}\n")
        if self._coarse is not None:
            viewer.pushASCIITab()
            self._coarse.ksp.view(viewer)
            viewer.popASCIITab()

    def reset(self, pc: PETSc.PC) -> None:
        self._drop_coarse()
        self._block, self._fingerprint, self._is_ready = EmptyBlock(), None, False

    def _precondition(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        block, given = self._block, r.getArray(readonly=True)
        with z as out:
            if self._balancing is not None:
                self._balancing.apply(given, out)
            else:
                restricted = block.forward(given)
                u = restricted if self._coarse is None else self._coarse.solve(restricted)
                block.backward(block.solve_with_ic(), u, out)

    def _is_set_up_for(self, operator: PETSc.Mat) -> bool:
        assert self._fingerprint
        same_options = gathered(operator.getComm(), self._coarse_options == self._coarse_in_use)
        return bool(same_options.all()) and self._fingerprint.matches(operator)

    def _factorise(self, pc: PETSc.PC) -> None:
        """Compute IC(0) again. A learnt Z is kept, but its coarse problem is dropped."""
        comm, operator = pc.getComm(), pc.getOperators()[1]
        self._drop_coarse()
        whole = operators.whole_rows(operator)
        with together(comm):
            first, entries = operator.getOwnershipRange()[0], whole.nnz
            rows = operators.split_rows(whole, first)
            del whole
            if len(coupled := rows.coupled):
                self._block = RankBlock(rows, first, comm.size, self._options, self._block)
            self._outside = rows.outside
            self._scale = coupled / np.sqrt(np.where(coupled, rows.block.diagonal(), 1))
        self._entries_a_row = gathered(comm, entries).sum() / max(operator.getSize()[0], 1)
        votes = gathered(comm, self._block.votes_for_constant).sum()
        self._may_be_constant = self._options.allow_constant and votes > 0
        self._is_diffusion = self._may_be_constant and operators.is_diffusion(comm, rows)
        self._fingerprint = operators.Fingerprint(operator)
        self._counters["factorised"] += 1

    def _follow_change(self, pc: PETSc.PC) -> None:
        """Keep a learnt Z if a trial solve goes much as it did at first, and otherwise start anew.

        The user's solves differ in load and tolerance, and would tell only after one had suffered.
        """
        comm = pc.getComm()
        if self._coarse is not None and self._balancing is None:
            self._learnt_rate = self._learnt_rate or self._trial_rate(comm)
        self._factorise(pc)
        if self._learnt_rate is not None and not self._is_diffusion:
            self._make_coarse(pc)
            if self._still_suits(comm, self._learnt_rate):
                return
        self._make_z(pc)

    def _still_suits(self, comm: PETSc.Comm, learnt_rate: float) -> bool:
        """Whether the Z of an earlier matrix is good enough for the current one."""
        rate = self._trial_rate(comm)
        # A much quicker trial counts too: an easier matrix may be better off with another Z.
        if not learnt_rate / SLOWDOWN <= rate <= learnt_rate * SLOWDOWN:
            return False
        # A Z that was poor from the start can stay so, on a matrix that now allows a good one.
        return rate < _FAIR_RATE or _drift(comm, self._learnt_scale, self._scale) < _MOST_DRIFT

    def _trial_rate(self, comm: PETSc.Comm) -> float:
        """The rate of a short trial solve.

        It uses our copy of the matrix that was last factorised, since the user's may have changed.
        """
        self._counters["trials"] += 1
        solution = self._random_solution(np.random.default_rng(comm.rank))
        with Owned() as own:
            between = own(matrix_of(comm, self._outside, self._block.rows))

            def multiply(x: PETSc.Vec, y: PETSc.Vec) -> None:
                y.setArray(self._block.multiply(x.getArray(readonly=True)))
                between.multAdd(x, y, y)

            return sample_solve(comm, multiply, self._precondition, solution, samples=1).rate

    def _random_solution(self, random: np.random.Generator) -> np.ndarray:
        return self._scale * random.random(len(self._scale))

    def _make_z(self, pc: PETSc.PC) -> None:
        """Use the constant if it works well, and otherwise learn Z.

        The rows of a plate or a solid also sum to zero, so unless the matrix looks like diffusion,
        a trial solve judges the constant.
        """
        self._learnt_rate = None
        if self._may_be_constant:
            self._use_constant(pc)
            if self._is_diffusion or self._trial_rate(pc.getComm()) < _CONSTANT_RATE:
                return
        self._learn(pc)

    def _use_constant(self, pc: PETSc.PC) -> None:
        comm, block = pc.getComm(), self._block
        with together(comm):
            block.use_constant()
        self._columns, self._smooth_modes = 1, np.ones((1, block.rows), np.float32)
        self._make_coarse(pc)
        assert self._coarse is not None
        self._balancing = Balancing(pc.getOperators()[1], block, self._coarse)

    def _learn(self, pc: PETSc.PC) -> None:
        """Learn Z from nothing, in a few rounds of sampling."""
        comm, operator, asked = pc.getComm(), pc.getOperators()[1], self._options.vectors
        self._drop_coarse()
        self._block.forget()
        self._columns = columns_for(self._entries_a_row) if asked < 0 else asked
        self._learnt_scale, self._learning_iterations = self._scale, 0
        self._counters["learnt"] += bool(self._columns)
        random = np.random.default_rng(comm.rank)
        rounds = _ROUNDS if self._options.rounds < 0 else self._options.rounds
        for _ in range(rounds if self._columns else 0):
            solution, samples = self._random_solution(random), samples_for(self._columns)
            steps = sample_solve(comm, operator.mult, self._precondition, solution, samples)
            self._learning_iterations += steps.iterations
            rate, is_first = steps.rate, self._coarse is None
            if steps.iterations < 2 or (is_first and rate < _EASY_RATE):
                return
            modes = [steps.error, *(given_modes(operator) if is_first else [])]
            vectors = with_modes(comm, steps.vectors, modes, self._scale)
            if is_first:
                self._smooth_modes = vectors[-self._columns :].astype(np.float32)
            with together(comm):
                self._block.learn(vectors, self._columns)
            del steps, vectors
            self._make_coarse(pc)
            if rate < _FAIR_RATE and not is_first:
                return

    def _make_coarse(self, pc: PETSc.PC) -> None:
        self._drop_coarse()
        matrix = coarse_matrix(pc.getComm(), self._block, self._outside, self._columns)
        with together(pc.getComm()):
            smooth = self._block.restrict(self._smooth_modes)
        with in_database(prefix_of(pc), self._coarse_options):
            self._coarse = CoarseProblem(pc, matrix, smooth, self._options.direct_rows)

    def _drop_coarse(self) -> None:
        if self._coarse is not None:
            self._coarse.close()
        self._balancing = self._coarse = None

    def _describe(self, comm: PETSc.Comm) -> None:
        block = self._block
        facts = gathered(comm, block.shift, block.renumbered, block.rows > 0).reshape(-1, 3)
        self._description = [
            f"IC(0) on {facts[:, 2].sum():g} diagonal blocks, {facts[:, 1].sum():g} of them "
            f"renumbered, in {self._options.precision} precision; largest shift "
            f"{facts[:, 0].max():.3g}",
            self._describe_z(),
            "so far: " + ", ".join(f"{name} {count}" for name, count in self._counters.items()),
        ]

    def _describe_z(self) -> str:
        if self._coarse is None:
            reason = ": IC(0) alone converges quickly" if self._columns else ""
            return f"no local subspaces{reason}"
        parts = f"on each of {self._coarse.size // self._columns} parts"
        if self._balancing is not None:
            return f"local subspaces: the constant {parts}"
        learning = f"learnt in {self._learning_iterations} iterations"
        return f"local subspaces: {self._columns} vectors {parts}, {learning}"


def _drift(comm: PETSc.Comm, earlier_scale: np.ndarray, scale: np.ndarray) -> float:
    """The largest factor by which one diagonal entry has grown against another."""
    is_free = (earlier_scale > 0) & (scale > 0)
    growth = (earlier_scale[is_free] / scale[is_free]) ** 2
    extremes = gathered(comm, growth.min(initial=np.inf), growth.max(initial=0))
    return extremes[1::2].max() / extremes[::2].min()
