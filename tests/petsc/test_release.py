"""Every PETSc option of release 0.2.0, judged by its effect. `make test-mpi` runs these.

Under mpirun, this file is also the user's program.
"""

import importlib.util
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("petsc4py"), reason="needs petsc4py")
MATRICES = Path(__file__).parents[1] / "release/v0_2_0/matrices"
OURS = "-ksp_type cg -pc_type python -pc_python_type esbench.petsc.PC"
STOPPING = "-ksp_norm_type unpreconditioned -ksp_rtol 1e-9"
PLAIN = "-pc_esbench_vectors 0"
# The matrix and the options. Each case's name is the prefix of its KSP, but the default has none.
CASES = {
    "": ("rough", ""),
    "plain": ("rough", PLAIN),
    "four": ("rough", "-pc_esbench_vectors 4"),
    "twelve": ("rough", "-pc_esbench_vectors 12"),
    "oneround": ("rough", "-pc_esbench_rounds 1"),
    "shifted": ("rough", f"{PLAIN} -pc_esbench_shift 2"),
    "mixed": ("rough", f"{PLAIN} -pc_esbench_precision mixed"),
    "double": ("rough", f"{PLAIN} -pc_esbench_precision double"),
    "multigrid": ("rough", "-pc_esbench_direct_rows 0"),
    "coarse": ("rough", "-esbench_coarse_pc_type jacobi"),
    "baij": ("rough", ""),
    "sbaij": ("rough", ""),
    "renumbered": ("shuffled", f"{PLAIN} -pc_esbench_renumber true"),
    "asgiven": ("shuffled", f"{PLAIN} -pc_esbench_renumber false"),
}


def program(folder):
    from petsc4py import PETSc

    from esbench.petsc import PC

    def solve(ksp, matrix, b):
        x = matrix.createVecRight()
        ksp.solve(b, x)
        residual = (b - matrix * x).norm() / b.norm()
        return {"iterations": ksp.getIterationNumber(), "residual": residual}

    found = {}
    for name, (file, options) in CASES.items():
        rows = sparse.csr_array(sparse.load_npz(MATRICES / f"{file}.npz"))
        if file == "shuffled":  # a whole one for each rank, since a small block is not renumbered
            rows = sparse.csr_array(sparse.block_diag([rows, rows]))
        n = rows.shape[0]
        own = slice(PETSc.COMM_WORLD.rank * n // 2, (PETSc.COMM_WORLD.rank + 1) * n // 2)
        rows = rows[own].sorted_indices()
        arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        matrix = PETSc.Mat().createAIJ(((n // 2, n),) * 2, csr=arrays)
        if name.endswith("baij"):
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            matrix = matrix.convert(name, PETSc.Mat())
        b = matrix.createVecRight()
        b.setArray(np.cos(np.arange(n) ** 2.0)[own].copy())

        prefix, ksp = name and f"{name}_", PETSc.KSP().create()
        line = f" {OURS} {STOPPING} {options}".replace(" -", f" -{prefix}")
        PETSc.Options().insertString(line)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        ksp.setFromOptions()
        found[name] = solve(ksp, matrix, b)
        found[name]["is_ours"] = isinstance(ksp.pc.getPythonContext(), PC)
        found[name]["applied"] = ksp.pc(b).norm()
        viewer = PETSc.Viewer().createASCII(str(folder / f"{prefix}view.txt"))
        ksp.view(viewer)
        viewer.flush()
        if not name:
            matrix.scale(3)
            found["changed"] = solve(ksp, matrix, b)
    if PETSc.COMM_WORLD.rank == 0:
        (folder / "found.json").write_text(json.dumps(found))


@pytest.fixture(scope="module")
def folder(mpirun, tmp_path_factory):
    mpirun(2, __file__, folder := tmp_path_factory.mktemp("release"))
    return folder


@pytest.fixture(scope="module")
def found(folder):
    return json.loads((folder / "found.json").read_text())


@pytest.mark.parametrize("name", CASES, ids=lambda name: name or "default")
def test_the_answer_is_right(found, name):
    assert found[name]["is_ours"]
    assert found[name]["residual"] < 1e-8


@pytest.mark.parametrize(
    ("quicker", "slower"),
    [
        ("", "plain"),
        ("changed", "plain"),
        ("baij", "plain"),
        ("sbaij", "plain"),
        ("four", "plain"),
        ("twelve", "plain"),
        ("", "oneround"),
        ("plain", "shifted"),
        ("", "coarse"),
        ("renumbered", "asgiven"),
    ],
    ids=lambda name: name or "default",
)
def test_an_option_shows_in_the_iterations(found, quicker, slower):
    assert found[quicker]["iterations"] < found[slower]["iterations"]


def test_the_number_of_vectors_changes_the_preconditioner(found):
    """More of them come with larger parts, and so need not save iterations."""
    assert found["twelve"]["applied"] != pytest.approx(found["four"]["applied"], rel=1e-6)


def test_changed_values_are_followed(found):
    assert found["changed"]["residual"] < 1e-8


def test_precision_changes_only_the_rounding(found):
    plain, mixed, double = (found[name]["applied"] for name in ("plain", "mixed", "double"))
    assert plain == mixed != double
    assert mixed == pytest.approx(double, rel=1e-3)


@pytest.mark.parametrize(("name", "kind"), [("multigrid", "gamg"), ("coarse", "jacobi")])
def test_the_view_shows_the_coarse_solver(folder, name, kind):
    assert f"type: {kind}" in (folder / f"{name}_view.txt").read_text()
    assert f"type: {kind}" not in (folder / "view.txt").read_text()


if __name__ == "__main__":
    program(Path(sys.argv[1]))
