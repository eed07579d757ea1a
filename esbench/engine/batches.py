"""What the compiled CG recurrences share: their vectors, and a team that runs batches of rounds."""

from abc import ABC, abstractmethod

import numpy as np

from esbench.engine.dense import Basis, Form
from esbench.engine.matrix import ScaledMatrix
from esbench.kernels import steps
from esbench.kernels.arrays import NO_LOCAL_SPACE

# Adapted deflation is symmetric only up to the rounding of A Z, and a long run of CG can stall on
# that. So if DEFLATED_ROUNDS rounds reduce the residual by less than _LEAST_GAIN, CG restarts with
# the additive correction, which takes about twice the iterations.
DEFLATED_ROUNDS, _LEAST_GAIN = 500, 10


class BatchedIteration(ABC):
    """An `Iteration` whose rounds run in a kernel, many for each return to Python."""

    def __init__(self, matrix: ScaledMatrix) -> None:
        self._matrix = matrix
        self.x, self.r, self.p, self._q, self._spare = (matrix.zeros() for _ in range(5))
        self._scalars = np.zeros(1, steps.SCALARS)
        self.coefficients: list[np.ndarray] = []
        self._block_sums = np.zeros((matrix.blocks, steps.LINE))

    @property
    def curvature(self) -> float:
        return float(self._scalars["curvature"][0])

    def start(self, residual: np.ndarray, basis: Basis, weight: np.ndarray) -> None:
        def reset(rows: slice) -> None:
            self.r[rows] = residual[rows]
            self.x[rows] = self.p[rows] = self._q[rows] = self._spare[rows] = 0

        self._matrix.team.each_slice(self._matrix.block_slots, reset)
        self._deflated_left = 0
        if basis.form is Form.ADAPTED_DEFLATION:
            self._deflated_left = DEFLATED_ROUNDS
            basis.add_to(self.x, basis.restrict(self.r))
            self.r -= self._matrix.multiply(self.x, out=self._spare)
        self._scalars[:], self.coefficients = 0, []
        self._coarse, self._weight = basis.coarse(), weight
        self._lowest = self._lowest_before = np.inf

    def advance(self, most: int, target: float) -> np.ndarray:
        most = min(most, self._deflated_left or most)
        signals = np.zeros(steps.CLAIMS + self._matrix.blocks * steps.LINE, np.int64)
        if most == 0:  # the threads are woken and find nothing to do, which times a hand-off
            signals[steps.STEP] = steps.OVER
        records = np.empty(most), np.empty((most, 2))
        batch = steps.Batch(self._scalars, target, *records, self._block_sums, signals)
        self._scalars["rounds"] = 0
        self._run(batch)
        norms = batch.norms[: self._scalars["rounds"][0]]
        self.coefficients.append(batch.coefficients[: len(norms)])
        if self._deflated_left and len(norms):
            self._watch_deflation(norms)
        return norms

    def _watch_deflation(self, norms: np.ndarray) -> None:
        if self._lowest_before == np.inf:
            self._lowest_before = norms[0]
        self._lowest = min(self._lowest, norms.min())
        self._deflated_left -= len(norms)
        if self._deflated_left:
            return
        if _LEAST_GAIN * self._lowest < self._lowest_before:
            self._deflated_left, self._lowest_before = DEFLATED_ROUNDS, self._lowest
        else:
            additive = self._coarse.pieces._replace(products=NO_LOCAL_SPACE.products)
            self._coarse, self._scalars["rho"] = self._coarse._replace(pieces=additive), 0

    @abstractmethod
    def _run(self, batch: steps.Batch) -> None: ...
