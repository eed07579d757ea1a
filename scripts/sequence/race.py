"""Running solvers on a problem, one after another, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import petsc_peer
from bench_common import installed

from sequence.problems import Problem
from sequence.solvers import SOLVERS, Petsc
from sequence.systems import TOL, Systems

MODULES = {"pyamg": "pyamg", "cholmod": "sksparse", "esbench+cholmod": "sksparse"}
EARLIER = "ESBENCH_EARLIER"  # a checkout of another release, to race against
LOADING_SHARE = 0.02  # of a time, beyond which kernels that were loaded on the clock are reported


@dataclass
class Run:
    """What one solver did on one problem. The lists have an entry for each timed solve."""

    solver: str
    setting: str
    solves: int  # that `seconds` stands for
    error: str = ""
    setup: float = np.nan
    elapsed: list[float] = field(default_factory=list)  # set-up included
    iterations: list[int] = field(default_factory=list)
    residuals: list[float] = field(default_factory=list)
    memory: float = np.nan
    remark: str = ""
    loading: float = 0.0
    compiled: bool = False

    @property
    def solved(self) -> bool:
        return not self.error and all(residual <= TOL for residual in self.residuals)

    @property
    def single(self) -> float:
        return self.elapsed[0]

    @property
    def seconds(self) -> float:
        """Solves that were not timed count like the median of those after the first."""
        untimed = self.solves - len(self.elapsed)
        return self.elapsed[-1] + (untimed and untimed * float(np.median(np.diff(self.elapsed))))

    @property
    def notes(self) -> str:
        late = not self.error and self.loading > LOADING_SHARE * self.seconds
        loading = f"includes {self.loading:.2g} s of loading kernels" * late
        return "; ".join(filter(None, [self.error, self.remark, loading]))


def median_of(runs: list[Run]) -> Run:
    """Of one solver's repeats: the median time after each solve, unless one of them failed."""
    if failed := [run for run in runs if not run.solved]:
        return failed[0]
    elapsed = np.median([run.elapsed for run in runs], axis=0).tolist()
    return replace(runs[0], elapsed=elapsed, setup=float(np.median([run.setup for run in runs])))


def available(solver: str) -> bool:
    if solver == "earlier":
        return EARLIER in os.environ
    if SOLVERS[solver] is Petsc:
        return petsc_peer.available()
    return solver not in MODULES or installed(MODULES[solver])


@contextmanager
def laid_out(problem: Problem, cache: Path) -> Iterator[Systems]:
    with tempfile.TemporaryDirectory(prefix="esbench-race-") as folder:
        systems = Systems(Path(folder), problem.node_size)
        problem.make(problem.name, systems, cache)
        yield systems


def run(systems: Systems, solver: str, setting: str, solves: int, timed: int | None = None) -> Run:
    """Time `timed` of the solves, by default all."""
    for _ in range(2):  # compiling costs time and memory, and the second process finds it done
        answer = _in_own_process(systems, solver, setting, min(timed or solves, solves))
        if not answer.get("compiled"):
            break
    return Run(solver, setting, solves, **answer)


def _in_own_process(systems: Systems, solver: str, setting: str, count: int) -> dict:
    python, variables = sys.executable, dict(os.environ)
    if SOLVERS[solver] is Petsc:
        python, variables = petsc_peer.PYTHON, petsc_peer.environment()
    folders = [str(Path(__file__).parents[1]), *filter(None, [variables.get("PYTHONPATH")])]
    folders[1:1] = [variables[EARLIER]] if solver == "earlier" else []
    variables["PYTHONPATH"] = os.pathsep.join(folders)
    variables |= {f"{library}_NUM_THREADS": "1" for library in ("OPENBLAS", "OMP", "MKL")}
    variables["OMP_THREAD_LIMIT"] = "1"  # CHOLMOD asks for four threads by number
    for forced in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # they would slow the peers
        variables.pop(forced, None)

    answer = systems.folder / "answer.json"
    order = {"folder": str(systems.folder), "node_size": systems.node_size, "answer": str(answer)}
    order |= {"solver": solver, "setting": setting, "count": count}
    child = subprocess.run(
        [python, "-m", "sequence.contestant"],
        input=json.dumps(order),
        env=variables,
        cwd=systems.folder,
        capture_output=True,
        text=True,
    )
    if child.returncode:
        print(child.stderr, file=sys.stderr)
        return {"error": f"ended with status {child.returncode}"}
    return json.loads(answer.read_text())
