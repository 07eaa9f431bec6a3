"""Following the orbit of a flow, with or without delays and seasons, and recognising its equilibria and cycles.

A turn is a season or, in a model without seasons, the time from one crossing of a Poincaré section to the next.
Distances are between coordinates, most of which are log densities.

A *round* is a stretch of the orbit after which it is tested, and each *level* doubles a round's length. A *leap*
extrapolates a slow orbit over many periods. A *rough search* solves its early rounds with a loose tolerance.
"""

import math
from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.flows import solutions
from adaptive.ecology.flows.cycle_sample import cycle_orbit
from adaptive.ecology.flows.neighbour import crosses_threshold, follow_neighbour
from adaptive.ecology.flows.return_map import ReturnMap, Section
from adaptive.ecology.flows.solutions import TOLERANCE, Solution
from adaptive.ecology.flows.tangent import follow_tangent
from adaptive.ecology.orbits import pulses, stability
from adaptive.ecology.orbits.natural_rate import natural_rate
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.ecology.orbits.trajectory import (
    BLOCKS,
    ESCAPE_NUDGE,
    LONGEST_LAP,
    NEUTRAL,
    Measurement,
    Trajectory,
    approaches,
    is_narrow,
    round_length,
)
from adaptive.ecology.setup.community import Community, State
from adaptive.solvers.ode import dense_output
from adaptive.solvers.orbits.pseudo_transient import Lap
from adaptive.solvers.orbits.statistics import recurrence

STEPS_PER_TURN = 16
"""The options `steps` and `transient` count one turn of a flow as this many steps."""

_SAMPLES_PER_TURN = 20 * (1 + math.sqrt(5)) / 2
"""The number of rows per turn in an irregular attractor's sample.

It is irrational, so rows fall at all times of year.
"""

_MEMORY_PER_SAMPLE = 8
"""For the estimate of memory: a measured run needs this many times the size of its rows, as it keeps a spline too."""

# The lengths of rounds.

_FIRST_ROUND = 400
"""The number of the solver's steps in the first round. Fewer find an equilibrium sooner, but show a trend less well."""

_FIRST_LARGE_ROUND = 150
"""What replaces `_FIRST_ROUND` in a large community."""

_FIRST_EXPENSIVE_ROUND = 50
"""What replaces `_FIRST_ROUND` in a rough search of a small flow without delays, if its steps are expensive."""

_IMPLICIT_STEP_COST = 16
"""How many explicit steps one implicit step of a large flow costs. A stiff round is shorter by this factor."""

_DELAYS_PER_ROUND = 8
"""A round of a delay equation is lengthened by this many times the longest delay, so that it outlasts its history."""

_USUAL_STEPS_PER_SEASON = 50
"""The number of steps that a season is assumed to need, when a round's length is converted from steps to seasons."""

_LONG_SEASON = 2000
"""A season is *long* if it takes the solver more steps than this.

It then adds only this many to `effort`, and rounds have fewer seasons.
"""

_MIN_SEASONS_PER_ROUND = 3
"""The fewest seasons in a round at level 0 if seasons are long. This is enough to show a cycle. Each level adds one."""

# A rough search, which saves steps where an equilibrium is expected, since Newton's method will refine that.

_ROUGH_TOLERANCE = 1e-5
"""The local error allowed in a step of a rough search."""

_ROUGH_LEVELS = 4
"""A rough search returns to full accuracy from this level on, since the orbit may not be heading for an equilibrium."""

_ROUGH_LARGE_LEVELS = 8
"""What replaces `_ROUGH_LEVELS` in a large community."""

# Equilibria.

_ON_EQUILIBRIUM = 1e-5
"""An orbit this close to an equilibrium is on it, and must be moved off if that is unstable."""

_EIGENVALUE_ERROR = 1e-10
"""An eigenvalue's real part below this share of the natural rate may be numerical error, and counts as stable."""

_CONSERVED = 1e-9
"""An eigenvalue whose modulus is below this share of the largest counts as 0, and shows that a total is conserved."""

_SLOWEST_RELAXATION = 1e-3
"""The least rate of return assumed for an equilibrium, as a share of the natural rate.

This gives even a neutral equilibrium a finite time scale.
"""

# Cycles.

CLOSURE = 1e-7
"""How closely a cycle must return after one period, in log density."""

