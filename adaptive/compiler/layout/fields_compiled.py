"""Reading the fields that `fields.py` describes, in compiled code.

A struct is a set of named fields, such as the community. A small struct becomes a named tuple, whose numbers stay in
registers. A large one stays in its buffer, and only the fields that the code names are loaded. A species' types always
stay in the buffer. So the time to compile depends on neither the number of stages nor the number of types.
"""

import functools
import hashlib
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl, lower_builtin, lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import populate_array

from adaptive.compiler.backend.string_types import TextType
from adaptive.compiler.backend.struct_types import INLINE, function_from_source, struct
from adaptive.compiler.layout.fields import Constant, ExternalArray, Field, Group, Number, Struct, Types, Vector

_MAX_TUPLE_FIELDS = 32
"""The greatest number of fields with which a struct becomes a named tuple.

numba's time to compile grows faster than a tuple's length, but is still slight at this length.
"""

_INT = ir.IntType(64)
_FLOAT_POINTER = types.CPointer(types.float64)
_NUMBER_TYPES = {float: types.float64, int: types.int64, bool: types.boolean}


# The numba types of fields


def _type_name(prefix: str, field: Field) -> str:
    """Return a name for a field's numba type. numba tells types apart by name, so the name is a hash of the field."""
    return f"{prefix}_{hashlib.sha256(repr(field).encode()).hexdigest()[:16]}"


class LargeStructType(types.Type):  # type: ignore[misc]
    """The numba type of a struct that stays in its buffer. Its value is a pointer to the buffer, and a stride."""

    def __init__(self, field: Struct) -> None:
        self.parts = dict(field.fields)
        super().__init__(_type_name(field.what, field))


class ResidentsType(types.IterableType):  # type: ignore[misc]
    """The numba type of one species' resident types. Its value is a pointer to the first, and their number."""

    def __init__(self, field: Types) -> None:
        self.field = field
        super().__init__(_type_name("types", field))

    @property
    def iterator_type(self) -> Any:
        return ResidentsIteratorType(self)


class ResidentsIteratorType(types.SimpleIteratorType):  # type: ignore[misc]
    """The numba type of an iterator over one species' resident types."""

    def __init__(self, residents_type: ResidentsType) -> None:
        self.field = residents_type.field
        super().__init__(f"iter_{residents_type.name}", _numba_type(self.field.item))


def _register_members(type_class: type, **members: Any) -> None:
    """Tell numba that a value of this class of types is a record. `members` is each member's name -> numba type."""
    register_model(type_class)(lambda manager, instance: models.StructModel(manager, instance, list(members.items())))


_register_members(LargeStructType, data=_FLOAT_POINTER, stride=types.int64)
_register_members(ResidentsType, data=_FLOAT_POINTER, count=types.int64)
_register_members(
    ResidentsIteratorType, data=_FLOAT_POINTER, count=types.int64, index=types.EphemeralPointer(types.int64)
)


@functools.cache
def _numba_type(field: Field) -> Any:
    """Return the type that a field has in compiled code."""
    match field:
        case Number(_, python_type):
            return _NUMBER_TYPES[python_type]
        case Vector():
            return types.Array(types.float64, 1, "C", readonly=True)
        case ExternalArray(_, dtype, dimensions):
            return types.Array(from_dtype(np.dtype(dtype)), dimensions, "C")
        case Constant(value):
            return types.none if value is None else TextType(value)
        case Group(parts):
            return types.BaseTuple.from_types([_numba_type(part) for part in parts])
        case Types():
            return ResidentsType(field)
        case Struct() if len(field.fields) > _MAX_TUPLE_FIELDS:
            return LargeStructType(field)
        case Struct():
            part_types = [_numba_type(part) for _, part in field.fields]
            return types.BaseTuple.from_types(part_types, struct(field.what, field.names))


# Loading a field


