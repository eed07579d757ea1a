"""Systems whose coefficients span many orders, each with a b that hides its islands."""

import numpy as np
import skfem
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu
from skfem.models.elasticity import linear_elasticity


def _smooth(shape, random, blur):
    field = ndimage.gaussian_filter(random.standard_normal(shape), blur)
    return (field - field.min()) / np.ptp(field)


def _layers(shape, random):
    layers = np.arange(shape[0]) // random.integers(2, 7) % 2
    return np.broadcast_to(layers.reshape(-1, *[1] * (len(shape) - 1)), shape)


_FIELDS = {
    "layers": _layers,
    "inclusions": lambda shape, random: _smooth(shape, random, 1.5) > 0.65,
    "log-normal": lambda shape, random: _smooth(shape, random, random.uniform(0.7, 3)),
}
KINDS = [*_FIELDS, "mounts"]


def flow(permeability):
    """Between heads of 1 and 0, on the first and the last face."""
    cell, k = np.arange(permeability.size).reshape(permeability.shape), permeability.ravel()
    sides = [np.moveaxis(cell, axis, 0) for axis in range(cell.ndim)]
    i, j = (
        np.concatenate([side[end].ravel() for side in sides]) for end in (np.s_[:-1], np.s_[1:])
    )
    links = sparse.csr_array((2 / (1 / k[i] + 1 / k[j]), (i, j)), shape=(k.size,) * 2)
    links += links.T
    inlet, outlet = (k * np.isin(cell, cell[face]).ravel() for face in (0, -1))
    return sparse.csr_array(sparse.diags_array(links.sum(axis=1) + inlet + outlet) - links), inlet


def _on_mounts(contrast, random):
    """Stiff elastic bodies in a chain of soft springs."""
    mesh = skfem.MeshHex.init_tensor(*[np.arange(4.0)] * 3)
    body = linear_elasticity().assemble(
        skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=3)
    )
    count, size, face = int(random.integers(2, 6)), body.shape[0], 3 * 16
    here = (np.arange(1, count)[:, None] * size - face + np.arange(face)).ravel()
    springs = sparse.csr_array((np.ones(len(here)), (here, here + face)), shape=(count * size,) * 2)
    springs += springs.T
    ground = 1.0 * (np.arange(count * size) < face)
    soft = sparse.diags_array(springs.sum(axis=1) + ground) - springs
    a = sparse.block_diag([body] * count) + soft / contrast
    return sparse.csr_array(a), a @ random.standard_normal(count * size)


def system(kind, contrast, seed):
    random = np.random.default_rng(seed)
    if kind == "mounts":
        return _on_mounts(contrast, random)
    shape = [(48, 48), (70, 30), (14, 14, 14)][random.integers(3)]
    return flow(contrast ** (1.0 * _FIELDS[kind](shape, random)))


def refined_solution(a, b):
    """With residuals in extended precision, where the platform has it."""
    lu, wide = splu(sparse.csc_array(a)), a.astype(np.longdouble)
    x = lu.solve(b)
    for _ in range(8):
        x = x + lu.solve((b - wide @ x.astype(np.longdouble)).astype(float))
    return x
