"""Following a map."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from adaptive.compiler.calls import OK, OVERFLOW
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.maps import rounding
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.ecology.orbits.trajectory import (
    BLOCKS,
    LONGEST_LAP,
    NEUTRAL,
    Trajectory,
    approaches,
    direction,
    round_length,
    unbounded,
)
from adaptive.ecology.orbits.trends import is_chaotic
from adaptive.ecology.setup.community import Community, State
from adaptive.solvers.orbits.iterate import Neighbour, diverge, iterate
from adaptive.solvers.orbits.pseudo_transient import Lap
from adaptive.solvers.orbits.statistics import extremes, recurrence, strays

_FIRST_ROUND = 256
_OPENING = (8, 8, 16, 16, 16, 64, 128)
"""The parts in which a costly map's first round is taken, since most reach an equilibrium well before its end."""
_SLOW = 1e-3
_ROUGHLY = 0.05
"""A cheap map is worth leaping along if a lap changes this little. A costly one's period need only show roughly."""
_ROUNDING = 1e-15

_EXACT = 1e-9
_WANDERED = 0.1
_CAPTURES = 3
"""An orbit that ranges this far and then lands on an unstable cycle, this many times, does so by no accident."""

GLIMPSE = 512
"""The steps over which a neighbour's divergence is measured, where a rough Lyapunov exponent will do."""
PLAINLY = 5.0
"""The standard errors by which it must then diverge."""


def map_round(community: Community, level: int, taken: int) -> int:
    """The steps in a round, after `taken` in all. One ends about where the transient does."""
    count = round_length(_FIRST_ROUND, level, community.layout.width)
    remaining = community.study.settings.transient - taken
    return min(count, max(remaining, _FIRST_ROUND)) if remaining > 0 else count


