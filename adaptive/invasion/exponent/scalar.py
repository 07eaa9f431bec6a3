"""The exponents of mutants whose growth at each instant is one number, as they have no state of their own.

`product_of_factors`, `quadrature_over_cycle` and `weighted_mean` each implement a `compute.Method`, and take the
arguments that `compute.estimate_by` describes. A mutant's **excess** growth is its log growth less the resident's.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack, form_of
from adaptive.compiler.mutants import BoundMutants
from adaptive.core.arrays import Array
from adaptive.ecology.flows.trajectory import CLOSURE
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.ecology.setup.community import Community, Halt
from adaptive.ecology.setup.resident_types import middle
from adaptive.invasion.exponent.estimates import NO_FAULT, BatchGrowth
from adaptive.invasion.exponent.spells import MutantJumps, nearest_row, sample_with_jumps
from adaptive.solvers.growth import quadrature
from adaptive.solvers.growth.products import growth_by_row, sum_excess_growth, sum_log_growth


def product_of_factors(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the mutants' log growth less the resident's, on an attractor of a map whose rows have equal weights.

    If the resident has the mutants' form, its factors are multiplied by the same code as theirs. The rounding errors
    are then the same, so a mutant that equals the resident scores exactly 0.
    """
    assert resident is not None
    orbit = attractor.sample
    count = len(mutants.instances)
    resident_strategy = attractor.community.members[resident].strategy
    resident_column = mutants.position(resident_strategy)
    in_pack = resident_column >= 0
    same_form = in_pack or form_of(resident_strategy) == mutants.form
    if same_form and not in_pack and len(orbit.rows) > count:
        # Packing the mutants again costs less than a second pass over the rows.
        mutants = Pack([*mutants.instances, resident_strategy])
        resident_column = count
        in_pack = True

    sums, faults = _log_products(attractor, species, mutants)
    if in_pack:
        resident_sums = sums[:, resident_column]
    elif same_form:
        sums_alone, _ = _log_products(attractor, species, Pack([resident_strategy]))
        resident_sums = sums_alone[:, 0]
    else:
        resident_sums = np.add.reduceat(resident_growth(attractor.community, orbit.rows, resident), orbit.edges[:-1])
    batches = (sums[:, :count] - resident_sums[:, None]) / orbit.batch_weights[:, None]
    return BatchGrowth(batches, orbit.batch_weights, faults[:count])


def _log_products(attractor: Settled, species: int, mutants: Pack) -> tuple[Array, Array]:
    """Return the log of the product of growth factors, of shape (batches, mutants); and `BatchGrowth.faults`."""
    orbit = attractor.sample
    count = len(mutants.instances)
    bound_mutants = attractor.community.bind_mutants(species, mutants, blocks=attractor.repays_block_kernel)
    sums = np.zeros((len(orbit.edges) - 1, count))
    faults = np.full(count, NO_FAULT)
    scratch = np.empty((3, count))
    powers_of_two = np.empty(count, np.int64)
    sum_log_growth(
        bound_mutants.grower, bound_mutants.actions, orbit.rows, orbit.edges, scratch, powers_of_two, faults, sums
    )
    return sums, faults