_MIN_CLOSURE_SHARE = 0.03
"""The least factor by which `CLOSURE` is multiplied for a small cycle without seasons.

The factor is the cycle's range, if that is below 1, since a slowly damped spiral would otherwise pass for a cycle once
it was small. This lower limit keeps the tolerance above the solver's error.
"""

_MIN_CYCLE_EXTENT = 1e-4
"""An orbit without seasons whose coordinates all range over less than this is never taken for a cycle."""

_MIN_TURNS = 3
"""The fewest whole turns that a round must have to be tested for a cycle, or to be used for leaps."""

_DRIFT_ALLOWANCE = 100
"""Over about a third of a round, a cycle may drift by this many times its tolerance for one period."""

_MAX_RELATIVE_SIZE = 1e3
"""The drift allowed in a cycle is multiplied by the size of its largest coordinate, kept between 1 and this number."""

_SYMMETRY_NUDGE = 1e-6
"""The distance by which the coordinates are moved before the second round.

An exactly symmetric start, such as two equal patches, would otherwise stay symmetric even if that is unstable.
"""

_ON_KNOWN_CYCLE = 1e-5
"""An orbit that ends a season this close to the end state of a known cycle has joined that cycle."""

_WATCHED_SEASONS = 16
"""The orbit is compared with the known cycles after each season of a round, for at most this many seasons."""

# Leaps.

_LEAP_RECURRENCE = 0.05
"""Leaps may be tried if the orbit returns to within this distance of itself after a few turns."""

_LAP_NOISE = TOLERANCE / 10
"""The numerical error that leaps assume in the coordinates after one period."""


