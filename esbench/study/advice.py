"""What a case says to someone who has to solve with its matrix."""

import math
from dataclasses import dataclass

from esbench.study.best import fastest
from esbench.study.cases import Case, Result
from esbench.study.later_solves import learning_seconds, once_learnt

# What the whole interval must exceed. That of whole solves cannot see drift between rows.
WORTHWHILE = {"paired": 1.03, "solves": 1.10}


@dataclass(frozen=True)
class Gain:
    """In seconds."""

    iccg: float  # of a solve
    later: float  # of a solve, once the solver has learnt
    learning: float

    @property
    def repaid_after(self) -> int:
        """Solves after the first."""
        return max(math.ceil(self.learning / (self.iccg - self.later)), 1)


@dataclass(frozen=True)
class Advice:
    use: Result | None  # None if the case cannot tell
    reason: str = ""  # why no gain is promised
    gain: Gain | None = None


def advise(case: Case) -> Advice:
    """The solver whose later solves cost least."""
    case = once_learnt(case)
    iccg, others = case.iccg, [r for r in case.results.values() if r is not case.iccg]
    if iccg is None:
        return Advice(None, "ICCG was not run")
    usable = [r for r in others if r.accurate or (r.converged and not iccg.accurate)]
    if not iccg.converged:
        fewest = min(usable, key=lambda r: (not r.accurate, r.iterations), default=None)
        return Advice(fewest, "ICCG did not converge")
    if not others:
        return Advice(None, "only ICCG was run")
    if not usable:
        ran = any(result.row.solves for result in others)
        return Advice(iccg, "no other is accurate" if ran else "every m̃ is 0")
    # An iteration with W costs more, so without fewer of them any gain is the clock's doing.
    least = WORTHWHILE[case.settings.timing]
    best = fastest([r for r in usable if (r.iteration_speedup or 0) > least], case.settings.kernels)
    if best is None or not iccg.seconds:
        return Advice(None, "not yet timed")
    if (result := best.result) is None or not result.seconds or best.speedup.high <= 1:
        return Advice(iccg, "no gain")
    # Whole solves may have drifted together, so the bytes that they move must bear the clock out.
    drifted = case.settings.timing == "solves" and result.traffic >= iccg.traffic
    if best.speedup.low <= least or drifted or result.seconds >= iccg.seconds:
        return Advice(iccg, "no clear gain")
    gain = Gain(iccg.seconds, result.seconds, learning_seconds(case, result.row))
    return Advice(result, gain=gain)


def theta_to_try(case: Case) -> float | None:
    """If no θ kept a vector: the first power of ten above the smallest Ritz value."""
    sizes = [row.m_tilde for row in case.record.rows if row.theta is not None]
    smallest = min(case.record.ritz_values, default=0.0)
    if not sizes or any(sizes) or smallest <= 0:
        return None
    return float(f"1e{math.floor(math.log10(smallest)) + 1}")
