"""The solution of a community's flow, of a tangent vector to it, or of a rare lineage within it."""

import math
from typing import Any

import numpy as np

from adaptive.compiler.calls import FAULT, OVERFLOW
from adaptive.compiler.mutants import BoundMutants
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.flows import discontinuities
from adaptive.ecology.orbits import pulses
from adaptive.ecology.orbits.orbit import Orbit
from adaptive.ecology.orbits.preconditioner import Stiffness
from adaptive.ecology.orbits.trajectory import unbounded
from adaptive.ecology.setup.community import Community, Halt, State
from adaptive.solvers.growth.products import change
from adaptive.solvers.ode import right_hand_sides
from adaptive.solvers.ode.dense_output import interpolate
from adaptive.solvers.ode.dopri5 import STALLED, Control
from adaptive.solvers.ode.integrator import Integrator
from adaptive.solvers.orbits.iterate import evaluate

TOLERANCE = 1e-9
"""The local error allowed in a step, in log density."""

_STEPS_PER_SEASON = 32
_MOST_PER_TURN = 50_000
_MOST_PER_SEASON = 5_000_000
"""More steps than these mean a stall. The second is about what a century of daily forcing takes."""
_PATIENCE = 400
"""A system goes implicit after this many steps that stability holds down. Most have come to rest by then."""
_COSTLY_PATIENCE = 15


