"""What the search for attractors needs from a map or a flow."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.limits import require_memory
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Halt, State
from adaptive.solvers.linear.krylov import generic
from adaptive.solvers.orbits.pseudo_transient import Lap

BLOCKS = 32
_LONGEST_ROUND = 1 << 16
_ROUND_NUMBERS = 1 << 23
"""The most numbers that one round may keep, which shortens the rounds of a large community."""

LONGEST_LAP = 16
"""Longer periods aren't leapt along: a torus nearly repeats at some such period, and leaps would only go round it."""
_MOST_LEAPING = 256
"""With more coordinates, a leap's Jacobian costs too much."""
NEUTRAL = 1e-7
"""A Lyapunov exponent of a periodic orbit that is no larger than this counts as not unstable."""


class Trajectory(ABC):
    """Follows one orbit. `elapsed` is in the unit of the option `steps`; `effort` counts the steps taken.

    `rows` holds the latest stretch of the orbit, with the state in its columns from 1 on.
    """

    def __init__(self, community: Community) -> None:
        self.community = community
        self.size = community.layout.size
        self.elapsed = 0.0
        self.effort = 0
        self.rows = np.empty((0, 0))

    @property
    def opening(self) -> bool:
        """Whether the latest round was too short to show a trend."""
        return False

    @abstractmethod
    def state(self) -> State:
        """The present state."""

    @abstractmethod
    def shift(self, change: Array) -> None:
        """Add to the coordinates."""

    @abstractmethod
    def advance(self, level: int) -> None:
        """Run on for a round, twice as long at each `level`."""

    @abstractmethod
    def periodic(self, known: Sequence[Settled], last_chance: bool) -> Settled | None:
        """The stable equilibrium or cycle that the latest round reached, if any."""

    @abstractmethod
    def lap(self) -> tuple[Lap, Array] | None:
        """If the orbit nearly repeats, and waiting has cost as much as leaps would: its lap, and a state before one."""

    def repays_leaps(self, laps: float) -> bool:
        """Whether this many laps cost as much as a few Jacobians: more where the Jacobian is large."""
        return self.size <= _MOST_LEAPING and laps >= min(self.size + 1, 10) * (2 * self.size + 1)

    @abstractmethod
    def measure(self, steps: int, precise: bool) -> tuple[Array, float, Array | None]:
        """Run on, leaving complete rows in `rows`.

        Returns the log divergence of a neighbouring orbit in equal blocks, the time that it was measured
        over, and a flow's spline. Unless `precise`, plain chaos may be measured over only a part.
        """

    def land(self, z: Array) -> None:
        """Go on from a state that the orbit was going to reach."""
        self.shift(z - self.state().z)

    def nudge(self, size: float) -> None:
        """Step off an unstable orbit, in a direction that no symmetry of the model is likely to share."""
        self.shift(size * direction(self.size))

    def reserve(self, rows: int) -> None:
        require_memory(8.0 * rows * self.community.layout.width * 2, "An orbit of this length", "Lower `steps`.")


direction = functools.cache(generic)


def round_length(first: int, level: int, width: int) -> int:
    """The steps in a round, if each keeps `width` numbers."""
    return min(first << min(level, 30), _LONGEST_ROUND, max(_ROUND_NUMBERS // width, first))


def unbounded(community: Community, z: Array) -> Halt:
    layout = community.layout
    worst = np.argmax(np.where(layout.logged, z, abs(z)) / layout.domain[1])
    return Halt(f"{layout.names[worst]} grew past 1e100.", escaped=True)


def approaches(rows: Array, target: Array, last_chance: bool) -> bool:
    """Whether `rows` close in on a state, and are so near that nothing is likely to lie between."""
    gaps = abs(rows[:, 1 : 1 + len(target)] - target).max(axis=1)
    third = max(len(gaps) // 3, 1)
    earlier = gaps[-2 * third : -third or None].max(initial=0.0)
    later = gaps[-third:].max()
    return bool(gaps[-1] < 1e-8 or (later < earlier and later < (0.05 if last_chance else 1e-3)))
