"""Turn what the model returns for the residents into the next coordinates of a map, or their rates in a flow.

The functions work in place on `out`, a pointer to one float for each coordinate. The model has written there:

- for a type with one stage, its growth factor or per-capita rate;
- for a type with several stages, the product of its matrix and its `weights`;
- for any other state, the next value or the rate of change.

`log_scales` has the log density of each type's largest stage. `weights` has each stage's density divided by that of the
largest stage, and the value of any other state. `shape` is the table of the row's sizes and offsets.

An empty stage of a flow has no logarithm to change. In place of a rate it gets its inflow, per individual of its type's
largest stage. The inflow is 0 for as long as the stage stays empty.
"""

import math
from typing import Any

from adaptive.compiler.backend.addresses import table_row
from adaptive.compiler.layout.return_values import STARVED
from adaptive.compiler.layout.row_tables import DENSITY_ROLE, NO_ENTRY, SIGNED_ROLE, Coordinate, Shape, TypeEntry
from adaptive.compiler.translate.decorators import inline
from adaptive.core.constants import ABSENT, HUGE, TINY


def payoffs_to_rates(shape: Shape, log_scales: Any, restoring_rate: float, out: Any) -> None:
    """Turn a game's payoffs in `out` into the per-capita rates of the replicator equation.

    A type's rate is its payoff less its species' mean payoff, less a term that draws the species' total back to 1.
    That term acts at `restoring_rate`, and has no effect on frequencies.
    """
    first = 0
    while first < shape.types:  # The types from `first` to `stop` are one species.
        stop = first + table_row(TypeEntry, shape.types_at, first).conspecific_count
        largest = ABSENT
        for k in range(first, stop):
            largest = max(largest, log_scales[k])
        total_weight = 0.0
        total_payoff = 0.0
        for k in range(first, stop):
            if log_scales[k] > ABSENT:
                weight = math.exp(log_scales[k] - largest)
                total_weight += weight
                total_payoff += weight * out[table_row(TypeEntry, shape.types_at, k).first]
        if largest > ABSENT:
            mean_payoff = total_payoff / total_weight
            log_total = largest + math.log(total_weight)
            for k in range(first, stop):
                i = table_row(TypeEntry, shape.types_at, k).first
                out[i] = (out[i] - mean_payoff) - restoring_rate * log_total
        first = stop


@inline
def needs_no_conversion(shape: Shape, log_scales: Any, out: Any) -> bool:
    """True if `out` already holds the rates of all coordinates, in a flow whose species are each one density.

    That is so if the model has no variables, every type is present, and every rate is finite.
    """
    ready = shape.size == shape.types
    for k in range(shape.types):
        ready &= (log_scales[k] > ABSENT) & (abs(out[k]) < HUGE)
    return ready


def convert_output(shape: Shape, z: Any, log_scales: Any, weights: Any, out: Any, wide: bool) -> bool:
    """Turn the model's output in `out` into the next coordinates or their rates. True if all can be trusted.

    The result is False if a number is NaN, is negative where it must be positive, or may have overflowed or
    underflowed.

    z: the present coordinates.
    wide: whether the model ran with numbers of unlimited range. A map has then written the logs of positive values.
    """
    trusted = True
    for i in range(shape.size):
        coordinate = table_row(Coordinate, shape.coordinates_at, i)
        is_density = coordinate.role == DENSITY_ROLE
        value = out[i]
        if coordinate.type != NO_ENTRY and log_scales[coordinate.type] <= ABSENT:  # An absent type stays as it is.
            out[i] = 0.0 if shape.continuous else z[i]
        elif coordinate.role == SIGNED_ROLE:
            trusted &= abs(value) < HUGE
        elif shape.continuous:
            if z[i] <= ABSENT:
                if not is_density or value < 0:
                    value = 0.0
            elif not (shape.simple and is_density):  # With one density per species, rates are per capita already.
                value /= weights[i]
            out[i] = value
            trusted &= abs(value) < HUGE
        elif wide or TINY < value < HUGE:
            log_scale = log_scales[coordinate.type] if is_density else 0.0
            log_value = value if wide else math.log(value)
            out[i] = max(log_scale + log_value, ABSENT)
        else:
            out[i] = ABSENT
            trusted &= _is_truly_empty(shape, coordinate, z[i], value)

    if not (shape.continuous or shape.simple or wide):
        # A type that loses all its stages in one step may only have underflowed.
        for k in range(shape.types):
            entry = table_row(TypeEntry, shape.types_at, k)
            largest = ABSENT
            for i in range(entry.first, entry.first + entry.stages):
                largest = max(largest, out[i])
            trusted &= largest > ABSENT or log_scales[k] <= ABSENT
    return trusted


def _is_truly_empty(shape: Shape, coordinate: Coordinate, z: float, value: float) -> bool:
    """True if a map's output `value`, which has no usable logarithm, means an empty coordinate and not an underflow.

    `z` is the coordinate's value before the step. The model writes `STARVED` for a stage that receives nothing because
    all the stages that feed it are empty.
    """
    if coordinate.role == DENSITY_ROLE:
        entry = table_row(TypeEntry, shape.types_at, coordinate.type)
        if entry.structured and value == STARVED:
            return True
        if entry.many_stages and 0 <= value <= TINY:
            return True
    return value == 0 and z <= ABSENT
