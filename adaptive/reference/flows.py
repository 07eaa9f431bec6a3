"""Simulation in continuous time, with seasons, pulses and delays, by scipy's LSODA."""

import bisect
import itertools
import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import LSODA

from adaptive.core.arrays import Array
from adaptive.reference.equations import Equations, Run
from adaptive.reference.forcing import Forcing
from adaptive.reference.objects import NoAnswer

_TOLERANCE = 1e-9
"""The relative error allowed in one step of the integrator."""

_SMALL = 1e-4
"""The integrator's absolute tolerance for a stage is `_TOLERANCE` times this share of its type's density.

A relative tolerance alone would not do, since a stage may be exactly 0.
"""

_RESCALE = 1e-2
"""The integrator restarts, with smaller absolute tolerances, when a density has fallen by this factor."""

_SCAN = 4096
"""The number of times within a season at which the forcing is examined for turning points."""

_MAX_SEASONS = 4096
"""The most seasons in a run, even if some budget is left.

A run without seasons is instead sampled at the ends of this many equal intervals.
"""

_MAX_TIME_SCALES = 1e6
"""A run without seasons ends after this many times `time_scale`, if its budget of evaluations lasts that long.

It does so only at an equilibrium, where the integrator's steps become very long.
"""

_INSIDE = 1e-13
"""The forcing is read at least this share of a season away from the ends of each smooth piece of the season.

If the forcing jumps at an end, the integrator then sees only the value on its own side of the jump.
"""


class _BudgetSpent(Exception):
    """The model has been evaluated as often as was allowed."""


