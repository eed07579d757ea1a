"""How every kernel is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import types
from numba.core.registry import CPUDispatcher

from esbench import compiling
from esbench.kernels.cache import KernelCache
from esbench.kernels.pipeline import LeanCompiler

# Without Numba's runtime (`_nrt`), a kernel that allocates does not compile, and arrays pass
# between functions without reference counting. No fastmath: results keep the order we wrote.
_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


class _Kernel(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        with compiling.waiting():
            return super().compile(signature)


class _Piece(CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile it again for each constant that a caller passes."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point on first use, and cache it on disk where a folder is writable."""
    compiled = _Kernel(function, targetoptions=dict(_OPTIONS), pipeline_class=LeanCompiler)
    with suppress(RuntimeError):
        compiled._cache = KernelCache(function)  # where `cache=True` would put Numba's own
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a piece that only kernels call."""
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return _Piece(function, targetoptions=options, pipeline_class=LeanCompiler)
