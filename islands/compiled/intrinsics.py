"""Machine operations that Numba does not expose: the clock, bit counts, memory order, calls."""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT64 = ir.IntType(64)

# Python's own counter needs no GIL, exists on every platform and matches time.perf_counter_ns.
_WRITES_RESULT = sys.version_info >= (3, 13)
_COUNTER = "PyTime_PerfCounterRaw" if _WRITES_RESULT else "_PyTime_GetPerfCounter"
binding.add_symbol(_COUNTER, ctypes.cast(ctypes.pythonapi[_COUNTER], ctypes.c_void_p).value)


@intrinsic
def clock_ns(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not _WRITES_RESULT:
            shape = ir.FunctionType(_INT64, [])
            return builder.call(cgutils.get_or_insert_function(builder.module, shape, _COUNTER), [])
        result = cgutils.alloca_once(builder, _INT64)
        shape = ir.FunctionType(ir.IntType(32), [result.type])
        builder.call(cgutils.get_or_insert_function(builder.module, shape, _COUNTER), [result])
        return builder.load(result)

    return types.int64(), generate


@intrinsic
def trailing_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), generate


@intrinsic
def count_ones(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the processor's cache, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # read, keep near, data

    return types.void(array, types.int64), generate


@intrinsic
def fence(typing_context: Any) -> Any:
    """Keep the order of reads and writes around this point, as another core sees them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.fence("acq_rel")

    return types.void(), generate


@intrinsic
def call_at(typing_context: Any, address: Any, values: Any) -> Any:
    """Call the kernel that `jit.address_of` found for values of exactly these types.

    It must return an integer or nothing; in the second case, the result means nothing.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        kinds = values.types
        shape = convention.get_function_type(types.int64, kinds)
        function = builder.inttoptr(arguments[0], shape.as_pointer())
        unpacked = cgutils.unpack_tuple(builder, arguments[1])
        _status, result = convention.call_function(builder, function, types.int64, kinds, unpacked)
        return result

    return types.int64(types.int64, values), generate


@intrinsic
def unsigned(typing_context: Any, index: Any) -> Any:
    """Mark an index as not negative, which spares Numba's wrap-around test."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0]

    return types.uint64(types.int64), generate


# Widens a value read from a narrow array. Typed loosely, since Python would call it an `int`.
int64: Any = np.int64
