"""Deciding which task of a sweep starts next, and where. This runs nothing and reads no clock.

Tasks that only count iterations share a node. A timed task has its node to itself, and starts once
nothing else can start there. Cheap cases go first, except for any that is so long that it would
otherwise still be running when all the others have ended.

Work is measured as traffic: the bytes that it moves to and from memory. The grain is half the
traffic that is left for each job slot. A case that is longer is started early, and split up.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from esbench.experiments.jobs import FETCH, WHOLE, Job, Part
from esbench.runtime.resources import MEMORY_SHARE
from esbench.store.records import RowKey
from esbench.sweep.forecast import RowGroup, Shape, Workload
from esbench.sweep.nodes import Node
from esbench.sweep.plan import Step

# A case is split only into parts that take this many seconds, and this many times the set-up that
# each part repeats.
LEAST_SECONDS, LEAST_SETUPS = 1.0, 5
_SATURATION_MARGIN = 1.25  # on the tasks that fill the bandwidth, since none uses it all the time
_SEARCH, _TIMING = Part(("shift",)), Part(("timing",))
_FIRST, _COUNTS = Part(("shift", "first")), Part(("shift", "first", "counts"))


@dataclass(eq=False)
class CaseState:
    """The scheduler's state of one case: which of its work has been assigned to tasks."""

    step: Step
    workload: Workload  # the latest forecast
    first_assigned: bool = False  # its first solve
    home: str | None = None  # the node that has its checkpoint, and so must run its other rows
    has_checkpoint: bool = False  # the first solve has ended
    assigned_rows: frozenset[RowKey] = frozenset()
    timing_assigned: bool = False
    must_run_alone: bool = False  # set after it was killed on a shared node
    failure: str = ""
    # `update` derives these from the fields above. They are stored, since they are read often.
    groups: list[RowGroup] = field(default_factory=list)  # those that are not yet assigned
    traffic: float = 0.0  # of the solves that are not yet assigned

    def __post_init__(self) -> None:
        self.update()

    def update(self) -> None:
        groups = () if self.failure else self.workload.groups
        self.groups = [group for group in groups if not self.assigned_rows.issuperset(group.rows)]
        self.traffic = sum(group.traffic for group in self.groups)
        self.traffic += self.workload.first_solve if self.needs_first else 0.0

    @property
    def job(self) -> Job:
        return self.step.job

    @property
    def needs_first(self) -> bool:
        has_solves = self.job.timing != "paired" or bool(self.groups)
        return has_solves and not (self.first_assigned or self.failure)

    @property
    def needs_counts(self) -> bool:
        return self.needs_first or bool(self.groups)

    @property
    def needs_timing(self) -> bool:
        return self.job.timing == "paired" and not (self.timing_assigned or self.failure)


@dataclass(eq=False)
class Task:
    """A part of a case that has been assigned to a node."""

    case: CaseState
    part: Part
    node: str
    threads: int  # 0 for a fetch, which mostly waits
    seconds: float  # the forecast, if it had the node to itself
    alone: bool = False  # no other task may run on its node
    shared_node: bool = False  # another task has run on its node meanwhile


