"""The options and the progress display shared by the commands that take a matrix."""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from esbench.matrices.locations import DEFAULT_MIRROR, Locations
from esbench.matrices.progress import Progress, watching

SECONDS_BETWEEN_LINES = 10


def location_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --mirror and --cache, and pass them to the command as `locations`."""

    @click.option(
        "--mirror",
        metavar="URL",
        help=f"The collection's address.  [default: $ESBENCH_MIRROR, or {DEFAULT_MIRROR}]",
    )
    @click.option(
        "--cache",
        type=click.Path(file_okay=False, path_type=Path),
        help="Where matrices are kept.  [default: $ESBENCH_CACHE, or ~/.ssgetpy]",
    )
    @functools.wraps(command)
    def with_locations(*args: Any, mirror: str | None, cache: Path | None, **kwargs: Any) -> Any:
        return command(*args, locations=Locations(mirror, cache), **kwargs)

    return with_locations


@contextmanager
def download_progress() -> Iterator[Progress]:
    """A callback that shows downloads on stderr. Meanwhile, long reads of files show there too."""
    with _display() as show, watching(functools.partial(show, "Reading")):
        yield functools.partial(show, "Downloading")


@contextmanager
def _display() -> Iterator[Callable[[str, str, int, int | None], None]]:
    """A bar on a terminal, and else lines."""
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import console, progress

    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )

    def show(verb: str, name: str, done: int, total: int | None) -> None:
        name = f"{verb} {name}"
        # The bar lives only as long as its file, and leaves the terminal to other displays.
        if not bars.tasks:
            bars.add_task(name, total=total, completed=done)
            bars.start()
        bars.update(task := bars.task_ids[0], description=name, completed=done, total=total)
        if done == total:
            bars.stop()
            bars.remove_task(task)

    try:
        yield show
    finally:
        if bars.tasks:
            bars.stop()


class _Lines:
    def __init__(self) -> None:
        self._name, self._time = "", 0.0

    def __call__(self, verb: str, name: str, done: int, total: int | None) -> None:
        from esbench.matrices.limits import in_units

        name = f"{verb} {name}"
        if name != self._name or time.monotonic() - self._time > SECONDS_BETWEEN_LINES:
            self._name, self._time = name, time.monotonic()
            sizes = " of ".join(in_units(size) for size in (done, total) if size)
            click.echo(name + (f" ({sizes})" if sizes else ""), err=True)
