"""What the search for attractors needs from a map or a flow."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.row import Layout
from adaptive.core.arrays import Array
from adaptive.core.limits import require_memory
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Halt, State
from adaptive.solvers.linear.krylov import asymmetric_unit_vector
from adaptive.solvers.orbits.pseudo_transient import Lap

BLOCKS = 32
"""The equal blocks of a run in which a neighbouring orbit's divergence is measured. Their scatter gives its error."""

NEUTRAL = 1e-7
"""A periodic orbit counts as unstable only if its Lyapunov exponent is above this many natural rates."""

ESCAPE_NUDGE = 1e-4
"""The change of the coordinates that moves an orbit off an unstable equilibrium or cycle on which it has landed."""

LONGEST_LAP = 16
"""The longest period that is leapt along, in steps, seasons or oscillations.

A torus nearly repeats at some longer period, and leaps would only go round it.
"""

_MAX_LEAPING_SIZE = 256
"""The most coordinates with which leaps are tried. With more, a leap's Jacobian costs too much."""

_MAX_EXPECTED_LEAPS = 10
"""For the estimate of cost: leaps need one Jacobian more than there are coordinates, but at most this many."""

_MAX_ROUND_STEPS = 1 << 16
"""The steps at which rounds stop doubling, so that an orbit is still tested at regular intervals."""

_MAX_ROUND_FLOATS = 1 << 23
"""The most numbers (64 MB) that one round may keep, which shortens the rounds of a large community."""

_ARRIVED = 1e-8
"""An orbit whose coordinates are all this close to a state has reached it, whether or not it still closes in."""

_NEAR = 1e-3
"""An orbit that closes in on a state, and stays this close in all coordinates, is taken to converge to it."""

_NEAR_AT_LAST = 0.05
"""What replaces `_NEAR` when no more steps are allowed, and the orbit would otherwise be unresolved."""

_NARROW = 2e-3
"""An orbit whose coordinates all range over less than this may be spiralling in, so Newton's method is tried."""

_NARROW_AT_LAST = 0.1
"""What replaces `_NARROW` when no more steps are allowed, and the orbit would otherwise be unresolved."""

generic_direction = functools.cache(asymmetric_unit_vector)
"""Return a unit vector of a given size that no symmetry of a model is likely to share. Don't modify it."""


class Measurement(NamedTuple):
    """How fast a neighbouring orbit diverged during a run.

    divergence: the log growth of the distance between the orbits, in each of `BLOCKS` equal blocks.
    duration: the time that the blocks cover together.
    spline: a flow's dense solution over the run; None for a map.
    """

    divergence: Array
    duration: float
    spline: Array | None = None


class Trajectory(ABC):
    """One orbit, which is followed in rounds of growing length. Any method that advances it may raise `Halt`.

    size: the number of coordinates.
    elapsed: how far the orbit has come, in the unit of the options `steps` and `transient`.
    effort: the work done, in steps of the map or of the integrator.
    rows: the latest round or measured run. Each row begins with the time and the coordinates, as `Layout.state` needs.
    in_opening: whether the latest round was one of the brief ones that open a search, too short to show a trend.
    """

    def __init__(self, community: Community) -> None:
        self.community = community
        self.layout = community.layout
        self.size = community.layout.size
        self.elapsed = 0.0
        self.effort = 0
        self.rows = np.empty((0, 0))
        self.in_opening = False

    @abstractmethod
    def state(self) -> State:
        """Return a copy of the present state."""

    @abstractmethod
    def shift(self, change: Array) -> None:
        """Add `change`, of shape (size,), to the coordinates, both now and in any past that delays can reach."""

    @abstractmethod
    def run_round(self, level: int) -> None:
        """Run on for one round, and leave it in `rows`. Each `level` doubles the length, up to a limit."""

    @abstractmethod
    def find_periodic(self, known: Sequence[Settled], last_chance: bool) -> Settled | None:
        """Return the stable equilibrium or cycle that `rows` have reached, or None. It may be one of `known`.

        With `last_chance` no more steps are allowed, and the tests are looser. An orbit that has landed on an unstable
        equilibrium or cycle may be moved off it.
        """

    @abstractmethod
    def lap_for_leaps(self) -> tuple[Lap, Array] | None:
        """Return the one-period map and a start for it, or None if extrapolating would not pay yet.

        It pays if the orbit nearly repeats, and waiting has already cost as much as leaps would (`pseudo_transient`).
        """

    @abstractmethod
    def measure(self, steps: int, precise: bool) -> Measurement:
        """Run on for at least `steps`, leave filled rows in `rows`, and return how fast a neighbouring orbit diverged.

        Unless `precise`, the divergence may be measured over only a part of the run, if that settles the question.
        """

    def repays_leaps(self, laps: float) -> bool:
        """True if following the orbit for this many periods costs as much as leaps are expected to."""
        if self.size > _MAX_LEAPING_SIZE:
            return False
        laps_per_leap = 2 * self.size + 1  # Central differences for the Jacobian, and a check of the result.
        return laps >= min(self.size + 1, _MAX_EXPECTED_LEAPS) * laps_per_leap

    def move_to(self, z: Array) -> None:
        """Go on from the coordinates `z`, which the orbit was going to reach."""
        self.shift(z - self.state().z)

    def nudge(self, distance: float) -> None:
        """Move the coordinates by `distance`, in a direction that no symmetry of the model is likely to share."""
        self.shift(distance * generic_direction(self.size))

    def require_memory_for(self, row_count: int) -> None:
        """Raise an error if this many rows, and a copy of them, would not fit in memory."""
        require_memory(8.0 * row_count * self.layout.width * 2, "An orbit of this length", "Lower `steps`.")


def round_length(first: int, level: int, floats_per_step: int) -> int:
    """Return the steps in a round: `first`, doubled `level` times, within limits on length and memory."""
    doubled = first << min(level, 30)
    within_memory = max(_MAX_ROUND_FLOATS // floats_per_step, first)
    return min(doubled, _MAX_ROUND_STEPS, within_memory)


def unbounded(layout: Layout, z: Array) -> Halt:
    """Return the `Halt` for coordinates that have left their domain. It names the state that is furthest out."""
    ceilings = layout.domain[1]
    worst = np.argmax(np.where(layout.logged, z, abs(z)) / ceilings)
    return Halt(f"{layout.names[worst]} grew past 1e100.", escaped=True)


def is_narrow(extent: float, last_chance: bool) -> bool:
    """True if an orbit whose coordinates range over at most `extent` may be spiralling in to an equilibrium."""
    return extent < (_NARROW_AT_LAST if last_chance else _NARROW)


def approaches(states: Array, target: Array, last_chance: bool) -> bool:
    """True if `states` close in on `target`, and are so near that no other attractor is likely to lie between.

    `states` are in order of time, with the shape (times, size). They close in if their greatest distance in the last
    third is less than that in the third before. With `last_chance`, they needn't be as near.
    """
    distances = abs(states - target).max(axis=1)
    if distances[-1] < _ARRIVED:
        return True
    third = max(len(distances) // 3, 1)
    earlier = distances[-2 * third : -third].max(initial=0.0)
    later = distances[-third:].max()
    near = _NEAR_AT_LAST if last_chance else _NEAR
    return bool(later < earlier and later < near)