class Scheduler:
    def __init__(self, steps: Sequence[Step]) -> None:
        self.cases = [CaseState(step, step.workload) for step in steps if not step.finished]
        self.running: list[Task] = []
        specs = {case.job.spec: case.step for case in self.cases}
        self._unfetched = {spec for spec, step in specs.items() if step.needs_fetching}
        self._without_shift = {case.job.spec for case in self.cases if case.workload.shift_search}
        self.postponed: set[str] = set()  # matrices whose cases wait until this is cleared
        self._has_read: set[tuple[str, str]] = set()  # pairs of a node and a matrix
        self._timed_shapes: dict[object, set[Shape]] = defaultdict(set)  # by `_timing_key`

    def start(self, nodes: Mapping[str, Node]) -> Iterator[Task]:
        """Assign and yield every task that may start now. Nodes take turns, to spread the cases."""
        for case in self.cases:  # a checkpoint is lost with its node
            if case.home and case.home not in nodes and not self._tasks_of(case):
                case.home, case.has_checkpoint, case.first_assigned = None, False, False
                case.update()
        asking = list(nodes)
        while asking:
            if task := self._next_task(name := asking.pop(0), nodes):
                self._assign(task)
                asking.append(name)
                yield task

    def finish(self, task: Task, failure: str = "") -> None:
        """Note that a task has ended. A failed fetch fails every case of its matrix."""
        self.running.remove(task)
        case, spec = task.case, task.case.job.spec
        if failure:
            for each in self.cases_of(spec) if task.part == FETCH else [case]:
                each.failure = each.failure or failure
                each.update()
            return
        self._unfetched.discard(spec)
        self._has_read.add((task.node, spec))
        if "shift" in task.part.stages and case.workload.shift_search:
            self.shift_found(spec)
        case.has_checkpoint |= "first" in task.part.stages

    def requeue(self, task: Task, must_run_alone: bool = False) -> None:
        """Note that a task was cut short. What is left of it will be assigned again."""
        self.running.remove(task)
        case = task.case
        case.must_run_alone |= must_run_alone
        case.assigned_rows -= set(task.part.rows)
        case.first_assigned &= case.has_checkpoint or "first" not in task.part.stages
        case.timing_assigned = False
        case.update()

    def revise(self, case: CaseState, workload: Workload) -> None:
        """Replace a case's forecast. Rows that the new one does not list are done."""
        case.workload = workload
        case.update()

    def shift_found(self, spec: str) -> None:
        """Note that the matrix's shift is on record, so that its cases need not wait for it."""
        self._without_shift.discard(spec)

    def pop_ended(self) -> list[CaseState]:
        """Remove and return the cases that are complete or have failed."""
        busy = {task.case for task in self.running}
        ended = [c for c in self.cases if not (c in busy or c.needs_counts or c.needs_timing)]
        self.cases = [case for case in self.cases if case not in ended]
        return ended

    def cases_of(self, spec: str) -> list[CaseState]:
        return [case for case in self.cases if case.job.spec == spec]

    def _tasks_of(self, case: CaseState) -> list[Task]:
        return [task for task in self.running if task.case is case]

    def _next_task(self, name: str, nodes: Mapping[str, Node]) -> Task | None:
        """The next task for this node, or None if it should start nothing now."""
        node, here = nodes[name], [task for task in self.running if task.node == name]
        if any(task.alone for task in here):
            return None
        # A case that fits no node goes to the largest, which then refuses it.
        largest = max(each.memory for each in nodes.values())
        local = (case for case in self.cases if case.home in (None, name))
        cases = [case for case in local if min(case.workload.memory, largest) <= node.memory]
        untimed = (case for case in cases if case.job.timing != "solves")
        shared = [case for case in untimed if case.needs_counts and not case.must_run_alone]
        slots = sum(each.jobs for each in nodes.values())
        grain = sum(c.traffic for c in self.cases if c.job.timing != "solves") / slots / 2
        task = self._shared_task(shared, name, node, here, grain if slots > 1 else math.inf)
        return task or (None if here else self._exclusive_task(cases, name, node))

    def _shared_task(
        self, cases: list[CaseState], name: str, node: Node, here: list[Task], grain: float
    ) -> Task | None:
        """The best task that fits beside the tasks `here`, which already run on the node."""

        def rank(case: CaseState) -> tuple[float, bool]:
            """Long cases come first, and then those whose matrix this node has read."""
            path = self._critical_path(case)
            return -path if path > grain else 0, (name, case.job.spec) not in self._has_read

        memory = MEMORY_SHARE * node.memory - sum(task.case.workload.memory for task in here)
        solving = [task for task in here if task.part != FETCH]
        cores = self._useful_cores(cases, node) - sum(task.threads for task in solving)
        for case in sorted(cases, key=rank):
            # A case that is too large gets no fetch, whose failure would fail the matrix's others.
            fetch = case.job.spec in self._unfetched and case.workload.memory <= node.memory
            room = len(solving) == len(here) if fetch else cores > 0 and len(solving) < node.jobs
            if not room or self._must_wait(case):
                continue
            if here and case.workload.memory > memory:
                if self._critical_path(case) > grain:
                    return None  # wait for room, which smaller tasks would keep taking
                continue
            if fetch:
                return Task(case, FETCH, name, 0, case.workload.fetch_seconds)
            part, traffic = self._next_part(case, node, grain)
            # It gets enough threads not to end last, and at least the share of the cores that it
            # takes of the node's job slots or memory, since those cores would otherwise be idle.
            share = max(1 / node.jobs, case.workload.memory / node.memory)
            wanted = max(int(node.cores * share), math.ceil(traffic / (2 * grain or 1)), 1)
            threads = 1 if part == _SEARCH else min(wanted, case.workload.threads, cores)
            return Task(case, part, name, threads, _seconds(case, traffic, node, threads))
        return None

    def _useful_cores(self, cases: list[CaseState], node: Node) -> int:
        """How many of the node's cores are worth using.

        Once the memory bandwidth is saturated, more tasks only slow down the longest case that
        cannot use threads, which is the one that ends last.
        """
        longest = max((self._critical_path(c) for c in cases if c.workload.threads == 1), default=0)
        parallelism = sum(case.traffic for case in cases) / longest if longest else node.cores
        saturating = _SATURATION_MARGIN * node.bandwidth / node.core_bandwidth
        return min(math.ceil(max(parallelism, saturating)), node.cores)

    def _next_part(self, case: CaseState, node: Node, grain: float) -> tuple[Part, float]:
        """The case's next part, and its traffic. Parts get smaller as the work runs out."""
        if self._search_traffic(case):
            return _SEARCH, self._search_traffic(case)
        grain = max(grain, LEAST_SECONDS * node.core_bandwidth, LEAST_SETUPS * case.workload.setup)
        if case.needs_first and (case.traffic <= grain or len(case.groups) < 2):
            return _COUNTS._replace(rows=_rows(case, case.groups)), case.traffic
        if case.needs_first:
            return _FIRST, case.workload.first_solve
        groups, traffic = list[RowGroup](), 0.0
        for group in case.groups:
            if not groups or not group.traffic or traffic + group.traffic <= grain:
                groups.append(group)
                traffic += group.traffic
        return Part(("first", "counts"), _rows(case, groups)), traffic

    def _exclusive_task(self, cases: list[CaseState], name: str, node: Node) -> Task | None:
        """The next task that needs the whole node. Solves come before paired timing."""
        for case in sorted(cases, key=lambda case: not case.needs_counts):
            if self._tasks_of(case) or self._must_wait(case):
                continue
            load, threads = case.workload, min(case.workload.threads, node.cores)
            if case.needs_counts:
                part = WHOLE if case.job.timing == "solves" else _COUNTS
                part = part._replace(rows=_rows(case, case.groups))
                seconds = _seconds(case, case.traffic, node, threads)
                seconds += self._search_traffic(case) / node.core_bandwidth
            elif case.needs_timing:
                part, shapes = _TIMING, load.untimed - self._timed_shapes[_timing_key(case)]
                seconds = load.burst_seconds(shapes, node.rate(threads), case.job.patience)
                seconds += (3 if shapes else 0.2) * load.setup / node.core_bandwidth
            else:
                continue
            seconds += load.fetch_seconds * (case.job.spec in self._unfetched)
            return Task(case, part, name, threads, seconds, alone=True)
        return None

    def _assign(self, task: Task) -> None:
        for other in self.running:
            if other.node == task.node:
                other.shared_node = task.shared_node = True
        self.running.append(task)
        case = task.case
        if "first" in task.part.stages:
            case.home, case.first_assigned = task.node, True
            case.assigned_rows |= set(task.part.rows)
        if task.part == _TIMING:
            case.timing_assigned = True
            self._timed_shapes[_timing_key(case)] |= case.workload.untimed
        case.update()

    def _must_wait(self, case: CaseState) -> bool:
        """Whether a case must wait for its matrix, the matrix's shift, or its own first solve."""
        spec = case.job.spec
        if spec in self.postponed:
            return True
        if spec in self._unfetched:
            return any(task.case.job.spec == spec for task in self.running)
        if self._search_traffic(case):
            others = (task.case for task in self.running if task.case.job.spec == spec)
            return any(map(self._search_traffic, others))
        return case.first_assigned and not case.has_checkpoint

    def _search_traffic(self, case: CaseState) -> float:
        return case.workload.shift_search if case.job.spec in self._without_shift else 0.0

    def _critical_path(self, case: CaseState) -> float:
        """The traffic of the work that must run in sequence, however many cores there are."""
        longest = case.groups[0].traffic if case.groups else 0.0
        first_solve = case.workload.first_solve if case.needs_first else 0.0
        return self._search_traffic(case) + first_solve + longest


def _rows(case: CaseState, groups: Sequence[RowGroup]) -> tuple[RowKey, ...]:
    """The rows of these groups that are not yet assigned, in the job's order."""
    rows = {key for group in groups for key in group.rows} - case.assigned_rows
    return tuple(key for key in case.job.rows if key in rows)


def _seconds(case: CaseState, traffic: float, node: Node, threads: int) -> float:
    return case.workload.setup / node.core_bandwidth + traffic / node.rate(threads)


def _timing_key(case: CaseState) -> object:
    """A key that is equal for cases which differ only in b, and so can share their timings."""
    return case.job.spec, replace(case.job.settings, rhs="ones")
