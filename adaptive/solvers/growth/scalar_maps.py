"""Compiled loops that advance several residents of one density abreast. Each resident is one of the mutants.

`kernel` is the model's `orbits`, `columns` are the residents' positions among the mutants, and `series` has a row of
densities for each. A resident whose code fails gets NaN there.
"""

import math

from adaptive.compiler.calls import run_abreast
from adaptive.compiler.translate.decorators import loop, vectorised
from adaptive.core.arrays import Array, Matrix, Stack, Vector, Wholes
from adaptive.solvers.growth.products import carry_over, multiply_rows

LANES = 4
"""With this many abreast the processor is kept busy, and their rows still fit in its cache."""


def _run(
    kernel: int, grower: int, actions: Array, columns: Array, rows: Array, series: Array, first: int, steps: int,
    lanes: Array,
) -> None:  # fmt: skip
    """After an error, each goes alone, so that none depends on the others."""
    if not run_abreast(kernel, grower, actions, columns, rows, series, first, steps, lanes):
        for k in range(len(columns)):
            if not run_abreast(kernel, grower, actions, columns[k : k + 1], rows[k:], series[k:], first, steps, lanes):
                for t in range(first + 1, first + steps + 1):
                    series[k, t] = math.nan


@loop
def advance(
    kernel: int, grower: int, actions: Stack, columns: Wholes, spare: Stack, lanes: Wholes, series: Matrix
) -> None:
    """Fill each row of `series` from its first density. `spare` has one row for each lane."""
    for k in range(0, len(columns), LANES):
        _run(kernel, grower, actions, columns[k : k + LANES], spare, series[k:], 0, series.shape[1] - 1, lanes)


@loop
@vectorised
def advance_with_mutants(
    kernel: int, grower: int, actions: Stack, columns: Wholes, edges: Wholes, lengths: Wholes, spare: Stack,
    lanes: Wholes, room: Matrix, powers: Wholes, faults: Wholes, excess: Stack, series: Matrix,
) -> None:  # fmt: skip
    """The same, batch by batch, while the mutants grow over each resident's first `lengths` steps.

    `excess` receives their log growth less the resident's, by resident and batch. `spare` has a batch of rows for each
    lane, and the rest is as for `products.multiply`.
    """
    for first in range(0, len(columns), LANES):
        abreast = columns[first : first + LANES]
        for batch in range(len(edges) - 1):
            begin = edges[batch]
            steps = edges[batch + 1] - edges[batch]
            _run(kernel, grower, actions, abreast, spare, series[first:], begin, steps, lanes)
            for k in range(first, first + len(abreast)):
                rows = spare[k - first]
                total = excess[k, batch]
                last = min(steps, lengths[k] - begin) if 0 < series[k, begin + steps] < math.inf else 0
                carry_over(excess[k], batch)
                multiply_rows(grower, actions, rows, 0, last, room, powers, faults, total)
                _subtract(total, total[columns[k]])


def _subtract(values: Vector, base: float) -> None:
    for j in range(len(values)):
        values[j] -= base
