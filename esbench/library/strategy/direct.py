"""Solving through a factorisation of the whole matrix."""

from functools import partial

import numpy as np
from scipy import sparse

from esbench.engine import fill
from esbench.engine.arrangement import renumbered
from esbench.engine.direct import FACTORISERS
from esbench.engine.stamps import stamp_of
from esbench.engine.supernodal import Analysis, SupernodalFactor
from esbench.engine.tiling import true_nodes
from esbench.library.input.problem import NULL_ROUNDING
from esbench.library.strategy.facts import CHOLESKY
from esbench.solvers.pcg import EPSILON, FLAT, NULL
from esbench.spd.upper import UpperTriangle

# Iterative refinement counts as converging if a step shrinks the correction by _CONVERGES. Along a
# vector that may be null it can do so by chance, so there it must reach _CONVERGES_IF_FLAT.
_CONVERGES, _CONVERGES_IF_FLAT = 0.5, 0.1
_DOUBTFUL = 1e-6  # with a worse accuracy, a singular matrix could have passed one trial by chance
_TRIALS = 3
_SUPERLU_BULK = 5  # SuperLU takes this many times the memory of our own factor
_MOST_GROWTH = 1.1  # of the fill, before a matrix with other stored zeros is ordered anew
_DIVERGES = "refinement with the factor does not converge, so A may be singular"
_INDEFINITE = "the factorisation shows that the matrix is indefinite"


class UnusableFactor(Exception):
    """The factorisation failed, and the message says why. CG then diagnoses the matrix."""


class Ordering:
    """A fill-reducing order and its symbolic analysis, for every matrix with one pattern."""

    def __init__(self, upper: UpperTriangle, most_fill: float, dissect: bool) -> None:
        """Minimum degree may raise OverflowError, if the fill is over `most_fill`."""
        self._stored, self._nonzero = _pattern_stamps(upper)
        pattern = fill.symmetric_pattern(upper.as_csr())
        small = fill.if_small(pattern, most_fill / _SUPERLU_BULK)
        self.name, self.is_small = "minimum degree", bool(small)
        self.may_dissect = not (small or dissect) and fill.can_dissect()
        self._analysis: Analysis | None = None
        if small:
            self.elimination = small
        elif dissect:
            self.name = "nested dissection"
            self.elimination = fill.by_nodes(pattern, true_nodes(upper), fill.dissection_order)
        else:
            order_of = partial(fill.minimum_degree_order, most_fill=most_fill)
            self.elimination = fill.by_nodes(pattern, true_nodes(upper), order_of)
        self._fill_when_ordered = self.elimination.fill

    def reuse_for(self, upper: UpperTriangle) -> bool:
        """Keep the order for this matrix if it suits it, and say whether it does.

        Assembled entries cancel in one step and not in the next. The order then still serves, and
        only the fill is counted again.
        """
        stored, nonzero = _pattern_stamps(upper)
        if stored != self._stored:
            return False
        if nonzero == self._nonzero:
            return True
        if self.is_small:  # counting needs a kernel, and ordering does not
            return False
        pattern = fill.symmetric_pattern(upper.as_csr())
        found = fill.in_order(pattern, fill.inverse(self.elimination.place))
        if found.fill > _MOST_GROWTH * self._fill_when_ordered:
            return False
        self.elimination, self._nonzero, self._analysis = found, nonzero, None
        return True

    def dissect(self, upper: UpperTriangle) -> None:
        """Try nested dissection, and keep it if it is better."""
        pattern, self.may_dissect = fill.symmetric_pattern(upper.as_csr()), False
        found = fill.by_nodes(pattern, true_nodes(upper), fill.dissection_order)
        if found.fill < self.elimination.fill:
            self.elimination, self.name, self._analysis = found, "nested dissection", None
            self._fill_when_ordered = found.fill

    def analysis(self, upper: UpperTriangle) -> Analysis:
        if self._analysis is None:
            self._analysis = Analysis(fill.symmetric_pattern(upper.as_csr()), self.elimination)
        return self._analysis


