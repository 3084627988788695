"""The decorators for compiled code.

Compiled code never allocates: its arrays come from Python. That lets it run without Numba's
reference counting, which would otherwise cost more than the operators themselves.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba._dispatcher import compute_fingerprint

from islands.compiled.compiling import Request, request
from islands.compiled.kernel_cache import KernelCache
from islands.compiled.pipeline import HelperCompiler, KernelCompiler
from islands.compiled.references import type_of
from islands.errors import IslandsError

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": HelperCompiler}
_requests: dict[tuple[Any, bytes], Request] = {}

if numba.config.DISABLE_JIT:
    raise IslandsError("NUMBA_DISABLE_JIT is set, and islands can only search compiled; unset it")


def inline(function: Function) -> Function:
    """A helper that is merged into its compiled callers. Python cannot call it."""
    return _helper(function, forceinline=True)


def macro(function: Function) -> Function:
    """A helper that is pasted into its callers before typing: one that returns a tuple of records,
    which Numba cannot, or whose large callees it would otherwise optimize once more."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """A helper that is too large or too rare to merge. Python cannot call it."""
    return _helper(function)


def _helper(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**options, **_HELPER_OPTIONS)(function)
    template_for = dispatcher.get_call_template
    # Else it would be compiled again for each constant that a caller passes.
    dispatcher.get_call_template = lambda types, named: template_for(
        tuple(map(numba.types.unliteral, types)), named
    )
    return dispatcher


def kernel(function: Function) -> Function:
    """An entry point for Python, compiled once per machine. Compiled code calls it by address."""
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function)

    def compile_now(types: tuple[Any, ...]) -> Any:
        request(Request(dispatcher, types), may_wait=False)
        return dispatcher.overloads[types].entry_point

    dispatcher.typeof_pyval, dispatcher.compile = type_of, compile_now
    return dispatcher


def compile_for(function: Any, *values: Any) -> None:
    """Compile or load a kernel for such values: at once, or where `compiling.side_by_side` ends."""
    request(_request_for(function, values), may_wait=True)


def address_of(function: Any, *values: Any) -> int:
    """Of a kernel's code for such values, for `intrinsics.call_at`."""
    wanted = _request_for(function, values)
    request(wanted, may_wait=False)
    compiled = function.overloads[wanted.types]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _request_for(function: Any, values: tuple[Any, ...]) -> Request:
    key = function, compute_fingerprint(values)  # of their types, and far quicker than `typeof`
    if key not in _requests:
        _requests[key] = Request(function, tuple(map(type_of, values)))
    return _requests[key]
