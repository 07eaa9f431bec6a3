"""Compiled loops that add up mutants' growth along the rows of an attractor.

These arguments mean the same in every function:

grower: the mutants' compiled growth; see `compiler.calls`.
actions: the mutants' actions, shape (actions, mutants). Where its type is `Stack`, it has such a matrix for each row of
    a block. A **block** is `BLOCK_ROWS` successive rows, whose growth factors one kernel multiplies in a single call.
rows: the residents' rows, filled in, shape (rows, width).
edges: batch b is the rows from `edges[b]` up to `edges[b + 1]`, shape (batches + 1,).
sums: each mutant's growth in each batch is added to this, shape (batches, mutants).
total: the row of `sums` for one batch, shape (mutants,).
faults: for each mutant whose growth can't be found, this receives the first row where that happens, shape (mutants,).

A mutant is **live** while its sum is above -inf: it has neither died out nor failed. A **safe** product is one between
`_MIN_PRODUCT` and its inverse.

No mutant's result depends on the other mutants. The loops over mutants use `&` and add up booleans where an `if` would
read better, because a branch would keep them from being vectorised.
"""

import math

from adaptive.compiler.backend.addresses import bits_to_float, float_to_bits
from adaptive.compiler.calls import BLOCK_ROWS, OK, choose, fill, grow, grow_block, grow_lineages, log_factor
from adaptive.compiler.translate.decorators import inline, loop, vectorised
from adaptive.core.arrays import Array, IntVector, Matrix, Stack, Vector
from adaptive.core.constants import HUGE, TINY

_MANTISSA_BITS = 52
"""The number of a float's lowest bits that hold its mantissa."""

_EXPONENT_BIAS = 1023
"""The bits above the mantissa hold the binary exponent plus this."""

_MANTISSA_MASK = (1 << _MANTISSA_BITS) - 1
_BITS_OF_ONE = _EXPONENT_BIAS << _MANTISSA_BITS

_MIN_PRODUCT = 1e-150
"""A running product is kept between this and its inverse.

If multiplying by one more factor leaves it in that range, the factor itself can't have underflowed or overflowed.
"""


@loop
@vectorised
def sum_log_growth(
    grower: int, actions: Stack, rows: Matrix, edges: IntVector,
    scratch: Matrix, exponents: IntVector, faults: IntVector, sums: Matrix,
) -> None:  # fmt: skip
    """Add each mutant's log growth in each batch of a map's rows to `sums`, with one logarithm for a whole batch.

    `scratch`, of shape (3, mutants), and `exponents`, of shape (mutants,), are overwritten. `exponents` is the working
    space for the products' powers of 2, and holds no invasion exponents.
    """
    for batch in range(len(edges) - 1):
        copy_ended_sums(sums, batch)
        multiply_rows(grower, actions, rows, edges[batch], edges[batch + 1], scratch, exponents, faults, sums[batch])


def copy_ended_sums(sums: Array, batch: int) -> None:
    """Copy each sum of -inf or NaN from the previous batch to `batch`, so that its mutant stays dead or failed."""
    if batch > 0:
        for j in range(sums.shape[1]):
            if not sums[batch - 1, j] > -math.inf:
                sums[batch, j] = sums[batch - 1, j]


def multiply_rows(
    grower: int, actions: Array, rows: Array, first: int, stop: int,
    scratch: Array, exponents: Array, faults: Array, total: Array,
) -> None:  # fmt: skip
    """Add each mutant's log growth over `rows[first:stop]` to `total`. Other arguments are as in `sum_log_growth`.

    A mutant's product is held as a mantissa in [1, 2) and a whole binary exponent, so it can't under- or overflow.
    A factor so extreme that it may itself have under- or overflowed is left out of the product. Its logarithm is
    found row by row, and added to `total` directly.
    """
    count = len(exponents)
    mantissas = scratch[0]
    factors = scratch[1]
    row_factors = scratch[2]
    for j in range(count):
        mantissas[j] = 1.0
        exponents[j] = 0
    while first < stop:
        if first + BLOCK_ROWS <= stop and grow_block(grower, rows, first, actions, factors, factors):
            length = BLOCK_ROWS
        else:
            length = 1
            choose(grower, rows[first], actions[0])
            grow(grower, rows[first], actions[0], factors)

        extreme_count = 0
        for j in range(count):
            in_range = (factors[j] > TINY) & (factors[j] < HUGE)
            extreme_count += (not in_range) & (total[j] > -math.inf)
            bits = float_to_bits(mantissas[j] * (factors[j] if in_range else 1.0))
            exponents[j] += (bits >> _MANTISSA_BITS) - _EXPONENT_BIAS
            mantissas[j] = bits_to_float((bits & _MANTISSA_MASK) | _BITS_OF_ONE)

        if extreme_count:
            for t in range(first, first + length):
                choose(grower, rows[t], actions[0])
                grow(grower, rows[t], actions[0], row_factors)
                for j in range(count):
                    if not TINY < factors[j] < HUGE and total[j] > -math.inf:
                        total[j] += log_factor(grower, rows[t], actions[0], row_factors, row_factors, j)
                        if math.isnan(total[j]):
                            faults[j] = t
        first += length
    for j in range(count):
        total[j] += math.log(mantissas[j]) + math.log(2.0) * exponents[j]


