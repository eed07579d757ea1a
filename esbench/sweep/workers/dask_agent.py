"""The agent on a Dask worker, which passes a client's orders to child processes and events back.

An agent runs only while its client holds a lease, so it stops however the client ends. The client
keeps incrementing a counter in the scheduler's metadata, and each agent watches the counter by its
own clock. Both do so in a background thread, so that no solve ever waits for the scheduler.
"""

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from esbench.runtime.locks import repeating
from esbench.runtime.progress import throttled
from esbench.sweep.workers.process_main import ENDINGS
from esbench.sweep.workers.process_pool import ProcessPool

RENEWAL_SECONDS = 2.0
TERM_SECONDS = 30.0  # without a renewal, after which a lease lapses
POLL_SECONDS = 0.1
_SECONDS_BETWEEN_STATUSES = 2.0
# A worker runs one agent at a time, even for two clients. A process may hold several workers.
_LOCK_OF_WORKER: dict[str, threading.Lock] = {}


@dataclass(frozen=True)
class Lease:
    name: str  # a new holder under the same name ends the old one's lease at once
    holder: str


@contextmanager
def hold_lease(client: Any, name: str) -> Iterator[Lease]:
    """On the client: take the lease of this name, and renew it until the block ends."""
    lease, counts = Lease(name, uuid.uuid4().hex), count()

    def renew() -> None:
        client.set_metadata(name, [lease.holder, next(counts)])

    renew()
    try:
        with repeating(renew, RENEWAL_SECONDS):
            yield lease
    finally:
        with suppress(Exception):  # the scheduler may be what has gone
            if client.status == "running":
                client.set_metadata(name, ["", 0])


@contextmanager
def watch_lease(client: Any, lease: Lease) -> Iterator[threading.Event]:
    """On a worker: yield a flag that is set once the lease has lapsed."""
    lapsed, last_count, renewed_at = threading.Event(), None, time.monotonic()

    def check() -> None:
        nonlocal last_count, renewed_at
        holder, number = lease.holder, last_count
        with suppress(Exception):  # a failed query counts as no renewal
            holder, number = client.get_metadata(lease.name, ["", 0])
        if number != last_count:
            last_count, renewed_at = number, time.monotonic()
        if holder != lease.holder or time.monotonic() - renewed_at > TERM_SECONDS:
            lapsed.set()

    check()
    with repeating(check, RENEWAL_SECONDS):
        yield lapsed


def serve(lease: Lease, orders_name: str) -> None:
    """Run the agent until the lease lapses or the worker closes. Its children end with it."""
    import distributed

    client, worker = distributed.get_client(), distributed.get_worker()
    orders, events = (distributed.Queue(name, client) for name in (orders_name, lease.name))
    is_timing, polled_at = False, 0.0

    @cache
    def status_sender(tag: str) -> Callable[[str], None]:
        return throttled(lambda text: events.put((tag, "status", text)), _SECONDS_BETWEEN_STATUSES)

    with (
        _LOCK_OF_WORKER.setdefault(worker.id, threading.Lock()),
        watch_lease(client, lease) as lapsed,
        TemporaryDirectory(dir=worker.local_directory, ignore_cleanup_errors=True) as scratch,
        closing(ProcessPool[str]()) as pool,
    ):
        while not lapsed.is_set() and not worker.status.name.startswith(("closing", "closed")):
            # No order comes while a task has the node to itself, and polling would disturb it.
            if not is_timing and time.monotonic() - polled_at > POLL_SECONDS:
                for tag, order in map(pickle.loads, orders.get(batch=True)):
                    context = order.context._replace(checkpoints=Path(scratch))
                    pool.start(tag, order._replace(context=context))
                    is_timing = order.alone
                polled_at = time.monotonic()
            for tag, (kind, text) in pool.event(POLL_SECONDS):
                is_timing &= kind not in ENDINGS
                if kind == "status":
                    status_sender(tag)(text)
                else:
                    events.put((tag, kind, text))
