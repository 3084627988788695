"""Named tuples of arrays, passed to compiled code by reference.

Numba passes a tuple as all its scalars, seven or more for each array, and copies them at every call
and assignment. For a problem's layout that is hundreds, and much of the time that compiling takes.
Here such a tuple is laid out once, when Python calls a kernel, and compiled code gets its address.
"""

import zlib
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate

# Compiled code can make a named tuple of up to so many numbers itself, so that stays a tuple.
_MOST_NUMBERS_BY_VALUE = 8


class TupleReference(types.Type):
    """The Numba type of such a tuple. Compiled code can only read its fields, by name."""

    def __init__(self, title: str, fields: dict[str, Any]) -> None:
        self.title = title
        self.fields = fields
        super().__init__(f"{title}({', '.join(map(str, fields.values()))})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """Return a short name, which differs wherever the fields do."""
        return f"{self.title}_{zlib.crc32(self.name.encode()):x}", ()


def type_of(value: Any) -> Any:
    """Return the Numba type of a kernel's argument, with its named tuples as references."""
    return _by_reference(numba.typeof(value))


def _by_reference(kind: Any) -> Any:
    if not isinstance(kind, types.BaseTuple):
        return kind
    parts = [_by_reference(part) for part in kind.types]
    if not isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types(parts)
    has_only_numbers = all(isinstance(part, types.Number) for part in parts)
    if has_only_numbers and len(parts) <= _MOST_NUMBERS_BY_VALUE:
        return kind
    return TupleReference(kind.instance_class.__name__, dict(zip(kind.fields, parts, strict=True)))


class _Block(ir.LiteralStructType):
    """What a reference points at."""

    size: int


def _block_at(kind: Any) -> _Block | None:
    block = getattr(kind, "pointee", None)
    return block if isinstance(block, _Block) else None


def mark_as_constant(function: ir.Function) -> None:
    """Nothing writes to what a reference points at, so loops need read it only once."""
    for argument in function.args:
        block = _block_at(argument.type)
        if block is not None:
            # llvmlite does not list the second, and would refuse it.
            argument.attributes._known = {"noalias": False, "readonly": False}
            argument.add_attribute("noalias")
            argument.add_attribute("readonly")
            argument.attributes.dereferenceable = block.size
            argument.attributes.align = 8


@extending.register_model(TupleReference)
class _Model(extending.models.PrimitiveModel):
    """A reference within another is laid out inside it."""

    def __init__(self, manager: Any, kind: TupleReference) -> None:
        parts = [manager.lookup(part).get_value_type() for part in kind.fields.values()]
        block = _Block([_block_at(part) or part for part in parts])
        block.size = cpu_target.target_context.get_abi_sizeof(block)
        super().__init__(manager, kind, block.as_pointer())


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = TupleReference

    def generic_resolve(self, kind: TupleReference, name: str) -> Any:
        return kind.fields.get(name)


@extending.lower_getattr_generic(TupleReference)
def _field(context: Any, builder: Any, kind: TupleReference, address: Any, name: str) -> Any:
    field = cgutils.gep_inbounds(builder, address, 0, list(kind.fields).index(name))
    return field if isinstance(kind.fields[name], TupleReference) else builder.load(field)


@extending.unbox(TupleReference)
def _from_python(kind: TupleReference, value: Any, call: Any) -> Any:
    builder = call.builder
    cleanups: list[Any] = []
    # This borrows an array's memory without counting a reference, even in code that counts them.
    shape = ir.FunctionType(ir.IntType(32), [call.pyapi.pyobj, cgutils.voidptr_t])
    adapt = cgutils.get_or_insert_function(builder.module, shape, "numba_adapt_ndarray")

    def fill(kind: TupleReference, value: Any, address: Any) -> Any:
        """Emit code that copies a tuple's fields to an address. Return its flag of failure."""
        failed = cgutils.false_bit
        for n, part in enumerate(kind.fields.values()):
            item = call.pyapi.tuple_getitem(value, n)
            field = cgutils.gep_inbounds(builder, address, 0, n)
            if isinstance(part, TupleReference):
                failed = builder.or_(failed, fill(part, item, field))
                continue
            if isinstance(part, types.Array):
                # Numba's own code adds messages for a wrong type, which was ruled out before.
                error = builder.call(adapt, [item, builder.bitcast(field, cgutils.voidptr_t)])
                failed = builder.or_(failed, cgutils.is_not_null(builder, error))
                continue
            native = call.unbox(part, item)
            builder.store(native.value, field)
            failed = builder.or_(failed, native.is_error)
            if native.cleanup:
                cleanups.append(native.cleanup)
        return failed

    def clean_up() -> None:
        for cleanup in cleanups:
            cleanup()

    address = cgutils.alloca_once(builder, call.context.get_value_type(kind).pointee)
    failed = fill(kind, value, address)
    return extending.NativeValue(address, failed, clean_up)
