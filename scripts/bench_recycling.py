"""Iterations of our two extensions against the paper's best, over six random right-hand sides."""

import click
import numpy as np
from bench_common import show, spec_of

from esbench.experiments.context import Context
from esbench.experiments.job_runner import execute
from esbench.experiments.jobs import Job, row_keys
from esbench.matrices.locations import Locations
from esbench.store.records import Settings

MATRICES = (
    "bcsstk13 bcsstk17 bcsstk25 bcsstk38 s1rmq4m1 s3rmt3m3 nasa2910 gridgena apache1 G2_circuit"
)
OURS = ("ES-R, 20", "ES-R, 40", "ES-L")


def mean_iterations(name: str, solvers: tuple[str, ...], samples: int) -> list[float]:
    job = Job(spec_of(name), Settings(rhs="random", samples=samples), row_keys(solvers, (1e-3,)))
    *_, record = execute(job, Context(Locations(), lambda key: None, lambda text: None))
    return [float(np.mean([solve.iterations for solve in row.solves])) for row in record.rows]


@click.command(help=__doc__)
@click.argument("matrices", nargs=-1)
def main(matrices: tuple[str, ...]) -> None:
    rows, ratios = [], []
    for name in matrices or MATRICES.split():
        plain, deflated, recycled, local = mean_iterations(
            name, ("iccg", "es-d", "es-r", "es-l"), 20
        )
        counts = [recycled, *mean_iterations(name, ("es-r",), 40), local]
        ratios.append(deflated / np.array(counts))
        row = {"Matrix": name, "ICCG": f"{plain:.0f}", "ES-D, θ = 1e-3": f"{deflated:.0f}"}
        for label, count, ratio in zip(OURS, counts, ratios[-1], strict=True):
            row[label] = f"{count:.0f} ({ratio:.2f})"
        rows.append(row)
    means = [f"({mean:.2f})" for mean in np.exp(np.log(ratios).mean(axis=0))]
    rows.append({"Matrix": "Geometric mean"} | dict(zip(OURS, means, strict=True)))
    show("Mean iterations of solves 2 to 6 (and ES-D's over them)", rows)


if __name__ == "__main__":
    main()
