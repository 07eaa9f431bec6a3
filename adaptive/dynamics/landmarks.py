"""The few values that stand for an attractor in a bifurcation diagram."""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.dynamics import tracks
from adaptive.dynamics.orbit import Settled

MOST = 128


def landmarks(found: Settled, name: str) -> Array:
    """A state's values at the steps of a map, at whole seasons, or at a flow's peaks and troughs."""
    world, orbit = found.world, found.sample
    season = world.anatomy.season
    if orbit.track is None or found.kind == "equilibrium":
        return world.observe(orbit.rows[-MOST:])[name]
    if season:
        times = season * np.arange(round(orbit.span[0] / season), round(orbit.span[1] / season))
        return world.observe(tracks.states_at(world, orbit.track, times[-MOST:]))[name]
    values = world.observe(orbit.chronological()[-40 * MOST :])[name]
    turning = np.flatnonzero(np.diff(np.sign(np.diff(values)))) + 1
    return np.concatenate([values[turning][2 - MOST :], [values.min(), values.max()]])
