"""Compiling with our own pipeline, references and cache. All of them use Numba's internals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint

from islands.compiled.compiling import Request, request
from islands.compiled.intrinsics import call_at
from islands.compiled.pipeline import HelperCompiler, KernelCache, KernelCompiler
from islands.compiled.references import type_of

OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_types: dict[bytes, tuple[Any, ...]] = {}


def helper(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(
        **options, **OPTIONS, no_cpython_wrapper=True, pipeline_class=HelperCompiler
    )(function)
    template_for = dispatcher.get_call_template
    # Else it would be compiled again for each constant that a caller passes.
    dispatcher.get_call_template = lambda types, named: template_for(
        tuple(map(numba.types.unliteral, types)), named
    )
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **OPTIONS)(function)
    dispatcher._cache = KernelCache(function)

    def compile_now(types: tuple[Any, ...]) -> Any:
        request(Request(dispatcher, types), may_wait=False)
        return dispatcher.overloads[types].entry_point

    dispatcher.typeof_pyval = type_of
    dispatcher.compile = compile_now
    return dispatcher


def types_of(values: tuple[Any, ...]) -> tuple[Any, ...]:
    key = compute_fingerprint(values)  # of their types, and far quicker than `typeof`
    if key not in _types:
        _types[key] = tuple(map(type_of, values))
    return _types[key]


def address_of(function: Any, *values: Any) -> int:
    """Find a kernel's code for such values, for `intrinsics.call_at`."""
    function.compile(types_of(values))
    compiled = function.overloads[types_of(values)]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


class _Sample(NamedTuple):
    numbers: np.ndarray
    factor: int


def try_out() -> None:
    """Use each of Numba's internals once on a tiny kernel, and raise if anything goes wrong."""
    sample = _Sample(np.arange(3), 7)
    product = helper(lambda each: each.numbers[2] * each.factor)
    inner, outer = (
        numba.njit(pipeline_class=KernelCompiler, **OPTIONS)(function)
        for function in (
            lambda each: product(each),
            lambda address, each: call_at(address, (each,)),
        )
    )
    inner.typeof_pyval = outer.typeof_pyval = type_of
    address = address_of(inner, sample)
    types = types_of((sample,))
    loaded = KernelCache.loaded(KernelCache.dumped(inner.overloads[types]), inner.targetctx)
    assert outer(address, sample) == loaded.entry_point(sample) == 14
