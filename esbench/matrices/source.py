"""From what a user calls a matrix to the checked matrix."""

import hashlib
import tarfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from scipy import io, sparse

from esbench import spd
from esbench.matrices import generators
from esbench.spd import UpperTriangle


@dataclass(frozen=True)
class Library:
    mirror: str | None = None
    cache: Path | None = None


@dataclass(frozen=True)
class Size:
    n: int
    stored_entries: int
    download_bytes: int = 0
    disk_bytes: int = 0


@dataclass(frozen=True)
class Matrix:
    upper: UpperTriangle
    name: str
    origin: Literal["collection", "file", "generator"]
    fingerprint: str
    group: str = ""
    kind: str = ""
    source_sha256: str = ""


def fingerprint(upper: UpperTriangle) -> str:
    digest = hashlib.sha256()
    for array in (upper.start, upper.column, upper.value):
        digest.update(array.data)
    return digest.hexdigest()


def load(spec: str, library: Library, *, progress: Any = None) -> Matrix:
    if generators.is_generator(spec):
        upper = generators.generate(spec)
        return Matrix(upper, spec.lower(), "generator", fingerprint(upper))
    name = Path(spec).name.split(".")[0]
    if spec.endswith(".mat"):
        problem = io.loadmat(spec)["Problem"][0, 0]
        matrix = problem["A"].tocoo()
        if "Zeros" in problem.dtype.names:
            matrix = (matrix + 1j * problem["Zeros"]).tocsr()
            matrix = sparse.csr_array((matrix.data.real.copy(), matrix.indices, matrix.indptr))
    elif spec.endswith(".tar.gz"):
        with tarfile.open(spec) as archive:
            matrix = io.mmread(archive.extractfile(f"{name}/{name}.mtx"))
    else:
        matrix = io.mmread(spec)
    upper = spd.from_full(matrix, base=1)
    return Matrix(upper, name, "file", fingerprint(upper))


def peek(spec: str, library: Library) -> Size | None:
    return Size(*generators.extent(spec)[:2]) if generators.is_generator(spec) else None


def identify(spec: str, library: Library) -> str | None:
    return None
