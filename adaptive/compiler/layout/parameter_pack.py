"""Models and strategies as flat arrays of numbers, so that changing a value needs no recompilation."""

import contextlib
import numbers
import threading
import types
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import address
from adaptive.compiler.layout.fields import Constant, Elsewhere, Field, Group, Number
from adaptive.core.arrays import Array
from adaptive.core.lazy import lazy
from adaptive.core.model.base import Model
from adaptive.core.model.spec import DECLARATIONS
from adaptive.core.strategy import Fixed, Function
from adaptive.runtime.fingerprint import attributes, members

_EXACT = 2**53
"""Floats hold every whole number up to this. Compiled code can't read a larger one."""


class Form(NamedTuple):
    """All that compiled code knows of a model or strategy: whose code it runs, and where its values lie.

    functions: the attributes that hold functions. Attributes of any other kind can't be read.
    """

    code: Any
    fields: tuple[tuple[str, Field], ...]
    functions: tuple[tuple[str, Any], ...]
    has_arrays: bool


def _values(thing: Any) -> dict[str, Any]:
    if isinstance(thing, Fixed):
        return thing._actions
    if isinstance(thing, Function):
        return thing._traits
    hidden = ("_name", "limits", *(DECLARATIONS if isinstance(thing, Model) else ()))
    found = {}
    for name, member in members(type(thing)).items():
        if not (callable(member) or isinstance(member, classmethod) or name in hidden):
            with contextlib.suppress(Exception):  # A property that fails is explained if a kernel reads it.
                found[name] = getattr(thing, name)
    found |= attributes(thing)
    floats = {n for n, f in getattr(thing, "__dataclass_fields__", {}).items() if f.type in (float, "float")}
    return {
        name: float(value) if name in floats and isinstance(value, int) and abs(value) <= _EXACT else value
        for name, value in found.items()
        if name not in hidden
    }


class _Packed:
    """One object's form, its numbers, and its arrays by the position that is to hold the address of each."""

    def __init__(self, thing: Any) -> None:
        self.numbers: list[float] = []
        self.arrays: dict[int, Array] = {}
        values = _values(thing)
        fields = tuple((name, field) for name, value in values.items() if (field := self._field(value)))
        functions = tuple((name, value) for name, value in values.items() if isinstance(value, types.FunctionType))
        code = thing._function if isinstance(thing, Function) else type(thing)
        self.form = Form(code, fields, functions, bool(self.arrays))

    def _number(self, value: Any, kind: type) -> Field:
        self.numbers.append(float(value))
        return Number(len(self.numbers) - 1, kind)

    def _field(self, value: Any) -> Field | None:
        if isinstance(value, float):
            return self._number(value, float)
        if isinstance(value, bool | np.bool_):
            return self._number(value, bool)
        if isinstance(value, numbers.Integral):
            return self._number(value, int) if abs(int(value)) <= _EXACT else None
        if isinstance(value, numbers.Real):
            return self._number(value, float)
        if value is None or isinstance(value, str):
            return Constant(None if value is None else str(value))
        if type(value) is np.ndarray and value.dtype.kind in "fiub" and value.ndim:
            offset = len(self.numbers)
            self.arrays[offset] = value
            self.numbers += [0, *value.shape]
            return Elsewhere(offset, value.dtype.name, value.ndim)
        if type(value) in (tuple, list):
            mixed = {type(part) for part in value} == {int, float}
            parts = [self._field(float(part) if mixed else part) for part in value]
            return None if None in parts else Group(tuple(filter(None, parts)))
        return None


def form_of(thing: Any) -> Form:
    return _Packed(thing).form


class Pack:
    """Objects of one form. `numbers` has a column for each, so that a loop over them reads in order."""

    def __init__(self, things: Sequence[Any]) -> None:
        self.things = list(things)
        first = _Packed(things[0])
        self.form = first.form
        self._arrays = list[tuple[int, int, Array]]()
        if isinstance(things[0], Fixed):  # Much the commonest, and there may be thousands.
            columns = [[thing._actions[name] for name, _ in first.form.fields] for thing in things]
        else:
            packed = [first, *map(_Packed, things[1:])]
            columns = [one.numbers for one in packed]
            self._arrays = [(offset, j, array) for j, one in enumerate(packed) for offset, array in one.arrays.items()]
        self.numbers = np.ascontiguousarray(np.array(columns, float).T)
        self._address = address(self.numbers)
        self._private = threading.local()

    @property
    def address(self) -> int:
        """Where compiled code finds the numbers. It may write to their arrays, so each thread has its own."""
        if not self._arrays:
            return self._address
        if not hasattr(self._private, "numbers"):
            copies = {id(array): np.array(array, array.dtype.name, order="C") for _, _, array in self._arrays}
            self._private.arrays = copies
            self._private.numbers = self.numbers.copy()
            for offset, j, array in self._arrays:
                self._private.numbers[offset, j] = address(copies[id(array)])
        return address(self._private.numbers)

    @property
    def bound(self) -> dict[Any, Any]:
        """What this thread has bound the pack to. A PIP meets every resident with the same mutants."""
        kept: dict[Any, Any] = vars(self._private).setdefault("bound", {})
        return kept

    @lazy
    def _positions(self) -> dict[int, int]:
        return {id(thing): j for j, thing in enumerate(self.things)}

    def position(self, thing: Any) -> int:
        """Where this very object is in the pack; -1 if it isn't."""
        return self._positions.get(id(thing), -1)

    def equal_to(self, other: "Pack") -> Array:
        """Which objects are the same in every value as the first of `other`."""
        if self.form != other.form:
            return np.zeros(len(self.things), bool)
        same: Array = (self.numbers == other.numbers[:, :1]).all(axis=0)
        theirs = {offset: array for offset, j, array in other._arrays if j == 0}
        for offset, j, array in self._arrays:
            same[j] &= np.array_equal(array, theirs[offset])
        return same

    @property
    def __wrapped__(self) -> list[Any]:
        """What a fingerprint looks at."""
        return self.things

    def __reduce__(self) -> tuple[Any, ...]:
        return Pack, (self.things,)
