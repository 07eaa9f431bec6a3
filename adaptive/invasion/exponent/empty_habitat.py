"""A mutant's growth in the empty habitat, where it is rare and is the only type of its species.

The community keeps a place for the absent species, at density 0. Each mutant takes that place in turn, so a model
that reads the types' shares or actions sees only the mutant.

A **mix** is the shares of the mutant's stages. Growth at low density may depend on it, as on a sex ratio.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.constants import ABSENT
from adaptive.core.errors import ModelError
from adaptive.core.strategy import Strategy
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.notes import add_note
from adaptive.invasion.exponent import own_mix
from adaptive.invasion.exponent.density_limit import LIMIT_ERROR, USUAL_SHARE, Limit, limit_at_zero, without_value
from adaptive.invasion.exponent.estimates import EXPONENT_FLOOR, Estimates
from adaptive.solvers.linear.krylov import asymmetric_unit_vector

_MIX_CONTRAST = 5.0
"""How uneven the two trial mixes are: the most by which a stage's log share differs from the mean log share.

More even mixes would show less of any dependence of growth on the mix.
"""

_PAST_SHIFTS = (-3.0, 3.0)
"""What is added to the log of the mutant's past densities, to test whether growth reads their ratio to the present."""

_ROWS_TESTED_FOR_PAST = 16
"""The number of evenly spaced rows in which `_reads_ratio_to_past` makes its test.

Each costs several calls of the model in Python.
"""

_PAST_SHARE = 1e-30
"""The density at which `_reads_ratio_to_past` makes its test, as a share of the model's starting density.

It is so low that only a ratio of densities can affect growth.
"""

_CARRIED_SHIFT = 0.5
"""What is added to the carried states of the absent species in the residents' rows, to test if growth reads them."""

_CARRIED_MARGINS = 10
"""Growth reads a carried state from the rows if `_CARRIED_SHIFT` changes it by over this many margins of error."""

_DEPENDS_ON_OWN_MIX = (
    "Growth is undefined or jumps at density 0, and its limit depends on the mutant's own mix and past, which can't be "
    "followed here. Write growth so that it is continuous at density 0, with `own.past` for a ratio of densities; or "
    "`simulate` from a small start."
)
_READS_MEAN_CARRIED = (
    "Growth reads the community's mean of a carried state, which has no value in the empty habitat. Read the "
    "lineage's `own`; or `simulate` from a small start."
)

GrowthEstimator = Callable[[Settled, Pack], Estimates]
"""A function that estimates the growth rates of mutants on an attractor, without subtracting a resident's."""


def growth_alone(attractor: Settled, mutants: Pack, estimate: GrowthEstimator) -> Estimates:
    """Return estimates of each mutant's growth rate on an attractor from which its species is absent."""
    columns = [_growth_of_one(attractor, mutant, estimate) for mutant in mutants.instances]
    return Estimates(
        batches=np.hstack([column.batches for column in columns]),
        masses=columns[0].masses,
        floor=np.concatenate([column.floor for column in columns]),
        reasons={j: column.reasons[0] for j, column in enumerate(columns) if column.reasons},
    )


@np.errstate(invalid="ignore")
def _growth_of_one(attractor: Settled, mutant: Strategy, estimate: GrowthEstimator) -> Estimates:
    """Return one mutant's growth rate in the limit of low density. Add a note if the limit had to be extrapolated."""
    spec = attractor.community.spec
    species_spec = attractor.community.study.species_spec
    start_density = float(spec.start()[species_spec.stages[0]]) or 1.0
    pack = Pack([mutant])

    def growth_at(density: float, log_shares: Array | float = 0.0, carried_shift: float = 0.0) -> Estimates:
        return estimate(_with_mutant_in_place(attractor, mutant, density, log_shares, carried_shift), pack)

    at_zero = growth_at(0.0)
    if species_spec.carries:
        effect_of_shift = abs(growth_at(0.0, carried_shift=_CARRIED_SHIFT).mean[0] - at_zero.mean[0])
        if effect_of_shift > _CARRIED_MARGINS * at_zero.margin[0] + LIMIT_ERROR:
            raise ModelError(_READS_MEAN_CARRIED)
    if spec.delays and _reads_ratio_to_past(attractor, mutant, start_density):
        return without_value(at_zero, _DEPENDS_ON_OWN_MIX)

    limits = [
        limit_at_zero(functools.partial(growth_at, log_shares=log_shares), at_zero, start_density)
        for log_shares in _trial_mixes(species_spec.size)
    ]
    limit = max(limits, key=lambda limit: (bool(limit.growth.reasons), bool(limit.note), limit.growth.floor[0]))
    means = np.array([limit.growth.mean[0] for limit in limits])
    is_continuous = not (limit.note or limit.growth.reasons)
    if not is_continuous and len(limits) > 1 and not np.ptp(means) < LIMIT_ERROR:
        followed = _limit_with_own_mix(attractor, mutant, limit, start_density)
        if followed is None:
            return without_value(at_zero, _DEPENDS_ON_OWN_MIX)
        limit = followed
    if limit.note:
        add_note("limit", limit.note)
    return limit.growth


