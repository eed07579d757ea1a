"""When a sequence of solves learns local subspaces: early in its first solve, and after a relapse.

A vector need only be smooth across a part, and CG makes it so long before it converges.
"""

import math
from typing import Any

import numpy as np

from esbench.engine.galerkin import Partition
from esbench.engine.parts import columns_for, cut_into_parts, parts_as_given
from esbench.kernels.arrays import GROUP
from esbench.library.strategy.base import RELAPSE, VECTORS_PER_COLUMN, Plan, Run, Strategy, Subspace
from esbench.library.strategy.workspace import Workspace
from esbench.solvers.es_l import LocalCorrection, LocalLearner
from esbench.solvers.method import Method
from esbench.solvers.sampling import Sampler, Sampling

MOST_COLUMNS = 32
# The runs of a first solve, before its last. Much shorter ones leave their steps too rough.
PAUSES = (50, 40, 60, 120, 240)
# Rates are iterations for each decade of the residual. Good local subspaces reach this over the
# square root of their columns, and fair ones twice that.
_GOOD_RATE = 8.5
_LEAST_GAIN = 0.1  # of a refresh, for another to follow
_STALE = 0.3  # the weight, among new samples, of what was learnt on another matrix


def samples_for(columns: int) -> int:
    return columns + 8


