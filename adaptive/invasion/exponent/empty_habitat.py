"""A mutant's growth in the empty habitat, where it is the only type of its species, and rare."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.constants import ABSENT
from adaptive.core.errors import ModelError
from adaptive.core.strategy import Strategy
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.notes import add_note
from adaptive.invasion.exponent.estimates import Estimates

_SCARCE = (1e-6, 1e-8, 1e-4, 1e-2, 1e-10)
"""Densities, as shares of the start, from which a limit is sought in turn. Too low, 1 - exp(-N) has few digits."""

_CONVERGED = 1e-8
_CLAIMED = 1e-7
"""Extrapolations to density 0 must agree to within the first, and are then taken to be good to the second."""

_CONTINUOUS = 1e-4
"""Growth at density 0 that is this close to that at the first of those densities is its own limit."""

_OWN_MIX = (
    "With stages or delays, its limit depends on the mutant's own mix and past. Write growth so that it is defined "
    "at density 0, with `own.past` for a ratio of densities; or `simulate` from a small start."
)
_MEAN_CARRIED = (
    "Growth reads the community's mean of a carried state, which has no value in the empty habitat. Read the "
    "lineage's `own`; or `simulate` from a small start."
)

ExponentEstimator = Callable[[Settled, Pack], Estimates]


def growth_alone(found: Settled, mutants: Pack, growth: ExponentEstimator) -> Estimates:
    """Each mutant's `growth` on an attractor that lacks its species.

    Each takes the place of the absent type in turn, so a model that reads the types' shares sees only the mutant.
    """
    each = [_one_alone(found, mutant, growth) for mutant in mutants.things]
    reasons = {j: one.reasons[0] for j, one in enumerate(each) if one.reasons}
    batches = np.hstack([one.batches for one in each])
    floor = np.concatenate([one.floor for one in each])
    return Estimates(batches, each[0].masses, floor, reasons)


@np.errstate(invalid="ignore")
def _one_alone(found: Settled, mutant: Strategy, growth: ExponentEstimator) -> Estimates:
    def at(density: float, shift: float = 0.0) -> Estimates:
        return growth(_occupied(found, mutant, density, shift), Pack([mutant]))

    spec = found.community.spec
    kind = found.community.study.species_spec
    exact = at(0.0)
    if kind.carries and abs(at(0.0, 0.5).mean[0] - exact.mean[0]) > 10 * exact.margin[0] + _CLAIMED:
        raise ModelError(_MEAN_CARRIED)
    if kind.structured or spec.delays:
        return dataclasses.replace(exact, reasons={j: f"{why} {_OWN_MIX}" for j, why in exact.reasons.items()})
    start = float(spec.start()[kind.stages[0]]) or 1.0
    if abs(at(_SCARCE[0] * start).mean[0] - exact.mean[0]) < _CONTINUOUS:
        return exact
    for scarce in _SCARCE:
        near, *farther = (at(scarce * start * factor) for factor in 2.0 ** np.arange(4))
        means = np.array([one.mean[0] for one in (near, *farther)])
        limits = 2 * means[:-1] - means[1:]
        if np.ptp(limits) < _CONVERGED * max(1.0, abs(limits[0])):
            if abs(limits[0] - exact.mean[0]) < _CLAIMED:
                break
            add_note("limit", f"Growth is undefined or jumps at density 0. Its limit is given, good to {_CLAIMED:g}.")
            return Estimates(2 * near.batches - farther[0].batches, near.masses, near.floor + _CLAIMED)
    return exact


def _occupied(found: Settled, mutant: Strategy, density: float, shift: float) -> Settled:
    """The same attractor, with the mutant at a density that is taken to change nothing else.

    `shift` is added to the coordinates that it carries.
    """
    community = found.community.led_by(mutant)
    orbit = found.sample
    place = community.layout.places[community.focal]
    stages = place.stages
    end = place.coordinates.stop
    level = math.log(density / len(stages)) if density else ABSENT
    rows = community.refilled(orbit.rows)
    spline = None if orbit.spline is None else orbit.spline.copy()
    for first in range(1, community.layout.inputs, community.layout.size):
        rows[:, first + stages.start : first + stages.stop] = level
        rows[:, first + stages.stop : first + end] += shift
    if spline is not None:
        spline[:, 1 + stages.start : 1 + stages.stop] = level
        spline[:, 1 + stages.stop : 1 + end] += shift
    stability.outcomes(community, rows)
    return dataclasses.replace(found, community=community, orbit=dataclasses.replace(orbit, rows=rows, spline=spline))
