"""Twenty finite element matrices in Gmsh's own numbering."""

import numpy as np
import pytest
import skfem
from scipy import sparse
from skfem.models.elasticity import linear_elasticity
from skfem.models.poisson import laplace, mass


def _without(body, hole, axes):
    return lambda cad: cad.cut([(axes, body(cad))], [(axes, hole(cad))])


# How each is drawn, the spacing of its mesh, and the degree of its elements.
SHAPES = {
    "slab": (lambda cad: cad.addRectangle(0, 0, 0, 4, 1), 0.016, 1),
    "strip": (lambda cad: cad.addRectangle(0, 0, 0, 40, 1), 0.07, 1),
    "disk": (lambda cad: cad.addDisk(0, 0, 0, 1, 1), 0.024, 1),
    "ring": (
        _without(lambda c: c.addDisk(0, 0, 0, 2, 1), lambda c: c.addDisk(0, 0, 0, 1, 0.7), 2),
        0.04,
        2,
    ),
    "corner": (
        _without(
            lambda c: c.addRectangle(0, 0, 0, 2, 2), lambda c: c.addRectangle(1, 1, 0, 1, 1), 2
        ),
        0.011,
        1,
    ),
    "cube": (lambda cad: cad.addBox(0, 0, 0, 1, 1, 1), 0.055, 1),
    "rod": (lambda cad: cad.addCylinder(0, 0, 0, 12, 0, 0, 0.5), 0.11, 1),
    "ball": (lambda cad: cad.addSphere(0, 0, 0, 1), 0.15, 2),
    "torus": (lambda cad: cad.addTorus(0, 0, 0, 1, 0.3), 0.05, 1),
    "plate": (
        _without(
            lambda c: c.addBox(0, 0, 0, 3, 2, 0.15),
            lambda c: c.addCylinder(1, 1, -1, 0, 0, 2, 0.5),
            3,
        ),
        0.06,
        1,
    ),
}


def _mesh(draw, spacing):
    try:
        import gmsh
    except (ImportError, OSError):  # it loads OpenGL's and X11's libraries
        pytest.skip("Gmsh is not installed")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMin", spacing)
        gmsh.option.setNumber("Mesh.MeshSizeMax", spacing)
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        axes = gmsh.model.getDimension()
        gmsh.model.mesh.generate(axes)
        labels, places, _ = gmsh.model.mesh.getNodes()
        corners = gmsh.model.mesh.getElements(axes)[2][0].reshape(-1, axes + 1).T - 1
    finally:
        gmsh.finalize()
    points = places.reshape(-1, 3)[np.argsort(labels), :axes].T
    kind = {2: skfem.MeshTri, 3: skfem.MeshTet}[axes]
    return kind(np.ascontiguousarray(points), np.ascontiguousarray(corners))


def matrices(shape):
    """For heat and for elasticity: the matrix, and the rows of a node."""
    draw, spacing, degree = SHAPES[shape]
    mesh = _mesh(draw, spacing)
    element = getattr(skfem, f"Element{'Tri' if mesh.dim() == 2 else 'Tet'}P{degree}")()
    scalar, vector = (
        skfem.Basis(mesh, each, intorder=2) for each in (element, skfem.ElementVector(element))
    )
    heat = laplace.assemble(scalar) + mass.assemble(scalar)
    solid = linear_elasticity().assemble(vector)
    solid += sparse.diags_array(1e-4 * solid.diagonal())
    return (sparse.csr_array(heat), 1), (sparse.csr_array(solid), mesh.dim())
