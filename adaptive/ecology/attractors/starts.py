"""Where a community starts: the scenario's own start, and others spread around it."""

from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, State
from adaptive.solvers.ode.dense_output import NODES, piece_through

_HISTORY_PIECES = 128
"""The number of equal quartic pieces with which a model's `history` is approximated over the longest delay."""

_HEADROOM = 1.5
"""Starts reach this far, in log density, above the highest value of the scenario's start and its attractor."""

_UNSEEN_HEADROOM = 6.0
"""What replaces `_HEADROOM` for a density that is absent from the first attractor, or if there is no such attractor.

Such a density may persist only from a far higher start, as with an Allee effect.
"""

_FOOTROOM = 3
"""Starts reach this far, in log density, below the lowest value of the scenario's start and its attractor."""

_MAX_LOG_RANGE = 12
"""However deep an attractor's troughs, they don't extend the range of starts to more than this, in log density."""

_MIN_SHARE = 1e-9
"""The least position of a start within its range, as a share of that range, so that it has a logarithm."""


def initial_state(community: Community) -> State:
    """Return the scenario's start, with the model's history if it has one. Don't modify the result."""
    if community.spec.defines("start"):  # The start depends on the resident, so it can't be cached.
        return _compute_initial_state(community)
    cache: dict[object, State] = community.study.cached_starts
    if community.layout not in cache:
        cache[community.layout] = _compute_initial_state(community)
    return cache[community.layout]


def _compute_initial_state(community: Community) -> State:
    """Return the scenario's start. At time 0, values that the study gives take precedence over a model's `history`."""
    spec = community.spec
    start = community.start_values()
    if not (spec.longest_delay and spec.defines("history")):
        return State(community.encode(start))

    def history(time: float) -> dict[str, Any]:
        return start | spec.state_values(spec.call("history", float(time)), "history")

    absent: dict[str, float] = {}
    for species in community.study.absent:
        absent |= dict.fromkeys(spec.species[species].stages, 0.0)
    length = spec.longest_delay / _HISTORY_PIECES
    pieces = []
    for time in length * np.arange(-_HISTORY_PIECES, 0):
        values = np.array([community.encode(history(time + length * node) | absent) for node in NODES])
        sometimes_empty = values.min(axis=0) <= ABSENT
        values[:, sometimes_empty] = values[len(NODES) // 2, sometimes_empty]  # No quartic joins `ABSENT` to a number.
        pieces.append(piece_through(time, length, values))
    return State(community.encode(history(0.0) | community.study.start), np.array(pieces))


def quasirandom_points(count: int, size: int, seed: int) -> Array:
    """Return points, of shape (count, size), that fill the unit cube evenly: Roberts's sequence, shifted at random."""
    ratio = 2.0
    for _ in range(40):  # This converges to the generalised golden ratio, the root of x^(size + 1) = x + 1.
        ratio = (1 + ratio) ** (1 / (size + 1))
    increments = ratio ** -np.arange(1.0, size + 1)
    shift = np.random.default_rng(seed).random(size)
    return np.asarray((shift + np.arange(count)[:, None] * increments) % 1)


def occupied_start(first: Settled) -> Array:
    """Return the coordinates of the scenario's start, with individuals in the empty stages that a flow comes to fill.

    `first` is the outcome of that start. If `first` is an attractor, such a stage gets its greatest density on it.
    """
    community = first.community
    start = initial_state(community).z
    if not community.spec.continuous or start.min() > ABSENT:
        return start
    if first.is_attractor:
        start = np.where(start > ABSENT, start, first.box[1])
    return stability.with_fed_stages(community, start)


def further_starts(first: Settled, count: int) -> Array:
    """Return the coordinates of further starts, of shape (count, size), around the scenario's start and its outcome.

    `first` is that outcome. The starts alternate between an even spread in density and one in log density. Whatever is
    absent from the `occupied_start` is absent from all these starts.
    """
    community = first.community
    layout = community.layout
    start = occupied_start(first)
    low = start
    high = start
    on_attractor = np.zeros(layout.size, bool)
    if first.is_attractor:
        least, greatest = first.box
        on_attractor = greatest > ABSENT
        low = np.where(on_attractor, np.minimum(least, start), start)
        high = np.where(on_attractor, np.maximum(greatest, start), start)

    signed_margin = np.maximum(high - low, np.maximum(abs(high), 1.0))
    log_margin = np.where(on_attractor, _HEADROOM, _UNSEEN_HEADROOM)
    top = high + np.where(layout.logged, log_margin, signed_margin)
    deepest = np.minimum(top - _MAX_LOG_RANGE, start - _FOOTROOM)
    bottom = np.where(layout.logged, np.maximum(low - _FOOTROOM, deepest), low - signed_margin)

    shares = np.maximum(_unit_points(community, count), _MIN_SHARE)
    z = bottom + shares * (top - bottom)
    even_in_density = top + np.log(shares[::2])
    z[::2] = np.where(layout.logged & on_attractor, even_in_density, z[::2])
    for k, place in enumerate(layout.places):
        if not community.present(start, k):  # Its carried states never change, and would tell equal outcomes apart.
            z[:, place.coordinates] = start[place.coordinates]
    return np.where(start > ABSENT, z, ABSENT)


def _unit_points(community: Community, count: int) -> Array:
    """Return points of the unit cube, of shape (count, size), that change linearly along each array's classes.

    If the classes of a mesh, or a type's many stages, were drawn one by one, all starts would have much the same total.
    """
    layout = community.layout
    points = quasirandom_points(count, len(layout.groups) + len(layout.arrays), community.study.settings.seed)
    if not layout.arrays:
        return points
    columns = iter(points.T)
    parts = []
    for group in layout.groups:
        first_class = next(columns)
        if len(group) == 1:
            parts.append(first_class[None])
        else:
            last_class = next(columns)
            parts.append(np.linspace(first_class, last_class, len(group)))
    return np.concatenate(parts).T.copy()
