"""How a solve ended, and what the user can do about it."""

from esbench.library.solve.stopping import Iterate, StoppingTest, norm
from esbench.solvers.pcg import Stop

_UNFINISHED = 100  # times the tolerance: a residual that is not merely short of it
_CONSISTENT = 1e-13  # a smaller residual is not the fault of b
_NEARLY_NULL = 1e-7  # a Rayleigh quotient that is zero to the precision of float32
_ROUNDED = 1e-4  # what a null space that was rounded to float32 can leave of b
_CAUSES = {
    "max_iterations": "the solve reached max_iterations",
    "stagnated": "rounding errors keep the residual above tol",
    "indefinite": "the matrix is not positive definite",
    "singular": (
        "the matrix is singular to working precision, and b is inconsistent: no x matches all "
        "of it. In a pure Neumann problem, b must sum to zero over each connected part. "
        "Correct b, or pass nullspace= for the least-squares solution"
    ),
}
_REMEDIES = {
    "max_iterations": "the solve reached max_iterations. Raise that, or use method='direct'",
    "stagnated": (
        "rounding errors allow no better: some part of the model is almost free to move. Tie it "
        "more firmly, or reduce the contrast of the coefficients"
    ),
}


def verdict(test: StoppingTest, best: Iterate, stop: Stop) -> tuple[Stop, str]:
    """The reason and the message of a solve that ended with `stop`."""
    if best.residual <= test.tol:
        if test.tol >= 1 or (error := test.error_of(best)) <= test.error_bound:
            return "converged", ""
        cause = _REMEDIES.get("stagnated" if stop == "singular" else stop) or _CAUSES[stop]
        return "converged", (
            f"x may be inaccurate: its residual is small, but its error is estimated at "
            f"{error:.1e} of its largest entry, because {cause}"
        )
    if test.inconsistency >= test.tol and stop in ("stagnated", "singular"):
        return "singular", _inconsistency(test, best)
    if stop == "singular" and best.residual < _CONSISTENT:
        stop = "stagnated"
    if (
        stop == "stagnated"
        and best.residual >= _CONSISTENT
        and abs(test.problem.rayleigh_quotient(best.x)) < _NEARLY_NULL
    ):
        if test.problem.is_rounded:
            return "singular", _CAUSES["singular"]
        hint = "If the matrix is singular but for rounding, b is inconsistent: pass nullspace="
        return stop, f"{_CAUSES[stop]}. {hint}"
    return stop, _CAUSES[stop]


def _inconsistency(test: StoppingTest, best: Iterate) -> str:
    empty = test.problem.empty
    if len(loaded := empty[test.b[empty] != 0]):
        fault = (
            f"it is not zero in row {loaded[0] + 1} (counting from 1), where the matrix is empty"
        )
    else:
        fault = f"a share of {test.inconsistency:.2g} of it lies in the null space"
    if (left := norm(best.r) / test.size) > max(_UNFINISHED * test.tol, _ROUNDED):
        return (
            f"b is inconsistent: {fault}. A further share of {left:.2g} could not be matched, "
            "so the null space may be larger than is known"
        )
    return f"b is inconsistent: {fault}. x is the least-squares solution"
