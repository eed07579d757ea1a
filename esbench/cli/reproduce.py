"""`esbench reproduce`: a whole sweep, and everything that is made from it."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from esbench.cli import options as shared
from esbench.cli.command_line import command_line, record_command, say_how_to_resume
from esbench.cli.options import count_option, option
from esbench.cli.output import echo, print_as
from esbench.cli.status import duration, status_line
from esbench.matrices.locations import Locations
from esbench.render.numbers import counted
from esbench.runtime.progress import throttled
from esbench.store.folder import Store
from esbench.store.records import ShiftRecord, problem_in

if TYPE_CHECKING:
    from esbench.sweep.coordinator import Executor, Sweep
    from esbench.sweep.plan import Step


@click.command("reproduce")
@option("--config", metavar="NAME|FILE", default="paper", help="paper, quick, demo or a TOML file.")
@click.option(
    "--matrix",
    "patterns",
    multiple=True,
    metavar="PATTERN",
    help="Only the config's matrices that match, such as Serena or 'af_*'. Repeatable.",
)
@click.option(
    "--again",
    is_flag=True,
    help="Measure the stored cases again, as after a change to what your function imports.",
)
@shared.dry_run_option
@count_option(
    "--jobs", "At most this many at once on a machine.  [default: as cores and memory allow]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run the cases on this Dask cluster.")
@shared.protocol_option("conventions")
@shared.protocol_option("kernels")
@shared.protocol_option("timing")
@shared.config_shifts_option
@shared.measuring_options
def reproduce_command(
    config: str,
    patterns: tuple[str, ...],
    again: bool,
    dry_run: bool,
    jobs: int | None,
    scheduler: str | None,
    out: Path,
    output_format: str,
    locations: Locations,
    **settings: Any,
) -> None:
    """Run a sweep, then write its tables, figures and report.

    Cases run in parallel to count their iterations, and one at a time to be timed.
    Stop it at any time. The same command carries on from where it was.

    It ends with one table and a comparison with the paper. `esbench table` prints all tables.
    """
    from esbench.cli.preview import Plan
    from esbench.cli.race import run_races
    from esbench.report import bundle, terminal
    from esbench.study import tidy
    from esbench.study.series import Study
    from esbench.sweep.config import read_config
    from esbench.sweep.coordinator import LocalExecutor, sole_sweep
    from esbench.sweep.nodes import HERE, this_node
    from esbench.sweep.plan import begun_as_released, make_plan, reopen_cases, select
    from esbench.sweep.workers.dask_executor import connect, dask_executor, worker_nodes

    store, overrides = Store(out), {k: v for k, v in settings.items() if shared.was_given(k)}
    text, chosen, races = read_config(config, locations, **overrides)
    selected = select([job.spec for job in chosen] + [r.spec for r in races], patterns, locations)
    chosen = [job for job in chosen if job.spec in selected]
    races = [race for race in races if race.spec in selected]
    with ExitStack() as stack:
        if not dry_run:
            stack.enter_context(sole_sweep(store))
            stack.enter_context(say_how_to_resume())
        if scheduler:
            client = stack.enter_context(connect(scheduler))
            nodes = worker_nodes(client, list(client.nthreads()), jobs)
        else:
            nodes = {HERE: this_node(jobs)}
        if again and not dry_run:
            reopen_cases(chosen, store, locations)
        records = store.records()[0]
        if again and dry_run:
            records = [record for record in records if isinstance(record, ShiftRecord)]
        steps = make_plan(chosen, records, locations)
        plan = Plan(steps, nodes, is_sweep=True)
        if dry_run and (steps or output_format != "table"):
            print_as(output_format, plan.text, plan.rows)
        elif steps:
            echo(plan.text() + "\n", err=True)
        if races:
            echo(f"{counted(len(races), 'race')} on this machine, with no time estimate.", err=True)
        if earlier := begun_as_released(steps, records):
            echo(_old_settings_text(earlier, out), err=True)
        if dry_run:
            return
        record_command(out, text)
        with (
            dask_executor(client, jobs, store, locations)
            if scheduler
            else closing(LocalExecutor(nodes[HERE], store, locations))
        ) as executor:
            failures = _sweep(steps, executor, store)
        won = sum(race.finishes[0].converged for race in run_races(races, store, locations, again))
        study = Study.load(out)
        report = bundle.write_study(study, out)
    print_as(output_format, lambda: terminal.summary_text(study), lambda: tidy.study_rows(study))
    echo(f"\nWrote {report}, with its tables and figures.", err=True)
    if failures:
        names = ", ".join(dict.fromkeys(step.matrix.name for step in failures))
        raise click.ClickException(f"{len(failures)} of {len(steps)} cases failed, on {names}")
    if won < len(races):
        raise click.ClickException(f"{len(races) - won} of {len(races)} races have no winner")


def _sweep(steps: "list[Step]", executor: "Executor", store: Store) -> "list[Step]":
    """Run what is left, and return the steps that failed or did not converge."""
    from esbench.sweep.coordinator import Sweep, remove_spent_checkpoints

    failures = [s for s in steps if s.finished and problem_in(s.job.part_of(s.finished))]
    left = [step for step in steps if not step.finished]
    remove_spent_checkpoints(store, left)
    with status_line() as line:
        redraw = throttled(lambda _: line.show_all(_progress_lines(sweep)))
        ended = (sweep := Sweep(left, executor, store)).run(lambda _: redraw(""))
        for count, (step, record) in enumerate(ended, start=1):
            problem = problem_in(step.job.part_of(record))
            if problem:
                failures.append(step)
            outcome = f"failed: {problem}" if problem else "done"
            line.notice(f"[{count}/{len(left)}] {step.job}: {outcome}")
    return failures


def _progress_lines(sweep: "Sweep") -> list[tuple[object, str]]:
    """The live display of a sweep: the time left, and the status of each running task."""
    if (seconds := sweep.seconds_left()) is None:
        return [("Dask", "waiting for a worker")]
    running = sweep.running()
    tasks = [(task.case.step.job, status) for task, status in running]
    return [(f"{len(running)} running", f"about {duration(seconds)} left"), *tasks]


def _old_settings_text(steps: "list[Step]", out: Path) -> str:
    """A note on how to resume the cases that were begun with the default settings of 0.1.0."""
    from esbench.sweep.plan import RELEASED

    flags = dict(RELEASED)
    if all(getattr(step.job.settings, "kernels", "") == flags["kernels"] for step in steps):
        del flags["kernels"]
    return (
        f"{out} holds {len(steps)} of these cases with the settings that esbench 0.1.0 "
        "used. They are kept, but other settings make new cases, which start from nothing. To go "
        f"on with the stored ones instead, run:\n  {command_line(**flags)}\n"
    )
