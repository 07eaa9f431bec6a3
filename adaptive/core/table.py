"""A strategy given by a table of cues and actions: `Table` as the user gives it, and `Lookup` as the engine runs it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, checked_within, identifier, unknown_name_error
from adaptive.core.identifiers import normalise_keys
from adaptive.core.limits import checked_count
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Strategy, require_actions
from adaptive.core.tabular.header import is_frame


class Table(Strategy):
    """A strategy that lists actions against cues, as in `Table({"X": [0, 200], "f0": [0, 1], "f1": [0, 0]})`.

    With one cue, or a full grid of several, the actions are interpolated linearly and are flat beyond the table's ends.
    With scattered values of several cues, the nearest row applies, each cue scaled by its range.
    """

    def __init__(self, columns: Mapping[str, ArrayLike]) -> None:
        try:
            self._columns = {name: np.array(values, float) for name, values in normalise_keys(columns).items()}
        except (TypeError, ValueError) as error:
            raise InputError(f"A table holds only numbers: {error}.") from error
        self._index_levels = _numeric_index_levels(columns)
        shapes = list({values.shape for values in self._columns.values()})
        if len(shapes) != 1 or len(shapes[0]) != 1:
            raise InputError("A table's columns must be lists of the same length.")
        checked_count("table rows", shapes[0][0])
        for name, values in self._columns.items():
            if not np.isfinite(values).all():
                raise InputError(f"The table's column {name} has a value that is not a finite number.")

    @property
    def columns(self) -> dict[str, Array]:
        """Column name -> values."""
        return dict(self._columns)

    def _fit(self, spec: ModelSpec, species_spec: SpeciesSpec) -> Strategy:
        """Check the columns against one species' cues and actions, and return the table as a `Lookup`."""
        all_cues = spec.cues_of(species_spec)
        columns = {name: values for name, values in self._index_levels.items() if name in all_cues} | self._columns
        cues = [name for name in all_cues if name in columns and name not in species_spec.actions]
        self._check_columns(columns, cues, all_cues, species_spec)
        points, actions = self._sorted_rows(columns, cues, species_spec.actions)

        axes = [np.unique(column) for column in points.T]
        sizes = [len(axis) for axis in axes]
        is_full_grid = math.prod(sizes) == len(points)
        cue_indices = [all_cues.index(name) for name in cues]
        sees_own_cue = cue_indices[-1] >= len(spec.cues)  # An individual's own cues follow the community's.
        lookup_class = _LOOKUP_BY_ACTION_COUNT.get(len(species_spec.actions), Lookup)
        lookup = lookup_class(
            which=np.array(cue_indices, float),
            ends=np.array([[axis[0], axis[-1]] for axis in axes]),
            knots=np.concatenate(axes) if is_full_grid else points.ravel(),
            sizes=np.array(sizes if is_full_grid else [], float),
            values=actions,
            sees="own stage" if sees_own_cue else None,
        )
        return lookup.named(self.label)

    def _check_columns(
        self, columns: dict[str, Array], cues: list[str], all_cues: tuple[str, ...], species_spec: SpeciesSpec
    ) -> None:
        """Refuse a table with an unknown column, no cue, a missing action, or an action out of bounds.

        cues: the columns that are cues.
        all_cues: every cue that the species can see.
        """
        valid = (*all_cues, *species_spec.actions)
        for name in columns:
            if name not in valid:
                raise unknown_name_error("column", name, valid)
        require_actions(self.label, tuple(name for name in columns if name not in cues), species_spec)
        if not cues:
            raise InputError(f"`{self.label}` needs a column for a cue: {', '.join(all_cues)}.")
        for name, (low, high) in zip(species_spec.actions, species_spec.bounds, strict=True):
            for extreme in (columns[name].min(), columns[name].max()):
                checked_within(f"{name} in `{self.label}`", extreme, low, high)

    def _sorted_rows(self, columns: dict[str, Array], cues: list[str], actions: tuple[str, ...]) -> tuple[Array, Array]:
        """Return the distinct rows, sorted by their cues, as arrays of shape (rows, cues) and (rows, actions).

        Two rows with equal cues and different actions are refused.
        """
        rows = np.unique(np.column_stack([columns[name] for name in (*cues, *actions)]), axis=0)
        points = rows[:, : len(cues)]
        equals_next = (points[:-1] == points[1:]).all(axis=1)
        if equals_next.any():
            point = points[equals_next.argmax()]
            where = ", ".join(f"{name} = {value:g}" for name, value in zip(cues, point, strict=True))
            raise InputError(f"`{self.label}` gives different actions for {where}.")
        return points, rows[:, len(cues) :]


