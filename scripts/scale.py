"""Time and peak memory from archive to table, at the sizes of the paper's largest matrices.

    python scripts/scale.py flan queen --archives archives

A generated matrix of each size is packed as the collection packs its own. Every step runs in a
process of its own, so that its peak resident memory is its alone. Linux and macOS.
"""

import multiprocessing
import resource
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import click
import numpy as np
from scipy import sparse
from scipy.io import mmwrite
from tabulate import tabulate

from esbench.matrices import generators
from esbench.matrices.locations import Locations
from esbench.matrices.source import locate
from esbench.runtime.files import atomic_write, safe_name

RSS_UNIT = 1 if sys.platform == "darwin" else 1024


# For each size, a generator and the options of `esbench run`.
CASES = {
    "small": ("elasticity3d:40x10x10", "--solves 2 --theta 1e-3"),
    # Flan_1565 has 1,564,794 rows and 117M stored entries.
    "flan": ("elasticity3d:326x39x39", "--solves 2 --theta 1e-3"),
    # Queen_4147 has 4,147,110 and 329M. After 50 iterations only a large θ keeps the Ritz vectors.
    "queen": ("elasticity3d:111x111x111", "--solves 2 --theta 0.9 --max-iterations 50"),
}


def pack(generator: str, archive: Path) -> None:
    """Write D A D for a random diagonal D, which the solver's own scaling removes.

    A itself has a handful of distinct values, and would compress far better than a real matrix.
    """
    upper, name = generators.generate(generator), archive.name.removesuffix(".tar.gz")
    scale = np.random.default_rng(0).uniform(1, 100, upper.n)
    lower = sparse.csc_array((upper.value, upper.column, upper.start)).tocoo(copy=False)
    lower.data = lower.data * scale[lower.col] * scale[lower.row]
    with tempfile.TemporaryDirectory(dir=archive.parent) as folder, atomic_write(archive) as file:
        mmwrite(Path(folder, "a.mtx"), lower, symmetry="symmetric")
        with tarfile.open(fileobj=file, mode="w:gz", compresslevel=1) as tar:
            tar.add(Path(folder, "a.mtx"), f"{name}/{name}.mtx")


def load(archive: Path, cache: Path) -> None:
    locate(str(archive), Locations(cache=cache)).load()


def esbench(*arguments: object) -> None:
    status = subprocess.call([sys.executable, "-m", "esbench", *map(str, arguments)])
    # Status 1 is also that of a run which stops at --max-iterations.
    if status not in ((0, 1) if "--max-iterations" in arguments else (0,)):
        raise click.ClickException(f"esbench {arguments[0]} failed, with exit status {status}")


def cost_of(step: Callable[..., None], *arguments: object) -> tuple[float, float]:
    """A step's seconds, and the peak resident GB of this process or of one that it starts."""
    started = time.perf_counter()
    step(*arguments)
    usages = map(resource.getrusage, [resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN])
    return time.perf_counter() - started, max(usage.ru_maxrss for usage in usages) * RSS_UNIT / 1e9


def in_child(step: Callable[..., None], *arguments: object) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(cost_of, step, *arguments).result()


def measure(options: str, archive: Path, scratch: Path, load_only: bool) -> dict[str, tuple]:
    cache, results = scratch / "cache", scratch / "results"
    steps = {f"{nth} load": in_child(load, archive, cache) for nth in ("first", "second")}
    if not load_only:
        shutil.rmtree(cache)  # the run starts from the archive too
        places = "--matrix", archive, "--cache", cache, "--out", results
        steps["run"] = in_child(esbench, "run", *places, *options.split())
        steps["table"] = in_child(esbench, "table", "--results", results)
    return steps


@click.command(help=__doc__)
@click.argument("sizes", nargs=-1, required=True, type=click.Choice(list(CASES)))
@click.option(
    "--archives",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the archives here, and reuse those that are there.",
)
@click.option("--load-only", is_flag=True, help="Measure loading, and solve nothing.")
def main(sizes: tuple[str, ...], archives: Path | None, load_only: bool) -> None:
    if archives:
        archives.mkdir(parents=True, exist_ok=True)
    rows = []
    for generator, options in (CASES[size] for size in sizes):
        with tempfile.TemporaryDirectory(dir=archives) as scratch:
            archive = Path(archives or scratch, f"{safe_name(generator)}.tar.gz")
            if not archive.exists():
                click.echo(f"Packing {archive}", err=True)
                in_child(pack, generator, archive)
            matrix = generator, *generators.extent(generator)[:2], archive.stat().st_size / 1e9
            steps = measure(options, archive, Path(scratch), load_only)
            rows += [[*matrix, step, *cost] for step, cost in steps.items()]
    headers = ["matrix", "n", "stored entries", "archive GB", "step", "seconds", "peak GB"]
    click.echo(tabulate(rows, headers, "github", floatfmt=".2f", intfmt=","))


if __name__ == "__main__":
    main()
