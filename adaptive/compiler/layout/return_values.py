"""Checking and storing what the user's functions return: numbers by name, and matrices.

Each job has a form for Python and one for compiled code. Only the Python form explains a mistake: compiled code just
fails, and Python then takes over.

A *slot* here is one named value that a function must return: a number, or an array of a given length.
"""

import functools
import math
import numbers
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import intrinsic, overload

from adaptive.compiler.backend.addresses import MIN_AND_MAX, floats, intrinsic_of
from adaptive.compiler.backend.struct_types import INLINE, DictType, function_from_source
from adaptive.compiler.translate.ieee_math import is_wide
from adaptive.compiler.translate.linker import jit
from adaptive.core.errors import identifier, unknown_name_error

Slots = tuple[tuple[str, int | None], ...]
"""What a function must return: names, each with the length of its array, or with None for a number."""

STARVED = -1.0
"""What is written in place of 0 for a stage that receives nothing because the stages that feed it are empty.

It appears in the product of a map's matrix and a vector of stages. A plain 0 there could also be an underflow, which
must be computed again with numbers of unlimited range. No true entry is negative, so this number can't be mistaken for
one.
"""

_MAX_QUOTED_CHARACTERS = 200
"""The greatest number of characters of a wrong return value that a message quotes."""

_floats = intrinsic_of(floats)


class MisshapenError(Exception):
    """The user's code returned the wrong kind of thing. The message completes the sentence "... must return"."""


def scalar_slots(names: tuple[str, ...]) -> Slots:
    """Return the `Slots` that ask for one number for each name."""
    return tuple((name, None) for name in names)


def _has_arrays(slots: Slots) -> bool:
    return any(length for _, length in slots)


def _describe_slots(slots: Slots) -> str:
    """Return a phrase for what the slots ask for, such as "a number for each of x, y"."""
    if _has_arrays(slots):
        return ", ".join(f"{length} numbers for {name}" if length else f"a number for {name}" for name, length in slots)
    names = ", ".join(name for name, _ in slots)
    return f"a number for each of {names}" if len(slots) > 1 else f"a number for {names}"


def _describe_value(value: Any) -> str:
    """Return a phrase, on one line, for a value that the user's code returned."""
    shape = getattr(value, "shape", ())
    if shape:
        return f"an array of shape {shape}"
    return " ".join(repr(value).split())[:_MAX_QUOTED_CHARACTERS]


# In Python


def unpack(value: Any, slots: Slots) -> list[Any]:
    """Return all the numbers in a returned dict, named tuple, sequence or lone value, in the order of the slots.

    Each is a float, or a number of unlimited range (see `ieee_math.py`). A wrong value raises `MisshapenError`.
    """
    if len(slots) == 1 and isinstance(value, float) and slots[0][1] is None:  # Much the commonest case.
        return [value]
    wanted = _describe_slots(slots)
    unpacked = []
    for part, (name, length) in zip(_split_by_slot(value, slots, wanted), slots, strict=True):
        if length is None:
            unpacked.append(_as_number(part, wanted))
        elif np.shape(part) == (length,):
            unpacked += np.asarray(part, float).tolist()
        else:
            raise MisshapenError(f"{wanted}, but for {name} returned {_describe_value(part)}")
    return unpacked


