"""Switching to the branch that has one type more, or one fewer. Each function raises BranchLost if it finds none.

A node is the community at one point of a branch, which is a curve of singular coalitions. An event is a qualitative
change along a branch, such as a fold or the onset of branching. `u` is the parameter, as a fraction of the way from its
first value to its last.
"""

import contextlib

import numpy as np

from adaptive.core.errors import ModelError
from adaptive.ecology.attractors.regroup import Descendant, regroup
from adaptive.evolution.continuation.arclength import correct
from adaptive.evolution.continuation.branch import MEETING_GAP
from adaptive.evolution.continuation.events import LocatedEvent, first_invasion
from adaptive.evolution.continuation.node import BranchLost, Node, is_followable
from adaptive.evolution.dynamics.assembly import with_invader
from adaptive.evolution.dynamics.community_types import type_records, unchanged_types, with_split_type
from adaptive.evolution.gradients.best_invader import BestMutant
from adaptive.evolution.gradients.trait_point import TraitPoint

JUST_PAST = 0.002
"""How far past an invasion, in `u`, the new branch is started. At the invasion itself the invader's density is 0."""

WELL_PAST = 0.008
"""How far past an event, in `u`, evolution is run if no branch leads on. Events within this stretch count as one.

Closer to the event, selection or the ecology would be nearly neutral, and slow.
"""

MAX_TRAIT_CHANGE = 0.05
"""The fraction of its range by which a trait may change across an event. A larger change is a jump."""

_LOOK_AHEAD = WELL_PAST * 4.0 ** np.arange(4)
"""The distances ahead in `u` at which the community without a dying or merging type is tested, nearest first.

The first at which that community is uninvadable brackets the place where the type is lost.
"""


def node_with_invader(node: Node, invader: BestMutant) -> Node:
    """Return the singular coalition of a node's types and `invader`, just past where it begins to invade."""
    _, descendants = with_invader(node.point, invader)
    return _correct_at_fixed_u(_node_of(descendants, node, node.u + JUST_PAST))


def node_after_branching(node: Node, k: int) -> Node:
    """Split type `k` in two, a little apart, and solve for the parameter at which that pair is singular."""
    point = node.point
    _, _, direction = node.curvatures[k]
    move = MEETING_GAP * point.breadth * direction
    sides = [np.clip(point.x + sign * move, point.low, point.high) for sign in (-1, 1)]
    start = _node_of(with_split_type(point, k, sides), node, node.u)
    # The corrector keeps the pair's separation fixed, and is free to change `u`.
    separation = np.zeros(len(start.held))
    separation[start.point.slots_of(k + 1)] = direction[point.slots_of(k)]
    separation[start.point.slots_of(k)] = -direction[point.slots_of(k)]
    normal = np.append(separation[start.free], 0.0)
    return correct(start, start.y, normal / (np.linalg.norm(normal) or 1.0), MAX_TRAIT_CHANGE)


def locate_loss(node: Node, k: int, merges_into: int | None) -> LocatedEvent:
    """Locate the loss of type `k` a little ahead of `node`. It dies out, or joins the type at position `merges_into`.

    The type is lost where the community without it ceases to be invadable. The event's node is of that smaller
    community.
    """
    point = node.point
    descendants = unchanged_types(point)
    if merges_into is not None:
        pair = (merges_into, k)
        densities = [point.density(j) for j in pair]
        mean_traits = np.average([point.x[point.slots_of(j)] for j in pair], axis=0, weights=densities)
        merged = point.strategy(merges_into, mean_traits)
        descendants[merges_into] = Descendant(merges_into, merged, sum(densities) / densities[0])
    del descendants[k]

    invadable = _correct_at_fixed_u(_node_of(descendants, node, node.u))
    parameter_axis = invadable.unit_vector(-1)
    tangent = invadable.tangent(parameter_axis)
    for u_ahead in _LOOK_AHEAD:
        guess = invadable.y + tangent / tangent[-1] * u_ahead
        guess[-1] = min(guess[-1], 1.0)
        ahead = correct(invadable, guess, parameter_axis, MAX_TRAIT_CHANGE)
        if ahead.stability == "uninvadable":
            event = first_invasion(ahead, invadable)
            if event is None:
                break
            return event
    raise BranchLost


def _node_of(descendants: list[Descendant], parent: Node, u: float) -> Node:
    """Return the node at `u` whose types are `descendants`, which derive from the types of `parent`.

    `u` is capped at 1. The traits are not corrected, so the node is not yet on a branch.
    """
    path = parent.path
    u = min(u, 1.0)
    community, start = regroup(parent.point.attractor.community, parent.point.attractor.end, descendants)
    attractor = path.attractor_at(u, type_records(community, path.plan.traits), start)
    point = TraitPoint(attractor, parent.point.traits)
    with contextlib.suppress(ModelError):
        if is_followable(point):
            return Node(path, u, point, point.pinned())
    raise BranchLost


def _correct_at_fixed_u(node: Node) -> Node:
    return correct(node, node.y, node.unit_vector(-1), MAX_TRAIT_CHANGE)
