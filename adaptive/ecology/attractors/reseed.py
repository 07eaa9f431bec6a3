"""Putting back, at low density, what has died out while an attractor is followed along a parameter."""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.setup.community import Community, State

_LOG_RARITY = 10
"""How far below the scenario's start a lost density is put back, in natural logarithms.

A rarer one would disturb the attractor less, but would take longer to show whether it can grow.
"""


def lost_coordinates(community: Community, z: Array) -> Array:
    """Return a mask of the coordinates that have died out in the state `z`.

    In a model with pulses, an empty stage of a living type doesn't count, since a pulse may just have emptied it.
    """
    lost = z <= ABSENT
    if community.spec.pulses:
        for k, place in enumerate(community.layout.places):
            if community.present(z, k):
                lost[place.stages] = False
    return lost


def reseeded(state: State, start: State, lost: Array, rare: Array) -> State:
    """Return `state` with its `lost` coordinates taken from `start`. The result has no past, for a model with delays.

    `lost` and `rare` are masks over the coordinates. A lost coordinate that is marked `rare` must be a logarithm, and
    is put far below its value in `start`.
    """
    seeds = np.maximum(np.where(rare, start.z - _LOG_RARITY, start.z), ABSENT)
    return State(np.where(lost, seeds, state.z))