def _split_by_slot(value: Any, slots: Slots, wanted: str) -> list[Any]:
    """Return the part of a returned value that is meant for each slot. `wanted` begins the message of any error."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        names = [name for name, _ in slots]
        by_name = {identifier(key) if isinstance(key, str) else key: part for key, part in value.items()}
        for name in by_name:
            if name not in names:
                raise MisshapenError(f"{wanted}. {unknown_name_error('name', name, names)}".rstrip("."))
        missing = [name for name in names if name not in by_name]
        if missing:
            raise MisshapenError(f"{wanted}, but {', '.join(missing)} is missing")
        return [by_name[name] for name in names]
    is_sequence = isinstance(value, tuple | list) or (np.ndim(value) == 1 and not _has_arrays(slots))
    parts = list(value) if is_sequence else [value]
    if len(parts) != len(slots):
        raise MisshapenError(f"{wanted}, but returned {_describe_value(value)}")
    return parts


def _as_number(value: Any, wanted: str) -> Any:
    """Return a real number as a float, but a number of unlimited range as it is.

    `wanted` begins the message of any error.
    """
    if isinstance(value, float) or is_wide(value):
        return value
    if isinstance(value, numbers.Real | np.bool_) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return float(value)
    if isinstance(value, complex):
        raise ValueError(f"the result is complex, {value:.6g}: a negative number has a fractional power")
    raise MisshapenError(f"{wanted}, but returned {_describe_value(value)}")


def square_matrix(value: Any, size: int) -> Any:
    """Return a value that `growth` returned as a matrix of shape (size, size), or raise `MisshapenError`.

    The result is an array of floats; or a CSR matrix of floats, if the value is sparse; or an array of objects, if some
    entries have unlimited range.
    """
    if type(value) is np.ndarray and value.shape == (size, size) and value.dtype == float:
        return value
    sparse = sys.modules.get("scipy.sparse")  # If it isn't imported, nothing is sparse.
    if sparse and sparse.issparse(value):
        matrix = value.tocsr()
    else:
        try:
            matrix = np.array(value)
        except ValueError:  # Its rows differ in length, so it is refused below.
            matrix = np.zeros(0)
    wanted = f"a {size} x {size} matrix, with a row for each stage"
    if matrix.shape != (size, size) or matrix.dtype.kind not in "fiubOc":
        raise MisshapenError(f"{wanted}, but returned {_describe_value(value)}")
    if matrix.dtype.kind in "Oc":  # Objects or complex numbers: each entry must be looked at.
        return np.array([[_as_number(entry, wanted) for entry in row] for row in matrix.tolist()], object)
    return matrix if matrix.dtype == np.float64 else matrix.astype(float)


# In compiled code: numbers by name


@functools.cache
def storer(slots: Slots) -> Any:
    """Return a function `store(value, table_at, column, stride)`, which is the compiled counterpart of `unpack`.

    It writes a returned value's numbers, in the order of the slots, down one column of a table of `stride` columns.
    """

    def store(value: Any, table_at: int, column: int, stride: int) -> None:
        raise TypeError("This has only a compiled form.")

    def implement(value: Any, table_at: Any, column: Any, stride: Any) -> Any:
        return function_from_source(_store_source(value, slots), floats=_floats)

    overload(store, jit_options=INLINE, strict=False)(implement)
    return store


def _store_source(value_type: Any, slots: Slots) -> str:
    """Return the source code of the function that `storer` returns, for a value of this numba type."""
    parts = _slot_expressions(value_type, slots)
    lines = ["def f(value, table_at, column, stride):"]
    is_taken_whole = parts == ["value"]
    if isinstance(value_type, types.DictType | types.List | types.Array) and not is_taken_whole:
        lines.append(f"if len(value) != {len(slots)}: raise ValueError")  # Its type doesn't tell its length.
    lines.append("out = floats(table_at)")
    offset = 0
    for part, (_, length) in zip(parts, slots, strict=True):
        if length is None:
            lines.append(f"out[{offset} * stride + column] = float({part})")
            offset += 1
        else:
            lines.append(f"if {part}.shape != ({length},): raise ValueError")
            lines.append(f"for i in range({length}): out[({offset} + i) * stride + column] = float({part}[i])")
            offset += length
    return "\n    ".join(lines)


def _slot_expressions(value_type: Any, slots: Slots) -> list[str]:
    """Return the source code for each slot's part of a variable `value` of this numba type, or raise TypingError."""
    names = [name for name, _ in slots]
    by_position = [f"value[{i}]" for i in range(len(names))]
    if isinstance(value_type, DictType):  # A dict whose keys are known while compiling.
        if sorted(map(identifier, value_type.keys)) == sorted(names):
            keys = {identifier(key): key for key in value_type.keys}
            return [f"value[{keys[name]!r}]" for name in names]
    elif isinstance(value_type, types.DictType):  # A dict that is built at run time.
        return [f"value[{name!r}]" for name in names]
    elif isinstance(value_type, types.BaseNamedTuple):
        if set(value_type.fields) == set(names):
            return [f"value.{name}" for name in names]
    elif isinstance(value_type, types.BaseTuple):
        if len(value_type) == len(names):
            return by_position
    elif _fills_only_slot(value_type, slots):
        return ["value"]
    elif isinstance(value_type, types.List | types.Array):
        return by_position
    raise TypingError(f"Not compiled: a function that does not always return {_describe_slots(slots)}")


