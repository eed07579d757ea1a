"""Tables and paragraphs laid out for standard output, at its width and in its encoding."""

import shutil
import sys
import textwrap
from dataclasses import replace

from rich.cells import cell_len

from esbench.render.grid import Table
from esbench.render.text import one_line, spelled_for

_SHORTEST = 8  # characters that a shortened cell keeps


def paragraph(text: str, first: str = "", rest: str = "") -> str:
    """Wrapped text, with a prefix for its first line and one for the others."""
    wrapped = textwrap.fill(
        _shown(text).replace(" = ", "\0=\0"),  # an equation stays on one line
        max(_width(), len(first) + 20),
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
        break_long_words=False,
    )
    return wrapped.replace("\0", " ")


def as_text(table: Table) -> str:
    """The table as plain text, with as many of its column groups side by side as fit."""
    panels = table.fitting_panels(lambda panel: _excess_width(panel, "  ") <= 0)
    gap = "  " if all(_excess_width(panel, "  ") <= 0 for panel in panels) else " "
    blocks = [paragraph(table.title), *("\n".join(_panel_lines(panel, gap)) for panel in panels)]
    if table.notes:
        blocks.append("\n".join(paragraph(note, rest="  ") for note in table.notes))
    return "\n\n".join(filter(None, blocks))


def shortened_to_fit(table: Table, column: int) -> Table:
    """The table with the text of one column cut short, if it is too wide even with narrow gaps."""
    rows = [list(map(_shown, row)) for row in table.rows]
    room = max(max(len(row[column]) for row in rows) - _excess_width(table, " "), _SHORTEST)
    for row in rows:
        if len(row[column]) > room:
            row[column] = row[column][: room - 3] + "..."
    return replace(table, rows=rows)


def _excess_width(panel: Table, gap: str) -> int:
    return max(map(cell_len, _panel_lines(panel, gap))) - _width()


def _panel_lines(panel: Table, gap: str) -> list[str]:
    # Neither tabulate nor Rich can set a heading over several columns.
    headings = [_shown(column.heading) for column in panel.columns]
    rows = [[_shown(cell) for cell in row] for row in panel.rows]
    full_rows = [headings, *(row for row in rows if len(row) > 1)]
    widths = [max(map(cell_len, cells)) for cells in zip(*full_rows, strict=True)]
    titles, rules = [], []
    for title, run in panel.groups:
        span = sum(widths[i] for i in run) + len(gap) * (len(run) - 1)
        extra = max(cell_len(_shown(title)) - span, 0)
        widths[run[0]] += extra
        titles.append(_pad(_shown(title), span + extra, right=True))
        rules.append("-" * (span + extra))

    def line(row: list[str]) -> str:
        if len(row) == 1:
            return paragraph(row[0], rest="  ")
        cells = zip(row, widths, panel.columns, strict=True)
        return gap.join(_pad(cell, width, column.numeric) for cell, width, column in cells)

    lines = [gap.join(titles)] if panel.has_groups else []
    lines += [line(headings), gap.join(rules), *map(line, rows)]
    return [part.rstrip() for text in lines for part in text.split("\n")]


def _pad(text: str, width: int, right: bool) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if right else text + padding


def _shown(text: str) -> str:
    return spelled_for(sys.stdout.encoding or "utf-8", one_line(text))


def _width() -> int:
    return shutil.get_terminal_size().columns
