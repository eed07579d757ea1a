"""A matrix that is changed in place, without `update`."""

import pickle
import weakref

import numpy as np
import pytest
from scipy import sparse

from esbench import InputError, SequenceSolver
from esbench.engine.stamps import stamp_of
from tests.library.systems import direct, laplacian

A, B = sparse.csr_array(laplacian(8) + sparse.eye_array(64)), np.cos(np.arange(64))


@pytest.mark.parametrize("factor", [3, 1 + 1e-6])
def test_shared_arrays_are_followed_even_if_their_matrix_has_gone(factor):
    for keep in (True, False):
        a = A.copy()
        solver, values = SequenceSolver(a), a.data
        solver.solve(B)
        a = a if keep else None
        values *= factor
        for one in (pickle.loads(pickle.dumps(solver)), solver):
            assert one.solve(B).x == pytest.approx(direct(A, B) / factor, rel=1e-7)
    values *= -1
    with pytest.raises(InputError, match=r"changed in place.*update"):
        solver.solve(B)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok", "dense"])
def test_a_copied_matrix_asks_for_update(form):
    a = A.astype(np.float32)
    a = a.toarray() if form == "dense" else a.asformat(form)
    solver = SequenceSolver(a)
    solver.solve(B)
    if form in ("lil", "dok", "dense"):
        a[5, 5] += 1
    else:
        a.data *= 3
    for _ in range(2):
        with pytest.raises(InputError, match=r"update\(A\)"):
            solver.solve(B)
    solver.update(a)
    assert solver.solve(B).x == pytest.approx(direct(sparse.csr_array(a, dtype=float), B))


def test_replaced_arrays_are_noticed():
    a = A.copy()
    solver = SequenceSolver(a)
    a.data = 3 * a.data
    with pytest.raises(InputError, match="update"):
        solver.solve(B)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_tidying_is_no_change(dtype):
    a = sparse.csr_array(A + sparse.diags_array([9.0, 9.0], offsets=[-3, 3], shape=A.shape))
    a = a.astype(dtype)
    a.data[a.data == 9] = 0
    solver = SequenceSolver(a)
    a.eliminate_zeros()
    assert solver.solve(B).x == pytest.approx(direct(A, B), abs=1e-7)


def test_the_users_matrix_is_not_kept_alive():
    a = A.tocsc()
    solver, reference = SequenceSolver(a), weakref.ref(a)
    del a
    assert reference() is None
    assert solver.solve(B).converged


def test_any_change_to_a_large_matrix_is_noticed():
    a = sparse.csr_array(laplacian(250) + sparse.eye_array(62_500))
    stamps, random = [stamp_of(a.data)], np.random.default_rng(0)
    for i, j in random.integers(0, a.nnz, (30, 2)):
        a.data[i] = np.nextafter(a.data[i], 9)
        stamps.append(stamp_of(a.data))
        a.data[[i, j]] = a.data[[j, i]]
        stamps.append(stamp_of(a.data))
        a.data[[i, j]] *= -1
        stamps.append(stamp_of(a.data))
    assert len({*stamps, stamp_of(2 * a.data), stamp_of(a.data[:-1])}) == len(stamps) + 2
