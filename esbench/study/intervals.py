"""95% intervals for ratios of times, and comparisons that respect them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

STEADY = 0.03  # an interval is steady if it ends within this share of its middle
_TRIMMED = 0.2  # the share of the samples that is set aside at each end

Outcome = bool | None  # of a comparison; None if the interval allows both answers


class Interval(NamedTuple):
    """A positive estimate and its 95% interval. `high` is infinite if there was only one sample."""

    middle: float
    low: float
    high: float

    @property
    def is_steady(self) -> bool:
        return self.high <= (1 + STEADY) * self.middle

    @property
    def log_radius(self) -> float:
        """The half-width of the interval on a logarithmic scale."""
        return math.log(self.high / self.middle)

    def over(self, other: "Interval") -> "Interval":
        """The quotient of two independent measurements."""
        return around(self.middle / other.middle, math.hypot(self.log_radius, other.log_radius))

    def relative_error(self, reference: float) -> "Interval":
        """The interval of |estimate / reference - 1|.

        >>> Interval(1.5, 1.0, 2.25).relative_error(2.0).middle
        0.25
        """
        middle, low, high = (value - 1 for value in self.over(exact(reference)))
        return Interval(abs(middle), max(low, -high, 0.0), max(-low, high))

    def exceeds(self, threshold: float) -> Outcome:
        return None if self.low <= threshold < self.high else self.low > threshold

    def at_most(self, threshold: float) -> Outcome:
        return None if (over := self.exceeds(threshold)) is None else not over


def interval_of(ratios: Sequence[float]) -> Interval:
    """Estimate a ratio from samples, of which a few may have been disturbed by other work.

    This is the trimmed mean of the logarithms, with Tukey and McLaughlin's interval for it.

    >>> [round(value, 2) for value in interval_of([1.98, 2.0, 2.0, 2.02, 2.02, 1.98, 2.0, 9.0])]
    [2.0, 1.98, 2.02]
    """
    logs = np.sort(np.log(ratios))
    cut = int(_TRIMMED * len(logs))
    kept = logs[cut : len(logs) - cut]
    middle = math.exp(kept.mean())
    if len(kept) < 2:
        return Interval(middle, 0.0, math.inf)
    spread = logs.clip(kept[0], kept[-1]).std(ddof=1) * math.sqrt(len(logs)) / len(kept)
    factor = math.exp(stdtrit(len(kept) - 1, 0.975) * spread)
    return Interval(middle, middle / factor, middle * factor)


def exact(value: float) -> Interval:
    return Interval(value, value, value)


def around(middle: float, log_radius: float) -> Interval:
    """The interval that is symmetric about `middle` on a logarithmic scale."""
    return Interval(middle, middle * math.exp(-log_radius), middle * math.exp(log_radius))


def across(statistic: Callable[[Iterable[float]], float], found: Iterable[Interval]) -> Interval:
    """The interval of a statistic of several estimates.

    The statistic must not decrease in any of its arguments, as the median and the maximum do not.
    """
    return Interval(*map(statistic, zip(*found, strict=True)))


def all_of(outcomes: Iterable[Outcome]) -> Outcome:
    """Three-valued `all`: False if any outcome is, or else None if any is undecided."""
    found = set(outcomes)
    return False if False in found else None if None in found else True
