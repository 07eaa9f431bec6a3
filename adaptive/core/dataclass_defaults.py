"""Make a subclass's new default for a dataclass field take effect, however it is written.

`dataclass` sees a new default only if the subclass has both the decorator and an annotation. Otherwise the inherited
`__init__` silently sets the old default, as it would here:

    class Slow(Ricker):
        rate = 2.0

Such a default is called "lost" below. `__init__` is wrapped so that it receives lost defaults as keyword arguments.
"""

import dataclasses
import functools
import inspect
import types
import warnings
from typing import Any

_MISSING_TYPE = type(dataclasses.MISSING)
"""`MISSING` is recognised by its type, since a class that was sent to a worker has its own copy of the value."""


def keep_new_defaults(cls: Any) -> None:
    """Make the instances of a new class take the defaults that it states. Call this from `__init_subclass__`.

    When `__init_subclass__` runs, `@dataclass` has not yet written the class's `__init__`. So `__init__` is wrapped
    later, when the first instance is made.
    """
    if _lost_defaults(cls) and cls.__new__ is object.__new__:
        cls.__new__ = staticmethod(_new_instance)


def _new_instance(cls: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """Stand in for `__new__`, and wrap the class's `__init__` before its first instance is made."""
    if "__defaults_kept__" not in vars(cls):
        if _lost_defaults(cls):
            cls.__init__ = _with_lost_defaults(cls.__init__)
        cls.__defaults_kept__ = True
    return object.__new__(cls)


def _lost_defaults(cls: type) -> dict[str, Any]:
    """Return field name -> definition, for each field that a subclass redefines without `dataclass` noticing.

    A definition is a plain value or a `Field`. A property or a slot is not a default, and is left out.
    """
    lost = {}
    for name, field in getattr(cls, "__dataclass_fields__", {}).items():
        definition = _nearest_definition(cls, name)
        is_descriptor = isinstance(definition, property | functools.cached_property | types.MemberDescriptorType)
        if field.init and definition is not field and not is_descriptor and field in dataclasses.fields(cls):
            lost[name] = definition
    return lost


def _nearest_definition(cls: type, name: str) -> Any:
    """Return the first `Field` or class attribute called `name` in the method resolution order, or None."""
    for base in cls.__mro__:
        fields = vars(base).get("__dataclass_fields__", {})
        if name in fields and name in inspect.get_annotations(base):
            return fields[name]
        if name in vars(base):
            return vars(base)[name]
    return None


def _default_value(definition: Any) -> Any:
    """Return the default that a plain value or a `Field` gives, which is `MISSING` if the field has none."""
    if not isinstance(definition, dataclasses.Field):
        return definition
    if callable(definition.default_factory):
        return definition.default_factory()
    return definition.default


def _with_lost_defaults(init: Any) -> Any:
    """Wrap an `__init__`, so that it receives each lost default that the caller doesn't override.

    If the user wrote an `__init__` that has no such argument, the wrapper warns that the default is not used.
    """

    @functools.wraps(init)
    def wrapper(self: Any, /, *arguments: Any, **keywords: Any) -> None:
        signature = inspect.signature(init)
        passed = {*signature.bind_partial(self, *arguments, **keywords).arguments, *keywords}
        takes_any_keyword = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
        for name, definition in _lost_defaults(type(self)).items():
            value = _default_value(definition)
            if name in passed or isinstance(value, _MISSING_TYPE):
                continue
            if takes_any_keyword or name in signature.parameters:
                keywords[name] = value
            else:
                label = type(self).__name__
                warnings.warn(f"{label}.{name} = {value!r} is not used: its own __init__ sets {name}.", stacklevel=2)
        init(self, *arguments, **keywords)

    return wrapper
