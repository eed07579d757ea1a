"""Running jobs in this process, for `run` and `cond`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from esbench.cli.command_line import record_command
from esbench.cli.output import echo
from esbench.cli.status import status_line
from esbench.errors import EsbenchError, describe
from esbench.experiments.job_runner import Context, execute
from esbench.experiments.jobs import Job
from esbench.matrices.locations import Locations
from esbench.store.folder import Store, Writer
from esbench.store.records import UNCONVERGED, AnyRecord, problem_in


def measure(jobs: Sequence[Job], out: Path, locations: Locations) -> Iterator[AnyRecord]:
    """Run the jobs, and yield their records, whose rows replace or join the stored ones.

    A job that is refused is reported, and does not stop the others.
    """
    store = Store(out)
    store.check_writable()
    for job in jobs:
        try:
            with status_line(Path(job.spec).name):
                writer = Writer(store, starts_anew=True)
                for record in execute(job, Context(locations, store.find_shift)):
                    if _has_results(record):
                        path = writer.save(record)
        except (EsbenchError, MemoryError) as error:
            echo(f"Error: {describe(error)}", err=True)
        else:
            echo(f"Wrote {path}", err=True)
            yield record


def _has_results(record: AnyRecord) -> bool:
    """Whether the record is worth storing. A matrix that is refused at once leaves none."""
    return record.state == "complete" or any(getattr(record, k, []) for k in ("rows", "trials"))


def finish(jobs: Sequence[Job], records: Sequence[AnyRecord], out: Path) -> None:
    """Record the command, and fail if any job did."""
    if records:
        record_command(out)
    problems = [(record.matrix.name, problem_in(record)) for record in records]
    for name, problem in dict.fromkeys(problems):
        if problem == UNCONVERGED:
            echo(f"Error: a solve with {name} did not converge.", err=True)
        elif problem:
            echo(f"Error: on {name}, {problem}", err=True)
    if any(problem for _, problem in problems) or len(records) < len(jobs):
        raise click.exceptions.Exit(1)
