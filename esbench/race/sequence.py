"""The systems of a race. They are read once, and written to a folder that each entrant reads."""

import glob
import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import replace
from scipy import sparse

from esbench.errors import InputError
from esbench.experiments.conventions import CONVENTIONS
from esbench.experiments.functions import named_file
from esbench.experiments.jobs import find_rhs_file
from esbench.experiments.loads import read_rhs_file
from esbench.matrices import as_given, generators
from esbench.matrices.locations import Locations
from esbench.matrices.source import file_name, locate
from esbench.matrices.vectors import read_coordinates
from esbench.spd import checks
from esbench.store.records import MOST_SOLVES, MatrixInfo, RaceSettings

Count = Annotated[int, Meta(ge=1)]
Seed = Annotated[int, Meta(ge=0)]
Tolerance = Annotated[float, Meta(gt=0, lt=1)]
Positive = Annotated[float, Meta(gt=0, le=1e300)]


class RaceOptions(Struct, forbid_unknown_fields=True, kw_only=True):
    """The options of `esbench race`, and of a config's [[race]]."""

    steps: str | None = None  # a pattern for files, in place of a matrix
    rhs: str = RaceSettings().rhs
    solves: Annotated[int, Meta(ge=1, le=MOST_SOLVES)] | None = None
    solvers: tuple[str, ...] | str = ()
    tol: Tolerance = RaceSettings().tol
    threads: Count = 1
    seed: Seed = 0
    coordinates: str | None = None
    repeats: Count = 3
    timeout: Positive = 300.0
    memory: Positive | None = None


@dataclass(frozen=True)
class Systems:
    """A sequence of systems in a folder. Each call returns a new copy of an array."""

    folder: Path
    info: MatrixInfo
    settings: RaceSettings

    def matrix(self, step: int) -> sparse.csr_array:
        return sparse.csr_array(sparse.load_npz(self.folder / f"matrix{step}.npz"))

    def rhs(self, step: int) -> np.ndarray:
        kind, seed = self.settings.rhs, self.settings.seed
        if kind != "file":
            return CONVENTIONS["esbench"].right_hand_side(kind, seed, step, self.info.n)
        loads = np.load(self.folder / "loads.npy", mmap_mode="r")
        return np.array(loads[step % len(loads)])

    def coordinates(self) -> np.ndarray | None:
        return np.load(self.folder / "coordinates.npy") if self.settings.coordinates else None


def write_systems(
    spec: str, options: RaceOptions, beside: Path, locations: Locations, folder: Path
) -> Systems:
    """Read and check a race's input, and write it to `folder`.

    `spec` is a matrix, or the pattern of the steps. Files are sought in `beside` first.
    """
    specs = _files_in_order(spec, beside) if options.steps else [spec]
    if options.steps and (options.solves or 0) > len(specs):
        raise InputError(f"{spec} matches {len(specs)} files, too few for {options.solves} solves")
    infos: list[MatrixInfo] = []
    for step, each in enumerate(specs[: options.solves]):
        given = as_given.load(source := locate(each, locations))
        A = checks.canonical_csr(given.matrix)
        sparse.save_npz(folder / f"matrix{step}.npz", A, compressed=False)
        size = {"n": A.shape[0], "nnz": int(A.count_nonzero()), "stored_entries": A.nnz}
        fingerprint = given.info.fingerprint if given.info else _digest(A.indptr, A.indices, A.data)
        infos.append(replace(given.info or source.name, **size, fingerprint=fingerprint))
        if infos[-1].n != infos[0].n:
            raise InputError(f"{each} has {infos[-1].n:,} rows, and {specs[0]} {infos[0].n:,}")
    info, solves = infos[0], len(infos) if options.steps else options.solves
    if options.steps:
        fingerprint = _digest(np.array([each.fingerprint for each in infos]))
        info = replace(info, name=file_name(Path(spec)).name, fingerprint=fingerprint)
    settings = RaceSettings(tol=options.tol, threads=options.threads, changing=len(infos) > 1)

    if path := find_rhs_file(options.rhs, beside):
        loads = np.ascontiguousarray(read_rhs_file(path, info.n, given.labels, solves or 0).T)
        solves = solves or len(loads)
        np.save(folder / "loads.npy", loads)
        settings = replace(settings, rhs="file", rhs_fingerprint=_digest(loads))
    else:
        settings = replace(settings, rhs=options.rhs, seed=options.seed)
    if (points := _coordinates(options.coordinates, beside, info)) is not None:
        np.save(folder / "coordinates.npy", points)
        settings = replace(settings, coordinates=_digest(points))
    return Systems(folder, info, replace(settings, solves=solves or settings.solves))


def _files_in_order(pattern: str, beside: Path) -> list[str]:
    """The files that match, with numbers in their natural order: K_2 comes before K_10."""
    for root in (beside, Path()):
        if names := glob.glob(pattern, root_dir=root):  # noqa: PTH207 (it may be absolute)
            names.sort(key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(30), name))
            return [str(root / name) for name in names]
    raise InputError(f"no file matches {pattern}")


def _coordinates(name: str | None, beside: Path, info: MatrixInfo) -> np.ndarray | None:
    """The nodes' coordinates from the named file, or else from the generator, if there is one."""
    if name:
        return read_coordinates(named_file(name, beside), info.n)
    return generators.coordinates(info.name) if info.origin == "generator" else None


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
