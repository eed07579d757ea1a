"""A table as CSV and Markdown."""

from tabulate import tabulate

from esbench.render.grid import Table
from esbench.render.text import csv_lines, markdown

# The width of a page on GitHub, and the padding of a cell, in characters.
_PAGE_WIDTH, _PADDING = 105, 3


def as_csv(table: Table) -> str:
    """The table as CSV, laid out as it is printed, with its title and notes below it."""
    lines: list[list[str]] = []
    for panel in table.panels():
        if panel.has_groups:
            lines.append(_group_row(panel))
        lines.append([column.heading for column in panel.columns])
        for row in panel.rows:
            cells = zip(row, panel.columns, strict=False)
            lines.append([cell.replace(",", "") if c.numeric else cell for cell, c in cells])
        lines.append([])
    return csv_lines([*lines, [table.title], *([note] for note in table.notes)])


def as_markdown(table: Table, titled: bool = True) -> str:
    """The table as Markdown. Cells cannot span columns, so each heading row starts a new table."""
    blocks = [f"### {markdown(table.title)}"] if titled else []
    for heading, section in table.sections():
        blocks += [f"**{markdown(heading)}**"] if heading else []
        panels = section.fitting_panels(lambda panel: _markdown_width(panel) <= _PAGE_WIDTH)
        blocks += map(_markdown_panel, panels)
    return "\n\n".join([*blocks, *map(markdown, table.notes)]) + "\n"


def _markdown_width(panel: Table) -> int:
    """The narrowest that the panel can be set. Text may wrap at spaces, but a number must not."""
    width = 0
    for column, group, *cells in zip(panel.columns, _group_row(panel), *panel.rows, strict=True):
        pieces = cells if column.numeric else " ".join(cells).split()
        width += max(map(len, [*pieces, *group.split(), *column.heading.split()]), default=0)
    return width + _PADDING * len(panel.columns)


def _markdown_panel(panel: Table) -> str:
    """One Markdown table. It has a single header row, so group headings go inside its cells."""
    headings = [markdown(column.heading) for column in panel.columns]
    if panel.has_groups:
        pairs = zip(_group_row(panel), headings, strict=True)
        headings = [f"{markdown(group)} <br>{heading}".lstrip() for group, heading in pairs]
    rows = [list(map(markdown, row)) for row in panel.rows]
    alignment = ["right" if column.numeric else "left" for column in panel.columns]
    return tabulate(rows, headings, "pipe", colalign=alignment, disable_numparse=True)


def _group_row(panel: Table) -> list[str]:
    return [heading if i == run[0] else "" for heading, run in panel.groups for i in run]
