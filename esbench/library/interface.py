"""What passes between `solve/`, which runs a method, and `strategy/`, which chooses and learns."""

from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from esbench.engine.constants import Constants
from esbench.solvers.method import Method
from esbench.solvers.sampling import Sampler

# A run with fewer iterations, or fewer decades of residual reduction, says too little about
# convergence to learn from or to judge a method by.
_FEWEST_ITERATIONS, _FEWEST_DECADES = 5, 1.0


class End(Enum):
    """How a step of a solve ended. A step is a stretch of CG, or one solve with the factor."""

    TARGET = auto()  # CG's recursive residual has reached the step's target
    CHECKPOINT = auto()  # the run's iterations have doubled, so another method may be better now
    PAUSE = auto()  # there are enough samples to learn from
    LIMIT = auto()  # the user's max_iterations
    EXTRA_WORK = auto()  # the iterations allowed for reducing the error have been spent
    STALLED = auto()  # the residual has stopped falling for good
    NULL_DIRECTION = auto()  # x moves along a vector that A all but maps to zero
    NEGATIVE_CURVATURE = auto()  # CG has met a direction p with pᵀ A p < 0
    UNMATCHED = auto()  # the factor of a singular matrix cannot match all of b


class Plan(NamedTuple):
    """What one run of CG is to do: its method, its sampling, and when to pause."""

    method: Method
    sampler: Sampler | None = None
    pause: int | None = None  # iterations after which to stop and rebuild the subspace


class Run(NamedTuple):
    """What one run of CG has achieved so far."""

    plan: Plan
    end: End
    iterations: int
    x: np.ndarray  # in the scaled system
    decades: float  # the powers of ten by which it cut the residual
    share: float  # `decades`, as a fraction of those that the whole solve needs

    @property
    def is_informative(self) -> bool:
        """Whether the run was long enough for its rate of convergence to mean something."""
        return self.iterations >= _FEWEST_ITERATIONS and self.decades >= _FEWEST_DECADES

    @property
    def rate(self) -> float:
        """Iterations for each tenfold reduction of the residual."""
        return self.iterations / self.decades if self.decades > 0 else np.inf


class Guess(NamedTuple):
    """An initial guess, made from earlier solutions."""

    x: np.ndarray
    product: np.ndarray | None = None  # A x up to rounding, if it is known without multiplying


class Probe(NamedTuple):
    """The outcome of a short CG run on a random right-hand side, in search of slow modes."""

    ritz_value: float  # the least Ritz value, or 1 if it shows no mode that was not known
    iterations: int


class Factor(Protocol):
    """What a solve needs of a complete factorisation."""

    name: str
    accuracy: float  # the relative error of a solve

    def solve(self, b: np.ndarray) -> np.ndarray: ...

    def leaves_unmatched(self, b: np.ndarray, x: np.ndarray, r: np.ndarray) -> bool: ...


class Chooser(Protocol):
    """What a solve needs of `strategy.supervisor.Supervisor`, which documents each member."""

    @property
    def name(self) -> str: ...

    @property
    def factorisation(self) -> Factor | None: ...

    @property
    def preconditioner(self) -> tuple[Method, Constants]: ...

    @property
    def known_ritz_value(self) -> float: ...

    @property
    def wants_probe(self) -> bool: ...

    def record_probe(self, probe: Probe) -> None: ...

    def guess(self, b: np.ndarray) -> Guess | None: ...

    def remember(self, x: np.ndarray, product: np.ndarray) -> None: ...

    def plan(self) -> Plan: ...

    def record(self, run: Run, count: int) -> None: ...

    def wants_change(self) -> bool: ...

    def record_failure(self) -> None: ...

    def reconsider(self) -> None: ...
