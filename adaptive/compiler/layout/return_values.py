"""What the user's functions return: numbers by name, and matrices. Each is checked, in Python or when compiled."""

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

from adaptive.compiler.backend.addresses import EXTREMES, floats, intrinsic_of
from adaptive.compiler.backend.struct_types import INLINE, DictType, generated
from adaptive.compiler.translate.ieee_math import is_wide
from adaptive.compiler.translate.linker import jit
from adaptive.core.errors import identifier, unknown

Slots = tuple[tuple[str, int | None], ...]
"""Names, each with the length of its array; or with None, for a number."""

STARVED = -1.0
"""In a map's next generation, a stage that is empty only because those that feed it are. 0 might be an underflow."""

_floats = intrinsic_of(floats)


class MisshapenError(Exception):
    """The user's code returned the wrong kind of thing. The message completes "... must return"."""


def scalars(names: tuple[str, ...]) -> Slots:
    return tuple((name, None) for name in names)


def _wanted(slots: Slots) -> str:
    names = ", ".join(name for name, _ in slots)
    if any(length for _, length in slots):
        return ", ".join(f"{length} numbers for {name}" if length else f"a number for {name}" for name, length in slots)
    return f"a number for each of {names}" if len(slots) > 1 else f"a number for {names}"


def _shown(value: Any) -> str:
    shape = getattr(value, "shape", ())
    return f"an array of shape {shape}" if shape else " ".join(repr(value).split())[:200]


def number(value: Any, wanted: str) -> Any:
    """A float, or a number of unlimited range."""
    if isinstance(value, float) or is_wide(value):
        return value
    if isinstance(value, numbers.Real | np.bool_) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return float(value)
    if isinstance(value, complex):
        raise ValueError(f"the result is complex, {value:.6g}: a negative number has a fractional power")
    raise MisshapenError(f"{wanted}, but returned {_shown(value)}")


def unpack(value: Any, slots: Slots) -> list[Any]:
    """A dict, a sequence or a lone value as the numbers of each slot, in order."""
    if len(slots) == 1 and isinstance(value, float) and slots[0][1] is None:
        return [value]
    wanted = _wanted(slots)
    names = [name for name, _ in slots]
    value = value._asdict() if hasattr(value, "_asdict") else value
    if isinstance(value, Mapping):
        value = {identifier(key) if isinstance(key, str) else key: part for key, part in value.items()}
        for name in value:
            if name not in names:
                raise MisshapenError(f"{wanted}. {unknown('name', name, names)}".rstrip("."))
        if missing := [name for name in names if name not in value]:
            raise MisshapenError(f"{wanted}, but {', '.join(missing)} is missing")
        parts = [value[name] for name in names]
    elif isinstance(value, tuple | list) or (np.ndim(value) == 1 and not any(length for _, length in slots)):
        parts = list(value)
    else:
        parts = [value]
    if len(parts) != len(slots):
        raise MisshapenError(f"{wanted}, but returned {_shown(value)}")
    found = []
    for part, (name, length) in zip(parts, slots, strict=True):
        if length is None:
            found.append(number(part, wanted))
        elif np.shape(part) == (length,):
            found += np.asarray(part, float).tolist()
        else:
            raise MisshapenError(f"{wanted}, but for {name} returned {_shown(part)}")
    return found


def square_matrix(value: Any, size: int) -> Any:
    """A dense array of floats, a sparse one by rows, or an array of objects if some entries are wide numbers."""
    if type(value) is np.ndarray and value.shape == (size, size) and value.dtype == float:
        return value
    wanted = f"a {size} x {size} matrix, with a row for each stage"
    sparse = sys.modules.get("scipy.sparse")  # If it isn't imported, nothing is sparse.
    if sparse and sparse.issparse(value):
        matrix = value.tocsr()
    else:
        try:
            matrix = np.array(value)
        except ValueError:
            matrix = np.zeros(0)
    if matrix.shape != (size, size) or matrix.dtype.kind not in "fiubOc":
        raise MisshapenError(f"{wanted}, but returned {_shown(value)}")
    if matrix.dtype.kind in "Oc":
        return np.array([[number(entry, wanted) for entry in row] for row in matrix.tolist()], object)
    return matrix if matrix.dtype == np.float64 else matrix.astype(float)


