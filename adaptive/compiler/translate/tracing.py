"""Traces: records of each number that the user's code assigns or returns.

When the audit finds that compiled code and Python disagree, their traces show the line at which the disagreement
begins. To *instrument* a function is to add the calls that record its trace.
"""

import ast
import contextlib
import math
import struct
import threading
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from adaptive.compiler.backend.addresses import OK, intrinsic_of, invoke, python_kernel
from adaptive.core.user_code import is_library

TracedLine = tuple[str, int]
"""A file's name and a line's number."""

Trace = list[tuple[TracedLine, float]]
"""The numbers of one run in the order in which they were computed, each with its line."""

_ROUNDING_TOLERANCE = 1e-9
"""The relative difference up to which two traced numbers are taken to differ only by rounding."""

_RECORDER_NAME = "_adaptive_record"
"""The global by which instrumented code calls the function that records a value."""

_lines: list[TracedLine] = []
"""Every line that has been instrumented. Instrumented code names a line by its index here."""

_current = threading.local()
"""Its attribute `trace` is the trace that this thread is recording."""


def instrument(function: ast.FunctionDef, file: str, compiled: bool) -> dict[str, Any]:
    """Change a function's tree so that it records what it assigns and returns. Return the globals that it then needs.

    `compiled` says whether numba will compile the function. A function from a library's `file` is left as it is.
    """
    added_globals = {_RECORDER_NAME: intrinsic(_record_compiled) if compiled else _record_in_python}
    if is_library(file):
        return added_globals
    for node in list(ast.walk(function)):
        if not isinstance(node, ast.Assign | ast.AugAssign | ast.AnnAssign | ast.Return):
            continue
        if node.value is None or isinstance(node.value, ast.Constant):
            continue
        _lines.append((file, node.lineno))
        line_index = ast.Constant(len(_lines) - 1)
        call = ast.Call(ast.Name(_RECORDER_NAME, ast.Load()), [line_index, node.value], [])
        node.value = ast.copy_location(call, node.value)
    return added_globals


def trace(run: Callable[[], object]) -> Trace:
    """Call `run`, and return what instrumented code recorded until it ended or raised an error."""
    recorded: Trace = []
    _current.trace = recorded
    with contextlib.suppress(Exception):
        run()
    return recorded


def first_difference(compiled: Trace, python: Trace) -> TracedLine | None:
    """Return Python's line at the first entry where two traces differ, in their line or their number.

    If they agree as far as both go, return Python's last line, or None if Python recorded nothing.
    """
    for (compiled_line, compiled_value), (python_line, python_value) in zip(compiled, python, strict=False):
        both_nan = math.isnan(compiled_value) and math.isnan(python_value)
        agree = both_nan or math.isclose(compiled_value, python_value, rel_tol=_ROUNDING_TOLERANCE)
        if compiled_line != python_line or not agree:
            return python_line
    if not python:
        return None
    last_line, _ = python[-1]
    return last_line


def _record_in_python(line_index: int, value: Any) -> Any:
    """Add a value to this thread's trace if it is a single number. Return the value."""
    if isinstance(value, float | int) or getattr(value, "shape", None) == ():
        _current.trace.append((_lines[line_index], float(value)))
    return value


def _record_compiled(_: Any, index_type: Any, value_type: Any) -> Any:
    """Define the compiled form of `_record_in_python`. Kernels take integers, so it passes on a number as its bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        line_index, value = arguments
        if isinstance(value_type, types.Float | types.Integer | types.Boolean):
            as_float = context.cast(builder, value, value_type, types.float64)
            bits = builder.bitcast(as_float, ir.IntType(64))
            context.compile_internal(builder, _send_bits, types.int64(types.int64, types.int64), (line_index, bits))
        context.nrt.incref(builder, value_type, value)
        return value

    return value_type(types.int64, value_type), generate


def _receive_bits(line_index: int, bits: int) -> int:
    """Add the float that has these bits to this thread's trace. This is the Python kernel that compiled code calls."""
    (value,) = struct.unpack("d", struct.pack("q", bits))
    _current.trace.append((_lines[line_index], value))
    return OK


_RECEIVER_AT = python_kernel(_receive_bits)
_invoke = intrinsic_of(invoke)


def _send_bits(line_index: int, bits: int) -> Any:
    """Call `_receive_bits` from compiled code."""
    return _invoke(_RECEIVER_AT, (line_index, bits))
