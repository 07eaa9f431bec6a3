"""Invasion exponents on one attractor: the mean of the mutant's log growth less the resident's."""

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack, form_of
from adaptive.compiler.mutants import BoundMutants
from adaptive.core.arrays import Array
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.resident_types import middle
from adaptive.solvers.growth import quadrature
from adaptive.solvers.growth.products import accumulate, multiply, pointwise


def _products(found: Settled, k: int, mutants: Pack) -> tuple[Array, Array, Array]:
    """The mutants' log growth in each batch; the resident's, in the same arithmetic if it is alike; and faults."""
    community = found.community
    orbit = found.sample
    count = len(mutants.things)
    species, native = community.members[k]
    column = mutants.position(native)
    alike = column >= 0 or form_of(native) == mutants.form
    if alike and column < 0 and len(orbit.rows) > count:  # Packing again is then the lesser cost.
        mutants = Pack([*mutants.things, native])
        column = count
    sums, faults = _multiplied(found, species, mutants)
    if column >= 0:
        base = sums[:, column]
    elif alike:
        base = _multiplied(found, species, Pack([native]))[0][:, 0]
    else:
        base = np.add.reduceat(resident_growth(community, orbit.rows, k), orbit.edges[:-1])
    return sums[:, :count], base, faults


def _multiplied(found: Settled, species: int, mutants: Pack) -> tuple[Array, Array]:
    orbit = found.sample
    count = len(mutants.things)
    rare = found.community.rare(species, mutants, blocks=found.long)
    sums = np.zeros((len(orbit.edges) - 1, count))
    faults = np.full(count, -1)
    multiply(
        rare.grower,
        rare.actions,
        orbit.rows,
        orbit.edges,
        np.empty((3, count)),
        np.empty(count, np.int64),
        faults,
        sums,
    )
    return sums, faults


def any_fixed(community: Community, species: int, room: int = 1) -> BoundMutants:
    """Fixed mutants, for loops that supply up to `room` actions themselves."""
    return community.rare(species, Pack([middle(community.spec.species[species])]), room=room)


def growth_of(community: Community, species: int, rows: Array, actions: Array, logarithm: bool = True) -> Array:
    """The log growth of a different action in each row; or, without `logarithm`, a map's factor as it is."""
    values = np.empty(len(rows))
    rare = any_fixed(community, species)
    pointwise(rare.grower, rows, actions[:, :, None].copy(), logarithm and not community.spec.continuous, values)
    return values


def resident_growth(community: Community, rows: Array, k: int) -> Array:
    return growth_of(community, community.members[k].species, rows, community.actions(rows, k))


def over_a_period(found: Settled, rare: BoundMutants, k: int | None, base: Array) -> tuple[Array, Array, Array]:
    """By each rule, the mutants' integrals of growth less `base`; those of its magnitude; and their faults.

    `base` is the growth in each row of the resident at position `k`, if there is one.
    """
    community = found.community
    orbit = found.sample
    count = rare.count
    assert orbit.pieces and orbit.spline is not None
    pulsed = community.layout.are_pulses(orbit.rows)
    rows = orbit.rows[~pulsed] if pulsed.any() else orbit.rows
    delays = np.array(list(community.spec.delays.values()), float)
    column = 0 if k is None else community.layout.places[k].actions.start
    cycle = quadrature.CycleQuadrature(
        orbit.pieces, rows, base[~pulsed], community.stepper, orbit.spline, delays, column
    )
    sums = np.zeros((2, count))
    sizes = np.zeros(count)
    faults = np.full(count, -1)
    room = np.zeros((4, count))
    quadrature.over_cycle(rare.grower, rare.actions[0], cycle, room, faults, sums, sizes, rows)
    if (which := quadrature.rough(room[3], sizes)).size:
        spare = quadrature.QuadratureScratch.of(cycle, len(rare.species_spec.actions))
        quadrature.refine(rare.grower, rare.actions[0], cycle, spare, sizes, sums, which)
    if pulsed.any():
        faults[faults >= 0] = np.flatnonzero(~pulsed)[faults[faults >= 0]]
        for rule, end in enumerate(orbit.edges[1:]):  # Each rule's rows end with those of the pulses.
            edges = np.array([end - pulsed.sum() // 2, end])
            weights = orbit.growth_weights
            given = (orbit.rows, edges, weights, base, False, room[0], faults, sums[rule : rule + 1], sizes)
            accumulate(rare.grower, rare.actions[0], *given)
    return sums, sizes, faults
