"""Checking what callers pass."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from esbench.errors import InputError


def columns(name: str, given: Any, n: int) -> np.ndarray:
    """A vector or columns as an n x k array of finite float64. It may share memory with them."""
    try:
        array = np.asarray(given.toarray() if sparse.issparse(given) else given)
    except ValueError as error:
        raise InputError(f"{name} is not a vector: {error}") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must be real, but its values are {array.dtype}")
    if array.ndim not in (1, 2) or len(array) != n or not array.size:
        hint = f": pass {name}.T" if array.ndim == 2 and array.size and array.shape[1] == n else ""
        raise InputError(f"{name} must have shape ({n},) or ({n}, k), not {array.shape}{hint}")
    array = array.astype(np.float64, copy=False)
    if not (finite := np.isfinite(array)).all():
        place = np.unravel_index(finite.argmin(), array.shape)
        index = ", ".join(map(str, place))
        raise InputError(f"{name} is not finite: {name}[{index}] is {array[place]}")
    return array.reshape(n, -1)


def tolerances(tol: Any, atol: Any) -> tuple[float, float]:
    number("atol", atol, zero_allowed=True)
    number("tol", tol, zero_allowed=atol > 0)
    return float(tol), float(atol)


def choice(name: str, given: Any, allowed: Collection[str]) -> None:
    if not isinstance(given, str) or given not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {given!r}")


def count(name: str, given: Any, least: int) -> None:
    if given is not None and not (isinstance(given, Integral) and int(given) >= least):
        raise InputError(f"{name} must be an integer of at least {least}, not {given!r}")


def number(name: str, given: Any, *, zero_allowed: bool = False) -> None:
    value = float(given) if isinstance(given, Real) else math.nan
    if not (0 < value < math.inf or (zero_allowed and value == 0)):
        kind = "zero or positive" if zero_allowed else "positive"
        raise InputError(f"{name} must be a finite number, {kind}, not {given!r}")
