"""Local subspaces against dense versions, for every node size and with several blocks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

from esbench.engine import batches
from esbench.engine import matrix as matrix_module
from esbench.engine.coarse import CoarseSolver
from esbench.engine.local import LocalBasis
from esbench.engine.parts import cut_into_parts, parts_as_given, split_at_weak_links
from esbench.engine.tiling import NODE_SIZES
from esbench.engine.traffic import iteration_bytes
from esbench.matrices.generators import generate
from esbench.solvers import reference
from esbench.solvers.es_l import LocalDeflation
from esbench.solvers.pcg import Stopping, pcg
from esbench.spd import checks
from tests import dense, graphs
from tests.library import contrasts


def dense_z(vectors, part, columns):
    z = []
    for rows in (part == label for label in np.unique(part)):
        for piece in linalg.orth(vectors[:, rows].T, 1e-6).T[:columns]:
            z.append(np.zeros(len(part)))
            z[-1][rows] = piece
    return np.transpose(z)


# Z is float32, so in mixed precision it shares its compiled iteration with the other tests.
LAYOUTS = [*((k, "mixed") for k in NODE_SIZES), (1, "double"), (3, "double"), (1, "textbook")]
CASES = [(*layout, *cut) for layout in LAYOUTS for cut in [(1, 4), (3, 8)]]
CASES += [(1, kernels, blocks, 1) for kernels in ("double", "textbook") for blocks in (1, 3)]


@pytest.mark.parametrize(("size", "kernels", "blocks", "columns"), CASES)
def test_rounds_are_deflated_cg_and_then_corrected_cg(size, kernels, blocks, columns, monkeypatch):
    monkeypatch.setattr(batches, "DEFLATED_ROUNDS", 3)
    monkeypatch.setattr(batches, "_LEAST_GAIN", np.inf)
    upper, rng = dense.mesh_matrix(size, nodes=70), np.random.default_rng(0)
    system = dense.system_of(upper, blocks=blocks, size=size, precision=kernels)
    matrix, a, b = system.matrix, dense.scaled(upper), rng.random(upper.n)
    partition = parts_as_given(matrix, rng.integers(0, 7, upper.n), columns)
    vectors = rng.standard_normal((1 if columns == 1 else 10, upper.n))
    z = dense_z(vectors, partition.of_row(matrix), columns)
    correction = z @ np.linalg.solve(z.T @ a @ z, z.T)
    inverse_m, x = np.linalg.inv(dense.ic0(upper, blocks)), correction @ b
    start = b - a @ x
    first = reference.pcg(a, start, inverse_m + correction - correction @ a @ inverse_m, 0, 3)
    later = reference.pcg(a, start - a @ first.x, inverse_m + correction, 0, 2)
    x = x + first.x + later.x
    norms = np.r_[first.residuals, first.residuals[-1] * later.residuals[1:]]
    norms *= np.linalg.norm(start) / np.linalg.norm(b)

    method = LocalDeflation(system, LocalBasis(matrix, partition, matrix.pad(vectors)))
    outcome = pcg(method, matrix.pad(b), Stopping(1e-30, 5))
    assert outcome.x == pytest.approx(matrix.pad(x), abs=1e-4 * abs(x).max())  # Z is float32
    assert outcome.history == pytest.approx(norms, rel=1e-3)
    for basis in method.basis, LocalBasis(matrix, partition, method.vectors()):
        added = basis.add_to(matrix.zeros(), basis.restrict(matrix.pad(b)))
        assert added == pytest.approx(matrix.pad(correction @ b), abs=1e-4 * abs(added).max())


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr(matrix_module, "usable_cpus", lambda: 64)
    monkeypatch.setattr(matrix_module, "ENTRIES_PER_THREAD", 1)
    upper, found = generate("poisson2d:50"), []
    vectors = np.random.default_rng(0).random((6, upper.n))
    for threads in (1, 2, 5):
        system = dense.system_of(upper, blocks=7, threads=threads, size=1)
        partition = cut_into_parts(system.matrix, 4, ranks=1)
        method = LocalDeflation(
            system, LocalBasis(system.matrix, partition, system.matrix.pad(vectors))
        )
        found.append(pcg(method, system.matrix.pad(vectors[0]), Stopping(1e-10, 999)).x)
    assert all(np.array_equal(found[0], x) for x in found[1:])


def star(n):
    edges = sparse.coo_array((np.ones(n - 1), (np.zeros(n - 1), np.arange(1, n))), shape=(n, n))
    return sparse.diags_array((edges + edges.T).sum(axis=1) + 1) - edges - edges.T


def random_graph(n):
    edges = sparse.coo_array(
        (np.ones(3 * n), np.random.default_rng(0).integers(0, n, (2, 3 * n))), shape=(n, n)
    )
    return sparse.diags_array((edges + edges.T).sum(axis=1) + 1) - edges - edges.T


GRAPHS = {
    "grid": lambda: generate("poisson2d:120").full(),
    "solid": lambda: generate("diffusion3d:24").full(),
    "star": lambda: star(9000),
    "random": lambda: random_graph(9000),
    "no edges": lambda: sparse.eye_array(9000),
    "one row": lambda: sparse.eye_array(1),
}


@pytest.mark.parametrize("blocks", [1, 5])
@pytest.mark.parametrize("graph", GRAPHS)
def test_parts_keep_to_their_blocks_and_the_coarse_solve_stays_small(graph, blocks):
    upper = checks.from_full(GRAPHS[graph]())
    system = dense.system_of(upper, blocks=blocks, size=1)
    matrix = system.matrix
    parts = cut_into_parts(matrix, 4, ranks=1)
    block = np.repeat(np.arange(matrix.blocks), np.diff(matrix.tiles.block_start))
    assert len(set(zip(parts.of_node, block, strict=True))) == parts.count
    basis = LocalBasis(matrix, parts, matrix.pad(np.random.default_rng(0).random((4, upper.n))))
    factor = basis.coarse().pieces.factor
    assert (
        2 * (factor.value.nbytes + factor.column.nbytes) < iteration_bytes(system, basis.nbytes) / 4
    )
    assert parts.count > 50 or graph not in ("grid", "solid")


@given(seed=st.integers(0, 10**6), kinds=graphs.KINDS)
def test_the_coarse_solve_is_the_dense_one(seed, kinds):
    a = graphs.matrix(seed, kinds, most_rows=60)
    a, b = a + sparse.eye_array(a.shape[0]), np.cos(np.arange(a.shape[0]))
    found = CoarseSolver(a.tobsr((1, 1))).solve(b)
    assert found == pytest.approx(np.linalg.solve(a.toarray(), b), abs=1e-5)  # U is float32


@pytest.mark.parametrize(("leak", "kept"), [(0, False), (1e-11, True)])
def test_an_island_keeps_its_pivot_and_a_floating_body_does_not(leak, kept):
    body = star(50) - (1 - leak) * sparse.eye_array(50)
    coarse = sparse.block_diag([body, sparse.eye_array(5000)], "csr") / 50
    assert (CoarseSolver(coarse.tobsr((1, 1))).factor.inverse_pivot == 0).sum() == (not kept)


def test_parts_are_cut_and_split_at_weak_links():
    cell = np.indices((60, 60))
    in_lens = (np.hypot(*(cell - 27.3)) < 13).ravel()
    even, lens = (
        dense.system_of(checks.from_full(contrasts.flow(k.reshape(60, 60))[0]), size=1).matrix
        for k in (np.ones(3600), 1e10**in_lens)
    )

    def mixed(parts):
        part = parts.of_row(lens)
        return len(set(part[in_lens]) & set(part[~in_lens]))

    before = cut_into_parts(even, 4, ranks=1)
    assert split_at_weak_links(even, before) is before
    assert mixed(cut_into_parts(lens, 4, ranks=1)) == 0
    assert mixed(split_at_weak_links(lens, before)) < mixed(before) / 2  # lone nodes stay
