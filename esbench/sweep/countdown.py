"""The time left, as it is shown: when the work falls behind, it waits rather than jumps back."""

import math
from collections.abc import Sequence

_WORTH_A_JUMP = 1.5  # an estimate that is this many times what is shown


class Countdown:
    def __init__(self) -> None:
        self._shown = self._total = self._since = 0.0
        self._ends: Sequence[float] = ()

    def revise(self, now: float, total: float, ends: Sequence[float]) -> None:
        """Take a new estimate, with the seconds after which it expects each task to end."""
        self._since, self._total, self._ends = now, total, ends
        if total > _WORTH_A_JUMP * self._shown:
            self._shown = math.inf

    def task_ended(self) -> None:
        self._ends = self._ends[1:]

    def seconds_left(self, now: float) -> float:
        """It does not count past the end of a task that is still running."""
        spent = min([now - self._since, *self._ends[:1]])
        self._shown = min(self._shown, max(self._total - spent, 0.0))
        return self._shown