def weighted_mean(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the weighted mean of the mutants' log growth less the resident's, on any attractor of a map or a flow."""
    return _over_every_spell(_mean_over_rows, attractor, species, resident, mutants)


def quadrature_over_cycle(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the mutants' growth rate less the resident's, averaged over one period of a flow's cycle."""
    return _over_every_spell(_integral_over_pieces, attractor, species, resident, mutants)


def _over_every_spell(
    average: Callable[[Settled, int, int | None, Pack], BatchGrowth],
    attractor: Settled,
    species: int,
    resident: int | None,
    mutants: Pack,
) -> BatchGrowth:
    """Return each mutant's mean excess growth, as the function `average` computes it, with no brief spell missed.

    A spell is the time between two jumps of a mutant's growth within a season (see `spells`). The sample is first given
    rows in each brief spell. Mutants whose jumps are at the same times share one such sample.
    """
    spec = attractor.community.spec
    if not spec.season or attractor.sample.spline is None:  # Only a flow's solution can give further rows.
        return average(attractor, species, resident, mutants)
    jumps = MutantJumps.on(attractor, species)
    count = len(mutants.instances)
    positions_by_jumps: dict[tuple[bytes, bytes], list[int]] = {}
    if jumps.may_have_brief_spells(mutants.instances[0]):
        for j, mutant in enumerate(mutants.instances):
            key = jumps.for_quadrature(mutant).tobytes(), jumps.yearly(mutant).tobytes()
            positions_by_jumps.setdefault(key, []).append(j)
    elif jumps.shared.size:
        positions_by_jumps[jumps.shared.tobytes(), jumps.yearly(mutants.instances[0]).tobytes()] = list(range(count))
    else:
        return average(attractor, species, resident, mutants)

    masses = attractor.sample.batch_weights
    batches = np.zeros((len(masses), count))
    faults = np.full(count, NO_FAULT)
    solver_error = np.zeros(count)
    for (dates, yearly), positions in positions_by_jumps.items():
        try:
            orbit = sample_with_jumps(attractor, np.frombuffer(dates), np.frombuffer(yearly))
        except Halt:  # The residents' own code fails within a spell.
            faults[positions] = 0
            continue
        group = mutants if len(positions) == count else Pack([mutants.instances[j] for j in positions])
        growth = average(dataclasses.replace(attractor, orbit=orbit), species, resident, group)
        batches[:, positions] = growth.batches
        solver_error[positions] = growth.solver_error
        for j in np.flatnonzero(growth.faults != NO_FAULT).tolist():
            faults[positions[j]] = nearest_row(attractor, orbit.rows[growth.faults[j]])
    return BatchGrowth(batches, masses, faults, solver_error)


def _mean_over_rows(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the weighted mean of the mutants' log growth less the resident's, over the rows of the sample."""
    community = attractor.community
    orbit = attractor.sample
    baseline = _baseline(attractor, resident)
    totals = _Totals(community.bind_mutants(species, mutants), baseline, batches=len(orbit.batch_weights))
    totals.add_rows(orbit, orbit.edges, first_batch=0, are_factors=not community.spec.continuous)
    return totals.means(attractor)


def _integral_over_pieces(attractor: Settled, species: int, resident: int | None, mutants: Pack) -> BatchGrowth:
    """Return the mutants' growth rate less the resident's, averaged over a flow's cycle by quadrature.

    The period is cut into pieces, and two rules of quadrature are applied to each. The result has one batch for each
    rule, so the difference between the batches measures the error. A piece on which the rules disagree for a mutant, as
    when it switches its action there, is halved until they agree.
    """
    community = attractor.community
    orbit = attractor.sample
    assert orbit.pieces and orbit.spline is not None
    baseline = _baseline(attractor, resident)
    bound_mutants = community.bind_mutants(species, mutants)
    is_pulse = community.layout.are_pulses(orbit.rows)
    node_rows = orbit.rows[~is_pulse] if is_pulse.any() else orbit.rows
    delays = np.array(list(community.spec.delays.values()), float)
    action_column = 0 if resident is None else community.layout.places[resident].actions.start
    cycle = quadrature.CycleQuadrature(
        orbit.pieces,
        node_rows,
        baseline[~is_pulse],
        community.stepper,
        orbit.spline,
        delays,
        action_column,
        attractor.natural_rate_of(species),
    )
    totals = _Totals(bound_mutants, baseline, batches=2)
    totals.add_integrals(cycle, node_rows)
    if is_pulse.any():
        failed = totals.faults >= 0
        totals.faults[failed] = np.flatnonzero(~is_pulse)[totals.faults[failed]]  # Index all rows, not only the nodes.
        pulses_per_period = is_pulse.sum() // 2
        for batch, end in enumerate(orbit.edges[1:]):  # Each batch ends with the rows of all the pulses.
            totals.add_rows(orbit, np.array([end - pulses_per_period, end]), first_batch=batch, are_factors=False)
    return totals.means(attractor)


def _baseline(attractor: Settled, resident: int | None) -> Array:
    """Return what is subtracted from a mutant's log growth in each row: the resident's, or 0 if there is none."""
    rows = attractor.sample.rows
    if resident is None:
        return np.zeros(len(rows))
    return resident_growth(attractor.community, rows, resident)


class _Totals:
    """Running sums of the mutants' excess growth, which is their log growth less the `baseline` of each row.

    sums: the weighted sum of the excess, of shape (batches, mutants).
    magnitudes: the weighted sum of its absolute value over all batches, of shape (mutants,).
    faults: as in `BatchGrowth`.
    """

    def __init__(self, mutants: BoundMutants, baseline: Array, batches: int) -> None:
        self.mutants = mutants
        self.baseline = baseline
        self.sums = np.zeros((batches, mutants.count))
        self.magnitudes = np.zeros(mutants.count)
        self.faults = np.full(mutants.count, NO_FAULT)

    def add_rows(self, orbit: Orbit, edges: Array, first_batch: int, are_factors: bool) -> None:
        """Add the excess in the orbit's rows to the sums. Batch `first_batch + i` gets `edges[i]` to `edges[i + 1]`.

        `are_factors` says that the model returns growth factors, whose logarithms are still to be taken.
        """
        scratch = np.empty(self.mutants.count)
        sum_excess_growth(
            self.mutants.grower,
            self.mutants.actions[0],
            orbit.rows,
            edges,
            orbit.growth_weights,
            self.baseline,
            are_factors,
            scratch,
            self.faults,
            self.sums[first_batch:],
            self.magnitudes,
        )

    def add_integrals(self, cycle: quadrature.CycleQuadrature, node_rows: Array) -> None:
        """Add the integral of the excess over a cycle, by each rule of quadrature, to that rule's batch.

        Any index that this writes to `faults` refers to `node_rows`, and not to the whole sample.
        """
        grower = self.mutants.grower
        actions = self.mutants.actions[0]
        scratch = np.zeros((4, self.mutants.count))
        quadrature.integrate_over_cycle(
            grower, actions, cycle, scratch, self.faults, self.sums, self.magnitudes, node_rows
        )
        worst_disagreement = scratch[3]
        rough_mutants = quadrature.mutants_to_refine(worst_disagreement, self.magnitudes)
        if rough_mutants.size:
            halving_scratch = quadrature.QuadratureScratch.of(cycle, len(self.mutants.species_spec.actions))
            quadrature.refine(grower, actions, cycle, halving_scratch, self.magnitudes, self.sums, rough_mutants)

    def means(self, attractor: Settled) -> BatchGrowth:
        """Return the mean excess in each batch. On a cycle, the error allows for the orbit's not closing exactly."""
        masses = attractor.sample.batch_weights
        batches = self.sums / masses[:, None]
        if attractor.kind != "cycle":
            return BatchGrowth(batches, masses, self.faults)
        closure_error = np.where(np.isfinite(self.magnitudes), CLOSURE * self.magnitudes / masses.sum(), 0.0)
        return BatchGrowth(batches, masses, self.faults, closure_error)


def bind_fixed_mutant(community: Community, species: int, capacity: int = 1) -> BoundMutants:
    """Return a fixed mutant whose own actions don't matter, for use in a loop that supplies other actions.

    `capacity` is the most sets of actions that the loop supplies at once.
    """
    return community.bind_mutants(species, Pack([middle(community.spec.species[species])]), capacity=capacity)


def growth_of(community: Community, species: int, rows: Array, actions: Array, logarithm: bool = True) -> Array:
    """Return the log growth, in each row, of a mutant that takes `actions`, which have shape (rows, actions).

    Without `logarithm`, a map's growth factor is returned as it is, and may have underflowed.
    """
    growth = np.empty(len(rows))
    mutant = bind_fixed_mutant(community, species)
    take_logarithm = logarithm and not community.spec.continuous
    growth_by_row(mutant.grower, rows, actions[:, :, None].copy(), take_logarithm, growth)
    return growth


def resident_growth(community: Community, rows: Array, resident: int) -> Array:
    """Return the log growth, in each row, of the type at position `resident` among the community's members."""
    return growth_of(community, community.members[resident].species, rows, community.actions(rows, resident))
