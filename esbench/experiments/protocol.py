"""The paper's experiment on one case: a first solve that samples, then each solver's solves."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from esbench.engine.system import System
from esbench.engine.traffic import iteration_bytes
from esbench.experiments import checkpoint, contracts
from esbench.experiments.checkpoint import LearntPairs
from esbench.experiments.conventions import CONVENTIONS
from esbench.experiments.functions import FunctionError, UserFunction
from esbench.experiments.jobs import Job
from esbench.experiments.machine import placement_of, this_machine
from esbench.runtime import progress
from esbench.runtime.compiling import timed
from esbench.solvers.es_sc import ErrorSampling
from esbench.solvers.given import GivenSubspace, ritz_pairs_of
from esbench.solvers.method import Learner, Method
from esbench.solvers.pcg import Stopping, pcg, true_residual
from esbench.solvers.ritz import RitzPairs
from esbench.solvers.sampling import Sampler, Sampling
from esbench.solvers.table import entry_of
from esbench.spd.upper import UpperTriangle
from esbench.store.records import CaseRecord, Row, RowKey, Settings, Solve

Loads = np.ndarray | None  # a user's right-hand sides, as columns, if there are any


def finite_or_none(value: float) -> float | None:
    """A number as a record can store it: JSON has no NaN and no infinity."""
    return value if math.isfinite(value) else None


def sampling_of(settings: Settings) -> Sampling:
    return Sampling(settings.samples, settings.sampling, settings.sampled, settings.tol)


def one_solve_will_do(settings: Settings, continual: bool, one_load: bool = False) -> bool:
    """Whether a row needs only one solve, because the others would repeat it bit for bit.

    Identical solves are repeated only for their times, and paired timing does not use those.
    """
    return (settings.rhs == "ones" or one_load) and not continual and settings.timing == "paired"


class ProtocolRun:
    """Runs the paper's protocol on one system, and stores the rows in `record`.

    All rows share one preconditioner, and the samples of one first solve.
    """

    def __init__(
        self, job: Job, record: CaseRecord, upper: UpperTriangle, system: System, loads: Loads
    ) -> None:
        self.record, self.settings = record, record.settings
        self.system, self.matrix, self._loads = system, system.matrix, loads
        self._job, self._upper, self._sampling = job, upper, sampling_of(record.settings)
        if rule := job.function(record.settings.sampling):
            self._sampling = self._sampling._replace(rule=contracts.sampling_rule(rule))
        self._given: dict[UserFunction, LearntPairs | FunctionError] = {}
        self._learnt: dict[str, LearntPairs] = {}

    def learn(self, rows: Sequence[RowKey], checkpoint_file: Path | None) -> bool:
        """Learn these rows' subspaces, or load them. Return True if that ran the first solve."""
        kinds = [entry_of(solver).learner for solver, _ in rows]
        learner_types = {kind.subspace_key: kind for kind in kinds if kind.subspace_key}
        # Every record has the Ritz values, whatever its rows.
        learner_types[ErrorSampling.subspace_key] = ErrorSampling
        if checkpoint_file and self.record.first_solve:
            self._learnt = checkpoint.load(checkpoint_file, self.record.ritz_values)
        if learner_types.keys() <= self._learnt.keys():
            return False
        self._learnt = self._first_solve(learner_types)
        if checkpoint_file:
            checkpoint.save(checkpoint_file, self._learnt)
        return True

    def measure(self, wanted: Sequence[RowKey]) -> Iterator[CaseRecord]:
        """Run the solves of the `wanted` rows, and yield the record after each row.

        A θ that selects the same W as a row on record takes over that row's solves.
        """
        for key in wanted:
            row = self._row(key)
            self.record.rows = [r for r in self.record.rows if (r.solver, r.theta) != key] + [row]
            yield self.record

    def _first_solve(self, learner_types: dict[str, type[Learner]]) -> dict[str, LearntPairs]:
        learners = {name: kind(self.system, self._sampling) for name, kind in learner_types.items()}
        samplers = {name: learner.sampler() for name, learner in learners.items()}
        record, learnt = self.record, {}
        record.first_solve, x = self._solve("ICCG", Method(self.system), 0, [*samplers.values()])
        progress.status("Rayleigh-Ritz")
        for name, learner in learners.items():
            pairs, seconds = timed(learner.learn, samplers[name], x)
            learnt[name] = LearntPairs(pairs.values, self.matrix.unpad(pairs.vectors), seconds)
        values, _, record.ritz_seconds = learnt[ErrorSampling.subspace_key]
        record.ritz_values = values.tolist()
        return learnt

    def _row(self, key: RowKey) -> Row:
        """Build one row's subspace, and run all its solves after the first."""
        solver, theta = key
        row = Row(solver=solver, theta=theta, threads_used=self.matrix.team.running)
        row.placement = placement_of(self.matrix.team)
        row.machine_id, method, refresh = this_machine().id, Method(self.system), 0.0
        learner = entry_of(solver).learner(self.system, self._sampling)
        found, function_seconds = self._learnt.get(learner.subspace_key), 0.0
        if function := self._job.subspace_of(solver):
            row.function = function.version
            if isinstance(given := self._subspace_from(function), FunctionError):
                return replace(row, failure=str(given))
            found, function_seconds = given, given.seconds
        if found:
            pairs = RitzPairs(found.values, found.vectors).below(theta)
            row.m_tilde = len(pairs.values)
            for twin in self.record.rows:
                if theta and (twin.solver, twin.m_tilde) == (solver, row.m_tilde):  # the same W
                    return replace(twin, theta=theta)
            if (theta or function) and row.m_tilde == 0:
                return replace(row, subspace_seconds=function_seconds)
            pairs = RitzPairs(pairs.values, self.matrix.pad(pairs.vectors))
            learner.resume(pairs.vectors, pairs.values)
            method, building = timed(learner.method, pairs)
            refresh = float(found.seconds) + building
            row.subspace_seconds = 0.0 if learner.continual else function_seconds + building
        label, solve = f"{solver} θ={theta:.3g}" if theta else solver, self.record.first_solve
        assert solve
        one_load = self._loads is not None and self._loads.shape[1] == 1
        once = one_solve_will_do(self.settings, learner.continual, one_load)
        for index in range(1, 2 if once else self.settings.solves):
            samplers = [learner.sampler(solve.iterations)] if learner.continual else []
            solve, x = self._solve(label, method, index, samplers)
            row.solves.append(solve)
            if learner.continual:  # each solve's time includes the refresh that came before it
                solve.seconds += refresh
                row.subspace_seconds += refresh
                row.m_tilde = method.basis.columns
            if learner.continual and index + 1 < self.settings.solves:
                pairs, learning = timed(learner.learn, samplers[0], x)
                method, building = timed(learner.method, pairs)
                refresh = learning + building
        if self.settings.preconditioner == "ic":  # the model of traffic knows no other
            row.bytes_per_iteration = iteration_bytes(self.system, method.basis.nbytes)
        return row

    def _subspace_from(self, function: UserFunction) -> LearntPairs | FunctionError:
        """Call a user's function for W, or return its error. Its two rows share one call."""
        if function not in self._given:
            progress.status(f"calling {function.spec}")
            vectors = self._learnt[GivenSubspace.subspace_key].vectors
            A = contracts.scaled_csr(self._upper, self.matrix)
            try:
                columns, seconds = contracts.subspace(function, A, vectors[:-1].T, vectors[-1])
            except FunctionError as error:
                self._given = {function: error}
            else:
                pairs, more = timed(ritz_pairs_of, self.matrix, columns)
                found = LearntPairs(pairs.values, self.matrix.unpad(pairs.vectors), seconds + more)
                self._given = {function: found}
            progress.status(f"called {function.spec}")  # so that no later crash is blamed on it
        return self._given[function]

    def _solve(
        self, label: str, method: Method, index: int, samplers: Sequence[Sampler] = ()
    ) -> tuple[Solve, np.ndarray]:
        """Time the solve with this index, counted from 0. Return its outcome, and x."""
        settings, b = self.settings, self.matrix.pad(self._right_hand_side(index))
        on_iteration = progress.counting(f"{label} solve {index + 1}/{settings.solves}")
        stopping = Stopping(settings.tol, settings.max_iterations)
        outcome, seconds = timed(pcg, method, b, stopping, samplers, on_iteration)
        outcome.refuse_unless_definite()
        solve = Solve(
            iterations=outcome.iterations,
            seconds=seconds,
            stop=outcome.stop,
            true_residual=finite_or_none(true_residual(self.matrix, b, outcome.x)),
            history=[float(f"{value:.4g}") for value in outcome.history if math.isfinite(value)],
        )
        return solve, outcome.x

    def _right_hand_side(self, index: int) -> np.ndarray:
        if self._loads is None:
            settings, conventions = self.settings, CONVENTIONS[self.settings.conventions]
            return conventions.right_hand_side(settings.rhs, settings.seed, index, self.matrix.n)
        # A user's b belongs to the unscaled matrix. Normalising it avoids overflow, and changes
        # no iteration count.
        b = self._loads[:, index % self._loads.shape[1]]
        b = b / (np.abs(b).max() or 1.0) * self.matrix.scale
        return b / (np.abs(b).max() or 1.0)
