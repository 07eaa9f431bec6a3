"""Descriptions of the values that lie in a buffer of floats, and how Python reads them.

`loading.py` reads the same descriptions in compiled code, so both see the same community.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from adaptive.compiler.backend.struct_types import struct
from adaptive.core.arrays import Array


@dataclass(frozen=True)
class Number:
    """One number; `kind` is float, int or bool."""

    offset: int
    kind: type = float


@dataclass(frozen=True)
class Vector:
    """Consecutive floats, as an array that can't be changed."""

    offset: int
    length: int


@dataclass(frozen=True)
class Struct:
    """Values by name. `what` is what messages call it."""

    what: str
    fields: tuple[tuple[str, "Field"], ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.fields)


@dataclass(frozen=True)
class Types:
    """One species' types, which follow those of earlier species from `start` on.

    counts, widths: for this species and each earlier one, where its number of types is, and the size of a type.
    """

    item: Struct
    start: int
    counts: tuple[int, ...]
    widths: tuple[int, ...]


@dataclass(frozen=True)
class Group:
    """A tuple. Like the fields below it, it occurs only among the parameters of compiled code."""

    parts: tuple["Field", ...]


@dataclass(frozen=True)
class Elsewhere:
    """An array that lies elsewhere. The buffer holds its address, and then its shape."""

    offset: int
    dtype: str
    dimensions: int


@dataclass(frozen=True)
class Constant:
    """Text or None, which is known while compiling."""

    value: str | None


Field: TypeAlias = Number | Vector | Struct | Types | Group | Elsewhere | Constant
Reader: TypeAlias = Callable[[list[float], Array], Any]


def numbers(what: str, names: tuple[str, ...], first: int) -> Struct:
    """Consecutive floats by name."""
    return Struct(what, tuple((name, Number(first + i)) for i, name in enumerate(names)))


def python_reader(field: Field) -> Reader:
    """A function that builds the field from its buffer, given both as a list of floats and as an array."""
    match field:
        case Number(offset):
            return lambda values, _: values[offset]
        case Vector(offset, length):
            return lambda _, array: array[offset : offset + length]
        case Struct():
            return _struct_reader(field)
        case Types():
            return _types_reader(field)
    raise TypeError(f"Python has its own {field}, and needn't read it from a buffer.")


def _struct_reader(field: Struct) -> Reader:
    cls = struct(field.what, field.names)
    offsets = [part.offset if isinstance(part, Number) else 0 for _, part in field.fields]
    pick = operator.itemgetter(*offsets) if len(offsets) > 1 else lambda values: [values[i] for i in offsets]
    others = [(i, python_reader(part)) for i, (_, part) in enumerate(field.fields) if not isinstance(part, Number)]

    def read(values: list[float], array: Array) -> Any:
        parts = pick(values)
        if others:
            parts = list(parts)
            for i, reader in others:
                parts[i] = reader(values, array)
        return tuple.__new__(cls, parts)

    return read


def _types_reader(field: Types) -> Reader:
    read_one = python_reader(field.item)
    width = field.widths[-1]
    earlier = list(zip(field.counts[:-1], field.widths[:-1], strict=True))

    def read(values: list[float], array: Array) -> Any:
        first = field.start
        for count, other_width in earlier:
            first += int(values[count]) * other_width
        starts = range(first, first + int(values[field.counts[-1]]) * width, width)
        return tuple([read_one(values[i : i + width], array[i : i + width]) for i in starts])

    return read
