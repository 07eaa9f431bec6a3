"""The growth of mutants that have a state of their own: stages, carried states, or their own past.

On an equilibrium or a cycle, stages alone give a matrix, whose dominant eigenvalue or Floquet multiplier is
exact. Everything else is carried along the residents' orbit until it has forgotten its start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.invasion.exponent import many_stages
from adaptive.invasion.exponent.lineages import LINEAGE_BATCHES, Carrier, FlowCarrier, MapCarrier

_BURN_IN = 9
"""One part in this many of a long run is spent forgetting the start."""


class BatchGrowth(NamedTuple):
    """Mean log growth by batch and mutant; the batches' weights; each mutant's first failing row, or -1.

    resolution: what the solver leaves uncertain, for all mutants or for each.
    """

    batches: Array
    masses: Array
    faults: Array
    resolution: float | Array


def driven_excess(found: Settled, k: int | None, mutants: Pack) -> BatchGrowth:
    """The mutants' growth less that of the resident type at position `k`, if there is one."""
    community = found.community
    orbit = found.sample
    if k is None:
        species = community.study.species
        kind = community.study.species_spec
        if kind.many_stages and not kind.carries and (exact := many_stages.exact_excess(found, species, None, mutants)):
            return BatchGrowth(exact.values[None], np.ones(1), exact.faults, exact.errors)
        return _growth(found, species, mutants)
    species, native = community.members[k]
    kind = community.spec.species[species]
    column = mutants.position(native)
    if column >= 0 and not kind.many_stages:
        theirs = _growth(found, species, mutants)
        return theirs._replace(batches=theirs.batches - theirs.batches[:, column, None])
    own = Pack([native])
    if kind.many_stages and not kind.carries and (exact := many_stages.exact_excess(found, species, own, mutants)):
        excess = BatchGrowth(exact.values[None], np.ones(1), exact.faults, exact.errors)
    elif kind.many_stages and not kind.carries and not (orbit.repeats or community.spec.continuous):
        skip, rest = _after_burn_in(orbit)
        sums, faults = many_stages.excess_along(found, k, mutants, skip, rest)
        excess = BatchGrowth(sums / rest.masses[:, None], rest.masses, faults, 0.0)
    else:
        theirs = _growth(found, species, mutants)
        excess = theirs._replace(batches=theirs.batches - _growth(found, species, own).batches)
    excess.batches[:, mutants.equal_to(own)] = 0.0
    return excess


def _after_burn_in(orbit: Orbit) -> tuple[int, Orbit]:
    orbit = orbit.flowing
    skip = len(orbit.rows) // _BURN_IN
    return skip, Orbit.batched(orbit.rows[skip:], orbit.weights is not None)


def _growth(found: Settled, species: int, mutants: Pack) -> BatchGrowth:
    kind = found.community.spec.species[species]
    orbit = found.sample
    carrier: Carrier = (FlowCarrier if found.community.spec.continuous else MapCarrier)(found, species, mutants)
    if not orbit.repeats:
        skip, rest = _after_burn_in(orbit)
        batches = carrier.along(skip, rest) / rest.masses[:, None]
        masses = rest.masses
    elif kind.structured and not (kind.carries or (kind.many_stages and found.community.large)):
        batches = carrier.dominant(kind.size)[None]
        masses = np.ones(1)
    else:
        batches = _converged(carrier.repeat, len(mutants.things), carrier.resolution)
        masses = np.ones(LINEAGE_BATCHES)
    exact = found.kind == "equilibrium" and len(masses) == 1
    return BatchGrowth(batches, masses, carrier.faults, 0.0 if exact else carrier.resolution)


def _converged(repeat: Callable[[int, Array], Array], count: int, resolution: float) -> Array:
    """Batches from ever longer runs. Each mutant keeps the first run whose batches agree."""
    batches = np.empty((LINEAGE_BATCHES, count))
    open_ = np.arange(count)
    for level in range(4):
        batches[:, open_] = repeat(8**level, open_)
        with np.errstate(invalid="ignore"):
            open_ = open_[np.ptp(batches[:, open_], axis=0) > max(resolution / 10, 1e-13)]
        if not open_.size:
            break
    return batches
