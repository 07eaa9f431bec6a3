"""Turn a row's state, which is in logarithms, into the densities, shares and totals that the user's code reads.

Densities can be too small for a float, so each type's densities are also given as one log scale and relative weights:

log_scales: the log density of each type's largest stage, or ABSENT for an absent type; shape (types,).
weights: each stage's density divided by that of its type's largest stage; shape (size,). A coordinate that is not a
    density has its value here, in natural units.

All buffers here are pointers to floats. `shape` is the table of the row's sizes and offsets, and not an array's shape.
A *block* is the stretch of the view that has the community's totals, at the present or at one delay.
"""

import math
from typing import Any

from adaptive.compiler.backend.addresses import WORD, floats, table_row
from adaptive.compiler.layout.row import DENSITY, SHARE
from adaptive.compiler.layout.row_tables import DENSITY_ROLE, NO_ENTRY, SIGNED_ROLE, Coordinate, Shape, TypeEntry
from adaptive.compiler.translate.decorators import inline
from adaptive.core.constants import ABSENT, TINY

MIN_LOG_DIVISOR = -600.0
"""The least logarithm of a stage's weight, or of a positive state, in a flow.

A rate of change is divided by such a weight or state to give the rate of the logarithm. exp(-600) is about 1e-261,
which leaves the quotient room below overflow.
"""


def natural_value(role: int, z: float, continuous: int) -> float:
    """Return the value of a state whose coordinate is `z`. `z` is a logarithm, unless `role` is SIGNED_ROLE."""
    if role == SIGNED_ROLE:
        return z
    if z <= ABSENT:
        return 0.0
    is_divisor = continuous and role != DENSITY_ROLE
    return math.exp(max(z, MIN_LOG_DIVISOR) if is_divisor else z)


@inline
def fill_simple_view(shape: Shape, row_at: int, log_scales: Any, weights: Any, densities: Any, chained: bool) -> None:
    """Do the work of `fill_view`, more quickly, where each species is one type with one stage.

    Here a type's entry in `weights` is its density. If `chained`, `densities` has each type's density from a map's last
    step, or 0 where that is unknown. Using it means that a step needn't wait for the logarithm of the last step's
    density, and then for its exponential.
    """
    row = floats(row_at)
    view = floats(row_at + WORD * shape.view_start)
    for delay in range(shape.delays + 1):  # 0 is the present.
        state_start = 1 + delay * shape.size
        block_start = shape.present + delay * shape.block
        total = 0.0
        for k in range(shape.types):
            z = row[state_start + k]
            entry = table_row(TypeEntry, shape.types_at, k)
            density = densities[k] if chained and densities[k] > 0 else math.exp(z)
            view[block_start + k] = density
            total += density
            if delay == 0:
                view[entry.offset + DENSITY] = density
                view[entry.offset + SHARE] = 1.0
                view[shape.counts + k] = 1.0
                log_scales[k] = z
                weights[k] = density
            elif density > TINY and weights[k] > TINY:  # The ratio of past to present density.
                view[entry.ratios + delay - 1] = density / weights[k]
            else:
                view[entry.ratios + delay - 1] = math.exp(z - row[1 + k])
        view[block_start + shape.total] = total
        for i in range(shape.types, shape.size):  # The model's variables.
            role = table_row(Coordinate, shape.coordinates_at, i).role
            view[block_start + i] = natural_value(role, row[state_start + i], shape.continuous)
            if delay == 0:
                weights[i] = view[block_start + i]


def fill_view(shape: Shape, row_at: int, log_scales: Any, weights: Any, shares: Any) -> None:
    """Fill in a row's view, except for the time, a record's values, the model's own cues and the actions.

    This also writes the present state's `log_scales` and `weights`, and in `shares` each type's share of its species.
    """
    row = floats(row_at)
    view = floats(row_at + WORD * shape.view_start)
    # Each pass overwrites the types' entries, `log_scales` and `weights`. So the present, which is delay 0, comes last.
    for delay in range(shape.delays, -1, -1):
        z = floats(row_at + WORD * (1 + delay * shape.size))
        _find_weights(shape, z, log_scales, weights, shares)
        block = floats(row_at + WORD * (shape.view_start + shape.present + delay * shape.block))
        for i in range(shape.block):
            block[i] = 0.0
        for k in range(shape.types):
            entry = table_row(TypeEntry, shape.types_at, k)
            view[entry.offset + DENSITY] = 0.0
            view[entry.offset + SHARE] = shares[k]
            view[shape.counts + entry.species] = entry.conspecific_count
            if delay > 0 and entry.ratios != NO_ENTRY:  # The ratio of past to present density.
                view[entry.ratios + delay - 1] = math.exp(z[entry.first] - row[1 + entry.first])
        _add_up_states(shape, z, view, block, weights, shares)


@inline
def _find_weights(shape: Shape, z: Any, log_scales: Any, weights: Any, shares: Any) -> None:
    """Write, for the state `z`, each type's log scale, its stages' weights, and its share of its species."""
    for k in range(shape.types):
        entry = table_row(TypeEntry, shape.types_at, k)
        log_scale = ABSENT
        for i in range(entry.first, entry.first + entry.stages):
            log_scale = max(log_scale, z[i])
        total_weight = 0.0
        for i in range(entry.first, entry.first + entry.stages):
            log_weight = z[i] - log_scale
            if shape.continuous:
                log_weight = max(log_weight, MIN_LOG_DIVISOR)
            if log_weight == 0:
                weights[i] = 1.0
            elif z[i] <= ABSENT:
                weights[i] = 0.0
            else:
                weights[i] = math.exp(log_weight)
            total_weight += weights[i]
        log_scales[k] = log_scale
        shares[k] = total_weight
        if entry.conspecific_count == 1:
            shares[k] = 1.0
        elif k + 1 == entry.first_conspecific + entry.conspecific_count:  # This is the last type of its species.
            _normalise_shares(log_scales, shares, entry.first_conspecific, k + 1)


def _normalise_shares(log_scales: Any, shares: Any, first: int, stop: int) -> None:
    """Turn `shares[first:stop]` into the shares that one species' types have of that species.

    On entry, each is the sum of one type's weights.
    """
    largest = ABSENT
    for k in range(first, stop):
        largest = max(largest, log_scales[k])
    total = 0.0
    for k in range(first, stop):
        if log_scales[k] < largest:
            shares[k] *= math.exp(log_scales[k] - largest)
        total += shares[k]
    for k in range(first, stop):
        shares[k] /= total


@inline
def _add_up_states(shape: Shape, z: Any, view: Any, block: Any, weights: Any, shares: Any) -> None:
    """Write each coordinate of the state `z` to its type in `view`, and add it to its named state in `block`.

    `block` is the part of the view with the community's totals, at the present or at one delay. Densities are summed
    over types, and carried states are averaged by `shares`. Values other than densities also go to `weights`.
    """
    for i in range(shape.size):
        coordinate = table_row(Coordinate, shape.coordinates_at, i)
        value = natural_value(coordinate.role, z[i], shape.continuous)
        if coordinate.slot != NO_ENTRY:
            view[coordinate.slot] = value
        if coordinate.cell != NO_ENTRY:
            block[coordinate.cell] += value
        if coordinate.role == DENSITY_ROLE:
            entry = table_row(TypeEntry, shape.types_at, coordinate.type)
            view[entry.offset + DENSITY] += value
            block[shape.total] += value
        else:
            weights[i] = value
            if coordinate.type != NO_ENTRY:
                value *= shares[coordinate.type]
        block[coordinate.sum] += value
