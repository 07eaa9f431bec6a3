"""Compiled loops that grow mutants along the rows of an attractor.

`faults` receives, for each mutant whose growth could not be found, the first row where that happened.
Each mutant's arithmetic is its own, so no result depends on the other mutants in the batch.
"""

import math

from adaptive.compiler.backend.addresses import as_float, as_whole
from adaptive.compiler.calls import BLOCK, choose, grow, grow_block, grow_lineages, log_factor
from adaptive.compiler.translate.decorators import inline, loop, vectorised
from adaptive.core.arrays import Array, Matrix, Stack, Vector, Wholes
from adaptive.core.constants import HUGE, TINY

_MANTISSA = (1 << 52) - 1
_ONE = 1023 << 52
_ORDINARY = 1e-150
"""A running product is kept between this and its inverse, so that one more factor can't hide an underflow."""


@loop
@vectorised
def multiply(
    grower: int, actions: Stack, rows: Matrix, edges: Wholes, room: Matrix, powers: Wholes, faults: Wholes, sums: Matrix
) -> None:
    """Add each mutant's log growth over each batch of rows to `sums`, with no logarithm inside the loop.

    Each product's binary exponent is moved into `powers`. `room` has three numbers for each mutant.
    """
    for batch in range(len(edges) - 1):
        carry_over(sums, batch)
        multiply_rows(grower, actions, rows, edges[batch], edges[batch + 1], room, powers, faults, sums[batch])


def carry_over(sums: Array, batch: int) -> None:
    """A mutant that has died out or failed stays so, and needn't be looked at again."""
    for j in range(sums.shape[1] if batch else 0):
        if not sums[batch - 1, j] > -math.inf:
            sums[batch, j] = sums[batch - 1, j]


def multiply_rows(
    grower: int, actions: Array, rows: Array, first: int, last: int,
    room: Array, powers: Array, faults: Array, total: Array,
) -> None:  # fmt: skip
    count = len(powers)
    products = room[0]
    block = room[1]
    single = room[2]
    for j in range(count):
        products[j] = 1.0
        powers[j] = 0
    while first < last:
        depth = BLOCK
        if not (first + BLOCK <= last and grow_block(grower, rows, first, actions, block, block)):
            depth = 1
            choose(grower, rows[first], actions[0])
            grow(grower, rows[first], actions[0], block)
        odd = 0
        for j in range(count):
            plain = (block[j] > TINY) & (block[j] < HUGE)
            odd += (not plain) & (total[j] > -math.inf)
            bits = as_whole(products[j] * (block[j] if plain else 1.0))
            powers[j] += (bits >> 52) - 1023
            products[j] = as_float((bits & _MANTISSA) | _ONE)
        for t in range(first, first + depth if odd else first):  # Rarely: row by row, by logarithms.
            choose(grower, rows[t], actions[0])
            grow(grower, rows[t], actions[0], single)
            for j in range(count):
                if not TINY < block[j] < HUGE and total[j] > -math.inf:
                    total[j] += log_factor(grower, rows[t], actions[0], single, single, j)
                    faults[j] = t if math.isnan(total[j]) else faults[j]
        first += depth
    for j in range(count):
        total[j] += math.log(products[j]) + math.log(2.0) * powers[j]


@loop
@vectorised
def accumulate(
    grower: int, actions: Matrix, rows: Matrix, edges: Wholes, weights: Vector, baseline: Vector,
    factors: bool, values: Vector, faults: Wholes, sums: Matrix, sizes: Vector,
) -> None:  # fmt: skip
    """Add each mutant's weighted excess over `baseline` to `sums`, by batch, and its magnitude to `sizes`."""
    count = len(values)
    for batch in range(len(edges) - 1):
        total = sums[batch]
        for t in range(edges[batch], edges[batch + 1]):
            row = rows[t]
            weight = weights[t]
            base = baseline[t]
            choose(grower, row, actions)
            grow(grower, row, actions, values)
            for j in range(count if factors else 0):
                values[j] = log_factor(grower, row, actions, values, values, j) if sizes[j] < math.inf else -math.inf
            add_excess(values, base, weight, t, total, sizes, faults)


@inline
def add_excess(values: Array, base: float, weight: float, t: int, total: Array, sizes: Array, faults: Array) -> None:
    """Add each mutant's weighted excess over `base` in row `t` to `total`, and its magnitude to `sizes`."""
    count = len(values)
    odd = 0
    for j in range(count):
        excess = weight * (values[j] - base)
        total[j] += excess
        sizes[j] += abs(excess)
        odd += not excess < math.inf
    for j in range(count if odd else 0):
        if faults[j] < 0 and not values[j] < math.inf:
            faults[j] = t