def _fills_only_slot(value_type: Any, slots: Slots) -> bool:
    """True if there is one slot, and a value of this numba type is the very number or array that it asks for."""
    if len(slots) != 1:
        return False
    if _has_arrays(slots):
        return isinstance(value_type, types.Array)
    return isinstance(value_type, types.Number | types.Boolean)


# In compiled code: matrices


def _uniform(_: Any, matrix_type: Any) -> Any:
    """Define an intrinsic that turns all entries of a tuple of tuples into floats, so that numba can loop over it.

    Any other matrix is returned as it is.
    """
    result_type = matrix_type
    if isinstance(matrix_type, types.BaseTuple) and all(isinstance(row, types.BaseTuple) for row in matrix_type):
        size = len(matrix_type)
        result_type = types.UniTuple(types.UniTuple(types.float64, size), size)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, matrix_type, arguments[0])
        return context.cast(builder, arguments[0], matrix_type, result_type)

    return result_type(matrix_type), generate


def _entry(matrix: Any, i: int, j: int) -> float:
    """Return the entry in row i and column j of an array, or of a sequence of rows."""
    raise TypeError("This has only a compiled form.")


def _overload_entry(matrix_type: Any) -> Any:
    index = "[i, j]" if isinstance(matrix_type, types.Array) else "[i][j]"
    return function_from_source(f"def f(matrix, i, j): return matrix{index}")


overload(_entry, jit_options=INLINE)(lambda matrix, i, j: _overload_entry(matrix))


@functools.cache
def multiplier(size: int, continuous: bool) -> Any:
    """Return a compiled function `multiply(matrix, vector_at, out_at, column, stride)`, for a matrix of `size` stages.

    It multiplies one column of the table at `vector_at` by the matrix, and writes the product to that column of the
    table at `out_at`. Both tables have the shape (size, stride). A stage gets NaN if its row has a negative entry,
    other than on the diagonal of a flow. In a map, a stage gets STARVED if only empty stages feed it.
    """
    uniform = intrinsic(_uniform)
    is_map = not continuous

    def multiply(value: Any, vector_at: int, out_at: int, column: int, stride: int) -> None:
        matrix = uniform(value)
        vector = _floats(vector_at)
        out = _floats(out_at)
        if len(matrix) != size:
            raise ValueError
        for i in range(size):
            if len(matrix[i]) != size:
                raise ValueError
            total = 0.0
            has_negative_entry = False
            has_empty_source = False
            for j in range(size):  # `&` and `|` make no branches, which would stop a loop from being vectorised.
                entry = _entry(matrix, i, j)
                weight = vector[j * stride + column]
                total += entry * weight
                has_negative_entry |= (entry < 0) & ((i != j) | is_map)
                has_empty_source |= (entry > 0) & (weight == 0)
            if has_empty_source & (total == 0) & is_map:
                total = STARVED
            out[i * stride + column] = math.nan if has_negative_entry else total

    return jit(multiply, inline=True)


@functools.cache
def projector(size: int) -> Any:
    """Return a compiled function `project(matrix, vector)`, for a map's matrix of `size` stages and a tuple of floats.

    It returns their product as a tuple, the sum of that product, and the matrix's least entry. It is written out entry
    by entry, so that all its numbers stay in registers.
    """
    lines = ["def f(value, vector):", "matrix = uniform(value)", f"if len(matrix) != {size}: raise ValueError"]
    entries = []
    products = []
    for i in range(size):
        row = [f"entry_{i}_{j}" for j in range(size)]
        lines.append(f"if len(matrix[{i}]) != {size}: raise ValueError")
        lines += [f"{name} = entry(matrix, {i}, {j})" for j, name in enumerate(row)]
        terms = [f"{name} * vector[{j}]" for j, name in enumerate(row)]
        lines.append(f"product_{i} = {' + '.join(terms)}")
        entries += row
        products.append(f"product_{i}")
    lines.append(f"return ({', '.join(products)},), {' + '.join(products)}, {_minimum_source(entries)}")
    project = function_from_source("\n    ".join(lines), uniform=intrinsic(_uniform), entry=_entry, **MIN_AND_MAX)
    return jit(project, inline=True)


def _minimum_source(expressions: list[str]) -> str:
    """Return source code for the minimum of some expressions.

    They are compared in pairs, as in a tournament, so that few comparisons have to wait for the result of another.
    """
    while len(expressions) > 1:
        first, second, *rest = expressions
        expressions = [*rest, f"min({first}, {second})"]
    return expressions[0]
