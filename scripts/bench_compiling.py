"""Processor time from starting Python to the first answer, with an empty cache of kernels.

ESBENCH_EARLIER may name a checkout of another release, which then takes turns with this one.
Linux and macOS.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import numpy as np
from bench_common import matrix_named, show, show_conditions
from scipy import sparse

from esbench.render.numbers import three_digits
from esbench.runtime.resources import SERIAL_BLAS

MATRICES = ("poisson2d:7", "poisson2d:400", "elasticity3d:60x15x15")
PROGRAM = """
import sys
sys.modules["sksparse"] = None
import numpy as np, scipy.sparse, esbench
a = scipy.sparse.load_npz("a.npz")
b = np.random.default_rng(0).random(a.shape[0])
assert esbench.SequenceSolver(a, threads=1).solve(b).converged
"""


def cold_and_warm(checkout: Path, folder: str) -> list[float]:
    """The processor seconds of PROGRAM with an empty cache of kernels, then with a full one."""
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        variables = SERIAL_BLAS | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
        for _ in range(2):
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            command = [sys.executable, "-c", PROGRAM]
            subprocess.run(command, cwd=folder, env=os.environ | variables, check=True)
            seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return seconds


@click.command(help=__doc__)
@click.argument("names", nargs=-1, metavar="[MATRICES]...")
@click.option("--repeats", type=click.IntRange(1), default=3, show_default=True)
def main(names: tuple[str, ...], repeats: int) -> None:
    show_conditions([])
    checkouts = [Path(__file__).parents[1], *filter(None, [os.environ.get("ESBENCH_EARLIER")])]
    rows = []
    for name in names or MATRICES:
        upper = matrix_named(name)
        with tempfile.TemporaryDirectory() as folder:
            sparse.save_npz(Path(folder, "a.npz"), upper.full(), compressed=False)
            rounds = [
                [cold_and_warm(Path(checkout).resolve(), folder) for checkout in checkouts]
                for _ in range(repeats)
            ]
        (cold, warm), *earlier = np.transpose(rounds, (1, 2, 0))
        row = {"Empty cache, s": cold, "Full cache, s": warm}
        for theirs, _ in earlier:
            row |= {"Earlier, empty cache, s": theirs, "Ours over that": cold / theirs}
        medians = {heading: three_digits(np.median(values)) for heading, values in row.items()}
        rows.append({"Matrix": name, "n": f"{upper.n:,}"} | medians)
    show("The first answer", rows)


if __name__ == "__main__":
    main()
