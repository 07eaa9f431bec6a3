"""Following a map."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.dynamics.map_loops import close_cycle, iterate, recurrence, strays
from adaptive.dynamics.orbit import Orbit, Settled
from adaptive.dynamics.runner import BLOCKS, LONGEST_ROUND, NEUTRAL, Runner, approaches, direction, unbounded
from adaptive.dynamics.trends import is_chaotic
from adaptive.dynamics.world import State, World
from adaptive.runtime.native import ABSENT, OK, OVERFLOW

_FIRST_ROUND = 256
_EXACT = 1e-9
_UNUSED = np.zeros(1)


class _Cycle(NamedTuple):
    z: Array
    rows: Array
    closed: bool
    lyapunov: float


class MapRunner(Runner):
    def __init__(self, world: World, start: State) -> None:
        super().__init__(world)
        self._z = start.z.copy()
        self._season = int(world.anatomy.season or 1)
        self._twin = np.zeros((4, world.layout.width))
        self._refusals = 0

    def state(self) -> State:
        return State(self._z.copy())

    def shift(self, change: Array) -> None:
        self._z = np.maximum(self._z + change, ABSENT)

    def run(self, count: int) -> Array:
        """The next `count` rows."""
        self.rows = self._iterate(self._z, self.effort, count, _UNUSED, count)
        self.elapsed = self.effort = self.effort + count
        return self.rows

    def _iterate(self, z: Array, time: int, count: int, stretch: Array, begin: int) -> Array:
        world, layout = self.world, self.world.layout
        self.reserve(count)
        rows = np.empty((count, layout.width))
        if world.anatomy.noise:
            rows[:, layout.noise : layout.cues] = world.study.noise(time, count)
        status, t = iterate(world.calls, rows, z, time, self._twin, stretch, begin)
        if status != OK:
            z[:] = rows[t, 1 : 1 + self.size]
            self.rows = rows[:t]
            raise unbounded(world, z) if status == OVERFLOW else world.halt(rows[t])
        return rows

    def _whole(self, count: float) -> int:
        return math.ceil(count / self._season) * self._season

    def advance(self, level: int) -> None:
        count = min(_FIRST_ROUND << min(level, 30), LONGEST_ROUND)
        remaining = self.world.study.settings.transient - self.effort
        if remaining > 0:
            count = min(count, max(remaining, _FIRST_ROUND))
        self.run(self._whole(max(count, 8 * self._season)))

    def record(self, steps: int, precise: bool) -> tuple[Array, float, Array | None]:
        count, start = self._whole(steps), self._z.copy()
        for begin in (0,) if precise or count < 4000 else (count - 512, 0):
            self._z, stretch = start.copy(), np.zeros(BLOCKS)
            self._twin[0, : self.size] = direction(self.size)
            self.rows = self._iterate(self._z, self.effort, count, stretch, begin)
            if (
                self.world.anatomy.noise
                or is_chaotic(stretch, 5.0)
                or recurrence(self.rows, self.size, _EXACT, self._season)
            ):
                break
        self.elapsed = self.effort = self.effort + count
        return stretch, count - begin, None

    def periodic(self, known: Sequence[Settled], last_chance: bool) -> Settled | None:
        rows, size = self.rows, self.size
        if self.world.anatomy.noise:
            return None
        period = recurrence(rows, size, 1e-4, self._season)
        for other in known if period else ():
            repeats = other.alive and other.sample.repeats and self._season == 1
            if repeats and not strays(rows[-1:], other.sample.rows, np.full(size, 1e-5), 1):
                return other
        exact = recurrence(rows, size, _EXACT, self._season) if period else 0
        if not period and self.effort > 4 * _FIRST_ROUND:  # A slow spiral need not repeat even roughly.
            narrow = np.ptp(rows[-64:, 1 : 1 + size], axis=0).max() < (0.1 if last_chance else 2e-3)
            period = self._season * int(narrow)
        if not period:
            return None
        cycle = self._close(self._z, exact or period)
        if not exact:
            laps = rows[-period::-period][::-1]
            if not (cycle.closed and approaches(laps, cycle.z, last_chance)):
                return None
        # An orbit that alternates as it closes in repeats sooner at a multiple of its true period.
        if len(cycle.rows) > self._season:
            twice = np.concatenate([cycle.rows, cycle.rows])
            least = recurrence(twice, size, 1e-3, self._season)
            if least < len(cycle.rows):
                shorter = self._close(cycle.z, least)
                if not (shorter.closed and shorter.lyapunov <= NEUTRAL):
                    shorter = self._close(cycle.z, recurrence(twice, size, 1e-8, self._season))
                cycle = shorter
        return self._if_stable(cycle, bool(exact))

    def _if_stable(self, cycle: _Cycle, reached: bool) -> Settled | None:
        period, lyapunov = len(cycle.rows), cycle.lyapunov
        if lyapunov > NEUTRAL:
            if not reached:
                return None
            self._refusals += lyapunov * period > 2
            if self._refusals < 4:
                self.nudge(1e-4)
                return None
            lyapunov = math.nan  # It keeps coming back, so the differences must straddle a jump in the map.
        orbit = Orbit(cycle.rows, np.array([0, period]), repeats=True)
        return Settled(self.world, "equilibrium" if period == 1 else "cycle", State(cycle.z), orbit, period, lyapunov)

    def _close(self, guess: Array, period: int) -> _Cycle:
        width, size = self.world.layout.width, self.size
        z, rows, matrices = guess.copy(), np.zeros((period, width)), np.empty((3, size, size))
        error, scale = close_cycle(self.world.calls, rows, z, np.empty((5, width)), matrices)
        if size > 1 and math.isfinite(scale):
            radius = abs(np.linalg.eigvals(matrices[0])).max()
            scale += math.log(radius) if radius else -math.inf
        return _Cycle(z, rows, error < 1e-11 * max(1.0, min(max(map(abs, z.tolist())), 1e3)), scale / period)
