"""The race as Markdown. Only a solver that reached the tolerance every time is compared."""

from collections.abc import Callable, Iterable
from operator import attrgetter

import numpy as np
from bench_common import digits, show

from sequence.problems import Problem
from sequence.race import Run
from sequence.settings import MULTIGRID

ABSENT = "-"
Row = dict[str, object]


def show_runs(title: str, runs: list[Run]) -> None:
    show(title, [_row_of(run) for run in runs])


def _row_of(run: Run) -> Row:
    row: Row = {"Solver": run.solver, "Setting": run.setting}
    if run.error:
        return row | {"All, s": "failed", "Notes": run.notes}
    scaled = len(run.elapsed) < run.solves
    return row | {
        "Set-up, s": digits(run.setup),
        "With one solve, s": digits(run.single),
        "All, s": digits(run.seconds) if run.solved else "failed",
        "Solves timed": f"{len(run.elapsed)}, scaled to {run.solves}" if scaled else run.solves,
        "Iterations": first_and_last(run),
        "Worst residual": f"{np.max(run.residuals):.2e}",
        "Peak GB": f"{run.memory / 1e9:.2f}",
        "Notes": run.notes,
    }


def first_and_last(run: Run) -> str:
    return f"{run.iterations[0]}, {run.iterations[-1]}"


class Standings:
    """One figure of the runs on a problem."""

    def __init__(self, runs: list[Run], figure: str = "seconds") -> None:
        self._runs, self._figure = runs, attrgetter(figure)

    def best(self, *solvers: str) -> Run | None:
        solved = [run for run in self._runs if run.solver in solvers and run.solved]
        return min(solved, key=self._figure, default=None)

    def cell(self, *solvers: str, unit: float = 1.0) -> str:
        if not (run := self.best(*solvers)):
            return "failed" if any(run.solver in solvers for run in self._runs) else ABSENT
        return digits(self._figure(run) / unit) + f" {run.solver}" * (len(solvers) > 1)

    def ratio(self, above: Iterable[str], below: Iterable[str]) -> str:
        first, second = self.best(*above), self.best(*below)
        return digits(self._figure(first) / self._figure(second)) if first and second else ABSENT

    def our_course(self) -> Row:
        ours = self.best("esbench")
        return {
            "We chose": (ours and ours.remark) or ABSENT,
            "Our iterations": first_and_last(ours) if ours else ABSENT,
        }


US, US_WITH_CHOLMOD = ["esbench"], ["esbench+cholmod"]


def _against_multigrid(runs: list[Run]) -> Row:
    every, single = Standings(runs), Standings(runs, "single")
    return {
        "esbench, s": every.cell(*US),
        "Best multigrid, s": every.cell(*MULTIGRID),
        "Our speed-up": every.ratio(MULTIGRID, US),
        "One solve: esbench, s": single.cell(*US),
        "One solve: best multigrid, s": single.cell(*MULTIGRID),
        "One solve: ours over theirs": single.ratio(US, MULTIGRID),
    } | every.our_course()


def _against_cholmod(runs: list[Run]) -> Row:
    time, memory = Standings(runs), Standings(runs, "memory")
    extra = time.best(*US_WITH_CHOLMOD)
    return {
        "CHOLMOD, s": time.cell("cholmod"),
        "Our time over it": time.ratio(US, ["cholmod"]),
        "esbench, GB": memory.cell(*US, unit=1e9),
        "CHOLMOD, GB": memory.cell("cholmod", unit=1e9),
        "Our memory over it": memory.ratio(US, ["cholmod"]),
        "esbench+cholmod: time over it": time.ratio(US_WITH_CHOLMOD, ["cholmod"]),
        "It chose": (extra and extra.remark) or ABSENT,
    }


def _against_earlier(runs: list[Run]) -> Row:
    return {
        f"{title} over its": Standings(runs, figure).ratio(US, ["earlier"])
        for title, figure in (
            ("Our time", "seconds"),
            ("One solve", "single"),
            ("Memory", "memory"),
        )
    }


def _on_real_matrices(runs: list[Run]) -> Row:
    time = Standings(runs)
    return {
        **{f"{solver}, s": time.cell(solver) for solver in (*US, "splu", "es-r")},
        "Ours over the better": time.ratio(US, ["splu", "es-r"]),
        "esbench+cholmod, s": time.cell(*US_WITH_CHOLMOD),
        "cholmod, s": time.cell("cholmod"),
    } | time.our_course()


def _on_changing_matrices(runs: list[Run]) -> Row:
    time = Standings(runs)
    return {
        **{f"{solver}, s": time.cell(solver) for solver in (*US, "es-r", "gamg")},
        "Ours over es-r": time.ratio(US, ["es-r"]),
        "Ours over gamg": time.ratio(US, ["gamg"]),
        "Best multigrid, s": time.cell(*MULTIGRID),
        "Best factorisation, s": time.cell("cholmod", "splu"),
        "esbench+cholmod, s": time.cell(*US_WITH_CHOLMOD),
    } | time.our_course()


SUMMARIES: list[tuple[str, str, Callable[[list[Run]], Row]]] = [
    ("Against the best multigrid", "large", _against_multigrid),
    ("Against CHOLMOD", "large", _against_cholmod),
    ("Against the release in ESBENCH_EARLIER", "large", _against_earlier),
    ("Real matrices", "real", _on_real_matrices),
    ("Changing matrices", "changing", _on_changing_matrices),
]


def show_summaries(results: dict[Problem, list[Run]]) -> None:
    for title, group, row_of in SUMMARIES:
        members = {problem: runs for problem, runs in results.items() if group in problem.groups}
        show(title, [{"Problem": p.name} | row_of(runs) for p, runs in members.items()])
