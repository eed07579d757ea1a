"""The options that several commands share."""

import functools
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from esbench.experiments.jobs import MOST_SAMPLES
from esbench.matrices.locations import DEFAULT_MIRROR, Locations
from esbench.store.folder import DEFAULT_FOLDER
from esbench.store.records import MOST_SOLVES

option = partial(click.option, show_default=True)

_PROTOCOL = {
    "conventions": (
        ["paper", "esbench"],
        "Rules for random vectors, block boundaries, pivots and the shift: the authors' or ours.",
    ),
    "kernels": (["fused", "textbook"], "textbook is what the paper's cost model assumes."),
    "timing": (
        ["solves", "paired"],
        "Time whole solves, or short bursts alternately with ICCG's on both kinds of kernel.",
    ),
}


class Number(click.FloatRange):
    """A range that also refuses NaN and infinity."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


POSITIVE = Number(0, min_open=True)


def _shift(value: str) -> float | None:
    return None if value == "auto" else Number(min=0)(value)


class NameOrFunction(click.Choice):
    """One of the choices, or a user's function."""

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "|".join([*self.choices, "FILE.py:NAME"])

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if ":" in value else super().convert(value, param, ctx)


def repeatable(*names: str, help: str, default: object, **more: Any) -> Any:
    """An option that can be given several times. Each value gives a case of its own."""
    return option(*names, multiple=True, default=[default], help=f"{help} Repeatable.", **more)


def count_option(name: str, help: str, default: int | None = None, least: int = 1) -> Any:
    return option(name, type=click.IntRange(least), metavar="N", default=default, help=help)


def repeatable_count(name: str, help: str, default: int, least: int = 1) -> Any:
    return repeatable(name, type=click.IntRange(least), metavar="N", default=default, help=help)


def solves_option(help: str, least: int) -> Any:
    return option("--solves", type=click.IntRange(least, MOST_SOLVES), metavar="N", help=help)


def precision_option(default: str) -> Any:
    kinds, help = click.Choice(["double", "mixed"]), "mixed stores the factor and W in float32."
    return option("--precision", type=kinds, default=default, help=help)


def was_given(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


matrix_option = partial(
    click.option,
    "--matrix",
    "specs",
    required=True,
    multiple=True,
    metavar="MATRIX",
    help="A collection name, a file, or a generator such as poisson2d:1000. Repeatable.",
)
_SHIFT: dict[str, Any] = {"type": _shift, "metavar": "auto|ALPHA"}
_SHIFT_HELP = "Factor A + ALPHA diag(A) in IC(0)."
shift_option = option("--shift", default="auto", help=_SHIFT_HELP, **_SHIFT)
shifts_option = repeatable("--shift", default="auto", help=_SHIFT_HELP, **_SHIFT)
config_shifts_option = option(
    "--shift", multiple=True, help=f"{_SHIFT_HELP} Repeatable.  [default: the config's]", **_SHIFT
)
dry_run_option = click.option("--dry-run", is_flag=True, help="Print the plan, and stop.")
_TOL: dict[str, Any] = {
    "type": Number(0, 1, min_open=True, max_open=True),
    "default": 1e-8,
    "help": "The relative residual to reach.",
}
tol_option, tols_option = option("--tol", **_TOL), repeatable("--tol", **_TOL)
samples_option = repeatable(
    "--samples",
    type=click.IntRange(1, MOST_SAMPLES),
    metavar="M",
    default=20,
    help="The number of vectors to sample.",
)
seed_option = repeatable_count("--seed", "For the random right-hand sides.", default=0, least=0)
_FOLDER = click.Path(file_okay=False, path_type=Path)
_RESULTS: dict[str, Any] = {
    "type": _FOLDER,
    "metavar": "DIR",
    "default": DEFAULT_FOLDER,
    "help": "The folder of stored results.",
}


def protocol_option(name: str, default: str = "the config's") -> Any:
    """--conventions, --kernels or --timing. Its value is None unless the user gives one."""
    choices, help = _PROTOCOL[name]
    return option(f"--{name}", type=click.Choice(choices), help=f"{help}  [default: {default}]")


def location_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --mirror and --cache, and pass them to the command as `locations`."""

    @click.option(
        "--mirror",
        metavar="URL",
        help=f"The collection's address.  [default: $ESBENCH_MIRROR, or {DEFAULT_MIRROR}]",
    )
    @click.option(
        "--cache",
        type=_FOLDER,
        help="Where matrices are kept.  [default: $ESBENCH_CACHE, or ~/.ssgetpy]",
    )
    @functools.wraps(command)
    def with_locations(*args: Any, mirror: str | None, cache: Path | None, **kwargs: Any) -> Any:
        return command(*args, locations=Locations(mirror, cache), **kwargs)

    return with_locations


format_option = option(
    "--format",
    "output_format",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    help="How to print the results.",
)


def folder_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --results and --out, for the commands that show stored results."""
    help = "Where to write.  [default: the results folder]"
    out = click.option("--out", type=_FOLDER, metavar="DIR", help=help)
    return option("--results", **_RESULTS)(out(command))


def measuring_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --out, --format, --mirror and --cache, for the commands that store results."""
    return option("--out", **_RESULTS)(format_option(location_options(command)))
