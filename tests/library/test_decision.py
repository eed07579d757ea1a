"""The choice of a method, as a table of facts. There is no matrix."""

import math

import pytest

from esbench.library.strategy.decision import COUNT_FILL, DISSECT, decide, may_try_again
from esbench.library.strategy.facts import DIRECT, ICCG, LOCAL, Effort, Facts, Fill

SMALL = {"rows": 5_000, "entries": 25_000, "memory": 4e9}
LARGE = {"rows": 400_000, "entries": 2_000_000, "memory": 4e9}
SHEET, SOLID = Fill(13e6, 3e9), Fill(3e8, 5e12)
BEGUN = Effort(50, 0.05, finished=False)
GOOD = {"running": LOCAL, "plain": BEGUN, "local": Effort(15), "local_cost": 2.0}
GOOD |= {"coarse_height": 100}
SLOW = {"running": LOCAL, "plain": Effort(900), "local": Effort(300), "local_cost": 2.0}
LEARNING = {"running": LOCAL, "plain": BEGUN}
LONG = {"horizon": 200, "announced": True}

TABLE = {
    "a small matrix is counted at once": (SMALL, COUNT_FILL, "small"),
    "and factorised": (SMALL | {"fill": Fill(1e5, 4e6)}, DIRECT, "20 solves"),
    "unless its fill is large": (SMALL | {"fill": Fill(5e6, 1e10)}, LOCAL, "times as much"),
    "or does not fit": (SMALL | {"fill": Fill(1e5, 4e6), "memory": 3e6}, LOCAL, "3 MB is allowed"),
    "no count if no factor can fit": (SMALL | {"memory": 1e5}, LOCAL, "no factor fits"),
    "a large matrix is not counted on a guess": (LARGE, LOCAL, "nothing is measured"),
    "nor while solves are quick": (LARGE | GOOD, LOCAL, "costs 30 plain"),
    "unless the graph is nearly a tree": (LARGE | GOOD | {"coarse_height": 2}, COUNT_FILL, ""),
    "or solves are slow": (LARGE | SLOW, COUNT_FILL, "20 solves"),
    "or learning takes long": (LARGE | {"plain": BEGUN, "learning": 450}, COUNT_FILL, ""),
    "slow solves on a sheet": (LARGE | SLOW | {"fill": SHEET}, DIRECT, ""),
    "slow solves on a solid": (LARGE | SLOW | {"fill": SOLID}, LOCAL, "times as much"),
    "dissection may change that": (
        LARGE | SLOW | {"fill": SOLID, "may_dissect": True},
        DISSECT,
        "",
    ),
    "but is not worth it on a sheet": (
        LARGE | SLOW | {"fill": SHEET, "may_dissect": True},
        DIRECT,
        "",
    ),
    "a narrow graph and a long sequence": (
        LARGE | LONG | {"fill_estimate": SHEET},
        COUNT_FILL,
        "200",
    ),
    "a wide one": (LARGE | LONG | {"fill_estimate": SOLID}, LOCAL, "nothing is measured"),
    "a long sequence waits for a measurement if a factor may only tie": (
        LARGE | LONG | LEARNING | {"fill": Fill(7e7, 1e11)},
        LOCAL,
        "times as much",
    ),
    "and then acts on it": (LARGE | LONG | GOOD | {"fill": Fill(7e7, 1e11)}, DIRECT, "200"),
    "but does not wait for a clear gain": (LARGE | LONG | LEARNING | {"fill": SHEET}, DIRECT, ""),
    "an announced sequence ends": (
        LARGE | SLOW | LONG | {"fill": SOLID, "solves": 199},
        LOCAL,
        "1 solve",
    ),
    "one solve a matrix": (
        LARGE | SLOW | {"fill": Fill(2e8, 2e11), "horizon": 1},
        LOCAL,
        "1 solve",
    ),
    "a long sequence will go on": (LARGE | SLOW | {"fill": SOLID, "solves": 99}, DIRECT, "99"),
    "a count that was given up": (LARGE | SLOW | {"fill": Fill(math.inf, math.inf)}, LOCAL, "4 GB"),
    "32-bit indices": (
        LARGE | SLOW | {"fill": Fill(2e9, 0), "memory": 1e12, "factoriser": "cholmod"},
        LOCAL,
        "32-bit",
    ),
    "a factor is kept": (LARGE | {"running": DIRECT, "fill": SOLID}, DIRECT, "computed"),
    "one that failed is not made again": (SMALL | {"no_direct": "singular"}, LOCAL, "singular"),
    "a subspace that costs more than ICCG": (LARGE | GOOD | {"plain": Effort(25)}, ICCG, "25"),
    "in the midst of a solve": (
        LARGE | GOOD | {"local": Effort(110, 0.1, False), "fill": SOLID},
        ICCG,
        "220",
    ),
    "even one that served from the start": (
        LARGE | GOOD | {"plain": None, "local": Effort(110, 0.1, False), "fill": SOLID},
        ICCG,
        "a trial",
    ),
    "but not on a forecast": (
        LARGE | GOOD | {"local": Effort(90, 0.01, False), "fill": SOLID},
        LOCAL,
        "180",
    ),
    "ICCG then has its turn": (
        LARGE | GOOD | {"running": ICCG, "local": Effort(110, 0.1, False), "fill": SOLID},
        ICCG,
        "880",
    ),
    "and loses it": (
        LARGE
        | GOOD
        | {"running": ICCG, "local": Effort(110, 0.1, False), "no_direct": "singular"}
        | {"plain": Effort(400, 0.2, False)},
        LOCAL,
        "at least 880",
    ),
    "the user overrules": (SMALL | {"asked": "es-d", "why_asked": "asked"}, "es-d", "asked"),
    "and gets a count first": (LARGE | {"asked": DIRECT}, COUNT_FILL, ""),
    "and then an expensive factor": (LARGE | {"asked": DIRECT, "fill": SOLID}, DIRECT, ""),
    "within memory": (LARGE | {"asked": DIRECT, "fill": SOLID, "memory": 1e9}, LOCAL, "1 GB"),
}


@pytest.mark.parametrize(("facts", "name", "words"), TABLE.values(), ids=TABLE)
def test_the_choice(facts, name, words):
    choice = decide(Facts(**facts))
    assert choice.name == name
    assert words in choice.reason


def test_a_failed_factorisation_is_tried_again_once_iterating_has_outweighed_it():
    assert not may_try_again(Facts(**SMALL, wasted=300, spent=400))
    assert may_try_again(Facts(**SMALL, wasted=300, spent=4000))


def test_a_scrap_of_a_solve_does_not_outweigh_a_whole_one():
    whole = Effort(300)
    assert Effort(10, 0.05).after(whole) == Effort(50, 0.5, False).after(whole) == whole
    assert Effort(400, 0.5, False).after(whole).at_least == 400
    assert Effort(100, 0.5).after(whole).at_least == 200
