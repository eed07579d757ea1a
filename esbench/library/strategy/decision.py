"""The rules that turn facts into a choice of method. docs/library.md has them as a table.

A *plain iteration* is one of ICCG without a subspace, and is the unit of work. To *count the fill*
is to order the matrix and factorise it symbolically, which gives the exact size of the factor.
"""

import math
from typing import NamedTuple

from esbench.library.strategy import costs
from esbench.library.strategy.facts import DIRECT, ICCG, LOCAL, Effort, Facts, Fill

# Two choices that are not methods. They add to the facts, after which `decide` is asked again.
COUNT_FILL, DISSECT = "count the fill", "try nested dissection"

# The cost of a solve in plain iterations: about the least that any matrix needs, and the usual cost
# with local subspaces.
_SHORT_SOLVE, _LOCAL_SOLVE = 15, 45
# The effort that is assumed of ICCG if it has never run without a subspace.
_UNTRIED = Effort(_LOCAL_SOLVE, 0.0, finished=False)
_LEARNING_GAIN = 5  # the solve that learns takes about this many times as long as later ones
# A forecast from the first solve is charged to this many. Those beyond are taken to be short, since
# a long sequence loses little by waiting for the second solve, which measures them.
_FORECAST_SOLVES = 20
_PYTHON_SECONDS = 4e-3  # seconds that setting up, learning and iterating add to a solve of any size
_SMALL = 0.03  # seconds; a quicker count of the fill is made without further evidence
_SOLVE_OVERHEAD = 6  # the cost of a solve's initial guess and checks, in plain iterations
# Counting the fill is worth while if iterating costs this many times as much as the cheapest factor
# that the count could find. The columns of the full factor are also at least about this many times
# as high as those of the coarse factor.
_MARGIN = 1.5
_SETTING_UP = 100  # the cost of the layout, IC(0) and first subspace, in plain iterations
_DISSECTED = Fill(0.6, 0.35)  # what nested dissection usually leaves of minimum degree's factor


class Choice(NamedTuple):
    """A method or a further measurement, and the reason. An empty name rejects a factorisation."""

    name: str
    reason: str


def decide(facts: Facts) -> Choice:
    """The best next thing to do. It depends on nothing but the facts."""
    if facts.broke_down:
        return Choice(ICCG, "CG broke down with the subspace")
    if facts.asked not in (None, DIRECT):
        return Choice(facts.asked, facts.why_asked)
    iterative, each = _iterative(facts)
    if facts.no_direct:
        return iterative._replace(reason=f"{iterative.reason}; {facts.no_direct}")
    if not (facts.asked or may_try_again(facts)):
        reason = f"{iterative.reason}; an earlier matrix could not be factorised"
        return iterative._replace(reason=reason)
    if facts.running == DIRECT:
        return Choice(DIRECT, "the factor is already computed")
    one_solve = (each + _SOLVE_OVERHEAD) * costs.iteration(facts) + _PYTHON_SECONDS
    ahead = facts.solves_ahead * one_solve
    if facts.announced and not facts.running:
        ahead += _SETTING_UP * costs.iteration(facts)
    other = _direct(facts, facts.fill, ahead) if facts.fill else _counting(facts, ahead)
    return other if other.name else iterative._replace(reason=f"{iterative.reason}; {other.reason}")


def may_try_again(facts: Facts) -> bool:
    """Whether a new matrix may be factorised, after others that could not be."""
    return facts.spent >= 2 * _MARGIN * facts.wasted


def _iterative(facts: Facts) -> tuple[Choice, float]:
    """The cheaper of ICCG and local subspaces, and its cost a solve in plain iterations.

    Local subspaces are given up only on measured work, never on a forecast.
    """
    plain, local = facts.plain or _UNTRIED, facts.local
    needs = f"ICCG needs {plain.in_words}"
    if not local:
        if not facts.plain:
            return Choice(LOCAL, "nothing is measured yet"), _SHORT_SOLVE
        # The cost of a factorisation cannot be recovered, so later solves are assumed to be quick.
        each = max(min(plain.expected, _LOCAL_SOLVE / 2), facts.learning / _LEARNING_GAIN)
        beyond = max(1 - _FORECAST_SOLVES / facts.solves_ahead, 0)
        each -= beyond * max(each - _SHORT_SOLVE, 0)
        return Choice(LOCAL, f"{needs} iterations a solve"), each
    price = facts.local_cost * (local.expected if facts.running == ICCG else local.at_least)
    verb = "costs" if local.finished else "costs at least"
    reason = f"a solve with local subspaces {verb} {price:,.0f} plain iterations"
    if plain.is_known and (local.finished or plain.expected < price):
        reason += f", and {needs}"
    elif plain.expected < price:
        reason += ", which is worth a trial of ICCG"
    if plain.expected < price:
        return Choice(ICCG, reason), plain.expected
    return Choice(LOCAL, reason), price


