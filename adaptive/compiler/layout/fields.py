"""Fields, which describe the values that lie in a buffer of floats, and the functions that read them in Python.

`fields_compiled.py` reads the same descriptions in compiled code, so both see the same community. An offset counts
floats from the start of the buffer.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from adaptive.compiler.backend.struct_types import struct
from adaptive.core.arrays import Array


@dataclass(frozen=True)
class Number:
    """One number. Compiled code reads it as a `python_type`: float, int or bool."""

    offset: int
    python_type: type = float


@dataclass(frozen=True)
class Vector:
    """Consecutive floats, which are read as an array of shape (length,) that can't be changed."""

    offset: int
    length: int


@dataclass(frozen=True)
class Struct:
    """Fields by name, which are read as a named tuple. `what` is the noun for it in messages, such as "community"."""

    what: str
    fields: tuple[tuple[str, "Field"], ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.fields)


@dataclass(frozen=True)
class Types:
    """The resident types of one species, which are read as a sequence. The buffer itself says how many there are.

    item: one type, with offsets from its own first float.
    start: the offset of the first species' first type. Each species' types follow those of the species before.
    counts: for each earlier species, and last for this one, the offset at which its number of types is kept.
    widths: for each of those species, how many floats one type takes.
    """

    item: Struct
    start: int
    counts: tuple[int, ...]
    widths: tuple[int, ...]


@dataclass(frozen=True)
class Group:
    """Fields that are read as a plain tuple. Only compiled code reads this field."""

    parts: tuple["Field", ...]


@dataclass(frozen=True)
class ExternalArray:
    """An array that lies outside the buffer. Only compiled code reads this field.

    The buffer holds the array's address, and then its shape.
    """

    offset: int
    dtype: str
    dimensions: int


@dataclass(frozen=True)
class Constant:
    """A text or None, which is known while compiling and takes no space. Only compiled code reads this field."""

    value: str | None


Field: TypeAlias = Number | Vector | Struct | Types | Group | ExternalArray | Constant

Reader: TypeAlias = Callable[[list[float], Array], Any]
"""A function that builds a field's value from a buffer, given as a list (for numbers) and as an array (for vectors)."""


def struct_of_floats(what: str, names: tuple[str, ...], first: int) -> Struct:
    """Return a `Struct` of consecutive floats with these names, from the offset `first` on."""
    return Struct(what, tuple((name, Number(first + i)) for i, name in enumerate(names)))


def python_reader(field: Field) -> Reader:
    """Return the function that reads a field in Python."""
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
    """Return the function that reads a struct.

    That function runs at every step in Python, so for speed it picks all the numbers in one call. A field that is not a
    number first gets the float at offset 0 as a placeholder, which is then replaced.
    """
    cls = struct(field.what, field.names)
    parts = [part for _, part in field.fields]
    offsets = [part.offset if isinstance(part, Number) else 0 for part in parts]
    # `itemgetter` returns a sequence only if it has several offsets.
    pick = operator.itemgetter(*offsets) if len(offsets) > 1 else lambda values: [values[i] for i in offsets]
    other_readers = [(i, python_reader(part)) for i, part in enumerate(parts) if not isinstance(part, Number)]

    def read(values: list[float], array: Array) -> Any:
        items = pick(values)
        if other_readers:
            items = list(items)
            for i, read_other in other_readers:
                items[i] = read_other(values, array)
        return tuple.__new__(cls, items)

    return read


def _types_reader(field: Types) -> Reader:
    """Return the function that reads one species' types, as a tuple of structs."""
    read_type = python_reader(field.item)
    *earlier_species, (count_offset, width) = zip(field.counts, field.widths, strict=True)

    def read(values: list[float], array: Array) -> Any:
        first = field.start
        for earlier_count_offset, earlier_width in earlier_species:
            first += int(values[earlier_count_offset]) * earlier_width
        starts = range(first, first + int(values[count_offset]) * width, width)
        return tuple([read_type(values[i : i + width], array[i : i + width]) for i in starts])

    return read
