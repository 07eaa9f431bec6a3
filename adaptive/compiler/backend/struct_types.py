"""Values with named parts, which behave alike in compiled and in interpreted code."""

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
from adaptive.core.errors import identifier, unknown
from adaptive.core.identifiers import is_plain

INLINE = {"forceinline": True, "error_model": "numpy", "pipeline_class": PartCompiler}
"""The options for the small functions that stand behind an operation on one of our types."""


@functools.cache
def struct(what: str, fields: tuple[str, ...]) -> Any:
    """A named tuple that also answers to `value["name"]`, and suggests the nearest name for a wrong one."""
    fields = tuple(map(identifier, fields))

    def missing(self: Any, name: str) -> Any:
        if name.startswith("__"):  # NumPy and copy ask for such names, and expect a quick refusal.
            raise AttributeError(name)
        if (what, name) == ("community", "time"):
            raise AttributeError("The community has a `time` only if the model sets `season`, its forcing's period.")
        raise AttributeError(str(unknown(f"name in the {what}:", name, fields)))

    def item(self: Any, key: Any) -> Any:
        return getattr(self, identifier(key)) if isinstance(key, str) else tuple.__getitem__(self, key)

    def contains(self: Any, key: Any) -> bool:
        return identifier(key) in fields if isinstance(key, str) else tuple.__contains__(self, key)

    # numba names machine code after its types, so different fields must give different names.
    name = f"{what}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:10]}"
    make: Any = collections.namedtuple
    cls = make(name, fields)
    cls.__getattr__ = missing
    cls.__getitem__ = item
    cls.__contains__ = contains
    cls._is_struct = True
    return cls


def generated(source: str, **names: Any) -> Any:
    """The function `f` that `source` defines, under a name that no other machine code has."""
    scope = {"__name__": __name__, **names}
    exec(compile(source, "<adaptive>", "exec"), scope)
    scope["f"].__qualname__ = f"f_{uuid.uuid4().hex}"
    return scope["f"]


class DictType(types.Type):  # type: ignore[misc]
    """A dict whose keys are known while compiling. It can be looked into, and nothing else.

    A named tuple would be wrong here: it would loop over its values, where a dict loops over its keys.
    """

    def __init__(self, keys: tuple[str, ...], values: Any) -> None:
        self.keys = keys
        self.values = values
        super().__init__(f"dict_{hashlib.sha256(repr((keys, values.name)).encode()).hexdigest()[:16]}")


register_model(DictType)(lambda manager, kind: models.StructModel(manager, kind, [("values", kind.values)]))


@dataclass(frozen=True, eq=False)
class ConstantDict:
    """A global dict, as compiled code is given it."""

    keys: tuple[str, ...]
    values: tuple[Any, ...]


def _constant_dict(context: Any, builder: Any, kind: DictType, constant: ConstantDict) -> Any:
    values = context.get_constant_generic(builder, kind.values, constant.values)
    return builder.insert_value(context.get_constant_undef(kind), values, 0)


typeof_impl.register(ConstantDict)(lambda constant, _: DictType(constant.keys, typeof(constant.values)))
lower_constant(DictType)(_constant_dict)


@functools.cache
def dict_maker(keys: tuple[str, ...]) -> Any:
    """A compiled function from a tuple of values to the dict with these keys."""

    def make(_: Any, values: Any) -> Any:
        plain = types.BaseTuple.from_types([types.unliteral(part) for part in values])

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            context.nrt.incref(builder, plain, arguments[0])
            return builder.insert_value(context.get_constant_undef(signature.return_type), arguments[0], 0)

        return DictType(keys, plain)(plain), generate

    return intrinsic(make)


def _values(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, value, arguments[0])
        return builder.extract_value(arguments[0], 0)

    return value.values(value), generate


_values_of = intrinsic(_values)


def _dotted(_: Any, value: Any) -> Any:
    result = value
    if isinstance(value, DictType) and all(map(is_plain, value.keys)):
        result = types.BaseTuple.from_types(list(value.values), struct("environment", value.keys))
    elif isinstance(value, DictType | types.DictType | types.LiteralStrKeyDict):
        return None  # Python makes a struct of it or not, according to its keys.

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, value, arguments[0])
        return arguments[0] if result is value else builder.extract_value(arguments[0], 0)

    return result(value), generate


@compiled_as(_dotted)
def dotted(value: Any) -> Any:
    """A dict as a struct, so that `environment.q` works; anything else as it is."""
    if isinstance(value, dict) and (cls := _environment(tuple(value))):
        return tuple.__new__(cls, value.values())
    return value


@functools.lru_cache(maxsize=256)
def _environment(keys: tuple[Any, ...]) -> Any:
    return struct("environment", keys) if all(map(is_plain, keys)) else None


def known_text(kind: Any) -> str | None:
    """The text that a numba type stands for, if that is known while compiling."""
    if isinstance(kind, types.StringLiteral):
        return str(kind.literal_value)
    return getattr(kind, "text", None)


def _is_struct(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple) and hasattr(kind.instance_class, "_is_struct")


def _item(value: Any, key: Any) -> Any:
    text = known_text(key)
    if text is None:
        return None
    if isinstance(value, DictType) and text in value.keys:
        return generated(f"def f(value, key): return values(value)[{value.keys.index(text)}]", values=_values_of)
    if _is_struct(value) and identifier(text) in value.fields:
        return generated(f"def f(value, key): return value.{text}")
    return None


def _get(value: Any, key: Any, default: Any) -> Any:
    found = has_key(value, key)
    body = f"value[{known_text(key)!r}]" if found else "default"
    return None if found is None else generated(f"def f(value, key, default=None): return {body}")


def has_key(container: Any, key: Any) -> bool | None:
    """Whether a dict or a struct, given by its numba type, has a key; None if that isn't known while compiling."""
    text = known_text(key)
    if text is not None and isinstance(container, DictType):
        return text in container.keys
    if text is not None and _is_struct(container):
        return identifier(text) in container.fields
    return None


def _contains(value: Any, key: Any) -> Any:
    found = has_key(value, key) if isinstance(value, DictType) else None
    return None if found is None else generated(f"def f(value, key): return {found}")


def _length(value: Any) -> Any:
    return generated(f"def f(value): return {len(value.keys)}") if isinstance(value, DictType) else None


overload(operator.getitem, prefer_literal=True, jit_options=INLINE)(lambda value, key: _item(value, key))
overload(operator.contains, prefer_literal=True, jit_options=INLINE)(lambda value, key: _contains(value, key))
overload_method(DictType, "get", prefer_literal=True)(lambda value, key, default=None: _get(value, key, default))
overload(len, jit_options=INLINE)(lambda value: _length(value))
