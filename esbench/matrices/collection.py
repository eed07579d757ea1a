"""Matrices of the SuiteSparse collection: finding them in the cache, or else downloading them."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from esbench.errors import EsbenchError, InputError
from esbench.matrices import copies, index, limits, reader
from esbench.matrices.copies import Copy, Label
from esbench.matrices.download import NotFoundError, Progress, UnreachableError, download
from esbench.matrices.formats.damage import naming
from esbench.matrices.formats.header import COMPLEX, PATTERN_ONLY, Header
from esbench.matrices.index import Entry
from esbench.matrices.library import Library
from esbench.spd import UpperTriangle

# The site publishes no sizes. Archives take about this much for each entry that they list.
ARCHIVE_BYTES_PER_ENTRY = 10

Loaded = tuple[UpperTriangle, Label]


class Status(NamedTuple):
    # "unchecked": a file is there, but has not been shown to be whole.
    state: Literal["cached", "unchecked", "missing"]
    download_bytes: int
    disk_bytes: int  # still to be written: the download and the binary copy


def known(name: str, library: Library) -> Entry | None:
    """Look `name` up without the network."""
    cached = index.cached(library)
    return (cached and cached.find(name)) or index.built_in().find(name)


def resolve(name: str, library: Library) -> Entry:
    """Look `name` up. The index is downloaded only if the matrix will have to be."""
    if not index.is_name(name):
        raise InputError(f"{name!r} is not a collection name, such as Flan_1565 or Janna/Flan_1565")
    entry = known(name, library)
    if entry and (local_files(entry, library) or index.is_fresh(library)):
        return entry
    try:
        latest = index.refresh(library)
    except EsbenchError as error:
        if entry and isinstance(error, UnreachableError):
            raise _unavailable(entry, library, [str(error)]) from error
        if entry:
            return entry
        if not (old := index.cached(library)):
            raise _no_index(name, library, error) from error
        latest = old
    if entry := latest.find(name) or entry:
        return entry
    close = latest.suggestions(name)
    hint = f". Did you mean {' or '.join(close)}?" if close else "; `esbench list TEXT` searches it"
    raise InputError(f"{name} is neither a file nor a matrix of the collection{hint}")


def local_files(entry: Entry, library: Library) -> list[Path]:
    """Every file that esbench, ssgetpy or the user may have put in the cache for this matrix."""
    paths = [entry.path(library, form) for form in ("MM", "MAT", "RB")]
    if _is_solvable(entry):  # with no checksum, these can be checked only by parsing them
        paths += [entry.unpacked_path(library, form) for form in ("MM", "RB")]
    return [path for path in paths if path.is_file()]


def unindexed_file(name: str, library: Library) -> Path | None:
    """An archive that was put in the cache by hand, on a machine that never had the index."""
    if not index.is_name(name) or index.cached(library) or index.built_in().find(name):
        return None
    found = [
        path
        for path in library.folder().glob("MM/*/*.tar.gz")
        if f"/{path.parent.name}/{path.name}".lower().endswith(f"/{name}.tar.gz".lower())
    ]
    return found[0] if len(found) == 1 else None


def status(entry: Entry, library: Library) -> Status:
    """From names and sizes alone."""
    files, copy = local_files(entry, library), Copy(entry.full_name, library)
    if any(map(copy.likely_label, files)):
        return Status("cached", 0, 0)
    copy_bytes = copies.size_in_bytes(entry.listing.rows, entry.stored_entries)
    copy_bytes *= _is_solvable(entry)
    if files:
        return Status("unchecked", 0, copy_bytes)
    archive_bytes = ARCHIVE_BYTES_PER_ENTRY * _expected_header(entry).listed
    return Status("missing", archive_bytes, archive_bytes + copy_bytes)


def label(entry: Entry, library: Library) -> Label | None:
    """That of a binary copy which is up to date."""
    labels = map(Copy(entry.full_name, library).label, local_files(entry, library))
    return next(filter(None, labels), None)


def fetch(entry: Entry, library: Library, progress: Progress | None = None) -> Path:
    """See to it that a checked file of the matrix is in the cache, and return its path."""
    copy = Copy(entry.full_name, library)
    checked = next(filter(copy.label, local_files(entry, library)), None)
    return checked or _obtain(entry, library, progress)[0]


def load(entry: Entry, library: Library, progress: Progress | None = None) -> Loaded:
    with naming(entry.full_name):
        if entry.listing.dtype != "real":
            raise InputError(COMPLEX if entry.listing.dtype == "complex" else PATTERN_ONLY)
        if (rows := entry.listing.rows) != entry.listing.cols:
            raise InputError(f"the matrix is not square: it is {rows} x {entry.listing.cols}")
        if not local_files(entry, library):
            _expected_header(entry).check_limits()
        path, loaded = _obtain(entry, library, progress)
        return loaded or _read(entry, library, path)


def _obtain(
    entry: Entry, library: Library, progress: Progress | None
) -> tuple[Path, Loaded | None]:
    """A good file, and its matrix if checking the file meant reading it."""
    faults: dict[tuple[Path, int], str] = {}

    def from_cache() -> tuple[Path, Loaded | None] | None:
        for path in local_files(entry, library):
            if (version := (path, path.stat().st_mtime_ns)) not in faults:
                try:
                    return path, _check(entry, library, path)
                except InputError as error:
                    faults[version] = f"the cached {path} is bad: {error}"
        return None

    if found := from_cache():
        return found
    try:
        with index.locked(entry.path(library)):
            # Whoever held the lock before us may have brought the file.
            return from_cache() or _download(entry, library, progress)
    except EsbenchError as error:
        raise _unavailable(entry, library, [str(error), *faults.values()]) from error


def _download(
    entry: Entry, library: Library, progress: Progress | None
) -> tuple[Path, Loaded | None]:
    def get(form: str) -> tuple[Path, Loaded | None]:
        path = entry.path(library, form)
        return path, download(
            entry.url(library, form), path, partial(_check, entry, library), progress
        )

    limits.check_disk(status(entry, library).download_bytes, library.folder())
    try:
        return get("MM")
    except NotFoundError:
        return get("MAT")  # a mirror may carry one format only


def _check(entry: Entry, library: Library, path: Path) -> Loaded | None:
    """Read the matrix. If it is not one for us or for this machine, check its archive and size."""
    if _is_solvable(entry):
        with suppress(limits.TooLargeError):
            return _read(entry, library, path)
    if header := reader.read_header(path, entry.listing.name, verify=True):
        _compare("rows", header.rows, entry.listing.rows)
        _compare("columns", header.columns, entry.listing.cols)
        if header.listed * (1 + header.one_triangle) < entry.listing.nnz:
            _compare("entries", header.stored_entries, entry.stored_entries)
    return None


def _read(entry: Entry, library: Library, path: Path) -> Loaded:
    def parse() -> UpperTriangle:
        upper = reader.read_matrix(path, entry.listing.name)
        _compare("rows", upper.n, entry.listing.rows)
        _compare("nonzeros", upper.nnz, entry.listing.nnz)
        # There can be more: a zero that is stored on one side only gains its mirror image.
        if upper.stored_entries < entry.stored_entries:
            _compare("stored entries", upper.stored_entries, entry.stored_entries)
        return upper

    return Copy(entry.full_name, library).load(path, parse)


def _compare(what: str, found: int, listed: int) -> None:
    if found != listed:
        raise InputError(f"the matrix has {found:,} {what}, and the index says {listed:,}")


def _is_solvable(entry: Entry) -> bool:
    return entry.listing.isspd and entry.listing.dtype == "real"


def _expected_header(entry: Entry) -> Header:
    rows, symmetric = entry.listing.rows, entry.listing.nsym == 1
    listed = (entry.stored_entries + rows) // 2 if symmetric else entry.stored_entries
    return Header(rows, entry.listing.cols, listed, symmetric)


def _unavailable(entry: Entry, library: Library, causes: list[str]) -> EsbenchError:
    return EsbenchError(
        f"cannot fetch {entry.full_name}: {'; '.join(causes)}. "
        f"Download {entry.url(library)} and put it at {entry.path(library)}"
    )


def _no_index(name: str, library: Library, cause: EsbenchError) -> EsbenchError:
    archive = f"MM/{name if '/' in name else '<Group>/' + name}.tar.gz"
    return EsbenchError(
        f"{name} is not a file, and the collection's index cannot be had: {cause}. "
        f"{index.by_hand(library)}, and {library.url()}/{archive} at {library.folder() / archive}"
    )
