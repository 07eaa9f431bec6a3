"""Fill in the view: densities from their logarithms, and the values of a record."""

import math
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.backend.addresses import WORD, address, floats, table_row
from adaptive.compiler.layout.row import DENSITY, SHARE, View
from adaptive.compiler.layout.row_tables import DENSITY_ROLE, NO_ENTRY, SIGNED_ROLE, Coordinate, Shape, TypeEntry
from adaptive.compiler.translate.decorators import inline
from adaptive.core.constants import ABSENT, TINY
from adaptive.core.model.forcing import Forcing


class Replay(NamedTuple):
    """`times_at` has each row's time and then the record's end. `values_at` has the rows, and then the first again.

    first, year: where the view has the record's values, and the year that was drawn; or -1 if none is.
    """

    times_at: int
    values_at: int
    rows: int
    columns: int
    interpolate: int
    first: int
    year: int


class Replayer:
    """Owns what `replay` reads at `address`."""

    def __init__(self, forcing: Forcing, view: View) -> None:
        values = forcing.record._values
        self._times = np.append(forcing.times, forcing.length)
        self._values = np.vstack([values, values[:1]])
        year = len(view.spec.noise) - 1 if forcing.years else -1
        times_at = address(self._times)
        values_at = address(self._values)
        (rows, columns) = values.shape
        table = Replay(times_at, values_at, rows, columns, forcing.interpolate, view.recorded, year)
        self._table = np.array(table, np.int64)
        self.address = address(self._table)


def replay(replay_at: int, view: Any, time: float, season: float) -> None:
    """Write the values at a time within the season. At its very end they are those that it ends with."""
    record = table_row(Replay, replay_at, 0)
    times = floats(record.times_at)
    moment = time + (view[record.year] * season if record.year >= 0 else 0.0)
    sought = moment + (1e-13 if time < season else -1e-13) * times[record.rows]  # Rounding must not pick the row.
    row = 0
    end = record.rows
    while end - row > 1:
        middle = (row + end) // 2
        row, end = (middle, end) if times[middle] <= sought else (row, middle)
    share = (moment - times[row]) / (times[row + 1] - times[row]) if record.interpolate else 0.0
    values = floats(record.values_at + WORD * row * record.columns)
    for i in range(record.columns):
        view[record.first + i] = values[i] + share * (values[record.columns + i] - values[i])


LEAST_DIVISOR = -600.0
"""In a flow, a rate is divided by its state or weight, so the log of that is kept above this."""


def natural(role: int, z: float, continuous: int) -> float:
    """A coordinate's value."""
    if role == SIGNED_ROLE:
        return z
    if z <= ABSENT:
        return 0.0
    return math.exp(max(z, LEAST_DIVISOR) if continuous and role != DENSITY_ROLE else z)


@inline
def fill_simple_view(shape: Shape, row_at: int, tops: Any, weights: Any, densities: Any, chained: bool) -> None:
    """As `fill_view`. If `chained`, a positive entry of `densities` is taken in place of an exponential.

    That takes an exponential and a logarithm out of the chain of operations that each step of a map must wait for.
    """
    row = floats(row_at)
    view = floats(row_at + WORD * shape.inputs)
    for d in range(shape.delays + 1):
        first = 1 + d * shape.size
        block = shape.present + d * shape.block
        total = 0.0
        for k in range(shape.types):
            z = row[first + k]
            entry = table_row(TypeEntry, shape.types_at, k)
            density = densities[k] if chained and densities[k] > 0 else math.exp(z)
            view[block + k] = density
            total += density
            if d == 0:
                view[entry.offset + DENSITY] = density
                view[entry.offset + SHARE] = 1.0
                view[shape.counts + k] = 1.0
                tops[k] = z
                weights[k] = density
            else:
                usable = density > TINY and weights[k] > TINY
                view[entry.ratios + d - 1] = density / weights[k] if usable else math.exp(z - row[1 + k])
        view[block + shape.total] = total
        for i in range(shape.types, shape.size):
            role = table_row(Coordinate, shape.coordinates_at, i).role
            view[block + i] = natural(role, row[first + i], shape.continuous)
            if d == 0:
                weights[i] = view[block + i]


def fill_view(shape: Shape, row_at: int, tops: Any, weights: Any, shares: Any) -> None:
    """Fill in all of the view but the time, the cues and the actions. `shares` is room to work.

    `tops` gets each type's greatest log density. `weights` gets each stage's density over that of the type's
    greatest, and the value of each other state.
    """
    row = floats(row_at)
    view = floats(row_at + WORD * shape.inputs)
    for d in range(shape.delays, -1, -1):  # The present comes last, so that it is what `tops` and `weights` keep.
        z = floats(row_at + WORD * (1 + d * shape.size))
        _weigh(shape, z, tops, weights, shares)
        block = floats(row_at + WORD * (shape.inputs + shape.present + d * shape.block))
        for i in range(shape.block):
            block[i] = 0.0
        for k in range(shape.types):
            entry = table_row(TypeEntry, shape.types_at, k)
            view[entry.offset + DENSITY] = 0.0
            view[entry.offset + SHARE] = shares[k]
            view[shape.counts + entry.species] = entry.kin
            if d > 0 and entry.ratios != NO_ENTRY:
                view[entry.ratios + d - 1] = math.exp(z[entry.first] - row[1 + entry.first])
        _add_up(shape, z, view, block, weights, shares)


@inline
def _weigh(shape: Shape, z: Any, tops: Any, weights: Any, shares: Any) -> None:
    """Find `tops`, the stages' `weights`, and each type's share of its species, however deep the trough."""
    for k in range(shape.types):
        entry = table_row(TypeEntry, shape.types_at, k)
        top = ABSENT
        whole = 0.0
        for i in range(entry.first, entry.first + entry.stages):
            top = max(top, z[i])
        for i in range(entry.first, entry.first + entry.stages):
            gap = max(z[i] - top, LEAST_DIVISOR) if shape.continuous else z[i] - top
            weights[i] = 1.0 if gap == 0 else math.exp(gap) * (z[i] > ABSENT)
            whole += weights[i]
        tops[k] = top
        shares[k] = whole
        if entry.kin == 1:
            shares[k] = 1.0
        elif k + 1 == entry.first_kin + entry.kin:
            _normalise(tops, shares, entry.first_kin, k + 1)


def _normalise(tops: Any, shares: Any, first: int, last: int) -> None:
    top = ABSENT
    whole = 0.0
    for k in range(first, last):
        top = max(top, tops[k])
    for k in range(first, last):
        if tops[k] < top:
            shares[k] *= math.exp(tops[k] - top)
        whole += shares[k]
    for k in range(first, last):
        shares[k] /= whole


@inline
def _add_up(shape: Shape, z: Any, view: Any, block: Any, weights: Any, shares: Any) -> None:
    """Give each coordinate's value to its type, and to its state's total or mean."""
    for i in range(shape.size):
        where = table_row(Coordinate, shape.coordinates_at, i)
        value = natural(where.role, z[i], shape.continuous)
        if where.slot != NO_ENTRY:
            view[where.slot] = value
        if where.cell != NO_ENTRY:
            block[where.cell] += value
        if where.role == DENSITY_ROLE:
            view[table_row(TypeEntry, shape.types_at, where.type).offset + DENSITY] += value
            block[shape.total] += value
        else:
            weights[i] = value
            value *= 1.0 if where.type == NO_ENTRY else shares[where.type]
        block[where.sum] += value
