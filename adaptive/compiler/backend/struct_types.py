"""Values with named parts, which behave alike in compiled and in interpreted code.

A *struct* is a named tuple that can also be indexed by name. The user's code is given its community, actions and cues
as structs. A dict that the user's code writes as a literal, or reads from a global, is compiled as a `DictType`.
"""

import collections
import functools
import hashlib
import operator
import uuid
from dataclasses import dataclass
from typing import Any

from numba import typeof, types
from numba.core.imputils import lower_constant
from numba.extending import intrinsic, models, overload, overload_method, register_model, typeof_impl

from adaptive.compiler.backend.addresses import compiled_as
from adaptive.compiler.backend.pipeline import PartCompiler
from adaptive.core.errors import identifier, unknown_name_error
from adaptive.core.identifiers import is_field_name

INLINE = {"forceinline": True, "error_model": "numpy", "pipeline_class": PartCompiler}
"""numba's options for the small functions that overloads return."""


def function_from_source(source: str, **names: Any) -> Any:
    """Return the function `f` that the Python code `source` defines, with `names` as its globals.

    The function gets a unique name, since machine code from different processes is linked by name.
    """
    scope = {"__name__": __name__, **names}
    exec(compile(source, "<adaptive>", "exec"), scope)
    scope["f"].__qualname__ = f"f_{uuid.uuid4().hex}"
    return scope["f"]


def known_text(numba_type: Any) -> str | None:
    """Return the text that the numba type of a literal or of a text parameter stands for. Other types give None."""
    if isinstance(numba_type, types.StringLiteral):
        return str(numba_type.literal_value)
    return getattr(numba_type, "text", None)


# Structs


@functools.cache
def struct(what: str, fields: tuple[str, ...]) -> Any:
    """Return a class of named tuples that also allow `value["name"]` and `"name" in value`.

    Asking one for a name that it lacks gives an error that suggests the nearest name. `what` is the noun by which that
    message calls the struct, such as "community".
    """
    fields = tuple(map(identifier, fields))

    def refuse_attribute(self: Any, name: str) -> Any:
        """Raise the error for a name that is not a field."""
        if name.startswith("__"):  # NumPy and copy ask for such names, and expect a quick refusal.
            raise AttributeError(name)
        if what == "community" and name == "time":
            raise AttributeError("The community has a `time` only if the model sets `season`, its forcing's period.")
        raise AttributeError(str(unknown_name_error(f"name in the {what}:", name, fields)))

    def get_item(self: Any, key: Any) -> Any:
        return getattr(self, identifier(key)) if isinstance(key, str) else tuple.__getitem__(self, key)

    def contains(self: Any, key: Any) -> bool:
        return identifier(key) in fields if isinstance(key, str) else tuple.__contains__(self, key)

    # numba names machine code after its types, so different fields must give different names.
    class_name = f"{what}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:10]}"
    namedtuple: Any = collections.namedtuple  # mypy accepts only literal fields.
    cls = namedtuple(class_name, fields)
    cls.__getattr__ = refuse_attribute
    cls.__getitem__ = get_item
    cls.__contains__ = contains
    cls._is_struct = True
    return cls


def _is_struct(numba_type: Any) -> bool:
    return isinstance(numba_type, types.BaseNamedTuple) and hasattr(numba_type.instance_class, "_is_struct")


# Dicts with known keys


class DictType(types.Type):  # type: ignore[misc]
    """The numba type of a dict whose keys are known while compiling. Only `[key]`, `get`, `in` and `len` compile.

    `values` is the numba type of the tuple of its values. A struct could not stand for a dict: a loop over it would
    give its values, where a loop over a dict gives its keys.
    """

    def __init__(self, keys: tuple[str, ...], values: Any) -> None:
        self.keys = keys
        self.values = values
        super().__init__(f"dict_{hashlib.sha256(repr((keys, values.name)).encode()).hexdigest()[:16]}")


def _dict_model(manager: Any, dict_type: DictType) -> Any:
    """Return the layout in memory of a `DictType`: one member, the tuple of its values."""
    return models.StructModel(manager, dict_type, [("values", dict_type.values)])


register_model(DictType)(_dict_model)


@dataclass(frozen=True, eq=False)
class ConstantDict:
    """What the linker puts in place of a global dict, so that compiled code sees a `DictType`."""

    keys: tuple[str, ...]
    values: tuple[Any, ...]


def _lower_constant_dict(context: Any, builder: Any, dict_type: DictType, constant: ConstantDict) -> Any:
    values = context.get_constant_generic(builder, dict_type.values, constant.values)
    return builder.insert_value(context.get_constant_undef(dict_type), values, 0)


