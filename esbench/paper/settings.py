"""The paper's settings, and descriptions of how other settings differ from them."""

from typing import Literal, NamedTuple

from msgspec.structs import asdict, replace

from esbench.paper.matrices import names_one_of_the_30
from esbench.render.numbers import counted, threshold
from esbench.store.records import ConditionSettings, RaceSettings, Settings

PAPER_SOLVERS = ("iccg", "es-sc", "es-d")
ES_SOLVERS = ("ES-SC-ICCG", "ES-D-ICCG")  # the paper's two methods, as it prints them
PAPER_THETAS = (1e-3, 1e-4, 1e-5)
PARALLEL_BLOCKS = 40


class Experiment(NamedTuple):
    """The settings that the paper varies."""

    rhs: str
    blocks: int
    sampling: str = "A"
    sampled: str = "error"


# The settings that can be given several values, with the words for each.
SWEPT = {
    "samples": "the number of samples, m",
    "sampling": "the sampling rule",
    "threads": "the number of threads",
    "shift": "the shift α",
    "tol": "the tolerance",
    "seed": "the seed",
    "preconditioner": "the preconditioner",
}
_AXES = {*Experiment._fields, "threads"}
_OUR_CHOICES = {"conventions", "kernels", "timing"}
_UNNAMED = {"rhs_fingerprint", *_OUR_CHOICES}  # `describe` has other words for these, or none
# The paper leaves these open, so any value of them follows its protocol.
_FREE = {"seed", "max_iterations", *_OUR_CHOICES}


def default_conventions(spec: str) -> Literal["paper", "esbench"]:
    return "paper" if names_one_of_the_30(spec) else "esbench"


def with_preconditioner(settings: Settings, name: str) -> Settings:
    """The settings with another preconditioner, and with the changes that it forces.

    Only IC(0) has a shift and runs inside the kernels. Any other is timed by whole solves.
    """
    if name == "ic":
        return replace(settings, preconditioner=name)
    return replace(settings, preconditioner=name, shift=None, kernels="fused", timing="solves")


def value_text(settings: Settings | ConditionSettings, name: str) -> str:
    """The value of one setting, as tables show it."""
    value = getattr(settings, name)
    return threshold(value) if name == "tol" else "auto" if value is None else str(value)


def setting_text(settings: Settings | ConditionSettings, name: str) -> str:
    """One setting with its name, such as "tol = 1e-10" or "sampling B"."""
    return f"{name} {'' if name == 'sampling' else '= '}{value_text(settings, name)}"


def experiment_of(settings: Settings) -> Experiment:
    return Experiment(settings.rhs, settings.blocks, settings.sampling, settings.sampled)


def _departures(settings: Settings | ConditionSettings) -> list[str]:
    """The settings that differ from the paper's, apart from those that the paper varies itself."""
    defaults = asdict(type(settings)())
    return [k for k, v in asdict(settings).items() if k not in _AXES and v != defaults[k]]


def follows_protocol(settings: Settings | ConditionSettings) -> bool:
    """Whether results with these settings can be compared with the paper's."""
    if isinstance(settings, Settings) and (
        settings.blocks not in (1, PARALLEL_BLOCKS) or settings.sampling not in ("A", "B")
    ):
        return False
    return settings.rhs != "file" and _FREE.issuperset(_departures(settings))


def describe(settings: Settings | ConditionSettings | RaceSettings) -> str:
    """The settings in words: which of the paper's experiments they are, and how they differ.

    The kernels and the way of timing are left to the notes below a table.

    >>> describe(Settings(rhs="random", blocks=40, threads=40, conventions="paper"))
    'b = random, 40 blocks'
    >>> describe(Settings(tol=1e-10))
    'b = ones, tol = 1e-10, esbench conventions'
    >>> describe(RaceSettings(rhs="file", rhs_fingerprint="0123456789", coordinates="abc"))
    '20 solves, b from a file with checksum 01234567, tol = 1e-8, 1 thread, with coordinates'
    """
    parts = ["b from a file" if settings.rhs == "file" else f"b = {settings.rhs}"]
    if not isinstance(settings, ConditionSettings) and settings.rhs_fingerprint:
        parts[0] += f" with checksum {settings.rhs_fingerprint[:8]}"
    if isinstance(settings, RaceSettings):
        changing = ["a matrix for each"] if settings.changing else []
        parts = [counted(settings.solves, "solve"), *changing, *parts]
        parts += [f"seed = {settings.seed}"] if settings.seed else []
        parts += [f"tol = {threshold(settings.tol)}", counted(settings.threads, "thread")]
        return ", ".join([*parts, "with coordinates"] if settings.coordinates else parts)
    if isinstance(settings, Settings):
        if settings.blocks != 1:
            parts.append(f"{settings.blocks} blocks")
        if settings.threads != settings.blocks:
            parts.append(f"threads = {settings.threads}")
        if settings.sampling != "A":
            parts.append(setting_text(settings, "sampling"))
        if settings.sampled != "error":
            parts.append(f"{settings.sampled} vectors")
    parts += [setting_text(settings, k) for k in _departures(settings) if k not in _UNNAMED]
    if isinstance(settings, Settings) and settings.conventions != "paper":
        parts.append(f"{settings.conventions} conventions")
    return ", ".join(parts)
