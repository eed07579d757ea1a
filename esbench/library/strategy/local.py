"""When the library learns local subspaces: early in the first solve, and if solves slow down.

A vector need only be smooth across one part, and CG's steps become so long before it converges. If
the constant is the slow mode, it serves from the start, and nothing is learnt unless solves are
long.
"""

import math
from typing import Any

import numpy as np

from esbench.engine.local import MOST_COLUMNS, LocalBasis, LocalBuilder, samples_for
from esbench.engine.parts import columns_for
from esbench.kernels.arrays import GROUP
from esbench.library.interface import End, Plan, Run
from esbench.library.strategy.base import SLOWDOWN, VECTORS_PER_COLUMN, Strategy, Subspace
from esbench.library.strategy.workspace import Workspace
from esbench.solvers.es_l import LocalDeflation, LocalLearner
from esbench.solvers.method import Method
from esbench.solvers.sampling import Sampler, Sampling

# The first solve pauses to learn after runs of these lengths. The steps of much shorter runs would
# be too rough.
PAUSES = (50, 40, 60, 120, 240)
# A rate is the iterations for each decade of the residual. Good local subspaces reach this rate
# divided by the square root of their columns, and fair ones twice that.
_GOOD_RATE = 8.5
_LEAST_GAIN = 0.1  # a refresh must lower the rate by this share for another to follow
# Learnt vectors make an iteration more expensive, so they beat the constant only if its rate is
# worse than _CONSTANT_RATE. Learning costs about _LEARNING iterations, and so begins once that many
# have been lost.
_CONSTANT_RATE, _LEARNING = 7, 60
_OLD_WEIGHT = 0.3  # the weight, among new samples, of what was learnt on another matrix