@loop
@vectorised
def sum_excess_growth(
    grower: int, actions: Matrix, rows: Matrix, edges: IntVector, weights: Vector, baseline: Vector,
    take_logs: bool, growth: Vector, faults: IntVector, sums: Matrix, magnitudes: Vector,
) -> None:  # fmt: skip
    """Add weight × (growth - `baseline`) in each row to a mutant's `sums`, and its absolute value to `magnitudes`.

    weights, baseline: each row's weight, and the growth that is subtracted there, shape (rows,).
    take_logs: whether the model returns a map's growth factors, whose logarithms must be taken first.
    growth, magnitudes: shape (mutants,). `growth` is scratch.
    """
    for batch in range(len(edges) - 1):
        total = sums[batch]
        for t in range(edges[batch], edges[batch + 1]):
            row = rows[t]
            choose(grower, row, actions)
            grow(grower, row, actions, growth)
            if take_logs:
                for j in range(len(growth)):
                    is_live = magnitudes[j] < math.inf
                    growth[j] = log_factor(grower, row, actions, growth, growth, j) if is_live else -math.inf
            add_excess(growth, baseline[t], weights[t], t, total, magnitudes, faults)


@inline
def add_excess(
    growth: Array, baseline: float, weight: float, t: int, total: Array, magnitudes: Array, faults: Array
) -> None:
    """Add `weight` × (`growth` - `baseline`) to `total`, and its absolute value to `magnitudes`, for each mutant.

    A mutant whose growth is NaN or +inf gets the row's number `t` in `faults`, if it has -1 there so far.
    """
    failures = 0
    for j in range(len(growth)):
        excess = weight * (growth[j] - baseline)
        total[j] += excess
        magnitudes[j] += abs(excess)
        failures += not excess < math.inf
    if failures:
        for j in range(len(growth)):
            if faults[j] < 0 and not growth[j] < math.inf:
                faults[j] = t


@loop
def growth_by_row(grower: int, rows: Matrix, actions: Stack, take_logs: bool, growth: Vector) -> None:
    """Write to `growth[t]` the growth in `rows[t]` of a fixed mutant with the actions `actions[t]`.

    Here `actions` has the shape (rows, actions, 1). With `take_logs`, a map's factor is replaced by its logarithm.
    """
    for t in range(len(rows)):
        grow(grower, rows[t], actions[t], growth[t:])
        if take_logs:
            growth[t] = log_factor(grower, rows[t], actions[t], growth, growth[t:], 0)


@loop
def lineage_outcome(grower: int, actions: Matrix, row: Vector, state: Vector, out: Vector) -> None:
    """Write to `out` what one `row` does to mutants that have stages or carried states.

    That is their growth, and the next values (in a map) or rates of change (in a flow) of their stages' shares and
    carried states. `state` and `out` are flattened arrays with a column for each mutant, as `engine.mutant_growth`
    describes.
    """
    choose(grower, row, actions)
    grow_lineages(grower, row, actions, state, out)


@loop
def lineage_outcomes(stepper: int, grower: int, actions: Matrix, rows: Matrix, state: Vector, out: Matrix) -> None:
    """Fill in each of `rows` with the residents' `stepper`, and write what `lineage_outcome` gives there to `out[t]`.

    A row that can't be filled in is passed over.
    """
    for t in range(len(rows)):
        if fill(stepper, rows[t]) == OK:
            choose(grower, rows[t], actions)
            grow_lineages(grower, rows[t], actions, state, out[t])


