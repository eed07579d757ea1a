"""How much to learn, and for how long: decided from counts and modelled bytes, not clocks."""

from dataclasses import dataclass

from esbench.library.strategy.base import RELAPSE

FEWEST_VECTORS, MOST_VECTORS = 12, 40
# W may add this share to an iteration. Iterations fall about as the square or cube root of its
# size, and the product of the two is then least for a share between 1/2 and 1.
_SHARE = 0.6
_FUTURE_SOLVES = 10  # that a refresh is assumed to serve
_LEAST_GAIN = 0.03  # a smaller change is only that between one right-hand side and another


@dataclass(frozen=True)
class Overheads:
    """In plain iterations."""

    vector: float  # what one column of W adds to an iteration
    refresh: float  # what one sample adds to a refresh

    def best_size(self) -> int:
        return min(max(round(_SHARE / self.vector), FEWEST_VECTORS), MOST_VECTORS)

    def iteration(self, columns: int) -> float:
        return 1 + columns * self.vector


@dataclass
class Policy:
    """Learn while that pays; then keep W if it saves more than it costs.

    Rates are iterations for each decade of the residual.
    """

    plain_rate: float | None = None  # of the last solve without W
    learning: bool = True
    dropped: bool = False
    _last_rate: float | None = None

    def observe(
        self, iterations: int, decades: float, columns: int, size: int, overheads: Overheads
    ) -> None:
        """Take note of a solve with `columns` vectors in W, which may have up to `size`."""
        rate, last = iterations / decades, self._last_rate
        if not self.learning:
            if last and rate > RELAPSE * last:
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
            gain = 1 - rate / last
            saving = gain * iterations * overheads.iteration(columns) * _FUTURE_SOLVES
            self.learning = gain > _LEAST_GAIN and saving > overheads.refresh * size
            # All further refreshes together seldom gain as much as the last one did.
            hoped = rate * (1 - gain if self.learning else 1) * overheads.iteration(columns)
            if self.plain_rate and hoped > self.plain_rate:
                # If the matrix has become harder since then, plain solves will relapse.
                self.learning, self.dropped, self._last_rate = False, True, self.plain_rate
