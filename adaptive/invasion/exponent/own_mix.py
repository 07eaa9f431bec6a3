"""The growth of a rare population whose rates depend on its own mix of stages, as mating does on the sex ratio.

Such growth has no fixed matrix. So the population is followed as the only type of its species, starting with equal
shares in all stages, and is continually scaled back to one low density. All other states follow the attractor of the
empty habitat. The **focal type** is that population: the mutant, in the place of the absent species.

On an equilibrium or a cycle, it is followed in **stretches** of doubling length until its mean growth settles.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Orbit, Settled, bump
from adaptive.invasion.exponent.density_limit import Limit, extrapolate
from adaptive.invasion.exponent.estimates import EXPONENT_FLOOR, Estimates

_FIRST_STEPS = 64
"""The fewest steps of a map in the first stretch that is followed. Each stretch is twice as long as the last."""

_MAX_DOUBLINGS = 10
"""The most stretches that are followed in a map. If growth hasn't settled by then, it is given as NaN."""

_SETTLED = 1e-9
"""Growth has settled if its means over three successive stretches agree to within this: see `_has_settled`."""

_BURN_IN_PARTS = 9
"""One part in this many of an irregular orbit is discarded, since growth there depends on the starting mix."""

_FLOW_TOLERANCE = 1e-11
"""The integrator's local error in a flow's log shares."""

_FLOW_DOUBLINGS = 30
"""The most stretches in a flow. It needs more than a map, as its first lasts only 1 / (the fastest rate of change)."""


def can_follow(attractor: Settled) -> bool:
    """True if a rare population's mix can be followed: in a map, or at an equilibrium of a flow without delays."""
    spec = attractor.community.spec
    return not spec.continuous or (attractor.kind == "equilibrium" and not spec.delays)


def limit(attractor: Settled, density: float) -> Limit | None:
    """Return the focal type's growth, extrapolated to density 0 from `density` and above; or None if that fails."""
    follow = _growth_in_flow if attractor.community.spec.continuous else _growth_in_map
    return extrapolate(lambda total: follow(attractor, math.log(total)), density)


def _single_value(rate: float) -> Estimates:
    return Estimates(np.array([[rate]]), np.ones(1), np.array([EXPONENT_FLOOR]))


def _growth_in_map(attractor: Settled, log_total: float) -> Estimates:
    """Return the focal type's mean log growth at this log density, or NaN if it fails or doesn't settle."""
    community = attractor.community
    layout = community.layout
    place = layout.places[community.focal]
    stages = len(place.stages)
    coordinates = slice(place.coordinates.start, place.coordinates.stop)
    orbit = attractor.sample
    state = layout.state(orbit.rows[0])[coordinates].copy()
    state[:stages] = log_total - math.log(stages)

    def follow(rows: Array) -> Array:
        """Advance `state` through `rows`, and return the log growth in each."""
        rows = community.blank_rows_like(rows)
        log_growth = np.empty(len(rows))
        for t, row in enumerate(rows):
            layout.state(row)[coordinates] = state
            state[:] = stability.outcomes(community, row[None])[0, coordinates]
            log_growth[t] = np.logaddexp.reduce(state[:stages]) - log_total
            if not log_growth[t] > ABSENT / 2:
                return np.full(len(rows), math.nan)
            state[:stages] = np.where(state[:stages] > ABSENT, state[:stages] - log_growth[t], ABSENT)
        return log_growth

    if not orbit.repeats:
        burn_in = len(orbit.rows) // _BURN_IN_PARTS
        measured = Orbit.batched(orbit.rows[burn_in:], smooth=orbit.weights is not None)
        sums = np.add.reduceat(follow(orbit.rows)[burn_in:] * measured.growth_weights, measured.edges[:-1])
        return Estimates((sums / measured.batch_weights)[:, None], measured.batch_weights, np.array([EXPONENT_FLOOR]))

    means: list[float] = []
    for doubling in range(_MAX_DOUBLINGS):
        periods = max(math.ceil(_FIRST_STEPS / len(orbit.rows)), 2) << doubling
        by_period = follow(np.tile(orbit.rows, (periods, 1))).reshape(periods, -1).mean(axis=1)
        means.append(float(by_period @ bump(periods)) / periods)  # Smooth weights average out a mix that cycles.
        if math.isnan(means[-1]) or _has_settled(means, scale=1.0):
            return _single_value(means[-1])
    return _single_value(math.nan)


def _growth_in_flow(attractor: Settled, log_total: float) -> Estimates:
    """Return the focal type's growth rate at this log density, or NaN if it fails or doesn't settle."""
    from scipy.integrate import solve_ivp

    community = attractor.community
    layout = community.layout
    place = layout.places[community.focal]
    stages = len(place.stages)
    coordinates = slice(place.coordinates.start, place.coordinates.stop)
    first_row = attractor.sample.rows[:1]

    def rates(_: float, state: Array) -> Array:
        """Return the rates of change of the type's coordinates, followed by its growth rate.

        The growth rate is subtracted from the stages' rates, so that the total density stays constant.
        """
        log_shares = state[:stages] - np.logaddexp.reduce(state[:stages])
        row = community.blank_rows_like(first_row)
        layout.state(row[0])[coordinates] = np.concatenate([log_total + log_shares, state[stages:-1]])
        change = stability.outcomes(community, row)[0, coordinates]
        if not np.isfinite(change).all():
            raise FloatingPointError
        growth = np.exp(log_shares) @ change[:stages]
        change[:stages] -= growth
        return np.append(change, growth)

    state = np.append(layout.state(first_row[0])[coordinates], 0.0)
    state[:stages] = 0.0
    means: list[float] = []
    try:
        fastest_rate = float(abs(rates(0.0, state)).max()) or 1.0
        for doubling in range(_FLOW_DOUBLINGS):
            duration = 2**doubling / fastest_rate
            state[-1] = 0.0
            solution = solve_ivp(rates, (0, duration), state, "LSODA", rtol=_FLOW_TOLERANCE, atol=_FLOW_TOLERANCE)
            if not solution.success:
                break
            state = solution.y[:, -1].copy()
            means.append(state[-1] / duration)
            if _has_settled(means, scale=min(fastest_rate, 1.0)):
                return _single_value(means[-1])
    except FloatingPointError:
        pass
    return _single_value(math.nan)


def _has_settled(means: list[float], scale: float) -> bool:
    """True if the last three mean growth rates agree, relative to the greater of `scale` and their own size."""
    return len(means) >= 3 and bool(np.ptp(means[-3:]) < _SETTLED * max(scale, abs(means[-1])))