@functools.cache
def compiled_reader(field: Field) -> Any:
    """Return an intrinsic `read(table_at, column, stride)`, which reads a field from one column of a table of floats.

    The table has `stride` columns, so the float at an offset is number `offset * stride + column`. For a plain buffer,
    pass column 0 and stride 1. The column is a separate argument because a loop that changed the address itself would
    not be vectorised.
    """

    def read(_: Any, address_type: Any, column_type: Any, stride_type: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            table_at, column, stride = arguments
            table = builder.inttoptr(table_at, ir.DoubleType().as_pointer())
            return _load(context, builder, field, builder.gep(table, [column]), stride)

        return _numba_type(field)(types.int64, types.int64, types.int64), generate

    return intrinsic(read)


def _load(context: Any, builder: Any, field: Field, data: Any, stride: Any) -> Any:
    """Emit the code that reads a field from the floats at the pointer `data`, and return the field's value.

    Successive offsets lie `stride` floats apart. Within a vector or a species' types, the floats are taken to be
    adjacent whatever the stride.
    """
    field_type = _numba_type(field)

    def pointer_to(offset: int) -> Any:
        return builder.gep(data, [builder.mul(_INT(offset), stride)])

    def load_integer(offset: int) -> Any:
        return builder.fptosi(builder.load(pointer_to(offset)), _INT)

    match field:
        case Number(offset):
            return context.cast(builder, builder.load(pointer_to(offset)), types.float64, field_type)
        case Vector(offset, length):
            return _make_array(context, builder, field_type, pointer_to(offset), [_INT(length)])
        case ExternalArray(offset, _, dimensions):
            start = builder.inttoptr(load_integer(offset), context.get_data_type(field_type.dtype).as_pointer())
            shape = [load_integer(offset + 1 + axis) for axis in range(dimensions)]
            return _make_array(context, builder, field_type, start, shape)
        case Constant():
            return context.get_constant_null(field_type)
        case Types(_, first, count_offsets, widths):
            start = pointer_to(first)
            for count_offset, width in zip(count_offsets[:-1], widths[:-1], strict=True):  # Skip the earlier species.
                start = builder.gep(start, [builder.mul(load_integer(count_offset), _INT(width))])
            return _make_record(context, builder, field_type, data=start, count=load_integer(count_offsets[-1]))
        case Struct() if isinstance(field_type, LargeStructType):
            return _make_record(context, builder, field_type, data=data, stride=stride)
    parts = field.parts if isinstance(field, Group) else [part for _, part in field.fields]
    return context.make_tuple(builder, field_type, [_load(context, builder, part, data, stride) for part in parts])


def _make_record(context: Any, builder: Any, record_type: Any, **members: Any) -> Any:
    """Emit a value of one of this module's numba types, from the values of its members."""
    record = context.make_helper(builder, record_type)
    for name, value in members.items():
        setattr(record, name, value)
    return record._getvalue()


def _make_array(context: Any, builder: Any, array_type: Any, data: Any, shape: list[Any]) -> Any:
    """Emit a C-ordered array over the memory at the pointer `data`, which the array doesn't own."""
    array = context.make_array(array_type)(context, builder)
    item_bytes = _INT(context.get_abi_sizeof(context.get_data_type(array_type.dtype)))
    strides = [item_bytes]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_bytes, meminfo=None)
    return array._getvalue()


def _data_address(_: Any, record_type: Any) -> Any:
    """Define the intrinsic `_address_of`, which returns the address of a large struct or of a species' types."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(builder.extract_value(arguments[0], 0), _INT)

    return types.int64(record_type), generate


_address_of = intrinsic(_data_address)


# A large struct: `struct.name`, `struct["name"]` and `struct[i]`


@infer_getattr
class _LargeStructAttributes(AttributeTemplate):  # type: ignore[misc]
    """Tells numba the type of each attribute of a large struct."""

    key = LargeStructType

    def generic_resolve(self, struct_type: LargeStructType, name: str) -> Any:
        return _numba_type(struct_type.parts[name]) if name in struct_type.parts else None


def _lower_attribute(context: Any, builder: Any, struct_type: LargeStructType, value: Any, name: str) -> Any:
    record = context.make_helper(builder, struct_type, value)
    return _load(context, builder, struct_type.parts[name], record.data, record.stride)


lower_getattr_generic(LargeStructType)(_lower_attribute)


def _stride(_: Any, struct_type: Any) -> Any:
    """Define the intrinsic `_stride_of`, which returns how many floats apart a large struct's offsets lie."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_helper(builder, struct_type, arguments[0]).stride

    return types.int64(struct_type), generate


