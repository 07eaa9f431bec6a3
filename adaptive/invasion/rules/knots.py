"""The grid of a table that is being fitted, and the multilinear interpolation between its knots.

A knot is one point of the grid of cues. Here a `table` is an array of shape (knots, actions), whose rows run through
the grid with the last cue changing fastest.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.table import Table

_INITIAL_QUANTILES = {1: 9, 2: 7, 3: 5}
"""The number of quantiles at which each cue first gets knots, by the number of cues that are interpolated."""

_INITIAL_EVEN_KNOTS = 3
"""The number of evenly spaced knots that a cue gets besides its quantiles, so that rare values have a knot nearby."""

_FEW_VALUES = 32
"""A cue with at most this many distinct values, as on a short cycle, gets a knot at each."""

_SAME_VALUE = 1e-9
"""Two values of a cue that differ by at most this share of their size differ only by rounding."""

_NOTABLE_OVERHANG = 0.25
"""An axis is extended if a cue's values pass its end by more than this share of its outermost interval."""


class Placing(NamedTuple):
    """The weights with which some points in the space of cues are interpolated from the knots around them.

    knots: the indices of the knots at the corners of each point's cell, of shape (points, corners).
    shares: the weight of each of those knots, of the same shape. Each row sums to 1.
    size: the number of knots in the whole grid.
    """

    knots: Array
    shares: Array
    size: int

    def interpolate_table(self, table: Array) -> Array:
        """Return the table's actions interpolated at the points, of shape (points, actions)."""
        actions = np.einsum("pc,pca->pa", self.shares, table[self.knots])
        return np.asarray(np.clip(actions, table.min(axis=0), table.max(axis=0)))  # Rounding must not pass a bound.

    def sum_by_knot(self, values: Array, power: int = 1) -> Array:
        """Return, for each knot, the sum over the points of its share times their values, each term raised to `power`.

        `values` has shape (points, columns), and the result (knots, columns). This is the transpose of interpolation.
        """
        sums = []
        for column in values.T:
            terms = (self.shares * column[:, None]) ** power
            sums.append(np.bincount(self.knots.ravel(), terms.ravel(), self.size))
        return np.column_stack(sums)


