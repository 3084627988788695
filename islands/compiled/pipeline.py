"""Numba's compiler, without the work that our code has no need of.

Numba would optimize each helper and make machine code of it, and then do both again inside each
caller, at every depth. Here that happens once, in the kernel. The passes for closures, `with`,
array expressions and the like are left out, since compiled code uses none.

Machine code goes to our own cache. Numba's needs a folder that it can write, keeps an index that
two processes can lose each other's entries from, and lets the environment choose where it goes.
"""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, serialize, typed_passes, untyped_passes
from numba.core.compiler import CompileResult
from numba.core.compiler_machinery import PassManager

from islands.compiled import code_cache
from islands.compiled.references import mark_as_constant

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.InlineInlinables,
    untyped_passes.DeadBranchPrune,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _KernelLibrary(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                mark_as_constant(function)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Optimize once. Numba does so twice, to remove reference counting, of which there is
        none."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> Any:
        """Save only the functions' names in place of the bitcode, which is slow to load."""
        names = (function.name for function in self.get_defined_functions())
        text = "".join(f'define void @"{name}"() {{ ret void }}\n' for name in names)
        bitcode = binding.parse_assembly(text).as_bitcode()
        return self.name, "object", (self._get_compiled_object(), bitcode)


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = PassManager("islands")
        # It would analyse the whole function again after every pass.
        passes._ENFORCING = False
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]


class KernelCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _KernelLibrary(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)


class HelperCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        context = state.targetctx
        state.library = _HelperLibrary(context.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        # Callers find a function's code under its entry point, which must be a built-in of its own.
        entry_point = object().__sizeof__
        context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)


class KernelCache:
    """Numba's dispatcher loads and saves a kernel's code here. A damaged or full cache costs a
    compilation, never the job."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._name = function.__name__

    def holds(self, types: tuple[Any, ...]) -> bool:
        return code_cache.find(self._file_for(types)) is not None

    def load_overload(self, types: tuple[Any, ...], context: Any) -> Any:
        try:
            path = code_cache.find(self._file_for(types))
            if path is None:
                return None
            return CompileResult._rebuild(context, *pickle.loads(path.read_bytes()))
        except Exception:
            return None

    def save_overload(self, types: tuple[Any, ...], result: Any) -> None:
        if not result.library.has_dynamic_globals:
            code_cache.save(self._file_for(types), serialize.dumps(result._reduce()))

    def _file_for(self, types: tuple[Any, ...]) -> str:
        key = f"{self._module} {code_cache.source_digest(self._module)} {tuple(map(str, types))}"
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.code"
