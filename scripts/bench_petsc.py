"""esbench.petsc.PC against GAMG, both under PETSc's CG on MPI.

PROBLEMS are generators, or meshes of scripts/sequence. PETSC_PYTHON names a Python that has
both petsc4py and esbench; `make bench-petsc` sets one up.
"""

import tempfile
from pathlib import Path

import click
import numpy as np
import petsc_peer
from bench_common import matrix_named, show, show_conditions
from scipy import sparse
from sequence import problems

from esbench.matrices import generators
from esbench.race.peers.common import Kind, kind_of
from esbench.race.peers.multigrid import better_order, rigid_body_modes
from esbench.race.peers.petsc_options import gamg_options
from esbench.render.numbers import three_digits
from esbench.runtime.resources import usable_cpus

SOLVES, TIMED, TOL = 20, 3, 1e-6
OURS = {"pc_type": "python", "pc_python_type": "esbench.petsc.PC"}
METHOD = f"""
{SOLVES} random right-hand sides from x = 0, to a true residual of {TOL:g}. All set-up is counted,
with the loading of kernels, but not their compiling. The matrix is AIJ. Each rank owns a slab of
its nodes, in reverse Cuthill-McKee order if a mesher numbered them. GAMG has the rigid-body modes,
and we have none. Every solve does the same work, so both totals are scaled from {TIMED} solves.
Memory is the peak of the largest rank. With more ranks than cores, only we run, untimed."""


def write_problem(name: str, folder: Path) -> Kind:
    """Write a problem's matrix and rigid-body modes to `folder`, in a good numbering."""
    if name in problems.MAKERS:
        A = sparse.csr_array(sparse.load_npz(problems.make(name)))
        points = np.load(xyz) if (xyz := problems.FOLDER / f"{name}.xyz.npy").exists() else None
    else:
        A, points = matrix_named(name).full(), generators.coordinates(name)
    kind = kind_of(A, points)
    order = slice(None) if (found := better_order(A, kind.node_size)) is None else found
    petsc_peer.write_matrix(A[order][:, order].sorted_indices(), folder)
    if (modes := rigid_body_modes(points, kind.node_size)) is not None:
        np.save(folder / "modes.npy", np.linalg.qr(modes[order])[0])
    return kind


def run(folder: Path, kind: Kind, ranks: int, options: dict) -> dict:
    """Set up and solve with these PETSc options, in new processes, and return the figures."""
    with petsc_peer.start(ranks) as order:
        order("make", "cg", folder, "aij", kind.node_size, options, 0.0)
        before, setup = order("memory", "cg")["RSS"], order("set_up", "cg")["seconds"]
        solves = [order("solve", "cg", seed, TOL, 1000) for seed in range(TIMED)]
        peak = order("memory", "cg")["HWM"]
    return {
        "setup": setup,
        "seconds": setup + SOLVES * np.mean([solve["seconds"] for solve in solves]),
        "iterations": solves[-1]["iterations"],
        "residual": np.max([solve["residual"] for solve in solves]),
        "memory": peak,
        "added": peak - before,
    }


def parallel_gamg(kind: Kind) -> dict:
    options = gamg_options(kind)
    if options.get("mg_levels_pc_type") == "icc":  # ICC works only within a rank
        options |= {"mg_levels_pc_type": "bjacobi", "mg_levels_sub_pc_type": "icc"}
    return options


def row_of(folder: Path, kind: Kind, ranks: int, race_gamg: bool, repeats: int) -> dict:
    """One row of the table. The two sides take turns, and each one's run of median time counts."""
    is_timed = ranks <= usable_cpus()
    entrants = [OURS, parallel_gamg(kind)] if is_timed and race_gamg else [OURS]
    run(folder, kind, ranks, OURS)  # fill the cache: compiling costs both time and memory
    rounds = [
        [run(folder, kind, ranks, each) for each in entrants]
        for _ in range(repeats if is_timed else 1)
    ]
    ours, *theirs = (
        sorted(runs, key=lambda found: found["seconds"])[len(runs) // 2]
        for runs in zip(*rounds, strict=True)
    )
    row = {
        "Ranks": ranks,
        "Iterations": ours["iterations"],
        "Worst residual": f"{ours['residual']:.1e}",
        "GB a rank": f"{ours['memory'] / 1e9:.2f}",
        "Of which the PC": f"{ours['added'] / 1e9:.2f}",
    }
    if is_timed:
        row |= {"Set-up, s": three_digits(ours["setup"]), "All, s": three_digits(ours["seconds"])}
    if theirs and (gamg := theirs[0])["residual"] <= 1.1 * TOL:
        row |= {
            "GAMG, s": three_digits(gamg["seconds"]),
            "Its iterations": gamg["iterations"],
            "Our speed-up": three_digits(gamg["seconds"] / ours["seconds"]),
        }
    return row


@click.command(help=__doc__)
@click.argument("names", nargs=-1, metavar="[PROBLEMS]...")
@click.option("--ranks", "counts", multiple=True, type=click.IntRange(1), default=(1, 2, 8))
@click.option("--gamg/--no-gamg", default=True)
@click.option("--repeats", type=click.IntRange(1), default=1, help="Timed runs, for a median.")
def main(names: tuple[str, ...], counts: tuple[int, ...], gamg: bool, repeats: int) -> None:
    show_conditions([])
    print(METHOD, flush=True)
    rows = []
    for name in names or ("elasticity3d:100x25x25", "bracket-p1", "bracket-p2", "poisson2d:1000"):
        with tempfile.TemporaryDirectory() as folder:
            kind = write_problem(name, Path(folder))
            for ranks in counts:
                click.echo(f"{name}, ranks: {ranks}", err=True)
                rows.append({"Problem": name} | row_of(Path(folder), kind, ranks, gamg, repeats))
    show("Under PETSc's CG", rows)


if __name__ == "__main__":
    main()
