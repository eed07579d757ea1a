"""What the library returns."""

from dataclasses import dataclass, field

import numpy as np

from esbench.solvers.pcg import Stop


@dataclass(frozen=True, eq=False)
class Result:
    """One solve.

    Attributes
    ----------
    x : ndarray
        The solution, in the shape of `b`; if not converged, the best that was found.
    iterations : int
    residual : float
        ``‖b - A x‖ / ‖b‖``, computed from `x` and the matrix as it was given.
    reason : str
        ``"converged"``, ``"max_iterations"``, ``"indefinite"``, ``"singular"``, or ``"stagnated"``,
        which means that float64 cannot reach the tolerance.
    vectors : int
        The size of the subspace that this solve used.
    """

    x: np.ndarray = field(repr=False)
    iterations: int
    residual: float
    reason: Stop
    vectors: int

    @property
    def converged(self) -> bool:
        """Whether `residual` is within the tolerance."""
        return self.reason == "converged"


@dataclass(frozen=True)
class ConditionEstimate:
    """The extreme eigenvalues of ``D^-1/2 A D^-1/2``, with D = diag(A), estimated from within."""

    lambda_min: float
    lambda_max: float

    @property
    def kappa(self) -> float:
        """A lower bound on the condition number of the scaled matrix."""
        return self.lambda_max / self.lambda_min
