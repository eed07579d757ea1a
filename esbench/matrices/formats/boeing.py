"""Rutherford-Boeing and Harwell-Boeing: compressed columns in Fortran's fixed-width fields."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import IO, NamedTuple

import numpy as np
from scipy import sparse

from esbench.errors import InputError
from esbench.matrices import assembly
from esbench.matrices.formats import text
from esbench.matrices.formats.header import COMPLEX, PATTERN_ONLY, SKEW, Header
from esbench.spd import UpperTriangle

BLOCK_LINES = 20_000

# The line of card counts, and the one that gives the type and size. The title may be blank.
_COUNTS = re.compile(r"\s*(?:\d+\s+){3,5}", re.ASCII)
_TYPE = re.compile(r"\s*([rcipq][suhzr][ae])\s+(\d{1,30})\s+(\d{1,30})\s+(\d{1,30})\s", re.I | re.A)
_FORMAT = re.compile(
    r"\((?:([+-]?\d)P,?)?([1-9]\d*)?(I|E[SN]?|[DFG])([1-9]\d*)(?:\.(\d+))?(?:E\d)?\)"
)
_PLAIN_INTEGER = re.compile(rb"0{1,18}")
_PLAIN_REAL = re.compile(rb"[+-]?(?:0+\.0*|\.0+)[eE][+-]?0+")

Lines = Iterator[tuple[int, str]]


class _Format(NamedTuple):
    """A Fortran edit descriptor, such as (1P,4E20.12)."""

    scale: int
    per_line: int
    integer: bool
    width: int
    decimals: int


def recognises(head: bytes) -> bool:
    lines = [line + "\n" for line in text.decoded(head).split("\n") if line.strip()]
    return any(
        _COUNTS.fullmatch(counts) and _TYPE.match(kind) for counts, kind in pairwise(lines[:3])
    )


def header(stream: IO[bytes]) -> Header:
    with text.opened(stream) as file:
        return _read_type(text.numbered_lines(file))[1]


def read(stream: IO[bytes]) -> UpperTriangle:
    with text.opened(stream) as file:
        lines = text.numbered_lines(file)
        kind, size, has_vectors = _read_type(lines)
        _check_type(kind)
        size.check_limits()
        pointers, indices, values = _read_formats(lines)
        if has_vectors:
            next(lines, None)
        start = _read_section(lines, pointers, size.columns + 1, "column pointers")
        if start[0] != 1 or start[-1] != size.listed + 1 or (np.diff(start) < 0).any():
            raise InputError(
                f"the column pointers should ascend from 1 to {size.listed + 1:,}, one more than "
                f"the header's entry count, but they run from {start[0]:,} to {start[-1]:,}"
            )
        row = _read_section(lines, indices, size.listed, "row indices")
        assembly.check_indices(row, size.rows, 1, "row")
        row = (row - 1).astype(np.int32)
        value = _read_section(lines, values, size.listed, "values").astype(np.float64, copy=False)
    column = np.repeat(np.arange(size.columns, dtype=np.int32), np.diff(start))
    matrix = sparse.coo_array((value, (row, column)), shape=(size.rows, size.columns))
    return assembly.from_symmetric(matrix) if size.one_triangle else assembly.from_general(matrix)


def _read_type(lines: Lines) -> tuple[str, Header, bool]:
    """The three-letter type, the size, and whether right-hand sides follow the matrix."""
    counts = ""
    for _, line in lines:
        if _COUNTS.fullmatch(counts) and (found := _TYPE.match(line + "\n")):
            kind = found[1].lower()
            size = Header(int(found[2]), int(found[3]), int(found[4]), kind[1] in "shz")
            return kind, size, any(count.strip("0") for count in counts.split()[4:])
        counts = line
    raise InputError("the file is truncated in its header")


def _check_type(kind: str) -> None:
    if kind[0] in "pqc":
        raise InputError(COMPLEX if kind[0] == "c" else PATTERN_ONLY)
    if kind[1] == "z":
        raise InputError(SKEW)
    if kind[2] == "e":
        raise InputError("the file holds element matrices; assemble them first")


def _read_formats(lines: Lines) -> list[_Format]:
    number, line = next(lines, (0, ""))
    if not line:
        raise InputError("the file is truncated in its header")
    found = map(_FORMAT.fullmatch, re.findall(r"\(.*?\)", "".join(line.upper().split()))[:3])
    formats = [
        _Format(int(f[1] or 0), int(f[2] or 1), f[3] == "I", int(f[4]), int(f[5] or 0))
        for f in found
        if f
    ]
    if len(formats) != 3 or not (formats[0].integer and formats[1].integer):
        raise InputError(
            f"line {number}: expected three Fortran formats like (16I5) (16I5) (4E20.12), "
            f"not {text.excerpt(' '.join(line.split()))}"
        )
    return formats


def _read_section(lines: Lines, form: _Format, count: int, what: str) -> np.ndarray:
    numbers = np.empty(count, np.int64 if form.integer else np.float64)
    for start in range(0, count, BLOCK_LINES * form.per_line):
        part = numbers[start : start + BLOCK_LINES * form.per_line]
        cards = -(-len(part) // form.per_line)
        block = list(islice(lines, cards))
        if len(block) < cards or _is_cut(block[-1][1], (len(part) - 1) % form.per_line + 1, form):
            raise InputError(f"the file is truncated: it ends within the {what}")
        part[:] = _read_plain(block, form, len(part)) or _read_cards(block, form, len(part), what)
    return numbers


def _is_cut(line: str, fields: int, form: _Format) -> bool:
    """Whether the file stops in the middle of this line."""
    whole = len(line) >= fields * form.width or re.search(r"[EeDd][+-]\d\d\s*$", line)
    return not line.endswith("\n") and not whole


def _read_plain(block: list[tuple[int, str]], form: _Format, count: int) -> list | None:
    """The usual case, in which blanks part all the fields."""
    body = "".join(line for _, line in block).encode().translate(text.D_TO_E)
    shapes = body.translate(text.DIGITS_TO_ZERO).split()
    plain = _PLAIN_INTEGER if form.integer else _PLAIN_REAL
    if len(shapes) != count or not all(map(plain.fullmatch, set(shapes))):
        return None
    if form.integer and max(map(len, set(shapes))) > form.width:
        return None
    return list(map(int if form.integer else float, body.split()))


def _read_cards(block: list[tuple[int, str]], form: _Format, count: int, what: str) -> list:
    numbers: list[float] = []
    for number, line in block:
        expected = min(form.per_line, count - len(numbers))
        if len(fields := line.split()) != expected:
            fields = [line[k * form.width : (k + 1) * form.width] for k in range(expected)]
        try:
            numbers += [_read_field(field.strip(), form) for field in fields]
        except ValueError:
            raise InputError(
                f"line {number}: expected {expected} {what}, each {form.width} characters wide"
                f"{'' if form.integer else ' and with a decimal point'}, not {text.excerpt(line)}"
            ) from None
    return numbers


def _read_field(field: str, form: _Format) -> float:
    if form.integer:
        if not re.fullmatch(r"[+-]?[0-9]{1,18}", field):
            raise ValueError(field)
        return int(field)
    value = text.real(re.sub("(?<=[EeDd]) ", "+", field))  # old compilers print 0.1E 01
    if "." not in field and form.decimals and value != 0 and np.isfinite(value):
        raise ValueError(field)  # Fortran would imply a decimal point, and C would not
    has_exponent = re.search(r"[\d.][EeDd+-]", field)
    return value if has_exponent else value / 10.0**form.scale
