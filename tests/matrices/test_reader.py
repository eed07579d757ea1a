"""What holds for every format and container."""

import bz2
import gzip
import lzma
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmread, savemat

from esbench.errors import InputError
from esbench.matrices.limits import TooLargeError
from esbench.matrices.reader import read_header, read_matrix
from esbench.runtime import resources
from tests.matrices.samples import (
    WRITERS,
    assert_same,
    mat5_bytes,
    mat73_bytes,
    matrices,
    petsc_bytes,
    random_spd,
    written,
)
from tests.mirror import HTML, tar_bytes

SAMPLE = random_spd(9, seed=1)
MARKET = WRITERS["market symmetric"](SAMPLE)
SMALL = sparse.csr_array([[2.0, -1.0], [-1.0, 2.0]])
CONTAINERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "tar.gz": lambda data: tar_bytes({"a/a_b.mtx": b"", "a/._a.mtx": b"", "a/a.mtx": data}),
    "tar": lambda data: tar_bytes({"README": b"text", "k.mtx.gz": gzip.compress(data)}, "w"),
}


@cache
def sample_file(form):
    return WRITERS[form](SAMPLE) if form in WRITERS else CONTAINERS[form](MARKET)


def npz_bytes(**changes):
    members = {"format": "csc", "shape": (2, 2), "indptr": [0, 1, 2], "indices": [0, 1]}
    return written(lambda file: np.savez(file, **{**members, "data": [1.0, 1.0], **changes}))


@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=15)
@given(upper=matrices)
def test_every_format_gives_the_same_matrix(saved, form, upper):
    path = saved(WRITERS[form](upper))
    assert_same(read_matrix(path), upper)
    if form != "mat5":
        header = read_header(path)
        assert (header.rows, header.stored_entries) == (upper.n, upper.stored_entries)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("form", ["market symmetric", "mat5", "mat73", "npz", "boeing rsa"])
def test_containers(saved, container, form):
    assert_same(read_matrix(saved(CONTAINERS[container](WRITERS[form](SAMPLE)))), SAMPLE)


@pytest.mark.parametrize("form", [*WRITERS, "gz", "bz2", "xz", "tar.gz"])
@given(share=st.floats(0, 1))
def test_a_cut_file_is_refused(saved, form, share):
    whole = sample_file(form)
    # Matrix Market cannot always show a cut inside its last line.
    limit = whole.rindex(b" ") if form.startswith("market") else len(whole) - 2
    with pytest.raises(InputError):
        read_matrix(saved(whole[: int(share * limit)]))


@pytest.mark.parametrize("form", WRITERS)
def test_a_file_cut_within_its_signature_is_refused(saved, form):
    for length in range(24):
        with pytest.raises(InputError):
            read_matrix(saved(sample_file(form)[:length]))


@pytest.mark.parametrize("form", ["market symmetric", "boeing rsa", "petsc32", "npz", "mat5"])
@given(share=st.floats(0, 1, exclude_max=True), byte=st.integers(0, 255))
def test_a_damaged_byte_raises_nothing_but_a_refusal(saved, form, share, byte):
    data = bytearray(sample_file(form))
    data[int(share * len(data))] = byte
    with suppress(InputError):
        assert (read_matrix(saved(data)).diagonal() > 0).all()


def test_damage_to_any_tag_of_a_matlab_file_does_not_crash_scipy(saved):
    whole = written(lambda file: savemat(file, {"Problem": {"A": SMALL, "b": np.ones(2)}}))
    assert read_matrix(saved(whole)).n == 2
    for position in range(128, len(whole), 8):
        for change in (b"\x0e", b"\xff", whole[position : position + 1] + b"\x08"):
            with suppress(InputError):
                read_matrix(saved(whole[:position] + change + whole[position + len(change) :]))


def test_a_compressed_matlab_file_gives_no_size_but_shows_a_cut(saved):
    assert read_header(saved(sample_file("mat5"))) is None
    with pytest.raises(InputError, match="truncated"):
        read_header(saved(sample_file("mat5")[:-9]))


