"""The solver's options, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from esbench.errors import InputError
from esbench.library.input import arguments
from esbench.solvers.table import AUTO, DIRECT_NAMES, METHODS


@dataclass(frozen=True)
class Options:
    method: str
    preconditioner: Any
    vectors: int | None
    theta: float
    memory: float | None
    threads: int | None
    shift: float | None
    precision: str
    renumber: bool
    limited: bool  # whether the user has bounded the work, by max_iterations
    loaded: str | None = None  # the method whose subspace was loaded last

    def __post_init__(self) -> None:
        arguments.choice("method", self.method, (AUTO, *METHODS, *DIRECT_NAMES))
        arguments.choice("precision", self.precision, ("mixed", "double"))
        if isinstance(self.preconditioner, str):
            arguments.choice("a named preconditioner", self.preconditioner, ("ic", "none"))
        if not isinstance(self.renumber, bool | np.bool_):
            raise InputError(f"renumber must be True or False, not {self.renumber!r}")
        arguments.count("vectors", self.vectors, least=0)
        arguments.count("threads", self.threads, least=1)
        arguments.number("theta", self.theta)
        for name in ("memory", "shift"):
            if getattr(self, name) is not None:
                arguments.number(name, getattr(self, name), zero_allowed=True)

    @property
    def has_own_ic(self) -> bool:
        return isinstance(self.preconditioner, str) and self.preconditioner == "ic"

    @property
    def may_use_parts(self) -> bool:
        name = self.calls_for()[0]
        return name not in METHODS or METHODS[name].learner.local

    def calls_for(self) -> tuple[str | None, str]:
        """The method that these options settle, if they do, and why."""
        if self.method != AUTO:
            return "direct" if self.method in DIRECT_NAMES else self.method, "you asked for it"
        if self.vectors is not None or not self.has_own_ic:
            return "es-r", f"you passed {'vectors' if self.has_own_ic else 'a preconditioner'}"
        if self.loaded:
            return self.loaded, "its subspace was loaded"
        if self.limited:
            return "es-l", "max_iterations leaves no room for a factorisation or a trial"
        return None, ""
