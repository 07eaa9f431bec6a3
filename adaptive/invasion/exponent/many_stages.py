"""The exponents of mutants with many stages and no carried states, for which the methods of `structured` are slow.

`perron_root` and `long_run_from_resident` each implement a `compute.Method`, and take the arguments that
`compute.estimate_by` describes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.totals import log_sum
from adaptive.invasion.exponent.estimates import NO_FAULT, BatchGrowth
from adaptive.invasion.exponent.forgetting import growth_over_laps
from adaptive.invasion.exponent.lineages import MapLineages, batch_sums, split_burn_in
from adaptive.invasion.exponent.reachable import occupied_stages, reachable_stages
from adaptive.solvers.linear.perron import dominant

_OTHER_CLASS_SHARE = 1e-3
"""A mutant's starting share in a stage that the resident lacks at first, but that its species does occupy.

Such a stage belongs to another year class, in which the mutant may do better.
"""

MatrixFinder = Callable[[int], Any]
"""A function from a mutant's position to its dense or sparse stage matrix in one row, or to None if its code fails."""


class _PerronGrowth(NamedTuple):
    """One strategy's log growth per step or unit of time, from the dominant eigenvalue of its matrix.

    error: a bound on the error of `rate`.
    vector: a positive vector from which to start the iteration for a similar matrix; or None.
    fault: the index of the row in which the strategy has no valid matrix, or `NO_FAULT`.
    """

    rate: float
    error: float
    vector: Array | None
    fault: int = NO_FAULT


def perron_root(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the mutants' growth less the resident's from dominant eigenvalues, at an equilibrium or a map's cycle."""
    community = attractor.community
    continuous = community.spec.continuous
    rows = attractor.sample.rows[: int(attractor.period or 1)]

    def matrix_finders(pack: Pack) -> list[MatrixFinder]:
        bound_mutants = community.bind_mutants(species, pack)
        return [bound_mutants.matrix_by_mutant(row, shared=len(rows) == 1) for row in rows]

    baseline = _PerronGrowth(rate=0.0, error=0.0, vector=None)
    equals_resident = np.zeros(len(mutants.instances), bool)
    if resident is not None:
        resident_pack = Pack([community.members[resident].strategy])
        resident_origin = occupied_stages(attractor, species, resident)
        baseline = _perron_growth(matrix_finders(resident_pack), 0, resident_origin, continuous, guess=None)
        equals_resident = mutants.equal_to(resident_pack)

    finders = matrix_finders(mutants)
    origin = occupied_stages(attractor, species)
    growths = [_perron_growth(finders, j, origin, continuous, baseline.vector) for j in range(len(mutants.instances))]
    excess = np.array([growth.rate for growth in growths]) - baseline.rate
    excess[equals_resident] = 0.0
    errors = np.array([growth.error for growth in growths]) + baseline.error
    faults = np.array([growth.fault for growth in growths])
    return BatchGrowth(excess[None], np.ones(1), faults, np.nan_to_num(errors))


def _perron_growth(
    finders: list[MatrixFinder], mutant: int, origin: Array, continuous: bool, guess: Array | None
) -> _PerronGrowth:
    """Return the growth of the mutant at one position, from the product of its matrices over one period.

    `finders` has an entry for each step of the period, and only one at an equilibrium. `guess` is a vector from which
    to start the iteration for the eigenvalue. Only the stages that can be reached from the mask `origin` count.
    """
    period = len(finders)
    product: Any = None
    log_scale = 0.0
    for step, find_matrix in enumerate(finders):
        matrix = find_matrix(mutant)
        if matrix is None:
            return _PerronGrowth(math.nan, math.nan, vector=None, fault=step)
        product = matrix if product is None else matrix @ product
        if period > 1:  # Keep the product within the range of floats.
            largest = float(product.max()) or 1.0
            product = product / largest
            log_scale += math.log(largest)

    if not origin.all():
        reached = np.flatnonzero(reachable_stages(product, origin))
        product = product[reached][:, reached]
    if guess is not None and len(guess) != product.shape[0]:
        guess = None
    eigenvalue, error, vector = dominant(product, continuous, guess)
    if math.isnan(eigenvalue):
        return _PerronGrowth(eigenvalue, error, vector, fault=0)
    if continuous:
        return _PerronGrowth(eigenvalue, error, vector)
    if eigenvalue <= 0:
        return _PerronGrowth(-math.inf, 0.0, vector)
    return _PerronGrowth((math.log(eigenvalue) + log_scale) / period, error / eigenvalue / period, vector)


def long_run_from_resident(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the growth of the mutants' lineages less the resident's, along a map's orbit that doesn't repeat.

    The resident's growth is read from the orbit itself, which saves following a lineage of it. The mutants start with
    the resident's stage distribution, so that one which is like the resident needs little burn-in. A mutant that
    has to go round the orbit again to forget its start is instead compared with a lineage of the resident, which is
    followed in the same way.
    """
    assert resident is not None
    community = attractor.community
    rows = attractor.sample.rows
    burn_in, measured = split_burn_in(attractor.sample)

    log_densities = community.layout.stages(rows, resident)
    stages = community.layout.places[resident].stages
    state_after_run = stability.outcomes(community, rows[-1:].copy())
    log_totals = np.concatenate([log_sum(log_densities), log_sum(state_after_run[:, stages.start : stages.stop])])
    resident_sums = batch_sums(np.diff(log_totals)[burn_in:], measured)

    shares = np.exp(log_densities[0] - log_totals[0])

    def follow(pack: Pack, origin: Array) -> tuple[BatchGrowth, Array]:
        lineages = MapLineages(attractor, species, pack, origin)
        start = np.where(origin & (shares == 0), _OTHER_CLASS_SHARE, shares)
        lineages.states[lineages.shares] = start[:, None] / start.sum()
        return growth_over_laps(lineages)

    resident_pack = Pack([community.members[resident].strategy])
    growth, made_laps = follow(mutants, occupied_stages(attractor, species))
    excess = growth.batches - (resident_sums / measured.batch_weights)[:, None]
    if made_laps.any():
        resident_growth, _ = follow(resident_pack, occupied_stages(attractor, species, resident))
        excess[:, made_laps] = growth.batches[:, made_laps] - resident_growth.batches
    excess[:, mutants.equal_to(resident_pack)] = 0.0
    return growth._replace(batches=excess)
