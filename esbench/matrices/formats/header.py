"""What a file says of itself before its entries."""

from typing import NamedTuple

from esbench.errors import InputError
from esbench.matrices import limits

# Triplets (16 bytes an entry) beside the CSR arrays made of them (12), and the checks' scratch.
BYTES_PER_ENTRY = 30
BYTES_PER_ROW = 48

PATTERN_ONLY = "the file holds only a pattern, with no values"
COMPLEX = "the file holds complex values, and esbench solves real systems"
SKEW = "the matrix is not symmetric: the file declares it skew-symmetric"


class Header(NamedTuple):
    rows: int
    columns: int
    listed: int  # entries in the file
    one_triangle: bool = False

    @property
    def stored_entries(self) -> int:
        """Of the whole matrix, if its diagonal is full and nothing is listed twice."""
        return max(2 * self.listed - self.rows, self.listed) if self.one_triangle else self.listed

    def check_limits(self) -> None:
        limits.check_size(self.rows, self.listed)
        if not 1 <= self.columns <= limits.MAX_ROWS:
            raise InputError(
                f"the matrix has {self.columns:,} columns; the limits are 1 and 2^31 - 1"
            )
        limits.check_memory(
            BYTES_PER_ENTRY * self.listed + BYTES_PER_ROW * self.rows,
            f"reading {self.rows:,} rows and {self.listed:,} entries",
        )
