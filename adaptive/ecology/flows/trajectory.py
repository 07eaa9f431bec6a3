"""Following a flow, with or without delays and seasons."""

import math
from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.flows import discontinuities, solutions
from adaptive.ecology.flows.cycle_sample import cycle_orbit
from adaptive.ecology.flows.return_map import ReturnMap
from adaptive.ecology.flows.solutions import TOLERANCE, Solution, TangentSolution
from adaptive.ecology.orbits import pulses, stability
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.ecology.orbits.trajectory import (
    BLOCKS,
    LONGEST_LAP,
    NEUTRAL,
    Trajectory,
    approaches,
    direction,
    round_length,
)
from adaptive.ecology.setup.community import Community, State
from adaptive.solvers.ode import dense_output
from adaptive.solvers.orbits.pseudo_transient import Lap
from adaptive.solvers.orbits.statistics import recurrence

STEPS_PER_TURN = 16
"""A season, or one oscillation, counts as this many of the option `steps`."""

CLOSURE = 1e-7
"""How closely a cycle must return, in log density."""

VANISHED = 1e-280
"""A tangent vector that is shorter than this is lost, and begins again."""

_SAMPLES_PER_TURN = 20 * (1 + math.sqrt(5)) / 2  # Irrational, so that samples fall at all times of year.
_FIRST_ROUND = 400
_FIRST_LARGE_ROUND = 150
_FIRST_COSTLY_ROUND = 50
_SEARCH_TOLERANCE = 1e-5
_SEARCH_ROUNDS = 8
"""A flow that is costly, or has an equilibrium, is first followed only this closely. Newton's method will refine."""

_LONG_SEASON = 2000
_FEWEST_SEASONS = 3
"""A season of more steps than this counts as only this many, and a round may then have as few seasons as this."""
_JOINED = 1e-5
_WATCHED_SEASONS = 16
"""A start that comes this close to a known cycle has joined it. That is looked for after so many seasons of a round."""
_ROUGHLY = 0.05
"""An orbit that returns this closely, in log density, may be leapt along."""
_LAP_NOISE = TOLERANCE / 10
_CONSERVED = 1e-9
"""An eigenvalue below this share of the greatest is that of a conserved total."""
_STIFF_COST = 16
"""How many explicit steps an implicit one of a large flow costs."""


