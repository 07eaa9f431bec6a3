"""A mutant's growth in the empty habitat, where it is rare and is the only type of its species.

The community keeps a place for the absent species, at density 0. Each mutant takes that place in turn, so a model
that reads the types' shares or actions sees only the mutant.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import ModelError
from adaptive.core.strategy import Strategy
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.notes import add_note
from adaptive.invasion.exponent.estimates import Estimates

_LOW_DENSITIES = (1e-6, 1e-8, 1e-4, 1e-2, 1e-10)
"""The densities from which growth is extrapolated to density 0, as shares of the model's start, in the order tried.

At too high a density growth is not yet linear. At too low a one, a term such as 1 - exp(-N) has few correct digits.
"""

_CONTINUITY = 1e-4
"""Growth is continuous at density 0 if its value there is within this of that at the first of `_LOW_DENSITIES`."""

_AGREEMENT = 1e-8
"""Three extrapolations to density 0 must agree to within this. It is relative for growth rates larger than 1."""

_LIMIT_ERROR = 1e-7
"""The error that is claimed for an extrapolated growth rate: ten times the disagreement that is allowed."""

_CARRIED_SHIFT = 0.5
"""What is added to the coordinates of the community's carried states, to test whether growth depends on them."""

_CARRIED_MARGINS = 10
"""Growth depends on those carried states if the shift changes it by more than this many of its margins of error."""

_OWN_MIX_ADVICE = (
    "With stages or delays, its limit depends on the mutant's own mix and past. Write growth so that it is defined "
    "at density 0, with `own.past` for a ratio of densities; or `simulate` from a small start."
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
    """Return one mutant's growth rate at density 0; or its limit there, if growth is undefined or jumps at 0."""

    def growth_at(density: float, carried_shift: float = 0.0) -> Estimates:
        return estimate(_with_mutant_in_place(attractor, mutant, density, carried_shift), Pack([mutant]))

    spec = attractor.community.spec
    species_spec = attractor.community.study.species_spec
    at_zero = growth_at(0.0)
    if species_spec.carries:
        effect_of_shift = abs(growth_at(0.0, _CARRIED_SHIFT).mean[0] - at_zero.mean[0])
        if effect_of_shift > _CARRIED_MARGINS * at_zero.margin[0] + _LIMIT_ERROR:
            raise ModelError(_READS_MEAN_CARRIED)
    if species_spec.structured or spec.delays:
        reasons = {j: f"{reason} {_OWN_MIX_ADVICE}" for j, reason in at_zero.reasons.items()}
        return dataclasses.replace(at_zero, reasons=reasons)
    start_density = float(spec.start()[species_spec.stages[0]]) or 1.0
    return _limit_at_zero(growth_at, at_zero, start_density)


def _limit_at_zero(growth_at: Callable[[float], Estimates], at_zero: Estimates, start_density: float) -> Estimates:
    """Return the limit of `growth_at` a density as that falls to 0, by linear extrapolation, and add a note on it.

    Return `at_zero`, the growth at density 0 itself, if it equals the limit or if no limit is found.
    """
    for attempt, share in enumerate(_LOW_DENSITIES):
        density = share * start_density
        lowest = growth_at(density)
        if attempt == 0 and abs(lowest.mean[0] - at_zero.mean[0]) < _CONTINUITY:
            return at_zero
        doubled = [growth_at(density * factor) for factor in (2.0, 4.0, 8.0)]
        means = np.array([growth.mean[0] for growth in (lowest, *doubled)])
        limits = 2 * means[:-1] - means[1:]
        if np.ptp(limits) < _AGREEMENT * max(1.0, abs(limits[0])):
            if abs(limits[0] - at_zero.mean[0]) < _LIMIT_ERROR:
                return at_zero
            note = f"Growth is undefined or jumps at density 0. Its limit is given, good to {_LIMIT_ERROR:g}."
            add_note("limit", note)
            return Estimates(2 * lowest.batches - doubled[0].batches, lowest.masses, lowest.floor + _LIMIT_ERROR)
    return at_zero


def _with_mutant_in_place(attractor: Settled, mutant: Strategy, density: float, carried_shift: float) -> Settled:
    """Return the attractor with the mutant in the place of the absent species, at a constant total `density`.

    That density is spread evenly over the stages, and is assumed to leave all other states as they were.
    `carried_shift` is added to the coordinates of the states that the mutant carries.
    """
    community = attractor.community.with_focal_strategy(mutant)
    layout = community.layout
    place = layout.places[community.focal]
    log_density = math.log(density / len(place.stages)) if density else ABSENT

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