class MapTrajectory(Trajectory):
    """In a search for attractors, where some or none are `known`, a costly map begins with short rounds."""

    def __init__(self, community: Community, start: State, known: Sequence[Settled] | None = None) -> None:
        super().__init__(community)
        self._z = start.z.copy()
        self._season = int(community.spec.season or 1)
        self._expensive_step = community.expensive_step
        solvable = community.study.settings.shortcuts and not community.spec.noise
        self._parts = iter(
            _OPENING if known is not None and self._expensive_step and solvable and self._season == 1 else ()
        )
        self._opening = False
        self._refusals = self._captures = 0

    @property
    def opening(self) -> bool:
        return self._opening

    def state(self) -> State:
        return State(self._z.copy())

    def shift(self, change: Array) -> None:
        self._z = np.maximum(self._z + change, ABSENT)

    def run(self, count: int) -> Array:
        """The next `count` rows."""
        community = self.community
        layout = self.community.layout
        self.reserve(count)
        self.rows = rows = np.empty((count, layout.width))
        if community.spec.noise:
            rows[:, layout.noise] = community.study.noise.draw(self.effort, count)
        status, t = iterate(community.stepper, rows, self._z, self.effort, layout.domain, np.empty(self.size))
        if status != OK:
            self._z[:] = rows[t, 1 : 1 + self.size]
            self.rows = rows[:t]
            if status == OVERFLOW:
                raise unbounded(community, self._z)
            halt = community.halt(rows[t])
            if halt.escaped and (t or self.effort):
                rounding.check_escape(community, rows[t])
            raise halt
        if ABSENT in self._z.tolist():
            rounding.check_deaths(community, rows, self._z)
        self.elapsed = self.effort = self.effort + count
        return rows

    def _whole(self, count: float) -> int:
        return math.ceil(count / self._season) * self._season

    def advance(self, level: int) -> None:
        part = next(self._parts, 0)
        self._opening = part > 0
        if part:
            self.run(part)
            return
        self.run(self._whole(max(map_round(self.community, level, self.effort), 8 * self._season)))

    def lap(self) -> tuple[Lap, Array] | None:
        if self.community.spec.noise or not (self._expensive_step or self.effort > 2 * _FIRST_ROUND):
            return None
        latest = self.rows[-2 * LONGEST_LAP * self._season :]
        period = recurrence(latest, self.size, _ROUGHLY if self._expensive_step else _SLOW, self._season)
        if self._expensive_step:
            period = period or self._season
        if not (period and self.repays_leaps(self.effort / period)):
            return None
        return Lap(functools.partial(stability.image, self.community, period=period), _ROUNDING), self._z.copy()

    def measure(self, steps: int, precise: bool) -> tuple[Array, float, Array | None]:
        rows = self.run(self._whole(steps))
        spec = self.community.spec
        # Under noise the exponent decides nothing, and for arrays it would cost as much again as the run.
        if len(rows) >= 8 * GLIMPSE and (not precise or (spec.noise and spec.array_like)):
            stretch = self._divergence(rows[-GLIMPSE:])
            if spec.noise or is_chaotic(stretch, PLAINLY) or recurrence(rows, self.size, _EXACT, self._season):
                return stretch, GLIMPSE, None
        return self._divergence(rows), len(rows), None

    def _divergence(self, rows: Array) -> Array:
        stretch = np.zeros(BLOCKS)
        neighbour = Neighbour(direction(self.size).copy(), np.empty(rows.shape[1]), np.empty(self.size))
        diverge(self.community.stepper, rows, self._z, neighbour, stretch)
        return stretch

    def periodic(self, known: Sequence[Settled], last_chance: bool) -> Settled | None:
        rows = self.rows
        size = self.size
        if self.community.spec.noise:
            return None
        period = recurrence(rows, size, 1e-4, self._season)
        for other in known if period else ():
            repeats = other.alive and other.sample.repeats and self._season == 1
            if repeats and not strays(rows[-1:], other.sample.rows, np.full(size, 1e-5), 1):
                return other
        exact = recurrence(rows, size, _EXACT, self._season) if period else 0
        late = self.effort > (_FIRST_ROUND // 2 if self._expensive_step else 4 * _FIRST_ROUND)
        if late and not period:  # A slow spiral need not repeat even roughly.
            extremes(rows[-64:], box := np.empty((2, size)))
            narrow = max(high - low for low, high in box.T.tolist()) < (0.1 if last_chance else 2e-3)
            period = self._season if narrow else 0
        if not period:
            return None
        laps = rows[-period::-period][::-1]
        if self._expensive_step and not (exact or approaches(laps, self._z, last_chance)):
            return None  # What Newton's method found would be refused as too far away.
        cycle = stability.cycle(self.community, self._z, exact or period)
        if not (exact or (cycle.closed and approaches(laps, cycle.z, last_chance))):
            return None
        # An orbit that alternates as it closes in repeats sooner at a multiple of its true period.
        if len(cycle.rows) > self._season:
            twice = np.concatenate([cycle.rows, cycle.rows])
            least = recurrence(twice, size, 1e-3, self._season)
            if least < len(cycle.rows):
                shorter = stability.cycle(self.community, cycle.z, least)
                if not (shorter.closed and shorter.lyapunov <= NEUTRAL):
                    shorter = stability.cycle(self.community, cycle.z, recurrence(twice, size, 1e-8, self._season))
                cycle = shorter
        return self._if_stable(cycle, bool(exact))

    def _if_stable(self, cycle: stability.Cycle, reached: bool) -> Settled | None:
        period = len(cycle.rows)
        lyapunov = cycle.lyapunov
        if lyapunov > NEUTRAL:
            if not reached:
                return None
            self._captures += np.ptp(self.rows[:, 1 : 1 + self.size], axis=0).max() > _WANDERED
            if self._captures >= _CAPTURES:
                rounding.check_capture(self.community, cycle.rows)
            self._refusals += lyapunov * period > 2
            if self._refusals < 4:
                self.nudge(1e-4)
                return None
            lyapunov = math.nan  # It keeps coming back, so the differences must straddle a jump in the map.
        orbit = Orbit(cycle.rows, np.array([0, period]), repeats=True)
        return Settled(
            self.community, "equilibrium" if period == 1 else "cycle", State(cycle.z), orbit, period, lyapunov
        )
