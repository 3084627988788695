"""The decorators for compiled code.

Compiled code never allocates: its arrays come from Python. So it runs without reference counting,
which would cost more than the operators themselves. Our pipeline, references and cache use Numba's
internals, which is why pyproject.toml caps its version.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba._dispatcher import compute_fingerprint

from islands.compiled.compiling import Specialization, request
from islands.compiled.pipeline import HelperCompiler, KernelCache, KernelCompiler
from islands.compiled.references import type_of
from islands.errors import IslandsError

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_types_by_fingerprint: dict[bytes, tuple[Any, ...]] = {}

if numba.config.DISABLE_JIT:
    raise IslandsError("NUMBA_DISABLE_JIT is set, and islands can only search compiled; unset it")


def inline(function: Function) -> Function:
    """Compile a helper that is merged into its compiled callers. Python cannot call it."""
    return _helper(function, forceinline=True)


def macro(function: Function) -> Function:
    """Compile a helper that is pasted into its callers before typing: one that returns a tuple of
    records, which Numba cannot, or whose large callees it would otherwise optimize once more."""
    return numba.njit(inline="always", **OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """Compile a helper that is too large or too rare to merge. Python cannot call it."""
    return _helper(function)


def _helper(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(
        **options, **OPTIONS, no_cpython_wrapper=True, pipeline_class=HelperCompiler
    )(function)
    usual_template = dispatcher.get_call_template

    def template_without_literals(types: tuple[Any, ...], keywords: Any) -> Any:
        """Keep Numba from compiling the helper again for each constant that a caller passes."""
        return usual_template(tuple(map(numba.types.unliteral, types)), keywords)

    dispatcher.get_call_template = template_without_literals
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile an entry point for Python, once for each machine."""
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **OPTIONS)(function)

    def compile_now(types: tuple[Any, ...]) -> Any:
        request(Specialization(dispatcher, types), may_wait=False)
        return dispatcher.overloads[types].entry_point

    dispatcher._cache = KernelCache(function)
    dispatcher.typeof_pyval = type_of
    dispatcher.compile = compile_now
    return dispatcher


def compile_for(function: Any, *values: Any) -> None:
    """Compile or load a kernel for such values: at once, or where `compiling.side_by_side` ends."""
    request(Specialization(function, types_of(values)), may_wait=True)


def address_of(function: Any, *values: Any) -> int:
    """Find a kernel's code for such values, for `intrinsics.call_at`."""
    types = types_of(values)
    function.compile(types)
    compiled = function.overloads[types]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def types_of(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the Numba types that a kernel gives these arguments."""
    fingerprint = compute_fingerprint(values)  # of their types, and far quicker than `typeof`
    if fingerprint not in _types_by_fingerprint:
        _types_by_fingerprint[fingerprint] = tuple(map(type_of, values))
    return _types_by_fingerprint[fingerprint]
