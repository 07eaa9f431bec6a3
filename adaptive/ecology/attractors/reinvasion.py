"""Types that were given up for lost, but can come back."""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled

_RARE = 100.0
_PUT_BACK = 20.0
"""How far below its peak, in log density, a lost type is tried, and is put back."""

_GROWS = 1e-6
"""Slower growth than this may be only the error of the orbit."""


def returning(found: Settled, peaks: Array) -> Array | None:
    """The shift that puts back the lost types that grow when rare on an equilibrium or a cycle; None if none does.

    `peaks` has the greatest value of each coordinate since the start, by its kin.
    """
    community = found.community
    orbit = found.sample
    z = found.end.z
    if z.min() > ABSENT or not orbit.repeats:
        return None
    layout = community.layout
    spec = community.spec
    plain = np.array([place.stages.start for place in layout.places if not spec.has_own_state(place.species)], int)
    lost = plain[(z[plain] <= ABSENT) & (peaks[plain] > ABSENT)]
    if not lost.size:
        return None
    rows = community.refilled(orbit.rows)
    levels = peaks[layout.kin[lost]]
    for first in range(1, layout.inputs, layout.size):
        rows[:, first + lost] = levels - _RARE
    growth = stability.outcomes(community, rows)[:, lost]
    steps = layout.are_pulses(rows) | (not spec.continuous)
    growth[steps] -= levels - _RARE
    back = orbit.growth_weights @ growth / orbit.masses.sum() > _GROWS
    shift = np.zeros(len(z))
    shift[lost[back]] = levels[back] - _PUT_BACK - ABSENT
    return shift if back.any() else None
