"""The numerical solution of a community's flow or of a rare lineage within it, and rows along a solution.

A turn is a season or, in a model without seasons, one oscillation. A spline is a solution in the form that
`dense_output` defines. A bridge is one small step over the instant at which an empty stage begins to fill (`filling`).
"""

import math
from typing import Any

import numpy as np

from adaptive.compiler.calls import FAULT, OVERFLOW
from adaptive.compiler.mutants import BoundMutants
from adaptive.core.arrays import Array
from adaptive.ecology.flows import discontinuities, filling
from adaptive.ecology.orbits import pulses, stability
from adaptive.ecology.orbits.orbit import Orbit
from adaptive.ecology.orbits.preconditioner import ApproximateJacobian
from adaptive.ecology.orbits.trajectory import unbounded
from adaptive.ecology.setup.community import Community, Halt, State
from adaptive.solvers.growth.products import lineage_outcome
from adaptive.solvers.ode import right_hand_sides
from adaptive.solvers.ode.dense_output import interpolate, straight_piece, values_at
from adaptive.solvers.ode.integrator import Integrator
from adaptive.solvers.ode.step_control import INFLOW, STALLED, StepControl, jump_margin, next_stop
from adaptive.solvers.orbits.iterate import evaluate

TOLERANCE = 1e-9
"""The local error allowed in a step, in log density."""

_MIN_STEPS_PER_SEASON = 32
"""The fewest steps in a season, so that the solver can't step over the forcing."""

_NO_STEP_LIMIT = 1e30
"""The longest step of a flow that has no season."""

_MAX_STEPS_PER_TURN = 50_000
"""A flow without seasons has stalled if it needs more steps than this for each oscillation."""

_MAX_STEPS_PER_SEASON = 5_000_000
"""A seasonal flow has stalled if a season needs more steps than this, about what a century of daily forcing takes."""

_BUDGET_PER_TURN = 2000
"""`solve_until` checks the solver's progress after a budget of steps. Each turn to be solved adds this many to it."""

_TIME_ROUNDING = 1e-12
"""A solution has reached a time if it falls short by no more than this share of that time."""

_STIFF_AFTER = 400
"""The solver changes to an implicit method after this many steps whose length was limited by stability.

Most flows have come to rest by then.
"""

_EXPENSIVE_STIFF_AFTER = 15
"""What replaces `_STIFF_AFTER` for a model whose steps are expensive."""

_STEPS_PER_BRIDGE = 30
"""The step after a bridge is this many times shorter than the bridge, since the filled stages' logarithms are steep."""

_STEPS_BETWEEN_CLEARINGS = 4
"""The implicit steps after which a lineage's empty stages are cleared. A rounding error can't grow far in so few."""

_BDF_STEPS_BETWEEN_CLEARINGS = 200
"""What replaces `_STEPS_BETWEEN_CLEARINGS` for BDF, which starts again with very short steps each time."""


