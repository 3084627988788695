"""The exact search's inner step, written with vector instructions.

Its loops are a few elements long, too short for the compiler to vectorize by itself.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8

_INT64 = ir.IntType(64)
_VECTOR = ir.VectorType(_INT64, LANES)


@intrinsic
def add_and_sum_minima(typing_context: Any, out: Any, first: Any, second: Any, skip: Any) -> Any:
    """Set out = first + second, and add up out's column minima from column `skip` on. The arrays
    are shaped (blocks, rows, LANES), with LANES columns to a block. Blocks wholly before that
    column are not touched."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
        ]
        blocks, rows, _ = cgutils.unpack_tuple(builder, arrays[0].shape)
        out, first, second = (builder.bitcast(a.data, _VECTOR.as_pointer()) for a in arrays)
        skip, zeros = arguments[3], _VECTOR([0] * LANES)
        total = cgutils.alloca_once_value(builder, zeros)
        lowest = cgutils.alloca_once(builder, _VECTOR)

        def add_row(index: Any) -> Any:
            left, right = (builder.load(builder.gep(a, [index]), align=8) for a in (first, second))
            row = builder.add(left, right)
            builder.store(row, builder.gep(out, [index]), align=8)
            return row

        start = builder.udiv(skip, _INT64(LANES))
        with cgutils.for_range(builder, blocks, start) as block:
            base = builder.mul(block.index, rows)
            builder.store(add_row(base), lowest)
            with cgutils.for_range(builder, rows, _INT64(1)) as row:
                new, old = add_row(builder.add(base, row.index)), builder.load(lowest)
                builder.store(builder.select(builder.icmp_signed("<", new, old), new, old), lowest)
            skipped = builder.sub(skip, builder.mul(block.index, _INT64(LANES)))
            counts = builder.icmp_signed(
                ">=", _VECTOR(list(range(LANES))), _spread(builder, skipped)
            )
            counted = builder.select(counts, builder.load(lowest), zeros)
            builder.store(builder.add(builder.load(total), counted), total)
        shape, name = ir.FunctionType(_INT64, [_VECTOR]), f"llvm.vector.reduce.add.v{LANES}i64"
        reduce = cgutils.get_or_insert_function(builder.module, shape, name)
        return builder.call(reduce, [builder.load(total)])

    return types.int64(out, first, second, types.int64), generate


def _spread(builder: Any, value: Any) -> Any:
    index = ir.IntType(32)
    single = builder.insert_element(_VECTOR(None), value, index(0))
    return builder.shuffle_vector(single, single, ir.VectorType(index, LANES)([0] * LANES))
