"""What takes time besides the cases. The seconds were measured on an AMD EPYC."""

from collections.abc import Sequence
from pathlib import Path

from esbench import kernels
from esbench.experiments.jobs import Job
from esbench.kernels.cache import KernelCache
from esbench.kernels.lagged import continue_sequence

REPORT_SECONDS = 7.0
_SECONDS_A_KERNEL = 0.5
# The kernels that any case needs, and those that each of these adds.
_COMMON, _LOCAL, _TEXTBOOK, _A_LAYOUT = 20, 15, 6, 10
_MOST_LAYOUTS = 3  # a matrix's is not known until it has been read


def compile_seconds(jobs: Sequence[Job]) -> float:
    """For the kernels that these jobs need, less as many as this machine has in its cache."""
    if not jobs:
        return 0.0
    needed = _COMMON + _A_LAYOUT * min(len({job.spec for job in jobs}), _MOST_LAYOUTS)
    needed += _LOCAL * any(job.has_local_rows for job in jobs)
    needed += _TEXTBOOK * any(getattr(job.settings, "timing", "") == "paired" for job in jobs)
    return _SECONDS_A_KERNEL * max(needed - _cached_kernels(), 0)


def _cached_kernels() -> int:
    """Those that are older than any of the sources will be compiled again."""
    try:
        folder = Path(KernelCache(continue_sequence.py_func).cache_path)
        edited = max(path.stat().st_mtime for path in Path(kernels.__file__).parent.glob("*.py"))
        return sum(path.stat().st_mtime >= edited for path in folder.glob("*.kernel"))
    except (OSError, RuntimeError):  # there is no cache, or it is being renewed
        return 0
