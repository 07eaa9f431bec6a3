"""The grid of a table that is being fitted, and the linear interpolation between its knots."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.table import Table

_FIRST_KNOTS = (9, 7, 5)
"""The knots along each of one, two or three cues, before any are added."""
_FEW_VALUES = 32
_STILL = 1e-9


class Placing(NamedTuple):
    """For each of some points, the knots around it and its share of each."""

    knots: Array
    shares: Array
    size: int

    def spread(self, table: Array) -> Array:
        """The table's rows, interpolated at the points."""
        values = np.einsum("pc,pca->pa", self.shares, table[self.knots])
        return np.asarray(np.clip(values, table.min(axis=0), table.max(axis=0)))

    def gather(self, values: Array, power: int = 1) -> Array:
        """For each knot, the sum of its shares of the points' values. These have a row for each point."""
        weighted = [((self.shares * column[:, None]) ** power).ravel() for column in values.T]
        return np.column_stack([np.bincount(self.knots.ravel(), one, self.size) for one in weighted])


@dataclass(frozen=True)
class Knots:
    """Cue -> its knots. A table has a row for each combination, the last cue changing fastest.

    listed: the cues that take only the values of their knots.
    """

    axes: dict[str, Array]
    listed: frozenset[str]

    @classmethod
    def over(cls, cues: Mapping[str, Array], listed: Sequence[str]) -> Self:
        """Knots at each value of the `listed` cues and of any that has few. The others' follow where the values lie."""
        axes = {}
        few = set(listed)
        count = _FIRST_KNOTS[min(max(len(cues.keys() - few), 1), len(_FIRST_KNOTS)) - 1]
        for name, values in cues.items():
            distinct = _distinct(values)
            if name in few or len(distinct) <= _FEW_VALUES:
                axes[name] = distinct
            else:
                even = np.linspace(distinct[0], distinct[-1], 3)
                axes[name] = _distinct(np.append(np.quantile(values, np.linspace(0, 1, count)), even))
        return cls(axes, frozenset(few))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def points(self) -> dict[str, Array]:
        grids = np.meshgrid(*self.axes.values(), indexing="ij")
        return {name: grid.ravel() for name, grid in zip(self.axes, grids, strict=True)}

    def place(self, cues: Mapping[str, Array]) -> Placing:
        count = next(iter(cues.values())).size
        knots = np.zeros((count, 1), int)
        shares = np.ones((count, 1))
        for name, axis in self.axes.items():
            position = np.interp(cues[name].ravel(), axis, np.arange(len(axis)))[:, None]
            if name in self.listed or len(axis) == 1:
                knots = knots * len(axis) + np.rint(position).astype(int)
                continue
            below = np.minimum(position.astype(int), len(axis) - 2)
            knots = np.hstack([knots * len(axis) + below, knots * len(axis) + below + 1])
            shares = np.hstack([shares * (below + 1 - position), shares * (position - below)])
        return Placing(knots, shares, self.size)

    def with_more(self, more: Mapping[str, Array]) -> Self:
        axes = {name: _distinct(np.append(axis, more.get(name, ()))) for name, axis in self.axes.items()}
        return type(self)(axes, self.listed)

    def covering(self, cues: Mapping[str, Array]) -> Self:
        """With a knot at each end of these values, where they reach notably past the old ends."""
        more = {}
        for name, axis in (item for item in self.axes.items() if len(item[1]) > 1):
            least = cues[name].min()
            most = cues[name].max()
            gaps = np.diff(axis)
            more[name] = np.array([least, most])[[least < axis[0] - gaps[0] / 4, most > axis[-1] + gaps[-1] / 4]]
        return self.with_more(more)

    def midpoints(self) -> dict[str, Array]:
        return {name: (axis[1:] + axis[:-1]) / 2 for name, axis in self.axes.items() if name not in self.listed}

    def carried(self, table: Array, to: "Knots") -> Array:
        """A table on these knots, as one on others."""
        return self.place(to.points).spread(table)

    def filled(self, table: Array, known: Array) -> Array:
        """A table with each row that isn't `known` taken from the nearest that is."""
        from scipy import ndimage

        nearest = ndimage.distance_transform_edt(
            ~known.reshape(self.shape), return_distances=False, return_indices=True
        )
        return np.asarray(table[np.ravel_multi_index(nearest, self.shape).ravel()])

    def bends(self, table: Array, tolerance: Array) -> Self:
        """Without the knots at which no action bends by more than its tolerance."""
        axes = {}
        grid = table.reshape(*self.shape, -1) / tolerance
        for i, (name, axis) in enumerate(self.axes.items()):
            lines = np.moveaxis(grid, i, 0).reshape(len(axis), -1)
            axes[name] = axis[_corners(axis, lines)]
        return type(self)(axes, frozenset())

    def table(self, actions: Sequence[str], table: Array) -> Table:
        return Table(self.points | dict(zip(actions, table.T, strict=True)))


def _distinct(values: Array) -> Array:
    """In order, and with those that differ only by rounding taken as one."""
    values = np.unique(values)
    return np.asarray(values[np.append(True, np.diff(values) > _STILL * abs(values[1:]))])


def _corners(x: Array, lines: Array) -> list[int]:
    """The points that keep every column of `lines` to within 1, by Douglas and Peucker's method."""
    kept = {0, len(x) - 1}
    stretches = list(itertools.pairwise(sorted(kept)))
    while stretches:
        first, last = stretches.pop()
        along = ((x[first:last] - x[first]) / (x[last] - x[first]))[:, None]
        errors = abs(lines[first:last] - lines[first] - along * (lines[last] - lines[first])).max(axis=1)
        if errors.max() > 1:
            kept.add(worst := first + int(errors.argmax()))
            stretches += [(first, worst), (worst, last)]
    return sorted(kept)