class Solution(Integrator):
    """The residents' solution from the state `start` at `time`. Its present coordinates are `y`.

    `phases` are the times within a season at which the forcing jumps, from `discontinuities.jumps`.
    """

    _equations = right_hand_sides.RESIDENTS

    def __init__(self, community: Community, start: State, phases: Array, time: float = 0.0) -> None:
        self.community = community
        delays = np.array(list(community.spec.delays.values()), float)
        season = community.spec.season or 0.0
        seasonal_limit = season / _MIN_STEPS_PER_SEASON if season else _NO_STEP_LIMIT
        stiff_after = _EXPENSIVE_STIFF_AFTER if community.expensive_step else _STIFF_AFTER
        control = StepControl(
            longest=float(min([*delays[delays > 0], seasonal_limit])),
            season=season,
            tolerance=TOLERANCE,
            size=community.layout.size,
            patience=0 if len(delays) else stiff_after,  # A delay equation never turns implicit.
            delays=delays,
            phases=phases,
            corners=discontinuities.corners(community) + time,
            domain=community.layout.domain,
        )
        super().__init__(self._equations, control, start.z, start.past, float(time))
        self.row = np.zeros(community.layout.width)
        """The row in which the model was last evaluated."""
        if community.large:
            self.jacobian = self._approximate_jacobian

    @staticmethod
    def starting_at(community: Community, start: State) -> "Solution":
        """Return the solution from `start` at time 0, with the jumps of the forcing that show in that state."""
        return Solution(community, start, discontinuities.jumps(community, start.z))

    def state(self) -> State:
        """Return a copy of the present state, with its time set back to 0."""
        return State(self.y.copy(), self.past())

    def set_step_control(self, **changes: float) -> None:
        """Change the `tolerance` or the `longest` step."""
        self.control = self.control._replace(**changes)  # type: ignore[arg-type]

    def stop_at(self, times: Array) -> None:
        """Make steps end at these `times` too, each of which comes only once."""
        if times.size:
            corners = np.union1d(self.control.corners, times)
            self.control = self.control._replace(corners=corners[corners > self.time])

    def solve_until(self, until: float, turns: float) -> int:
        """Advance to the time `until`, which is about `turns` turns ahead, and return the steps taken.

        The pace is checked whenever a budget of steps is spent, and `Halt` is raised if it is too slow to arrive within
        the limit on steps. A delay equation gets only one budget.
        """
        budget = int(_MAX_STEPS_PER_TURN * (turns + 1) ** 0.5 + _BUDGET_PER_TURN * turns)
        duration = until - self.time
        season = self.control.season
        max_steps = _MAX_STEPS_PER_SEASON * duration / season if season else _MAX_STEPS_PER_TURN * turns
        arrival = until - _TIME_ROUNDING * abs(until)
        taken = 0
        while self.time < arrival:
            before = self.time
            taken += self.advance(until, budget)
            progress = self.time - before
            fast_enough = progress * max_steps >= budget * duration
            if self.time < arrival and (self.memory or not fast_enough):
                raise self._too_slow(progress / budget)
        return taken

    def advance(self, until: float = math.inf, steps: int | None = None) -> int:
        """Advance to the time `until`, or by `steps` steps if sooner, with any pulses. Return the number of steps."""
        spec = self.community.spec
        if not spec.pulses:
            return super().advance(until, steps)
        taken = 0
        for time, declared in zip(*pulses.schedule(spec, self.time, until), strict=True):
            if time > self.time:
                taken += super().advance(float(time), None if steps is None else steps - taken)
            out_of_steps = self.time < time - pulses.slack(spec, time)
            if out_of_steps:
                return taken
            self._apply_pulse(np.array([time]), np.array([declared]))
        if until > self.time:
            taken += super().advance(until, None if steps is None else steps - taken)
        return taken

    def _apply_pulse(self, time: Array, declared: Array) -> None:
        """Apply the pulse that is due now. `time` and `declared`, of shape (1,), are as in `pulses.schedule`."""
        self.y[:] = self._state_after_pulse(time, declared, self._history(time))
        lowest, highest = self.control.domain
        if ((self.y < lowest) | (self.y > highest)).any():
            raise self.failure(OVERFLOW)

    def _history(self, time: Array) -> Array:
        """Return `y` and its value at each delay, as a pulse at the present `time` meets them: a row for each."""
        if not self.memory:
            return np.array([self.y] * (1 + len(self.control.delays)))
        history: Array = pulses.history_before(self.community.spec, self.spline, time)[0]
        undelayed = np.append(True, self.control.delays == 0)
        history[undelayed] = self.y  # Another pulse may have come at this instant, which the spline doesn't show.
        return history

    def _state_after_pulse(self, time: Array, declared: Array, history: Array) -> Array:
        """Return the residents' coordinates after a pulse that meets `history`."""
        (row,) = pulses.marked_rows(self.community, time, declared)
        self.community.layout.history(row)[:] = history
        return pulses.jump(self.community, row)

    def bridge(self, status: int, until: float, step: float) -> bool:
        """If an empty or nearly empty stage is about to fill, step over that instant. Return whether that was done."""
        layout = self.community.layout
        if self._equations is right_hand_sides.LINEAGE or all(len(place.stages) == 1 for place in layout.places):
            return False  # A lineage's stages are shares, and not logarithms.
        size = layout.size
        stop = next_stop(self.control, self.time, until)
        gap = filling.Gap(
            time=self.time,
            time_left=stop - self.time,
            margin=jump_margin(self.control.season, self.time),
            step=step,
            longest=self.control.longest,
        )
        bridge = filling.bridge(layout, self._rates_at, self.y[:size], gap)
        if bridge is None or not (status == INFLOW or bridge.filled.any()):
            return False
        y = self.y.copy()
        y[:size] = bridge.z
        filled = np.tile(bridge.filled, len(y) // size)
        y[size:][filled[size:]] = 0.0  # A filled stage soon forgets its own part of a tangent vector.
        piece = straight_piece(self.time, bridge.length, np.where(filled, y, self.y), y)
        end = stop if bridge.length >= gap.time_left else self.time + bridge.length
        self.append_step(piece, y, end, next_step=bridge.brief / _STEPS_PER_BRIDGE)
        return True

    def _rates_at(self, time: float, z: Array) -> Array:
        """Return the residents' rates in the state `z`, at a `time` within the next step; NaN if the model fails."""
        row = self.row.copy()  # It has the present season's noise.
        row[0] = time
        history = self.community.layout.history(row)
        history[:] = z
        if self.memory:
            delays = self.control.delays
            history[1:][delays > 0] = values_at(self.spline, time - delays[delays > 0])[:, : len(z)]
        return np.asarray(stability.outcomes(self.community, row[None])[0])

    def system(self, until: float) -> Any:
        """Return what the compiled right-hand side needs, with the noise of each season up to the time `until`."""
        community = self.community
        season = self.control.season
        first_season = 0
        noise = np.zeros((0, 0))
        if community.spec.noise:
            first_season = int(self.time // season)
            noise = community.study.noise.draw(first_season, int(until // season) - first_season + 1)
            self.stop_at(discontinuities.yearly_jumps(community, range(first_season, first_season + len(noise))))
        return right_hand_sides.ResidentSystem(
            stepper=community.stepper,
            size=community.layout.size,
            delays=self.control.delays,
            season=season,
            noise=noise,
            first_draw=first_season,
            row=self.row,
        )

    def _approximate_jacobian(self, time: float, y: Array) -> Any:
        """Return a cheap Jacobian at `y` for a large system's implicit steps, at the time of the last evaluation."""
        layout = self.community.layout
        row = self.row.copy()
        layout.state(row)[:] = y[: layout.size]
        return ApproximateJacobian(self.community).jacobian(row)

    def failure(self, status: int) -> Exception:
        """Return the `Halt` that explains why the integrator stopped with this `status`."""
        community = self.community
        layout = community.layout
        if status == OVERFLOW:
            return unbounded(layout, self.y[: layout.size])
        if status != STALLED:
            return community.halt(self.row)
        rates = self.step_scratch.stages[0, : layout.size]
        fastest = int(np.argmax(abs(rates)))
        name = layout.names[fastest]
        at = community.describe(self.row)
        if rates[fastest] > 0 or not layout.logged[fastest]:
            return Halt(f"{name} changes infinitely fast {at}.", escaped=True)
        hint = "" if layout.density[fastest] else " If it may be negative, name it in `signed`."
        return Halt(f"{name} reaches 0 in finite time, {at}.{hint}", escaped=True)

    def _too_slow(self, step: float) -> Halt:
        """Return the `Halt` for a solution that has slowed down to this mean `step`, with the likely causes."""
        sentences = [
            f"The solver's steps have become too short to go on, {step:.1g} {self.community.describe(self.row)}.",
            "The state may be held on a threshold, which a smooth rule would mend.",
        ]
        if self.memory:
            sentences.append("Or the delay equation may be stiff.")
        if self.control.season:
            sentences.append(f"Or the forcing needs more than {_MAX_STEPS_PER_SEASON:,} steps in a season.")
        return Halt(" ".join(sentences), escaped=False)


class LineageSolution(Solution):
    """The solution for one rare mutant lineage, along the residents' `orbit` from the start of its span.

    start: the lineage's first state, in the form of `Community.new_lineage_state`, and its past. Entry 0 of the state
        is the log of the lineage's size.
    vacant: a mask of the stages that no resident occupies. Such a stage stays exactly empty until something flows in.
    killed: whether a pulse has multiplied the lineage by 0.
    """

    _equations = right_hand_sides.LINEAGE

    def __init__(
        self, community: Community, orbit: Orbit, mutant: BoundMutants, start: State, phases: Array, vacant: Array
    ) -> None:
        super().__init__(community, start, phases, orbit.span[0])
        self.control = self.control._replace(size=len(start.z), domain=np.zeros((2, 0)))
        self._vacant_entries = 1 + np.flatnonzero(vacant)
        assert orbit.spline is not None
        self._orbit = orbit
        self._resident_spline = orbit.spline
        self._cursors = np.zeros(1 + len(self.control.delays), int)
        """The pieces of the residents' spline that were last read, for the present and for each delay."""
        self._mutant = mutant
        if not mutant.species_spec.many_stages or mutant.species_spec.carries:
            self.jacobian = None  # The approximate one suits only many stages with no carried state.
        self.killed = False

    @property
    def log_size(self) -> float:
        """The log of the lineage's size, which is -inf once it is killed."""
        return -math.inf if self.killed else float(self.y[0])

    def system(self, until: float) -> Any:
        """Return what the compiled right-hand side needs: the residents' system and orbit, and the mutant's kernel."""
        start, stop = self._orbit.span
        return right_hand_sides.LineageSystem(
            residents=super().system(until),
            grower=self._mutant.grower,
            actions=self._mutant.actions[0],
            host=self._resident_spline,
            cursors=self._cursors,
            start=float(start),
            period=float(stop - start) if self._orbit.repeats else 0.0,
        )

    def _apply_pulse(self, time: Array, declared: Array) -> None:
        """Apply a pulse to the lineage, in the state that the residents have just before that pulse."""
        mutant = self._mutant
        history = self._history(time)
        self.row[:] = pulses.rows_on(self.community, self._resident_spline, self._time_on_orbit(time), declared)[0]
        if mutant.species_spec.structured:  # The solver's error may have left a share slightly negative.
            shares = history[0, 1 : 1 + mutant.species_spec.size]
            clipped = np.maximum(shares, 0.0)
            shares[:] = clipped / clipped.sum()
        after = self.y.copy()
        lineage_outcome(mutant.grower, mutant.actions[0], self.row, history.ravel(), after)
        log_factor = after[0]
        if math.isnan(log_factor):
            raise self.failure(FAULT)
        self.row[self.community.layout.pulse] = 0.0
        if log_factor == -math.inf:
            self.killed = True
        if not self.killed:
            self.y[0] += log_factor
            self.y[1:] = after[1:]

    def _advance_implicitly(self, system: Any, until: float) -> int:
        """Take implicit steps. Their linear algebra may leak rounding errors into empty stages, so clear those."""
        empty = self._vacant_entries[self.y[self._vacant_entries] == 0]
        if not empty.size:
            return super()._advance_implicitly(system, until)
        buffer = self._buffer
        steps = _BDF_STEPS_BETWEEN_CLEARINGS if self.jacobian else _STEPS_BETWEEN_CLEARINGS
        self._buffer = buffer[: self._used + steps]  # The method stops when its buffer is full.
        status = super()._advance_implicitly(system, until)
        self._buffer = buffer
        self._clear_leaks(system, empty[abs(self.y[empty]) < self.control.tolerance])
        return status

    def _clear_leaks(self, system: Any, entries: Array) -> None:
        """Set to 0 the shares at these `entries` of the state, except those of stages that have an inflow."""
        rate = np.empty(len(self.y))
        just_before = self.time - jump_margin(self.control.season, self.time)
        while self.y[entries].any():
            cleared = self.y.copy()
            cleared[entries] = 0.0
            self.equations.rate(system, just_before, cleared, rate)
            if not rate[entries].any():
                self.y[:] = cleared
            entries = entries[rate[entries] == 0]

    def _time_on_orbit(self, time: Array) -> Array:
        """Return the time within the residents' span that matches a pulse's `time`, which has the shape (1,).

        On a cycle, a pulse at the very start of a period is matched with the period's end.
        """
        if not self._orbit.repeats:
            return time
        start, stop = self._orbit.span
        periods = (time - start - pulses.slack(self.community.spec, time[0])) // (stop - start)
        return np.asarray(time - periods * (stop - start))

    def _approximate_jacobian(self, time: float, y: Array) -> Any:
        """Return a cheap Jacobian: for the stages' shares, the mutant's matrix less its growth rate on the diagonal."""
        from scipy import sparse

        matrix = self._mutant.matrix_by_mutant(self.row)(0)
        if matrix is None:
            return sparse.csc_matrix((len(y), len(y)))
        growth_rate = self.step_scratch.stages[0, 0]
        among_shares = sparse.csc_matrix(matrix) - growth_rate * sparse.identity(len(y) - 1)
        return sparse.block_diag([np.zeros((1, 1)), among_shares], format="csc")

    def failure(self, status: int) -> Exception:
        return Halt("The mutant's own equation could not be integrated.", escaped=False, failed=True)


def states_at(community: Community, spline: Array, times: Array) -> Array:
    """Return a row for each of `times` along a solution, with only the time, the state and the delayed states set."""
    size = community.layout.size
    rows = np.zeros((len(times), community.layout.width))
    rows[:, 0] = times
    for position, delay in enumerate((0.0, *community.spec.delays.values())):
        first_column = 1 + position * size  # The compiled loop takes whole rows, and not a view of them.
        interpolate(spline, times - delay, rows, first_column, size)
    return rows


def rows_at(community: Community, spline: Array, times: Array) -> Array:
    """Return a filled row for each of `times` along a solution. Raise `Halt` if the model fails in one."""
    rows, _ = rows_and_rates_at(community, spline, times)
    return rows


def rows_and_rates_at(community: Community, spline: Array, times: Array) -> tuple[Array, Array]:
    """Return a filled row for each of `times` along a solution, and the coordinates' rates, of shape (times, size)."""
    layout = community.layout
    rows = states_at(community, spline, times)
    if community.spec.noise:
        seasons = (times // (community.spec.season or 1)).astype(int)
        first = int(seasons.min())
        noise = community.study.noise.draw(first, int(seasons.max()) - first + 1)
        rows[:, layout.noise] = noise[seasons - first]
    rates = np.empty((len(rows), layout.size))
    first_failure = evaluate(community.stepper, rows, rates)
    if first_failure >= 0:
        raise community.halt(rows[first_failure])
    return rows, rates
