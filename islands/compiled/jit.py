"""The decorators for compiled code.

Compiled code never allocates: its arrays come from Python. That lets it run without Numba's
reference counting, which would otherwise cost more than the operators themselves.
"""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba._dispatcher import compute_fingerprint
from numba.core import caching

from islands.compiled import code_cache
from islands.compiled.helpers import HelperCompiler
from islands.errors import IslandsError

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": HelperCompiler}
_addresses: dict[tuple[Any, bytes], int] = {}
_compiling = threading.local()

if numba.config.DISABLE_JIT:
    raise IslandsError("NUMBA_DISABLE_JIT is set, and islands can only search compiled; unset it")


def inline(function: Function) -> Function:
    """A helper that is merged into its compiled callers. Python cannot call it."""
    return numba.njit(forceinline=True, **_HELPER_OPTIONS)(function)


def macro(function: Function) -> Function:
    """A helper that is pasted into its callers before typing: one that returns a tuple of records,
    which Numba cannot, or whose large callees it would otherwise optimize once more."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """A helper that is too large or too rare to merge. Python cannot call it."""
    return numba.njit(**_HELPER_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """An entry point for Python, compiled once per machine."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    compile_alone = dispatcher.compile
    if code_cache.folder():
        dispatcher._cache = _Cache(function)

    def compile_in_turn(signature: Any) -> Any:
        # Cold workers wait here for the first one, then load what it compiled.
        began = working_seconds()
        with code_cache.locked():
            compiled = compile_alone(signature)
        _compiling.seconds = time.perf_counter() - began
        return compiled

    dispatcher.compile = compile_in_turn
    return dispatcher


def working_seconds() -> float:
    """A clock that stands still while this thread compiles or loads code."""
    return time.perf_counter() - getattr(_compiling, "seconds", 0.0)


def compile_for(function: Any, *values: Any) -> int:
    """Compile or load a kernel for such values, without calling it. Returns the code's address.

    A caller that names a kernel compiles a copy of it; one that uses `intrinsics.call_at` does not.
    """
    key = function, compute_fingerprint(values)  # of their types, and far quicker than `typeof`
    if key not in _addresses:
        kinds = tuple(map(numba.typeof, values))
        function.compile(kinds)
        compiled = function.overloads[kinds]
        _addresses[key] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return _addresses[key]


class _Locator(caching._CacheLocator):
    def __init__(self, py_file: str, module: str) -> None:
        self._py_file, self._module = py_file, module

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_file, py_func.__module__)

    def get_cache_path(self) -> str:
        return str(code_cache.folder())

    def get_source_stamp(self) -> str:
        return "in the name"

    def get_disambiguator(self) -> str:
        return code_cache.source_digest(self._module)


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    """A damaged or full cache costs a compilation, never the job."""

    _impl_class = _CacheImpl

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Not `load_overload`, whose refresh imports a compiler that loading does not need.
            return self._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)
