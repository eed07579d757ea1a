"""Compiling, or loading, the kernels before a clock starts."""

from functools import cache

import numpy as np

from esbench import spd
from esbench.engine.fused import with_ic
from esbench.engine.matrix import ScaledMatrix
from esbench.engine.textbook import with_textbook_ic
from esbench.engine.tiling import choose_tiling
from esbench.solvers.es_d import Deflation
from esbench.solvers.es_l import LocalLearner
from esbench.solvers.method import Method
from esbench.solvers.pcg import Stopping, pcg
from esbench.solvers.ritz import RitzPairs
from esbench.solvers.sampling import Sampling


def _tiny_matrix() -> spd.UpperTriangle:
    return spd.from_full(np.eye(24) + 0.01)


@cache
def warm_up_tiling() -> None:
    choose_tiling(_tiny_matrix(), blocks=2)


@cache
def warm_up(size: int, precision: str, kernels: str, local: bool) -> None:
    """Run every kernel once for nodes of `size` rows, on a tiny system."""
    upper = _tiny_matrix()
    matrix = ScaledMatrix(upper, choose_tiling(upper, 2, size))
    fused = kernels == "fused"
    system = with_ic(matrix, precision=precision) if fused else with_textbook_ic(matrix, upper)
    b, vectors = matrix.pad(np.ones(upper.n)), matrix.pad(np.eye(1, upper.n))
    system.iteration.slowness(vectors)
    methods = [Method(system, vectors), Deflation(system, vectors)]
    if local:
        methods.append(LocalLearner(system, Sampling(1)).method(RitzPairs(np.ones(1), vectors)))
    for method in methods:
        method.basis.add_to(b.copy(), method.basis.restrict(b))
        pcg(method, b, Stopping(tol=1e-8, max_iterations=1))