def _counting(facts: Facts, ahead: float) -> Choice:
    """Whether to count the fill, if the remaining solves take `ahead` seconds by iterating."""
    if costs.most_fill(facts) < facts.rows and not facts.asked:
        return Choice("", f"no factor fits in {_bytes(facts.memory)}")
    count = costs.counting(facts)
    least = _MARGIN * facts.coarse_height * facts.rows if facts.coarse_height else facts.entries
    least = max(least, facts.entries / 2)
    # Columns of equal height would need the fewest multiplications. No real factor comes near
    # that, so it is doubled.
    best = count + costs.direct(facts, Fill(least, 2 * least**2 / facts.rows), facts.solves_ahead)
    # On a wide graph, minimum degree would only show that dissection is needed.
    estimate = facts.fill_estimate
    is_wide = estimate and costs.direct(facts, estimate, 0) > costs.dissecting(facts)
    counting = DISSECT if is_wide and facts.may_dissect else COUNT_FILL
    if facts.asked:
        return Choice(counting, facts.why_asked)
    if count < _SMALL and best < ahead:
        return Choice(COUNT_FILL, "the matrix is small")
    first = costs.dissecting(facts) if counting == DISSECT else count
    if estimate and first + costs.direct(facts, estimate, facts.solves_ahead) < ahead:
        return Choice(counting, f"the graph's width suggests that {_solves(facts)} repay a factor")
    if not (facts.local or facts.learning or (facts.plain and facts.plain.finished)):
        return Choice("", "the fill is not counted until a solve has shown what iterating costs")
    if ahead > _MARGIN * best:
        return Choice(COUNT_FILL, f"{_solves(facts)} may repay a factor")
    return Choice("", f"{_solves(facts)} would hardly repay a factor")


def _direct(facts: Facts, fill: Fill, ahead: float) -> Choice:
    """Whether to factorise, or first to try nested dissection, once the fill is known."""

    def price(fill: Fill) -> float:
        fits = fill.entries <= costs.most_fill(facts)
        return costs.direct(facts, fill, facts.solves_ahead) if fits else math.inf

    hoped = Fill(*(share * size for share, size in zip(_DISSECTED, fill, strict=True)))
    rival = price(fill) if facts.asked else min(price(fill), ahead)
    if facts.may_dissect and costs.dissecting(facts) + price(hoped) < rival:
        return Choice(DISSECT, f"minimum degree gave {fill.entries:,.0f}")
    if fill.entries > costs.most_fill(facts):
        return Choice("", too_large(facts, fill))
    if facts.asked:
        return Choice(DIRECT, facts.why_asked)
    ratio = costs.direct(facts, fill, facts.solves_ahead) / ahead
    reason = f"a factor should cost {ratio:.2g} times as much as iterating, over {_solves(facts)}"
    return Choice(DIRECT if ratio < 1 else "", reason)


def too_large(facts: Facts, fill: Fill) -> str:
    """Why a factor with this fill does not fit, in words."""
    needed = costs.direct_bytes(facts, fill.entries)
    if math.isinf(needed):
        return f"a factor would need more than the {_bytes(facts.memory)} allowed"
    if needed <= facts.memory:
        return f"a factor of {fill.entries:,.0f} entries is too large for 32-bit indices"
    return f"a factor would need {_bytes(needed)}, and {_bytes(facts.memory)} is allowed"


def _solves(facts: Facts) -> str:
    return f"{facts.solves_ahead:,} solve{'s' if facts.solves_ahead > 1 else ''}"


def _bytes(count: float) -> str:
    return f"{count / 1e9:.3g} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"