class FlowTrajectory(Trajectory):
    """`turn` is the season, or the latest estimate of the length of an oscillation.

    `known` are the attractors found so far, if this is a search for one.
    """

    def __init__(self, community: Community, start: State, known: Sequence[Settled] | None = None) -> None:
        super().__init__(community)
        self._season = community.spec.season or 0.0
        self.solution = Solution(community, start, discontinuities.jumps(community, start.z))
        self.turn = self._season
        self._times: Array = np.zeros(0)
        plain_seasons = self._season and not (community.spec.noise or community.spec.memory)
        self._cycles = [one for one in known or () if one.kind == "cycle" and plain_seasons]
        self._rounds = 0
        self._section = (0, 0.0)
        self._faithful = False
        """Whether it has begun again without nudges or rough steps, which would change a conserved total."""
        expects_rest = known is not None and (
            community.expensive_step or any(one.kind == "equilibrium" for one in known)
        )
        self._start = start
        self._rough = expects_rest and not self._season
        self._first = _FIRST_ROUND
        if self._rough and community.expensive_step and not community.spec.memory:
            self._first = _FIRST_COSTLY_ROUND
        if community.large:
            self._first = _FIRST_LARGE_ROUND

    def state(self) -> State:
        return self.solution.state()

    def shift(self, change: Array) -> None:
        old = self.solution
        self.solution = Solution(self.community, old.state().shifted(change), old.control.phases, time=old.time)
        self.solution.stiff = old.stiff

    def advance(self, level: int) -> None:
        if self._rounds == 1 and not self._faithful:  # Leave any symmetric orbit that is unstable to asymmetry.
            self.nudge(1e-6)
        self._rounds += 1
        solution = self.solution
        steps = round_length(self._first, level, 5 * self.size)
        solution.forget(rebase=not self._season)
        rough = self._rough and level < (_SEARCH_ROUNDS if self.community.large else _SEARCH_ROUNDS // 2)
        solution.hold_to(tolerance=_SEARCH_TOLERANCE if rough else TOLERANCE)
        start = solution.time
        if self._season:
            self._run_seasons(steps // 50, level)
        else:
            if reach := self.community.spec.memory:
                self.effort += solution.go(start + 8 * reach, 8 * reach / solution.control.longest)
            dear = solution.stiff and self.community.large
            solution.advance(steps=max(steps // _STIFF_COST, self._first) if dear else steps)
            self.effort += steps
        self._mark(start, solution.spline)
        self.rows = dense_output.since(solution.spline, start)

    def _run_seasons(self, count: int, level: int) -> None:
        solution = self.solution
        season = self._season
        first = round(solution.time / season)
        remembered = math.ceil(8 * self.community.spec.memory / season)
        taken = solution.go((first + 1) * season, 1)
        if self._joined():
            return
        if taken > _LONG_SEASON:
            count = max(_FEWEST_SEASONS + level, count * _LONG_SEASON // taken)
        count = count + remembered
        done = 1
        while self._cycles and done < min(count - 1, _WATCHED_SEASONS):
            done, taken = done + 1, taken + solution.go((first + done + 1) * season, 1)
            if self._joined():
                return
        taken += solution.go((first + count) * season, count - done)
        self.effort += min(taken, count * _LONG_SEASON)

    def _joined(self) -> Settled | None:
        """The known cycle that it is on at the end of a season. One more season could take as long as all else."""
        here = np.maximum(self.solution.y, ABSENT)
        return next((one for one in self._cycles if abs(np.maximum(one.end.z, ABSENT) - here).max() < _JOINED), None)

    def _mark(self, start: float, spline: Array) -> None:
        """Note the times at which the orbit completes a turn: each season, or each rise through mid-range."""
        if self._season:
            first = round(start / self._season)
            last = round(dense_output.end_time(spline) / self._season)
            self._times = self._season * np.arange(first, last + 1)
        else:
            run = dense_output.since(spline, start)
            late = run[len(run) // 2 :, 1 : 1 + self.size]
            low = late.min(axis=0)
            high = late.max(axis=0)
            i = int(np.argmax(high - low))
            times = np.empty(len(run))
            self._section = (i, float(low[i] + high[i]) / 2)
            self._times = times[: dense_output.crossings(run, *self._section, times)]
            if len(self._times) > 2:
                self.turn = float(self._times[-1] - self._times[0]) / (len(self._times) - 1)
        self.elapsed += STEPS_PER_TURN * max(len(self._times) - 1, 0)

    def periodic(self, known: Sequence[Settled], last_chance: bool) -> Settled | None:
        if self.community.spec.noise:
            return None
        if joined := self._joined():
            return joined
        extent = float(np.ptp(self.rows[-max(len(self.rows) // 3, 1) :, 1 : 1 + self.size], axis=0).max())
        if not self._season and extent < (0.1 if last_chance else 2e-3):
            for other in known:
                if other.kind == "equilibrium" and approaches(self.rows, other.end.z, last_chance=False):
                    return other
            found = self._equilibrium(last_chance)
            if found or extent < 1e-4:
                return found
        return self._cycle(CLOSURE * (1.0 if self._season else min(max(extent, 0.03), 1.0)))

    def _equilibrium(self, last_chance: bool) -> Settled | None:
        z = stability.equilibrium(self.community, self.solution.y)
        if z is None:
            return None
        nearing = approaches(self.rows, z, last_chance)
        upon = abs(z - self.solution.y).max() < 1e-5
        if not (nearing or upon):
            return None
        roots = stability.eigenvalues(self.community, z)
        unstable = roots[0].real > NEUTRAL * min(abs(roots).max(), 1.0) + 1e-10
        if unstable and upon:
            self.nudge(1e-4)
        if unstable or not nearing:
            return None
        if abs(roots).min() < _CONSERVED * abs(roots).max() and not last_chance:
            if not self._faithful and (self._rough or self._rounds > 1):
                self._rough = False
                self._faithful = True
                self.solution = Solution(self.community, self._restart(z), self.solution.control.phases)
                return None
            if abs(z - self.solution.y).max() > CLOSURE:
                return None
        reach = self.community.spec.memory
        length = max(reach, 1 / max(float(np.nan_to_num(abs(roots[0]))), 1e-3))
        spline = dense_output.constant(z, -reach, length + reach)
        orbit = Orbit(
            solutions.rows_at(self.community, spline, np.zeros(1)), np.arange(2), None, True, spline, (0, length)
        )
        return Settled(self.community, "equilibrium", State(z), orbit, None, float(roots[0].real))

    def _restart(self, end: Array) -> State:
        """The start, without whatever has been lost since."""
        return self._start.shifted(np.where(end > ABSENT, 0.0, 2 * ABSENT))

    def lap(self) -> tuple[Lap, Array] | None:
        community = self.community
        times = self._times
        spec = self.community.spec
        if spec.noise or spec.delays or len(times) < 4 or not self.repays_leaps(len(times)):
            return None
        marks = solutions.states_at(community, self.solution.spline, self._clear_of_pulses(times[-2 * LONGEST_LAP :]))
        turns = recurrence(marks, self.size, _ROUGHLY, 1)
        if not (turns and self.repays_leaps(len(times) / turns)):
            return None
        phases = self.solution.control.phases
        (i, level) = self._section
        ends = []
        if self._season:
            return Lap(ReturnMap(community, phases, turns * self._season), _LAP_NOISE), self.solution.y.copy()
        centre = stability.equilibrium(community, self.rows[len(self.rows) // 2 :, 1 : 1 + self.size].mean(axis=0))
        if centre is not None and abs(centre[i] - level) < np.ptp(self.rows[len(self.rows) // 2 :, 1 + i]) / 2:
            level = float(centre[i])  # However far the oscillation shrinks, it then still crosses the section.
            ends = [centre] if stability.eigenvalues(community, centre)[0].real < 0 else []
        period = float(times[-1] - times[-1 - turns])
        image = ReturnMap(community, phases, period, (i, level), period / turns / 2)
        z = image(marks[-1, 1 : 1 + self.size])
        return (Lap(image, _LAP_NOISE, ends), z) if np.isfinite(z).all() else None

    def _clear_of_pulses(self, times: Array) -> Array:
        """Just before these times, since a spline has two values at a pulse."""
        spec = self.community.spec
        return times - pulses.slack(spec, float(times[-1])) if spec.pulses else times

    def _cycle(self, closure: float) -> Settled | None:
        times = self._times
        spline = self.solution.spline
        width = self.community.layout.inputs
        if len(times) < 4:
            return None
        marks = solutions.states_at(self.community, spline, self._clear_of_pulses(times[1:]))
        marks[:, width] = np.log(np.diff(times))
        turns = recurrence(marks, width, closure, 1)
        if not turns:
            return None
        distant = marks[-1 - turns * max(len(marks) // 3 // turns, 1)]
        if abs(marks[-1] - distant)[1 : width + 1].max() > 100 * closure * max(
            1.0, min(abs(marks[-1, 1:width]).max(), 1e3)
        ):
            return None  # Each turn changes little, but the changes add up.
        turns = recurrence(marks, width, 100 * closure, 1)
        start = times[-1 - turns]
        stop = times[-1]
        spline = dense_output.since(spline, start - self.community.spec.memory).copy()
        orbit = cycle_orbit(self.community, spline, start, stop)
        period = turns * self._season or float(stop - start)
        return Settled(
            self.community,
            "cycle",
            self.state(),
            orbit,
            period,
            math.nan if self._season else 0.0,
        )

    def measure(self, steps: int, precise: bool) -> tuple[Array, float, Array | None]:
        turn = self.turn or dense_output.end_time(self.rows) - self.rows[0, 0]
        turns = math.ceil(steps / STEPS_PER_TURN / BLOCKS)
        self.reserve(int(turns * BLOCKS * _SAMPLES_PER_TURN) * 8)
        start = self.solution.time
        stretch, spline = self.diverge(turn, turns, BLOCKS)
        self._mark(start, spline)
        times = np.arange(start, self.solution.time, turn / _SAMPLES_PER_TURN)
        self.rows = solutions.rows_at(self.community, spline, times)
        return stretch, turn * turns * BLOCKS, spline

    def diverge(self, turn: float, turns: int, blocks: int, tangent: Array | None = None) -> tuple[Array, Array]:
        """Run on with a `tangent` vector, which is left at its last direction.

        Returns its log growth in each block of `turns`, and the spline.
        """
        size = self.size
        old = self.solution
        reach = self.community.spec.memory
        tangent = direction(size) * (old.y > ABSENT) if tangent is None else tangent
        state = old.state().rearranged(np.tile(np.arange(size), 2), np.zeros(2 * size))
        state.z[size:] = tangent
        columns = np.arange(1, 1 + 10 * size).reshape(5, 2, size)
        if state.past is not None:
            state.past[:, columns[:, 1].ravel()] = 0
            state.past[:, columns[0, 1]] = tangent
        solution = TangentSolution(self.community, state, old.control.phases, old.time)
        solution.stiff = old.stiff
        stretch = np.zeros(blocks)
        kept = [0, *columns[:, 0].ravel(), -1]
        parts = [solution.spline[:, kept]]
        done = 0
        for block in range(blocks):
            for first in range(0, turns, 4):
                count = min(4, turns - first)
                used = len(solution.spline)
                done += count
                self.effort += solution.go(old.time + done * turn, count)
                parts.append(solution.spline[used:, kept])
                solution.forget()
                recent = (
                    dense_output.values_at(solution.spline, solution.time - np.linspace(reach, 0, 24))
                    if reach
                    else solution.y[None]
                )
                length = math.sqrt(np.mean(np.sum(recent[:, size:] ** 2, axis=1)))
                stretch[block] += math.log(max(length, VANISHED))
                if length > VANISHED:
                    solution.y[size:] /= length
                    solution.spline[:, columns[:, 1].ravel()] /= length
                else:
                    solution.y[size:] = tangent
        spline = np.ascontiguousarray(np.concatenate(parts))
        old.adopt(spline, solution.y[:size], solution.time)
        tangent[:] = solution.y[size:]
        return stretch, spline
