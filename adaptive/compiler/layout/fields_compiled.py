"""Reading the descriptions of `fields.py` in compiled code.

A small struct becomes a named tuple, whose numbers stay in registers. A large one stays in its buffer, and only
the fields that the code names are loaded. A species' types always stay there. So the time to compile depends on
neither the number of stages nor the number of types.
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

from adaptive.compiler.backend.string_types import WordType
from adaptive.compiler.backend.struct_types import INLINE, generated, struct
from adaptive.compiler.layout.fields import Constant, Elsewhere, Field, Group, Number, Struct, Types, Vector

_LARGEST_TUPLE = 32
"""numba's time to compile grows faster than a tuple's length, and is still slight at this one."""

_INT = ir.IntType(64)
_FLOATS = types.CPointer(types.float64)
_NUMBERS = {float: types.float64, int: types.int64, bool: types.boolean}


def _name(prefix: str, field: Field) -> str:
    """numba tells types apart by name, so different fields must give different names."""
    return f"{prefix}_{hashlib.sha256(repr(field).encode()).hexdigest()[:16]}"


class LargeStructType(types.Type):  # type: ignore[misc]
    def __init__(self, field: Struct) -> None:
        self.parts = dict(field.fields)
        super().__init__(_name(field.what, field))


class TypesType(types.IterableType):  # type: ignore[misc]
    def __init__(self, field: Types) -> None:
        self.field = field
        super().__init__(_name("types", field))

    @property
    def iterator_type(self) -> Any:
        return TypesIteratorType(self)


class TypesIteratorType(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, sequence: TypesType) -> None:
        self.field = sequence.field
        super().__init__(f"iter_{sequence.name}", type_of(self.field.item))


def _laid_out(kind: type, **members: Any) -> None:
    register_model(kind)(lambda manager, instance: models.StructModel(manager, instance, list(members.items())))


_laid_out(LargeStructType, data=_FLOATS)
_laid_out(TypesType, data=_FLOATS, count=types.int64)
_laid_out(TypesIteratorType, data=_FLOATS, count=types.int64, index=types.EphemeralPointer(types.int64))


@functools.cache
def type_of(field: Field) -> Any:
    """The numba type that compiled code sees."""
    match field:
        case Number(_, kind):
            return _NUMBERS[kind]
        case Vector():
            return types.Array(types.float64, 1, "C", readonly=True)
        case Elsewhere(_, dtype, dimensions):
            return types.Array(from_dtype(np.dtype(dtype)), dimensions, "C")
        case Constant(value):
            return types.none if value is None else WordType(value)
        case Group(parts):
            return types.BaseTuple.from_types([type_of(part) for part in parts])
        case Types():
            return TypesType(field)
        case Struct() if len(field.fields) > _LARGEST_TUPLE:
            return LargeStructType(field)
        case Struct():
            kinds = [type_of(part) for _, part in field.fields]
            return types.BaseTuple.from_types(kinds, struct(field.what, field.names))


def _load(context: Any, builder: Any, field: Field, data: Any, stride: Any) -> Any:
    """Emit the code that reads a field from the floats at `data`, which lie `stride` apart."""
    kind = type_of(field)

    def at(offset: int) -> Any:
        return builder.gep(data, [builder.mul(_INT(offset), stride)])

    def whole(offset: int) -> Any:
        return builder.fptosi(builder.load(at(offset)), _INT)

    match field:
        case Number(offset):
            return context.cast(builder, builder.load(at(offset)), types.float64, kind)
        case Vector(offset, length):
            return _array(context, builder, kind, at(offset), [_INT(length)])
        case Elsewhere(offset, _, dimensions):
            start = builder.inttoptr(whole(offset), context.get_data_type(kind.dtype).as_pointer())
            return _array(context, builder, kind, start, [whole(offset + 1 + i) for i in range(dimensions)])
        case Constant():
            return context.get_constant_null(kind)
        case Types(_, first, counts, widths):
            start = at(first)
            for count, width in zip(counts[:-1], widths[:-1], strict=True):
                start = builder.gep(start, [builder.mul(whole(count), _INT(width))])
            return _made(context, builder, kind, data=start, count=whole(counts[-1]))
        case Struct() if isinstance(kind, LargeStructType):
            return _made(context, builder, kind, data=data)
    parts = field.parts if isinstance(field, Group) else [part for _, part in field.fields]
    return context.make_tuple(builder, kind, [_load(context, builder, part, data, stride) for part in parts])


def _made(context: Any, builder: Any, kind: Any, **members: Any) -> Any:
    struct = context.make_helper(builder, kind)
    for name, value in members.items():
        setattr(struct, name, value)
    return struct._getvalue()


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    array = context.make_array(kind)(context, builder)
    item = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    strides = [_INT(item)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=_INT(item), meminfo=None)
    return array._getvalue()


@functools.cache
def reader(field: Field) -> Any:
    """A compiled function from an address to the field's value, in one `column` of a table with `stride` columns.

    A loop over the columns vectorises, as it would not if it added to the address.
    """

    def read(_: Any, where: Any, column: Any, stride: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = builder.inttoptr(arguments[0], ir.DoubleType().as_pointer())
            return _load(context, builder, field, builder.gep(data, [arguments[1]]), arguments[2])

        return type_of(field)(types.int64, types.int64, types.int64), generate

    return intrinsic(read)


# A large struct: its attributes, `struct["name"]`, and `cues[i]`.


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = LargeStructType

    def generic_resolve(self, kind: LargeStructType, name: str) -> Any:
        return type_of(kind.parts[name]) if name in kind.parts else None


def _attribute(context: Any, builder: Any, kind: LargeStructType, value: Any, name: str) -> Any:
    return _load(context, builder, kind.parts[name], builder.extract_value(value, 0), _INT(1))


lower_getattr_generic(LargeStructType)(_attribute)


def _start(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(builder.extract_value(arguments[0], 0), _INT)

    return types.int64(value), generate


_start_of = intrinsic(_start)


def _large_item(value: Any, key: Any) -> Any:
    if not isinstance(value, LargeStructType):
        return None
    if getattr(key, "literal_value", None) in value.parts:
        return generated(f"def f(value, key): return value.{key.literal_value}")
    offsets = [part.offset for part in value.parts.values() if isinstance(part, Number)]
    if not (isinstance(key, types.Integer) and len(offsets) == len(value.parts) and (np.diff(offsets) == 1).all()):
        return None
    return generated(
        "def f(value, key):\n"
        "    if not 0 <= key < length:\n"
        "        raise IndexError\n"
        "    return read(start_of(value), key, 1)",
        length=len(offsets),
        start_of=_start_of,
        read=reader(Number(offsets[0])),
    )


# A species' types: `for`, `len` and indexing.


def _iterate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    sequence = context.make_helper(builder, signature.args[0], arguments[0])
    index = cgutils.alloca_once_value(builder, _INT(0))
    return _made(context, builder, signature.return_type, data=sequence.data, count=sequence.count, index=index)


def _next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    field = signature.args[0].field
    iterator = context.make_helper(builder, signature.args[0], arguments[0])
    index = builder.load(iterator.index)
    valid = builder.icmp_signed("<", index, iterator.count)
    result.set_valid(valid)
    with builder.if_then(valid):
        data = builder.gep(iterator.data, [builder.mul(index, _INT(field.widths[-1]))])
        result.yield_(_load(context, builder, field.item, data, _INT(1)))
        builder.store(builder.add(index, _INT(1)), iterator.index)


lower_builtin("getiter", TypesType)(_iterate)
lower_builtin("iternext", TypesIteratorType)(iternext_impl(RefType.BORROWED)(_next))


def _count(_: Any, sequence: Any) -> Any:
    return types.int64(sequence), lambda context, builder, signature, arguments: builder.extract_value(arguments[0], 1)


_count_of = intrinsic(_count)


def _length(value: Any) -> Any:
    if isinstance(value, TypesType):
        return generated("def f(value): return count(value)", count=_count_of)
    return None


def _type_at(value: Any, key: Any) -> Any:
    if not (isinstance(value, TypesType) and isinstance(key, types.Integer)):
        return None
    return generated(
        "def f(value, key):\n"
        "    count = count_of(value)\n"
        "    if not -count <= key < count:\n"
        "        raise IndexError\n"
        "    return read(start_of(value), step * (key + count if key < 0 else key), 1)",
        count_of=_count_of,
        start_of=_start_of,
        read=reader(value.field.item),
        step=value.field.widths[-1],
    )


overload(len, jit_options=INLINE)(lambda value: _length(value))
overload(operator.getitem, prefer_literal=True, jit_options=INLINE)(
    lambda value, key: _large_item(value, key) or _type_at(value, key)
)