def _trial_mixes(stages: int) -> list[Array]:
    """Return two opposite and uneven mixes of the stages, each as log shares of shape (stages,).

    With a single stage there is only one mix.
    """
    if stages == 1:
        return [np.zeros(1)]
    contrasts = asymmetric_unit_vector(stages)
    contrasts = contrasts - contrasts.mean()
    contrasts *= _MIX_CONTRAST / abs(contrasts).max()
    return [log_weights - np.logaddexp.reduce(log_weights) for log_weights in (contrasts, -contrasts)]


def _limit_with_own_mix(attractor: Settled, mutant: Strategy, trial: Limit, start_density: float) -> Limit | None:
    """Return the limit of growth at low density, with the mutant's stages in the mix that its own growth leads to.

    `trial` is the limit for a fixed mix, and shows which densities are low enough. The result is None if the mix can't
    be followed on this attractor, or no limit is found.
    """
    if not own_mix.can_follow(attractor):
        return None
    in_place = _with_mutant_in_place(attractor, mutant, 0.0)
    return own_mix.limit(in_place, trial.density or USUAL_SHARE * start_density)


def _reads_ratio_to_past(attractor: Settled, mutant: Strategy, start_density: float) -> bool:
    """True if growth depends on the ratio of the species' past and present densities, however low both are.

    A ratio that is read from `own.past` doesn't count, since the mutant's lineage supplies that itself.
    """
    community = attractor.community.with_focal_strategy(mutant)
    bound_mutant = community.bind_mutants(community.study.species, Pack([mutant]))
    stages = community.layout.places[community.focal].stages
    sample = attractor.sample.rows
    rows = community.blank_rows_like(sample[evenly_spaced_indices(len(sample), _ROWS_TESTED_FOR_PAST)])

    def outputs(past_shift: float) -> Array:
        moved = rows.copy()
        densities = community.layout.history(moved)[..., stages.start : stages.stop]
        densities[...] = math.log(_PAST_SHARE * start_density)
        densities[:, 1:] += past_shift
        stability.outcomes(community, moved)  # This fills in the rest of each row.
        return np.array([bound_mutant.model_output_at(row) for row in moved])

    lower, higher = (outputs(past_shift) for past_shift in _PAST_SHIFTS)
    return bool((abs(higher - lower) > LIMIT_ERROR * np.maximum(abs(higher), abs(lower)) + EXPONENT_FLOOR).any())


def _with_mutant_in_place(
    attractor: Settled, mutant: Strategy, density: float, log_shares: Array | float = 0.0, carried_shift: float = 0.0
) -> Settled:
    """Return the attractor with the mutant in the place of the absent species, at a constant total `density`.

    That density is spread over the stages by `log_shares`, and is assumed to leave all other states as they were.
    `carried_shift` is added to the coordinates of the states that the mutant carries.
    """
    community = attractor.community.with_focal_strategy(mutant)
    layout = community.layout
    place = layout.places[community.focal]
    log_density = math.log(density) + log_shares if density else ABSENT

    def put_mutant_in(states: Array) -> None:
        states[..., place.stages.start : place.stages.stop] = log_density
        states[..., place.stages.stop : place.coordinates.stop] += carried_shift

    orbit = attractor.sample
    rows = community.blank_rows_like(orbit.rows)
    put_mutant_in(layout.history(rows))
    stability.outcomes(community, rows)  # This fills in the rest of each row.
    spline = None
    if orbit.spline is not None:
        spline = orbit.spline.copy()
        put_mutant_in(layout.state(spline))  # Each piece of a spline begins as a row does, with a time and a state.
    return dataclasses.replace(
        attractor, community=community, orbit=dataclasses.replace(orbit, rows=rows, spline=spline)
    )
