"""Turning what goes wrong inside a file into a message about that file."""

from collections.abc import Iterator
from contextlib import contextmanager

from esbench.errors import EsbenchError, InputError


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Around another library's decoder: on damaged bytes, these raise almost any exception."""
    try:
        yield
    except (EsbenchError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"the {kind} file is truncated or damaged ({error})") from error


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Begin each refusal with the name of what was refused."""
    try:
        yield
    except InputError as error:
        error.args = (f"{source}: {error}",)
        raise
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from error
