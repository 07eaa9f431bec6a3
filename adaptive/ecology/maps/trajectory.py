"""Following the orbit of a map, and recognising its equilibria and cycles.

An orbit *recurs* if its coordinates match those one period earlier, to within a *tolerance of recurrence*. For a
coordinate larger than 1 that tolerance is relative: see `recurrence`. A map is *expensive* if its steps are slow
(`Community.expensive_step`), and otherwise *cheap*.

A *round* is a stretch of the orbit after which it is tested. A *leap* extrapolates a slow orbit over many periods.
"""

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
    ESCAPE_NUDGE,
    LONGEST_LAP,
    NEUTRAL,
    Measurement,
    Trajectory,
    approaches,
    generic_direction,
    is_narrow,
    round_length,
    unbounded,
)
from adaptive.ecology.orbits.trends import is_chaotic
from adaptive.ecology.setup.community import Community, State
from adaptive.solvers.orbits.iterate import Neighbour, iterate, measure_divergence
from adaptive.solvers.orbits.pseudo_transient import Lap
from adaptive.solvers.orbits.statistics import count_strays, extremes, recurrence

# The lengths of rounds.

_FIRST_ROUND = 256
"""The number of steps in the first round. A shorter round finds an equilibrium sooner, but shows a trend less well."""

_OPENING_ROUNDS = (8, 8, 16, 16, 16, 64, 128)
"""The lengths, in steps, of the brief opening rounds that replace an expensive map's first round.

Most such maps reach an equilibrium in far fewer steps than `_FIRST_ROUND`.
"""

_MIN_SEASONS_PER_ROUND = 8
"""The fewest seasons in a round, so that each of the quarters that are compared for a trend has two."""

# Equilibria and cycles.

_ROUGH_RECURRENCE = 1e-4
"""The tolerance of recurrence that suggests a period, for Newton's method to confirm."""

_EXACT_RECURRENCE = 1e-9
"""The tolerance of recurrence at which the orbit has reached a cycle, even if Newton's method can't close it."""

_ON_KNOWN_CYCLE = 1e-5
"""A recurring orbit has joined a known cycle if all its coordinates are this close to one of that cycle's states."""

_SPIRAL_AFTER = 4 * _FIRST_ROUND
"""The number of steps after which an orbit that doesn't recur is tested for spiralling slowly inwards."""

_EXPENSIVE_SPIRAL_AFTER = _FIRST_ROUND // 2
"""What replaces `_SPIRAL_AFTER` for a map whose steps are expensive, so that waiting costs more than the test."""

_SPIRAL_STEPS = 64
"""The number of latest steps over which the orbit's range is measured, in the test for a slow spiral."""

_SHORTER_PERIOD_RECURRENCE = 1e-3
"""The tolerance of recurrence within a cycle that suggests a shorter period, for Newton's method to confirm."""

_REPEATED_CYCLE_RECURRENCE = 1e-8
"""The tolerance of recurrence at which a cycle is only a shorter one repeated."""

_MIN_EXCURSION = 0.1
"""Landing on an unstable cycle counts as a *capture* if some coordinate ranged over more than this in that round."""

_MAX_CAPTURES = 3
"""Once an orbit has been captured by unstable cycles this many times, rounding is checked as the cause."""

_STRONGLY_UNSTABLE = 2
"""The log multiplier over one period above which a cycle is so unstable that no orbit should ever return to it."""

_MAX_RETURNS_TO_UNSTABLE = 4
"""After this many landings on cycles that seem strongly unstable, the instability is put down to numerical error.

The cycle is then accepted as an attractor.
"""

# Leaps.

_LEAPS_AFTER = 2 * _FIRST_ROUND
"""The number of steps for which a cheap map is simply iterated, before leaps are considered."""

_LEAP_RECURRENCE = 1e-3
"""A cheap map's orbit that recurs to within this tolerance changes so slowly that leaps are worth trying."""

