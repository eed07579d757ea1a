"""Our shortcuts through Numba's compiler, against Python running the same source."""

import itertools

import numba
import numpy as np
import pytest

from esbench.kernels import jit, pipeline


def visit(start, stop, step, visited):
    count = 0
    for k in range(start, stop, step):
        for again in range(2):
            if again and k % 3:
                continue
            visited[count] = k
            count += 1
        if k == 5:
            break
    return count


def mix(source, picks, target):
    a, b = 1, 2
    for k in range(len(picks)):
        a, b = b, a
        target[k] = a * source[picks[k]] - source[-1] / b + (k - 3) // 2
    target[-1] = a


@pytest.fixture(params=["lean", "an untried Numba"])
def compiled(request, monkeypatch):
    monkeypatch.setattr(jit, "KernelCache", lambda _: numba.core.caching.NullCache())
    if request.param != "lean":
        monkeypatch.setattr(pipeline, "_NEWEST_TRIED", (0, 1))
        monkeypatch.setattr(pipeline, "LeanLowering", None)
    return jit.kernel


@pytest.mark.parametrize("kind", [np.int32, np.int64])
def test_ranges_count_as_in_python(compiled, kind):
    kernel = compiled(visit)
    for limits in itertools.product((-4, 0, 7), (-4, 0, 1, 7), (-3, -1, 1, 2, 20)):
        ours, right = np.zeros((2, 30), np.int64)
        assert kernel(*map(kind, limits), ours) == visit(*limits, right)
        assert ours.tolist() == right.tolist()


@pytest.mark.parametrize(("index", "stride"), [(np.int32, 1), (np.uint32, 1), (np.int64, 2)])
def test_items_are_read_converted_and_written_as_in_python(compiled, index, stride):
    source, picks = np.arange(20.0)[::stride], np.array([3, 0, 9, 9, 1], index)
    ours, right = np.zeros((2, 7), np.float32)
    compiled(mix)(source, picks, ours)
    mix(source, picks, right)
    assert ours.tolist() == right.tolist()


@pytest.mark.parametrize("pick", [-1, 4])
@pytest.mark.parametrize("compiled", ["lean"], indirect=True)
@pytest.mark.skipif(numba.version_info.short > pipeline._NEWEST_TRIED, reason="a newer Numba")
def test_the_check_of_bounds_reports_a_negative_index_too(compiled, monkeypatch, pick):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        compiled(mix)(np.zeros(4), np.array([pick]), np.zeros(2))
