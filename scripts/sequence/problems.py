"""The benchmark's problems, and how each is made."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
from bench_common import matrix_named, note, spec_of
from scipy import sparse

from esbench.files import atomic_write
from esbench.matrices import generators
from sequence import topology
from sequence.systems import Systems

cache_option = click.option(
    "--cache",
    default=Path(__file__).parents[2] / ".bench_cache",
    envvar="ESBENCH_BENCH_CACHE",
    show_envvar=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Where meshed matrices and optimised densities are kept.",
)


class Unavailable(Exception):
    """A problem cannot be made here. The message says what it needs."""


@dataclass(frozen=True)
class Problem:
    name: str
    family: str  # a key of settings.BEST
    make: Callable[[str, Systems, Path], None]  # from its name, and a folder for what is slow
    node_size: int

    @property
    def is_meshed(self) -> bool:
        return self.make is _meshed

    @property
    def groups(self) -> list[str]:
        """Those of GROUPS that have this problem, in any size."""
        return [group for group, names in GROUPS.items() if _kind(self.name) in map(_kind, names)]


def _generated(name: str, systems: Systems, cache: Path) -> None:
    systems.save_matrix(generators.generate(name).full())
    if systems.node_size > 1:
        systems.save(points=generators.elasticity_coordinates(*_counts(name)))


def _real(name: str, systems: Systems, cache: Path) -> None:
    if spec_of(name) == name:
        raise Unavailable("it is not under ESBENCH_TEST_DATA")
    systems.save_matrix(matrix_named(name).full())


def _meshed(name: str, systems: Systems, cache: Path) -> None:
    matrix_file, points_file = cache / f"{name}.npz", cache / f"{name}.xyz.npy"
    if not matrix_file.exists():
        try:
            from sequence import meshes
        except (ImportError, OSError) as error:  # Gmsh loads OpenGL's and X11's libraries
            raise Unavailable(f"it needs gmsh and scikit-fem ({error})") from None
        note(f"Meshing {name}, once")
        shape, _, size = name.partition("@")
        cache.mkdir(parents=True, exist_ok=True)
        if shape == "heat2d":
            matrix = meshes.plate(0.0028 / float(size or 1) ** (1 / 2))
        else:
            order, spacing = {"bracket-p1": (1, 0.036), "bracket-p2": (2, 0.075)}[shape]
            matrix, points = meshes.bracket(order, spacing / float(size or 1) ** (1 / 3))
            np.save(points_file, points)
        with atomic_write(matrix_file) as file:
            sparse.save_npz(file, matrix, compressed=False)
    systems.save_matrix(sparse.load_npz(matrix_file).sorted_indices())
    if systems.node_size > 1:
        systems.save(points=np.load(points_file))


def _optimised(name: str, systems: Systems, cache: Path) -> None:
    beam, densities_file = (
        topology.Cantilever(_counts(name)),
        cache / f"{name}.npy".replace(":", "-"),
    )
    if not densities_file.exists():
        note(f"Optimising {name}, once")
        cache.mkdir(parents=True, exist_ok=True)
        with atomic_write(densities_file) as file:
            np.save(file, topology.optimise(beam))
    densities = np.load(densities_file)
    for step, density in enumerate(densities):
        systems.save_matrix(beam.stiffness(density), step)
    points = generators.elasticity_coordinates(*beam.cells)
    systems.save(points=points, loads=np.tile(beam.load, (len(densities), 1)))


def _fracture(name: str, systems: Systems, cache: Path) -> None:
    folder = os.environ.get("ESBENCH_TEST_DATA")
    if not folder or not (path := Path(folder, "sequences", "fracture.npz")).exists():
        raise Unavailable("sequences/fracture.npz is not under ESBENCH_TEST_DATA")
    with np.load(path) as stored:
        for step, values in enumerate(stored["data"]):
            matrix = sparse.csr_matrix((values, stored["indices"], stored["indptr"]))
            systems.save_matrix(matrix.sorted_indices(), step)
        systems.save(loads=stored["b"])


def _assembled(name: str, systems: Systems, cache: Path) -> None:
    try:
        from sequence import families, hard

        made = (hard.MAKERS | families.MAKERS)[name]()
    except (ImportError, OSError) as error:
        raise Unavailable(f"it needs gmsh and scikit-fem ({error})") from None
    if isinstance(made, tuple):
        made, loads = made
        systems.save(loads=loads)
    systems.save_matrix(sparse.csr_matrix(made).sorted_indices())


def _kind(name: str) -> str:
    return re.split("[:@]", name)[0]


def _counts(name: str) -> tuple[int, ...]:
    return tuple(int(count) for count in name.partition(":")[2].split("x"))


# The family, the maker and the node size, by what a name starts with.
KINDS = {
    "G2_circuit": ("circuit", _real, 1),
    "poisson2d": ("grid 2D", _generated, 1),
    "diffusion3d": ("grid 3D", _generated, 1),
    "elasticity3d": ("hexahedra", _generated, 3),
    "bracket-p1": ("linear tetrahedra", _meshed, 3),
    "bracket-p2": ("quadratic tetrahedra", _meshed, 3),
    "heat2d": ("triangles", _meshed, 1),
    "frame3d": ("frame", _generated, 6),
    "topology": ("topology", _optimised, 3),
    "fracture": ("fracture", _fracture, 2),
}
GROUPS = {
    "large": (
        *("G2_circuit", "poisson2d:1000", "heat2d", "diffusion3d:80", "elasticity3d:100x25x25"),
        *("bracket-p1", "bracket-p2", "frame3d:50x15x15"),
    ),
    "changing": ("topology:64x22x22", "fracture"),
    "real": (
        *("Journals", "bcsstk06", "494_bus", "nos7", "1138_bus", "msc01440", "ex33", "bcsstk13"),
        *("nasa2910", "ex9", "s3rmt3m3", "s1rmq4m1", "bcsstk38", "bundle1", "bcsstk17"),
        *("bcsstk25", "gridgena", "apache1", "G2_circuit"),
    ),
    "hard": ("walker", "walker2d", "strip_and_cube", "cubes", "eddy", "slab"),
    "families": (
        *("anisotropy", "plate", "rubber", "panel", "quadratic", "projection"),
        *("social", "cloud", "pipes", "matern", "barrier", "ridge"),
    ),
}
KINDS |= dict.fromkeys(GROUPS["hard"] + GROUPS["families"], ("small", _assembled, 1))
REGRET_GROUPS = ("real", "hard", "families")


def named(name: str, size: float = 1.0) -> Problem:
    """The problem with about `size` times as many unknowns, unless it is a real one."""
    kind = _kind(name)
    family, make, node_size = KINDS.get(kind, ("small", _real, 1))
    if make is _meshed and size != 1:
        name = f"{name}@{size:g}"
    elif make in (_generated, _optimised):
        factor = size ** (1 / 2 if kind == "poisson2d" else 1 / 3)
        name = f"{kind}:" + "x".join(str(max(round(n * factor), 2)) for n in _counts(name))
    return Problem(name, family, make, node_size)


def select(words: tuple[str, ...], size: float) -> list[Problem]:
    """A word is a group, a name, or a name without its size. Raises ValueError for any other."""
    known = [name for group in GROUPS.values() for name in group]
    names: list[str] = []
    for word in words or GROUPS:
        found = GROUPS.get(word) or [name for name in known if word in (name, _kind(name))]
        if not found and generators.is_generator(word):
            generators.extent(word)  # refuses a malformed size
            found = [word.lower()]
        if not found:
            raise ValueError(f"{word} is no generator, nor one of {', '.join([*GROUPS, *known])}")
        names += found
    return [named(name, size) for name in dict.fromkeys(names)]
