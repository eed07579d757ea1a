"""Numba's compiler, less the work that our kernels do not need.

Numba optimises each function and makes machine code of it, and then does both again in every
caller. Here they are done once, in the kernel. Its own passes must stay as they are: with fewer,
LLVM fuses other products with their sums, and counts that are sensitive to rounding change.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from esbench import compiling

# They serve closures and whole-array expressions, of which kernels have none.
_UNUSED_PASSES = ("InlineClosureLikes", "NopythonRewrites")


class _KernelLibrary(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """The wrapper that Python calls is long, and only unpacks the arguments."""
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("optnone")
                function.attributes.add("noinline")
        super().add_ir_module(module)


class _PieceLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Callers link a copy, and no machine code is made of the original."""
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class LeanCompiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        compiling.announce()
        (pipeline,), state = super().define_pipelines(), self.state
        library = _PieceLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        pipeline.passes = [p for p in pipeline.passes if p[0].__name__ not in _UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]
