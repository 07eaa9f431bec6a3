"""A strategy given by a table of cues and actions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, identifier, unknown, within
from adaptive.core.identifiers import keyed
from adaptive.core.limits import counted
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Strategy, require_actions
from adaptive.core.tabular.header import is_frame


class Table(Strategy):
    """Actions listed against cues, as in `Table({"X": [0, 200], "f0": [0, 1], "f1": [0, 0]})`.

    One cue, or a full grid of several, is interpolated linearly and is flat beyond its ends.
    With scattered values of several cues, the nearest row applies, each cue scaled by its range.
    """

    def __init__(self, columns: Mapping[str, ArrayLike]) -> None:
        try:
            self._columns = {name: np.array(values, float) for name, values in keyed(columns).items()}
        except (TypeError, ValueError) as error:
            raise InputError(f"A table holds only numbers: {error}.") from error
        self._index = _named_index(columns)
        shapes = {values.shape for values in self._columns.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            raise InputError("A table's columns must be lists of the same length.")
        counted("table rows", shape[0])
        for name, values in self._columns.items():
            if not np.isfinite(values).all():
                raise InputError(f"The table's column {name} has a value that is not a finite number.")

    @property
    def columns(self) -> dict[str, Array]:
        """Column name -> values."""
        return dict(self._columns)

    def _fit(self, spec: ModelSpec, kind: SpeciesSpec) -> Strategy:
        known = spec.cues_of(kind)
        columns = {name: values for name, values in self._index.items() if name in known} | self._columns
        for name in columns:
            if name not in (*known, *kind.actions):
                raise unknown("column", name, (*known, *kind.actions))
        cues = [name for name in known if name in columns and name not in kind.actions]
        require_actions(self.label, tuple(name for name in columns if name not in cues), kind)
        if not cues:
            raise InputError(f"`{self.label}` needs a column for a cue: {', '.join(known)}.")
        for name, ends in zip(kind.actions, kind.bounds, strict=True):
            for extreme in (columns[name].min(), columns[name].max()):
                within(f"{name} in `{self.label}`", extreme, *ends)
        rows = np.unique(np.column_stack([columns[name] for name in (*cues, *kind.actions)]), axis=0)
        points = rows[:, : len(cues)]
        values = rows[:, len(cues) :]
        twice = np.flatnonzero((points[1:] == points[:-1]).all(axis=1))
        if twice.size:
            where = ", ".join(f"{n} = {v:g}" for n, v in zip(cues, points[twice[0]], strict=True))
            raise InputError(f"`{self.label}` gives different actions for {where}.")
        axes = [np.unique(column) for column in points.T]
        gridded = math.prod(len(axis) for axis in axes) == len(points)
        fitted = _LOOKUPS.get(len(kind.actions), Lookup)(
            which=np.array([known.index(name) for name in cues], float),
            ends=np.array([[axis[0], axis[-1]] for axis in axes]),
            knots=np.concatenate(axes) if gridded else points.ravel(),
            sizes=np.array([len(axis) for axis in axes] if gridded else [], float),
            values=values,
            sees="own stage" if known.index(cues[-1]) >= len(spec.cues) else None,
        )
        return fitted.named(self.label)


def _named_index(columns: Any) -> dict[str, Array]:
    """The levels of a DataFrame's index that could be cues."""
    names = columns.index.names if is_frame(columns) else ()
    levels = {name: np.asarray(columns.index.get_level_values(name)) for name in names if isinstance(name, str)}
    usable = {name: level for name, level in levels.items() if level.dtype.kind in "fiu" and np.isfinite(level).all()}
    return {identifier(name): level.astype(float) for name, level in usable.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Lookup(Strategy):
    """A table arranged for one model. `sizes` is empty if its rows are scattered."""

    which: Array
    ends: Array
    knots: Array
    sizes: Array
    values: Array
    sees: str | None = None
    """Set if a cue is the individual's own. Unlike a flag, text makes it another form of strategy to the compiler."""

    def act(self, cues: Any) -> Any:
        actions = np.zeros(self.values.shape[1])
        for a in range(len(actions)):
            actions[a] = self.action(cues, a)
        return actions

    def action(self, cues: Any, a: int) -> float:
        if len(self.sizes) == 0:
            return float(self.values[self.nearest(cues), a])
        count = len(self.which)
        total = 0.0
        least = math.inf
        most = -math.inf
        for corner in range(1 << count):
            row = 0
            first = 0
            weight = 1.0
            for c in range(count):
                size = int(self.sizes[c])
                below, share = self.locate(first, size, cues[int(self.which[c])])
                upper = (corner >> c) & 1
                row = row * size + below + (upper if share > 0 else 0)
                weight *= share if upper else 1.0 - share
                first += size
            value = self.values[row, a]
            total += weight * value
            least = value if value < least else least
            most = value if value > most else most
        total = least if total < least else total  # Rounding must not take it past a bound that all corners are on.
        return most if total > most else total

    def locate(self, first: int, size: int, value: float) -> tuple[int, float]:
        """The knot at or below `value` on one axis, and how far it is towards the next."""
        low = first
        high = first + size - 1
        if value <= self.knots[low]:
            return 0, 0.0
        if value >= self.knots[high]:
            return size - 1, 0.0
        while high - low > 1:
            middle = (low + high) // 2
            if self.knots[middle] <= value:
                low = middle
            else:
                high = middle
        return low - first, (value - self.knots[low]) / (self.knots[high] - self.knots[low])

    def nearest(self, cues: Any) -> int:
        count = len(self.which)
        best = 0
        least = math.inf
        for row in range(len(self.values)):
            distance = 0.0
            for c in range(count):
                low = self.ends[c, 0]
                high = self.ends[c, 1]
                if high > low:
                    value = cues[int(self.which[c])]
                    value = low if value < low else value
                    value = high if value > high else value
                    gap = (value - self.knots[row * count + c]) / (high - low)
                    distance += gap * gap
            if distance < least:
                best = row
                least = distance
        return best


class _OneAction(Lookup):
    """With no array to make, a table takes half as long to compile and to look up."""

    def act(self, cues: Any) -> Any:
        return self.action(cues, 0)


class _TwoActions(Lookup):
    def act(self, cues: Any) -> Any:
        return self.action(cues, 0), self.action(cues, 1)


_LOOKUPS = {1: _OneAction, 2: _TwoActions}
