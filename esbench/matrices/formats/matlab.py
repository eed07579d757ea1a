"""MATLAB files of versions 5 to 7.3."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from esbench.matrices.damage import decoding
from esbench.matrices.formats import mat5, mat73, workspace

_VERSIONS = {b"\x00\x01IM": 5.0, b"\x01\x00MI": 5.0, b"\x00\x02IM": 7.3, b"\x02\x00MI": 7.3}


def recognises(head: bytes) -> bool:
    return head[124 : mat5.HEADER_BYTES] in _VERSIONS or head.startswith(b"MATLAB 5.0 MAT-file")


def hides_sizes(stream: IO[bytes]) -> bool:
    """Before version 7.3 they lie inside compressed variables, so only the framing is checked."""
    if hidden := not _is_hdf5(stream):
        with decoding("MATLAB"):
            list(mat5.variables(stream, inflate=False))
    return hidden


@contextmanager
def variables(stream: IO[bytes]) -> Iterator[list[workspace.Variable]]:
    with ExitStack() as stack:
        with decoding("MATLAB"):
            if _is_hdf5(stream):
                found = list(mat73.variables(stack.enter_context(mat73.opened(stream))))
            else:
                found = list(mat5.variables(stream))
        yield found


def _is_hdf5(stream: IO[bytes]) -> bool:
    stream.seek(0)
    return _VERSIONS.get(stream.read(mat5.HEADER_BYTES)[124:]) == 7.3
