"""The exponents of mutants that have a state of their own: stages, carried states, or their own past.

A repeating orbit is an equilibrium or a cycle. There, a mutant that has only stages grows by a fixed matrix in each
period, whose dominant eigenvalue gives the exact exponent. In every other case the mutant's lineage is followed along
the residents' orbit until it has forgotten its start: see `forgetting`.

`floquet`, `repeated_periods` and `long_run` each implement a `compute.Method`, and take the arguments that
`compute.estimate_by` describes.
"""

from collections.abc import Callable

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.ecology.flows.trajectory import CLOSURE
from adaptive.ecology.orbits.orbit import Settled
from adaptive.invasion.exponent.estimates import BatchGrowth
from adaptive.invasion.exponent.forgetting import growth_over_laps, growth_over_periods
from adaptive.invasion.exponent.lineages import Lineages, lineages_on
from adaptive.invasion.exponent.reachable import occupied_stages

_MAX_RESIDENT_ERROR = 10 * CLOSURE
"""The most log growth of a resident's lineage, in one period of a flow's cycle, that is counted as numerical error."""


def floquet(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the Floquet exponents of mutants that have only stages, less the resident's, on a repeating orbit."""
    return _less_resident(_floquet_growth, attractor, species, resident, mutants)


def repeated_periods(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the growth of the mutants' lineages less the resident's, after many periods of a repeating orbit."""
    return _less_resident(growth_over_periods, attractor, species, resident, mutants)


def long_run(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the growth of the mutants' lineages less the resident's, along an orbit that doesn't repeat."""
    return _less_resident(_long_run_growth, attractor, species, resident, mutants)


def _less_resident(
    growth_of: Callable[[Lineages], BatchGrowth], attractor: Settled, species: int, resident: int | None, mutants: Pack
) -> BatchGrowth:
    """Return the growth of the mutants' lineages, less that of a lineage of the resident if there is one.

    `growth_of` is the function that measures the growth of both.
    """
    origin = occupied_stages(attractor, species)
    growth = growth_of(lineages_on(attractor, species, mutants, origin))
    if resident is None:
        return growth
    community = attractor.community
    resident_strategy = community.members[resident].strategy
    resident_origin = occupied_stages(attractor, species, resident)
    resident_column = mutants.position(resident_strategy)
    arises_alike = (origin == resident_origin).all()
    if resident_column >= 0 and arises_alike and not community.spec.species[species].many_stages:
        baseline = growth.batches[:, resident_column, None]
        excess = growth.batches - baseline
    else:
        resident_pack = Pack([resident_strategy])
        baseline = growth_of(lineages_on(attractor, species, resident_pack, resident_origin)).batches
        excess = growth.batches - baseline
        excess[:, mutants.equal_to(resident_pack)] = 0.0
    solver_error = growth.solver_error
    if community.spec.continuous and attractor.kind == "cycle" and not community.spec.game:
        # A resident's true growth is 0, so what its lineage shows is the error of the orbit and the integrator.
        start, stop = attractor.sample.span
        solver_error = solver_error + np.fmin(abs(baseline.mean()), _MAX_RESIDENT_ERROR / (stop - start))
    return growth._replace(batches=excess, solver_error=solver_error)


def _floquet_growth(lineages: Lineages) -> BatchGrowth:
    """Return each lineage's Floquet exponent, as a single batch."""
    exponents = lineages.floquet_exponents()
    is_exact = lineages.attractor.kind == "equilibrium"  # Nothing is integrated there.
    return BatchGrowth(exponents[None], np.ones(1), lineages.faults, 0.0 if is_exact else lineages.solver_error)


def _long_run_growth(lineages: Lineages) -> BatchGrowth:
    """Return each lineage's growth in the batches of an irregular orbit that follow the burn-in."""
    growth, _ = growth_over_laps(lineages)
    return growth
