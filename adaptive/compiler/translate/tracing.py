"""Code that notes each number that it assigns or returns, to find the line at which two runs of it part."""

import ast
import math
import struct
import threading
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from adaptive.compiler.backend.addresses import OK, intrinsic_of, invoke, python_kernel
from adaptive.core.errors import is_library

TracedLine = tuple[str, int]
Trace = list[tuple[TracedLine, float]]

_CLOSE = 1e-9
"""Values that differ by less than this share differ only by rounding."""

_lines: list[TracedLine] = []
_current = threading.local()


def _receive(line: int, bits: int) -> int:
    _current.trace.append((_lines[line], struct.unpack("d", struct.pack("q", bits))[0]))
    return OK


_RECEIVER = python_kernel(_receive)


def _note(line: int, value: Any) -> Any:
    if isinstance(value, float | int) or getattr(value, "shape", None) == ():
        _current.trace.append((_lines[line], float(value)))
    return value


def _compiled_note(_: Any, line: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(value, types.Float | types.Integer | types.Boolean):
            bits = builder.bitcast(context.cast(builder, arguments[1], value, types.float64), ir.IntType(64))
            context.compile_internal(builder, _send, types.int64(types.int64, types.int64), (arguments[0], bits))
        context.nrt.incref(builder, value, arguments[1])
        return arguments[1]

    return value(types.int64, value), generate


_invoke = intrinsic_of(invoke)


def _send(line: int, bits: int) -> Any:
    return _invoke(_RECEIVER, (line, bits))


def instrument(function: ast.FunctionDef, file: str, compiled: bool) -> dict[str, Any]:
    """Make one of the user's functions note its values. Returns the globals that it then needs."""
    for node in [] if is_library(file) else list(ast.walk(function)):
        if not isinstance(node, ast.Assign | ast.AugAssign | ast.AnnAssign | ast.Return) or node.value is None:
            continue
        if not isinstance(node.value, ast.Constant):
            _lines.append((file, node.lineno))
            note = ast.Name("_adaptive_note", ast.Load())
            line = ast.Constant(len(_lines) - 1)
            node.value = ast.copy_location(ast.Call(note, [line, node.value], []), node.value)
    return {"_adaptive_note": intrinsic(_compiled_note) if compiled else _note}


def trace(run: Callable[[], object]) -> Trace:
    """The values that instrumented code notes during `run`, up to any error."""
    noted: Trace = []
    _current.trace = noted
    try:
        run()
    except Exception:
        return noted
    return noted


def first_difference(compiled: Trace, python: Trace) -> TracedLine | None:
    """The first line that gave another value, or that only one of the runs reached."""
    for (line, value), (other_line, other) in zip(compiled, python, strict=False):
        if line != other_line or not (math.isclose(value, other, rel_tol=_CLOSE) or repr(value) == repr(other)):
            return other_line
    return python[-1][0] if python else None
