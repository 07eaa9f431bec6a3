"""Models and strategies as flat arrays of numbers, so that changing a parameter or a trait needs no recompilation."""

import contextlib
import numbers
import threading
import types
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import address
from adaptive.compiler.layout.fields import Constant, ExternalArray, Field, Group, Number
from adaptive.core.arrays import Array
from adaptive.core.lazy import lazy
from adaptive.core.model.base import Model
from adaptive.core.model.spec import DECLARATIONS
from adaptive.core.strategy import Fixed, Function
from adaptive.runtime.fingerprint import Fingerprint, attributes, members

_MAX_EXACT_INTEGER = 2**53
"""A float holds every integer up to this magnitude. A pack is all floats, so compiled code can't read a larger one."""


class Form(NamedTuple):
    """All that compiled code knows of a model or strategy. Objects of one form share their kernels.

    code: the object's class; or the function, for a strategy that was given as one.
    fields: the name of each attribute that compiled code can read, and where it lies among the object's numbers.
    functions: the name and value of each attribute that is a function. Compiled code can't read an attribute that is
        in neither `fields` nor `functions`.
    has_arrays: whether any attribute is, or holds, an array.
    """

    code: Any
    fields: tuple[tuple[str, Field], ...]
    functions: tuple[tuple[str, Any], ...]
    has_arrays: bool


def form_of(instance: Any) -> Form:
    """Return the `Form` of a model or a strategy."""
    return _PackedObject(instance).form


def _readable_values(instance: Any) -> dict[str, Any]:
    """Return name -> value for each attribute that the methods of a model or a strategy may read from `self`."""
    if isinstance(instance, Fixed):
        return instance._actions
    if isinstance(instance, Function):
        return instance._traits
    hidden = {"_name", "limits"}
    if isinstance(instance, Model):
        hidden.update(DECLARATIONS)

    values = {}
    for name, member in members(type(instance)).items():  # The class's constants and properties.
        is_method = callable(member) or isinstance(member, classmethod)
        if not is_method and name not in hidden:
            with contextlib.suppress(Exception):  # A property that fails is explained if a kernel reads it.
                values[name] = getattr(instance, name)
    values |= {name: value for name, value in attributes(instance).items() if name not in hidden}

    # A parameter that is declared as a float has one form, whether it is given as 2 or as 2.0.
    for name, field in getattr(instance, "__dataclass_fields__", {}).items():
        value = values.get(name)
        if field.type in (float, "float") and isinstance(value, int) and abs(value) <= _MAX_EXACT_INTEGER:
            values[name] = float(value)
    return values


class _PackedObject:
    """One model or strategy, flattened.

    numbers: its values as floats. An array contributes a placeholder for its address, and then its shape.
    arrays: the index of a placeholder in `numbers` -> the array whose address belongs there.
    form: where each of its attributes lies among `numbers`.
    unpacked: name -> value for the attributes that compiled code can't read, such as a dict.
    """

    def __init__(self, instance: Any) -> None:
        self.numbers: list[float] = []
        self.arrays: dict[int, Array] = {}
        self.unpacked: dict[str, Any] = {}
        fields = []
        functions = []
        for name, value in _readable_values(instance).items():
            field = self._add(value)
            if field is not None:
                fields.append((name, field))
            elif isinstance(value, types.FunctionType):
                functions.append((name, value))
            else:
                self.unpacked[name] = value
        code = instance._function if isinstance(instance, Function) else type(instance)
        self.form = Form(code, tuple(fields), tuple(functions), has_arrays=bool(self.arrays))

    def _add(self, value: Any) -> Field | None:
        """Append a value to `numbers`. Return the field that describes it, or None if compiled code can't read it."""
        if isinstance(value, float):
            return self._add_number(value, float)
        if isinstance(value, bool | np.bool_):
            return self._add_number(value, bool)
        if isinstance(value, numbers.Integral):
            return self._add_number(value, int) if abs(int(value)) <= _MAX_EXACT_INTEGER else None
        if isinstance(value, numbers.Real):
            return self._add_number(value, float)
        if value is None:
            return Constant(None)
        if isinstance(value, str):
            return Constant(str(value))
        if type(value) is np.ndarray and value.dtype.kind in "fiub" and value.ndim:
            return self._add_array(value)
        if type(value) in (tuple, list):
            return self._add_sequence(value)
        return None

    def _add_number(self, value: Any, python_type: type) -> Field:
        self.numbers.append(float(value))
        return Number(len(self.numbers) - 1, python_type)

    def _add_array(self, array: Array) -> Field:
        """Append a placeholder for an array's address, and its shape. Return the field that describes the array."""
        offset = len(self.numbers)
        self.arrays[offset] = array
        self.numbers += [0, *array.shape]
        return ExternalArray(offset, array.dtype.name, array.ndim)

    def _add_sequence(self, items: Sequence[Any]) -> Field | None:
        """Append a list's or a tuple's items. Return the field that describes it, or None if any item is unreadable."""
        if {type(item) for item in items} == {int, float}:  # numba can index a tuple only if it has one type.
            items = [float(item) for item in items]
        parts = [self._add(item) for item in items]
        if None in parts:
            return None
        return Group(tuple(part for part in parts if part is not None))