class FlowRun:
    """One simulation of a flow, from `y` at time 0, which goes on until it has used `budget` evaluations of the model.

    `history(t)` gives `y` for t < 0, if the model has delays.
    """

    def __init__(
        self, equations: Equations, y: Array, history: Callable[[float], Array], budget: int, seed: int
    ) -> None:
        self.equations = equations
        self.spec = equations.spec
        self.forcing = Forcing(self.spec, seed, _MAX_SEASONS + 1)
        self.history = history
        self.budget = budget
        self.y = y
        self.step_ends: list[float] = []
        self.interpolants: list[Callable[[float], Array]] = []
        self.groups, self.positive = _groups(equations)
        self.filled = (y != 0) | ~self.positive
        """False for each stage that is empty, and into which nothing has flowed. Rounding must not fill it."""
        self.occupied = y != 0
        self.signed_sizes = np.where(y != 0, abs(y), 1.0)

    def run(self, time_scale: float) -> Run:
        """Simulate, and return the log sizes at the end of each season, or without seasons at regular intervals."""
        season = self.spec.season
        log_sizes = [self.equations.log_sizes(self.y)]
        try:
            if season:
                edges = self._edges(season)
                for number in range(_MAX_SEASONS):
                    self._season(number, season, edges)
                    log_sizes.append(self.equations.log_sizes(self.y))
            else:
                self._integrate(0.0, _MAX_TIME_SCALES * time_scale, lambda _: self.forcing.at(0, 0.0))
        except _BudgetSpent:
            if not self.step_ends:
                raise NoAnswer("Its budget was spent before its first step.") from None
        end = self.step_ends[-1]
        if not season:
            log_sizes = [self.equations.log_sizes(self._at(time)) for time in np.linspace(0, end, _MAX_SEASONS + 1)]
        solver_error = len(self.step_ends) * _TOLERANCE * (1 + abs(log_sizes[-1])) / end
        return Run(np.array(log_sizes), season or end / _MAX_SEASONS, solver_error, self.occupied)

    def _season(self, number: int, season: float, edges: list[float]) -> None:
        """Simulate one season, with its pulses and any pulse that begins the next. `edges` divide it into pieces."""
        origin = number * season
        for start, stop in itertools.pairwise(edges):
            earliest = start + _INSIDE * season
            latest = stop - _INSIDE * season

            def drivers(time: float, earliest: float = earliest, latest: float = latest) -> dict[str, float]:
                return self.forcing.at(number, min(max(time - origin, earliest), latest))

            self._integrate(origin + start, origin + stop, drivers)
            if stop in self.spec.pulses:
                self._pulse(origin + stop, self.forcing.at(number, stop))
        if 0.0 in self.spec.pulses:
            self._pulse(origin + season, self.forcing.at(number + 1, 0.0))

    def _pulse(self, time: float, drivers: dict[str, float]) -> None:
        just_before = time - _INSIDE * max(time, self.spec.season or 0.0)
        self.y = self.equations.step(self.y, self._past(just_before, self.y), drivers)
        self.filled = (self.y != 0) | ~self.positive
        self.occupied |= self.y != 0

    def _integrate(self, time: float, stop: float, drivers: Callable[[float], dict[str, float]]) -> None:
        """Advance `y` from `time` to `stop`, and keep the solution for the delays and the samples."""

        def rates(now: float, y: Array) -> Array:
            self.budget -= 1
            y = self._cleaned(y)
            change = self.equations.rates(y, self._past(now, y), drivers(now))
            self.filled |= change > 0
            return change

        longest = min([delay for delay in self.spec.delays.values() if delay], default=math.inf)
        while stop - time > _INSIDE * abs(stop):
            self.signed_sizes = np.maximum(self.signed_sizes, abs(self.y))
            sizes = self._sizes()
            absolute = _TOLERANCE * _SMALL * np.where(sizes > 0, sizes, 1.0)
            solver = LSODA(rates, time, self.y, stop, rtol=_TOLERANCE, atol=absolute, max_step=longest)
            while solver.status == "running" and (self._sizes() >= _RESCALE * sizes).all():
                if self.budget <= 0:
                    raise _BudgetSpent
                with warnings.catch_warnings(action="ignore"):  # LSODA warns of a failure, which is raised below.
                    solver.step()
                if solver.status == "failed":
                    raise NoAnswer(f"scipy's integrator failed at time {solver.t:.6g}.")
                time = solver.t
                self.y = self._cleaned(solver.y)
                self.step_ends.append(time)
                self.interpolants.append(solver.dense_output())
            self.occupied |= self.filled

    def _cleaned(self, y: Array) -> Array:
        """Return `y` with 0 in each empty stage, and wherever the integrator's error has made a density negative."""
        return np.where(self.positive, np.maximum(y, 0.0) * self.filled, y)

    def _sizes(self) -> Array:
        """Return the size against which each entry's error is judged.

        For a stage, that is its type's density. For an entry that may be negative, it is its greatest magnitude so far.
        """
        return np.where(self.positive, np.bincount(self.groups, self.y)[self.groups], self.signed_sizes)

    def _past(self, time: float, y: Array) -> dict[str, Array]:
        return {name: self._at(time - delay) if delay else y for name, delay in self.spec.delays.items()}

    def _at(self, time: float) -> Array:
        """Return `y` at an earlier time. At the time of a pulse, that is the state before it."""
        if time <= 0 or not self.step_ends:
            return self.history(min(time, 0.0))
        step = min(bisect.bisect_left(self.step_ends, time), len(self.step_ends) - 1)
        y = self.interpolants[step](time)
        return np.where(self.positive, np.maximum(y, 0.0), y)

    def _edges(self, season: float) -> list[float]:
        """Return times from 0 to `season` between which the forcing is monotone.

        They are the pulses, the dates of a record, and the turning points of the rates when the state is held still.

        The integrator stops at each of them, so that no step can pass over a brief event, such as a short breeding
        season.
        """
        y = np.where(self.positive & (self.y == 0), self._sizes(), self.y)  # An empty stage would hide its rates.
        past = dict.fromkeys(self.spec.delays, y)
        times = np.linspace(0, season * (1 - _INSIDE), _SCAN + 1)
        rates = np.array([self.equations.rates(y, past, self.forcing.at(0, time)) for time in times.tolist()])
        greatest = abs(rates).max(axis=0)
        # The rates are summed with unequal weights, so that opposite changes in two of them can't cancel.
        weights = np.sqrt(np.arange(2.0, len(y) + 2)) / np.where(greatest > 0, greatest, 1.0)
        changes = np.diff(rates, axis=0) @ weights
        directions = np.where(abs(changes) > _TOLERANCE, np.sign(changes), 0.0)
        turning_points = times[1:-1][directions[1:] != directions[:-1]]
        dates = self.spec.forcing.breaks if self.spec.forcing else np.zeros(0)
        return sorted({0.0, season, *self.spec.pulses, *dates, *turning_points.tolist()})


def _groups(equations: Equations) -> tuple[Array, Array]:
    """Return a label for each entry of `y`, and a mask of the entries that can't be negative.

    The stages of one type share a label, and so do the cells of one variable.
    """
    ecosystem = equations.ecosystem
    spec = equations.spec
    groups = np.arange(equations.size)
    positive = np.zeros(equations.size, bool)
    places = [
        *((resident, *place) for resident, place in zip(ecosystem.types, ecosystem.places, strict=True)),
        *((lineage.mutant, lineage.shares, lineage.carried) for lineage in equations.lineages),
    ]
    for individual, stages, carried in places:
        groups[stages] = stages.start
        positive[stages] = True
        positive[carried] = [name not in spec.signed for name in individual.species_spec.carries]
    first = ecosystem.variables.start
    for name in spec.variables:
        cells = slice(first, first + spec.length(name))
        groups[cells] = first
        positive[cells] = name not in spec.signed
        first = cells.stop
    return groups, positive
