"""The first answer from an empty cache of kernels."""

import csv
import gc
import io
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from esbench.matrices.generators import generate
from esbench.runtime import compiling

SMALL = """
import numpy as np, esbench
from esbench.matrices.generators import generate
a = generate({!r}).full()
solver = esbench.SequenceSolver(a)
first = solver.solve(np.ones(a.shape[0]))
solver.update(2 * a)
print(first.converged, solver.solve(np.ones(a.shape[0])).converged)
"""
TOY = """
import logging, numpy as np
from esbench.kernels.checksum import checksum
from esbench.kernels.lagged import continue_sequence
logging.basicConfig(format="%(name)s %(levelname)s %(message)s")
logging.getLogger("esbench").setLevel("INFO")
checksum(np.ones(40, np.uint64)), continue_sequence(np.ones(40, np.uint32))
"""


def python(cache, *arguments, **settings):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | settings
    return subprocess.run(
        [sys.executable, *map(str, arguments)], env=variables, capture_output=True, text=True
    )


@pytest.mark.parametrize("spec", ["poisson2d:7", "poisson2d:30", "elasticity3d:10x3x3"])
def test_a_small_matrix_compiles_nothing(tmp_path, spec):
    assert python(tmp_path, "-c", SMALL.format(spec)).stdout == "True True\n"
    assert not list(tmp_path.rglob("*.kernel"))


def test_the_library_logs_once_and_not_when_it_only_loads(tmp_path):
    assert python(tmp_path, "-c", TOY).stderr == f"esbench INFO {compiling.NOTICE}\n"
    assert python(tmp_path, "-c", TOY).stderr == ""


@pytest.fixture(scope="module")
def first_solve(tmp_path_factory):
    """A command that compiles ICCG while Numba is disabled: its cache, its outcome, its seconds."""
    folder = tmp_path_factory.mktemp("first solve")
    mmwrite(folder / "a.mtx", sparse.coo_array(generate("poisson2d:7").full()))
    np.save(folder / "b.npy", np.ones(49))
    files = folder / "a.mtx", folder / "b.npy", "-o", folder / "x.npy"
    options = "--solver", "iccg", "--format", "csv", "--verbose"
    started = time.perf_counter()
    done = python(folder, "-m", "esbench", "solve", *files, *options, NUMBA_DISABLE_JIT="1")
    return folder, done, time.perf_counter() - started


def test_solve_says_so_once_and_leaves_the_wait_out(first_solve):
    _, done, waited = first_solve
    assert done.stderr.count(compiling.NOTICE) == 1
    (row,) = csv.DictReader(io.StringIO(done.stdout))
    setup = float(done.stderr.split("Set-up took ")[1].split()[0])
    assert float(row["seconds"]) + setup < waited / 4


def test_a_wait_that_threads_share_counts_once(monkeypatch):
    now, inside, leave = [0.0], threading.Barrier(3), threading.Event()
    monkeypatch.setattr(compiling, "_waits", compiling._Waits())
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def wait():
        with compiling.waiting():
            inside.wait()
            leave.wait()

    threads = [threading.Thread(target=wait) for _ in range(2)]
    for thread in threads:
        thread.start()
    inside.wait()
    now[0] += 10
    leave.set()
    for thread in threads:
        thread.join()
    now[0] += 1
    assert compiling.clock() == 1


@pytest.mark.parametrize("collecting", [False, True])
def test_the_collector_is_left_as_it_was(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(KeyboardInterrupt), compiling.waiting():
            raise KeyboardInterrupt
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


INTERRUPTED = """
import os, signal, numpy as np
from llvmlite.binding import ModuleRef
from esbench.kernels.checksum import checksum
signal.signal(signal.SIGINT, signal.default_int_handler)
verify = ModuleRef.verify
ModuleRef.verify = lambda module: (os.kill(os.getpid(), signal.SIGINT), verify(module))
try:
    checksum(np.ones(40, np.uint64))
except KeyboardInterrupt:
    print(len(checksum.signatures), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_waits_until_the_kernel_is_compiled(tmp_path):
    done = python(tmp_path, "-c", INTERRUPTED)
    assert (done.stdout, done.stderr) == ("1 True\n", "")


def test_kernels_compile_though_the_user_has_disabled_numba(first_solve):
    cache, done, _ = first_solve
    assert done.returncode == 0 and list(cache.rglob("*.kernel"))
    program = SMALL.format("poisson2d:7").replace("(a)", "(a, method='iccg')")
    program += "import numba; f = lambda: 0; print(numba.njit(f) is f)"
    assert python(cache, "-c", program, NUMBA_DISABLE_JIT="1").stdout == "True True\nTrue\n"
