"""The notes below tables and figures, which say how their cases were run and timed."""

import math
from collections import defaultdict
from collections.abc import Sequence

from esbench.paper.authors import MATCH
from esbench.paper.published import published_iterations
from esbench.render.numbers import NO_VALUE, counted, listed, scientific, three_digits, threshold
from esbench.store.records import Kernels, Settings
from esbench.study import marks
from esbench.study.cases import CaseResult
from esbench.study.intervals import Interval

_MOST_NAMES = 5
_DRIFT = (
    "Rows were timed one after another, so their intervals miss any change in the machine's "
    "speed. --timing paired allows for it."
)


def conditions_of(cases: Sequence[CaseResult], kernels: Kernels) -> list[str]:
    """Notes on the timing, threads and shifts of these cases, which share their settings."""
    settings = cases[0].settings
    notes = [_how_timed(cases, kernels), f"{counted(settings.blocks, 'block')}, {run_on(cases)}."]
    shifts = {
        case.label: f"{case.record.shift:.3g}" for case in cases if case.record.shift is not None
    }
    if shifts:
        notes.append(f"IC(0) shift α: {_by_matrix(shifts, usual='0')}.")
    notes += inferred_shifts(cases)
    if settings.preconditioner != "ic" and settings.blocks > 1:
        notes.append("Blocks divide only the products with A, and not the preconditioner.")
    if settings.sampled == "residual":
        ritz = {
            case.label: scientific(min(case.record.ritz_values, default=None)) for case in cases
        }
        notes.append(f"Smallest Ritz value: {_by_matrix(ritz)}.")
    return notes + machine_warning(cases)


def timed_where(settings: Settings, kernels: Kernels) -> str:
    return f"on the {kernels} kernels" if settings.preconditioner == "ic" else "in a NumPy loop"


def _how_timed(cases: Sequence[CaseResult], kernels: Kernels) -> str:
    settings = cases[0].settings
    later = f"solves 2 to {settings.solves}"
    if settings.timing == "solves":
        which = f"means over {later}" if settings.solves > 2 else "those of solve 2"
        return f"#Ite. and T (seconds, {timed_where(settings, kernels)}) are {which}."
    counts = f"the mean over {later}" if settings.solves > 2 else "that of solve 2"
    return (
        f"#Ite. is {counts}. T (seconds) is derived from that count and from short bursts of "
        f"iterations on the {kernels} kernels, which were timed alternately with ICCG's."
    )


def inferred_shifts(cases: Sequence[CaseResult]) -> list[str]:
    """A note on the shifts that were inferred from the published counts, and how well they fit."""
    closest, automatic, matched = (
        [_with_miss(case) for case in cases if case.record.shift_fit == fit]
        for fit in ("closest", "automatic", "matched")
    )
    if len(matched) > _MOST_NAMES and len(closest + automatic + matched) == len(cases):
        matched = [f"{'the other' if closest or automatic else 'all'} {len(matched)}"]
    outcomes = {
        "no round value gives that count, and α comes closest on": closest,
        "no round value converged near that count, and α is our own, on": automatic,
        f"α gives that count to within {MATCH:.0%} on": matched,
    }
    parts = [f"{outcome} {', '.join(labels)}" for outcome, labels in outcomes.items() if labels]
    opening = "The paper gives no shift α, so it was inferred from ICCG's count in its Table 2"
    return [f"{opening}: {'; '.join(parts)}."] if parts else []


def _with_miss(case: CaseResult) -> str:
    """The case's label, with our count and the published one if no shift made them agree."""
    published = published_iterations().get(case.matrix.name)
    if published and case.record.shift_fit == "closest" and case.iccg and case.iccg.is_fitted:
        return f"{case.label} ({case.iccg.iterations:.0f} for {published})"
    return case.label


def timing_caveats(cases: Sequence[CaseResult]) -> list[str]:
    """The caveat that belongs wherever speed-ups from whole solves are shown."""
    return [_DRIFT] if any(case.settings.timing == "solves" for case in cases) else []


def _theta_advice(case: CaseResult) -> list[str]:
    """If no θ kept a vector, propose the first power of ten above the smallest Ritz value."""
    sizes = [row.m_tilde for row in case.record.rows if row.theta is not None]
    smallest = min(case.record.ritz_values, default=0.0)
    if case.settings.sampled != "error" or not sizes or any(sizes) or smallest <= 0:
        return []
    theta = float(f"1e{math.floor(math.log10(smallest)) + 1}")
    kept = counted(sum(value < theta for value in case.record.ritz_values), "vector")
    doubt = ", though so large a θ is unlikely to help much" if theta > 0.1 else ""
    return [
        f"Every m̃ is 0 on {case.label}: its smallest Ritz value is {scientific(smallest)}. "
        f"Try --theta {threshold(theta)}, which keeps {kept}{doubt}."
    ]


def run_on(cases: Sequence[CaseResult]) -> str:
    """The threads and cores that really ran, in words. They may be fewer than were asked for."""
    used = sorted(set().union(*(case.threads_used for case in cases)))
    if not used:
        return "nothing timed"
    return f"run on {_one_of(used, 'thread')}{_placed(cases)}"