def test_an_archives_checksum_is_compared(saved):
    data = bytearray(CONTAINERS["tar.gz"](MARKET))
    data[-6] ^= 1
    with pytest.raises(InputError, match=r"damaged.*CRC"):
        read_matrix(saved(data))


@pytest.mark.parametrize("write", [mat5_bytes, mat73_bytes])
@pytest.mark.parametrize("matrix", [SMALL, SMALL.toarray()])
def test_one_matlab_matrix_beside_other_variables(saved, write, matrix):
    path = saved(write({"K": matrix, "f": np.ones((2, 1)), "dt": np.ones((1, 1))}))
    assert (read_matrix(path).full() != SMALL).nnz == 0


def test_petsc_dense_and_with_a_vector_behind(saved):
    dense = np.array([1211216, 2, 2, -1], ">i4").tobytes() + SMALL.toarray().astype(">f8").tobytes()
    vector = np.array([1211214, 2], ">i4").tobytes() + bytes(16)
    for data in (dense, petsc_bytes(SMALL) + vector):
        assert (read_matrix(saved(data)).full() != SMALL).nnz == 0


REFUSALS = {
    "empty": b"",
    "is empty": gzip.compress(b" \n"),
    "HTML page": HTML,
    "the format is not.*'Dear Ada,'": b"Dear Ada,\nhere are 2 matrices.\n",
    "which begins with %%MatrixMarket matrix": b"%%MatrixMarket\nmatrix array real general\n",
    "save -v7": b"Octave-1-L\0\1\0\0\0K",
    "holds 'a.mtx', 'b.mtx'": tar_bytes({"a.mtx": MARKET, "b.mtx": MARKET}),
    "several matrices .'K' and 'M'": mat5_bytes({"K": SMALL, "M": SMALL}),
    "no sparse or square matrix": mat73_bytes({"b": np.ones((3, 1))}),
    "holds complex": mat5_bytes({"K": SMALL * 1j}),
    "not square": mat5_bytes({"K": SMALL[:1]}),
    "Only one triangle": mat73_bytes({"K": sparse.triu(SMALL)}),
    "save_npz": written(lambda file: np.savez(file, A=SMALL)),
    "malformed": npz_bytes(indices=[0, 10**8]),
    "offsets do not ascend": npz_bytes(indptr=[0, 10**8, 0]),
    "limits are 1 and": npz_bytes(shape=(2**40, 2**40)),
    "may be complex": petsc_bytes(SMALL, scalar=">c16"),
    "single precision": petsc_bytes(SMALL, scalar=">f4"),
    "row lengths": np.array([1211216, 2, 2, 3, 1, 1], ">i4").tobytes(),
    "column index 7": np.array([1211216, 1, 1, 1, 1, 7], ">i4").tobytes(),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_the_cause(saved, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(REFUSALS[message]))


def test_nothing_is_unpickled(saved, tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    with pytest.raises(InputError, match="pickle"):
        read_matrix(saved(npz_bytes(data=np.array([Touch(), Touch()]))))
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("form", WRITERS)
def test_what_cannot_fit_is_refused_with_the_estimate(saved, monkeypatch, form):
    monkeypatch.setattr(resources, "usable_memory", lambda: 500)
    with pytest.raises(TooLargeError, match=r"needs about [\d.]+ kB of memory.*may use 0.5 kB"):
        read_matrix(saved(WRITERS[form](SAMPLE)))


def test_real_files_agree_across_formats(data_dir):
    for one, other in [
        ("formats/bcsstk01.rb", "formats/bcsstk01.rsa"),
        ("formats/spd-real-int32-float64", "formats/spd-real-int64-float64"),
        ("collection/MM/HB/494_bus.tar.gz", "collection/mat/HB/494_bus.mat"),
    ]:
        assert_same(read_matrix(data_dir / one), read_matrix(data_dir / other))
    path = data_dir / "formats/s3rmt3m3.mtx.gz"
    full, expected = read_matrix(path).full(), sparse.csr_array(mmread(path))
    assert (full.nnz, (full != expected).nnz) == (expected.nnz, 0)
