"""Building a case's system: its scaled matrix and its preconditioner, as the settings say."""

from collections.abc import Sequence
from contextlib import suppress

from esbench.engine.fused import with_ic
from esbench.engine.matrix import ScaledMatrix
from esbench.engine.system import System
from esbench.engine.textbook import with_textbook_ic
from esbench.engine.tiling import choose_tiling
from esbench.errors import InputError
from esbench.experiments import contracts
from esbench.experiments.conventions import CONVENTIONS
from esbench.experiments.functions import built_in
from esbench.experiments.jobs import Job
from esbench.runtime import progress
from esbench.runtime.compiling import clock
from esbench.solvers.recurrence import with_operator
from esbench.spd.upper import UpperTriangle
from esbench.store.records import CaseRecord, Kernels, ShiftRecord

Threads = tuple[int, Sequence[int]]  # how many, and the CPUs to pin them to, if any


def build_system(
    job: Job,
    record: CaseRecord,
    upper: UpperTriangle,
    kernels: Kernels,
    threads: Threads,
    fitted: ShiftRecord | None = None,
) -> System:
    """Build a case's system. Before its first solve, also record the shift and the time taken.

    The shift is the one in the settings, if there is one. Otherwise the paper's conventions try
    the `fitted` shift, or none at all, and esbench's own search is the last resort.
    """
    progress.status("factorising")
    settings, name, started = record.settings, record.settings.preconditioner, clock()
    conventions, node_size = CONVENTIONS[settings.conventions], 1 if kernels == "textbook" else None
    tiling = choose_tiling(upper, settings.blocks, node_size, conventions.cut)
    matrix = ScaledMatrix(upper, tiling, *threads)

    def factorised(shift: float | None, any_sign: bool) -> System:
        if kernels == "textbook":
            return with_textbook_ic(matrix, upper, shift, any_sign)
        return with_ic(matrix, shift, settings.precision, any_sign)

    system, fit = None, None
    if name != "ic":
        function = job.function(name) or built_in(f"esbench.solvers.preconditioners:{name}")
        inverse_m = contracts.preconditioner(function, contracts.scaled_csr(upper, matrix), matrix)
        system = with_operator(matrix, inverse_m, settings.precision)
    elif record.first_solve:  # its shift has been accepted, so the pivots need no second check
        system = factorised(record.shift, any_sign=True)
    elif settings.shift is not None:
        system = factorised(settings.shift, conventions.any_sign)
    elif settings.conventions == "paper":
        shift, proposed = (fitted.shift, fitted.fit) if fitted else (0.0, None)
        with suppress(InputError):  # a breakdown
            system = factorised(shift, conventions.any_sign and proposed != "automatic")
            fit = proposed
    system = system or factorised(None, any_sign=False)
    if not record.first_solve:
        record.setup_seconds, record.tile_size = clock() - started, matrix.size
        record.shift, record.shift_fit = system.shift if name == "ic" else None, fit
    return system
