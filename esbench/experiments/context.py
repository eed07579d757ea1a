"""What a job is given by the process that runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from esbench.experiments.progress import Status
from esbench.matrices.locations import Locations
from esbench.matrices.progress import Progress
from esbench.store.records import AnyRecord, MatrixInfo


@dataclass(frozen=True)
class Context:
    locations: Locations
    find: Callable[[str], AnyRecord | None]  # the stored record with this case key
    status: Status
    download: Progress | None = None
    checkpoints: Path | None = None
    remeasure: bool = False  # measure wanted rows again even if they are stored
    notice: Status = lambda text: None  # for a line that should stay in sight
    loaded: Callable[[MatrixInfo], None] = lambda matrix: None
    threads: int | None = None  # at most this many for solves that are only counted
