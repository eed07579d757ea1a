"""Which cores timed threads run on. Only experiments pin threads; the library never does."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from esbench.runtime.resources import usable_cpus

TOPOLOGY = Path("/sys/devices/system/cpu")
_GLANCE_SECONDS, _BUSY_PERCENT = 0.05, 50


def physical_first(cpus: list[int]) -> tuple[list[int], list[int]]:
    """The first CPU of each physical core, and then the other hyperthreads."""
    first: dict[str, int] = {}
    for cpu in cpus:
        first.setdefault(_topology(cpu, "thread_siblings_list") or str(cpu), cpu)
    return list(first.values()), [cpu for cpu in cpus if cpu not in first.values()]


def physical_cores() -> int:
    """The number of physical cores that this process may use."""
    if not hasattr(os, "sched_getaffinity"):
        return min(psutil.cpu_count(logical=False) or usable_cpus(), usable_cpus())
    return min(len(physical_first(sorted(os.sched_getaffinity(0)))[0]), usable_cpus())


def pin(cpus: Iterable[int]) -> None:
    """Keep the calling thread on these CPUs."""
    with suppress(OSError):
        os.sched_setaffinity(0, set(cpus))


@contextmanager
def pinned(threads: int) -> Iterator[list[int]]:
    """Yield a CPU for each thread that can run, and keep this thread on the first.

    Idle CPUs are taken first. There are none if the system cannot pin, or if half of them would be
    busy ones: two programs pinned to one core would each lose half of it.
    """
    possible = threads > 0 and hasattr(os, "sched_setaffinity")
    cpus = _choose_cpus(min(threads, usable_cpus())) if possible else []
    if not cpus:
        yield cpus
        return
    allowed = os.sched_getaffinity(0)
    pin(cpus[:1])
    try:
        yield cpus
    finally:
        pin(allowed)


def _choose_cpus(count: int) -> list[int]:
    try:
        # The system has put us apart from other programs, so we stay there if we can.
        here, load = psutil.Process().cpu_num(), psutil.cpu_percent(_GLANCE_SECONDS, percpu=True)
    except (OSError, psutil.Error):
        return []
    busy = {cpu for cpu, percent in enumerate(load) if percent > _BUSY_PERCENT}
    allowed = sorted(os.sched_getaffinity(0), key=lambda cpu: (cpu in busy, cpu != here, cpu))
    cores, hyperthreads = physical_first(allowed)
    chosen = (cores + hyperthreads)[:count]
    if 2 * len(busy.intersection(chosen)) >= count:
        return []
    # Neighbouring threads share pages of memory, so they should share a socket too.
    return sorted(chosen, key=lambda cpu: (_topology(cpu, "physical_package_id"), cpu))


def _topology(cpu: int, name: str) -> str:
    try:
        return (TOPOLOGY / f"cpu{cpu}/topology/{name}").read_text()
    except OSError:
        return ""
