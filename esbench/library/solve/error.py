"""Estimating the error of an iterate from its residual.

The error is A⁻¹ r, and the preconditioner stands in for A⁻¹. Constants on small parts join it,
since an island can be off by its whole size and leave no trace in M⁻¹ r.
"""

import numpy as np

from esbench.library.strategy.supervisor import Supervisor

_ISLAND = 5e-3  # a coarse pivot, of which a body that is held firmly has none so small
# A loose body can also turn, which constants cannot. Any residual on it may be turning it, and it
# gives way about this many times more easily to that.
_TURNING = 10


def error_like(supervisor: Supervisor, r: np.ndarray, rate: float) -> np.ndarray:
    """A vector about as large as the error, if CG has taken `rate` iterations for each decade.

    The slower CG is, the more its preconditioner makes too little of the slow modes.
    """
    if supervisor.factorisation:
        return supervisor.factorisation.solve(r)
    method, constants = supervisor.strategy.current, supervisor.workspace.constants
    matrix, basis = method.system.matrix, method.correction()
    scaled = matrix.pad(r * matrix.scale)
    z = method.system.iteration.precondition(scaled)
    if basis.columns:
        basis.add_to(z, basis.restrict(scaled))
    z *= rate
    if constants.slow_rows and basis is not constants.basis:
        if matrix.size > 1 and constants.basis.least_pivot < _ISLAND:
            scaled = _TURNING * abs(scaled)
        # Steps between the parts add energy, so constants find about half of a smooth error.
        constants.basis.add_to(z, 2 * constants.basis.restrict(scaled))
    return matrix.to_user(z)
