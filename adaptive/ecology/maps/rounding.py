"""Fates of a map's orbit that rounding decides.

Doubling shifts one binary digit out of a float in each step. So the tent map, though chaotic, soon lands exactly on
a value such as 1, and dies out or stays there. No orbit close by does so, which gives it away.
"""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.trajectory import direction
from adaptive.ecology.setup.community import Community, Halt
from adaptive.ecology.setup.notes import add_note

_HAIR = 1e-11
"""A change of log density that no biology could depend on, but that is well above rounding."""

_REPELLED = (1.05, 1e6)
"""If a hair grows by between these in one period, a cycle repels. By more, the hair has crossed a jump in the map."""


def _either_side(community: Community, row: Array) -> Array:
    rows = np.array([row, row])
    size = community.layout.size
    rows[:, 1 : 1 + size] += _HAIR * np.outer([-1, 1], direction(size))
    return rows


def check_deaths(community: Community, rows: Array, end: Array) -> None:
    """Halt if a type died out at one stroke in this run, but would not have from a hair away."""
    for k, place in enumerate(community.layout.places):
        if community.present(rows[0, 1:], k) and not community.present(end, k):
            stages = slice(place.stages.start, place.stages.stop)
            last = rows[np.flatnonzero(rows[:, 1:][:, stages].max(axis=1) > ABSENT)[-1]]
            if (stability.outcomes(community, _either_side(community, last))[:, stages] > ABSENT).any():
                raise _decided_by_rounding(community, last, "dies out")


def check_escape(community: Community, row: Array) -> None:
    """Halt if the step that left the model's states from this row would not have from a hair away."""
    if np.isfinite(stability.outcomes(community, _either_side(community, row))).all(axis=1).any():
        raise _decided_by_rounding(community, row, "leaves the model's states")


def check_capture(community: Community, cycle: Array) -> None:
    """Halt if the cycle on which an orbit keeps landing repels all that is a hair away."""
    layout = community.layout
    growths = []
    for row in _either_side(community, cycle[0]):
        z = stability.image(community, row[1 : 1 + layout.size], len(cycle))
        if not np.isnan(z[0]):
            growths.append(float(np.linalg.norm(z - cycle[0, 1 : 1 + layout.size])) / _HAIR)
    if min(growths, default=0.0) > _REPELLED[0] and min(growths) < _REPELLED[1]:
        raise _decided_by_rounding(community, cycle[0], "stays on an unstable equilibrium or cycle")


def _decided_by_rounding(community: Community, row: Array, fate: str) -> Halt:
    add_note(
        "rounding",
        "Rounding decided the fate of an orbit, which is therefore unresolved. This happens where a map doubles "
        "exactly, or just touches a bound. Change a parameter or the resident slightly, as from 2 to 1.999999.",
    )
    reason = f"The orbit {fate} {community.describe(row)}, but only by rounding: orbits a hair away don't."
    return Halt(reason, escaped=False)
