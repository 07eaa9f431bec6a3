"""Checks for outcomes of a map's orbit that are only artefacts of rounding.

Doubling a float shifts out one of its binary digits. So an orbit of the tent map, though chaotic, soon lands exactly on
a value such as 1, and then dies out or stays there. Orbits that start very close by don't share that fate, and the
checks look for this difference.
"""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.trajectory import generic_direction
from adaptive.ecology.setup.community import Community, Halt
from adaptive.ecology.setup.notes import add_note

_PERTURBATION = 1e-11
"""A change of log density that no biology could depend on, but that is well above rounding."""

_MIN_REPULSION = 1.05
"""A cycle is unstable if a perturbation grows by more than this factor in one period."""

_MAX_REPULSION = 1e6
"""A perturbation that grows by this factor in one period has crossed a jump in the map, and shows no instability."""


def check_deaths(community: Community, rows: Array, end: Array) -> None:
    """Raise `Halt` if a type died out in one step of `rows`, but would not have from a slightly different state.

    `end` has the coordinates after the last row.
    """
    layout = community.layout
    for k, place in enumerate(layout.places):
        died = community.present(layout.state(rows[0]), k) and not community.present(end, k)
        if not died:
            continue
        alive = layout.stages(rows, k).max(axis=1) > ABSENT
        last_alive = rows[np.flatnonzero(alive)[-1]]
        next_states = stability.outcomes(community, _perturbed(community, last_alive))
        if (next_states[:, place.stages] > ABSENT).any():
            raise _decided_by_rounding(community, last_alive, "dies out")


def check_escape(community: Community, row: Array) -> None:
    """Raise `Halt` if the step from `row` left the model's valid states, but a step from very close by would not."""
    next_states = stability.outcomes(community, _perturbed(community, row))
    if np.isfinite(next_states).all(axis=1).any():
        raise _decided_by_rounding(community, row, "leaves the model's states")


def check_capture(community: Community, cycle: Array) -> None:
    """Raise `Halt` if the orbit keeps landing on a cycle that repels on both sides. `cycle` has the cycle's rows."""
    layout = community.layout
    on_cycle = layout.state(cycle[0])
    factors = []
    for start in layout.state(_perturbed(community, cycle[0])):
        end = stability.state_after(community, start, len(cycle))
        if not np.isnan(end[0]):
            factors.append(float(np.linalg.norm(end - on_cycle)) / _PERTURBATION)
    if factors and _MIN_REPULSION < min(factors) < _MAX_REPULSION:
        raise _decided_by_rounding(community, cycle[0], "stays on an unstable equilibrium or cycle")


def _perturbed(community: Community, row: Array) -> Array:
    """Return two copies of `row`, whose states are moved very slightly in opposite directions."""
    layout = community.layout
    rows = np.array([row, row])
    layout.state(rows)[...] += _PERTURBATION * np.outer([-1, 1], generic_direction(layout.size))
    return rows


def _decided_by_rounding(community: Community, row: Array, fate: str) -> Halt:
    """Add a note on rounding, and return the `Halt` for an orbit that met this `fate` in `row`."""
    add_note(
        "rounding",
        "Rounding decided the fate of an orbit, which is therefore unresolved. This happens where a map doubles "
        "exactly, or just touches a bound. Change a parameter or the resident slightly, as from 2 to 1.999999.",
    )
    reason = f"The orbit {fate} {community.describe(row)}, but only by rounding: orbits a hair away don't."
    return Halt(reason, escaped=False)
