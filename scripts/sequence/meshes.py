"""Unstructured finite element matrices, in the numbering that Gmsh and scikit-fem leave them in."""

from collections.abc import Callable

import gmsh
import numpy as np
import skfem
from scipy import sparse
from skfem.models.elasticity import lame_parameters, linear_elasticity

ELEMENTS_AT_ONCE = 10_000  # scikit-fem holds every basis function at every quadrature point
BRACKET_HEIGHT = 2.5
ROUNDING = 1e-9


def bracket(order: int, spacing: float) -> tuple[sparse.csr_matrix, np.ndarray]:
    """A steel angle with three bolt holes, held at its top. Also gives the free nodes' places."""
    mesh = mesh_of(_draw_bracket, skfem.MeshTet, spacing)
    element = skfem.ElementVector({1: skfem.ElementTetP1, 2: skfem.ElementTetP2}[order]())
    stiffness, places = _assemble(linear_elasticity(*lame_parameters(210e9, 0.3)), mesh, element)
    free = places[:, 2] <= BRACKET_HEIGHT - ROUNDING
    return _restricted(stiffness, free), places[free][::3]


def plate(spacing: float) -> sparse.csr_matrix:
    """Heat in a plate with seven holes and patches that conduct 400 times better, cold at x = 0."""

    def heat_flow(u: skfem.DiscreteField, v: skfem.DiscreteField, at: dict) -> np.ndarray:
        x, y = at["x"]
        in_patch = np.sin(9 * x) * np.sin(7 * y) > 0.5
        return (1 + 399 * in_patch) * (u.grad * v.grad).sum(axis=0)

    mesh = mesh_of(_draw_plate, skfem.MeshTri, spacing)
    conductance, places = _assemble(skfem.BilinearForm(heat_flow), mesh, skfem.ElementTriP1())
    return _restricted(conductance, places[:, 0] >= ROUNDING)


def _draw_bracket() -> None:
    occ = gmsh.model.occ
    foot = occ.addBox(0, 0, 0, dx=4, dy=1.5, dz=0.5)
    wall = occ.addBox(0, 0, 0, dx=0.5, dy=1.5, dz=BRACKET_HEIGHT)
    angle = occ.fuse([(3, foot)], [(3, wall)])[0]
    drills = [
        occ.addCylinder(3.2, 0.75, -1, dx=0, dy=0, dz=3, r=0.35),
        occ.addCylinder(1.8, 0.75, -1, dx=0, dy=0, dz=3, r=0.3),
        occ.addCylinder(-1, 0.75, 1.7, dx=3, dy=0, dz=0, r=0.35),
    ]
    occ.cut(angle, [(3, drill) for drill in drills])


def _draw_plate() -> None:
    occ = gmsh.model.occ
    centres = 0.3 + 0.4 * np.column_stack([np.arange(7), np.random.default_rng(0).random(7)])
    disks = [occ.addDisk(x, y, 0, rx=0.12, ry=0.12) for x, y in centres]
    sheet = occ.addRectangle(0, 0, 0, dx=3, dy=1)
    occ.cut([(2, sheet)], [(2, disk) for disk in disks])


def mesh_of(draw: Callable[[], None], kind: type[skfem.Mesh], spacing: float) -> skfem.Mesh:
    options = {"General.Terminal": 0, "Mesh.MeshSizeMin": spacing, "Mesh.MeshSizeMax": spacing}
    gmsh.initialize(readConfigFiles=False)
    try:
        for option, value in options.items():
            gmsh.option.setNumber(option, value)
        draw()
        gmsh.model.occ.synchronize()
        axes = gmsh.model.getDimension()
        gmsh.model.mesh.generate(axes)
        labels, coordinates, _ = gmsh.model.mesh.getNodes()
        (corner_labels,) = gmsh.model.mesh.getElements(axes)[2]
    finally:
        gmsh.finalize()
    by_label = np.argsort(labels)
    corners = by_label[np.searchsorted(labels, corner_labels, sorter=by_label)]
    columns = coordinates.reshape(-1, 3).T[:axes], corners.reshape(-1, axes + 1).T
    return kind(*map(np.ascontiguousarray, columns))


def _assemble(
    form: skfem.BilinearForm, mesh: skfem.Mesh, element: skfem.Element
) -> tuple[sparse.csr_matrix, np.ndarray]:
    """The matrix, and the place of each unknown."""
    dofs = skfem.Dofs(mesh, element)
    matrix = sparse.csr_matrix((dofs.N, dofs.N))
    for first in range(0, mesh.nelements, ELEMENTS_AT_ONCE):
        some = np.arange(first, min(first + ELEMENTS_AT_ONCE, mesh.nelements))
        basis = skfem.Basis(mesh, element, intorder=2, elements=some, dofs=dofs)
        matrix += form.assemble(basis)
    return matrix, basis.doflocs.T


def _restricted(matrix: sparse.csr_matrix, free: np.ndarray) -> sparse.csr_matrix:
    kept = matrix[free][:, free]
    return 0.5 * (kept + kept.T)  # assembly leaves it symmetric only up to rounding
