"""Draw docs/subspaces.png from a real solve of a small Poisson problem."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from esbench.engine.fused import with_ic
from esbench.engine.matrix import ScaledMatrix
from esbench.engine.tiling import choose_tiling
from esbench.matrices.generators import generate
from esbench.solvers.es_l import LocalLearner
from esbench.solvers.es_sc import ErrorSampling
from esbench.solvers.method import Method
from esbench.solvers.pcg import Stopping, pcg
from esbench.solvers.sampling import Sampling

SIDE, SHOWN = 48, 4


def main() -> None:
    upper = generate(f"poisson2d:{SIDE}")
    system = with_ic(matrix := ScaledMatrix(upper, choose_tiling(upper, 1, 1)))
    paper, local = (kind(system, Sampling(20)) for kind in (ErrorSampling, LocalLearner))
    samplers = paper.sampler(), local.sampler(40)
    b = matrix.pad(np.random.default_rng(1).standard_normal(upper.n))
    x = pcg(Method(system), b, Stopping(1e-8, 999), samplers).x
    taken = sorted(samplers[1].taken_at.items(), key=lambda sample: sample[1])[::3][:SHOWN]
    errors = [x - samplers[1].vectors[row] for row, _ in taken]
    ritz = paper.learn(samplers[0], x)
    pieces = local.method(local.learn(samplers[1], x)).vectors()
    part = local.builder.partition.of_row(matrix)
    for piece in pieces:  # each part on its own colour scale
        piece[: upper.n] /= np.sqrt(np.bincount(part, piece[: upper.n] ** 2))[part]

    rows = {
        "1. Errors sampled during a solve: each is a mix of smooth, slow modes": [
            (error, f"after {count} iterations")
            for error, (_, count) in zip(errors, taken, strict=True)
        ],
        "2a. Global subspace W: their smoothest combinations": [
            (vector, f"Ritz value {value:.4f}")
            for value, vector in zip(ritz.values, ritz.vectors[:SHOWN], strict=False)
        ],
        f"2b. Local subspaces Z: their {SHOWN} main shapes on each of {part.max() + 1} parts": [
            (piece, f"shape {k + 1} of each part") for k, piece in enumerate(pieces)
        ],
    }
    figure = Figure(figsize=(7.2, 6.7), layout="constrained")
    for band, (title, fields) in zip(figure.subfigures(len(rows)), rows.items(), strict=True):
        band.suptitle(title, x=0.01, ha="left", fontsize=11)
        for axes, (field, label) in zip(band.subplots(1, SHOWN), fields, strict=True):
            image = matrix.unpad(field).reshape(SIDE, SIDE)
            axes.imshow(image, "RdBu_r", vmin=-abs(image).max(), vmax=abs(image).max())
            axes.set(xticks=[], yticks=[])
            axes.set_xlabel(label, fontsize=9)
            if title.startswith("2b"):
                _outline(axes, part.reshape(SIDE, SIDE))
    figure.savefig(Path(__file__).parents[1] / "docs" / "subspaces.png", dpi=110)


def _outline(axes, part: np.ndarray) -> None:
    row, column = np.nonzero(np.diff(part, axis=1))
    axes.vlines(column + 0.5, row - 0.5, row + 0.5, "black", linewidth=0.5)
    row, column = np.nonzero(np.diff(part, axis=0))
    axes.hlines(row + 0.5, column - 0.5, column + 0.5, "black", linewidth=0.5)


if __name__ == "__main__":
    main()