class Pack:
    """Models or strategies of one `Form`, as a table of numbers that compiled code reads.

    instances: the objects themselves.
    numbers: the table, of shape (numbers of one object, objects). Each object has a column, so that a loop over the
        objects reads consecutive memory.
    """

    def __init__(self, things: Sequence[Any]) -> None:
        self.instances = list(things)
        first = _PackedObject(things[0])
        self.form = first.form
        self._arrays: list[tuple[int, int, Array]] = []
        """(row, column, array) for each array of each object. Its address belongs at that place in the table."""
        self._unpacked: dict[int, dict[str, Any]] = {}
        """An object's column -> its attributes that compiled code can't read, for each object that has any."""
        if isinstance(things[0], Fixed):  # A shortcut, since a pack may hold thousands of fixed strategies.
            columns = [[strategy._actions[name] for name, _ in self.form.fields] for strategy in things]
        else:
            columns = []
            for column, packed in enumerate([first, *map(_PackedObject, things[1:])]):
                columns.append(packed.numbers)
                self._arrays += [(offset, column, array) for offset, array in packed.arrays.items()]
                if packed.unpacked:
                    self._unpacked[column] = packed.unpacked
        self.numbers = np.ascontiguousarray(np.array(columns, float).T)
        self._address = address(self.numbers)
        self._per_thread = threading.local()

    @property
    def address(self) -> int:
        """The address at which compiled code finds the table.

        The user's code may write to an object's arrays. So if there are any, each thread has its own copies of them,
        and its own table that holds their addresses.
        """
        if not self._arrays:
            return self._address
        if not hasattr(self._per_thread, "numbers"):
            self._copy_for_thread()
        return address(self._per_thread.numbers)

    def _copy_for_thread(self) -> None:
        """Give this thread its own arrays and table. Objects that share an array share its copy."""
        copies = {id(array): np.array(array, array.dtype.name, order="C") for _, _, array in self._arrays}
        table = self.numbers.copy()
        for offset, column, array in self._arrays:
            table[offset, column] = address(copies[id(array)])
        self._per_thread.arrays = copies  # This keeps the addresses valid.
        self._per_thread.numbers = table

    @property
    def bound_mutants_cache(self) -> dict[Any, Any]:
        """This thread's cache of the `BoundMutants` made from the pack, which a PIP reuses for every resident."""
        cache: dict[Any, Any] = vars(self._per_thread).setdefault("bound", {})
        return cache

    @lazy
    def _columns_by_id(self) -> dict[int, int]:
        return {id(instance): column for column, instance in enumerate(self.instances)}

    def position(self, instance: Any) -> int:
        """Return the column of `instance`, compared by identity and not by equality; or -1 if it isn't in the pack."""
        return self._columns_by_id.get(id(instance), -1)

    def equal_to(self, other: "Pack") -> Array:
        """Return a mask of this pack's objects that equal `other`'s first object in every attribute."""
        if self.form != other.form:
            return np.zeros(len(self.instances), bool)
        equal: Array = (self.numbers == other.numbers[:, :1]).all(axis=0)
        other_arrays = {offset: array for offset, column, array in other._arrays if column == 0}
        for offset, column, array in self._arrays:
            equal[column] &= np.array_equal(array, other_arrays[offset])
        if self._unpacked or other._unpacked:
            other_digest = Fingerprint(other._unpacked.get(0)).digest
            for column in np.flatnonzero(equal).tolist():
                equal[column] = Fingerprint(self._unpacked.get(column)).digest == other_digest
        return equal

    @property
    def __wrapped__(self) -> list[Any]:
        """The objects themselves. A `Fingerprint` hashes these in place of the pack, whose addresses vary."""
        return self.instances

    def __reduce__(self) -> tuple[Any, ...]:
        return Pack, (self.instances,)
