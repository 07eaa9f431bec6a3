"""The exponents of mutants that have a state of their own: stages, carried states, or their own past.

On an equilibrium or a cycle, stages alone give a matrix, whose dominant eigenvalue is exact. In every other case the
mutant's lineage is followed along the residents' orbit until its own starting state no longer matters.

`floquet`, `repeated_periods` and `long_run` are methods of `compute`, and take the arguments that
`compute.estimate_by` describes.
"""

from collections.abc import Callable

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.ecology.orbits.orbit import Settled
from adaptive.invasion.exponent.estimates import BatchGrowth
from adaptive.invasion.exponent.lineages import LINEAGE_BATCHES, Lineages, lineages_on, split_burn_in

_BATCH_SCALES = (1, 8, 64, 512)
"""The lengths of batch that `repeated_periods` tries in turn, as multiples of the shortest."""

_AGREEMENT = 1e-13
"""Batches whose growth rates differ by no more than this agree to within rounding."""

_AGREEMENT_PER_SOLVER_ERROR = 10
"""In a flow, batches agree if their growth rates differ by this many times less than the solver's error."""


def floquet(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the Floquet exponents of mutants that have only stages, less the resident's, on a repeating orbit."""
    return _less_resident(_floquet_growth, attractor, species, resident, mutants)


def repeated_periods(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the growth of the mutants' lineages less the resident's, after many periods of a repeating orbit."""
    return _less_resident(_converged_growth, attractor, species, resident, mutants)


def long_run(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the growth of the mutants' lineages less the resident's, along an orbit that doesn't repeat."""
    return _less_resident(_long_run_growth, attractor, species, resident, mutants)


def _less_resident(
    growth_of: Callable[[Lineages], BatchGrowth], attractor: Settled, species: int, resident: int | None, mutants: Pack
) -> BatchGrowth:
    """Return `growth_of` the mutants' lineages, less `growth_of` a lineage of the resident if there is one."""
    growth = growth_of(lineages_on(attractor, species, mutants))
    if resident is None:
        return growth
    community = attractor.community
    resident_strategy = community.members[resident].strategy
    resident_column = mutants.position(resident_strategy)
    if resident_column >= 0 and not community.spec.species[species].many_stages:
        return growth._replace(batches=growth.batches - growth.batches[:, resident_column, None])
    resident_pack = Pack([resident_strategy])
    excess = growth.batches - growth_of(lineages_on(attractor, species, resident_pack)).batches
    excess[:, mutants.equal_to(resident_pack)] = 0.0
    return growth._replace(batches=excess)


def _floquet_growth(lineages: Lineages) -> BatchGrowth:
    """Return each lineage's Floquet exponent, as a single batch."""
    exponents = lineages.floquet_exponents()
    is_exact = lineages.attractor.kind == "equilibrium"  # Nothing is integrated there.
    return BatchGrowth(exponents[None], np.ones(1), lineages.faults, 0.0 if is_exact else lineages.solver_error)


def _converged_growth(lineages: Lineages) -> BatchGrowth:
    """Return each lineage's growth in batches of whole periods, from the first of ever longer runs whose batches agree.

    A lineage whose batches never agree keeps those of the longest run, and their scatter becomes its standard error.
    """
    tolerance = max(lineages.solver_error / _AGREEMENT_PER_SOLVER_ERROR, _AGREEMENT)
    batches = np.empty((LINEAGE_BATCHES, lineages.count))
    unconverged = np.arange(lineages.count)
    for scale in _BATCH_SCALES:
        batches[:, unconverged] = lineages.repeat_periods(scale, unconverged)
        with np.errstate(invalid="ignore"):
            unconverged = unconverged[np.ptp(batches[:, unconverged], axis=0) > tolerance]
        if not unconverged.size:
            break
    return BatchGrowth(batches, np.ones(LINEAGE_BATCHES), lineages.faults, lineages.solver_error)


def _long_run_growth(lineages: Lineages) -> BatchGrowth:
    """Return each lineage's growth in the batches of an irregular orbit that follow the burn-in."""
    burn_in, measured = split_burn_in(lineages.orbit)
    batches = lineages.follow_run(burn_in, measured) / measured.batch_weights[:, None]
    return BatchGrowth(batches, measured.batch_weights, lineages.faults, lineages.solver_error)
