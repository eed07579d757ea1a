"""The table of a race, and one that sets several races side by side."""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import geometric_mean

from esbench.render.grid import Column, Table
from esbench.render.numbers import NO_VALUE, counted, scientific, three_digits, threshold
from esbench.runtime.files import safe_name
from esbench.study import marks
from esbench.study.races import Finish, RaceResult, comparable, ratios_by_entrant

_MULTIGRID = {"pyamg", "gamg", "hypre"}
_RATIO_NOTES = {
    "level": "“level” means no clear difference from the winner: the solver's quickest run took "
    "at most 3% longer than the winner's slowest.",
    marks.NO_INTERVAL: "? One run cannot show the scatter, so a small difference may be noise.",
}


def named_races(races: Sequence[RaceResult]) -> Iterator[tuple[str, RaceResult]]:
    """Each race with the stem of its files, which is unique even where letter case is ignored."""
    seen = Counter[str]()
    for race in races:
        seen[(name := f"race-{safe_name(race.label)}").lower()] += 1
        yield name + (f"_{seen[name.lower()]}" if seen[name.lower()] > 1 else ""), race


def named_groups(races: Sequence[RaceResult]) -> Iterator[tuple[str, list[RaceResult]]]:
    """Each group of comparable races, with the stem of its files."""
    for number, group in enumerate(comparable(races), start=1):
        yield "standings" if number == 1 else f"standings-{number}", group


def race_tables(races: Sequence[RaceResult]) -> list[Table]:
    each = [race_table(race, name) for name, race in named_races(races)]
    return each + [standings_table(group, name) for name, group in named_groups(races)]


def race_table(race: RaceResult, name: str = "race") -> Table:
    headings = "Seconds", "Ratio", "Set-up", "Iterations", "Residual", "Peak GB"
    columns = [Column("Solver", numeric=False), *map(Column, headings)]
    rows = [
        [
            finish.name,
            three_digits(finish.seconds),
            _ratio_cell(race, finish),
            three_digits(finish.setup_seconds),
            f"{finish.iterations:,}" if finish.iterations else NO_VALUE,
            scientific(finish.true_residual, 2),
            f"{finish.peak_bytes / 1e9:.2f}",
        ]
        for finish in race.finishes
    ]
    title = f"Race on {race.label}: n = {race.record.matrix.n:,} ({race.description})"
    return Table(name, title, columns, rows, _notes(race))


def _ratio_cell(race: RaceResult, finish: Finish) -> str:
    if not (ratio := race.ratio(finish)):
        return finish.run.status.replace("_", " ")
    mark = " level" if race.is_level(finish) else "" if ratio.low else marks.NO_INTERVAL
    return three_digits(ratio.middle) + mark


def _ratio_notes(races: Sequence[RaceResult]) -> list[str]:
    cells = "".join(_ratio_cell(race, finish) for race in races for finish in race.finishes)
    return [note for mark, note in _RATIO_NOTES.items() if mark in cells]


def _notes(race: RaceResult) -> list[str]:
    finishes, settings = race.finishes, race.record.settings
    repeats = " or ".join(map(str, sorted({len(f.runs) for f in finishes if f.converged} or {1})))
    notes = [
        "Seconds and iterations are totals over all solves. Seconds include set-up but not "
        f"compiling, and are the median of {repeats} {'run' if repeats == '1' else 'runs'}. "
        "The residual is the largest of all solves, as computed by esbench."
    ]
    notes += _ratio_notes([race])
    for finish in finishes:
        run, reason = finish.run, finish.run.reason.partition("\n")[0]  # without its traceback
        threads = counted(run.threads, "busy thread") * (run.threads not in (0, settings.threads))
        if said := "; ".join(filter(None, [reason, run.remark, threads])):
            notes.append(f"{finish.name}: {said.rstrip('.')}.")
    if not settings.coordinates and _MULTIGRID & {finish.name for finish in finishes}:
        notes.append("Multigrid had no coordinates. For an elastic solid, give --coordinates.")
    if len({(f.standing.begun, run.machine_id) for f in finishes for run in f.runs}) > 1:
        notes.append("The solvers were not all timed by one command. Add --again to do that.")
    return notes + ([] if race.record.state == "complete" else ["The race is not finished."])


def standings_table(races: Sequence[RaceResult], name: str) -> Table:
    """A row for each race, with each entrant's time divided by the winner's."""
    rows, ratios = [], ratios_by_entrant(races)
    for race in races:
        cells = {finish.name: _ratio_cell(race, finish) for finish in race.finishes}
        best = race.finishes[0].seconds if race.finishes[0].converged else None
        rows.append([race.label, three_digits(best), *(cells.get(name, "") for name in ratios)])
    means = (geometric_mean(each) if len(each) == len(races) else None for each in ratios.values())
    rows.append(["Geometric mean", "", *map(three_digits, means)])
    columns = [Column("Matrix", numeric=False), Column("Best, s")]
    columns += [Column(name, "Time over the best") for name in ratios]
    settings = races[0].record.settings
    least, most = (pick(race.record.settings.solves for race in races) for pick in (min, max))
    which = (f"{least} to " if least < most else "") + counted(most, "solve")
    which += f", tolerance {threshold(settings.tol)}"
    title = f"Standings of {len(races)} races ({which}, {counted(settings.threads, 'thread')})"
    notes = [*_ratio_notes(races), "Only a solver that converged in every race has a mean."]
    return Table(name, title, columns, rows, notes)
