"""Reading memory and calling machine code by address.

A kernel is a function of integers, most of them addresses of buffers, that returns a status. The engine's loops are
compiled once for all models, and call a model's kernels through `invoke`.

A function marked `@compiled_as` has two forms: its Python body, and the intrinsic whose typer stands just above it.
When numba is turned off, only the Python forms run.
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
"""False if NUMBA_DISABLE_JIT has turned numba off."""

OK = 0
"""The status of a kernel that succeeded."""

FAULT = 1
"""The status of a kernel in which the user's code failed."""

OVERFLOW = 2
"""The status of a run in which a state grew without bound."""

WORD = 8
"""The number of bytes in each number of a buffer, whether it is a float or an integer."""

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
_INT = ir.IntType(64)

_python_kernels: dict[int, Callable[..., int]] = {}
"""The Python function behind each address that `python_kernel` has returned."""

_callbacks: list[Any] = []
"""The ctypes callbacks that `python_kernel` has made. An address is valid only while its callback is alive."""


# Functions with two forms


def compiled_as(typer: Callable[..., Any]) -> Callable[[F], F]:
    """Return a decorator that gives a function a compiled form: the intrinsic that `typer` defines.

    The linker (`translate/linker.py`) puts the intrinsic in the function's place in compiled code. The attribute
    `__native__` tells the linker and fingerprints not to look into the function's Python body.
    """

    def mark(function: F) -> F:
        function.__intrinsic__ = intrinsic(typer)  # type: ignore[attr-defined]
        function.__native__ = True  # type: ignore[attr-defined]
        return function

    return mark


def intrinsic_of(function: Any) -> Any:
    """Return the compiled form of a function marked `@compiled_as`, for code that doesn't pass through the linker."""
    return function.__intrinsic__


# Memory


def _address(_: Any, array_type: Any) -> Any:
    """Define the compiled form of `address`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(array_type)(context, builder, arguments[0])
        return builder.ptrtoint(array.data, _INT)

    return types.int64(array_type), generate


@compiled_as(_address)
def address(array: Array) -> int:
    """Return the address of an array's first element. It is valid only while the array is alive."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # Three times as fast as `ctypes.data`.
    except (TypeError, ValueError):  # The array is read-only, empty or not contiguous.
        return array.ctypes.data


