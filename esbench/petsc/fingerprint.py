"""Whether a matrix that was assembled again has changed."""

import numpy as np
from petsc4py import PETSc

from esbench.petsc.ranks import Owned, gathered

# Of a matrix scaled to a unit diagonal. Parallel assembly adds in the order that messages arrive.
_ROUNDING = 1e-13


class Fingerprint:
    """A matrix's product with one random vector. Collective."""

    def __init__(self, operator: PETSc.Mat) -> None:
        with Owned() as own:
            diagonal = abs(own(operator.getDiagonal()).getArray())
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        self._product = self._product_with(operator)

    def matches(self, operator: PETSc.Mat) -> bool:
        """`operator` must have the same rows on each rank."""
        is_close = abs(self._product_with(operator) - self._product) <= _ROUNDING
        return bool(gathered(operator.getComm(), is_close.all()).all())

    def _product_with(self, operator: PETSc.Mat) -> np.ndarray:
        random = np.random.default_rng(operator.getComm().rank)
        with Owned() as own:
            x, product = map(own, operator.createVecs())
            x.setArray(self._scale * random.uniform(1, 2, len(self._scale)))
            operator.mult(x, product)
            return self._scale * product.getArray(readonly=True)
