"""A problem as the contestants get it: a folder of arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

TOL = 1e-6


@dataclass
class Systems:
    """One matrix, by default with random loads, or a pattern with values and a load a step."""

    folder: Path
    node_size: int
    order: np.ndarray | None = None  # the rows, if they are renumbered

    def save(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            np.save(self.folder / f"{name}.npy", array)

    def save_matrix(self, a: sparse.csr_matrix, step: int = 0) -> None:
        self.save(**{f"values{step}": a.data})
        if step == 0:
            self.save(indptr=a.indptr, indices=a.indices)

    @property
    def changing(self) -> bool:
        return self.steps > 1

    @property
    def steps(self) -> int:
        return len(list(self.folder.glob("values*.npy")))

    def renumbered(self) -> "Systems":
        """By reverse Cuthill-McKee on the nodes."""
        size, entries = self.node_size, self.matrix(0).tocoo()
        links = np.ones(entries.nnz, bool), (entries.row // size, entries.col // size)
        nodes = reverse_cuthill_mckee(sparse.csr_matrix(links), symmetric_mode=True)
        return Systems(self.folder, size, (size * nodes[:, None] + np.arange(size)).ravel())

    def matrix(self, step: int) -> sparse.csr_matrix:
        a = sparse.csr_matrix(tuple(map(self._read, (f"values{step}", "indices", "indptr"))))
        if self.order is not None:
            a = a[self.order][:, self.order]
            a.sort_indices()
        return a

    def load(self, step: int, n: int) -> np.ndarray:
        if not self._has("loads"):
            return self._in_order(np.random.default_rng(step).random(n))
        loads = self._read("loads", "r")
        return self._in_order(np.array(loads[step % len(loads)]))

    def rigid_body_modes(self) -> np.ndarray | None:
        """As columns, for nodes of three displacements, which three rotations may follow."""
        if not self._has("points"):
            return None
        points = self._read("points")
        modes = np.zeros((len(points), self.node_size, 6))
        modes[:] = np.eye(self.node_size, 6)
        for k, axis in enumerate(np.eye(3)):
            modes[:, :3, 3 + k] = np.cross(axis, points - points.mean(axis=0))
        return self._in_order(modes.reshape(-1, 6))

    def _in_order(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.order is None else rows[self.order]

    def _has(self, name: str) -> bool:
        return (self.folder / f"{name}.npy").exists()

    def _read(self, name: str, mapped: str | None = None) -> np.ndarray:
        return np.load(self.folder / f"{name}.npy", mapped)