class FlowTrajectory(Trajectory):
    """The orbit of a flow from `start`. After a round, `rows` is that round's spline.

    `known` are the attractors that have been found so far, or None if this is not part of a search for attractors.
    """

    def __init__(self, community: Community, start: State, known: Sequence[Settled] | None = None) -> None:
        super().__init__(community)
        spec = community.spec
        self._start = start
        self._solution = Solution.starting_at(community, start)
        self._season = spec.season or 0.0
        self._rounds_done = 0

        self._turn_length = self._season
        """The season, or the latest estimate of an oscillation's length; 0 if there is none yet."""
        self._turn_times: Array = np.zeros(0)
        """The times at which turns began or ended in the latest round or measured run."""
        self._section = Section(0, 0.0)
        """Without seasons, the section whose crossings gave `_turn_times`."""

        self._known_cycles: list[Settled] = []
        """The known cycles, if one state at a season's end can identify them: with seasons, but no noise or delay."""
        if known and self._season and not (spec.noise or spec.longest_delay):
            self._known_cycles = [attractor for attractor in known if attractor.kind == "cycle"]

        self._rough = False
        """Whether the early rounds are followed only to `_ROUGH_TOLERANCE`."""
        if known is not None and not self._season:
            self._rough = community.expensive_step or any(attractor.kind == "equilibrium" for attractor in known)
        self._restarted = False
        """Whether the orbit has begun again without rough steps or the symmetry nudge, to keep a conserved total."""

        self._first_round_steps = _FIRST_ROUND
        if community.large:
            self._first_round_steps = _FIRST_LARGE_ROUND
        elif self._rough and community.expensive_step and not spec.longest_delay:
            self._first_round_steps = _FIRST_EXPENSIVE_ROUND

    def state(self) -> State:
        return self._solution.state()

    def shift(self, change: Array) -> None:
        old = self._solution
        self._solution = Solution(self.community, old.state().shifted(change), old.control.phases, time=old.time)
        self._solution.stiff = old.stiff

    def run_round(self, level: int) -> None:
        """Run on for a round of whole seasons, or else of a number of steps, and count its turns."""
        if self._rounds_done == 1 and not self._restarted:
            self.nudge(_SYMMETRY_NUDGE)
        self._rounds_done += 1
        solution = self._solution
        solution.forget(rebase=not self._season)
        rough_levels = _ROUGH_LARGE_LEVELS if self.community.large else _ROUGH_LEVELS
        solution.set_step_control(tolerance=_ROUGH_TOLERANCE if self._rough and level < rough_levels else TOLERANCE)
        start = solution.time
        steps = round_length(self._first_round_steps, level, floats_per_step=5 * self.size)
        if self._season:
            self._run_seasons(steps // _USUAL_STEPS_PER_SEASON, level)
        else:
            self._run_steps(steps)
        self.rows = dense_output.since(solution.spline, start)
        self._count_turns(start, solution.spline)

    def _run_steps(self, steps: int) -> None:
        """Run a round of a flow without seasons, with the cost of `steps` explicit steps."""
        solution = self._solution
        if self.community.spec.longest_delay:
            duration = _DELAYS_PER_ROUND * self.community.spec.longest_delay
            self.effort += solution.solve_until(solution.time + duration, turns=duration / solution.control.longest)
        if solution.stiff and self.community.large:
            solution.advance(steps=max(steps // _IMPLICIT_STEP_COST, self._first_round_steps))
        else:
            solution.advance(steps=steps)
        self.effort += steps

    def _run_seasons(self, count: int, level: int) -> None:
        """Run a round of about `count` seasons: fewer if they are long, and more with delays.

        The round ends early, and adds nothing to `effort`, if the orbit joins a known cycle.
        """
        solution = self._solution
        season = self._season
        first = round(solution.time / season)
        taken = solution.solve_until((first + 1) * season, turns=1)
        if self._joined_cycle():
            return
        if taken > _LONG_SEASON:
            count = max(_MIN_SEASONS_PER_ROUND + level, count * _LONG_SEASON // taken)
        count += math.ceil(_DELAYS_PER_ROUND * self.community.spec.longest_delay / season)
        done = 1
        if self._known_cycles:
            while done < min(count - 1, _WATCHED_SEASONS):
                done += 1
                taken += solution.solve_until((first + done) * season, turns=1)
                if self._joined_cycle():
                    return
        taken += solution.solve_until((first + count) * season, turns=count - done)
        self.effort += min(taken, count * _LONG_SEASON)

    def _joined_cycle(self) -> Settled | None:
        """Return the known cycle that matches the present state, or None. Only the end of a season can match."""
        z = np.maximum(self._solution.y, ABSENT)
        for cycle in self._known_cycles:
            if abs(np.maximum(cycle.end.z, ABSENT) - z).max() < _ON_KNOWN_CYCLE:
                return cycle
        return None

    def _count_turns(self, start: float, spline: Array) -> None:
        """Find the turns of `spline` from the time `start` on, and add them to `elapsed`.

        Without seasons, a new Poincaré section is chosen. It uses the coordinate that varies most in the second half of
        the run, at the middle of that coordinate's range.
        """
        if self._season:
            first = round(start / self._season)
            last = round(dense_output.end_time(spline) / self._season)
            times = self._season * np.arange(first, last + 1)
        else:
            run = dense_output.since(spline, start)
            second_half = self.layout.state(run[len(run) // 2 :])
            low = second_half.min(axis=0)
            high = second_half.max(axis=0)
            widest = int(np.argmax(high - low))
            self._section = Section(widest, float(low[widest] + high[widest]) / 2)
            times = self._section.crossings(run)
            if len(times) > 2:
                self._turn_length = float(times[-1] - times[0]) / (len(times) - 1)
        self._turn_times = times
        self.elapsed += STEPS_PER_TURN * max(len(times) - 1, 0)

    def _rows_at_turns(self, times: Array) -> Array:
        """Return rows with the states at `times`, which are ends of turns. At a pulse, the state is that before it."""
        spec = self.community.spec
        if spec.pulses:
            times = times - pulses.slack(spec, float(times[-1]))
        return solutions.states_at(self.community, self._solution.spline, times)

    def find_periodic(self, known: Sequence[Settled], last_chance: bool) -> Settled | None:
        """Return the equilibrium or cycle that the latest round reached, or None. A seasonal flow has only cycles."""
        if self.community.spec.noise:
            return None
        if self._season:
            return self._joined_cycle() or self._find_cycle(CLOSURE)
        states = self.layout.state(self.rows)
        last_third = states[-max(len(states) // 3, 1) :]
        extent = float(np.ptp(last_third, axis=0).max())
        if is_narrow(extent, last_chance):
            for attractor in known:
                if attractor.kind == "equilibrium" and approaches(states, attractor.end.z, last_chance=False):
                    return attractor
            equilibrium = self._find_equilibrium(last_chance)
            if equilibrium is not None:
                return equilibrium
            if extent < _MIN_CYCLE_EXTENT:
                return None
        return self._find_cycle(CLOSURE * min(max(extent, _MIN_CLOSURE_SHARE), 1.0))

    def _find_equilibrium(self, last_chance: bool) -> Settled | None:
        """Return the stable equilibrium that the orbit is closing in on, by Newton's method; or None.

        An orbit that is on an unstable equilibrium is moved off it. If the model proves to conserve a total, the orbit
        may be restarted at full accuracy, since any nudge or rough step has changed that total for good.
        """
        z = stability.equilibrium(self.community, self._solution.y)
        if z is None:
            return None
        distance = abs(z - self._solution.y).max()
        on_it = distance < _ON_EQUILIBRIUM
        closing_in = approaches(self.layout.state(self.rows), z, last_chance)
        if not (on_it or closing_in):
            return None
        eigenvalues = stability.eigenvalues(self.community, z)
        if np.isnan(eigenvalues[0]) and not on_it:  # With unknown stability, the orbit itself must get there.
            return None
        fastest_rate = abs(eigenvalues).max()
        rows = solutions.rows_at(self.community, dense_output.constant(z, 0.0, 1.0), np.zeros(1))
        rate = natural_rate(self.community, self.community.study.species, rows)
        if eigenvalues[0].real > NEUTRAL * min(fastest_rate, rate) + _EIGENVALUE_ERROR * rate:
            if on_it:
                self.nudge(ESCAPE_NUDGE)
            return None
        if not closing_in:
            return None
        conserves_total = abs(eigenvalues).min() < _CONSERVED * fastest_rate
        if conserves_total and not last_chance:
            may_be_disturbed = self._rough or self._rounds_done > 1
            if may_be_disturbed and not self._restarted:
                self._restart(present=z > ABSENT)
                return None
            if distance > CLOSURE:  # Newton's method may have moved along the line of equilibria.
                return None
        return _equilibrium_attractor(self.community, rows, eigenvalues[0], rate)

    def _restart(self, present: Array) -> None:
        """Begin again from the start at full accuracy, with only the coordinates that are still `present`."""
        self._rough = False
        self._restarted = True
        start = self._start.shifted(np.where(present, 0.0, 2 * ABSENT))
        self._solution = Solution(self.community, start, self._solution.control.phases)

    def _find_cycle(self, tolerance: float) -> Settled | None:
        """Return the cycle on which the latest turns repeat to within `tolerance`, or None. Stability is not tested."""
        turns = self._turns_per_period(tolerance)
        if not turns:
            return None
        start = self._turn_times[-1 - turns]
        stop = self._turn_times[-1]
        spline = dense_output.since(self._solution.spline, start - self.community.spec.longest_delay).copy()
        orbit = cycle_orbit(self.community, spline, start, stop)
        if self._season:
            period = turns * self._season
            lyapunov = math.nan  # It needs more integration: see `seasonal_lyapunov`.
        else:
            period = float(stop - start)
            lyapunov = 0.0  # A shift along the cycle neither grows nor shrinks.
        return Settled(self.community, "cycle", self.state(), orbit, period=period, lyapunov=lyapunov)

    def _turns_per_period(self, tolerance: float) -> int:
        """Return the least number of turns after which the orbit repeats to within `tolerance`; or 0 if there is none.

        Turns are compared by their lengths, and by the present and delayed states at their ends. The orbit must also
        have drifted little over many such periods.
        """
        if len(self._turn_times) <= _MIN_TURNS:
            return 0
        rows = self._rows_at_turns(self._turn_times[1:])
        # The log of each turn's length goes in the free column after the states, so that `recurrence` compares it too.
        length_column = self.layout.view_start
        rows[:, length_column] = np.log(np.diff(self._turn_times))
        turns = recurrence(rows, length_column, tolerance, 1)
        if not turns:
            return 0
        periods_back = max(len(rows) // 3 // turns, 1)
        drift = abs(rows[-1] - rows[-1 - turns * periods_back])[1 : length_column + 1].max()
        history = self.layout.history(rows[-1])
        scale = min(abs(history[history > ABSENT]).max(initial=1.0), _MAX_RELATIVE_SIZE)
        loose_tolerance = _DRIFT_ALLOWANCE * tolerance
        if drift > loose_tolerance * scale:
            return 0  # Each turn changes little, but the changes add up.
        # An orbit that alternates from side to side as it closes in recurs first at a multiple of its true period.
        return recurrence(rows, length_column, loose_tolerance, 1)

    def lap_for_leaps(self) -> tuple[Lap, Array] | None:
        """Return the map over the few turns after which the orbit nearly repeats, and a start for it; or None."""
        spec = self.community.spec
        times = self._turn_times
        if spec.noise or spec.delays or len(times) <= _MIN_TURNS or not self.repays_leaps(len(times)):
            return None
        rows = self._rows_at_turns(times[-2 * LONGEST_LAP :])
        turns = recurrence(rows, self.size, _LEAP_RECURRENCE, 1)
        if not turns or not self.repays_leaps(len(times) / turns):
            return None
        if self._season:
            return_map = ReturnMap(self.community, self._solution.control.phases, turns * self._season)
            return Lap(return_map, _LAP_NOISE), self._solution.y.copy()
        return self._lap_between_crossings(turns, self.layout.state(rows[-1]))

    def _lap_between_crossings(self, turns: int, last_crossing: Array) -> tuple[Lap, Array] | None:
        """Return the Poincaré map over `turns` oscillations, and its image of the coordinates `last_crossing`.

        The result is None if that image doesn't exist.
        """
        community = self.community
        section = self._section
        stable_ends = []
        second_half = self.layout.state(self.rows[len(self.rows) // 2 :])
        centre = stability.equilibrium(community, second_half.mean(axis=0))
        if centre is not None:
            amplitude = np.ptp(second_half[:, section.coordinate]) / 2
            if abs(centre[section.coordinate] - section.level) < amplitude:
                # However far the oscillation shrinks, it still crosses a section through the equilibrium within it.
                section = Section(section.coordinate, float(centre[section.coordinate]))
                if stability.eigenvalues(community, centre)[0].real < 0:
                    stable_ends.append(centre)
        period = float(self._turn_times[-1] - self._turn_times[-1 - turns])
        return_map = ReturnMap(community, self._solution.control.phases, period, section, slack=period / turns / 2)
        z = return_map(last_crossing)
        if not np.isfinite(z).all():
            return None
        return Lap(return_map, _LAP_NOISE, stable_ends), z

    def measure(self, steps: int, precise: bool) -> Measurement:
        """Run on with a tangent vector for at least `steps`, and sample the run at evenly spaced times.

        The whole run is measured, whether or not `precise`. If it crosses a threshold, a neighbouring orbit takes the
        place of the vector.
        """
        turn = self._turn_length
        if not turn:  # Nothing has oscillated, so the whole of the latest round stands for a turn.
            turn = dense_output.end_time(self.rows) - self.rows[0, 0]
        turns_per_block = math.ceil(steps / STEPS_PER_TURN / BLOCKS)
        self.require_memory_for(int(turns_per_block * BLOCKS * _SAMPLES_PER_TURN) * _MEMORY_PER_SAMPLE)
        solution = self._solution
        start = solution.time
        has_threshold = crosses_threshold(self.rows, solution.control)
        if not has_threshold:
            run = follow_tangent(solution, turn, turns_per_block, BLOCKS)
            has_threshold = crosses_threshold(run.spline, solution.control)
        if has_threshold:
            start = solution.time
            run = follow_neighbour(solution, turn, turns_per_block, BLOCKS)
        self.effort += run.steps
        self._count_turns(start, run.spline)
        times = np.arange(start, self._solution.time, turn / _SAMPLES_PER_TURN)
        self.rows = solutions.rows_at(self.community, run.spline, times)
        return Measurement(run.divergence, turn * turns_per_block * BLOCKS, run.spline)


def _equilibrium_attractor(community: Community, rows: Array, leading_eigenvalue: complex, rate: float) -> Settled:
    """Return an equilibrium as an attractor, given its one filled row and the studied species' natural `rate`.

    Its sample spans a relaxation time, and at least any delay.
    """
    z = community.layout.state(rows[0]).copy()
    memory = community.spec.longest_delay
    relaxation_rate = max(float(np.nan_to_num(abs(leading_eigenvalue))), _SLOWEST_RELAXATION * rate)
    duration = max(memory, 1 / relaxation_rate)
    spline = dense_output.constant(z, -memory, duration + memory)
    orbit = Orbit(rows, edges=np.arange(2), repeats=True, spline=spline, span=(0, duration))
    attractor = Settled(community, "equilibrium", State(z), orbit, lyapunov=float(leading_eigenvalue.real))
    attractor.cached_rates[community.study.species] = rate
    return attractor
