"""Summaries of stored records: means over the solves, speed-ups, and marks of doubt."""

from collections.abc import Collection, Iterable
from statistics import fmean
from typing import NamedTuple

import msgspec

from esbench.paper.published import paper_gamma
from esbench.paper.settings import ES_SOLVERS
from esbench.render.numbers import ratio
from esbench.solvers.table import by_label, function_of
from esbench.store.records import (
    KERNELS,
    CaseRecord,
    ConditionRecord,
    Kernels,
    Row,
    RowKey,
    Settings,
    Solver,
)
from esbench.study import marks
from esbench.study.intervals import Interval, exact
from esbench.study.times import Time, times_of

ICCG: RowKey = ("ICCG", None)


def row_order(key: RowKey) -> tuple[int, str, bool, float]:
    """The sort key of a table's rows: built-in methods first, then the user's, by falling θ."""
    solver, theta = key
    place = [*by_label(), solver].index(solver)
    return place, function_of(solver) or solver, solver.endswith("-D"), -(theta or 0.0)


def is_the_papers(solver: Solver) -> bool:
    return solver in ("ICCG", *ES_SOLVERS)


def is_extension(solver: Solver) -> bool:
    """Whether the solver is esbench's own addition: neither the paper's nor a user's."""
    return not (is_the_papers(solver) or function_of(solver))


def solver_name(solver: Solver, settings: Settings) -> str:
    """The name to show. Records always say "ICCG", which is "PCG" with another preconditioner."""
    is_renamed = settings.preconditioner != "ic" and solver.endswith("ICCG")
    return solver.removesuffix("ICCG") + "PCG" if is_renamed else solver


def solver_label(solver: Solver, settings: Settings) -> str:
    """The name to show in a table, with a dagger if the solver is an extension."""
    return solver_name(solver, settings) + (marks.EXTENSION if is_extension(solver) else "")


def row_keys_in(cases: "Iterable[CaseResult]") -> list[RowKey]:
    """Every solver and θ that any of the cases has, in the order of the tables."""
    return sorted({key for case in cases for key in case.results}, key=row_order)


def others_in(cases: "Iterable[CaseResult]") -> list[Solver]:
    """The solvers in these cases that are not the paper's."""
    return list(dict.fromkeys(s for s, _ in row_keys_in(cases) if not is_the_papers(s)))


class Result:
    """One row of a case, that is one solver at one θ, summed up over its solves.

    The numbers are None if no solve was run, as when m̃ = 0. Speed-ups are over `iccg`, which is
    None for ICCG itself and until ICCG has run.
    """

    def __init__(
        self, record: CaseRecord, row: Row, times: dict[Kernels, Time], iccg: "Result | None"
    ) -> None:
        self.row, settings = row, record.settings
        self.label = solver_label(row.solver, settings)
        self.times = times  # with paired timing, empty until the row has been timed
        self.kernels = settings.kernels  # on which the real solves ran
        self.seconds = times[self.kernels].seconds if self.kernels in times else None
        self.iterations = fmean(solve.iterations for solve in row.solves) if row.solves else None
        self.iteration_speedup = ratio(iccg.iterations, self.iterations) if iccg else None

        # The worst solve gives the row its residual and its status.
        residuals = [s.true_residual for s in row.solves if s.true_residual is not None]
        self.true_residual = max(residuals) if 0 < len(residuals) == len(row.solves) else None
        statuses = [marks.solve_status(solve, settings.tol) for solve in row.solves]
        statuses = statuses or ["failed" if row.failure else "no_subspace"]
        self.status = max(statuses, key=lambda status: marks.severity(marks.status_mark(status)))
        self.mark = marks.status_mark(self.status)
        self.converged = self.status in ("converged", "inaccurate")
        self.accurate = self.status == "converged"
        self.speedup_mark = marks.worst([self.mark, iccg.mark]) if iccg else self.mark

        # Whether the shift was chosen so that this row's count matches the published one.
        searched = (row.solver, settings.rhs, settings.blocks) == ("ICCG", "ones", 1)
        self.is_fitted = searched and record.shift_fit in ("matched", "closest")
        self.count_mark = self.mark + (marks.FITTED if self.is_fitted else "")

    def speedup_on(self, kernels: Kernels | None) -> Interval | None:
        """The speed-up over ICCG: in time on these kernels, or in iterations if they are None."""
        if kernels is None:
            return exact(self.iteration_speedup) if self.iteration_speedup else None
        return time.speedup if (time := self.times.get(kernels)) else None

    def cost_on(self, kernels: Kernels) -> Interval | None:
        """The time of an iteration, divided by that of an ICCG iteration."""
        in_iterations, in_time = self.speedup_on(None), self.speedup_on(kernels)
        return in_iterations.over(in_time) if in_iterations and in_time else None


