"""Compiling a function that only compiled code calls.

Numba would optimize it and make machine code of it, and then do both again inside each caller, at
every level. Here that happens once, in the kernel.
"""

from typing import Any

from numba.core import codegen, compiler


class _ForLinking(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class HelperCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        context = state.targetctx
        state.library = _ForLinking(context.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        # Callers find a function's code under its entry point, which must be a built-in of its own.
        entry_point = object().__sizeof__
        context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)
