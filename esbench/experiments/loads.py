"""A user's file of right-hand sides, and what it adds to the settings of a case."""

import hashlib
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from esbench.errors import InputError
from esbench.experiments.jobs import Job
from esbench.matrices.vectors import read_vectors
from esbench.spd.upper import UpperTriangle
from esbench.store.records import AnySettings, Settings


def settings_and_loads(job: Job, upper: UpperTriangle) -> tuple[AnySettings, np.ndarray | None]:
    """The settings of the job's record, and the right-hand sides in the job's file, if it has one.

    The file adds its checksum to the settings, and decides the number of solves if that is 0.
    """
    settings, path = job.settings, job.rhs_file
    if not (path and isinstance(settings, Settings)):
        return settings, None
    loads = read_rhs_file(path, upper.n, upper.labels, settings.solves)
    solves = settings.solves or (loads.shape[1] if loads.shape[1] > 1 else Settings().solves)
    digest = hashlib.sha256(np.ascontiguousarray(loads).data).hexdigest()
    return replace(settings, solves=solves, rhs_fingerprint=digest), loads


def read_rhs_file(path: Path, n: int, labels: np.ndarray | None, solves: int) -> np.ndarray:
    """The right-hand sides in a file, as columns: one for each solve, or one for all of them."""
    loads = read_vectors(path, n, labels)
    if 1 < (columns := loads.shape[1]) < solves:
        raise InputError(f"{path} has {columns} right-hand sides, too few for {solves} solves")
    return loads
