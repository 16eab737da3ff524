"""Compiles a function only as far as its callers need it.

Numba optimises every function and makes machine code of it, and then does both again inside each caller. A
function that Python never calls needs neither. Leaving them to the kernel nearly halves the time that a
search takes to compile, and the kernel runs as fast.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class ForCallers(Compiler):
    """A `pipeline_class` for `numba.njit`."""

    def compile_extra(self, func: Any) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _Unfinished(context.codegen(), func.__qualname__)
        result = super().compile_extra(func)
        key = list[
            Any
        ]().clear  # Numba finds a function by its entry point, which must be a built-in of its own
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)
