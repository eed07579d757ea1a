"""Solving through a factorisation of the whole matrix."""

import numpy as np
from scipy import sparse

from esbench.engine.direct import FACTORISERS
from esbench.engine.fill import Elimination, inverse
from esbench.engine.ordering import renumbered
from esbench.library.input.problem import NULL_ROUNDING
from esbench.solvers.pcg import FLAT
from esbench.spd import UpperTriangle

_CONVERGES = 0.1  # refinement does, if its second correction is under this share of its first


class Unusable(Exception):
    """The message says why. CG explains such a matrix better."""


class Factorisation:
    def __init__(self, upper: UpperTriangle, elimination: Elimination, factoriser: str) -> None:
        self.name, self._place = factoriser, elimination.place
        self._order, self._scale = inverse(self._place), 1 / np.sqrt(upper.diagonal())
        lower = _scaled_lower(renumbered(upper, self._place))
        if (factor := FACTORISERS[factoriser](lower)) is None:
            raise Unusable("the factorisation broke down")
        self._solve = factor.solve
        with np.errstate(all="ignore"):
            self._judge(lower, factor.downhill)

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._solve((self._scale * b)[self._order])[self._place] * self._scale

    def _judge(self, lower: sparse.csc_array, downhill: np.ndarray | None) -> None:
        """By what it does for a random b. A small pivot may be an island's, and is no fault."""

        def times(v: np.ndarray) -> np.ndarray:
            return lower @ v + lower.T @ v - v

        if downhill is not None and not downhill @ times(downhill) > -NULL_ROUNDING * (
            downhill @ downhill
        ):
            raise Unusable("the factorisation shows that the matrix is indefinite")
        b = np.random.default_rng(0).standard_normal(len(self._place))
        product = times(x := self._solve(b))
        self.accuracy = float(abs(self._solve(b - product)).max() / abs(x).max())  # of a solve
        if not (self.accuracy < _CONVERGES and abs(x @ product) > FLAT * (x @ x)):
            raise Unusable("refinement with the factor does not converge, so A may be singular")


def _scaled_lower(upper: UpperTriangle) -> sparse.csc_array:
    """With a unit diagonal, and without the stored zeros, which the count leaves out too."""
    lower, scale = upper.as_csr().T, 1 / np.sqrt(upper.diagonal())
    lower.data = lower.data * scale[lower.indices] * np.repeat(scale, np.diff(lower.indptr))
    lower.eliminate_zeros()
    return lower
