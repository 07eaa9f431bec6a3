"""A subclass's new default for a field, which `dataclass` loses without both its decorator and an annotation."""

import dataclasses
import functools
import inspect
import types
import warnings
from typing import Any

_MISSING = type(dataclasses.MISSING)  # A class that was sent to a worker has its own copy of the value.


def keep_new_defaults(cls: Any) -> None:
    """Make a new class's instances take the defaults that it states. No decorator has been applied to it yet."""
    if _lost_defaults(cls) and cls.__new__ is object.__new__:
        cls.__new__ = staticmethod(_new)


def _new(cls: Any, /, *arguments: Any, **keywords: Any) -> Any:
    if "__defaults_kept__" not in vars(cls):  # By the first instance, any decorator has written `__init__`.
        if _lost_defaults(cls):
            cls.__init__ = _with_defaults(cls.__init__)
        cls.__defaults_kept__ = True
    return object.__new__(cls)


def _lost_defaults(cls: type) -> dict[str, Any]:
    """For each field whose nearest definition is not the one that `dataclass` went by: that value or `Field`."""
    lost = {}
    for name, field in getattr(cls, "__dataclass_fields__", {}).items():
        stated = _nearest(cls, name)
        computed = isinstance(stated, property | functools.cached_property | types.MemberDescriptorType)
        if field.init and stated is not field and not computed and field in dataclasses.fields(cls):
            lost[name] = stated
    return lost


def _nearest(cls: type, name: str) -> Any:
    for base in cls.__mro__:
        fields = vars(base).get("__dataclass_fields__", {})
        if name in fields and name in inspect.get_annotations(base):
            return fields[name]
        if name in vars(base):
            return vars(base)[name]
    return None


def _value(stated: Any) -> Any:
    if not isinstance(stated, dataclasses.Field):
        return stated
    return stated.default_factory() if callable(stated.default_factory) else stated.default


def _with_defaults(init: Any) -> Any:
    @functools.wraps(init)
    def with_defaults(self: Any, /, *arguments: Any, **keywords: Any) -> None:
        signature = inspect.signature(init)
        given = {*signature.bind_partial(self, *arguments, **keywords).arguments, *keywords}
        takes_any = any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values())
        for name, stated in _lost_defaults(type(self)).items():
            value = _value(stated)
            if name in given or isinstance(value, _MISSING):
                continue
            if takes_any or name in signature.parameters:
                keywords[name] = value
            else:
                label = type(self).__name__
                warnings.warn(f"{label}.{name} = {value!r} is not used: its own __init__ sets {name}.", stacklevel=2)
        init(self, *arguments, **keywords)

    return with_defaults