def _placed(cases: Sequence[CaseResult]) -> str:
    if not (placements := set().union(*(case.placements for case in cases))):
        return ""
    cores = _one_of(sorted({placement.cores for placement in placements}), "physical core")
    loose = [case.label for case in cases if not all(p.pinned for p in case.placements)]
    if len(loose) == len(cases):
        return f" and {cores}, not pinned"
    exceptions = f" except for {listed(loose, _MOST_NAMES)}" if loose else ""
    return f" and {cores}, pinned{exceptions}"


def _one_of(counts: Sequence[int], noun: str) -> str:
    return " or ".join([*map(str, counts[:-1]), counted(counts[-1], noun)])


def _by_matrix(values: dict[str, str], usual: str = "") -> str:
    """One value if all matrices share it. Otherwise list those whose value is not `usual`."""
    if len(distinct := set(values.values())) == 1:
        return distinct.pop()
    unusual = ", ".join(f"{label} {value}" for label, value in values.items() if value != usual)
    return f"{unusual}; otherwise {usual}" if usual in distinct else unusual


def machine_warning(cases: Sequence[CaseResult]) -> list[str]:
    """A note if the cases were timed on different machines."""
    labels: dict[str, dict[str, None]] = defaultdict(dict)
    for case in cases:
        for machine in case.machine_ids:
            labels[machine][case.label] = None
    if len(labels) < 2:
        return []
    where = "; ".join(f"{machine}: {', '.join(labels[machine])}" for machine in sorted(labels))
    return [f"Timings come from {len(labels)} different machines ({where})."]


def result_footnotes(cases: Sequence[CaseResult], kernels: Kernels) -> list[str]:
    """Notes that explain the blanks, dashes and marks in a table of these cases."""
    results = [result for case in cases for result in case.results.values()]
    notes = []
    if any(result.row.theta and not result.row.solves for result in results):
        notes.append("Where m̃ = 0, no Ritz value is below θ and the solver is not run.")
    notes += [note for case in cases for note in _theta_advice(case)] + _given_subspaces(cases)
    if any(result.row.solves and kernels not in result.times for result in results):
        notes.append("A blank T has not been timed yet.")
    firsts = {case.label: case.record.first_solve for case in cases}
    if doubtful := [label for label, s in firsts.items() if s and s.stop != "converged"]:
        notes.append(
            f"The first solve, whose samples give W, did not converge: {listed(doubtful)}."
        )
    return notes + marks.footnotes(r.count_mark + r.label for r in results if not r.row.failure)


def _given_subspaces(cases: Sequence[CaseResult]) -> list[str]:
    """Notes on the user's subspace functions: their failures, and their cost beside the paper's."""
    seconds: dict[str, dict[str, str]] = defaultdict(dict)
    failures: dict[str, dict[str, None]] = defaultdict(dict)
    for case in cases:
        for row in reversed(case.record.rows):
            if row.failure:
                failures[row.failure.splitlines()[0].rstrip(".")][case.label] = None
            elif row.function:
                seconds[row.function.spec][case.label] = three_digits(row.subspace_seconds)
    notes = [f"On {listed(labels)}, {failure}." for failure, labels in failures.items()]
    if seconds:
        theirs = {case.label: three_digits(case.record.ritz_seconds) for case in cases}
        costs = {**dict(sorted(seconds.items())), "the paper's Rayleigh-Ritz": theirs}
        each = "; ".join(f"{source}: {_by_matrix(values)}" for source, values in costs.items())
        notes.append(f"T leaves out the one-off time to make W. In seconds, for {each}.")
    return notes


def with_interval(speedup: Interval | None, mark: str = "") -> str:
    """A speed-up as a table cell, with its mark and the half-width of its interval.

    >>> [with_interval(Interval(2, 4 / high, high)) for high in (2, 2.02, 2.5, math.inf)]
    ['2.00', '2.00 ±1.0%', '2.00 ±25%', '2.00?']
    """
    if speedup is None:
        return NO_VALUE
    reach, value = speedup.high / speedup.middle - 1, three_digits(speedup.middle) + mark
    if math.isinf(reach):
        return value + marks.NO_INTERVAL
    return f"{value} ±{reach:.{int(reach < 0.0995)}%}" if reach else value


def interval_notes(cases: Sequence[CaseResult], rows: list[list[str]]) -> list[str]:
    """The notes that explain any intervals in these rows. Their first cells are skipped."""
    cells = "".join(cell for row in rows for cell in row[1:])
    notes = ["± is a 95% interval.", *timing_caveats(cases)] if "±" in cells else []
    return [*filter(None, [" ".join(notes)]), *marks.footnotes(set(cells) & {marks.NO_INTERVAL})]


def measure_name(kernels: Kernels | None) -> str:
    """The quantity that a speed-up compares: time on these kernels, or iterations for None."""
    return f"{kernels} time" if kernels else "iterations"