class LocalSubspaces(Strategy):
    def __init__(self, workspace: Workspace, name: str) -> None:
        super().__init__(workspace, name)
        self._columns, self._method = _columns_in(workspace), Method(self.system)
        self._partition: Partition | None = None
        self._learner: LocalLearner | None = None
        self._samples: tuple[LocalLearner, Sampler, np.ndarray] | None = None  # not yet learnt
        self._set_aside: tuple[Method, int, bool] | None = None
        self._pauses, self._learning = 0, self._columns > 0
        self._rate: float | None = None  # of the last solve, or once settled of the best
        self._expected_iterations, self._weight = 0, 1.0

    def method(self) -> Method:
        if samples := self._samples:
            self._samples, self._weight = None, 1.0
            self._use(samples[0].learn(*samples[1:]).vectors)
        return self._method

    def plan(self) -> Plan:
        method = self.method()
        if not self._learning:
            return Plan(method)
        self._learner = LocalLearner(self.system, Sampling(samples_for(self._columns)))
        self._learner.resume(self._weight * method.vectors())
        pause, expected = self._pause(), self._expected_iterations or PAUSES[0]
        return Plan(method, self._learner.sampler(min(pause or expected, expected)), pause)

    def observe(self, run: Run) -> None:
        (self._paused if run.paused else self._ended)(run)
        self._learner = None

    def distrust(self) -> bool:
        had_z = self._method.basis.columns > 0
        if had_z:
            self._set_aside = self._method, self._columns, self._learning
            self._method, self._columns, self._learning = Method(self.system), 0, False
            self.workspace.note("Subspace", "set aside, since CG broke down with it")
        return had_z

    def trust_again(self) -> None:
        if self._set_aside:
            (self._method, self._columns, self._learning), self._set_aside = self._set_aside, None
            self._describe()

    def subspace(self) -> Subspace:
        matrix, method = self.system.matrix, self.method()
        partition = self._partition if method.basis.columns else None
        parts = partition.parts.of_row(matrix) if partition else None
        return Subspace(matrix.to_user(method.vectors()), parts)

    def adopt(self, subspace: Subspace) -> None:
        """Global vectors serve too: they are cut into pieces."""
        count = len(subspace.vectors)
        if not (self._columns and count):
            return
        if subspace.parts is not None:
            if self.workspace.options.vectors is None:
                self._columns = _columns_in(self.workspace, count)
            self._cut_as(subspace.parts)
        self._resume(self.system.matrix.from_user(subspace.vectors))

    def inherit(self, earlier: "LocalSubspaces") -> None:
        if not (self._columns and earlier._columns):
            return
        matrix, (vectors, parts, _) = self.system.matrix, earlier.subspace()
        self._columns = earlier._columns
        if self.workspace.arrangement is earlier.workspace.arrangement:
            self._partition = earlier._partition
        elif parts is not None:
            self._cut_as(parts)
        if len(vectors):
            # A matrix in other units would upset their weight among new samples.
            units = np.median(matrix.scale / earlier.system.matrix.scale)
            self._resume(matrix.from_user(vectors) * units)
        self._take(earlier._progress())

    def state(self) -> dict[str, Any]:
        vectors, parts, _ = self.subspace()
        return {
            "columns": self._columns,
            "vectors": vectors,
            "parts": parts,
            "weight": self._weight,
            "progress": self._progress(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._columns = state["columns"]
        if len(state["vectors"]):
            self._cut_as(state["parts"])
            self._use(self.system.matrix.from_user(state["vectors"]))
        self._weight = state["weight"]
        self._take(state["progress"])

    def _pause(self) -> int | None:
        return PAUSES[self._pauses] if self._pauses < len(PAUSES) else None

    def _paused(self, run: Run) -> None:
        self._pauses += 1
        self._expected_iterations = self._pause() or 2 * PAUSES[-1]
        if self._method.basis.columns:
            self._expected_iterations = min(self._expected_iterations, 2 * run.outcome.iterations)
        self._keep(run)

    def _ended(self, run: Run) -> None:
        if run.outcome.stop == "converged":
            self._set_aside = None
        if not run.is_informative:
            return
        last, self._expected_iterations = self._rate, run.outcome.iterations
        good = _GOOD_RATE / math.sqrt(self._columns or 1)
        if not self._learning:
            if last and run.rate > max(RELAPSE * last, good) and self._columns:
                self._learning, self._rate = True, None
            self._rate = self._rate and min(self._rate, run.rate)
            return
        has_z = self._method.basis.columns > 0
        self._rate = run.rate
        self._pauses = len(PAUSES) if has_z else self._pauses
        gaining = not (last and run.rate > (1 - _LEAST_GAIN) * last)
        # These samples are at hand. Taking more is worth it only while the rate is poor.
        if gaining and run.rate > (good if has_z else 2 * good):
            self._keep(run)
        self._learning = gaining and run.rate > 2 * good

    def _progress(self) -> tuple[int, bool, float | None, int]:
        return self._pauses, self._learning, self._rate, self._expected_iterations

    def _take(self, progress: tuple[int, bool, float | None, int]) -> None:
        self._pauses, self._learning, self._rate, self._expected_iterations = progress

    def _keep(self, run: Run) -> None:
        if self._learner and run.plan.sampler:
            self._samples = self._learner, run.plan.sampler, run.outcome.x

    def _cut_as(self, of_row: np.ndarray) -> None:
        matrix = self.system.matrix
        self._partition = Partition(matrix, parts_as_given(matrix, of_row, self._columns))

    def _resume(self, vectors: np.ndarray) -> None:
        """With vectors that were learnt on another matrix."""
        self._use(vectors)
        self._samples, self._weight, self._pauses, self._rate = None, _STALE, 1, None
        self._learning = True

    def _use(self, vectors: np.ndarray) -> None:
        matrix = self.system.matrix
        if not self._partition:
            self._partition = Partition(matrix, cut_into_parts(matrix, self._columns))
        self._method = Method(self.system)  # frees the old Z first
        self._method = LocalCorrection(self.system, self._partition, vectors)
        self._describe()

    def _describe(self) -> None:
        assert self._partition
        size = f"{self._method.basis.columns} vectors on each of {self._partition.parts.count:,}"
        self.workspace.note("Subspace", f"{size} parts, {self._method.basis.nbytes / 1e6:,.1f} MB")


def _columns_in(workspace: Workspace, wanted: int | None = None) -> int:
    """For each part: what the user asks for, or else as many of those `wanted` as fit in memory."""
    asked, matrix = workspace.options.vectors, workspace.matrix
    if asked is None:
        fitting = int((workspace.room - samples_for(0)) / VECTORS_PER_COLUMN) // GROUP * GROUP
        asked = max(min(wanted or columns_for(matrix.entries / matrix.n), fitting), 0)
    return asked and min(max(int(asked) // GROUP, 1) * GROUP, MOST_COLUMNS)
