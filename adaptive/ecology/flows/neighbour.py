"""The divergence of a neighbouring orbit, which replaces a tangent vector where a flow's rates jump at a threshold.

Two neighbouring orbits cross a threshold at slightly different times, and meanwhile have quite different rates. So the
distance between them jumps (the saltation), which a tangent vector misses, since it follows only the rates' slopes.

The neighbour is kept close by *rescalings*, which move it back to a fixed distance from the orbit. A *turn* is a season
or an oscillation. A *break* is a fixed time in the season at which the forcing jumps.
"""

import math

import numpy as np

from adaptive.compiler.layout.row import Layout
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.flows.solutions import TOLERANCE, Solution
from adaptive.ecology.flows.tangent import VANISHED, TangentRun
from adaptive.ecology.orbits.trajectory import generic_direction
from adaptive.solvers.ode import dense_output
from adaptive.solvers.ode.step_control import StepControl

_COLLAPSE = 0.02
"""Two successive steps below this share of the longest recent step suggest that the solver has met a threshold."""

_RECENT_STEPS = 12
"""The number of earlier steps that count as recent for `_COLLAPSE`. Closing in on a threshold takes fewer steps."""

_MIN_BEND = 0.1
"""The least change of a rate across very short steps that counts as a jump, as a share of the rate's whole range.

The change is first extrapolated from the short steps to a step of ordinary length.
"""

_DISTANCE = 2e-5
"""The distance, in log density, at which the neighbour is kept: far above the solver's error, but still linear."""

_LONG_RUN_TOLERANCE = TOLERANCE / 10
"""The local error allowed in a step of either orbit.

A smaller error could need steps so short that adding them to a large time would not change it.
"""

CYCLE_TOLERANCE = TOLERANCE / 100
"""What replaces `_LONG_RUN_TOLERANCE` round a cycle, where errors don't average out and times are early."""

_MAX_LOG_STRETCH = 3.0
"""If the log of the distance changes by more than this between two rescalings, rescalings become twice as frequent."""

_MAX_RESCALINGS = 32
"""The most rescalings in a turn.

More would not help where a pulse or a threshold shrinks the distance in an instant.
"""

_OFFSET = (3 - math.sqrt(5)) / 2
"""Rescalings come early by this share of their interval. It is irrational, as thresholds often lie at round times."""

_MAX_DIFFERENCE = 0.1
"""A stage in which the orbits differ by more than this, in log density, has only just begun to fill. It is left out."""

_HISTORY_SAMPLES = 24
"""With delays, the number of evenly spaced past times over which the distance between the orbits is averaged."""

_NODE_INSET = 1e-9
"""The share of a piece by which its ends are avoided when a history is sampled, since the state may jump there."""


def crosses_threshold(spline: Array, control: StepControl) -> bool:
    """True if a rate jumps along the solution `spline`, other than at the breaks of `control`, which are fixed times.

    The solver passes a jump only by a few very short steps, across which the slope of some coordinate changes.
    """
    if not spline.size:  # No round has been run yet.
        return False
    lengths = spline[:, -1]
    intervals = np.zeros(len(spline))  # Each piece's interval between breaks.
    if control.season:
        seasons, phases = np.divmod(spline[:, 0] + lengths / 2, control.season)
        intervals = seasons * (len(control.phases) + 1) + np.searchsorted(control.phases, phases)
    recent = np.zeros(len(spline))
    for back in range(1, _RECENT_STEPS + 1):
        same_interval = intervals[back:] == intervals[:-back]
        recent[back:] = np.maximum(recent[back:], lengths[:-back] * same_interval)
    short = lengths < _COLLAPSE * recent
    suspects = 1 + np.flatnonzero(short[1:-1] & short[2:])
    if not suspects.size:
        return False
    size = dense_output.state_size(spline)
    slopes = spline[:, 1 + size : 1 + 2 * size] / lengths[:, None]
    spans = lengths[suspects - 1] + lengths[suspects] + lengths[suspects + 1]
    bends = abs(slopes[suspects + 1] - slopes[suspects - 1]) * (recent[suspects] / spans)[:, None]
    return bool((bends > _MIN_BEND * np.ptp(slopes, axis=0)).any())


