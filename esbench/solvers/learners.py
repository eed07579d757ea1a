"""What a sequence of solves carries from one to the next, for each method."""

import math

import numpy as np

from esbench.solvers.dense import a_orthonormalise
from esbench.solvers.methods import Method
from esbench.solvers.pcg import Outcome
from esbench.solvers.policy import Policy
from esbench.solvers.recycling import Recycler
from esbench.solvers.ritz import rayleigh_ritz
from esbench.solvers.sampling import Sampler, SamplerA
from esbench.solvers.system import System
from esbench.solvers.traffic import costs_of

# A shorter solve, or one that gains less, shows too little to learn from or to judge by.
_FEWEST_ITERATIONS, _FEWEST_DECADES = 5, 1.0


class Learner:
    """Plain ICCG, which learns nothing.

    The others put off their work on a solve's samples until W is asked for, so that the last
    solve of a sequence pays for none.
    """

    def __init__(self, system: System, size: int, kind: type[Method] = Method) -> None:
        self.system, self.size, self._kind = system, size, kind
        self.policy = Policy()
        self._method = Method(system)
        self._lesson: tuple[Sampler, np.ndarray] | None = None

    def method(self) -> Method:
        if lesson := self._lesson:
            self._lesson = None
            self._use(self._learn(*lesson))
        return self._method

    def sampler(self) -> Sampler | None:
        """For the solve that follows a call of `method`."""
        return None

    def observe(self, outcome: Outcome, sampler: Sampler | None) -> None:
        if sampler and _is_informative(outcome):
            self._lesson = sampler, outcome.x

    def adopt(self, vectors: np.ndarray, policy: Policy) -> None:
        """Take over the span of `vectors`, which are overwritten, or its lowest modes that fit."""
        matrix = self.system.matrix
        if len(vectors) > self.size:
            vectors = rayleigh_ritz(matrix, vectors).vectors[: self.size]
        self._lesson, self.policy = None, policy
        self._use(a_orthonormalise(matrix, vectors))

    def _learn(self, sampler: Sampler, solution: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _use(self, vectors: np.ndarray) -> None:
        self._method = (self._kind if len(vectors) else Method)(self.system, vectors)


class PaperLearner(Learner):
    """ES-SC-ICCG or ES-D-ICCG: the first solve's Ritz vectors below θ."""

    def __init__(self, system: System, size: int, kind: type[Method], theta: float) -> None:
        super().__init__(system, size, kind)
        self._theta = theta

    def sampler(self) -> Sampler | None:
        matrix = self.system.matrix
        untaught = self.policy.learning and self._method.basis.columns == 0 < self.size
        return SamplerA(matrix, matrix.zeros(self.size)) if untaught else None

    def _learn(self, sampler: Sampler, solution: np.ndarray) -> np.ndarray:
        matrix, self.policy.learning = self.system.matrix, False
        ritz = rayleigh_ritz(matrix, sampler.spanning_vectors(solution))
        return a_orthonormalise(matrix, ritz.vectors[: ritz.count_below(self._theta)])


class AdaptiveLearner(Learner):
    """ES-R-ICCG, for as long as the policy finds that it pays."""

    def __init__(self, system: System, size: int) -> None:
        super().__init__(system, size)
        self._costs = costs_of(system)
        self._recycler: Recycler | None = None
        self._expected_iterations = 0

    def sampler(self) -> Sampler | None:
        if not self.policy.learning or self.size == 0:
            return None
        if not self._recycler:
            self._recycler = Recycler(self.system, self.size, self.size)
            self._recycler.adopt(self._method.vectors())
        return self._recycler.sampler(self._expected_iterations)

    def observe(self, outcome: Outcome, sampler: Sampler | None) -> None:
        if not _is_informative(outcome):
            return
        self._expected_iterations = outcome.iterations
        columns = self._method.basis.columns
        self.policy.observe(outcome.iterations, _decades(outcome), columns, self.size, self._costs)
        if self.policy.dropped:
            self._method, self._recycler = Method(self.system), None
        else:
            super().observe(outcome, sampler)

    def adopt(self, vectors: np.ndarray, policy: Policy) -> None:
        super().adopt(vectors, policy)
        self._recycler = None

    def _learn(self, sampler: Sampler, solution: np.ndarray) -> np.ndarray:
        recycler = self._recycler
        assert recycler
        recycler.refresh(sampler, solution)
        if not self.policy.learning:
            self._recycler = None  # its room for samples is the larger part of our memory
        return recycler.vectors


def _decades(outcome: Outcome) -> float:
    return -math.log10(max(outcome.history[-1], 1e-300))


def _is_informative(outcome: Outcome) -> bool:
    usable = outcome.stop in ("converged", "max_iterations")
    return (
        usable and outcome.iterations >= _FEWEST_ITERATIONS and _decades(outcome) >= _FEWEST_DECADES
    )
