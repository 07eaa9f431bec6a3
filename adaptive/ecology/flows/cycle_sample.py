"""The rows that stand for one period of a flow.

A mutant that switches its action just before or after the resident differs from it only in a brief spell. So there
must be rows close on both sides of each of the resident's own switches. The solver stops at jumps of the forcing, but
not where an action jumps and the rates only bend, as they do when the switch is at its best time.
"""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.flows.solutions import rates_at
from adaptive.ecology.orbits.orbit import Orbit
from adaptive.ecology.setup.community import Community
from adaptive.solvers.growth.quadrature import Pieces

_OUTLYING = 1e3
_ROUNDING = 1e-11
"""A piece holds a switch if the rules differ this many times as much as is usual, and by more than rounding."""

_MOST_SWITCHES = 16
_BRIEFEST = 1e-8
"""A switch is narrowed down to this share of the period."""


def cycle_orbit(community: Community, spline: Array, start: float, stop: float) -> Orbit:
    forcing = community.spec.forcing
    points = 4 if forcing and forcing.interpolate else 3  # One step may span a record's whole swing.
    pieces = Pieces.over(spline[:, 0], start, stop, points)
    rows, gaps = _sampled(community, spline, pieces, pieces.edges[:-1], pieces.edges[1:])
    lengths = np.diff(pieces.edges)
    unevenness = gaps / lengths ** (2 * points - 2)  # Where all is smooth, this doesn't depend on the length.
    usual = np.partition(unevenness, place := len(gaps) * 3 // 4)[place]
    suspects = np.flatnonzero((gaps > _ROUNDING) & (unevenness > _OUTLYING * usual))
    if suspects.size:
        suspects = suspects[np.argsort(-gaps[suspects])[:_MOST_SWITCHES]]
        around = _narrowed(community, spline, pieces, suspects)
        pieces = pieces._replace(edges=np.union1d(pieces.edges, around))
        rows, _ = _sampled(community, spline, pieces, pieces.edges[:-1], pieces.edges[1:])
    edges = np.arange(3) * (len(rows) // 2)
    return Orbit(rows, edges, pieces.weights(), True, spline, (start, stop), pieces).with_pulses(community)


def _sampled(community: Community, spline: Array, pieces: Pieces, lows: Array, highs: Array) -> tuple[Array, Array]:
    """The rows at the nodes of some pieces; and by how much the rules differ there on a mean rate or action."""
    rows, rates = rates_at(community, spline, pieces.nodes(lows, highs))
    actions = [community.actions(rows, k) for k in community.residents.packs]
    values = np.hstack([rates, *actions]).reshape(2, len(lows), pieces.shares.shape[1], -1)
    first, second = (pieces.shares[rule] @ values[rule] for rule in range(2))
    return rows, (abs(first - second) / (1 + abs(first))).max(axis=1)


def _narrowed(community: Community, spline: Array, pieces: Pieces, suspects: Array) -> Array:
    """Two times that enclose the switch in each of these pieces."""
    lows = pieces.edges[suspects]
    highs = pieces.edges[suspects + 1]
    while (wide := highs - lows > _BRIEFEST * (pieces.edges[-1] - pieces.edges[0])).any():
        middles = (lows + highs) / 2
        _, gaps = _sampled(community, spline, pieces, np.append(lows, middles), np.append(middles, highs))
        early = gaps[: len(lows)] > gaps[len(lows) :]
        lows = np.where(wide & ~early, middles, lows)
        highs = np.where(wide & early, middles, highs)
    return np.append(lows, highs)
