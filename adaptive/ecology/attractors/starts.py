"""Where a community starts: the scenario's own start, and others spread around it."""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, State
from adaptive.solvers.ode.dense_output import NODES, piece

_HISTORY_PIECES = 128


def initial_state(community: Community) -> State:
    """The scenario's start, with the model's history if it has one."""
    starts: dict[object, State] = community.study.cached_starts
    if community.spec.defines("start"):  # It depends on the resident.
        return _initial_state(community)
    return starts.get(community.layout) or starts.setdefault(community.layout, _initial_state(community))


def _initial_state(community: Community) -> State:
    start = community.start_values()
    spec = community.spec
    reach = community.spec.memory
    if not (reach and spec.defines("history")):
        return State(community.encode(start))

    absent = {name: 0.0 for s in community.study.absent for name in spec.species[s].stages}

    def at(time: float) -> Array:
        return community.encode(start | spec.state_values(spec.call("history", float(time)), "history") | absent)

    length = reach / _HISTORY_PIECES
    times = length * np.arange(-_HISTORY_PIECES, 0)
    past = np.array([piece(t, length, np.array([at(t + length * x) for x in NODES])) for t in times])
    now = start | spec.state_values(spec.call("history", 0.0), "history") | community.study.start
    return State(community.encode(now), past)


def spread(count: int, size: int, seed: int) -> Array:
    """`count` points that fill the unit cube evenly: Roberts's sequence, shifted at random."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (size + 1))
    shift = np.random.default_rng(seed).random(size)
    points: Array = (shift + np.arange(count)[:, None] * ratio ** -np.arange(1.0, size + 1)) % 1
    return points


def scattered(first: Settled, count: int) -> Array:
    """Starts around an outcome and the scenario's start: half even in density, half in its logarithm."""
    community = first.community
    start = initial_state(community).z
    logged = community.layout.logged
    low, high = first.box if first.alive else (np.full(len(start), ABSENT),) * 2
    seen = high > ABSENT
    low = np.where(seen, np.minimum(low, start), start)
    high = np.where(seen, np.maximum(high, start), start)
    margin = np.maximum(high - low, np.maximum(abs(high), 1.0))
    top = high + np.where(logged, np.where(seen, 1.5, 6.0), margin)
    bottom = np.where(logged, np.maximum(low - 3, np.minimum(top - 12, start - 3)), low - margin)
    unit = np.maximum(_smooth_points(community, count), 1e-9)
    z = bottom + unit * (top - bottom)
    z[::2] = np.where(logged & seen, top + np.log(unit[::2]), z[::2])
    for k, place in enumerate(community.layout.places):
        if not community.present(start, k):  # What it carries never changes, and would tell equal outcomes apart.
            z[:, place.coordinates] = start[place.coordinates]
    return np.where(start > ABSENT, z, ABSENT)


def _smooth_points(community: Community, count: int) -> Array:
    """Points of the unit cube. Along an array they run straight, or all would have much the same total."""
    groups = community.layout.groups
    ends = spread(count, len(groups) + len(community.layout.arrays), community.study.settings.seed)
    if not community.layout.arrays:
        return ends
    columns = iter(ends.T)
    parts = [np.linspace(next(columns), next(columns), len(g)) if len(g) > 1 else next(columns)[None] for g in groups]
    return np.concatenate(parts).T.copy()