def follow_neighbour(
    residents: Solution,
    turn: float,
    turns_per_block: int,
    blocks: int,
    tangent: Array | None = None,
    tolerance: float = _LONG_RUN_TOLERANCE,
) -> TangentRun:
    """Advance the solution `residents` beside a neighbouring orbit, and return how the distance between them grew.

    `tolerance` is the local error allowed in a step. The other arguments and the result are those of `follow_tangent`.
    """
    if tangent is None:
        tangent = generic_direction(len(residents.y)) * (residents.y > ABSENT)
    start = residents.time
    orbit = _shifted_copy(residents, np.zeros(len(tangent)), tolerance)
    neighbour = _shifted_copy(residents, _DISTANCE * tangent, tolerance)
    divergence = np.zeros(blocks)
    interval = turn
    steps = 0
    for block in range(blocks):
        block_end = start + (block + 1) * turns_per_block * turn
        time = orbit.time - _OFFSET * interval
        while time < block_end:
            time = min(time + interval, block_end)
            steps += orbit.solve_until(time, turns=1)
            neighbour.solve_until(time, turns=1)
            neighbour.forget()
            stretch = _distance(orbit, neighbour) / _DISTANCE
            log_stretch = math.log(max(stretch, VANISHED))
            divergence[block] += log_stretch
            if stretch > VANISHED:
                _rescale(orbit, neighbour, 1 / stretch)
            else:
                neighbour = _shifted_copy(orbit, _DISTANCE * tangent, tolerance)
            if abs(log_stretch) > _MAX_LOG_STRETCH:
                interval = max(interval / 2, turn / _MAX_RESCALINGS)
    direction = _difference(orbit.community.layout, orbit.y, neighbour.y) / _DISTANCE
    residents.adopt(orbit.spline, orbit.y, orbit.time)
    return TangentRun(divergence, direction, orbit.spline, steps)


def _shifted_copy(solution: Solution, shift: Array, tolerance: float) -> Solution:
    """Return a solution that goes on from the present state of `solution` plus `shift`, at this `tolerance`."""
    copy = Solution(solution.community, solution.state().shifted(shift), solution.control.phases, solution.time)
    copy.set_step_control(tolerance=tolerance)
    copy.stiff = solution.stiff
    return copy


def _difference(layout: Layout, states: Array, neighbours: Array) -> Array:
    """Return `neighbours` less `states`, but 0 for a stage that is empty or just beginning to fill in either orbit."""
    difference = neighbours - states
    is_stage = np.zeros(layout.size, bool)
    for place in layout.places:
        is_stage[place.stages] = len(place.stages) > 1
    just_filling = is_stage & (abs(difference) > _MAX_DIFFERENCE)
    return np.where(just_filling | (np.minimum(states, neighbours) <= ABSENT), 0.0, difference)


def _distance(orbit: Solution, neighbour: Solution) -> float:
    """Return the distance between two solutions. With delays it is the root mean square over the longest delay."""
    differences = _difference(orbit.community.layout, orbit.y, neighbour.y)[None]
    if orbit.memory:
        times = orbit.time - orbit.memory * (np.arange(_HISTORY_SAMPLES, 0, -1) - _OFFSET) / _HISTORY_SAMPLES
        pasts = [dense_output.values_at(_recent_past(solution), times) for solution in (orbit, neighbour)]
        differences = np.concatenate([_difference(orbit.community.layout, *pasts), differences])
    return math.sqrt(np.mean(np.sum(differences**2, axis=1)))


def _recent_past(solution: Solution) -> Array:
    """Return the pieces of a solution's spline that its delays can reach."""
    return dense_output.since(solution.spline, solution.time - solution.memory)


def _rescale(orbit: Solution, neighbour: Solution, factor: float) -> None:
    """Multiply the difference of `neighbour` from `orbit` by `factor`, now and in any past."""
    z = orbit.y + factor * _difference(orbit.community.layout, orbit.y, neighbour.y)
    past = neighbour.spline
    if orbit.memory:  # The two pasts have different steps, so the new one has a piece between any two of their ends.
        orbit_past = _recent_past(orbit)
        edges = np.unique(np.concatenate([orbit_past[:, 0], past[:, 0], [orbit.time]]))
        edges = edges[edges >= max(orbit_past[0, 0], past[0, 0])]
        lengths = np.diff(edges)
        nodes = np.clip(dense_output.NODES, _NODE_INSET, 1 - _NODE_INSET)
        times = np.minimum(edges[:-1, None] + lengths[:, None] * nodes, np.nextafter(edges[1:, None], -math.inf))
        states = dense_output.values_at(orbit_past, times.ravel())
        states += factor * _difference(orbit.community.layout, states, dense_output.values_at(past, times.ravel()))
        past = dense_output.pieces_through(edges[:-1], lengths, states.reshape(*times.shape, -1))
    neighbour.adopt(past, z, orbit.time)
