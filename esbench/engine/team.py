"""The threads of one system.

They are plain Python threads that run kernels without the GIL. Numba's own thread pools are
process-wide, and each of them either breaks after a fork or refuses two callers at once.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TypeVar

import numpy as np

from esbench.engine.blas import serial_blas
from esbench.engine.cores import pin

T = TypeVar("T")

_IMBALANCE = 1.05  # the imbalance of work that is accepted to keep a thread's blocks adjacent


class Team:
    """Threads that each own some of the blocks. The caller is member 0."""

    def __init__(self, threads: int, block_work: np.ndarray, cpus: Sequence[int] = ()) -> None:
        """With `cpus`, every member but the caller is pinned to its own."""
        self.size, self.cpus = threads, cpus
        self.owned = _share_out(block_work, threads)
        # A member that runs out helps the others, from the end of their lists.
        self.orders = [
            np.array(own + [b for k in range(1, threads) for b in self.owned[m - k][::-1]])
            for m, own in enumerate(self.owned)
        ]
        self._helpers: list[ThreadPoolExecutor] = []
        self._process: int | None = None

    @property
    def running(self) -> int:
        """The threads that really run. A limit on threads can leave fewer than `size`."""
        self._start()
        return 1 + len(self._helpers)

    def _start(self) -> None:
        if self._process == os.getpid():  # threads do not survive a fork
            return
        self._helpers, self._process = [], os.getpid()
        with suppress(RuntimeError):  # no more threads can be had
            for member in range(1, self.size):
                # An executor each keeps a member on one thread, near the memory it touched first.
                helper = ThreadPoolExecutor(1, "esbench")
                helper.submit(_prepare_thread, self.cpus[member : member + 1]).result()
                self._helpers.append(helper)

    def together(self, task: Callable[[int], T]) -> list[T]:
        """Run `task(member)` on every member at once. The caller does those that have no thread."""
        self._start()
        if self.size == 1:
            return [task(0)]
        others = []
        # Once the main thread has ended, executors refuse work, and the caller does theirs too.
        with suppress(RuntimeError):
            for member, helper in enumerate(self._helpers, start=1):
                others.append(helper.submit(task, member))
        try:
            first = task(0)
            refused = [task(member) for member in range(len(others) + 1, self.size)]
            return [first, *(other.result() for other in others), *refused]
        finally:
            wait(others)

    def each_block(self, task: Callable[[int], T]) -> list[T]:
        """Run `task(block)` for every block on its owner. The results are in block order."""
        parts = self.together(lambda member: {block: task(block) for block in self.owned[member]})
        results = {block: result for part in parts for block, result in part.items()}
        return [results[block] for block in range(len(results))]

    def each_slice(self, bounds: np.ndarray, task: Callable[[slice], T]) -> list[T]:
        """`each_block`, for a task on the block's own items, which lie between its `bounds`."""
        return self.each_block(lambda block: task(slice(bounds[block], bounds[block + 1])))


def _prepare_thread(cpus: Sequence[int]) -> None:
    serial_blas.limit_this_thread()
    if cpus:
        pin(cpus)


def _share_out(work: np.ndarray, threads: int) -> list[list[int]]:
    """Each thread's blocks: adjacent ones if the work allows, as a memory page can span many."""
    largest_first: list[list[int]] = [[] for _ in range(threads)]
    load = np.zeros(threads)
    for block in np.argsort(-work, kind="stable"):
        member = int(load.argmin())
        largest_first[member].append(int(block))
        load[member] += work[block]
    # Cut where the work reaches each equal share, but leave every thread a block.
    cuts = np.arange(1, threads)
    ends = np.searchsorted(np.cumsum(work) - work / 2, work.sum() * cuts / threads)
    ends = cuts + np.maximum.accumulate(np.clip(ends - cuts, 0, len(work) - threads))
    runs = np.split(np.arange(len(work)), ends)
    if max(work[run].sum() for run in runs) <= _IMBALANCE * load.max():
        return [run.tolist() for run in runs]
    return largest_first