def _pointer_to(element_type: Any) -> Callable[..., Any]:
    """Return the typer of an intrinsic that turns an address into a pointer to elements of this numba type."""

    def typer(_: Any, where: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(element_type)(types.int64), generate

    return typer


@compiled_as(_pointer_to(types.float64))
def floats(where: int) -> Any:
    """Return a pointer to the floats at the address `where`. Indexing it checks no bounds."""
    return ctypes.cast(where, ctypes.POINTER(ctypes.c_double))


@compiled_as(_pointer_to(types.int64))
def ints(where: int) -> Any:
    """Return a pointer to the 64-bit integers at the address `where`. Indexing it checks no bounds."""
    return ctypes.cast(where, ctypes.POINTER(ctypes.c_int64))


def array_at(where: int, count: int) -> Array:
    """Return `count` floats at the address `where` as an array that shares their memory. This is for Python only."""
    return np.frombuffer((ctypes.c_double * count).from_address(where))  # type: ignore[call-overload, no-any-return]


def _table_row(_: Any, class_type: Any, where: Any, index: Any) -> Any:
    """Define the compiled form of `table_row`."""
    row_class = class_type.instance_class
    width = len(row_class._fields)
    row_type = types.NamedUniTuple(types.int64, width, row_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, table_at, row_number = arguments
        table = builder.inttoptr(table_at, _INT.as_pointer())
        row = builder.gep(table, [builder.mul(row_number, _INT(width))])
        values = [builder.load(builder.gep(row, [_INT(i)])) for i in range(width)]
        return context.make_tuple(builder, row_type, values)

    return row_type(class_type, types.int64, types.int64), generate


@compiled_as(_table_row)
def table_row(row_class: type[T], where: int, index: int) -> T:
    """Return row `index` of the table of 64-bit integers at the address `where`, as the named tuple `row_class`.

    Such a table is made by `np.array(named_tuples, np.int64)`.
    """
    width = len(row_class._fields)  # type: ignore[attr-defined]
    return row_class(*ints(where)[index * width : (index + 1) * width])


# Numbers


def _bit_cast(from_type: Any, to_type: Any) -> Callable[..., Any]:
    """Return the typer of an intrinsic that reads the bits of a number of one numba type as a number of another."""

    def typer(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(to_type))

        return to_type(from_type), generate

    return typer


@compiled_as(_bit_cast(types.float64, types.int64))
def float_to_bits(value: float) -> int:
    """Return the 64 bits of a float as an integer."""
    return int(np.float64(value).view(np.int64))


@compiled_as(_bit_cast(types.int64, types.float64))
def bits_to_float(bits: int) -> float:
    """Return the float that has the 64 bits of this integer."""
    return float(np.int64(bits).view(np.float64))


def _extreme(comparison: str) -> Any:
    """Return an intrinsic of two numbers `a` and `b`, which gives `b` if `b <comparison> a`, and otherwise `a`."""

    def typer(typing_context: Any, a_type: Any, b_type: Any) -> Any:
        common_type = typing_context.unify_types(types.unliteral(a_type), types.unliteral(b_type))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            a, b = arguments
            compare = builder.fcmp_ordered if common_type == types.float64 else builder.icmp_signed
            return builder.select(compare(comparison, b, a), b, a)

        return common_type(common_type, common_type), generate

    return intrinsic(typer)


MIN_AND_MAX = {"min": _extreme("<"), "max": _extreme(">")}
"""The engine's `min` and `max`, of exactly two numbers. numba's own would compile a function for each use."""


# Kernels


class KernelError(Exception):
    """A compiled kernel raised an exception. The text is that exception's message, or else its class's name."""


class _ExceptionRecord(ctypes.Structure):
    """numba's record of an exception, which begins with the address and length of a pickle that describes it."""

    _fields_ = (("pickle", ctypes.c_void_p), ("length", ctypes.c_int32))


def _invoke(_: Any, kernel_type: Any, tuple_type: Any) -> Any:
    """Define the compiled form of `invoke`."""
    count = len(tuple_type)
    argument_types = (types.int64,) * count

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kernel_at, packed = arguments
        convention = context.call_conv
        function_type = convention.get_function_type(types.int64, argument_types)
        function = builder.inttoptr(kernel_at, function_type.as_pointer())
        unpacked = [builder.extract_value(packed, i) for i in range(count)]
        outcome, status = convention.call_function(builder, function, types.int64, argument_types, unpacked)
        return builder.select(outcome.is_error, _INT(FAULT), status)

    return types.int64(types.int64, types.UniTuple(types.int64, count)), generate


@compiled_as(_invoke)
def invoke(kernel: int, arguments: tuple[int, ...]) -> int:
    """Call the kernel at the address `kernel`, and return its status. If it raises an exception, return FAULT."""
    try:
        return invoke_or_raise(kernel, arguments)
    except KernelError:
        return FAULT


def invoke_or_raise(kernel: int, arguments: tuple[int, ...]) -> int:
    """Call the kernel at the address `kernel` from Python. Return its status, or raise `KernelError` if it raises."""
    arguments = tuple(map(int, arguments))
    if kernel in _python_kernels:
        return _python_kernels[kernel](*arguments)
    function = _kernel_prototype(len(arguments))(kernel)
    status = ctypes.c_int64()
    record = ctypes.POINTER(_ExceptionRecord)()
    raised = function(ctypes.byref(status), ctypes.byref(record), *arguments)
    if not raised:
        return status.value
    if not record:
        raise KernelError("an error")
    error_class, error_args, *_ = pickle.loads(ctypes.string_at(record[0].pickle, record[0].length))
    has_message = error_args and isinstance(error_args[0], str)
    raise KernelError(error_args[0] if has_message else error_class.__name__)


def python_kernel(function: Callable[..., int], arguments: int | None = None) -> int:
    """Return an address at which `invoke` calls a Python function. The function must not raise, and is never freed.

    `arguments` is how many integers the function takes. It is needed only if the function takes them as `*args`.
    """

    def run(status: Any, _exception_record: object, *integers: int) -> int:
        status[0] = function(*integers)
        return 0  # To numba this means that nothing was raised.

    callback = _kernel_prototype(arguments or function.__code__.co_argcount)(run)
    _callbacks.append(callback)
    kernel = int(ctypes.cast(callback, ctypes.c_void_p).value or 0)
    _python_kernels[kernel] = function
    return kernel


@functools.cache
def _kernel_prototype(count: int) -> Any:
    """Return the ctypes prototype of a kernel of `count` integers, in numba's calling convention.

    Two pointers come before the arguments: where to put the result, and where to put the record of any exception.
    The value returned is 0 unless an exception was raised.
    """
    return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.POINTER(ctypes.c_int64), ctypes.c_void_p, *[ctypes.c_int64] * count)
