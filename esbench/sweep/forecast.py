"""A forecast of the work that is left of one case, as traffic: bytes to and from memory.

Iteration counts come from the case's record if it has any, else from the paper, and else they are
guessed from the size of the matrix.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from esbench.engine.matrix import worthwhile_threads
from esbench.engine.parts import columns_for
from esbench.experiments import bursts
from esbench.experiments.calibration import CUT_OFF
from esbench.experiments.jobs import Job
from esbench.experiments.protocol import one_solve_will_do
from esbench.matrices.source import Size
from esbench.paper.matrices import MATRIX_NAMES, is_among
from esbench.paper.settings import experiment_of
from esbench.solvers.table import entry_of, function_of
from esbench.store.records import KERNELS, AnyRecord, CaseRecord, MatrixInfo, RowKey, Settings
from esbench.study.counterparts import published_like

# An iteration's bytes for each stored entry and each row: engine/traffic.py, without the layout.
_BYTES = {"fused": (13, 150), "textbook": (24, 180)}
# The cost of loading, laying out and factorising, and that of Rayleigh-Ritz, in ICCG iterations.
SETUP_ITERATIONS, _RITZ_ITERATIONS = 60, 40
SHIFT_TRIALS = 3
DOWNLOAD_BYTES_PER_SECOND, PARSED_ENTRIES_PER_SECOND = 10e6, 5e6
_REFRESH_ITERATIONS = 100  # the cost of timing one refresh, with the solve that it learns from
# Where the paper has no count: the share of ICCG's iterations that global vectors need, and that
# local subspaces need.
_ES_SHARE_OF_ICCG, _LOCAL_SHARE_OF_ICCG = 0.6, 0.15
_SOLVES_OF_AN_ESTIMATE = 5  # the cost of a condition estimate, in solves
_BURST_ITERATIONS = 6  # the least that a burst costs, its start included
WINDOWS_UNTIL_STEADY = bursts.MOST_WINDOWS  # the worst case

Shape = tuple[str, int]  # a solver, and the size of its W


class RowGroup(NamedTuple):
    """Rows that have the same W. They are solved once, and so belong in one task."""

    rows: tuple[RowKey, ...]
    traffic: float


@dataclass(frozen=True)
class Workload:
    """What is left to do for one case."""

    size: Size
    memory: int  # peak bytes
    threads: int  # the most that it can put to use
    iterations: float  # of one ICCG solve
    shift_search: float  # its traffic, or 0 if no search is needed
    first_solve: float  # its traffic, or 0 if it is on record
    groups: tuple[RowGroup, ...]  # still to be solved, the heaviest first
    untimed: frozenset[Shape]  # still to get paired timing

    @property
    def setup(self) -> float:
        """The traffic of loading and factorising, which every task of the case repeats."""
        return SETUP_ITERATIONS * _iteration(self.size, "fused")

    @property
    def fetch_seconds(self) -> float:
        downloading = self.size.download_bytes / DOWNLOAD_BYTES_PER_SECOND
        return downloading + self.size.stored_entries / PARSED_ENTRIES_PER_SECOND

    def burst_seconds(self, shapes: frozenset[Shape], rate: float, patience: float) -> float:
        """The time of paired timing on both kinds of kernel, at `rate` bytes a second."""
        if not self.size.n:  # unknown until it has been read
            return 0.0
        seconds, sizes = 0.0, sorted(columns for _, columns in shapes if columns)
        at_once = bursts.rows_at_once(self.size.n, max(sizes, default=1))
        groups = [sizes[k : k + at_once] for k in range(0, len(sizes) or len(shapes), at_once)]
        for kernels, group in product(KERNELS, groups):
            plain = _iteration(self.size, kernels) / rate
            turn = plain + sum(_iteration(self.size, kernels, columns) for columns in group) / rate
            turn *= _BURST_ITERATIONS
            window = bursts.window_seconds(self.iterations * plain, len(group) or 1, patience)
            turns = bursts.SLICES * math.ceil(window / bursts.SLICES / turn)
            seconds += WINDOWS_UNTIL_STEADY * turns * turn
            seconds += 2 * sum(group) * plain  # making W
        continual = sum(entry_of(solver).learner.continual for solver, _ in shapes)
        for kernels in KERNELS:
            refresh = _REFRESH_ITERATIONS * _iteration(self.size, kernels) / rate
            seconds += continual * bursts.refreshing_seconds(refresh)
        return seconds


def forecast(
    job: Job, matrix: MatrixInfo, size: Size | None, record: AnyRecord | None, has_shift: bool
) -> Workload:
    """Forecast what `record` still lacks of the job.

    `has_shift` says that the matrix's shift has been inferred. If the size is unknown, every cost
    is zero.
    """
    size, settings = size or Size(0, 0), job.settings
    memory, guess = job.memory(size.n, size.stored_entries), 3 * math.sqrt(size.n)
    if not isinstance(settings, Settings):
        traffic = _SOLVES_OF_AN_ESTIMATE * guess * _iteration(size, "fused")
        return Workload(size, memory, 1, guess, 0.0, traffic, (), frozenset())

    published = _published_rows(matrix, settings)
    theirs = published.get(("ICCG", None), (0, guess))[1]
    started = record if isinstance(record, CaseRecord) and record.first_solve else None
    iterations = started.first_solve.iterations if started and started.first_solve else theirs
    missing = job.missing_rows(record) if record else job.rows
    untimed = job.untimed_rows(record) if record else []
    shapes = {(row.solver, row.m_tilde or 0) for row in untimed}
    counted = {(row.solver, row.m_tilde) for row in started.rows} if started else set()

    rows: dict[Shape, list[RowKey]] = defaultdict(list)
    costs: dict[Shape, float] = {}
    for solver, theta in missing:
        entry = entry_of(solver)
        learns = bool(entry.learner.subspace_key)
        unpublished = settings.samples, _ES_SHARE_OF_ICCG * theirs
        columns, count = published.get((solver, theta), unpublished)
        if started and theta:
            columns = sum(value < theta for value in started.ritz_values)
        elif entry.learner.local:
            columns = columns_for(size.stored_entries / (size.n or 1))
            count = _LOCAL_SHARE_OF_ICCG * theirs
        elif not learns:
            columns, count = 0, theirs
        once = one_solve_will_do(settings, entry.learner.continual)
        solves = 1 if once else (settings.solves or Settings().solves) - 1
        # Both rows of a user's subspace come from one call of the function.
        shape, given = (solver, columns), function_of(solver)
        rows[group := (f"{given}-", columns) if given else shape].append((solver, theta))
        # A row needs no solve if its W is empty, or is that of a row on record.
        free = theta and (not columns or shape in counted)
        solves *= len(rows[group]) if given else 1
        count = (count or theirs) * iterations / (theirs or 1)
        count += _RITZ_ITERATIONS * entry.learner.continual  # a refresh
        costs[group] = 0.0 if free else solves * count * _iteration(size, settings.kernels, columns)
        shapes |= {shape} if columns or not theta else set()

    search = None if has_shift or started else job.shift_search(matrix)
    trial = CUT_OFF * search.published_iterations + SETUP_ITERATIONS if search else 0.0
    groups = (RowGroup(tuple(rows[shape]), costs[shape]) for shape in rows)
    first_solve = (theirs + _RITZ_ITERATIONS) * _iteration(size, settings.kernels)
    worthwhile = worthwhile_threads((size.stored_entries + size.n) // 2)
    return Workload(
        size,
        memory,
        threads=min(settings.threads, settings.blocks, worthwhile),
        iterations=iterations,
        shift_search=SHIFT_TRIALS * trial * _iteration(size, "fused"),
        first_solve=0.0 if started else first_solve,
        groups=tuple(sorted(groups, key=lambda group: -group.traffic)),
        untimed=frozenset(shapes if settings.timing == "paired" else ()),
    )


def _iteration(size: Size, kernels: str, columns: int = 0) -> float:
    """The traffic of one iteration, with this many columns in W."""
    per_entry, per_row = _BYTES[kernels]
    return per_entry * size.stored_entries + (per_row + 16 * columns) * size.n


def _published_rows(matrix: MatrixInfo, settings: Settings) -> dict[RowKey, tuple[int, float]]:
    """The paper's m̃ and iterations for each row of this experiment.

    If the paper does not have the experiment, there is only ICCG's count from its Table 2.
    """
    if not is_among(matrix, MATRIX_NAMES):
        return {}

    def rows_like(like: Settings) -> dict[RowKey, tuple[int, float]]:
        cases = (case for case in published_like(like) if case.label == matrix.name)
        results = (item for case in cases for item in case.results.items())
        return {key: (result.row.m_tilde or 0, result.iterations or 0) for key, result in results}

    same = rows_like(Settings(**experiment_of(settings)._asdict()))
    return {("ICCG", None): rows_like(Settings())["ICCG", None]} | same
