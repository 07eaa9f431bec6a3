"""Models and strategies as objects in compiled code, and as copies in Python that use other arithmetic.

In compiled code, an object is a named tuple of its values, with a numba type of its own that has the object's methods.

To *link* a function is to copy it, with all that it calls, so that it runs in a given `Mode`: compiled, say, or in
Python with overflow giving infinity. See `translate/linker.py`.
"""

import functools
import inspect
import types as python_types
import uuid
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic, models, overload_method, register_model

from adaptive.compiler.backend.struct_types import INLINE, function_from_source
from adaptive.compiler.layout.fields import Constant, Group
from adaptive.compiler.layout.fields_compiled import compiled_reader
from adaptive.compiler.layout.parameter_pack import Form
from adaptive.compiler.translate.ieee_math import Real
from adaptive.compiler.translate.linker import Mode, jit, link
from adaptive.runtime.fingerprint import Fingerprint, attributes, members

_loaders: dict[tuple[str, Mode], Any] = {}
"""What `object_loader` has returned, by the form's digest and the mode."""


class Method(NamedTuple):
    """A method of an object in compiled code.

    function: the Python function, which gives the method's parameters.
    compiled: a function that returns the method as a numba function. It is called only if compiled code calls the
        method.
    takes_self: whether the function's first parameter is the object.
    """

    function: Any
    compiled: Callable[[], Any]
    takes_self: bool


def methods_of(cls: type) -> dict[str, tuple[Any, bool]]:
    """Return name -> (function, whether it takes `self`) for a class's ordinary and static methods."""
    methods = {}
    for name, member in members(cls).items():
        is_static = isinstance(member, staticmethod)
        function = member.__func__ if is_static else member
        if isinstance(function, python_types.FunctionType):
            methods[name] = (function, not is_static)
    return methods


# In compiled code


def object_loader(form: Form, mode: Mode) -> Any:
    """Return a compiled function `load(pack_at, column, count)`, which reads one of the `count` objects of a `Pack`.

    The objects must be of this form. Their methods run in `mode`.
    """
    key = (Fingerprint(form).digest, mode)
    if key not in _loaders:
        _loaders[key] = _make_loader(form, mode)
    return _loaders[key]


def _make_loader(form: Form, mode: Mode) -> Any:
    """Return a new function for `object_loader`, whose objects have a new numba type."""
    functions = methods_of(form.code) if isinstance(form.code, type) else {}
    functions |= {name: (function, False) for name, function in form.functions}
    methods = {
        name: Method(function, functools.partial(link, function, mode), takes_self)
        for name, (function, takes_self) in functions.items()
    }
    fields = (("_", Constant(None)), *form.fields)  # The first is a filler, since a tuple type can't be empty.
    make = object_maker(tuple(name for name, _ in fields), methods)
    read = compiled_reader(Group(tuple(field for _, field in fields)))

    def load(pack_at: int, column: int, count: int) -> Any:
        return make(read(pack_at, column, count))

    return jit(load, inline=True)


def object_maker(fields: tuple[str, ...], methods: Mapping[str, Method]) -> Any:
    """Return an intrinsic that turns a tuple of values into an object, which has them as `fields` and has `methods`."""
    class_name = f"Object_{uuid.uuid4().hex}"
    python_class = type(class_name, (tuple,), {"_fields": fields})
    type_class = type(class_name, (types.NamedTuple,), {})
    register_model(type_class)(models.TupleModel)
    for name, method in methods.items():
        _add_method(type_class, name, method)

    def make(_: Any, tuple_type: Any) -> Any:
        object_type = type_class([types.unliteral(item_type) for item_type in tuple_type], python_class)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [builder.extract_value(arguments[0], i) for i in range(len(fields))]
            result = context.make_tuple(builder, object_type, values)
            context.nrt.incref(builder, object_type, result)
            return result

        return object_type(tuple_type), generate

    return intrinsic(make)


def _add_method(type_class: type, name: str, method: Method) -> None:
    """Give a method to a class of numba types.

    numba needs both an overload, and the function that the overload returns, to have the method's own parameters and
    defaults. So both are written out as source code.
    """
    parameters = list(inspect.signature(method.function).parameters.values())
    declared = ["_self"]
    passed = []
    if method.takes_self:
        parameters = parameters[1:]
        passed.append("_self")
    defaults = {}
    for parameter in parameters:
        passed.append(parameter.name)
        if parameter.default is parameter.empty:
            declared.append(parameter.name)
        else:
            defaults[f"_default_{parameter.name}"] = parameter.default
            declared.append(f"{parameter.name}=_default_{parameter.name}")
    header = f"def f({', '.join(declared)})"

    def implement() -> Any:
        return function_from_source(
            f"{header}: return _target({', '.join(passed)})", _target=method.compiled(), **defaults
        )

    overload_function = function_from_source(f"{header}: return _implement()", _implement=implement, **defaults)
    overload_method(type_class, name, jit_options=INLINE)(overload_function)


# In Python


def linked_class(cls: type, mode: Mode) -> type:
    """Return a subclass of a model's or strategy's class, whose methods are linked to run in `mode`."""
    methods = {}
    for name, (function, takes_self) in methods_of(cls).items():
        linked = link(function, mode)
        methods[name] = linked if takes_self else staticmethod(linked)
    return type(cls.__name__, (cls,), methods)


def linked_copy(original: Any, cls: type, mode: Mode) -> Any:
    """Return a copy of a model or strategy that runs in `mode`. `cls` is what `linked_class` gave for its class.

    The copy's floats are of the class `Real`, for which overflow and division by 0 are not errors, and the functions
    among its attributes are linked too.
    """
    copy: Any = object.__new__(cls)
    for name, value in attributes(original).items():
        if isinstance(value, python_types.FunctionType):
            value = link(value, mode)
        elif isinstance(value, float):
            value = Real(value)
        object.__setattr__(copy, name, value)
    return copy
