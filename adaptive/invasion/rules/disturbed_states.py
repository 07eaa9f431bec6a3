"""Action values at states beside an attractor, which the undisturbed residents never visit.

A rule's actions at such states decide whether its attractor is stable. In each function, `disturbance` is the standard
deviation of the random changes to log densities. The random numbers are the same at every call, so that two rules are
compared on the same disturbances.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.maps.trajectory import MapTrajectory
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Halt
from adaptive.invasion.exponent.compute import resident_position
from adaptive.invasion.rules.action_values import ActionValues, ImmediateValues
from adaptive.invasion.rules.reproductive_values import ReproductiveValues

_MAX_SCATTERED_STATES = 4000
"""The most disturbed states that are added to those of an attractor, for a species without stages."""

_MAX_ATTRACTOR_WEIGHT = 3.0
"""The most that an attractor's own states weigh together, as a multiple of what all the displaced states weigh."""

_STEPS_BETWEEN_KICKS = 8
"""The number of a map's steps between two disturbances, for a species with stages.

It is rounded up to whole seasons.
"""


def scatter_states(
    attractor: Settled, on_attractor: ActionValues, max_states: int, disturbance: float
) -> ImmediateValues:
    """Return action values at the states of `on_attractor`, and at up to `max_states` randomly displaced ones.

    This is for a species without stages, whose action values at one state don't depend on the states that follow.
    """
    community = attractor.community
    layout = community.layout
    count = min(_MAX_SCATTERED_STATES, max_states)
    rng = np.random.default_rng(0)
    displaced = on_attractor.rows[rng.choice(len(on_attractor.rows), count, p=on_attractor.weights)]
    changes = _random_changes(attractor, rng, count, disturbance) * rng.random((count, 1))
    layout.shift_history(displaced, np.where(layout.state(displaced) > ABSENT, changes, 0.0))

    attractor_weight = min(len(on_attractor.rows) / count, _MAX_ATTRACTOR_WEIGHT)
    weights = np.concatenate([on_attractor.weights * attractor_weight, np.full(count, 1 / count)])
    rows = np.vstack([on_attractor.rows, displaced])
    # The displaced rows still have their old cues and actions. `in_community` computes them afresh.
    return ImmediateValues(community, rows, weights, on_attractor.resident).in_community(community)


def kick_orbit(attractor: Settled, community: Community, steps: int, disturbance: float) -> ReproductiveValues | None:
    """Return action values along a run of about `steps` steps that is disturbed at regular intervals.

    This is for a map with stages, whose reproductive values need consecutive states. The run starts on the attractor,
    and has the residents of `community`, which may differ from the attractor's. Return None if the run can't be
    completed.
    """
    season = int(community.spec.season or 1)
    interval = season * math.ceil(_STEPS_BETWEEN_KICKS / season)
    kicks = _random_changes(attractor, np.random.default_rng(0), math.ceil(steps / interval), disturbance)
    trajectory = MapTrajectory(community, attractor.end)
    stretches = []
    try:
        for kick in kicks:
            trajectory.shift(np.where(trajectory.state().z > ABSENT, kick, 0.0))
            stretches.append(trajectory.run(interval))
    except Halt:
        return None
    return ReproductiveValues(community, np.concatenate(stretches), resident_position(attractor), repeats=False)


def _random_changes(attractor: Settled, rng: np.random.Generator, count: int, disturbance: float) -> Array:
    """Return normally distributed changes of the state, of shape (count, coordinates).

    For a coordinate that is not a logarithm, the changes are multiplied by its greatest magnitude on the attractor.
    """
    scales = np.where(attractor.community.layout.logged, 1.0, abs(attractor.box).max(axis=0))
    return np.asarray(disturbance * scales * rng.standard_normal((count, len(scales))))
