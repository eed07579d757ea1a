"""Starting PETSc in processes of its own, and giving it orders.

PETSC_PYTHON names a Python with petsc4py and SciPy. The default is Debian's, from the packages
python3-petsc4py-real, python3-scipy and openmpi-bin.
"""

import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from scipy import sparse

from esbench.runtime.resources import SERIAL_BLAS

PYTHON = os.environ.get("PETSC_PYTHON", "/usr/bin/python3")
# An order takes "make" or a method of petsc_worker.Solver, a solver's name, and arguments. It
# returns the largest value of each figure over the ranks.
Order = Callable[..., dict[str, float]]
AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
ENVIRONMENT = os.environ | SERIAL_BLAS | AS_ROOT


@cache
def available(ranks: int = 1) -> bool:
    if not shutil.which(PYTHON) or (ranks > 1 and not shutil.which("mpiexec")):
        return False
    probe = [PYTHON, "-c", "import scipy, petsc4py.PETSc"]
    return subprocess.run(probe, env=ENVIRONMENT, capture_output=True).returncode == 0


def write_matrix(matrix: sparse.csr_array, folder: Path) -> None:
    """Write the CSR arrays as files that can be mapped, so that a rank reads only its own rows."""
    for part in "indptr", "indices", "data":
        np.save(folder / f"{part}.npy", getattr(matrix, part))


def _accept(listener: socket.socket, process: subprocess.Popen[bytes]) -> Connection:
    """Wait for the next rank to connect, for as long as PETSc's processes are running."""
    listener.settimeout(1)
    while process.poll() is None:
        with suppress(TimeoutError):
            return Connection(listener.accept()[0].detach())
    raise SystemExit(f"PETSc's worker, run by {PYTHON}, ended with status {process.returncode}")


@contextmanager
def start(ranks: int = 1) -> Iterator[Order]:
    """Start PETSc on this many ranks, and yield the function that gives them all an order."""

    def order(*words: object) -> dict[str, float]:
        for connection in connections:
            connection.send(words)
        answers = [connection.recv() for connection in connections]
        if isinstance(answers[0], Exception):
            raise answers[0]
        return {key: max(answer[key] for answer in answers) for key in answers[0]}

    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address := f"{folder}/orders")
        listener.listen()
        launcher = ["mpiexec", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
        worker = [PYTHON, str(Path(__file__).with_name("petsc_worker.py")), address]
        with subprocess.Popen([*launcher, *worker], env=ENVIRONMENT) as process:
            connections = [_accept(listener, process) for _ in range(ranks)]
            try:
                yield order
            finally:
                for connection in connections:
                    connection.send(None)
