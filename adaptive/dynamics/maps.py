"""Following a map."""

import math
from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.dynamics import linear
from adaptive.dynamics.map_loops import OVERFLOW, iterate, recurrence, strays
from adaptive.dynamics.orbit import Orbit, Settled
from adaptive.dynamics.runner import (
    BLOCKS,
    LONGEST_ROUND,
    NEUTRAL,
    Runner,
    approaches,
    ceilings,
    direction,
    unbounded,
)
from adaptive.dynamics.trends import is_chaotic
from adaptive.dynamics.world import Halt, State, World
from adaptive.runtime.native import ABSENT, OK

_FIRST_ROUND = 256
_EXACT = 1e-9


class MapRunner(Runner):
    def __init__(self, world: World, start: State) -> None:
        super().__init__(world)
        self._z = start.z.copy()
        self._season = int(world.anatomy.season or 1)
        self._ceilings = ceilings(world)
        self._twin = np.zeros((3, world.layout.width))
        self._refusals = 0

    def state(self) -> State:
        return State(self._z.copy())

    def shift(self, change: Array) -> None:
        self._z = np.maximum(self._z + change, ABSENT)

    def run(self, count: int) -> Array:
        """The next `count` rows."""
        self.rows = self._iterate(self._z, self.effort, count, np.zeros(1), count)
        self.elapsed = self.effort = self.effort + count
        return self.rows

    def _iterate(self, z: Array, time: int, count: int, stretch: Array, begin: int) -> Array:
        world, layout = self.world, self.world.layout
        self.reserve(count)
        rows = np.empty((count, layout.width))
        if world.anatomy.noise:
            rows[:, layout.noise : layout.cues] = world.study.noise(time, count)
        status, t = iterate(world.calls, rows, z, time, self._ceilings, self._twin, stretch, begin)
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
        for begin in (0,) if precise or count < 4000 else (count - 1024, 0):
            self._z, stretch = start.copy(), np.zeros(BLOCKS)
            self._twin[0, : self.size] = direction(self.size)
            self.rows = self._iterate(self._z, self.effort, count, stretch, begin)
            if self.world.anatomy.noise or is_chaotic(stretch, 5.0):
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
        period = exact or period
        cycle = self._polish(self._z, period)
        if cycle is None and exact:
            cycle = self._iterate(self._z.copy(), 0, period, np.zeros(1), period)
        if cycle is None or not (
            exact or approaches(rows[-period::-period][::-1], cycle[0, 1 : 1 + size], last_chance)
        ):
            return None
        # An orbit that alternates as it closes in repeats sooner at a multiple of its true period.
        twice = np.concatenate([cycle, cycle])
        least = recurrence(twice, size, 1e-3, self._season)
        shorter = self._polish(cycle[0, 1 : 1 + size], least) if least < period else None
        if shorter is not None and self._growth(shorter) <= NEUTRAL * least:
            cycle = shorter
        else:
            cycle = cycle[: recurrence(twice, size, 1e-8, self._season)]
        return self._if_stable(cycle, bool(exact))

    def _growth(self, cycle: Array) -> float:
        """The log of a cycle's largest multiplier."""
        return linear.log_radius(*linear.product(linear.jacobians(self.world, cycle)))

    def _if_stable(self, cycle: Array, reached: bool) -> Settled | None:
        period, growth = len(cycle), self._growth(cycle)
        if growth / period > NEUTRAL:
            if not reached:
                return None
            self._refusals += growth > 2
            if self._refusals < 4:
                self.nudge(1e-4)
                return None
            growth = math.nan  # It keeps coming back, so the differences must straddle a jump in the map.
        orbit = Orbit(cycle, np.array([0, period]), repeats=True)
        kind = "equilibrium" if period == 1 else "cycle"
        return Settled(
            self.world, kind, State(cycle[0, 1 : 1 + self.size].copy()), orbit, period, growth / period
        )

    def _polish(self, guess: Array, period: int) -> Array | None:
        """One period of the cycle near `guess`, by Newton's method; None if there is none."""
        z, best, least, latest = guess.copy(), None, math.inf, self.rows
        for _ in range(30):
            image = z.copy()
            try:
                rows = self._iterate(image, 0, period, np.zeros(1), period)
            except Halt:
                self.rows = latest
                break
            error = float(abs(image - z).max())
            if error >= least:
                break
            best, least = rows, error
            if error < 4e-15:
                break
            matrix, scale = linear.product(linear.jacobians(self.world, rows))
            if not np.isfinite(matrix).all() or scale > 30:
                break
            slopes = matrix * math.exp(scale) - np.eye(self.size)
            left, sizes, right = np.linalg.svd(slopes)
            firm = sizes > 1e-9  # Neutral directions are left where they are.
            z = z - right[firm].T @ (left[:, firm].T @ (image - z) / sizes[firm])
        return best if least < 1e-11 * max(1.0, min(abs(guess).max(), 1e3)) else None
