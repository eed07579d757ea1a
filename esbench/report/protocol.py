"""What counts as the paper's experiment: its matrices, and its settings."""

from typing import Any, NamedTuple

from msgspec.structs import asdict

from esbench.experiments.records import ConditionSettings, MatrixInfo, Settings
from esbench.matrices.paper import PAPER_MATRICES, TABLE7_MATRICES
from esbench.report.numbers import threshold

PARALLEL_BLOCKS = 40

MATRIX_NAMES = tuple(matrix.name for matrix in PAPER_MATRICES)
TABLE7_NAMES = tuple(name.partition("/")[2] for name in TABLE7_MATRICES)
CLOSE_UP_NAMES = ("Flan_1565", "Hook_1498")  # of Table 4 and Figures 2 to 5
SPECTRUM_NAME = "bcsstk06"  # of Figures 8 and 9


class Experiment(NamedTuple):
    """The settings that the paper varies."""

    rhs: str
    blocks: int
    sampling: str = "A"
    sampled: str = "error"


_AXES = {*Experiment._fields, "threads"}
# These the paper leaves open, and any value of them counts.
_FREE = {"seed", "max_iterations"}


def experiment_of(settings: Settings) -> Experiment:
    return Experiment(settings.rhs, settings.blocks, settings.sampling, settings.sampled)


def is_among(matrix: MatrixInfo, names: tuple[str, ...]) -> bool:
    """A file that only bears one of the names is not that matrix."""
    return matrix.origin == "collection" and matrix.name in names


def place(matrix: MatrixInfo, names: tuple[str, ...]) -> int:
    """A sort key that puts the named matrices first, in that order."""
    return names.index(matrix.name) if is_among(matrix, names) else len(names)


def departures(settings: Settings | ConditionSettings) -> dict[str, Any]:
    """The settings that differ from the defaults, which are the paper's."""
    defaults = asdict(type(settings)())
    return {k: v for k, v in asdict(settings).items() if k not in _AXES and v != defaults[k]}


def follows_protocol(settings: Settings | ConditionSettings) -> bool:
    if isinstance(settings, Settings) and settings.blocks not in (1, PARALLEL_BLOCKS):
        return False
    return settings.rhs != "file" and departures(settings).keys() <= _FREE


def describe(settings: Settings | ConditionSettings) -> str:
    """Enough of the settings to tell them from any others.

    >>> describe(Settings(rhs="random", blocks=40, threads=40, tol=1e-10))
    'b = random, 40 blocks, tol = 1e-10'
    """
    parts = ["b from a file" if settings.rhs == "file" else f"b = {settings.rhs}"]
    if isinstance(settings, Settings):
        parts.append("sequential" if settings.blocks == 1 else f"{settings.blocks} blocks")
        if settings.threads != settings.blocks:
            parts.append(f"threads = {settings.threads}")
        if settings.sampling != "A":
            parts.append(f"sampling {settings.sampling}")
        if settings.sampled != "error":
            parts.append(f"{settings.sampled} vectors")
    for name, value in departures(settings).items():
        parts.append(f"{name} = {threshold(value) if name == 'tol' else str(value)[:12]}")
    return ", ".join(parts)
