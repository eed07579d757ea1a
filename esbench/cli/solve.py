"""`esbench solve`: the library's solver, for a matrix and right-hand sides in files."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from esbench.cli import options as shared
from esbench.cli.options import count_option, format_option, location_options, option
from esbench.cli.output import echo, print_as, table_of
from esbench.cli.status import status_line
from esbench.matrices.locations import Locations
from esbench.render.console import as_text
from esbench.runtime import compiling, progress
from esbench.runtime.files import check_writable_folder
from esbench.solvers.table import AUTO, DIRECT_NAMES, METHODS


def _file_option(name: str, help: str) -> Any:
    return click.option(name, type=click.Path(dir_okay=False, path_type=Path), help=help)


@click.command("solve")
@click.argument("spec", metavar="MATRIX")
@click.argument("rhs", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    metavar="SOLUTION",
    help="A .npy, .mtx, .mat, .csv, .tsv or .txt file, with a solution in each column.",
)
@click.option("--variable", metavar="NAME", help="The matrix to take, if MATRIX holds several.")
@option(
    "--solver",
    "method",
    type=click.Choice([AUTO, *METHODS, *DIRECT_NAMES], case_sensitive=False),
    default=AUTO,
    help="auto chooses among the others, and the method column says which.",
)
@option(
    "--theta",
    type=shared.POSITIVE,
    default=1e-3,
    help="es-sc and es-d keep the Ritz vectors whose value is below this.",
)
@shared.tol_option
@option("--atol", type=shared.Number(0), default=0.0, help="Also stop at this absolute residual.")
@_file_option("--nullspace", "Vectors that a singular MATRIX maps to zero, in a format of RHS.")
@_file_option("--load-subspace", "Start with a subspace saved for this or a similar matrix.")
@_file_option("--save-subspace", "Write what the solves have learnt to this .npz file.")
@count_option(
    "--max-iterations",
    "The limit for each solve. With auto, it rules out a factorisation.  [default: 100000]",
)
@count_option("--threads", "Jacobi blocks, and at most this many threads.  [default: by size]")
@shared.shift_option
@shared.precision_option("mixed")
@option("--renumber/--no-renumber", default=True, help="Reorder a badly ordered matrix internally.")
@click.option("--verbose", is_flag=True, help="Say what the solver chooses, and why, on stderr.")
@format_option
@location_options
def solve_command(
    spec: str,
    rhs: Path,
    output: Path,
    output_format: str,
    variable: str | None,
    locations: Locations,
    nullspace: Path | None,
    load_subspace: Path | None,
    save_subspace: Path | None,
    verbose: bool,
    **options: Any,
) -> None:
    """Solve MATRIX x = b for each column b of the file RHS.

    RHS is NumPy, Matrix Market, MATLAB, Octave text, PETSc, hypre IJ, CSV or plain text. With an
    Abaqus MATRIX it may list loads by node and dof, and a text SOLUTION then has those labels.

    The tolerance is on the true residual of the system as given. If a solve does not reach it, its
    best solution is still written, and the exit status is 1.
    """
    import numpy as np

    from esbench.engine.memory import library_memory
    from esbench.library.solver import SequenceSolver
    from esbench.matrices import as_given, limits, vectors
    from esbench.matrices.source import locate

    names = [name for name, entry in METHODS.items() if entry.takes_theta]
    if shared.was_given("theta") and options["method"] not in names:
        echo(f"Warning: --theta has no effect without --solver {' or '.join(names)}.", err=True)
    vectors.check_writable(output)
    inputs = [Path(spec), rhs, nullspace]
    _refuse_to_overwrite(output, [*inputs, load_subspace])
    if save_subspace:
        _refuse_to_overwrite(save_subspace, inputs)
        if save_subspace.resolve() == output.resolve():
            raise click.ClickException(f"{output} cannot hold both the solutions and the subspace")
        try:
            check_writable_folder(save_subspace.parent)
        except OSError as error:
            raise click.ClickException(f"cannot write {save_subspace}: {error.strerror}") from None
    source = locate(spec, locations, variable)
    if size := source.size():
        limits.check_memory(library_memory(size.n, size.stored_entries), f"solving {spec}")
    with status_line():
        given = as_given.load(source)
        n = given.matrix.shape[0]
        loads, labels = vectors.read_loads(rhs, n, given.labels)
        null = vectors.read_vectors(nullspace, n, given.labels) if nullspace else None

    solutions = np.empty(loads.shape, order="F")
    rows: list[dict[str, Any]] = []
    warnings: list[str] = []
    failures: list[str] = []
    with status_line(source.name.name), _log_as_notices(verbose):
        progress.status("setting up")
        started = compiling.clock()
        solver = SequenceSolver(given.matrix, nullspace=null, solves=loads.shape[1], **options)
        if load_subspace:
            solver.load_subspace(load_subspace)
        setup_seconds = compiling.clock() - started

        for column, b in enumerate(loads.T):
            started = compiling.clock()
            show = progress.counting(f"solve {column + 1}/{loads.shape[1]}")
            result = solver.solve(b, callback=show)
            solutions[:, column] = result.x
            if result.message or not result.converged:
                message = f"Column {column + 1}: {_with_flags(result.message)}."
                (warnings if result.converged else failures).append(message)
            rows.append(
                {
                    "column": column + 1,
                    "iterations": result.iterations,
                    "seconds": compiling.clock() - started,
                    "true_residual": result.residual,
                    "vectors": result.vectors,
                    "status": result.reason,
                    "method": result.method,
                }
            )
        progress.status(f"writing {output.name}")
        vectors.write_vectors(output, solutions, labels)
    table = table_of(rows, seconds=".3f", true_residual=".1e")  # few digits, to fit 80 columns
    print_as(output_format, lambda: as_text(table), lambda: rows)
    echo(f"Set-up took {setup_seconds:.2f} s more.", err=True)
    echo(f"Wrote {output}", err=True)
    if save_subspace:
        solver.save_subspace(save_subspace)
        echo(f"Wrote {save_subspace}", err=True)
        if rows[-1]["method"] not in METHODS:
            remedy = "To learn some, add --solver es-l."
            echo(f"Warning: it has no vectors, since the matrix was factorised. {remedy}", err=True)
    for message in warnings:
        echo(f"Warning: {message}", err=True)
    if failures:
        count = f"{len(failures)} of {len(rows)}"
        raise click.ClickException(f"{count} solves did not converge. {failures[0]}")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        progress.notice(record.getMessage())


@contextmanager
def _log_as_notices(verbose: bool) -> Iterator[None]:
    """Show the library's log above the line of progress."""
    logger, handler = logging.getLogger("esbench"), _Notices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO if verbose else logging.WARNING)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _refuse_to_overwrite(target: Path, inputs: list[Path | None]) -> None:
    if target.exists() and any(path and path.exists() and path.samefile(target) for path in inputs):
        raise click.ClickException(f"{target} is an input, and would be overwritten")


def _with_flags(message: str) -> str:
    """The library's message, with the command's names for its arguments."""
    flags = {"max_iterations": "--max-iterations", "tol": "--tol", "nullspace=": "--nullspace"}
    flags["method='direct'"] = "--solver direct"
    return re.sub(r"[\w=']+", lambda word: flags.get(word[0], word[0]), message)