def _numeric_index_levels(columns: Any) -> dict[str, Array]:
    """Return name -> values for the levels of a DataFrame's index that could be cues. Any other table has none."""
    if not is_frame(columns):
        return {}
    levels = {}
    for name in columns.index.names:
        if isinstance(name, str):
            values = np.asarray(columns.index.get_level_values(name))
            is_real = values.dtype.kind in "fiu"  # Floats, or signed or unsigned integers.
            if is_real and np.isfinite(values).all():
                levels[identifier(name)] = values.astype(float)
    return levels


@dataclass(frozen=True, eq=False, repr=False)
class Lookup(Strategy):
    """A `Table` arranged for one species of one model. Its methods are compiled, as a user's strategy is.

    The rows either form a full grid, with every combination of the cues' values, or are scattered. A knot is one of a
    cue's values in the table. In the shapes below, "cues" is the number of cues that the table uses.

    which: the index of each of the table's cues among all the species' cues, as floats, with shape (cues,).
    ends: the least and greatest value of each cue in the table, with shape (cues, 2).
    knots: on a grid, the sorted values of the first cue, then those of the second, and so on. If the rows are
        scattered, the cues of the first row, then those of the second, and so on.
    sizes: on a grid, how many values each cue has, as floats, with shape (cues,). Empty if the rows are scattered.
    values: the actions, with shape (rows, actions). On a grid, the last cue varies fastest.
    sees: "own stage" if one of the table's cues is the individual's own stage or place on a mesh, and otherwise None.
        Such a table is evaluated once for each stage, so it needs a kernel of its own. That is why this field is not a
        bool: strategies that differ only in numbers or bools share a kernel, whereas those that differ in text don't.
    """

    which: Array
    ends: Array
    knots: Array
    sizes: Array
    values: Array
    sees: str | None = None

    def act(self, cues: Any) -> Any:
        actions = np.zeros(self.values.shape[1])
        for column in range(len(actions)):
            actions[column] = self.action(cues, column)
        return actions

    def action(self, cues: Any, column: int) -> float:
        """Return the action in one column of `values`: interpolated on a grid, and otherwise from the nearest row."""
        if len(self.sizes) == 0:
            return float(self.values[self.nearest_row(cues), column])

        # Take a weighted mean over the corners of the grid's cell. Bit `axis` of `corner` is 1 on that axis's far side.
        cue_count = len(self.which)
        mean = 0.0
        least = math.inf
        greatest = -math.inf
        for corner in range(1 << cue_count):
            row = 0
            first_knot = 0
            weight = 1.0
            for axis in range(cue_count):
                size = int(self.sizes[axis])
                knot, share = self.locate(first_knot, size, cues[int(self.which[axis])])
                if (corner >> axis) & 1:
                    weight *= share
                    if share > 0:  # Otherwise the weight is 0, and there may be no next knot.
                        knot += 1
                else:
                    weight *= 1.0 - share
                row = row * size + knot
                first_knot += size
            value = self.values[row, column]
            mean += weight * value
            least = value if value < least else least
            greatest = value if value > greatest else greatest

        # If all corners are on one of the action's bounds, rounding must not take their mean past it.
        mean = least if mean < least else mean
        return greatest if mean > greatest else mean

    def locate(self, first_knot: int, size: int, value: float) -> tuple[int, float]:
        """Return the index along one axis of the knot at or below `value`, and the share of the way to the next knot.

        The axis is the `size` entries of `knots` from `first_knot` on. A value beyond an end is placed at that end.
        """
        low = first_knot
        high = first_knot + size - 1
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
        share = (value - self.knots[low]) / (self.knots[high] - self.knots[low])
        return low - first_knot, share

    def nearest_row(self, cues: Any) -> int:
        """Return the index of the row that is nearest to `cues`, in a table whose rows are scattered.

        For the distance, each cue is clipped to its range in the table, and divided by the width of that range.
        """
        cue_count = len(self.which)
        nearest = 0
        least_squared_distance = math.inf
        for row in range(len(self.values)):
            squared_distance = 0.0
            for axis in range(cue_count):
                low = self.ends[axis, 0]
                high = self.ends[axis, 1]
                if high > low:
                    value = cues[int(self.which[axis])]
                    value = low if value < low else value
                    value = high if value > high else value
                    gap = (value - self.knots[row * cue_count + axis]) / (high - low)
                    squared_distance += gap * gap
            if squared_distance < least_squared_distance:
                nearest = row
                least_squared_distance = squared_distance
        return nearest


class _OneAction(Lookup):
    """A `Lookup` of one action. With no array to allocate, it takes half as long to compile and to run."""

    def act(self, cues: Any) -> Any:
        return self.action(cues, 0)


class _TwoActions(Lookup):
    """A `Lookup` of two actions, which it returns as a tuple to save allocating an array."""

    def act(self, cues: Any) -> Any:
        return self.action(cues, 0), self.action(cues, 1)


_LOOKUP_BY_ACTION_COUNT = {1: _OneAction, 2: _TwoActions}
