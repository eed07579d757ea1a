"""Vectors as Fortran prints them: a few values on a line, and each vector on new lines."""

import logging
from collections.abc import Iterator
from typing import IO

import numpy as np

from esbench.matrices.formats import text
from esbench.matrices.formats.text import index_columns, listing, opening

_log = logging.getLogger(__name__)


def read(stream: IO[bytes], n: int) -> np.ndarray | None:
    """The vectors as columns, or None if the lines do not have the lengths that n gives them."""
    widths: list[int] = []

    def counted(blocks: Iterator[str]) -> Iterator[str]:
        for block in blocks:
            # Each real has one point, and a column of indices has none.
            widths.extend(line.count(".") for line in block.split("\n") if "." in line)
            yield text.parted(block)

    with text.opened(stream) as file:
        start = opening.read(file, takes=lambda title: not opening.is_data(title.text))
        blocks = listing.blocks(file, start.consumed)
        values = listing.values(counted(blocks), start.lines[0].number)
    width = max(widths, default=1)
    lengths = [width] * (n // width) + [n % width] * bool(n % width)
    count = len(values) // n if n % width else 1  # with no short line, several would be a table
    if len(values) != count * n or widths != lengths * count or width == 1:
        return None
    if len(widths) > 2 and index_columns.counts(values[::width]):  # as 1.0, 2.0, 3.0, ...
        return None
    _log.warning("The file's lines of %d values were joined into vectors of %d.", width, n)
    return values.reshape(count, n).T
