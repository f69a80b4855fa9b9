"""Numba types for the pointers of `records`: arrays, records and the addresses of routines."""

import operator
from functools import cache
from typing import Any, get_args

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from . import checks
from .lanes import DOUBLE, WORD, Lanes, Pack, convert
from .records import LANES, Record

_BYTES = ir.IntType(8).as_pointer()


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"Vector[{item}]")


class Fields(types.Type):  # type: ignore[misc]
    def __init__(self, record: type[Record], width: int) -> None:
        self.kinds = {name: numba_type(hint, width) for name, hint in record.hints.items()}
        super().__init__(f"{record.__name__}{width}")


@register_model(Vector)
@register_model(Fields)
class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _BYTES)


@cache
def numba_type(hint: Any, width: int) -> Any:
    """The Numba type that a field's or an argument's annotation stands for."""
    if hint in (int, float, bool):
        return {int: types.int64, float: types.float64, bool: types.boolean}[hint]
    if isinstance(hint, type) and issubclass(hint, Record):
        return Fields(hint, width)
    items = {"rows": Lanes(width), "reals": types.float64, "integers": types.int64}
    return Vector(items[get_args(hint)[1]])


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = Fields

    def generic_resolve(self, record: Fields, name: str) -> Any:
        return record.kinds.get(name)


def _read_field(context: Any, builder: Any, record: Fields, pointer: Any, name: str) -> Any:
    kind = record.kinds[name]
    stored = types.int64 if kind == types.boolean else kind
    slot = builder.gep(pointer, [WORD(8 * list(record.kinds).index(name))])
    value = builder.load(builder.bitcast(slot, context.get_value_type(stored).as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return context.cast(builder, value, stored, kind)


def _cell(context: Any, builder: Any, kinds: Any, values: Any, is_used: bool = True) -> Any:
    """The address of vector[index].

    Rows lie LANES numbers apart, however few of those the code works on.
    """
    item = context.get_value_type(kinds[0].item)
    stride = ir.ArrayType(DOUBLE, LANES) if isinstance(kinds[0].item, Pack) else item
    index = context.cast(builder, values[1], kinds[1], types.int64)
    cell = builder.gep(builder.bitcast(values[0], stride.as_pointer()), [index])
    if checks.IS_ON:
        size = context.get_abi_sizeof(item) if is_used else 0  # an offset may point at the very end
        _check_cell(context, builder, values[0], cell, size)
    return builder.bitcast(cell, item.as_pointer())


def _check_cell(context: Any, builder: Any, pointer: Any, cell: Any, size: int) -> None:
    kind = ir.FunctionType(ir.VoidType(), [WORD, WORD, WORD, _BYTES])
    check = cgutils.get_or_insert_function(builder.module, kind, checks.SYMBOL)
    function = context.insert_const_string(builder.module, builder.module.name.split("$")[0])
    addresses = [builder.ptrtoint(value, WORD) for value in (pointer, cell)]
    builder.call(check, [*addresses, WORD(size), function])


def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_cell(context, builder, signature.args, values), align=8)


def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kinds = signature.args
    value = convert(context, builder, values[2], kinds[2], kinds[0].item)
    builder.store(value, _cell(context, builder, kinds, values), align=8)
    return context.get_dummy_value()


lower_getattr_generic(Fields)(_read_field)
type_callable(operator.getitem)(
    lambda context: lambda vector, i: vector.item if isinstance(vector, Vector) else None
)
type_callable(operator.setitem)(
    lambda context: lambda vector, i, value: types.none if isinstance(vector, Vector) else None
)
lower_builtin(operator.getitem, Vector, types.Integer)(_get_item)
lower_builtin(operator.setitem, Vector, types.Integer, types.Any)(_set_item)


def _offset(typing: Any, vector: Any, start: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cell = _cell(context, builder, signature.args, values, is_used=False)
        return builder.bitcast(cell, _BYTES)

    return vector(vector, start), lower


def _call(typing: Any, address: Any, *arguments: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)
        return context.get_dummy_value()

    return types.none(address, types.StarArgTuple.from_types(arguments)), lower


def _poll(typing: Any, flag: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(builder.bitcast(values[0], WORD.as_pointer()), "monotonic", 8)

    return types.int64(flag), lower


# The meanings of the words in `language`. They are the same for every width.


def offset(width: int) -> Any:
    return intrinsic(_offset)


def call(width: int) -> Any:
    return intrinsic(_call)


def poll(width: int) -> Any:
    return intrinsic(_poll)