class LocalSubspaces(Strategy):
    """The strategy of ES-L-ICCG. `LocalLearner` takes the samples, and `LocalBuilder` makes Z."""

    def __init__(self, workspace: Workspace, name: str) -> None:
        super().__init__(workspace, name)
        self._builder = LocalBuilder(self.system.matrix, _columns_in(workspace))
        is_size_open = self._columns > 0 and workspace.options.vectors is None
        self._constant = is_size_open and workspace.constants.is_main_mode
        if not self._columns:
            workspace.note("Subspace", "none, since `vectors` or `memory` allows none")
        self._excess = 0.0  # iterations that learning would have spared the constant's solves
        self._learner: LocalLearner | None = None
        # A learner, its samples and their solution, which have not yet been turned into Z.
        self._samples: tuple[LocalLearner, Sampler, np.ndarray] | None = None
        self._pauses, self._learning = 0, self._columns > 0 and not self._constant
        self._rate: float | None = None  # the last solve's rate; once learning has ended, the best
        self._expected_iterations, self._weight = 0, 1.0

    @property
    def _columns(self) -> int:
        """The number of vectors on each part, or 0 if there is no room for a subspace."""
        return self._builder.columns

    def method(self) -> Method:
        if samples := self._samples:
            self._samples, self._weight = None, 1.0
            self._use(samples[0].learn(*samples[1:]).vectors)
        elif self._constant and self._columns and not self.current.basis.columns:
            self._deflate_with(self.workspace.constants.basis)
        return self.current

    def plan(self) -> Plan:
        method = self.method()
        if not self._learning:
            return Plan(method, pause=2 * _LEARNING if self._constant and self._columns else None)
        self._learner = LocalLearner(self.system, Sampling(samples_for(self._columns)))
        self._learner.resume(self._weight * method.vectors())
        pause, expected = self._pause(), self._expected_iterations or PAUSES[0]
        return Plan(method, self._learner.sampler(min(pause or expected, expected)), pause)

    def observe(self, run: Run) -> None:
        if self._constant and not self._learning:
            self._excess = max(self._excess + run.iterations - _CONSTANT_RATE * run.decades, 0)
            self._learning, self._pauses = self._columns > 0 and self._excess > _LEARNING, 1
        else:
            (self._paused if run.end is End.PAUSE else self._ended)(run)
        self._learner = None

    def subspace(self) -> Subspace:
        matrix, method = self.system.matrix, self.method()
        basis = method.basis
        parts = basis.partition.of_row(matrix) if isinstance(basis, LocalBasis) else None
        return Subspace(matrix.to_user(method.vectors()), parts)

    def parts(self) -> np.ndarray | None:
        partition = self._builder.partition
        return partition.of_row(self.system.matrix) if partition else None

    def adopt(self, subspace: Subspace) -> None:
        """Take over a saved subspace. Global vectors serve too: they are cut up by part."""
        count = len(subspace.vectors)
        if not self._columns or count <= self._constant:
            return
        if subspace.parts is not None:
            if self.workspace.options.vectors is None:
                self._builder.columns = _columns_in(self.workspace, count)
            self._builder.use_parts(subspace.parts)
        self._resume(self.system.matrix.from_user(subspace.vectors))

    def inherit(self, earlier: "LocalSubspaces") -> None:
        if not (self._columns and earlier._columns):
            return
        if earlier._constant and not earlier._samples:
            self._excess = earlier._excess
            self._learning |= earlier._learning
            return
        matrix, (vectors, parts, _) = self.system.matrix, earlier.subspace()
        if self._constant and not len(vectors):
            return
        self._builder.columns = earlier._columns
        has_same_layout = self.workspace.arrangement is earlier.workspace.arrangement
        if earlier._builder.partition and has_same_layout:
            self._builder.reuse(earlier._builder.partition)
        elif parts is not None:
            self._builder.use_parts(parts)
        if len(vectors):
            # If the new matrix is in other units, the vectors are rescaled to keep their weight
            # among new samples.
            units = np.median(matrix.scale / earlier.system.matrix.scale)
            self._resume(matrix.from_user(vectors) * units)
        self._set_progress(earlier._progress())

    def state(self) -> dict[str, Any]:
        vectors, parts, _ = self.subspace()
        return {
            "columns": self._columns,
            "vectors": vectors[: 0 if self._constant else None],
            "parts": None if self._constant else parts,
            "excess": self._excess,
            "weight": self._weight,
            "progress": self._progress(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._builder.columns = state["columns"]
        if len(state["vectors"]):
            self._constant = False
            self._builder.use_parts(state["parts"])
            self._use(self.system.matrix.from_user(state["vectors"]))
        # Release 0.2.0 had no constant mode. If that serves now, the old plan to learn is dropped.
        if "excess" in state or not self._constant:
            self._weight, self._excess = state["weight"], state.get("excess", 0.0)
            self._set_progress(state["progress"])

    def _pause(self) -> int | None:
        """The length of the next run, or None if the solve is not to pause again."""
        return PAUSES[self._pauses] if self._pauses < len(PAUSES) else None

    def _paused(self, run: Run) -> None:
        """Keep the samples of a run that paused, and forecast the length of the next."""
        self._pauses += 1
        self._expected_iterations = self._pause() or 2 * PAUSES[-1]
        if self.current.basis.columns:
            self._expected_iterations = min(self._expected_iterations, 2 * run.iterations)
        self._keep_samples(run)

    def _ended(self, run: Run) -> None:
        """At the end of a solve, decide from its rate whether to go on learning, or start again."""
        if not run.is_informative:
            return
        last, self._expected_iterations = self._rate, run.iterations
        good = _GOOD_RATE / math.sqrt(self._columns or 1)
        if not self._learning:
            if last and run.rate > max(SLOWDOWN * last, good) and self._columns:
                self._learning, self._rate = True, None
            self._rate = self._rate and min(self._rate, run.rate)
            return
        has_z = self.current.basis.columns > 0
        self._rate = run.rate
        self._pauses = len(PAUSES) if has_z else self._pauses
        gaining = not (last and run.rate > (1 - _LEAST_GAIN) * last)
        # These samples have been paid for. Taking more is worth while only if the rate is poor.
        if gaining and run.rate > (good if has_z else 2 * good):
            self._keep_samples(run)
        self._learning = gaining and run.rate > 2 * good

    def _progress(self) -> tuple[int, bool, float | None, int]:
        return self._pauses, self._learning, self._rate, self._expected_iterations

    def _set_progress(self, progress: tuple[int, bool, float | None, int]) -> None:
        self._pauses, self._learning, self._rate, self._expected_iterations = progress

    def _keep_samples(self, run: Run) -> None:
        if self._learner and run.plan.sampler:
            self._samples = self._learner, run.plan.sampler, run.x

    def _resume(self, vectors: np.ndarray) -> None:
        """Use vectors that were learnt on another matrix, and go on learning from them."""
        self._constant = False
        self._use(vectors)
        self._samples, self._weight, self._pauses, self._rate = None, _OLD_WEIGHT, 1, None
        self._learning = True

    def _use(self, vectors: np.ndarray) -> None:
        """Make Z from these vectors. If the constant has served so far, it is the first."""
        mode = self.workspace.constants.mode if self._constant else None
        self.current, self._constant = Method(self.system), False  # frees the old Z first
        self._deflate_with(self._builder.build(LocalBasis, vectors, mode))

    def _deflate_with(self, basis: LocalBasis) -> None:
        self.current = LocalDeflation(self.system, basis)
        kind = "the constant" if self._constant else f"{basis.columns} learnt vectors"
        size = f"{basis.partition.count:,} parts, {basis.nbytes / 1e6:,.1f} MB"
        self.workspace.note("Subspace", f"{kind} on each of {size}")


def _columns_in(workspace: Workspace, wanted: int | None = None) -> int:
    """The vectors on each part: as the user asks, or else as many of `wanted` as fit in memory."""
    asked, matrix = workspace.options.vectors, workspace.matrix
    if asked is None:
        fitting = int((workspace.room - samples_for(0)) / VECTORS_PER_COLUMN) // GROUP * GROUP
        asked = max(min(wanted or columns_for(matrix.entries / matrix.n), fitting), 0)
    return asked and min(max(int(asked) // GROUP, 1) * GROUP, MOST_COLUMNS)
