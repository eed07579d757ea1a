"""Reporting the progress of long work.

Work calls `status`, `notice` and `transfer`. A terminal or a sweep's child process installs a
`Watcher` that shows them. In a program that uses the library, notices go to the log.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Watcher:
    """Receives the progress reports of a process. A subclass displays or forwards them."""

    def status(self, text: str) -> None:
        """What is being done now. The next status replaces it."""

    def notice(self, text: str) -> None:
        """A message that should stay on the screen."""
        logging.getLogger("esbench").info(text)

    def transfer(self, verb: str, name: str, done: int, total: int | None) -> None:
        """Bytes of a file that have been downloaded or read. In the last call, `done == total`."""


def throttled(show: Callable[[str], None], seconds: float = 0.2) -> Callable[[str], None]:
    """Wrap `show` so that it is called only once in `seconds`, and does not disturb timings.

    A text whose first word is new begins another stage of the work, and is always shown.
    """
    shown_at, shown_stage = 0.0, ""

    def show_if_due(text: str) -> None:
        nonlocal shown_at, shown_stage
        stage = text.partition(" ")[0]
        if stage != shown_stage or time.monotonic() - shown_at > seconds:
            shown_at, shown_stage = time.monotonic(), stage
            show(text)

    return show_if_due


_watcher = Watcher()
_show_status = throttled(_watcher.status)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Send the progress reports of every thread to `watcher`, until the block ends."""
    global _watcher, _show_status
    before = _watcher, _show_status
    _watcher, _show_status = watcher, throttled(watcher.status)
    try:
        yield
    finally:
        _watcher, _show_status = before


def status(text: str) -> None:
    _show_status(text)


def notice(text: str) -> None:
    _watcher.notice(text)


def transfer(verb: str, name: str, done: int, total: int | None) -> None:
    _watcher.transfer(verb, name, done, total)


def counting(label: str) -> Callable[[int, float], None]:
    """A callback for one solve, which reports the iteration and relative residual as a status."""
    return lambda count, residual: status(f"{label} it {count} r {residual:.1e}")
