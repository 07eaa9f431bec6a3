"""The rows that stand for one period of a flow's cycle.

The period is cut into *pieces*, one for each step of the solver. The rows lie at the nodes of two quadrature rules,
Lobatto's and Gauss's, on each piece. In this file a *rule* is always such a quadrature rule.

A mutant that switches its action just before or after the resident differs from it only briefly. So there must be rows
close on both sides of each of the resident's own switches. The solver stops at jumps of the forcing. It doesn't stop
where an action jumps but the rates stay continuous, as they do when the switch is at its best time. Such switches are
found here, by looking for pieces on which the two rules disagree.
"""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.flows.solutions import rows_and_rates_at
from adaptive.ecology.orbits.orbit import Orbit
from adaptive.ecology.setup.community import Community
from adaptive.solvers.growth.quadrature import Pieces

_NODES = 3
"""The number of nodes that each rule has on each piece."""

_NODES_WITH_INTERPOLATED_RECORD = 4
"""What replaces `_NODES` if a record is interpolated, since one step may then span a whole swing of the record."""

_OUTLYING = 1e3
"""A piece holds a switch if the rules' difference on it is over this many times the upper quartile of all pieces.

The differences are first scaled to allow for the pieces' lengths.
"""

_ROUNDING = 1e-11
"""A difference between the rules that is no larger than this may be only rounding."""

_MAX_SWITCHES = 16
"""The most switches that are located in one period. Those on which the rules differ most are taken."""

_SWITCH_WIDTH = 1e-8
"""The share of the period to which the time of a switch is narrowed down."""


def cycle_orbit(community: Community, spline: Array, start: float, stop: float) -> Orbit:
    """Return the sample of a cycle whose solution `spline` covers one period, from the time `start` to `stop`."""
    forcing = community.spec.forcing
    nodes = _NODES_WITH_INTERPOLATED_RECORD if forcing and forcing.interpolate else _NODES
    pieces = Pieces.over(spline[:, 0], start, stop, nodes)
    rows, differences = _sample(community, spline, pieces, pieces.edges[:-1], pieces.edges[1:])
    switching = _pieces_with_switches(pieces, differences, nodes)
    if switching.size:
        brackets = _bracket_switches(community, spline, pieces, switching)
        pieces = pieces._replace(edges=np.union1d(pieces.edges, brackets))
        rows, _ = _sample(community, spline, pieces, pieces.edges[:-1], pieces.edges[1:])
    rows_per_rule = len(rows) // 2
    orbit = Orbit(
        rows,
        edges=np.arange(3) * rows_per_rule,
        weights=pieces.weights(),
        repeats=True,
        spline=spline,
        span=(start, stop),
        pieces=pieces,
    )
    return orbit.with_pulses(community)


def _sample(community: Community, spline: Array, pieces: Pieces, lows: Array, highs: Array) -> tuple[Array, Array]:
    """Return the rows at both rules' nodes on the intervals from `lows` to `highs`, and the rules' difference on each.

    Each rule gives a mean of every rate and action on an interval. The difference is the largest disagreement between
    the rules' means, and is relative for a mean above 1. Rates are multiplied by period / 2π, to have no unit.
    """
    rows, rates = rows_and_rates_at(community, spline, pieces.nodes(lows, highs))
    radian = np.ptp(pieces.edges) / (2 * np.pi)
    varying_actions = [community.actions(rows, k) for k in community.residents.packs]
    # The axes are the rule, the interval, the node, and the rate or action.
    values = np.hstack([rates * radian, *varying_actions]).reshape(2, len(lows), pieces.shares.shape[1], -1)
    lobatto_means = pieces.shares[0] @ values[0]
    gauss_means = pieces.shares[1] @ values[1]
    differences = abs(lobatto_means - gauss_means) / (1 + abs(lobatto_means))
    return rows, differences.max(axis=1)


def _pieces_with_switches(pieces: Pieces, differences: Array, nodes: int) -> Array:
    """Return the indices of the pieces on which two rules of `nodes` nodes have unusually large `differences`."""
    # Where all is smooth, the difference is proportional to this power of the length.
    roughness = differences / np.diff(pieces.edges) ** (2 * nodes - 2)
    upper_quartile = len(roughness) * 3 // 4
    usual_roughness = np.partition(roughness, upper_quartile)[upper_quartile]
    suspects = np.flatnonzero((differences > _ROUNDING) & (roughness > _OUTLYING * usual_roughness))
    return suspects[np.argsort(-differences[suspects])[:_MAX_SWITCHES]]


def _bracket_switches(community: Community, spline: Array, pieces: Pieces, switching: Array) -> Array:
    """Return a time just before and a time just after the switch in each of the pieces `switching`, by bisection."""
    narrow_enough = _SWITCH_WIDTH * (pieces.edges[-1] - pieces.edges[0])
    lows = pieces.edges[switching]
    highs = pieces.edges[switching + 1]
    while True:
        too_wide = highs - lows > narrow_enough
        if not too_wide.any():
            return np.append(lows, highs)
        middles = (lows + highs) / 2
        _, differences = _sample(community, spline, pieces, np.append(lows, middles), np.append(middles, highs))
        in_first_half = differences[: len(lows)] > differences[len(lows) :]
        lows = np.where(too_wide & ~in_first_half, middles, lows)
        highs = np.where(too_wide & in_first_half, middles, highs)
