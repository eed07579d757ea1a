"""Keeping PETSc from calling a Python PC after the interpreter has gone.

petsc4py does not destroy an object that Python drops, but leaves it to PetscFinalize, which runs
after Python's own end. A PC that is still of type `python` then crashes the process, on taking the
GIL. So ours stop being of that type while Python still runs.
"""

import atexit
import copy

from petsc4py import PETSc

# By handle. These references are not counted, so a PC still ends with its KSP.
_borrowed: dict[int, PETSc.PC] = {}
_is_exiting = False


class Context:
    """The Python side of a PC. PETSc calls `create` and `destroy` in pairs."""

    def create(self, pc: PETSc.PC) -> None:
        if pc.handle not in _borrowed:
            _borrowed[pc.handle] = copy.copy(pc)
            pc.decRef()

    def reset(self, pc: PETSc.PC) -> None:
        """Free what the set-up made. Collective."""

    def destroy(self, pc: PETSc.PC) -> None:
        if (borrowed := _borrowed.pop(pc.handle, None)) is not None:
            borrowed.incRef()  # for Python to take away again
        # A rank may be exiting alone, after an exception, and must not wait for the others here.
        if not _is_exiting:
            self.reset(pc)


class _AfterExitHandlers:
    """`atexit` drops its arguments once it has run every handler, any of which may still solve."""

    def __del__(self) -> None:
        global _is_exiting
        _is_exiting = True
        while _borrowed and not PETSc.Sys.isFinalized():
            _, pc = _borrowed.popitem()
            pc.incRef()
            pc.setType("none")


atexit.register(lambda _: None, _AfterExitHandlers())