@functools.cache
def storer(slots: Slots) -> Any:
    """As `unpack`, compiled: a function that writes a value's numbers to a column of the table at an address."""

    def store(value: Any, where: int, column: int, stride: int) -> None:
        raise TypeError("This has only a compiled form.")

    def implement(value: Any, where: Any, column: Any, stride: Any) -> Any:
        check, parts = _parts(value, slots)
        lines = ["def f(value, where, column, stride):", check, "out = floats(where)"]
        offset = 0
        for part, (_, length) in zip(parts, slots, strict=True):
            if length is None:
                lines.append(f"out[{offset} * stride + column] = float({part})")
            else:
                lines.append(f"if {part}.shape != ({length},): raise ValueError")
                lines.append(f"for i in range({length}): out[({offset} + i) * stride + column] = float({part}[i])")
            offset += length or 1
        return generated("\n    ".join(lines), floats=_floats)

    overload(store, jit_options=INLINE, strict=False)(implement)
    return store


def _parts(value: Any, slots: Slots) -> tuple[str, list[str]]:
    """Source code for a check on a value of this numba type, and for each slot's part of it."""
    names = [name for name, _ in slots]
    in_order = [f"value[{i}]" for i in range(len(names))]
    check = f"if len(value) != {len(names)}: raise ValueError"
    if isinstance(value, DictType) and sorted(map(identifier, value.keys)) == sorted(names):
        keys = {identifier(key): key for key in value.keys}
        return "", [f"value[{keys[name]!r}]" for name in names]
    if isinstance(value, types.BaseNamedTuple):
        if set(value.fields) == set(names):
            return "", [f"value.{name}" for name in names]
    elif isinstance(value, types.BaseTuple) and len(value) == len(names):
        return "", in_order
    elif len(slots) == 1 and isinstance(value, types.Array if slots[0][1] else types.Number | types.Boolean):
        return "", ["value"]
    elif isinstance(value, types.DictType):
        return check, [f"value[{name!r}]" for name in names]
    elif isinstance(value, types.List | types.Array):
        return check, in_order
    raise TypingError(f"Not compiled: a function that does not always return {_wanted(slots)}")


def _uniform(_: Any, matrix: Any) -> Any:
    nested = isinstance(matrix, types.BaseTuple) and all(isinstance(row, types.BaseTuple) for row in matrix)
    result = types.UniTuple(types.UniTuple(types.float64, len(matrix)), len(matrix)) if nested else matrix

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, matrix, arguments[0])
        return context.cast(builder, arguments[0], matrix, result)

    return result(matrix), generate


def _entry(matrix: Any, i: int, j: int) -> float:
    raise TypeError("This has only a compiled form.")


overload(_entry, jit_options=INLINE)(
    lambda matrix, i, j: generated(
        f"def f(matrix, i, j): return matrix{'[i, j]' if isinstance(matrix, types.Array) else '[i][j]'}"
    )
)


@functools.cache
def multiplier(size: int, continuous: bool) -> Any:
    """A compiled function that writes a matrix times a column of the table at one address to that of another.

    Where stages would give each other less than nothing, it writes NaN.
    """
    uniform = intrinsic(_uniform)  # Tuples of floats alone can be looped over.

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
            negative = False
            starved = False
            for j in range(size):
                entry = _entry(matrix, i, j)
                weight = vector[j * stride + column]
                total += entry * weight
                negative |= (entry < 0) & ((i != j) | (not continuous))
                starved |= (entry > 0) & (weight == 0)
            if starved & (total == 0) & (not continuous):
                total = STARVED
            out[i * stride + column] = math.nan if negative else total

    return jit(multiply, inline=True)


@functools.cache
def projector(size: int) -> Any:
    """A compiled function from a map's matrix and a tuple to their product, its sum, and the least entry.

    It is written out entry by entry, so that all stays in registers.
    """
    span = range(size)
    lines = ["def f(value, vector):", "matrix = uniform(value)", f"if len(matrix) != {size}: raise ValueError"]
    for i in span:
        lines.append(f"if len(matrix[{i}]) != {size}: raise ValueError")
        lines += [f"entry{i}{j} = entry(matrix, {i}, {j})" for j in span]
        lines.append(f"image{i} = " + " + ".join(f"entry{i}{j} * vector[{j}]" for j in span))
    images = [f"image{i}" for i in span]
    least = [f"entry{i}{j}" for i in span for j in span]
    while len(least) > 1:  # In pairs, so that few comparisons wait for others.
        least = [*least[2:], f"min({least[0]}, {least[1]})"]
    lines.append(f"return ({', '.join(images)},), {' + '.join(images)}, {least[0]}")
    return jit(generated("\n    ".join(lines), uniform=intrinsic(_uniform), entry=_entry, **EXTREMES), inline=True)