class CaseResult:
    """The summary of one case record: a `Result` for each solver and θ, in the tables' order."""

    def __init__(self, record: CaseRecord, label: str | None = None) -> None:
        self.record, self.matrix, self.settings = record, record.matrix, record.settings
        self.label = label or record.matrix.name
        rows, times = {(row.solver, row.theta): row for row in record.rows}, times_of(record)
        self.results: dict[RowKey, Result] = {}
        for key in sorted(rows, key=row_order):  # ICCG comes first
            baseline = self.results.get(ICCG)
            self.results[key] = Result(record, rows[key], times.get(key, {}), baseline)
        self.iccg = self.results.get(ICCG)

        # Where the times were measured. A case that was resumed can have several of each.
        sources = [time.source for row in times.values() for time in row.values()]
        self.threads_used = {source.threads_used for source in sources}
        self.placements = {source.placement for source in sources if source.placement}
        self.machine_ids = {source.machine_id for source in sources}

    def only(self, keys: Collection[RowKey]) -> "CaseResult":
        """This case, cut down to the given rows."""
        rows = [row for row in self.record.rows if (row.solver, row.theta) in keys]
        return CaseResult(msgspec.structs.replace(self.record, rows=rows), self.label)

    def ran(self, *solvers: Solver) -> list[Result]:
        """The results of these solvers, without the rows in which no solve was run."""
        return [r for r in self.results.values() if r.row.solver in solvers and r.row.solves]

    def gamma(self, result: Result) -> float:
        """The paper's prediction of the row's time per iteration, relative to ICCG's."""
        return paper_gamma(result.row.m_tilde or 0, self.matrix.nnz / self.matrix.n)

    def timed_as_in_paper(self, kernels: Kernels = "textbook") -> bool:
        """Whether the times are comparable with the paper's.

        All of the paper's rows must have been timed on these kernels, on one machine, and with a
        physical core for each block.
        """
        results = self.ran("ICCG", *ES_SOLVERS)
        times = [result.times[kernels] for result in results if kernels in result.times]
        return (
            len(times) == len(results)
            and {time.cores for time in times} == {self.settings.blocks}
            and len({time.source.machine_id for time in times}) == 1
        )


def kernels_in(cases: Iterable[CaseResult]) -> list[Kernels]:
    """The kinds of kernel on which any of the cases has a speed-up in time, textbook first."""
    results = [result for case in cases for result in case.results.values()]
    return [k for k in reversed(KERNELS) if any(result.speedup_on(k) for result in results)]


class Spectrum(NamedTuple):
    """The largest and the smallest eigenvalue, estimated or exact."""

    lambda_max: float | None
    lambda_min: float | None

    @property
    def kappa(self) -> float | None:
        # Rounding can leave the λmin of a nearly singular matrix at or below zero.
        return ratio(self.lambda_max, max(self.lambda_min or 0.0, 0.0))


class Condition:
    """One condition estimate, with LAPACK's values if the matrix was small enough."""

    def __init__(self, record: ConditionRecord, label: str | None = None) -> None:
        self.record, self.matrix, self.settings = record, record.matrix, record.settings
        self.label = label or record.matrix.name
        self.estimate = Spectrum(record.lambda_max, min(record.ritz_values, default=None))
        self.refined = Spectrum(record.refined_max, record.refined_min)
        eigenvalues = record.eigenvalues
        self.lapack = Spectrum(max(eigenvalues, default=None), min(eigenvalues, default=None))
        self.status = marks.solve_status(record, record.settings.tol)
        self.mark = marks.status_mark(self.status)
