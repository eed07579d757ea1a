"""esbench.petsc.PC against GAMG, both under PETSc's CG on MPI.

PROBLEMS are those of bench_sequence.py, with a fixed matrix. MPI_PYTHON names a Python that has
both petsc4py and esbench; `make bench-petsc` sets one up.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import click
import numpy as np
import petsc_peer
from bench_common import digits, show, show_conditions
from sequence import problems, race, settings
from sequence.systems import TOL, Systems

from esbench.errors import EsbenchError
from esbench.resources import usable_cpus

SOLVES, TIMED = 20, 3
OURS = {"pc_type": "python", "pc_python_type": "esbench.petsc.PC"}
METHOD = f"""
{SOLVES} random right-hand sides from x = 0, to a true residual of {TOL:g}. All set-up is counted,
with the loading of kernels, but not their compiling. The matrix is AIJ. Each rank owns a slab of
its nodes, in reverse Cuthill-McKee order if a mesher numbered them. GAMG has the rigid-body modes,
and we have none. Every solve does the same work, so both totals are scaled from {TIMED} solves.
Memory is the peak of the largest rank. With more ranks than cores, only we run, untimed."""


def run(systems: Systems, ranks: int, options: dict) -> dict:
    answer = systems.folder / "answer.json"
    order = {"folder": str(systems.folder), "node_size": systems.node_size, "options": options}
    order |= {"answer": str(answer), "solves": TIMED}
    python = os.environ.get("MPI_PYTHON", petsc_peer.PYTHON)
    command = ["mpirun", "--oversubscribe", "-n", str(ranks), python, "-m", "sequence.rank"]
    for _ in range(2):  # compiling costs time and memory, and the second run finds it done
        subprocess.run(
            [*command, json.dumps(order)],
            cwd=Path(__file__).parent,
            env=petsc_peer.environment(),
            check=True,
        )
        if not (found := json.loads(answer.read_text()))["compiled"]:
            break
    found["seconds"] = found["setup"] + SOLVES * np.mean(found["solves"])
    return found


def gamg_options(setting: str) -> dict:
    options = settings.options_of("gamg", setting)
    options.pop("rcm", None)
    if options.get("mg_levels_pc_type") == "icc":  # which is for one rank
        options |= {"mg_levels_pc_type": "bjacobi", "mg_levels_sub_pc_type": "icc"}
    return options


def in_turns(systems: Systems, ranks: int, entrants: list[dict], repeats: int) -> list[dict]:
    """Each entrant's run of median time."""
    rounds = [[run(systems, ranks, options) for options in entrants] for _ in range(repeats)]
    return [
        sorted(runs, key=lambda found: found["seconds"])[repeats // 2]
        for runs in zip(*rounds, strict=True)
    ]


def row_of(
    problem: problems.Problem, systems: Systems, ranks: int, race_gamg: bool, repeats: int
) -> dict:
    is_timed = ranks <= usable_cpus()
    peers = map(
        gamg_options, settings.BEST[problem.family]["gamg"] if is_timed and race_gamg else ()
    )
    ours, *tried = in_turns(systems, ranks, [OURS, *peers], repeats if is_timed else 1)
    row = {
        "Problem": problem.name,
        "Ranks": ranks,
        "Iterations": ours["iterations"],
        "Worst residual": f"{ours['residual']:.1e}",
        "GB a rank": f"{ours['memory'] / 1e9:.2f}",
        "Of which the PC": f"{(ours['memory'] - ours['memory_before']) / 1e9:.2f}",
    }
    if is_timed:
        row |= {"Set-up, s": digits(ours["setup"]), "All, s": digits(ours["seconds"])}
    solved = [found for found in tried if found["residual"] <= 1.1 * TOL]
    if gamg := min(solved, key=lambda found: found["seconds"], default=None):
        row |= {
            "GAMG, s": digits(gamg["seconds"]),
            "Its iterations": gamg["iterations"],
            "Our speed-up": digits(gamg["seconds"] / ours["seconds"]),
        }
    return row


@click.command(help=__doc__)
@click.argument("names", nargs=-1, metavar="[PROBLEMS]...")
@click.option("--ranks", "counts", multiple=True, type=click.IntRange(1), default=(1, 2, 8))
@click.option("--gamg/--no-gamg", default=True)
@click.option("--repeats", type=click.IntRange(1), default=1, help="Timed runs, for a median.")
@problems.cache_option
def main(
    names: tuple[str, ...], counts: tuple[int, ...], gamg: bool, repeats: int, cache: Path
) -> None:
    try:
        selected = problems.select(
            names or ("elasticity3d", "bracket-p1", "bracket-p2", "poisson2d"), 1
        )
    except (ValueError, EsbenchError) as error:
        raise click.BadParameter(str(error), param_hint="PROBLEMS") from None
    show_conditions([])
    print(METHOD, flush=True)
    rows = []
    for problem in selected:
        with race.laid_out(problem, cache) as given, tempfile.TemporaryDirectory() as folder:
            source = given.renumbered() if problem.is_meshed else given
            systems = Systems(Path(folder), problem.node_size)
            systems.save_matrix(source.matrix(0))
            if (modes := source.rigid_body_modes()) is not None:
                systems.save(modes=np.linalg.qr(modes)[0])
            rows += [row_of(problem, systems, ranks, gamg, repeats) for ranks in counts]
    show("Under PETSc's CG", rows)


if __name__ == "__main__":
    main()
