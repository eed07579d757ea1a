"""Telling whoever watches how far the reading of a file has come, once it has taken a while."""

import io
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

QUIET_SECONDS = 1.0

# Called with a file's name, the bytes done, and all of them. The last call has the two equal.
Progress = Callable[[str, int, int | None], None]

_watcher: ContextVar[Progress | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(progress: Progress) -> Iterator[None]:
    token = _watcher.set(progress)
    try:
        yield
    finally:
        _watcher.reset(token)


def opened(path: Path) -> io.BufferedReader:
    progress = _watcher.get()
    return io.BufferedReader(_Watched(path, progress)) if progress else path.open("rb")


class _Watched(io.FileIO):
    _shown = False

    def __init__(self, path: Path, progress: Progress) -> None:
        super().__init__(os.fspath(path))
        self._name, self._size, self._progress = path.name, path.stat().st_size, progress
        self._due = time.monotonic() + QUIET_SECONDS

    def readinto(self, buffer: Any) -> int | None:
        if self._size and time.monotonic() >= self._due and self.tell() < self._size:
            self._shown, self._due = True, time.monotonic() + QUIET_SECONDS / 10
            self._progress(self._name, self.tell(), self._size)
        return super().readinto(buffer)

    def close(self) -> None:
        if self._shown and not self.closed:
            self._progress(self._name, self._size, self._size)
        super().close()
