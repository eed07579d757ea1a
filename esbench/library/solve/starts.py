"""The automatic start: from recent solutions, whose upkeep can cost as much as a short solve."""

from typing import Any

import numpy as np

from esbench.engine.dense import gram
from esbench.engine.matrix import ScaledMatrix
from esbench.solvers.history import History

_SKETCH = 128  # numbers that stand for a right-hand side
_RELATED = 0.25  # a b with less than this share of itself outside the span of the recent ones


class Starts:
    """If `lazy`, the last solution alone serves, until a b is related to the earlier ones."""

    def __init__(self, matrix: ScaledMatrix, size: int, lazy: bool) -> None:
        self._matrix, self._history, self._size = matrix, History(matrix, size), size
        self._lazy = lazy and matrix.n > 8 * _SKETCH
        self._waiting: list[np.ndarray] = []
        self._sketches: list[np.ndarray] = []
        self._signs = np.random.default_rng(0).choice(
            np.array([-1, 1], np.int8), matrix.length * self._lazy
        )

    @property
    def history(self) -> History:
        while self._waiting:
            self._history.add(self._waiting.pop(0))
        return self._history

    def guess(self, b: np.ndarray) -> np.ndarray | None:
        """For a padded b of the scaled system."""
        if self._lazy and not self._is_related(b) and self._waiting:
            matrix, last = self._matrix, self._waiting[-1]
            energy = gram(matrix, last, matrix.multiply(last))
            return gram(matrix, last, b) / energy * last if energy > 0 else None
        return self.history.guess(b) if len(self.history.vectors) else None

    def add(self, x: np.ndarray) -> None:
        self._waiting = [*self._waiting, x][-max(self._size // 2, 1) :]
        if not self._lazy:
            self._history.add(self._waiting.pop())

    def inherit(self, earlier: "Starts") -> None:
        """The recent solutions for another matrix."""
        solutions = earlier._matrix.to_user(earlier.history.recent_span())
        for solution in self._matrix.from_user(solutions):
            self.history.add(solution)
        self._lazy &= not len(solutions)

    def state(self) -> dict[str, Any]:
        solutions = self._matrix.unpad(self.history.vectors), self.history.recent
        return {"lazy": self._lazy, "sketches": self._sketches, "solutions": solutions}

    def restore(self, state: dict[str, Any]) -> None:
        self._lazy, self._sketches = self._lazy and state["lazy"], state["sketches"]
        self.history.resume(self._matrix.pad(state["solutions"][0]), state["solutions"][1])

    def _is_related(self, b: np.ndarray) -> bool:
        """Once one is, the solver is no longer lazy: such sequences tend to stay so."""
        sketch = np.add.reduceat(b * self._signs, np.arange(_SKETCH) * len(b) // _SKETCH)
        sketch /= np.abs(sketch).max() or 1.0
        if self._sketches and np.isfinite(sketch).all():
            earlier = np.array(self._sketches).T
            rest = sketch - earlier @ np.linalg.lstsq(earlier, sketch, rcond=None)[0]
            self._lazy = not np.linalg.norm(rest) < _RELATED * np.linalg.norm(sketch)
        self._sketches = [*self._sketches, np.nan_to_num(sketch)][-max(self._size // 2, 1) :]
        return not self._lazy
