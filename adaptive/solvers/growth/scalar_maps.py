"""Compiled loops that advance several residents side by side, in a map whose whole state is one density.

Each step of one resident needs the result of the step before, which leaves the processor waiting. Interleaving the
steps of several residents fills that time. A **lane** is the place of one of those residents. In a PIP the same
strategies serve as residents and as mutants, so each resident is also one of the mutants. These arguments mean the same
in every function:

kernel: the address of the model's `orbits` kernel.
grower, actions: the mutants' compiled growth and their actions, as in `products`.
columns: each resident's index among the mutants, shape (residents,).
lane_rows: rows for each lane to fill in, shape (LANES, rows, width).
lane_table: scratch for `run_interleaved`, shape (3 × LANES,).
series: each resident's densities, shape (residents, steps + 1). The first column is given, and the rest are written.
    A resident whose code fails gets NaN.
"""

import math

from adaptive.compiler.calls import run_interleaved
from adaptive.compiler.translate.decorators import loop, vectorised
from adaptive.core.arrays import Array, IntVector, Matrix, Stack, Vector
from adaptive.solvers.growth.products import copy_ended_sums, multiply_rows

LANES = 4
"""The number of residents that are advanced together: enough to keep the processor busy, and few enough for its cache.
"""


@loop
def advance(
    kernel: int,
    grower: int,
    actions: Stack,
    columns: IntVector,
    lane_rows: Stack,
    lane_table: IntVector,
    series: Matrix,
) -> None:
    """Fill in each resident's `series` from its first density. `lane_rows` needs only one row for each lane."""
    steps = series.shape[1] - 1
    for k in range(0, len(columns), LANES):
        _advance_lanes(kernel, grower, actions, columns[k : k + LANES], lane_rows, series[k:], 0, steps, lane_table)


@loop
@vectorised
def advance_with_mutants(
    kernel: int, grower: int, actions: Stack, columns: IntVector, edges: IntVector, lengths: IntVector, lane_rows:
        Stack,
    lane_table: IntVector, scratch: Matrix, exponents: IntVector, faults: IntVector, excess: Stack, series: Matrix,
) -> None:  # fmt: skip
    """Fill in each resident's `series` batch by batch, and grow all the mutants along it.

    edges: the steps at which the batches begin and end. `lane_rows` must have a row for each step of a batch.
    lengths: for how many of each resident's first steps the mutants are grown, shape (residents,).
    scratch, exponents, faults: as for `products.sum_log_growth`.
    excess: zeros of shape (residents, batches, mutants), which receive each mutant's log growth less the resident's.
    """
    for first in range(0, len(columns), LANES):
        group = columns[first : first + LANES]
        for batch in range(len(edges) - 1):
            begin = edges[batch]
            steps = edges[batch + 1] - begin
            _advance_lanes(kernel, grower, actions, group, lane_rows, series[first:], begin, steps, lane_table)
            for lane in range(len(group)):
                k = first + lane
                persists = 0 < series[k, begin + steps] < math.inf
                stop = min(steps, lengths[k] - begin) if persists else 0
                total = excess[k, batch]
                copy_ended_sums(excess[k], batch)
                multiply_rows(grower, actions, lane_rows[lane], 0, stop, scratch, exponents, faults, total)
                _subtract(total, total[columns[k]])


def _advance_lanes(
    kernel: int, grower: int, actions: Array, columns: Array, lane_rows: Array, series: Array, first: int, steps: int,
    lane_table: Array,
) -> None:  # fmt: skip
    """Extend the `series` of up to `LANES` residents by `steps` steps, from the density in column `first`.

    After an error each resident is run again alone, so that one's failure doesn't affect the others.
    """
    if run_interleaved(kernel, grower, actions, columns, lane_rows, series, first, steps, lane_table):
        return
    for k in range(len(columns)):
        alone = columns[k : k + 1]
        if not run_interleaved(kernel, grower, actions, alone, lane_rows[k:], series[k:], first, steps, lane_table):
            for t in range(first + 1, first + steps + 1):
                series[k, t] = math.nan


def _subtract(values: Vector, amount: float) -> None:
    for j in range(len(values)):
        values[j] -= amount