@loop
@vectorised
def sum_lineage_growth(
    grower: int, actions: Stack, rows: Matrix, edges: IntVector, weights: Vector,
    state: Vector, scratch: Matrix, products: Vector, faults: IntVector, sums: Matrix,
) -> None:  # fmt: skip
    """Add to `sums` the log growth in each batch of a map's rows, of mutants that have stages or carried states.

    edges: these count steps, and may go past the last row. The rows are then used again from the first.
    weights: the weight of each step's log growth; or empty, for weights of 1.
    state: a flattened array with a column for each mutant, which is advanced in place. Its first row is not used, and
        the other rows are the lineages' shares in each stage and their carried states.
    scratch, products: these are overwritten. Their shapes are (2, len(state)) and (mutants,).
    """
    count = len(products)
    row_out = scratch[0]
    block_out = scratch[1]
    weighted = len(weights) > 0
    for batch in range(len(edges) - 1):
        copy_ended_sums(sums, batch)
        total = sums[batch]
        for j in range(count):
            products[j] = 1.0
        first = edges[batch]
        while first < edges[batch + 1]:
            block_fits = not weighted and first + BLOCK_ROWS <= min(edges[batch + 1], len(rows))
            by_block = block_fits and grow_block(grower, rows, first, actions, state, block_out)
            length = BLOCK_ROWS if by_block else 1
            # Mutants without a safe factor for the whole block are taken through it row by row.
            unserved = _zero_extreme_factors(block_out, total) if by_block else count
            if unserved:
                for step in range(first, first + length):
                    t = step % len(rows)
                    choose(grower, rows[t], actions[0])
                    grow_lineages(grower, rows[t], actions[0], state, row_out)
                    if by_block:
                        for j in range(count):  # A safe factor for the block already includes this row's factor.
                            row_out[j] = 1.0 if block_out[j] > 0 else row_out[j]
                    if _multiply_or_flag(products, row_out, weighted):
                        weight = weights[step] if weighted else 1.0
                        _add_flagged_logs(grower, actions[0], rows, t, weight, state, row_out, products, faults, total)
                    _copy(row_out[count:], state[count:])
            if by_block:
                _apply_block(block_out, state, products, total)
            first += length
        for j in range(count):
            total[j] += math.log(products[j])


def _is_safe_product(value: float) -> bool:
    """True if `value` is between `_MIN_PRODUCT` and its inverse."""
    return (value > _MIN_PRODUCT) & (value < 1 / _MIN_PRODUCT)


@inline
def _zero_extreme_factors(factors: Array, total: Array) -> int:
    """Set to 0 each mutant's factor for a block, unless it is safe. Return the number of live mutants so treated."""
    extreme_count = 0
    for j in range(len(total)):
        safe = _is_safe_product(factors[j])
        extreme_count += (not safe) & (total[j] > -math.inf)
        factors[j] = factors[j] if safe else 0.0
    return extreme_count


@inline
def _multiply_or_flag(products: Array, factors: Array, flag_all: bool) -> int:
    """Multiply each product by its factor; or, if the result would not be safe, flag the product by negating it.

    With `flag_all`, every product is flagged and none is multiplied. Returns the number that are flagged.
    """
    flagged = 0
    for j in range(len(products)):
        product = products[j] * factors[j]
        safe = _is_safe_product(product) & (not flag_all)
        products[j] = product if safe else -products[j]
        flagged += not safe
    return flagged


@inline
def _add_flagged_logs(
    grower: int, actions: Array, rows: Array, t: int, weight: float,
    state: Array, out: Array, products: Array, faults: Array, total: Array,
) -> None:  # fmt: skip
    """Move each flagged (negative) product into `total` as a logarithm, with the weighted log factor of row `t`.

    The product then starts again at 1. `out` is the result of the latest call of `grow_lineages` on `state`. A mutant
    that is not live has its old state copied to `out`, so that its state stays valid.
    """
    count = len(products)
    for j in range(count):
        if products[j] < 0:
            if total[j] > -math.inf:
                growth = log_factor(grower, rows[t], actions, state, out, j)
                total[j] += math.log(-products[j]) + growth * weight
                if math.isnan(growth):
                    faults[j] = t
            products[j] = 1.0
            if not total[j] > -math.inf:
                for i in range(count + j, len(state), count):
                    out[i] = state[i]


@inline
def _apply_block(block_out: Array, state: Array, products: Array, total: Array) -> None:
    """Multiply `products` by a block's factors, and copy the block's final states to `state`.

    `block_out` has the layout of `state`, with the factors in its first row. A mutant whose factor is 0 is skipped. A
    product that is no longer safe has its log added to `total`, and starts again at 1.
    """
    count = len(products)
    skipped = 0
    unsafe = 0
    for j in range(count):
        product = products[j] * (block_out[j] if block_out[j] > 0 else 1.0)
        products[j] = product
        skipped += block_out[j] == 0
        unsafe += not _is_safe_product(product)
    if skipped:
        for i in range(count, len(state)):
            block_out[i] = block_out[i] if block_out[i % count] > 0 else state[i]
    _copy(block_out[count:], state[count:])
    if unsafe:
        for j in range(count):
            if not _is_safe_product(products[j]):
                total[j] += math.log(products[j])
                products[j] = 1.0


@inline
def _copy(source: Array, target: Array) -> None:
    """Copy one vector to another. A loop over slices starts at 0, so its code needn't allow for negative indices."""
    for i in range(len(target)):
        target[i] = source[i]
