"""Every tile size and precision against the same dense reference."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from esbench.engine.dense import a_orthonormalise
from esbench.engine.tiling import NODE_SIZES
from esbench.solvers import reference
from esbench.solvers.es_d import Deflation
from esbench.solvers.method import Method
from esbench.solvers.pcg import Stopping, pcg
from tests import dense

KERNELS = [*itertools.product(NODE_SIZES, ["double", "mixed"]), (1, "textbook")]
ROUNDS = [(*kernels, kind) for kernels in KERNELS for kind in ("plain", "correction")]
# A float64 basis beside a float32 factor is compiled apart, though neither's code sees the other.
ROUNDS += [(k, kernels, "deflation") for k, kernels in KERNELS if kernels != "mixed" or k in (1, 3)]


def assert_close(found, expected, precision="double"):
    tolerance = {"double": 1e-9, "textbook": 1e-9, "mixed": 2e-5}[precision]
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize(("size", "precision"), KERNELS)
@given(
    seed=st.integers(0, 10**6),
    nodes=st.integers(1, 60),
    blocks=st.sampled_from([1, 1, 2, 3, 7, 500]),
    shift=st.sampled_from([0.0, 0.25]),
)
def test_products_and_preconditioner(size, precision, seed, nodes, blocks, shift):
    upper = dense.mesh_matrix(seed, nodes)
    system = dense.system_of(upper, blocks=blocks, size=size, shift=shift, precision=precision)
    matrix, m = system.matrix, dense.ic0(upper, blocks, shift)
    vectors = np.random.default_rng(seed).standard_normal((3, upper.n))
    padded = matrix.pad(vectors)
    # Compared with padding, which must stay zero.
    assert_close(matrix.multiply(padded), matrix.pad(vectors @ dense.scaled(upper)))
    assert_close(system.iteration.apply_pencil(padded), matrix.pad(vectors @ m), precision)
    z = system.iteration.precondition(padded[0])
    assert_close(z, matrix.pad(np.linalg.solve(m, vectors[0])), precision)


@pytest.mark.parametrize("precision", ["double", "mixed"])
@given(seed=st.integers(0, 10**6), blocks=st.integers(1, 3))
def test_stencil_strips_among_others(precision, seed, blocks):
    upper = dense.stencil_matrix(seed)
    system = dense.system_of(upper, blocks=blocks, size=1, precision=precision)
    banded = np.diff(system.iteration.factor.bands.start) > 0
    assert banded.any()
    assert not banded.all()
    b = np.random.default_rng(seed).random(upper.n)
    x, residuals, *_ = reference.pcg(
        dense.scaled(upper), b, np.linalg.inv(dense.ic0(upper, blocks)), 0, 3
    )
    outcome = pcg(Method(system), system.matrix.pad(b), Stopping(tol=1e-30, max_iterations=3))
    assert_close(outcome.x, system.matrix.pad(x), precision)
    assert_close(outcome.history, residuals, precision)


@pytest.mark.parametrize("blocks", [1, 5])
@pytest.mark.parametrize(("size", "precision", "kind"), ROUNDS)
def test_rounds_are_textbook_cg(size, precision, kind, blocks):
    upper, rng = dense.mesh_matrix(size, nodes=70), np.random.default_rng(0)
    system = dense.system_of(upper, blocks=blocks, size=size, precision=precision)
    matrix, a, b = system.matrix, dense.scaled(upper), rng.random(upper.n)
    inverse_m = np.linalg.inv(dense.ic0(upper, blocks))
    w = rng.standard_normal((upper.n, 0 if kind == "plain" else 5))
    if kind == "deflation":
        x, residuals, *_ = reference.deflated_pcg(a, b, inverse_m, w, 0, 3)
    else:
        x, residuals, *_ = reference.pcg(a, b, reference.corrected(a, inverse_m, w), 0, 3)

    vectors = a_orthonormalise(matrix, matrix.pad(w.T))
    method = (Deflation if kind == "deflation" else Method)(system, vectors)
    outcome = pcg(method, matrix.pad(b), Stopping(tol=1e-30, max_iterations=3))
    assert_close(outcome.x, matrix.pad(x), precision)
    assert_close(outcome.history, residuals, precision)