_stride_of = intrinsic(_stride)


def _overload_struct_item(value: LargeStructType, key: Any) -> Any:
    """Overload `value[key]` for a large struct: by a literal name, or by position if it is all consecutive numbers."""
    if getattr(key, "literal_value", None) in value.parts:
        return function_from_source(f"def f(value, key): return value.{key.literal_value}")
    offsets = [part.offset for part in value.parts.values() if isinstance(part, Number)]
    are_consecutive_numbers = len(offsets) == len(value.parts) and (np.diff(offsets) == 1).all()
    if not (isinstance(key, types.Integer) and are_consecutive_numbers):
        return None
    return function_from_source(
        "def f(value, key):\n"
        "    if not 0 <= key < length:\n"
        "        raise IndexError\n"
        "    stride = stride_of(value)\n"
        "    return read(address_of(value), key * stride, stride)",
        stride_of=_stride_of,
        length=len(offsets),
        address_of=_address_of,
        read=compiled_reader(Number(offsets[0])),
    )


# A species' types: `for`, `len` and `types[i]`


def _lower_iter(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit an iterator over a species' types."""
    residents = context.make_helper(builder, signature.args[0], arguments[0])
    index = cgutils.alloca_once_value(builder, _INT(0))
    return _make_record(
        context, builder, signature.return_type, data=residents.data, count=residents.count, index=index
    )


def _lower_next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    """Emit one step of an iterator over a species' types. The next type, if there is one, goes into `result`."""
    field = signature.args[0].field
    iterator = context.make_helper(builder, signature.args[0], arguments[0])
    index = builder.load(iterator.index)
    has_next = builder.icmp_signed("<", index, iterator.count)
    result.set_valid(has_next)
    with builder.if_then(has_next):
        data = builder.gep(iterator.data, [builder.mul(index, _INT(field.widths[-1]))])
        result.yield_(_load(context, builder, field.item, data, _INT(1)))
        builder.store(builder.add(index, _INT(1)), iterator.index)


lower_builtin("getiter", ResidentsType)(_lower_iter)
lower_builtin("iternext", ResidentsIteratorType)(iternext_impl(RefType.BORROWED)(_lower_next))


def _count(_: Any, residents_type: Any) -> Any:
    """Define the intrinsic `_count_of`, which returns the number of a species' types."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_value(arguments[0], 1)

    return types.int64(residents_type), generate


_count_of = intrinsic(_count)


def _overload_residents_item(value: ResidentsType) -> Any:
    """Overload `value[key]` for a species' types and an integer, which counts from the end if it is negative."""
    return function_from_source(
        "def f(value, key):\n"
        "    count = count_of(value)\n"
        "    if not -count <= key < count:\n"
        "        raise IndexError\n"
        "    index = key + count if key < 0 else key\n"
        "    return read(address_of(value), width * index, 1)",
        count_of=_count_of,
        address_of=_address_of,
        read=compiled_reader(value.field.item),
        width=value.field.widths[-1],
    )


def _overload_getitem(value: Any, key: Any) -> Any:
    """Overload `value[key]` for a large struct or a species' types."""
    if isinstance(value, LargeStructType):
        return _overload_struct_item(value, key)
    if isinstance(value, ResidentsType) and isinstance(key, types.Integer):
        return _overload_residents_item(value)
    return None


def _overload_len(value: Any) -> Any:
    """Overload `len(value)` for a species' types."""
    if isinstance(value, ResidentsType):
        return function_from_source("def f(value): return count_of(value)", count_of=_count_of)
    return None


# numba requires an overload's parameters to match those of the function that it returns, annotations included.
overload(operator.getitem, prefer_literal=True, jit_options=INLINE)(lambda value, key: _overload_getitem(value, key))
overload(len, jit_options=INLINE)(lambda value: _overload_len(value))
