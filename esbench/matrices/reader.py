"""Reading a matrix file of any format, recognised by its content."""

from pathlib import Path
from types import ModuleType

from esbench.errors import InputError
from esbench.matrices import containers
from esbench.matrices.formats import (
    abaqus,
    arrays,
    boeing,
    dense,
    hypre,
    market,
    mat5,
    mat73,
    octave,
    petsc,
    text,
    triplets,
    workspace,
)
from esbench.matrices.limits import Header
from esbench.spd.upper import UpperTriangle

# Tried in this order. The last four have no signature, and are recognised by their columns.
FORMATS = (mat73, mat5, arrays, petsc, market, boeing, octave, hypre, dense, abaqus, triplets)
WORKSPACES = (mat73, mat5, arrays, octave)  # formats that hold named variables
NO_VARIABLES = "--variable picks from a MATLAB, Octave or .npz file, and this is none"


def read_matrix(
    path: Path, member: str | None = None, variable: str | None = None
) -> UpperTriangle:
    """Read and check the matrix in a file.

    `member` is the stem of the file to take from an archive. `variable` names the matrix in a
    MATLAB, Octave or .npz file.
    """
    with containers.content(path, member) as (stream, head):
        if (form := _format_of(head, variable)) not in WORKSPACES:
            return form.read(stream)
        with form.variables(stream) as found:
            return workspace.read_matrix(found, variable)


def read_header(
    path: Path, member: str | None = None, variable: str | None = None, *, verify: bool = False
) -> Header | None:
    """The size that a file declares, or None if only reading its entries would tell.

    With `verify`, a compressed file is also read to its end, to compare its checksum.
    """
    with containers.content(path, member, verify=verify) as (stream, head):
        if hasattr(form := _format_of(head, variable), "header"):
            return form.header(stream)
        if form not in WORKSPACES:
            return None
        with form.variables(stream) as found:
            return workspace.matrix_size(found, variable)


def has_labels(path: Path) -> bool:
    """Whether the file names its unknowns by node and degree of freedom."""
    with containers.content(path, verify=False) as (_, head):
        return _format_of(head) is abaqus


def _format_of(head: bytes, variable: str | None = None) -> ModuleType:
    """The module of the first format that recognises a file's first bytes."""
    for module in FORMATS:
        if module.recognises(head):
            if variable is not None and module not in WORKSPACES:
                raise InputError(NO_VARIABLES)
            return module
    start = text.decoded(head).lstrip()
    if head.startswith((b"Octave-1-", b"\x89HDF")):
        raise InputError("this is HDF5 or Octave's binary format; write the file with save -v7")
    raise InputError(
        "the format is not Matrix Market (which begins with %%MatrixMarket matrix), MATLAB, "
        "Octave text, NumPy, Rutherford-Boeing, Harwell-Boeing, PETSc binary, a square table, or "
        "lines of row, column and value: the file begins "
        + text.excerpt(start.partition("\n")[0][:40])
    )
