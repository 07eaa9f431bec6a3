"""The growth of mutants with many stages, from their matrices."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.ecology.setup.totals import log_sum
from adaptive.invasion.exponent.lineages import MapCarrier
from adaptive.solvers.linear.perron import Dominant, dominant

_MOST_PRODUCT_WORK = 1e10
"""The most multiplications spent on a cycle's product of matrices. Past it, carrying a vector is the cheaper."""

_TRACE = 1e-12
"""The least share with which a mutant starts in any stage, so that it can take a year class that is empty."""


class Exact(NamedTuple):
    """Each mutant's growth less the resident's, a bound on its error, and its first failing row or -1."""

    values: Array
    errors: Array
    faults: Array


def exact_excess(found: Settled, species: int, own: Pack | None, mutants: Pack) -> Exact | None:
    """From dominant eigenvalues, on an equilibrium or a map's cycle; None elsewhere. `own` is the resident, if any."""
    community = found.community
    rows = found.sample.rows
    continuous = community.spec.continuous
    size = community.spec.species[species].size
    short_cycle = found.sample.repeats and not continuous and len(rows) * size**3 <= _MOST_PRODUCT_WORK
    if found.kind != "equilibrium" and not short_cycle:
        return None
    rows = rows[: int(found.period or 1)]

    def finders(pack: Pack) -> list[Callable[[int], Any]]:
        rare = community.rare(species, pack)
        return [rare.matrix_finder(row, shared=len(rows) == 1) for row in rows]

    base = _growth(finders(own), 0, continuous, None)[0] if own else Dominant(0.0, 0.0, np.zeros(0))
    theirs = finders(mutants)
    results = [_growth(theirs, j, continuous, base.vector) for j in range(len(mutants.things))]
    values, errors = np.array([one[:2] for one, _ in results]).T
    return Exact(values - base.value, np.nan_to_num(errors + base.error), np.array([fault for _, fault in results]))


def _growth(finders: list[Callable[[int], Any]], j: int, continuous: bool, guess: Array | None) -> tuple[Dominant, int]:
    """One mutant's growth per step or unit of time over the rows, and the row in which it fails or -1."""
    product = None
    scale = 0.0
    for t, find in enumerate(finders):
        matrix = find(j)
        if matrix is None:
            return Dominant(math.nan, math.nan, np.zeros(0)), t
        if len(finders) > 1:
            matrix = matrix if product is None else matrix @ product
            top = float(matrix.max()) or 1.0
            matrix = matrix / top
            scale = scale + math.log(top)
        product = matrix
    value, error, vector = dominant(product, continuous, guess if guess is not None and guess.size else None)
    if not continuous and not math.isnan(value):
        error = error / value / len(finders) if value > 0 else 0.0
        value = (math.log(value) + scale) / len(finders) if value > 0 else -math.inf
    return Dominant(value, error, vector), 0 if math.isnan(value) else -1


def excess_along(found: Settled, k: int, mutants: Pack, skip: int, rest: Orbit) -> tuple[Array, Array]:
    """On a map's long run: the weighted sums of log growth less the resident's, by batch and mutant; and faults.

    The resident's own growth is read from the run. Mutants start with its distribution, so that one that is like it
    has little to forget.
    """
    community = found.community
    rows = found.sample.rows
    stages = community.layout.places[k].stages
    logs = rows[:, 1 + stages.start : 1 + stages.stop]
    last = stability.outcomes(community, rows[-1:].copy())[:, stages.start : stages.stop]
    sizes = np.concatenate([log_sum(logs), log_sum(last)])
    growth = np.diff(sizes)[skip:]
    base = np.add.reduceat(growth if rest.weights is None else growth * rest.weights, rest.edges[:-1])
    carrier = MapCarrier(found, community.members[k].species, mutants)
    shares = np.exp(logs[0] - sizes[0])
    carrier.state = np.repeat([0.0, *np.where(shares > 0, shares, _TRACE)], carrier.count)
    return carrier.along(skip, rest) - base[:, None], carrier.faults
