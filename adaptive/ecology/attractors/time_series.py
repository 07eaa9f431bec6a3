"""Time series."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.limits import counted, require_memory
from adaptive.ecology.flows import discontinuities, solutions
from adaptive.ecology.flows.solutions import TOLERANCE, Solution
from adaptive.ecology.maps.trajectory import MapTrajectory
from adaptive.ecology.setup.community import Community, Halt, State

SAMPLES = 2001


class Run(NamedTuple):
    """Rows from time 0 on, the state at the end, and what stopped the run early, if anything."""

    rows: Array
    end: State
    halt: Halt | None


def run_for(
    community: Community,
    start: State,
    duration: float,
    samples: int = SAMPLES,
    precise: bool = False,
    states_only: bool = False,
) -> Run:
    """Every step of a map, or `samples` even times of a flow, from time 0 to `duration`.

    The run itself goes on to the end of that season, so that another can start from its end. With
    `states_only`, the rest of a flow's rows is left empty, which saves calling the model for each.
    """
    season = community.spec.season or 0.0
    halt = None
    if not community.spec.continuous:
        trajectory = MapTrajectory(community, start)
        count = counted("steps", math.ceil(duration)) + 1
        try:
            trajectory.run(int(math.ceil(count / (season or 1)) * (season or 1)))
        except Halt as error:
            halt = error
        return Run(trajectory.rows[:count], trajectory.state(), halt)
    require_memory(8.0 * samples * community.layout.width * 3, "This series", "Ask for fewer samples.")
    solution = Solution(community, start, discontinuities.jumps(community, start.z))
    if precise:
        solution.hold_to(tolerance=TOLERANCE / 100)
    until = math.ceil(duration / season - 1e-9) * season if season else duration
    counted("steps", math.ceil(until / solution.control.longest))
    times = np.linspace(0, duration, samples)
    parts = [np.empty((0, community.layout.width))]
    edges = np.linspace(0, until, 1 + min(64, math.ceil(until / season) if season else 64))
    for part, edge in zip(np.split(times, np.searchsorted(times, edges[1:-1])), edges[1:], strict=True):
        try:
            solution.forget()
            solution.go(edge, 1000 + (edge - solution.time) / solution.control.longest)
        except Halt as error:
            halt = error
            part = part[part < solution.time]
        if len(part):
            parts.append((solutions.states_at if states_only else solutions.rows_at)(community, solution.spline, part))
        if halt:
            break
    return Run(np.concatenate(parts), solution.state(), halt)


def log_densities(community: Community, rows: Array) -> Array:
    """A column for each type of the studied species."""
    return np.column_stack([community.log_density(rows, k) for k in community.studied])
