"""A clamped beam under several loads, in FEniCSx. Only the solver options name esbench.

mpirun -n 2 python examples/fenicsx_loads.py
"""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from petsc4py import PETSc

SHEAR, LAMBDA = 1.0, 1.5
LOADS = {"weight": (0, 0, -1), "sideways": (0, 1, 0), "pull": (1, 0, 0)}

beam = mesh.create_box(MPI.COMM_WORLD, [np.zeros(3), np.array([4.0, 1, 1])], [40, 10, 10])
if hasattr(fem, "functionspace"):
    space = fem.functionspace(beam, ("Lagrange", 1, (3,)))
else:  # before DOLFINx 0.7
    space = fem.VectorFunctionSpace(beam, ("Lagrange", 1))
wall = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
clamp = fem.dirichletbc(np.zeros(3), wall, space)

u, v, force = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Constant(beam, np.zeros(3))
stress = 2 * SHEAR * ufl.sym(ufl.grad(u)) + LAMBDA * ufl.div(u) * ufl.Identity(3)
problem = LinearProblem(
    ufl.inner(stress, ufl.grad(v)) * ufl.dx,
    ufl.dot(force, v) * ufl.dx,
    bcs=[clamp],
    petsc_options={
        "ksp_type": "cg",
        "ksp_norm_type": "unpreconditioned",
        "ksp_rtol": 1e-8,
        "pc_type": "python",
        "pc_python_type": "esbench.petsc.PC",
    },
)

for name, direction in LOADS.items():
    force.value = direction
    problem.solve()  # assembles the same matrix again, which esbench notices
    displacement = problem.solver.getSolution()
    residual = (problem.b - problem.A * displacement).norm() / problem.b.norm()
    PETSc.Sys.Print(
        f"{name}: {problem.solver.getIterationNumber()} iterations, residual {residual:.1e}, "
        f"largest displacement {displacement.norm(PETSc.NormType.INFINITY):.1f}"
    )
problem.solver.getPC().view()