@dataclass(frozen=True)
class Knots:
    """A rectangular grid over some cues.

    axes: each cue's values on the grid, in ascending order.
    discrete: the cues that take only the values on their axes, and so are not interpolated.
    """

    axes: dict[str, Array]
    discrete: frozenset[str]

    @classmethod
    def over(cls, cues: Mapping[str, Array], discrete: Sequence[str]) -> Self:
        """Return a first, coarse grid that covers the given values of each cue.

        A cue that is `discrete`, or has few values, gets a knot at each of its values. Other cues get knots at some
        quantiles.
        """
        interpolated_cues = len(cues.keys() - set(discrete))
        quantile_count = _INITIAL_QUANTILES[min(max(interpolated_cues, 1), max(_INITIAL_QUANTILES))]
        axes = {}
        for name, values in cues.items():
            distinct = _distinct(values)
            if name in discrete or len(distinct) <= _FEW_VALUES:
                axes[name] = distinct
            else:
                quantiles = np.quantile(values, np.linspace(0, 1, quantile_count))
                evenly_spaced = np.linspace(distinct[0], distinct[-1], _INITIAL_EVEN_KNOTS)
                axes[name] = _distinct(np.append(quantiles, evenly_spaced))
        return cls(axes, frozenset(discrete))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis."""
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        """The number of knots."""
        return math.prod(self.shape)

    @property
    def points(self) -> dict[str, Array]:
        """Each cue's value at every knot, in the order of a table's rows."""
        grids = np.meshgrid(*self.axes.values(), indexing="ij")
        return {name: grid.ravel() for name, grid in zip(self.axes, grids, strict=True)}

    def place(self, cues: Mapping[str, Array]) -> Placing:
        """Return the weights that interpolate a table at some points. A point outside the grid is moved to its edge.

        `cues` has each cue's value at every point, in arrays of one shape, which are flattened.
        """
        point_count = next(iter(cues.values())).size
        corners = np.zeros((point_count, 1), int)
        shares = np.ones((point_count, 1))
        for name, axis in self.axes.items():
            position = np.interp(cues[name].ravel(), axis, np.arange(len(axis)))[:, None]
            corners = corners * len(axis)
            if name in self.discrete or len(axis) == 1:
                corners = corners + np.rint(position).astype(int)
            else:  # Each corner so far becomes two: the knots below and above the point along this axis.
                below = np.minimum(position.astype(int), len(axis) - 2)
                corners = np.hstack([corners + below, corners + below + 1])
                shares = np.hstack([shares * (below + 1 - position), shares * (position - below)])
        return Placing(corners, shares, self.size)

    def with_values(self, extra: Mapping[str, Array]) -> Self:
        """Return this grid with `extra` values on the axes of some cues."""
        axes = {name: _distinct(np.append(axis, extra.get(name, ()))) for name, axis in self.axes.items()}
        return type(self)(axes, self.discrete)

    def with_midpoints(self, cue: str) -> Self:
        """Return this grid with every interval of one cue's axis halved."""
        axis = self.axes[cue]
        return self.with_values({cue: (axis[1:] + axis[:-1]) / 2})

    def extended_to(self, cues: Mapping[str, Array]) -> Self:
        """Return this grid with each axis extended to the given values of its cue, if they reach notably past it."""
        extra = {}
        for name, axis in self.axes.items():
            if len(axis) < 2:
                continue
            least = cues[name].min()
            greatest = cues[name].max()
            intervals = np.diff(axis)
            new_ends = []
            if least < axis[0] - _NOTABLE_OVERHANG * intervals[0]:
                new_ends.append(least)
            if greatest > axis[-1] + _NOTABLE_OVERHANG * intervals[-1]:
                new_ends.append(greatest)
            extra[name] = np.array(new_ends, least.dtype)
        return self.with_values(extra)

    def interpolate_onto(self, table: Array, to: "Knots") -> Array:
        """Return a table on this grid interpolated onto the grid `to`."""
        return self.place(to.points).interpolate_table(table)

    def fill_from_nearest(self, table: Array, known: Array) -> Array:
        """Return a table in which each knot that isn't `known` has the actions of the nearest knot that is."""
        from scipy import ndimage

        unknown = ~known.reshape(self.shape)
        nearest_known = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
        return np.asarray(table[np.ravel_multi_index(nearest_known, self.shape).ravel()])

    def simplified(self, table: Array, tolerance: Array) -> Self:
        """Return the grid of only those values at which the table bends. `tolerance` has an entry for each action.

        Interpolation across the values that are left out of an axis changes no action by more than its tolerance.
        """
        scaled_table = table.reshape(*self.shape, -1) / tolerance
        axes = {}
        for dimension, (name, axis) in enumerate(self.axes.items()):
            curves = np.moveaxis(scaled_table, dimension, 0).reshape(len(axis), -1)
            axes[name] = axis[_douglas_peucker(axis, curves)]
        return type(self)(axes, frozenset())

    def as_strategy(self, action_names: Sequence[str], table: Array) -> Table:
        """Return the strategy that takes the actions of `table` at these knots."""
        return Table(self.points | dict(zip(action_names, table.T, strict=True)))


def _distinct(values: Array) -> Array:
    """Return the distinct values in ascending order. Those that differ only by rounding are taken as one."""
    values = np.unique(values)
    differs_from_previous = np.diff(values) > _SAME_VALUE * abs(values[1:])
    return np.asarray(values[np.append(True, differs_from_previous)])


def _douglas_peucker(x: Array, curves: Array) -> list[int]:
    """Return the indices of points between which straight lines follow every curve to within 1.

    `curves` has shape (points, curves). The method is Douglas and Peucker's: keep both ends, and split each stretch at
    its worst point for as long as that is too far from the line.
    """
    kept = {0, len(x) - 1}
    stretches = list(itertools.pairwise(sorted(kept)))
    while stretches:
        first, last = stretches.pop()
        along = ((x[first:last] - x[first]) / (x[last] - x[first]))[:, None]
        errors = abs(curves[first:last] - curves[first] - along * (curves[last] - curves[first])).max(axis=1)
        if errors.max() > 1:
            worst = first + int(errors.argmax())
            kept.add(worst)
            stretches += [(first, worst), (worst, last)]
    return sorted(kept)
