"""Memory and machine code by address.

A kernel is a function of whole numbers, most of them addresses of buffers, that returns a status. The engine's
loops are compiled once for all models, and reach a model's kernels through `invoke`. Each function here has a
Python form too, which is all that runs when numba is turned off.
"""

import ctypes
import functools
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from adaptive.core.arrays import Array

JIT = not numba.config.DISABLE_JIT

OK, FAULT, OVERFLOW = range(3)
"""A status: fine; the user's code failed; a state is unbounded."""

WORD = 8
"""The bytes in each number of a buffer."""

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
_INT = ir.IntType(64)
_python_kernels: dict[int, Callable[..., int]] = {}
_callbacks: list[Any] = []


def native(function: F) -> F:
    """Mark a function that has its own numba overload, so that the linker leaves it alone."""
    function.__native__ = True  # type: ignore[attr-defined]
    return function


def compiled_as(typer: Callable[..., Any]) -> Callable[[F], F]:
    """Have the linker put the numba intrinsic `typer` in place of the decorated function."""

    def mark(function: F) -> F:
        function.__intrinsic__ = intrinsic(typer)  # type: ignore[attr-defined]
        return native(function)

    return mark


def intrinsic_of(function: Any) -> Any:
    """What stands for a function in compiled code that doesn't pass through the linker."""
    return function.__intrinsic__


def _address(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, arguments[0]).data, _INT)

    return types.int64(array), generate


@compiled_as(_address)
def address(array: Array) -> int:
    """Where an array's data starts."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # Thrice as quick, where it works.
    except (TypeError, ValueError):
        return array.ctypes.data


def _pointer(element: Any) -> Callable[..., Any]:
    def typer(_: Any, where: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(element)(types.int64), generate

    return typer


@compiled_as(_pointer(types.float64))
def floats(where: int) -> Any:
    """The floats at an address, to be indexed without any check."""
    return ctypes.cast(where, ctypes.POINTER(ctypes.c_double))


@compiled_as(_pointer(types.int64))
def ints(where: int) -> Any:
    """The same for 64-bit integers."""
    return ctypes.cast(where, ctypes.POINTER(ctypes.c_int64))


def _same_bits(before: Any, after: Any) -> Callable[..., Any]:
    def typer(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(after))

        return after(before), generate

    return typer


@compiled_as(_same_bits(types.float64, types.int64))
def as_whole(value: float) -> int:
    """A float's bits."""
    return int(np.float64(value).view(np.int64))


@compiled_as(_same_bits(types.int64, types.float64))
def as_float(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


def _extreme(beats: str) -> Any:
    def typer(typing: Any, first: Any, second: Any) -> Any:
        kind = typing.unify_types(types.unliteral(first), types.unliteral(second))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            compare = builder.fcmp_ordered if kind == types.float64 else builder.icmp_signed
            return builder.select(compare(beats, arguments[1], arguments[0]), arguments[1], arguments[0])

        return kind(kind, kind), generate

    return intrinsic(typer)


EXTREMES = {"min": _extreme("<"), "max": _extreme(">")}
"""The engine's `min` and `max`, of two numbers. numba would compile a function for each use."""


def array_at(where: int, count: int) -> Array:
    """The floats at an address as an array, for Python. It is good only while their buffer lives."""
    return np.frombuffer((ctypes.c_double * count).from_address(where))  # type: ignore[call-overload, no-any-return]


def _table_row(_: Any, kind: Any, where: Any, index: Any) -> Any:
    fields = kind.instance_class._fields
    result = types.NamedUniTuple(types.int64, len(fields), kind.instance_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = builder.inttoptr(arguments[1], _INT.as_pointer())
        row = builder.gep(table, [builder.mul(arguments[2], _INT(len(fields)))])
        values = [builder.load(builder.gep(row, [_INT(i)])) for i in range(len(fields))]
        return context.make_tuple(builder, result, values)

    return result(kind, types.int64, types.int64), generate


@compiled_as(_table_row)
def table_row(kind: type[T], where: int, index: int) -> T:
    """One of the named tuples of whole numbers that `np.array(tuples)` has put at an address."""
    size = len(kind._fields)  # type: ignore[attr-defined]
    return kind(*ints(where)[index * size : (index + 1) * size])


def _invoke(_: Any, kernel: Any, arguments: Any) -> Any:
    kinds = (types.int64,) * len(arguments)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(types.int64, kinds).as_pointer())
        unpacked = [builder.extract_value(values[1], i) for i in range(len(kinds))]
        status, result = convention.call_function(builder, function, types.int64, kinds, unpacked)
        return builder.select(status.is_error, _INT(FAULT), result)

    return types.int64(types.int64, types.UniTuple(types.int64, len(kinds))), generate


@compiled_as(_invoke)
def invoke(kernel: int, arguments: tuple[int, ...]) -> int:
    """Run the kernel at an address. An exception inside it is a FAULT."""
    try:
        return invoke_or_raise(kernel, arguments)
    except KernelError:
        return FAULT


class KernelError(Exception):
    """Compiled code raised an exception. This has its message, or else its name."""


class _Raised(ctypes.Structure):
    """How numba's record of an exception begins: with a pickle of its class and its arguments."""

    _fields_ = (("pickle", ctypes.c_void_p), ("length", ctypes.c_int32))


def invoke_or_raise(kernel: int, arguments: tuple[int, ...]) -> int:
    """Run a kernel from Python."""
    arguments = tuple(map(int, arguments))
    if kernel in _python_kernels:
        return _python_kernels[kernel](*arguments)
    status = ctypes.c_int64()
    raised = ctypes.POINTER(_Raised)()
    if not _convention(len(arguments))(kernel)(ctypes.byref(status), ctypes.byref(raised), *arguments):
        return status.value
    if not raised:
        raise KernelError("an error")
    kind, words, *_ = pickle.loads(ctypes.string_at(raised[0].pickle, raised[0].length))
    raise KernelError(words[0] if words and isinstance(words[0], str) else kind.__name__)


def python_kernel(function: Callable[..., int], arguments: int | None = None) -> int:
    """An address at which `invoke` runs a Python function, which must not raise. It is kept for good."""

    def run(status: Any, _: object, *given: int) -> int:
        status[0] = function(*given)
        return 0

    _callbacks.append(_convention(arguments or function.__code__.co_argcount)(run))
    where = int(ctypes.cast(_callbacks[-1], ctypes.c_void_p).value or 0)
    _python_kernels[where] = function
    return where


@functools.cache
def _convention(count: int) -> Any:
    """numba's calling convention: where to put the result and any exception, and then the arguments."""
    return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.POINTER(ctypes.c_int64), ctypes.c_void_p, *[ctypes.c_int64] * count)
