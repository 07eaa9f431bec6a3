"""Time series."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError, number
from adaptive.core.limits import counted, require_memory
from adaptive.core.results import Result
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.sheets import Sheet
from adaptive.dynamics import tracks
from adaptive.dynamics.flow_loops import TOLERANCE
from adaptive.dynamics.flows import go
from adaptive.dynamics.maps import MapRunner
from adaptive.dynamics.orbit import Settled
from adaptive.dynamics.study import Study
from adaptive.dynamics.trajectory import Trajectory
from adaptive.dynamics.world import Halt, State, World

SAMPLES = 2001


class Run(NamedTuple):
    """Rows from time 0 on, the state at the end, and what stopped the run early, if anything."""

    rows: Array
    end: State
    halt: Halt | None


def positive(name: str, value: object) -> float:
    if number(name, value) <= 0:
        raise InputError(f"{name} must be above 0, but is {value!r}.")
    return number(name, value)


def run_for(world: World, start: State, duration: float, samples: int = SAMPLES, precise: bool = False) -> Run:
    """Every step of a map, or `samples` even times of a flow, from time 0 to `duration`.

    The run itself goes on to the end of that season, so that another can start from its end.
    """
    season = world.anatomy.season or 0.0
    halt = None
    if not world.anatomy.continuous:
        runner, count = MapRunner(world, start), counted("steps", math.ceil(duration)) + 1
        try:
            runner.run(int(math.ceil(count / (season or 1)) * (season or 1)))
        except Halt as error:
            halt = error
        return Run(runner.rows[:count], runner.state(), halt)
    require_memory(8.0 * samples * world.layout.width * 3, "This series", "Ask for fewer samples.")
    path = Trajectory(world, start, tracks.jumps(world, start.z))
    if precise:
        path.clock[TOLERANCE] /= 100
    until = math.ceil(duration / season - 1e-9) * season if season else duration
    counted("steps", math.ceil(until / path.longest))
    times, parts = np.linspace(0, duration, samples), [np.empty((0, world.layout.width))]
    edges = np.linspace(0, until, 1 + min(64, math.ceil(until / season) if season else 64))
    for part, edge in zip(np.split(times, np.searchsorted(times, edges[1:-1])), edges[1:], strict=True):
        try:
            path.forget()
            go(path, edge, 1000 + (edge - path.time) / path.longest)
        except Halt as error:
            halt, part = error, part[part < path.time]
        if len(part):
            parts.append(tracks.rows_at(world, path.track, part))
        if halt:
            break
    return Run(np.concatenate(parts), path.state(), halt)


def turn_of(found: Settled) -> float:
    """A natural unit of time on an attractor: a step, a season, an oscillation, or a relaxation time."""
    anatomy = found.world.anatomy
    if not anatomy.continuous or anatomy.season:
        return anatomy.season or 1.0
    start, stop = found.sample.span
    return stop - start if found.sample.repeats else (stop - start) * 32 / len(found.sample.rows)


@dataclass(frozen=True, eq=False, repr=False)
class Series(Result):
    """The residents' states and actions through time, each as name -> values."""

    time: Array
    states: dict[str, Array]
    actions: dict[str, Array]

    def _sentences(self) -> list[str]:
        last = ", ".join(f"{name} = {values[-1]:.7g}" for name, values in self.states.items())
        return [f"{self.inputs['scenario']} at time {self.time[-1]:g}: {last}."]

    def _json(self) -> dict[str, Any]:
        return {"time": self.time, "states": self.states, "actions": self.actions}

    def _sheets(self) -> dict[str, Sheet]:
        actions = {name + " (action)" * (name in self.states): v for name, v in self.actions.items()}
        return {"series": Sheet({"time": self.time, **self.states, **actions})}

    def _shown(self) -> list[Sheet]:
        return []


def simulate(
    scenario: ScenarioLike, duration: float = 100, *, samples: int = SAMPLES, **options: Unpack[Options]
) -> Series:
    """Run the residents from the scenario's start for `duration` steps or units of time.

    A map gives every step; a flow gives `samples` evenly spaced times, from its dense solution.
    """
    study = Study(scenario, options)
    world = World(study)
    samples = counted("samples", samples, 2, "steps")
    rows, _, halt = run_for(world, tracks.initial_state(world), positive("duration", duration), samples, True)
    if halt and (halt.failed or not len(rows)):
        raise ModelError(halt.reason)
    evolving = [(k, kind) for k, kind in enumerate(study.anatomy.species) if kind.actions]
    actions = {
        f"{kind.name}:{name}" if len(evolving) > 1 else name: world.actions(rows, k)[:, j].copy()
        for k, kind in evolving
        for j, name in enumerate(kind.actions)
    }
    inputs = study.inputs(analysis="simulate", duration=duration, samples=samples)
    notes = [f"The run stopped early. {halt.reason}"] if halt else []
    return Series(rows[:, 0].copy(), world.observe(rows), actions, inputs=inputs, notes=notes)
