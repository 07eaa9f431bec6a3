"""Models and strategies as objects in compiled code, and as twins in Python with other arithmetic."""

import functools
import inspect
import types as python_types
import uuid
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic, models, overload_method, register_model

from adaptive.compiler.backend.struct_types import INLINE, generated
from adaptive.compiler.layout.fields import Constant, Group
from adaptive.compiler.layout.fields_compiled import reader
from adaptive.compiler.layout.parameter_pack import Form
from adaptive.compiler.translate.ieee_math import Real
from adaptive.compiler.translate.linker import Mode, jit, link
from adaptive.runtime.fingerprint import Fingerprint, attributes, members

_loaders: dict[tuple[str, Mode], Any] = {}


class Method(NamedTuple):
    """A method's Python function, a way to get its compiled form, and whether it takes `self`."""

    function: Any
    compiled: Callable[[], Any]
    takes_self: bool


def methods_of(cls: type) -> dict[str, tuple[Any, bool]]:
    """A class's functions by name, each with whether it takes `self`."""
    found = {}
    for name, member in members(cls).items():
        function = member.__func__ if isinstance(member, staticmethod) else member
        if isinstance(function, python_types.FunctionType):
            found[name] = (function, function is member)
    return found


def loader(form: Form, mode: Mode) -> Any:
    """A compiled function from a pack's address, a position in it and its length to the object there."""
    key = (Fingerprint(form).digest, mode)
    if key not in _loaders:
        functions = methods_of(form.code) if isinstance(form.code, type) else {}
        functions |= {name: (function, False) for name, function in form.functions}
        methods = {
            name: Method(function, functools.partial(link, function, mode), takes_self)
            for name, (function, takes_self) in functions.items()
        }
        make = object_maker(("_", *(name for name, _ in form.fields)), methods)  # A tuple type can't be empty.
        read = reader(Group((Constant(None), *(field for _, field in form.fields))))

        def load(where: int, column: int, count: int) -> Any:
            return make(read(where, column, count))

        _loaders[key] = jit(load, inline=True)
    return _loaders[key]


def object_maker(fields: tuple[str, ...], methods: Mapping[str, Method]) -> Any:
    """A compiled constructor, from a tuple of values, of an object with these fields and methods."""
    name = f"Object_{uuid.uuid4().hex}"
    cls = type(name, (tuple,), {"_fields": fields})
    kind = type(name, (types.NamedTuple,), {})
    register_model(kind)(models.TupleModel)
    for method_name, method in methods.items():
        _add_method(kind, method_name, method)

    def make(_: Any, values: Any) -> Any:
        made = kind([types.unliteral(part) for part in values], cls)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            parts = [builder.extract_value(arguments[0], i) for i in range(len(fields))]
            result = context.make_tuple(builder, made, parts)
            context.nrt.incref(builder, made, result)
            return result

        return made(values), generate

    return intrinsic(make)


def _add_method(kind: type, name: str, method: Method) -> None:
    """numba wants an overload with the method's own arguments, so that has to be written out."""
    declared = list(inspect.signature(method.function).parameters.values())[method.takes_self :]
    defaults = {f"_{p.name}": p.default for p in declared if p.default is not p.empty}
    header = ", ".join(["_self", *(p.name if p.default is p.empty else f"{p.name}=_{p.name}" for p in declared)])
    passed = ", ".join([*(["_self"] if method.takes_self else []), *(p.name for p in declared)])

    def implement() -> Any:
        return generated(f"def f({header}): return _target({passed})", _target=method.compiled(), **defaults)

    choose = generated(f"def f({header}): return _implement()", _implement=implement, **defaults)
    overload_method(kind, name, jit_options=INLINE)(choose)


def twin_class(cls: type, mode: Mode) -> type:
    """A subclass whose methods run in `mode`."""
    methods = {
        name: link(function, mode) if takes_self else staticmethod(link(function, mode))
        for name, (function, takes_self) in methods_of(cls).items()
    }
    return type(cls.__name__, (cls,), methods)


def twin(thing: Any, cls: type, mode: Mode) -> Any:
    """A copy of a model or strategy, as an instance of its `twin_class`."""
    copy: Any = object.__new__(cls)
    for name, value in attributes(thing).items():
        if isinstance(value, python_types.FunctionType):
            value = link(value, mode)
        object.__setattr__(copy, name, Real(value) if isinstance(value, float) else value)
    return copy
