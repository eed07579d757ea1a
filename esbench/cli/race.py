"""`esbench race`: which whole solver is quickest on a sequence."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from esbench.cli import options as shared
from esbench.cli.command_line import record_command, say_how_to_resume
from esbench.cli.options import Number, count_option, option
from esbench.cli.output import echo, print_as
from esbench.cli.status import status_line
from esbench.errors import EsbenchError, describe
from esbench.matrices.locations import Locations
from esbench.race.entrants import BUILT_IN
from esbench.store.folder import Store

if TYPE_CHECKING:
    from esbench.study.races import RaceResult
    from esbench.sweep.races import Race


class _Bytes(Number):
    """A number of bytes, which may have a unit, as in "4GB"."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        found = re.fullmatch(r"(.*?) ?([kmgt])b?", str(value).lower())
        number, power = (found[1], "kmgt".index(found[2]) + 1) if found else (value, 0)
        return super().convert(number, param, ctx) * 1000**power


@click.command("race")
@shared.matrix_option(required=False)
@option("--steps", metavar="'PATTERN'", help="A matrix file for each solve, such as 'K_*.mtx'.")
@option(
    "--rhs", metavar="random|ones|FILE", default="random", help="A file has one b in each column."
)
@shared.solves_option("[default: 20, or the steps, or a file's columns]", least=1)
@click.option(
    "--solver",
    "solvers",
    multiple=True,
    metavar="NAME|FILE.py:NAME",
    help=f"One of {', '.join(BUILT_IN)}, or your function (A, tol) that returns solve(b). "
    "Repeatable.  [default: all that are installed]",
)
@shared.tol_option
@count_option("--threads", "Threads for each entrant.", default=1)
@count_option("--repeats", "Runs of each entrant.", default=3)
@option("--timeout", type=shared.POSITIVE, metavar="SECONDS", default=300, help="For one run.")
@option(
    "--memory",
    type=_Bytes(0, min_open=True),
    metavar="BYTES",
    help="For one run, such as 4e9 or 4GB.  [default: 90% of the machine's]",
)
@option("--coordinates", metavar="FILE", help="A row for each node, for multigrid on a solid.")
@count_option("--seed", "For the random right-hand sides.", default=0, least=0)
@click.option("--again", is_flag=True, help="Measure again what is stored already.")
@shared.measuring_options
def race_command(
    specs: tuple[str, ...],
    again: bool,
    out: Path,
    output_format: str,
    locations: Locations,
    **options: Any,
) -> None:
    """Find the quickest solver for a sequence of systems: esbench's, a peer's, or your own.

    Each entrant runs in a process of its own, and esbench computes every residual. The same command
    resumes a race that was stopped. The exit status is 1 if no entrant converged.
    """
    from esbench.race.sequence import RaceOptions
    from esbench.report.terminal import races_text
    from esbench.study.tidy import race_rows
    from esbench.sweep.coordinator import sole_sweep
    from esbench.sweep.races import Race

    if bool(specs) == bool(options["steps"]):
        raise click.UsageError("Give either --matrix or --steps.")
    races = [
        Race(spec, RaceOptions(**options)) for spec in dict.fromkeys(specs or [options["steps"]])
    ]
    with sole_sweep(store := Store(out)), say_how_to_resume():
        results = list(run_races(races, store, locations, again))
    if results:
        record_command(out)
        rows = [row for result in results for row in race_rows(result)]
        print_as(output_format, lambda: races_text(results), lambda: rows)
    if sum(result.finishes[0].converged for result in results) < len(races):
        raise click.exceptions.Exit(1)


def run_races(
    races: "Sequence[Race]", store: Store, locations: Locations, again: bool
) -> "Iterator[RaceResult]":
    """Run the races and yield their results. One whose input is refused does not stop the rest."""
    from esbench.study.races import RaceResult

    for missing in dict.fromkeys(line for race in races for line in race.missing):
        echo(missing, err=True)
    for number, race in enumerate(races, start=1):
        try:
            with status_line(Path(race.spec).name):
                record, runs = race.run(store, locations, again)
        except (EsbenchError, OSError, MemoryError) as error:
            echo(f"Error: {describe(error)}", err=True)
            continue
        for run in (run for standing in record.standings for run in standing.runs):
            if run.status == "failed":
                echo(f"Error: on {record.matrix.name}, {run.reason}", err=True)
        outcome = "done" if runs else "stored already; --again measures it anew"
        echo(f"[{number}/{len(races)}] race on {record.matrix.name}: {outcome}", err=True)
        yield RaceResult(record)
