"""When the library learns global vectors, and how many: decided from counts, never from times."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from esbench.engine.dense import a_orthonormalise, combination, gram
from esbench.engine.traffic import Overheads, overheads
from esbench.library.interface import Plan, Run
from esbench.library.strategy.base import SLOWDOWN, VECTORS_PER_COLUMN, Strategy, Subspace
from esbench.library.strategy.workspace import Workspace
from esbench.solvers.method import Learner, Method
from esbench.solvers.ritz import RitzPairs, rayleigh_ritz
from esbench.solvers.sampling import Sampler, Sampling
from esbench.solvers.table import METHODS

FEWEST_VECTORS, MOST_VECTORS = 12, 40
# W may add this share to the cost of an iteration. Iterations fall about as the square or cube root
# of its size, so the total cost is least for a share between 1/2 and 1.
_SHARE = 0.6
_FUTURE_SOLVES = 10  # the number of solves that a refresh is assumed to serve
_LEAST_GAIN = 0.03  # a smaller gain is within the variation between right-hand sides

_PAPER_SAMPLES = 20


@dataclass
class Policy:
    """Learn for as long as that pays, and then keep W only if it saves more than it costs.

    Rates are iterations for each decade of the residual.
    """

    plain_rate: float | None = None  # the rate of the last solve without W
    learning: bool = True
    dropped: bool = False
    _last_rate: float | None = None

    def observe(
        self, iterations: int, decades: float, columns: int, size: int, overheads: Overheads
    ) -> None:
        """Take note of a solve with `columns` vectors in W, which may have up to `size`."""
        rate, last = iterations / decades, self._last_rate
        if not self.learning:
            if last and rate > SLOWDOWN * last:
                # This solve was not sampled, so the next one only sets the mark to beat.
                self.learning, self.dropped, self._last_rate = True, False, None
            return
        self._last_rate = rate
        if columns == 0:
            self.plain_rate = rate
            # A few refreshes that each cost more than a whole solve are not soon repaid.
            self.dropped = iterations < overheads.refresh * size
            self.learning = not self.dropped
        elif last:
            gain, cost = 1 - rate / last, 1 + columns * overheads.vector  # of an iteration
            saving = gain * iterations * cost * _FUTURE_SOLVES
            self.learning = gain > _LEAST_GAIN and saving > overheads.refresh * size
            # All further refreshes together seldom gain as much as the last one did.
            hoped = rate * (1 - gain if self.learning else 1) * cost
            if self.plain_rate and hoped > self.plain_rate:
                # If the matrix has become harder since then, plain solves will be slower, and
                # learning starts again.
                self.learning, self.dropped, self._last_rate = False, True, self.plain_rate


class GlobalVectors(Strategy):
    """The strategy of ES-SC and ES-D, which learn once, and of ES-R, which follows `Policy`.

    The work on a solve's samples is put off until W is asked for, so that the last solve of a
    sequence pays for none.
    """

    _learner: Learner | None  # only while it is learning
    pairs: RitzPairs | None  # what the learner returned last
    _samples: tuple[Sampler, np.ndarray] | None  # a solve's samples and solution, not yet used

    def __init__(self, workspace: Workspace, name: str) -> None:
        super().__init__(workspace, name)
        system, options, entry = self.system, workspace.options, METHODS[name]
        self._kind, self._theta = entry.learner, options.theta if entry.takes_theta else None
        self._null = workspace.problem.scaled_nullspace(system.matrix)  # W is kept orthogonal to it
        self.policy, self.expected_iterations = Policy(), 0
        self._overheads = overheads(system)
        best = min(max(round(_SHARE / self._overheads.vector), FEWEST_VECTORS), MOST_VECTORS)
        wanted = best if self._kind.continual else _PAPER_SAMPLES
        fitting = min(wanted, max(0, int(workspace.room / VECTORS_PER_COLUMN)))
        size = fitting if options.vectors is None else int(options.vectors)
        self.size = min(size, system.matrix.n)
        self.resume(system.matrix.zeros(0))

    def method(self) -> Method:
        if self._learner and (samples := self._samples):
            self._samples = None
            sampler, solution = samples
            self._clear([*sampler.vectors[: len(sampler.taken_at)], solution])
            self.pairs = self._learner.learn(sampler, solution).below(self._theta)
            has_vectors = len(self.pairs.values) > 0
            self._use(self._learner.method(self.pairs) if has_vectors else Method(self.system))
            self.policy.learning &= self._kind.continual
            if not self.policy.learning:  # room for samples is the larger part of our memory
                self._learner = self.pairs = None
        return self.current

    def plan(self) -> Plan:
        method = self.method()
        has_learnt = self.current.basis.columns and not self._kind.continual
        if has_learnt or not self.policy.learning or self.size == 0:
            return Plan(method)
        if not self._learner:
            self._learner = self._kind(self.system, Sampling(self.size))
            self._learner.resume(self.current.vectors())
        return Plan(method, self._learner.sampler(self.expected_iterations))

    def observe(self, run: Run) -> None:
        if not run.is_informative:
            return
        iterations, decades = run.iterations, run.decades
        self.expected_iterations, columns = iterations, self.current.basis.columns
        self._samples = (run.plan.sampler, run.x) if run.plan.sampler else None
        if self._kind.continual:
            self.policy.observe(iterations, decades, columns, self.size, self._overheads)
        if self.policy.dropped:
            if columns:
                self.workspace.note("Subspace", "dropped, since it made solves no cheaper")
            self.resume(self.system.matrix.zeros(0))

    def subspace(self) -> Subspace:
        vectors = self.system.matrix.to_user(self.method().vectors())
        return Subspace(vectors, plain_rate=self.policy.plain_rate)

    def adopt(self, subspace: Subspace) -> None:
        """Take over the span of the vectors, or its lowest modes that fit."""
        if subspace.parts is not None:  # local vectors do not join up into global slow modes
            return
        matrix, vectors = self.system.matrix, self.system.matrix.from_user(subspace.vectors)
        self.policy = Policy(subspace.plain_rate)
        self._clear(vectors)
        if len(vectors) > self.size:
            vectors = rayleigh_ritz(matrix, vectors).vectors[: self.size]
        self.resume(a_orthonormalise(matrix, vectors))

    def inherit(self, earlier: "GlobalVectors") -> None:
        self.adopt(earlier.subspace())
        self.policy = earlier.policy

    def state(self) -> dict[str, Any]:
        method, pairs = self.method(), self.pairs
        return {
            "size": self.size,
            "vectors": self.system.matrix.unpad(pairs.vectors if pairs else method.vectors()),
            "ritz_values": pairs.values if pairs else None,
            "policy": astuple(self.policy),
            "expected_iterations": self.expected_iterations,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.size, self.expected_iterations = state["size"], state["expected_iterations"]
        self.policy = Policy(*state["policy"])
        self.resume(self.system.matrix.pad(state["vectors"]), state["ritz_values"])

    def resume(self, vectors: np.ndarray, values: np.ndarray | None = None) -> None:
        """Use this A-orthonormal W as it is. With its Ritz values, go on learning from them."""
        self._use((self._kind.uses if len(vectors) else Method)(self.system, vectors))
        self._samples = self._learner = self.pairs = None
        if values is not None:
            self.pairs = RitzPairs(values, vectors)
            self._learner = self._kind(self.system, Sampling(self.size))
            self._learner.resume(vectors, values)

    def _use(self, method: Method) -> None:
        self.current, basis = method, method.basis
        if basis.columns:
            size = f"{basis.columns} global vectors, {basis.nbytes / 1e6:,.1f} MB"
            self.workspace.note("Subspace", size)

    def _clear(self, vectors: Iterable[np.ndarray]) -> None:
        """Remove from each vector, in place, its component in the null space."""
        matrix, null = self.system.matrix, self._null
        for vector in vectors if len(null) else ():
            vector -= combination(matrix, gram(matrix, null, vector), null)
