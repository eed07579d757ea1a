"""The commands that run the paper's algorithms in this process: `run` and `cond`."""

from pathlib import Path
from typing import Any

import click

from esbench.cli import options as shared
from esbench.cli.options import NameOrFunction, count_option, option, repeatable
from esbench.cli.output import echo, print_as, print_rows
from esbench.experiments.jobs import Job, case_jobs, condition_jobs
from esbench.matrices.locations import Locations
from esbench.paper.settings import PAPER_SOLVERS, PAPER_THETAS
from esbench.solvers.table import METHODS, PRECONDITIONERS
from esbench.store.folder import Store
from esbench.store.records import (
    CaseRecord,
    ConditionRecord,
    ConditionSettings,
    Settings,
    ShiftRecord,
)

_RUN, _COND = Settings(), ConditionSettings()  # the defaults
# A sweep has hundreds of cases to time, and must be brief. With a single case, a few more seconds
# of timing are worth the narrower interval.
_PATIENCE = 100


@click.command("run")
@shared.matrix_option()
@option(
    "--theta",
    type=shared.POSITIVE,
    multiple=True,
    default=PAPER_THETAS,
    help="W keeps the Ritz vectors whose value is below this. Repeatable.",
)
@option(
    "--solver",
    "solvers",
    type=click.Choice(list(METHODS), case_sensitive=False),
    multiple=True,
    default=PAPER_SOLVERS,
    help="Repeatable. The defaults are the paper's, and the others esbench's extensions.",
)
@click.option(
    "--subspace",
    "subspaces",
    multiple=True,
    metavar="FILE.py:NAME",
    help="Your function (A, iterates, x) that returns W. It adds two rows. Repeatable.",
)
@repeatable(
    "--preconditioner",
    type=NameOrFunction(["ic", *PRECONDITIONERS]),
    default=_RUN.preconditioner,
    help="IC(0), another one, or your function (A) that returns what SciPy's cg takes as M.",
)
@repeatable(
    "--rhs", metavar="ones|random|FILE", default="ones", help="A file has one b in each column."
)
@shared.solves_option("Solves, the first included.  [default: 6, or a file's columns]", least=2)
@shared.samples_option
@repeatable(
    "--sampling",
    type=NameOrFunction(["A", "B"]),
    default=_RUN.sampling,
    help="By iteration count (A), by residual (B), or by your function (iteration, residual).",
)
@option(
    "--sampled",
    type=click.Choice(["error", "residual"]),
    default=_RUN.sampled,
    help="Which vectors to sample.",
)
@shared.repeatable_count("--threads", "At most this many threads.", default=1)
@count_option("--blocks", "Jacobi blocks of the preconditioner.  [default: --threads]")
@shared.shifts_option
@click.option("--drop-zeros", is_flag=True, help="Leave stored zeros out of the IC(0) pattern.")
@shared.tols_option
@count_option("--max-iterations", "The limit for each solve.", default=_RUN.max_iterations)
@shared.precision_option(_RUN.precision)
@shared.seed_option
@shared.protocol_option("conventions", "paper for its 30 matrices, else esbench")
@shared.protocol_option("kernels", _RUN.kernels)
@shared.protocol_option("timing", _RUN.timing)
@shared.dry_run_option
@shared.measuring_options
def run_command(
    specs: tuple[str, ...],
    dry_run: bool,
    out: Path,
    output_format: str,
    locations: Locations,
    **options: Any,
) -> None:
    """Solve a sequence of systems with ICCG and with the methods that learn from its first solve.

    Iterations and seconds are means over the solves after the first. The results are stored for
    `esbench table`, where they join any other rows of the same matrix and settings.

    Repeated options give a case for every combination, and a table for each setting that varies.
    """
    from esbench.cli.measuring import finish, measure
    from esbench.report.terminal import case_text, sweeps_text
    from esbench.study.tidy import case_rows

    jobs = case_jobs(specs, options, patience=_PATIENCE)
    if dry_run:
        _print_plan(jobs, out, output_format, locations)
        return

    records: list[CaseRecord] = []
    for record in measure(jobs, out, locations):
        assert isinstance(record, CaseRecord)
        if output_format == "table":
            echo(("\n" if records else "") + case_text(record))
        records.append(record)
    if records and output_format != "table":
        print_rows([row for record in records for row in case_rows(record)], output_format)
    elif text := sweeps_text(records):
        echo("\n" + text)
    finish(jobs, records, out)


def _print_plan(jobs: list[Job], out: Path, output_format: str, locations: Locations) -> None:
    from esbench.cli.preview import Plan
    from esbench.matrices.source import locate
    from esbench.sweep.nodes import HERE, this_node
    from esbench.sweep.plan import make_plan

    for job in jobs:
        locate(job.spec, locations).size()  # refuse now what the run would refuse at once
    # Stored rows are measured again, but an inferred shift is kept.
    shifts = [record for record in Store(out).records()[0] if isinstance(record, ShiftRecord)]
    plan = Plan(make_plan(jobs, shifts, locations), {HERE: this_node(jobs=1)}, is_sweep=False)
    print_as(output_format, plan.text, plan.rows)


@click.command("cond")
@shared.matrix_option()
@repeatable(
    "--preconditioner",
    type=click.Choice(["none", "ic"]),
    default=_COND.preconditioner,
    help="The paper uses none. ic is faster on large matrices, and estimates the same number.",
)
@repeatable(
    "--rhs", type=click.Choice(["ones", "random"]), default=_COND.rhs, help="The b of the solve."
)
@shared.samples_option
@shared.tols_option
@count_option("--max-iterations", "The limit for the solve.", default=_COND.max_iterations)
@shared.seed_option
@shared.measuring_options
def cond_command(
    specs: tuple[str, ...], out: Path, output_format: str, locations: Locations, **options: Any
) -> None:
    """Estimate the condition number of the diagonally scaled matrix, from one CG solve.

    The power method gives the largest eigenvalue and the sampled errors the smallest, so the
    paper's estimate is a lower bound. Beside it is one that is refined until it settles, and small
    matrices get LAPACK's values too.
    """
    from esbench.cli.measuring import finish, measure
    from esbench.report.terminal import condition_text
    from esbench.study.tidy import condition_row

    jobs = condition_jobs(specs, options)
    records = [r for r in measure(jobs, out, locations) if isinstance(r, ConditionRecord)]
    if records and output_format == "table":
        echo(condition_text(records))
    elif records:
        print_rows([condition_row(record) for record in records], output_format)
        note = "kappa is a lower bound, for the diagonally scaled matrix; kappa_refined is closer."
        echo(note, err=True)
    finish(jobs, records, out)
