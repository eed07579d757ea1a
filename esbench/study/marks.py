"""The signs that follow a number or a name wherever it is shown, and their footnotes."""

from collections.abc import Iterable

from esbench.store.records import Stop

RESIDUAL_SLACK = 100  # a true residual above this many tolerances is marked

UNCONVERGED = "*"
INACCURATE = "!"
NO_INTERVAL = "?"
EXTENSION = "†"
FITTED = "‡"

_FOOTNOTES = {
    UNCONVERGED: "A solve did not converge.",
    INACCURATE: f"A solve's true residual is over {RESIDUAL_SLACK} times the tolerance.",
    NO_INTERVAL: "Only one solve was timed, which gives no interval.",
    EXTENSION: (
        "esbench's extension, not in the paper. It learns again before every solve, and its time "
        "includes that. For local subspaces, m̃ is the number of vectors on each part."
    ),
    FITTED: "The shift was fitted to the published value of this count, so it is no evidence.",
}


def solve_status(stop: Stop, true_residual: float | None, tol: float) -> str:
    """The stop reason, or "inaccurate" if only the recursive residual met the tolerance."""
    accurate = true_residual is not None and true_residual <= RESIDUAL_SLACK * tol
    return "inaccurate" if stop == "converged" and not accurate else stop


def status_mark(status: str) -> str:
    return {"converged": "", "no_subspace": "", "inaccurate": INACCURATE}.get(status, UNCONVERGED)


def worst(marks: Iterable[str]) -> str:
    found = set(marks)
    return next((mark for mark in (UNCONVERGED, INACCURATE) if mark in found), "")


def footnotes(marks: Iterable[str]) -> list[str]:
    found = set("".join(marks))
    return [f"{mark} {text}" for mark, text in _FOOTNOTES.items() if mark in found]