class Solution(Integrator):
    """The residents' solution from `start`. `phases` are the jumps of the forcing."""

    _equations = right_hand_sides.RESIDENTS

    def __init__(self, community: Community, start: State, phases: Array, time: float = 0.0) -> None:
        self.community = community
        spec = community.spec
        delays = np.array(list(spec.delays.values()), float)
        season = spec.season or 0.0
        patience = _COSTLY_PATIENCE if community.expensive_step else _PATIENCE
        control = Control(
            longest=float(min([*delays[delays > 0], season / _STEPS_PER_SEASON or 1e30])),
            season=season,
            tolerance=TOLERANCE,
            size=community.layout.size,
            patience=0 if len(delays) else patience,
            delays=delays,
            phases=phases,
            corners=discontinuities.corners(community) + time,
            domain=community.layout.domain,
        )
        super().__init__(self._equations, control, start.z, start.past, float(time))
        self.row = np.zeros(community.layout.width)
        """The row that was last evaluated."""
        if community.large:
            self.jacobian = self._stand_in

    def hold_to(self, **changes: float) -> None:
        """Change the `tolerance` or the `longest` step."""
        self.control = self.control._replace(**changes)  # type: ignore[arg-type]

    def go(self, until: float, turns: float) -> int:
        """Advance to a time about `turns` oscillations ahead, or give up. Returns the steps taken.

        Without delays, it goes on past its first budget for as long as the pace promises an end.
        """
        budget = int(_MOST_PER_TURN * (turns + 1) ** 0.5 + 2000 * turns)
        taken = 0
        season = self.control.season
        span = until - self.time
        most = _MOST_PER_SEASON * span / season if season else _MOST_PER_TURN * turns
        while self.time < until - 1e-12 * abs(until):
            before = self.time
            taken += self.advance(until, budget)
            promising = (self.time - before) * most >= budget * span
            if self.time < until - 1e-12 * abs(until) and (self.memory or not promising):
                raise self._too_slow((self.time - before) / budget)
        return taken

    def advance(self, until: float = math.inf, steps: int | None = None) -> int:
        spec = self.community.spec
        taken = 0
        if not spec.pulses:
            return super().advance(until, steps)
        for time, declared in zip(*pulses.schedule(spec, self.time, until), strict=True):
            if time > self.time:
                taken += super().advance(float(time), None if steps is None else steps - taken)
            if self.time < time - pulses.slack(spec, time):
                return taken
            self._pulse(np.array([time]), np.array([declared]))
        if until > self.time:
            taken += super().advance(until, None if steps is None else steps - taken)
        return taken

    def _pulse(self, time: Array, declared: Array) -> None:
        self.y[:] = self._after(time, declared, self._lagged(time))
        domain = self.control.domain
        if ((self.y < domain[0]) | (self.y > domain[1])).any():
            raise self.failure(OVERFLOW)

    def _lagged(self, time: Array) -> Array:
        """The present state and the delayed ones, a row for each."""
        if not self.memory:
            return np.array([self.y] * (1 + len(self.control.delays)))
        lagged = pulses.before(self.community.spec, self.spline, time).reshape(-1, len(self.y))
        lagged[np.append(True, self.control.delays == 0)] = self.y  # Another pulse may have come at this instant.
        return lagged

    def _after(self, time: Array, declared: Array, lagged: Array) -> Array:
        """The residents' state after a pulse."""
        (row,) = pulses.marked(self.community, time, declared)
        row[1 : self.community.layout.inputs] = lagged.ravel()
        z, emptied = pulses.jump(self.community, row)
        if emptied:
            self.slow_down(pulses.HEAD_START * self.control.season / 10)
        return z

    def _too_slow(self, step: float) -> Halt:
        causes = ["The state may be held on a threshold, which a smooth rule would mend."]
        if self.memory:
            causes.append("Or the delay equation may be stiff.")
        if self.control.season:
            causes.append(f"Or the forcing needs more than {_MOST_PER_SEASON:,} steps in a season.")
        at = self.community.describe(self.row)
        return Halt(" ".join([f"The solver's steps have become too short to go on, {step:.1g} {at}.", *causes]), False)

    def state(self) -> State:
        return State(self.y.copy(), self.past())

    def system(self, until: float) -> Any:
        community = self.community
        season = self.control.season
        first = 0
        noise = np.zeros((0, 0))
        if community.spec.noise:
            first = int(self.time // season)
            noise = community.study.noise.draw(first, int(until // season) - first + 1)
        size = community.layout.size
        delays = self.control.delays
        return right_hand_sides.ResidentSystem(community.stepper, size, delays, season, noise, first, self.row)

    def _stand_in(self, time: float, y: Array) -> Any:
        row = self.row.copy()
        size = self.community.layout.size
        row[1 : 1 + size] = y[:size]
        return Stiffness(self.community).jacobian(row)

    def failure(self, status: int) -> Exception:
        community = self.community
        layout = self.community.layout
        if status == OVERFLOW:
            return unbounded(community, self.y[: layout.size])
        if status != STALLED:
            return community.halt(self.row)
        rates = self.room.stages[0, : layout.size]
        worst = int(np.argmax(abs(rates)))
        name = layout.names[worst]
        at = community.describe(self.row)
        if rates[worst] > 0 or not layout.logged[worst]:
            return Halt(f"{name} changes infinitely fast {at}.", escaped=True)
        hint = "" if layout.density[worst] else " If it may be negative, name it in `signed`."
        return Halt(f"{name} reaches 0 in finite time, {at}.{hint}", escaped=True)


class TangentSolution(Solution):
    """The state is the residents', followed by a tangent vector."""

    _equations = right_hand_sides.TANGENT

    def system(self, until: float) -> Any:
        return right_hand_sides.Tangent(super().system(until), np.empty(self.control.size), np.empty(len(self.row)))

    def _pulse(self, time: Array, declared: Array) -> None:
        states, vectors = np.hsplit(self._lagged(time), 2)
        gap = right_hand_sides.TANGENT_GAP / max(abs(vectors).max(), 1e-290)
        z = self._after(time, declared, states)
        try:
            beside = self._after(time, declared, states + gap * vectors)
        except Halt:
            beside = z
        self.y[:] = np.concatenate([z, np.where(np.minimum(z, beside) > ABSENT, beside - z, 0.0) / gap])

    def _stand_in(self, time: float, y: Array) -> Any:
        from scipy import sparse

        return sparse.block_diag([super()._stand_in(time, y)] * 2, format="csc")


class LineageSolution(Solution):
    """One mutant's own state, along the residents' orbit from its start. A pulse may leave it `killed`."""

    _equations = right_hand_sides.LINEAGE

    def __init__(self, community: Community, orbit: Orbit, mutant: BoundMutants, own: Array, phases: Array) -> None:
        super().__init__(community, State(own), phases, orbit.span[0])
        self.control = self.control._replace(size=len(own), domain=np.zeros((2, 0)))
        self._orbit = orbit
        self._mutant = mutant
        self._cursors = np.zeros(1 + len(self.control.delays), int)
        if not mutant.species_spec.many_stages or mutant.species_spec.carries:
            self.jacobian = None
        self.killed = False

    def _pulse(self, time: Array, declared: Array) -> None:
        (start, stop) = self._orbit.span
        mutant = self._mutant
        spline = self._orbit.spline
        assert spline is not None
        then = time
        lagged = self._lagged(time)
        after = self.y.copy()
        if self._orbit.repeats:  # A pulse at the very start of a period is kept at its end.
            laps = (time - start - pulses.slack(self.community.spec, time[0])) // (stop - start)
            then = time - laps * (stop - start)
        self.row[:] = pulses.rows_on(self.community, spline, then, declared)[0]
        shares = lagged[0, 1 : 1 + mutant.species_spec.size * mutant.species_spec.structured]
        shares[:] = np.maximum(shares, 0.0) / np.maximum(shares, 0.0).sum()
        change(mutant.grower, mutant.actions[0], self.row, lagged.ravel(), after)
        if math.isnan(after[0]):
            raise self.failure(FAULT)
        self.row[self.community.layout.pulse] = 0.0
        self.killed |= after[0] == -math.inf
        if not self.killed:
            self.y[:] = [self.y[0] + after[0], *after[1:]]

    @property
    def log_size(self) -> float:
        return -math.inf if self.killed else float(self.y[0])

    def system(self, until: float) -> Any:
        (start, stop) = self._orbit.span
        mutant = self._mutant
        spline = self._orbit.spline
        assert spline is not None
        period = float(stop - start) if self._orbit.repeats else 0.0
        residents = super().system(until)
        return right_hand_sides.Lineage(
            residents, mutant.grower, mutant.actions[0], spline, self._cursors, float(start), period
        )

    def _stand_in(self, time: float, y: Array) -> Any:
        from scipy import sparse

        matrix = self._mutant.matrix_finder(self.row)(0)
        if matrix is None:
            return sparse.csc_matrix((len(y), len(y)))
        shares = sparse.csc_matrix(matrix) - self.room.stages[0, 0] * sparse.identity(len(y) - 1)
        return sparse.block_diag([np.zeros((1, 1)), shares], format="csc")

    def failure(self, status: int) -> Exception:
        return Halt("The mutant's own equation could not be integrated.", escaped=False, failed=True)


def states_at(community: Community, spline: Array, times: Array) -> Array:
    """Rows with the time, the state and the delayed states, but nothing more filled in."""
    size = community.layout.size
    rows = np.zeros((len(times), community.layout.width))
    rows[:, 0] = times
    for d, delay in enumerate((0.0, *community.spec.delays.values())):
        interpolate(spline, times - delay, rows, 1 + d * size, size)
    return rows


def rows_at(community: Community, spline: Array, times: Array) -> Array:
    """Complete rows at these times."""
    return rates_at(community, spline, times)[0]


def rates_at(community: Community, spline: Array, times: Array) -> tuple[Array, Array]:
    """The same, with the coordinates' rates of change."""
    rows = states_at(community, spline, times)
    layout = community.layout
    if community.spec.noise:
        draws = (times // (community.spec.season or 1)).astype(int)
        first = int(draws.min())
        rows[:, layout.noise] = community.study.noise.draw(first, int(draws.max()) - first + 1)[draws - first]
    failed = evaluate(community.stepper, rows, rates := np.empty((len(rows), layout.size)))
    if failed >= 0:
        raise community.halt(rows[failed])
    return rows, rates
