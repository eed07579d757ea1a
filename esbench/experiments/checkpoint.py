"""What the first solve taught, kept on disk until its case is finished."""

import zipfile
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from esbench.files import atomic_write

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Lesson:
    """Vectors are rows, without padding."""

    ritz_vectors: np.ndarray
    # ES-R-ICCG's first W, its Ritz values, and the time of that refresh. Empty unless it is wanted.
    recycled: np.ndarray
    slowness: np.ndarray
    refresh_seconds: np.ndarray


def save(path: Path, lesson: Lesson) -> None:
    # With no room for it the case still runs. It would only repeat its first solve on resuming.
    with suppress(OSError), atomic_write(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, **vars(lesson))


def load(path: Path) -> Lesson | None:
    """None if there is no sound checkpoint, which the first solve then replaces."""
    damage = OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile
    with suppress(*damage), path.open("rb") as file, np.load(file) as stored:
        if stored["format_version"] == FORMAT_VERSION:
            return Lesson(*(stored[field.name] for field in fields(Lesson)))
    return None


def remove(path: Path) -> None:
    """Remove it, with any draft that a killed process left."""
    for file in [path, *path.parent.glob(f".{path.name}.*.tmp")]:
        file.unlink(missing_ok=True)