typeof_impl.register(ConstantDict)(lambda constant, _: DictType(constant.keys, typeof(constant.values)))
lower_constant(DictType)(_lower_constant_dict)


@functools.cache
def dict_maker(keys: tuple[str, ...]) -> Any:
    """Return an intrinsic that turns a tuple of values into the dict that has them under these keys."""

    def make(_: Any, tuple_type: Any) -> Any:
        values_type = types.BaseTuple.from_types([types.unliteral(item_type) for item_type in tuple_type])

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.nrt.incref(builder, values_type, arguments[0])
            return builder.insert_value(context.get_constant_undef(signature.return_type), arguments[0], 0)

        return DictType(keys, values_type)(values_type), generate

    return intrinsic(make)


def _values(_: Any, dict_type: Any) -> Any:
    """Define the intrinsic `_values_of`, which returns the tuple of a dict's values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, dict_type, arguments[0])
        return builder.extract_value(arguments[0], 0)

    return dict_type.values(dict_type), generate


_values_of = intrinsic(_values)


# A dict that the model's `environment` returns


def _dotted(_: Any, value_type: Any) -> Any:
    """Define the compiled form of `dict_to_struct`."""
    becomes_struct = isinstance(value_type, DictType) and all(map(is_field_name, value_type.keys))
    if becomes_struct:
        result_type = types.BaseTuple.from_types(list(value_type.values), struct("environment", value_type.keys))
    elif isinstance(value_type, DictType | types.DictType | types.LiteralStrKeyDict):
        return None  # Any other dict is left to Python, which can look at its keys.
    else:
        result_type = value_type

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, value_type, arguments[0])
        return builder.extract_value(arguments[0], 0) if becomes_struct else arguments[0]

    return result_type(value_type), generate


@compiled_as(_dotted)
def dict_to_struct(value: Any) -> Any:
    """Return a dict whose keys are identifiers as a struct, so that `environment.q` works. Return all else as it is."""
    if isinstance(value, dict):
        cls = _environment_class(tuple(value))
        if cls:
            return tuple.__new__(cls, value.values())
    return value


@functools.lru_cache(maxsize=256)
def _environment_class(keys: tuple[Any, ...]) -> Any:
    """Return the class of structs that have these keys as fields, or None unless all are plain identifiers."""
    return struct("environment", keys) if all(map(is_field_name, keys)) else None


# Looking into structs and dicts in compiled code


def has_key(container_type: Any, key_type: Any) -> bool | None:
    """Return whether a dict or a struct has a key, given their numba types. None means unknown while compiling."""
    text = known_text(key_type)
    if text is None:
        return None
    if isinstance(container_type, DictType):
        return text in container_type.keys
    if _is_struct(container_type):
        return identifier(text) in container_type.fields
    return None


def _overload_getitem(value: Any, key: Any) -> Any:
    """Overload `value[key]` for a dict or a struct that is known to have the key."""
    if not has_key(value, key):
        return None
    text = known_text(key)
    if _is_struct(value):
        return function_from_source(f"def f(value, key): return value.{text}")
    return function_from_source(f"def f(value, key): return values(value)[{value.keys.index(text)}]", values=_values_of)


def _overload_get(value: Any, key: Any) -> Any:
    """Overload `value.get(key, default)` for a dict and a key that is known while compiling."""
    is_key = has_key(value, key)
    if is_key is None:
        return None
    result = f"value[{known_text(key)!r}]" if is_key else "default"
    return function_from_source(f"def f(value, key, default=None): return {result}")


def _overload_contains(value: Any, key: Any) -> Any:
    """Overload `key in value` for a dict and a key that is known while compiling."""
    if not isinstance(value, DictType):
        return None
    is_key = has_key(value, key)
    return None if is_key is None else function_from_source(f"def f(value, key): return {is_key}")


def _overload_len(value: Any) -> Any:
    """Overload `len(value)` for a dict."""
    return function_from_source(f"def f(value): return {len(value.keys)}") if isinstance(value, DictType) else None


# numba requires an overload's parameters to match those of the function that it returns, annotations included.
overload(operator.getitem, prefer_literal=True, jit_options=INLINE)(lambda value, key: _overload_getitem(value, key))
overload(operator.contains, prefer_literal=True, jit_options=INLINE)(lambda value, key: _overload_contains(value, key))
overload_method(DictType, "get", prefer_literal=True)(lambda value, key, default=None: _overload_get(value, key))
overload(len, jit_options=INLINE)(lambda value: _overload_len(value))