_EXPENSIVE_LEAP_RECURRENCE = 0.05
"""What replaces `_LEAP_RECURRENCE` for an expensive map, whose period need only show roughly."""

_LAP_NOISE = 1e-15
"""The numerical error of the coordinates after one period, which in a map is only rounding."""

# The Lyapunov exponent.

ROUGH_LYAPUNOV_STEPS = 512
"""The number of steps over which a neighbouring orbit's divergence is measured for a rough Lyapunov exponent."""

ROUGH_CHAOS_MARGIN = 5.0
"""The number of standard errors by which a divergence over `ROUGH_LYAPUNOV_STEPS` must exceed 0 to show chaos."""

_MIN_GLIMPSED_RUN = 8 * ROUGH_LYAPUNOV_STEPS
"""A run with fewer steps than this has its divergence measured throughout, since a shortcut would save little."""


def map_round_length(community: Community, level: int, taken: int) -> int:
    """Return the number of steps in a map's round at `level`, when `taken` steps have been made.

    A round that would run past the setting `transient` is shortened to end near it.
    """
    steps = round_length(_FIRST_ROUND, level, community.layout.width)
    transient_left = community.study.settings.transient - taken
    if transient_left <= 0:
        return steps
    return min(steps, max(transient_left, _FIRST_ROUND))


