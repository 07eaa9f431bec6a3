"""What the search for attractors needs from a map or a flow.

An orbit is followed in *rounds*: stretches after each of which it is tested. A round's *level* is the number of times
that the first round's length has been doubled. A *leap* extrapolates a slow, nearly periodic orbit over many periods at
once (`pseudo_transient`), and a *lap* is one such period.
"""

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
"""The number of equal blocks of a run in which a neighbouring orbit's divergence is measured.

Their scatter gives the error of the Lyapunov exponent.
"""

NEUTRAL = 1e-7
"""A periodic orbit counts as unstable only if its Lyapunov exponent is above this share of the `natural_rate`."""

ESCAPE_NUDGE = 1e-4
"""The change of the coordinates that moves an orbit off an unstable equilibrium or cycle on which it has landed."""

LONGEST_LAP = 16
"""The longest period for which leaps are tried, in steps, seasons or oscillations.

A quasiperiodic orbit nearly repeats after some longer period, and leaps would only go round its torus.
"""

_MAX_LEAPING_SIZE = 256
"""The most coordinates with which leaps are tried. With more, a leap's Jacobian costs too much."""

_MAX_EXPECTED_LEAPS = 10
"""The cost of leaping is estimated for one leap more than there are coordinates, but for at most this many leaps."""

_MAX_ROUND_STEPS = 1 << 16
"""The most steps in a round. Rounds stop doubling here, so that an orbit is still tested at regular intervals."""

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
    rows: the latest round or run of `measure`. Each row begins with the time and the coordinates.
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
        """Advance the orbit by one round, and store that round in `rows`.

        Each `level` doubles its length, to a limit.
        """

    @abstractmethod
    def find_periodic(self, known: Sequence[Settled], last_chance: bool) -> Settled | None:
        """Return the stable equilibrium or cycle that `rows` have reached, or None. It may be one of `known`.

        With `last_chance` no more steps are allowed, and the tests are looser. An orbit that has landed on an unstable
        equilibrium or cycle may be moved off it.
        """

    @abstractmethod
    def lap_for_leaps(self) -> tuple[Lap, Array] | None:
        """Return the map that advances the state by one period, and a state to leap from; or None.

        The result is None unless the orbit nearly repeats, and following it has already cost as much as leaps would.
        """

    @abstractmethod
    def measure(self, steps: int, precise: bool) -> Measurement:
        """Advance by at least `steps`, store filled rows in `rows`, and return how fast a neighbouring orbit diverged.

        Unless `precise`, the divergence may be measured over only a part of the run, if that is enough to tell the kind
        of attractor.
        """

    def repays_leaps(self, laps: float) -> bool:
        """True if following the orbit for `laps` periods costs at least as much as leaps are expected to."""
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
