"""Choosing the best of several rows, without overestimating its speed-up."""

from collections.abc import Sequence
from statistics import fmean, geometric_mean

from esbench.store.records import Kernels
from esbench.study.cases import Result
from esbench.study.intervals import Interval, around, exact

# Where k rows are equally fast, choosing on one half and measuring on the other multiplies the
# variance by 1 + E[the largest of k standard normals]² / (k - 1), which is at most 1.36.
_WIDENING = 1.2


def best_speedup(results: Sequence[Result], kernels: Kernels | None) -> Interval | None:
    """The best speed-up of these rows: in time on these kernels, or in iterations for None.

    With no row to choose, a user keeps ICCG: a speed-up of 1. One in time is None unless all rows
    have been timed.

    The maximum of several noisy speed-ups is biased upwards. To avoid that, each half of the
    samples chooses a row, and the other half measures the speed-up of that row.
    """
    speedups = [speedup for result in results if (speedup := result.speedup_on(kernels))]
    if kernels is None or not results:
        return max(speedups, default=exact(1.0))
    if len(speedups) < len(results):
        return None
    halves, rows = [result.times[kernels].halves for result in results], range(len(results))
    if not all(halves):  # one sample cannot be split, so the traffic model chooses instead
        return min(results, key=_traffic).speedup_on(kernels)
    early, late = (max(rows, key=lambda i: halves[i][half]) for half in (0, 1))
    middle = speedups[early].middle
    if halves[early] != halves[late]:
        middle = geometric_mean([halves[early][1], halves[late][0]])
    radius = fmean(speedups[row].log_radius for row in (early, late))
    widening = _WIDENING if len(set(halves)) > 1 else 1
    return around(middle, widening * radius)


def _traffic(result: Result) -> float:
    """The bytes that a solve moves, by our model: a cost that is free of timing noise."""
    return (result.iterations or 0) * (result.row.bytes_per_iteration or 1)
