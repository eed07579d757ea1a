"""esbench against multigrid and sparse Cholesky, on sequences of systems.

PROBLEMS are groups (large, changing, real, hard, families), their members (bracket-p1, topology,
bcsstk25), or generators (poisson2d:300). The default is all groups. The last three get a table of
regret, and the first three a race. Real matrices and the fracture sequence come from
ESBENCH_TEST_DATA. ESBENCH_EARLIER may name a checkout of another release, which then races too.
scripts/sequence/settings.py explains the peers' settings.
"""

from pathlib import Path

import click
from bench_common import note, show_conditions
from sequence import problems, race, regret, scaling, settings, tables
from sequence.problems import Problem
from sequence.race import Run
from sequence.solvers import SOLVERS

from esbench.errors import EsbenchError

SOLVES = 20
TIMED = 3  # solves of a peer that is slow and does the same work every time
METHOD = """
One thread, a process for each solver, and the median of {repeats} runs. All set-up is counted,
except compiling, the peers' renumbering, and converting the matrix to a peer's format. A fixed
matrix gets {solves} random right-hand sides, one after another. A solver has failed unless every
true residual is within 1e-6.
"esbench" has its defaults and cannot see CHOLMOD; "es-r" is the default of release 0.1.0.
Multigrid starts, as we do, from the best multiple of its last solution. On a fixed matrix it then
repeats the same work, as CHOLMOD does in topology optimisation, so those totals are scaled from
{timed} solves. Iterations are those of the first and the last timed solve.
Peak GB is the whole process's, with Python and SciPy's copy of the matrix."""


def contest(
    problem: Problem, entrants: list[tuple[str, str]], cache: Path, solves: int, repeats: int
) -> list[Run]:
    runs = []
    with race.laid_out(problem, cache) as systems:
        for solver, setting in entrants * repeats:  # they take turns
            if systems.changing:
                count, scaled = systems.steps, (solver, problem.family) == ("cholmod", "topology")
            else:
                count, scaled = solves, solver in settings.MULTIGRID
            runs.append(race.run(systems, solver, setting, count, TIMED if scaled else None))
    return [race.median_of(runs[k :: len(entrants)]) for k in range(len(entrants))]


def regrets(
    judged: list[Problem], cache: Path, solves: int, repeats: int
) -> dict[str, list[dict[str, regret.Timing]]]:
    results = {}
    for problem in judged:
        try:
            with race.laid_out(problem, cache) as systems:
                if not systems.changing:
                    note(f"Regret on {problem.name}")
                    results[problem.name] = [
                        regret.measure(systems, solves) for _ in range(repeats)
                    ]
        except problems.Unavailable as reason:
            print(f"\n{problem.name} is skipped: {reason}.", flush=True)
    return results


def parse_solver(context: click.Context, option: click.Option, given: tuple[str, ...]) -> list:
    chosen = []
    for text in given:
        solver, colon, setting = text.partition(":")
        click.Choice(list(SOLVERS)).convert(solver, option, context)
        try:
            settings.options_of(solver, setting)
        except (KeyError, ValueError):
            raise click.BadParameter(f"{setting!r} is not made of settings.py's words") from None
        chosen.append((solver, setting if colon else None))
    return chosen


@click.command(help=__doc__)
@click.argument("names", nargs=-1, metavar="[PROBLEMS]...")
@click.option(
    "--solver",
    "chosen",
    multiple=True,
    callback=parse_solver,
    metavar="NAME[:SETTING]",
    help=f"Run only these, of {', '.join(SOLVERS)}. To try a setting: 'gamg:rcm sor'.",
)
@click.option("--all-peers", is_flag=True, help="Also run the peers that are far behind.")
@click.option(
    "--size",
    default=1.0,
    type=click.FloatRange(0, min_open=True),
    help="A factor on the unknowns of every generated problem, for quick checks.",
)
@click.option("--solves", type=click.IntRange(1), default=SOLVES, help="For a fixed matrix.")
@click.option("--repeats", type=click.IntRange(1), default=1, help="Runs of each, for a median.")
@click.option("--regret", "only_regret", is_flag=True, help="Only the table of regret.")
@problems.cache_option
@click.option(
    "--scaling",
    "scale",
    is_flag=True,
    help="Instead, time esbench at ten times the size, at Flan_1565's, and on two threads.",
)
def main(
    names: tuple[str, ...],
    chosen: list[tuple[str, str | None]],
    all_peers: bool,
    size: float,
    solves: int,
    repeats: int,
    only_regret: bool,
    cache: Path,
    scale: bool,
) -> None:
    if scale:
        if names or chosen or all_peers:
            raise click.UsageError("--scaling has its own problems, and runs only esbench")
        show_conditions([])
        scaling.measure(size, cache, solves)
        return
    try:
        selected = problems.select(names, size)
    except (ValueError, EsbenchError) as error:
        raise click.BadParameter(str(error), param_hint="PROBLEMS") from None
    missing = [solver for solver in SOLVERS if not race.available(solver)]
    show_conditions(solver for solver in missing if solver != "earlier")
    if not only_regret:
        print(METHOD.format(solves=solves, timed=TIMED, repeats=repeats), flush=True)
    results = {}
    for problem in selected:
        if only_regret or {"hard", "families"} & set(problem.groups):
            continue
        entrants = settings.entrants(problem.family, chosen, all_peers)
        entrants = [(solver, setting) for solver, setting in entrants if solver not in missing]
        try:
            results[problem] = contest(problem, entrants, cache, solves, repeats)
        except problems.Unavailable as reason:
            print(f"\n{problem.name} is skipped: {reason}.", flush=True)
            continue
        tables.show_runs(problem.name, results[problem])
        if not (chosen or all_peers) and (behind := settings.FAR_BEHIND.get(problem.family)):
            print(f"\nLeft out as far behind: {', '.join(behind)}. --all-peers runs them too.")
    tables.show_summaries(results)
    judged = [
        p
        for p in selected
        if set(p.groups) & set(problems.REGRET_GROUPS) or (only_regret and names)
    ]
    if judged and not chosen:
        print(regret.METHOD, flush=True)
        regret.show_regrets(regrets(judged, cache, solves, repeats), solves)


if __name__ == "__main__":
    main()