@loop
def pointwise(grower: int, rows: Matrix, actions: Stack, factors: bool, values: Vector) -> None:
    """Write the log growth of a different fixed action in each row. `actions[t]` is that action, as a column."""
    for t in range(len(rows)):
        grow(grower, rows[t], actions[t], values[t:])
        if factors:
            values[t] = log_factor(grower, rows[t], actions[t], values, values[t:], 0)


@loop
@vectorised
def carry(
    grower: int, actions: Stack, rows: Matrix, edges: Wholes, weights: Vector,
    state: Vector, room: Matrix, products: Vector, faults: Wholes, sums: Matrix,
) -> None:  # fmt: skip
    """As `multiply`, for mutants with a state of their own. Past the last row, the rows start again.

    `state` holds those states, flattened, and is left at their final values. `room` is for two more such.
    `weights` may be empty.
    """
    count = len(products)
    out = room[0]
    block = room[1]
    weighted = len(weights) > 0
    for batch in range(len(edges) - 1):
        first = edges[batch]
        total = sums[batch]
        carry_over(sums, batch)
        for j in range(count):
            products[j] = 1.0
        while first < edges[batch + 1]:
            fits = not weighted and first + BLOCK <= min(edges[batch + 1], len(rows))
            blocked = fits and grow_block(grower, rows, first, actions, state, block)
            depth = BLOCK if blocked else 1
            odd = 0 if blocked else count
            for j in range(count if blocked else 0):
                plain = (block[j] > _ORDINARY) & (block[j] < 1 / _ORDINARY)
                odd += (not plain) & (total[j] > -math.inf)
                block[j] = block[j] if plain else 0.0
            for t in range(first, first + depth if odd else first):  # Row by row, for those that the block left.
                row = rows[t % len(rows)]
                choose(grower, row, actions[0])
                grow_lineages(grower, row, actions[0], state, out)
                for j in range(count if blocked else 0):
                    out[j] = 1.0 if block[j] > 0 else out[j]
                for j in range(count if _multiply_in(products, out, weighted) else 0):
                    if products[j] < 0:
                        if total[j] > -math.inf:
                            growth = log_factor(grower, row, actions[0], state, out, j)
                            total[j] += math.log(-products[j]) + growth * (weights[t] if weighted else 1.0)
                            faults[j] = t % len(rows) if math.isnan(growth) else faults[j]
                        products[j] = 1.0
                        for i in range(count + j, 0 if total[j] > -math.inf else len(state), count):
                            out[i] = state[i]
                _copy(out[count:], state[count:])
            if blocked:
                _take_block(block, state, products, total)
            first += depth
        for j in range(count):
            total[j] += math.log(products[j])


@inline
def _multiply_in(products: Array, factors: Array, weighted: bool) -> int:
    """Multiply the products, or else negate those that need logarithms. Returns how many do."""
    odd = 0
    for j in range(len(products)):
        product = products[j] * factors[j]
        plain = (product > _ORDINARY) & (product < 1 / _ORDINARY) & (not weighted)
        products[j] = product if plain else -products[j]
        odd += not plain
    return odd


@inline
def _copy(source: Array, target: Array) -> None:
    """Counted from 0, a loop needn't allow for negative indices."""
    for i in range(len(target)):
        target[i] = source[i]


@inline
def _take_block(block: Array, state: Array, products: Array, total: Array) -> None:
    """Take the factors and the shares of the mutants whose factor isn't 0."""
    count = len(products)
    odd = 0
    left = 0
    for j in range(count):
        product = products[j] * (block[j] if block[j] > 0 else 1.0)
        products[j] = product
        left = left + (block[j] == 0)
        odd += not ((product > _ORDINARY) & (product < 1 / _ORDINARY))
    for i in range(count, len(state) if left else 0):
        block[i] = block[i] if block[i % count] > 0 else state[i]
    _copy(block[count:], state[count:])
    for j in range(count if odd else 0):
        if not _ORDINARY < products[j] < 1 / _ORDINARY:
            total[j] = total[j] + math.log(products[j])
            products[j] = 1.0


@loop
def change(grower: int, actions: Matrix, row: Vector, state: Vector, out: Vector) -> None:
    """Write the growth of mutants with a state of their own, and the change of that state, in one row."""
    choose(grower, row, actions)
    grow_lineages(grower, row, actions, state, out)
