import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def mpirun(tmp_path_factory):
    """The first ranks to run start with no kernels, and compile them into one folder at once."""
    settings = {
        "NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("kernels")),
        "XDG_CACHE_HOME": str(tmp_path_factory.mktemp("forms")),
        "OPENBLAS_NUM_THREADS": "1",
        "OMPI_MCA_btl": "self,vader",  # shared memory, and no network
        "OMPI_MCA_pml": "ob1",  # or each start looks for a fast network
        "OMPI_MCA_hwloc_base_binding_policy": "none",  # or all single ranks share the first core
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_MCA_odls_base_sigkill_timeout": "0",
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    }

    def run(ranks, *arguments, status=0, **variables):
        command = ["mpirun", "--oversubscribe", "--timeout", "400", "-n", ranks, sys.executable]
        done = subprocess.run(
            list(map(str, [*command, *arguments])),
            cwd=Path(__file__).parents[2],
            env=os.environ | settings | variables,
            capture_output=True,
            text=True,
        )
        said = done.stdout + done.stderr
        assert done.returncode == status, said
        assert "PETSC ERROR" not in said  # a crash after an exception may keep its status
        return said

    return run