class MapTrajectory(Trajectory):
    """The orbit of a map from `start`.

    `known` are the attractors found so far, or None if this is not part of a search for attractors. In a search, an
    expensive map begins with the brief `_OPENING_ROUNDS`.
    """

    def __init__(self, community: Community, start: State, known: Sequence[Settled] | None = None) -> None:
        super().__init__(community)
        self._z = start.z.copy()
        self._season = int(community.spec.season or 1)
        self._expensive_step = community.expensive_step

        may_stop_early = known is not None and community.study.settings.shortcuts
        may_have_equilibrium = self._season == 1 and not community.spec.noise
        self._opening_rounds: list[int] = []
        """The lengths of the opening rounds that are still to come."""
        if self._expensive_step and may_stop_early and may_have_equilibrium:
            self._opening_rounds = list(_OPENING_ROUNDS)

        self._captures = 0
        """How often the orbit has landed on an unstable cycle from far away."""
        self._returns_to_unstable = 0
        """How often the orbit has landed on a strongly unstable cycle."""

    def state(self) -> State:
        return State(self._z.copy())

    def shift(self, change: Array) -> None:
        self._z = np.maximum(self._z + change, ABSENT)

    def run(self, count: int) -> Array:
        """Take `count` steps, and return their rows. If `Halt` is raised, `rows` has the steps that succeeded."""
        community = self.community
        layout = self.layout
        self.require_memory_for(count)
        rows = np.empty((count, layout.width))
        self.rows = rows
        if community.spec.noise:
            rows[:, layout.noise] = community.study.noise.draw(self.effort, count)
        status, done = iterate(community.stepper, rows, self._z, self.effort, layout.domain, np.empty(self.size))
        if status != OK:
            self._z[:] = layout.state(rows[done])
            self.rows = rows[:done]
            if status == OVERFLOW:
                raise unbounded(layout, self._z)
            halt = community.halt(rows[done])
            left_the_start = self.effort + done > 0
            if halt.escaped and left_the_start:
                rounding.check_escape(community, rows[done])
            raise halt
        if ABSENT in self._z.tolist():
            rounding.check_deaths(community, rows, self._z)
        self.effort += count
        self.elapsed = self.effort
        return rows

    def _whole_seasons(self, steps: int) -> int:
        """Return `steps`, rounded up to a multiple of the season."""
        return math.ceil(steps / self._season) * self._season

    def run_round(self, level: int) -> None:
        """Run the next opening round if any is left, and otherwise a round of whole seasons at this `level`."""
        self.in_opening = bool(self._opening_rounds)
        if self.in_opening:
            self.run(self._opening_rounds.pop(0))
            return
        steps = max(map_round_length(self.community, level, self.effort), _MIN_SEASONS_PER_ROUND * self._season)
        self.run(self._whole_seasons(steps))

    def _period(self, rows: Array, tolerance: float) -> int:
        """Return the least number of steps, in whole seasons, after which the last of `rows` recur; or 0."""
        return recurrence(rows, self.size, tolerance, self._season)

    def lap_for_leaps(self) -> tuple[Lap, Array] | None:
        """Return the map over the period at which the orbit nearly repeats, and the present state; or None."""
        if self.community.spec.noise:
            return None
        if not self._expensive_step and self.effort <= _LEAPS_AFTER:
            return None
        latest = self.rows[-2 * LONGEST_LAP * self._season :]
        if self._expensive_step:
            period = self._period(latest, _EXPENSIVE_LEAP_RECURRENCE) or self._season
        else:
            period = self._period(latest, _LEAP_RECURRENCE)
        if not period or not self.repays_leaps(self.effort / period):
            return None
        after_one_period = functools.partial(stability.state_after, self.community, period=period)
        return Lap(after_one_period, _LAP_NOISE), self._z.copy()

    def measure(self, steps: int, precise: bool) -> Measurement:
        """Advance by at least `steps`, and measure a neighbouring orbit's divergence.

        Where a rough exponent is enough, only the last `ROUGH_LYAPUNOV_STEPS` steps are measured.
        """
        rows = self.run(self._whole_seasons(steps))
        spec = self.community.spec
        # Under noise the exponent decides nothing, and for arrays it would cost as much again as the run.
        rough_will_do = not precise or (spec.noise and spec.array_like)
        if rough_will_do and len(rows) >= _MIN_GLIMPSED_RUN:
            divergence = self._divergence(rows[-ROUGH_LYAPUNOV_STEPS:])
            if spec.noise or is_chaotic(divergence, ROUGH_CHAOS_MARGIN) or self._period(rows, _EXACT_RECURRENCE):
                return Measurement(divergence, ROUGH_LYAPUNOV_STEPS)
        return Measurement(self._divergence(rows), len(rows))

    def _divergence(self, rows: Array) -> Array:
        """Return a neighbouring orbit's log divergence in `BLOCKS` blocks of `rows`, which end at the present."""
        divergence = np.zeros(BLOCKS)
        neighbour = Neighbour(generic_direction(self.size).copy(), np.empty(rows.shape[1]), np.empty(self.size))
        measure_divergence(self.community.stepper, rows, self._z, neighbour, divergence)
        return divergence

    def find_periodic(self, known: Sequence[Settled], last_chance: bool) -> Settled | None:
        """Return the stable equilibrium or cycle that `rows` have reached or are closing in on, or None."""
        if self.community.spec.noise:
            return None
        rough_period = self._period(self.rows, _ROUGH_RECURRENCE)
        if not rough_period:
            if self._is_narrow_spiral(last_chance):
                return self._cycle_approached(self._season, last_chance)
            return None
        joined = self._joined_cycle(known)
        if joined is not None:
            return joined
        exact_period = self._period(self.rows, _EXACT_RECURRENCE)
        if exact_period:
            return self._cycle_reached(exact_period)
        return self._cycle_approached(rough_period, last_chance)

    def _is_narrow_spiral(self, last_chance: bool) -> bool:
        """True if the orbit has run for long and now stays in a small range. A slow spiral need not recur at all."""
        waited_enough = self.effort > (_EXPENSIVE_SPIRAL_AFTER if self._expensive_step else _SPIRAL_AFTER)
        if not waited_enough:
            return False
        box = np.empty((2, self.size))
        extremes(self.rows[-_SPIRAL_STEPS:], box)
        extent = max(high - low for low, high in box.T.tolist())
        return is_narrow(extent, last_chance)

    def _joined_cycle(self, known: Sequence[Settled]) -> Settled | None:
        """Return the known equilibrium or cycle on which the latest row lies, or None. Seasonal maps get None."""
        if self._season != 1:
            return None
        for attractor in known:
            if attractor.is_attractor and attractor.sample.repeats:
                radii = np.full(self.size, _ON_KNOWN_CYCLE)
                if not count_strays(self.rows[-1:], attractor.sample.rows, radii, 1):
                    return attractor
        return None

    def _cycle_approached(self, period: int, last_chance: bool) -> Settled | None:
        """Return the stable cycle of this period that the orbit is closing in on, by Newton's method; or None."""
        in_phase_with_present = self.layout.state(self.rows[-period::-period][::-1])
        if self._expensive_step and not approaches(in_phase_with_present, self._z, last_chance):
            return None  # What Newton's method found would be refused as too far away.
        cycle = stability.cycle(self.community, self._z, period)
        if not (cycle.closed and approaches(in_phase_with_present, cycle.z, last_chance)):
            return None
        cycle = self._with_least_period(cycle)
        if not cycle.lyapunov <= NEUTRAL:  # If its stability is unknown, the orbit itself must reach the cycle.
            return None
        return self._attractor(cycle, cycle.lyapunov)

    def _cycle_reached(self, period: int) -> Settled | None:
        """Return the cycle of this period that the orbit is on. If that is unstable, move off it and return None."""
        cycle = self._with_least_period(stability.cycle(self.community, self._z, period))
        if cycle.lyapunov > NEUTRAL:
            return self._leave_unstable(cycle)
        return self._attractor(cycle, cycle.lyapunov)

    def _with_least_period(self, cycle: stability.Cycle) -> stability.Cycle:
        """Return `cycle`, or the shorter cycle that it repeats.

        An orbit that alternates from side to side as it closes in recurs first at a multiple of its true period.
        """
        if len(cycle.rows) <= self._season:
            return cycle
        two_periods = np.concatenate([cycle.rows, cycle.rows])
        shorter_period = self._period(two_periods, _SHORTER_PERIOD_RECURRENCE)
        if shorter_period >= len(cycle.rows):
            return cycle
        shorter = stability.cycle(self.community, cycle.z, shorter_period)
        if shorter.closed and shorter.lyapunov <= NEUTRAL:
            return shorter
        return stability.cycle(self.community, cycle.z, self._period(two_periods, _REPEATED_CYCLE_RECURRENCE))

    def _leave_unstable(self, cycle: stability.Cycle) -> Settled | None:
        """Move the orbit off an unstable cycle on which it has landed, and return None.

        If the orbit keeps coming back, either rounding is the cause and `Halt` is raised, or the cycle is returned as
        an attractor with no Lyapunov exponent: the finite differences must have straddled a jump in the map.
        """
        excursion = np.ptp(self.layout.state(self.rows), axis=0).max()
        if excursion > _MIN_EXCURSION:
            self._captures += 1
        if self._captures >= _MAX_CAPTURES:
            rounding.check_capture(self.community, cycle.rows)
        if cycle.lyapunov * len(cycle.rows) > _STRONGLY_UNSTABLE:
            self._returns_to_unstable += 1
        if self._returns_to_unstable >= _MAX_RETURNS_TO_UNSTABLE:
            return self._attractor(cycle, math.nan)
        self.nudge(ESCAPE_NUDGE)
        return None

    def _attractor(self, cycle: stability.Cycle, lyapunov: float) -> Settled:
        """Return `cycle` as an attractor, whose sample is one period."""
        period = len(cycle.rows)
        kind = "equilibrium" if period == 1 else "cycle"
        orbit = Orbit(cycle.rows, edges=np.array([0, period]), repeats=True)
        return Settled(self.community, kind, State(cycle.z), orbit, period=period, lyapunov=lyapunov)
