"""Loads that say where they act: Abaqus's *CLOAD, or a table whose header names a column of nodes.

A line has a node and a degree of freedom (dof) with a value for each load case, or a node with the
components of one load. Under FORMAT=COORDINATE, Abaqus gives a row's number and a value.
"""

import logging
import re
from typing import IO, NamedTuple

import numpy as np

from esbench.errors import InputError
from esbench.matrices.formats import text
from esbench.matrices.formats.text import listing, opening
from esbench.matrices.formats.text.cells import BLANKS, Line, has_content
from esbench.matrices.formats.text.index_columns import are_a_series, is_index_name

_log = logging.getLogger(__name__)

_REAL_LOADS = {"*cload", "real", "loadcase=1", "op=mod", "follower", ""}
_NODE = re.compile(r"^((node|grid)s?(id|label|no|nr|number)?|nid)$")
_DOF = re.compile(r"^(dofs?(id|no|nr|number)?|degreeoffreedom|dir|direction|component)$")
_COMPONENTS = ["fx", "fy", "fz", "mx", "my", "mz", "cf1", "cf2", "cf3", "cm1", "cm2", "cm3"]
_RANGES = {"node": listing.NODES, "row": listing.index_range(1), "dof": listing.index_range(0)}


class Heading(NamedTuple):
    names: list[str]  # of the columns; none under *CLOAD
    number: int = 0  # of the line that gives them


def heading(head: bytes) -> Heading | None:
    """What stands above the numbers, if it says that they are such loads."""
    widths = {len(row) for row in opening.sample(head) if any(map(BLANKS.is_number, row))}
    for number, line in enumerate(text.decoded(head).lower().split("\n"), start=1):
        if re.match(r'[\s"]*\* *cload\b', line):
            return Heading([])
        bare = re.sub(r"\(.*?\)|\[.*?\]", "", line).strip("#% ").rstrip(",;|\t")  # without units
        cells = re.split(r"[,;|\t]" if re.search(r"[,;|\t]", bare) else " +", bare)
        names = [_DOF.sub("dof", _NODE.sub("node", re.sub(r"[\W_]", "", cell))) for cell in cells]
        fits = (len(names) in widths or not widths) and not all(map(is_index_name, names))
        if fits and "node" in names and {"dof", *_COMPONENTS} & {*names}:
            return Heading(names, number)
        if has_content(line) and all(map(BLANKS.is_number, opening.words(line))):
            break
    return None


def read(stream: IO[bytes], heading: Heading) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Nodes, dofs, and a column of values for each load case. With no dofs, the nodes are rows."""
    keywords: list[Line] = []

    def takes(line: Line) -> bool:
        if is_keyword := bool(re.match(r'[\s"]*\* *[a-zA-Z]', line.text)):
            words = set(re.split(r"[,;|\t]", re.sub('[ "]', "", line.text.lower())))
            if words - _REAL_LOADS - (set() if keywords else {"op=new"}):
                raise InputError(f"{line.quoted()} is not read: only a plain *CLOAD, REAL is")
            keywords.append(line)
        return is_keyword

    with text.opened(stream) as file:
        start = opening.read(file, heading.number, takes)
        names = heading.names or [*(["row"] if start.width < 3 else ["node", "dof"]), "value"]
        layout = _layout(names)._replace(takes=takes)
        nodes, *columns = start.entries(file, layout)
    if len(keywords) > 1:
        _log.warning("The loads under %d *CLOAD lines were added up to one.", len(keywords))
    if "dof" in names:
        return nodes, columns[0], np.column_stack(columns[1:])
    values = np.column_stack(columns).reshape(-1, 1)
    if not heading.names:
        return nodes, None, values
    dofs = [_COMPONENTS.index(names[k]) % 6 + 1 for k in layout.values]
    return nodes.repeat(len(dofs)), np.tile(dofs, len(nodes)), values


def _layout(names: list[str]) -> listing.Layout:
    meanings = [_COMPONENTS[_COMPONENTS.index(x) % 6] if x in _COMPONENTS else x for x in names]
    for name in ["node", "dof"] if "dof" in names else ["node", *_COMPONENTS]:
        if meanings.count(name) > 1:
            raise InputError(f"several columns give {name!r}. Load cases go under node,dof,b1,b2")
    places = ["row"] if "node" not in names else ["node", "dof"]
    indices = {names.index(name): _RANGES[name] for name in places if name in names}
    # pandas puts an index of its own in front. One letter, such as N, may name a load.
    first = int(is_index_name(names[0]) and len(names[0]) != 1)
    loads = {k: names[k] for k in range(first, len(names)) if k not in indices}
    if "node" in names and "dof" not in names and (others := {*loads.values()} - {*_COMPONENTS}):
        raise InputError(f"the column {min(others)!r} is none of Fx, Fy, Fz, Mx, My and Mz")
    if "dof" in names and not are_a_series(loads.values()):
        _log.warning("Each of the columns %s was read as a load case.", ", ".join(loads.values()))
    return listing.Layout(", ".join(names), indices, list(loads))
