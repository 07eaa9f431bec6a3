"""A community's orbit over a given time, for analyses that want the path and not only the attractor."""

import math
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.limits import checked_count, require_memory
from adaptive.ecology.flows import solutions
from adaptive.ecology.flows.solutions import TOLERANCE, Solution
from adaptive.ecology.maps.trajectory import MapTrajectory
from adaptive.ecology.setup.community import Community, Halt, State

SAMPLES = 2001
"""The default number of evenly spaced times at which a flow's series is sampled, both ends included."""

_PRECISE_TOLERANCE = TOLERANCE / 100
"""The local error allowed in a step of a precise series. No attractor corrects the errors of a transient."""

_MAX_PARTS = 64
"""The most parts in which a flow is solved. Only one part's dense solution is in memory at a time."""

_TURNS_PER_PART = 1000
"""The number of oscillations assumed in each part when the solver's steps are budgeted. The true number is unknown."""

_SEASON_ROUNDING = 1e-9
"""A duration that passes the end of a season by less than this share of a season doesn't begin another."""


class Run(NamedTuple):
    """The rows of an orbit from time 0 on, the state at its end, and the `Halt` that stopped it early, if any did."""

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
    """Return the orbit from time 0 to `duration`: every step of a map, or `samples` evenly spaced times of a flow.

    The run goes on to the end of the last season, so that another can start from its `end`.

    precise: whether a flow is solved with a tighter tolerance than usual.
    states_only: whether a flow's rows get only their times and states, which saves calling the model for each.
    """
    if not community.spec.continuous:
        return _run_map(community, start, duration)
    require_memory(8.0 * samples * community.layout.width * 3, "This series", "Ask for fewer samples.")
    solution = Solution.starting_at(community, start)
    if precise:
        solution.set_step_control(tolerance=_PRECISE_TOLERANCE)
    return _run_flow(solution, duration, samples, states_only)


def _run_map(community: Community, start: State, duration: float) -> Run:
    """Return every step of a map from time 0 to `duration`."""
    row_count = checked_count("steps", math.ceil(duration)) + 1
    season = community.spec.season or 1
    trajectory = MapTrajectory(community, start)
    halt = None
    try:
        trajectory.run(int(math.ceil(row_count / season) * season))
    except Halt as error:
        halt = error
    return Run(trajectory.rows[:row_count], trajectory.state(), halt)


def _run_flow(solution: Solution, duration: float, samples: int, states_only: bool) -> Run:
    """Advance `solution` from time 0, and return its rows at `samples` evenly spaced times up to `duration`."""
    community = solution.community
    season = community.spec.season
    end_time = duration
    part_count = _MAX_PARTS
    if season:
        end_time = math.ceil(duration / season - _SEASON_ROUNDING) * season
        part_count = min(_MAX_PARTS, math.ceil(end_time / season))
    checked_count("steps", math.ceil(end_time / solution.control.longest))

    edges = np.linspace(0, end_time, 1 + part_count)
    all_times = np.linspace(0, duration, samples)
    times_by_part = np.split(all_times, np.searchsorted(all_times, edges[1:-1]))
    make_rows = solutions.states_at if states_only else solutions.rows_at
    parts = [np.empty((0, community.layout.width))]
    halt = None
    for times, part_end in zip(times_by_part, edges[1:], strict=True):
        solution.forget()
        fewest_steps = (part_end - solution.time) / solution.control.longest
        try:
            solution.solve_until(part_end, turns=_TURNS_PER_PART + fewest_steps)
        except Halt as error:
            halt = error
            times = times[times < solution.time]
        if len(times):
            parts.append(make_rows(community, solution.spline, times))
        if halt:
            break
    return Run(np.concatenate(parts), solution.state(), halt)


def log_densities(community: Community, rows: Array) -> Array:
    """Return the log density of each type of the studied species, with the shape (rows, types)."""
    return np.column_stack([community.log_density(rows, k) for k in community.studied])