class Factorisation:
    """A complete factor of the scaled matrix, with its measured accuracy.

    If the matrix is semidefinite, our own Cholesky factor holds one unknown at zero for each null
    vector.
    """

    def __init__(
        self, upper: UpperTriangle, ordering: Ordering, name: str, threads: int, is_singular: bool
    ) -> None:
        """`is_singular` says that the user has given a null space."""
        self.name, self._scale = name, 1 / np.sqrt(upper.diagonal())
        self._place = (ordering.analysis(upper) if name == CHOLESKY else ordering.elimination).place
        self._order, self._triangle = fill.inverse(self._place), upper.as_csr()
        self._ordered_scale = self._scale[self._order]
        self.held = np.empty(0, np.intp)  # the rows whose unknowns are held at zero
        with np.errstate(all="ignore"):
            if name == CHOLESKY:
                factor = SupernodalFactor(upper, ordering.analysis(upper), threads)
                self._by_supernodes(factor, is_singular)
            else:
                self._by_library(_scaled_lower(renumbered(upper, self._place)))
        del self._triangle
        if self.accuracy == np.inf:
            raise UnusableFactor(_DIVERGES)

    def solve(self, b: np.ndarray) -> np.ndarray:
        """A⁻¹ b, for a vector or for the columns of an array."""
        # In place where possible, since fresh memory for many columns costs as much as a solve.
        x = b.take(self._order) if b.ndim == 1 else b[self._order]
        np.multiply(x.T, self._ordered_scale, out=x.T)
        x = self._solve(x).take(self._place, axis=0)
        np.multiply(x.T, self._scale, out=x.T)
        return x

    def leaves_unmatched(self, b: np.ndarray, x: np.ndarray, r: np.ndarray) -> bool:
        """Whether b is inconsistent: the held rows have more residual than rounding explains."""
        if not len(self.held):
            return False
        terms = abs(x) / self._scale + abs(b) * self._scale
        unmatched = abs(r * self._scale)[self.held].sum()
        return bool(unmatched > 16 * EPSILON * (self._null_sizes @ terms))

    def _solve_scaled(self, b: np.ndarray) -> np.ndarray:
        return self._solve(b.take(self._order, axis=0)).take(self._place, axis=0)

    def _by_library(self, lower: sparse.csc_array) -> None:
        """Factorise with SuperLU or CHOLMOD."""
        if (factor := FACTORISERS[self.name](lower)) is None:
            raise UnusableFactor("the factorisation broke down")
        if factor.negative_direction is not None:
            v = factor.negative_direction[self._place]
            if not v @ self._times(v) > -NULL_ROUNDING * (v @ v):
                raise UnusableFactor(_INDEFINITE)
        self._solve = factor.solve
        self.accuracy = self._measured_accuracy()

    def _by_supernodes(self, factor: SupernodalFactor, is_singular: bool) -> None:
        """Use our own factor, and hold null pivots if refinement does not converge otherwise.

        A small pivot alone proves nothing, since it may belong to a weakly coupled region.
        """
        self._solve = factor.solve
        self.accuracy = np.inf if is_singular or len(factor.held) else self._measured_accuracy()
        if self.accuracy < np.inf:
            return
        quotients = factor.rayleigh_quotients()
        if not quotients.min() > -10 * FLAT:
            raise UnusableFactor(_INDEFINITE)
        factor.hold(np.flatnonzero(quotients <= FLAT))
        self.held, springs = self._order[factor.held], np.zeros(len(self._order))
        springs[self.held] = 1
        self._null_sizes = abs(self._solve_scaled(springs))
        self.accuracy = self._measured_accuracy()

    def _measured_accuracy(self) -> float:
        """The relative error of a solve, from one step of refinement for a random b.

        It is infinite if refinement does not converge.
        """
        random, errors = np.random.default_rng(0), [0.0]
        while len(errors) == 1 or (_DOUBTFUL < max(errors) < _CONVERGES and len(errors) <= _TRIALS):
            b = random.standard_normal(len(self._order))
            b = self._times(b) if len(self.held) else b  # which makes it consistent
            x = self._solve_scaled(b)
            residual = b - self._times(x)
            errors.append(abs(self._solve_scaled(residual)).max() / abs(x).max())
        accuracy, is_flat = float(np.max(errors)), not x @ (b - residual) > NULL * (x @ x)
        return accuracy if accuracy < (_CONVERGES_IF_FLAT if is_flat else _CONVERGES) else np.inf

    def _times(self, v: np.ndarray) -> np.ndarray:
        """The product of the scaled matrix with v."""
        u = self._scale * v
        return self._scale * (self._triangle @ u + self._triangle.T @ u) - v


def _pattern_stamps(upper: UpperTriangle) -> tuple[object, object]:
    """Checksums of which entries are stored, and of which of those are not zero."""
    return (stamp_of(upper.start), stamp_of(upper.column)), stamp_of(upper.value != 0)


def _scaled_lower(upper: UpperTriangle) -> sparse.csc_array:
    """The lower triangle, scaled to a unit diagonal. Stored zeros go, as in the fill count."""
    lower, scale = upper.as_csr().T, 1 / np.sqrt(upper.diagonal())
    lower.data = lower.data * scale[lower.indices] * np.repeat(scale, np.diff(lower.indptr))
    lower.eliminate_zeros()
    return lower
