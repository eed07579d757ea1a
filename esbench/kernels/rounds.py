"""Rounds of preconditioned CG, run by any number of threads together.

A round is a forward sweep, a backward sweep, and the couplings between blocks if there are any.
Each of these steps has one task a block. A thread claims its own tasks and then any that are
left; whoever finishes the last one adds up the sums in block order and opens the next step. So the
numbers do not depend on the threads, and nobody waits for a thread that has not started.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from esbench.kernels.arrays import CORRECT, Coarse, Couplings, Factor, Tiles, Vectors
from esbench.kernels.atomics import (
    atomic_advance,
    atomic_increment,
    atomic_load,
    atomic_store,
    yield_core,
)
from esbench.kernels.jit import inlined, kernel
from esbench.kernels.panels import finish_dots
from esbench.kernels.sweeps import across, backward, forward

SCALARS = np.dtype(
    [(name, np.float64) for name in ("alpha", "beta", "rho", "curvature")] + [("rounds", np.int64)]
)
LINE = 16  # items between values that different threads write
STEP, FINISHED, CLAIMS = 0, LINE, 2 * LINE
_FORWARD, _BACKWARD = 0, 1
_OVER = -1
_SPINS_BEFORE_YIELD = 2000


class Batch(NamedTuple):
    """What the threads share during one call."""

    scalars: ndarray  # one SCALARS record
    target: float  # stop at this residual norm,
    norms: ndarray  # or when this has one for every round
    block_sums: ndarray  # blocks x LINE
    signals: ndarray  # CLAIMS + blocks * LINE zeros


@inlined
def _conclude_forward(batch: Batch, coarse: Coarse) -> None:
    state = batch.scalars[0]
    squares, rho = 0.0, 0.0
    for block in range(len(batch.block_sums)):
        squares += batch.block_sums[block, 0]
        rho += batch.block_sums[block, 1]
    if coarse.role == CORRECT:
        rho += finish_dots(coarse.sums, coarse.coefficient)
    batch.norms[state.rounds] = math.sqrt(squares)
    state.beta = rho / state.rho if state.rho > 0 else 0.0
    state.rho = rho


@inlined
def _conclude_round(batch: Batch, coarse: Coarse) -> bool:
    """Work out α, and say whether another round follows."""
    state = batch.scalars[0]
    curvature = 0.0
    for block in range(len(batch.block_sums)):
        curvature += batch.block_sums[block, 0]
    if coarse.role != CORRECT:
        curvature -= finish_dots(coarse.sums, coarse.coefficient)
        for k in range(len(coarse.coefficient)):
            coarse.coefficient[k] = -coarse.coefficient[k]
    state.curvature = curvature
    state.alpha = state.rho / curvature
    state.rounds += 1
    unfinished = batch.norms[state.rounds - 1] > batch.target
    return unfinished and curvature > 0 and state.rounds < len(batch.norms)


@inlined
def _await_next_step(signals: ndarray, step: int) -> int:
    spins = 0
    while atomic_load(signals, STEP) == step:
        spins += 1
        if spins > _SPINS_BEFORE_YIELD:
            yield_core()
    return atomic_load(signals, STEP)


@kernel
def run_rounds(
    tiles: Tiles,
    couplings: Couplings,
    factor: Factor,
    coarse: Coarse,
    vectors: Vectors,
    batch: Batch,
    order: ndarray,
) -> None:
    """One thread's part of a batch. `order` lists every block, this thread's own first.

    After an odd number of rounds, `vectors.q` and `vectors.next_q` have changed places.
    """
    x, r, p, q, next_q, weight = vectors
    state, sums, signals = batch.scalars[0], batch.block_sums, batch.signals
    steps = 3 if len(couplings.strip) else 2
    step = atomic_load(signals, STEP)
    while step != _OVER:
        stage, odd = step % steps, step // steps % 2
        v = Vectors(x, r, p, next_q if odd else q, q if odd else next_q, weight)
        for block in order:
            claim = CLAIMS + block * LINE
            if atomic_load(signals, claim) != step or not atomic_advance(signals, claim, step):
                continue
            alpha, beta = state.alpha, state.beta
            if stage == _FORWARD:
                sums[block, 0], sums[block, 1] = forward(tiles, factor, coarse, v, block, alpha)
            elif stage == _BACKWARD:
                sums[block, 0] = backward(tiles, couplings, factor, coarse, v, block, alpha, beta)
            else:
                sums[block, 0] += across(tiles, couplings, v, block)

            if atomic_increment(signals, FINISHED) == (step + 1) * len(order):
                if stage == _FORWARD:
                    _conclude_forward(batch, coarse)
                more = stage < steps - 1 or _conclude_round(batch, coarse)
                atomic_store(signals, STEP, step + 1 if more else _OVER)
        step = _await_next_step(signals, step)
