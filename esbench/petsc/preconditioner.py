"""`PC`."""

import math

import numpy as np
from petsc4py import PETSc

from esbench.engine.parts import columns_for
from esbench.library.strategy.local import samples_for
from esbench.petsc import operator as operators
from esbench.petsc.coarse import CoarseProblem, coarse_matrix, prefix_of
from esbench.petsc.learning import given_modes, sample_solve, with_modes
from esbench.petsc.options import Options, in_database, read_options
from esbench.petsc.ranks import gathered, together
from esbench.petsc.share import NoShare, Share

# Rates are iterations for each decade. Z is not worth having below the first, and a Z that reaches
# the second needs only the samples that are then at hand.
_EASY_RATE, _FAIR_RATE = 3.5, 7.0
_PATIENCE = 10  # an easy matrix is tried again after this many times the iterations of a try


class PC:
    """IC(0) on each rank's diagonal block, plus a correction from learnt local subspaces.

    PETSc makes it, for ``-pc_type python -pc_python_type esbench.petsc.PC``, and calls its methods.
    """

    def __init__(self) -> None:
        self._options = self._in_use = Options()
        self._coarse_options: dict[str, str] = {}
        self._share, self._is_ready = NoShare(), False
        self._coarse: CoarseProblem | None = None
        self._columns = self._spent = self._applied = 0
        self._smooth, self._description = np.empty((0, 0)), ["not set up yet"]

    def setFromOptions(self, pc: PETSc.PC) -> None:
        """They are kept, since DOLFINx takes them out of the database again before `setUp`."""
        self._options = read_options(pc.getOptionsPrefix() or "", self._options)
        self._coarse_options |= PETSc.Options(prefix_of(pc)).getAll()

    def setUp(self, pc: PETSc.PC) -> None:
        """PETSc calls this again whenever the matrix has changed."""
        comm, operator = pc.getComm(), pc.getOperators()[1]
        earlier, had_z = self._share, self._coarse is not None
        self.reset(pc)
        with together(comm):
            self.setFromOptions(pc)
            operators.check(operator)
        options = self._options
        resized = gathered(comm, earlier.rows != operator.getLocalSize()[0]).any()
        trusted = had_z or self._applied < _PATIENCE * self._spent
        keeps = trusted and not resized and options == self._in_use
        self._in_use, whole = options, operators.whole_rows(operator)
        with together(comm):
            first, entries = operator.getOwnershipRange()[0], whole.nnz
            block, self._outside, coupled = operators.parted(whole, first)
            del whole
            if len(coupled):
                self._share = Share(block, first, options, earlier if keeps else NoShare())
            scale = coupled / np.sqrt(np.where(coupled, block.diagonal(), 1))
            del block, earlier
        if keeps and had_z:
            self._make_coarse(pc)
        elif not keeps:
            entries_a_row = gathered(comm, entries).sum() / max(operator.getSize()[0], 1)
            self._columns = columns_for(entries_a_row) if options.vectors < 0 else options.vectors
            self._learn(pc, scale)
            self._applied = 0
        self._describe(comm)
        self._is_ready = True

    def apply(self, pc: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        # Each KSPSetFromOptions makes a new PC, and PETSc sets it up only for a changed matrix.
        if not self._is_ready:
            self.setUp(pc)
        self._applied += 1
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
        self._share, self._is_ready = NoShare(), False

    destroy = reset

    def _precondition(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        restricted = self._share.forward(r.getArray(readonly=True))
        u = restricted if self._coarse is None else self._coarse.solve(restricted)
        z.setArray(self._share.backward(u))

    def _learn(self, pc: PETSc.PC, scale: np.ndarray) -> None:
        """`scale` is D^-1/2, and zero in the rows that only fix their own unknown."""
        comm, operator, self._spent = pc.getComm(), pc.getOperators()[1], 0
        random = np.random.default_rng(comm.rank)
        for _ in range(self._options.rounds if self._columns else 0):
            steps = sample_solve(
                operator,
                self._precondition,
                scale * random.random(len(scale)),
                samples_for(self._columns),
            )
            self._spent += steps.iterations
            rate = steps.iterations / steps.decades if steps.decades > 0 else math.inf
            is_first = self._coarse is None
            if steps.iterations < 2 or (is_first and rate < _EASY_RATE):
                return
            modes = [steps.error, *(given_modes(operator) if is_first else [])]
            vectors = with_modes(comm, steps.vectors, modes, scale)
            if is_first:
                self._smooth = vectors[-self._columns :].astype(np.float32)
            with together(comm):
                self._share.learn(vectors, self._columns, comm.size)
            del steps, vectors
            self._make_coarse(pc)
            if rate < _FAIR_RATE and not is_first:
                return

    def _make_coarse(self, pc: PETSc.PC) -> None:
        self._drop_coarse()
        matrix = coarse_matrix(pc.getComm(), self._share, self._outside, self._columns)
        with together(pc.getComm()):
            smooth = self._share.restrict(self._smooth)
        with in_database(prefix_of(pc), self._coarse_options):
            self._coarse = CoarseProblem(pc, matrix, smooth, self._options.direct_rows)

    def _drop_coarse(self) -> None:
        if self._coarse is not None:
            self._coarse.close()
        self._coarse = None

    def _describe(self, comm: PETSc.Comm) -> None:
        share = self._share
        facts = gathered(comm, share.shift, share.renumbered, share.rows > 0).reshape(-1, 3)
        self._description = [
            f"IC(0) on {facts[:, 2].sum():g} diagonal blocks, {facts[:, 1].sum():g} of them "
            f"renumbered, in {self._options.precision} precision; largest shift "
            f"{facts[:, 0].max():.3g}",
            f"local subspaces: {self._columns} vectors on each of "
            f"{self._coarse.size // self._columns} parts, learnt in {self._spent} iterations"
            if self._coarse is not None
            else "no local subspaces" + (": IC(0) alone converges quickly" * bool(self._columns)),
        ]
