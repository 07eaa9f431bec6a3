"""Evolution run afresh at one value of the tracked parameter, and the node from which continuation can go on.

A node is the community at one point of a branch, which is a curve of singular coalitions. `u` is the parameter, as a
fraction of the way from its first value to its last. A slot is one evolving trait of one resident type.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.ecology.attractors.regroup import without_lost
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import State
from adaptive.evolution.continuation.node import BranchLost, Node, is_followable
from adaptive.evolution.continuation.path import Path, with_lost_species
from adaptive.evolution.dynamics.assembly import Assembling
from adaptive.evolution.dynamics.community_types import TypeRecord
from adaptive.evolution.gradients.jacobian import jacobian
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.classify import root_errors
from adaptive.evolution.singular_points.newton import newton_root

AT_REST = ("uninvadable", "invadable", "undecided", "crowded", "neutral")
"""The outcomes of evolution in which the traits have stopped changing."""

_NEWTON_REACH = 0.05
"""The longest move of Newton's method, as a fraction of the range. Short moves find the nearest singular point."""

_NEWTON_TRIES = 20
"""The most iterations of Newton's method. It starts near the root, so few are needed."""


@dataclass
class Rerun:
    """Where a run of evolution ended, and how.

    point: the types at the end.
    outcome: as in `Evolution`; or "extinct"; or "neutral", if the traits rest at one of a continuum of points.
    node: the singular point at the end, or the one about which the traits cycle; or None if there is none to follow.
    errors: the error of each slot's trait, or NaN if it is unknown. It is used only if `node` is None.
    type_changes: the kinds of the events on the way that changed the number of types, in order.
    ancestors: the community just before each branching or invasion.
    """

    point: TraitPoint
    outcome: str = ""
    node: Node | None = None
    errors: Array = field(default_factory=lambda: np.zeros(0))
    type_changes: list[str] = field(default_factory=list)
    ancestors: list[TraitPoint] = field(default_factory=list)


def node_near(path: Path, u: float, point: TraitPoint) -> Node | None:
    """Return the singular point that Newton's method finds from `point`, if it is isolated and can be followed."""
    if not is_followable(point):
        return None
    root = newton_root(point, _NEWTON_TRIES, _NEWTON_REACH)
    if root is None or not is_followable(root):
        return None
    node = Node(path, u, root, root.pinned())
    with contextlib.suppress(BranchLost):
        if node.trait_jacobian.isolated and np.isfinite(node.full_jacobian).all():
            return node
    return None


def rerun(path: Path, u: float, types: Sequence[TypeRecord], start: State | None) -> Rerun:
    """Let `types` evolve at `u`, with assembly, from the ecological state `start`.

    A species that had died out is first given a chance to return. If a species evolves to its own extinction, the other
    species go on evolving.
    """
    attractor = without_lost(path.attractor_at(u, types, start))
    if attractor.is_attractor and (seeded := with_lost_species(attractor)):
        attractor = without_lost(settle(attractor.community, seeded))
    run = Rerun(path.trait_point(attractor))
    cycle_centre = None
    while run.outcome in ("", "suicide"):
        if attractor.failed:
            raise ModelError(attractor.reason)
        run.point = path.trait_point(attractor)
        if not run.point.alive:
            run.outcome = "extinct" if attractor.is_attractor else attractor.kind
            return run
        process = Assembling(attractor.community.study, run.point.traits, path.plan.max_types, start=attractor)
        cycle_centre = _run_to_end(process, path.plan.max_moves, run)
        attractor = without_lost(run.point.attractor)

    run.errors = np.full(len(run.point.x), math.nan)
    if cycle_centre is not None:
        node = node_near(path, u, run.point.moved(cycle_centre))
        if node and node.stability == "oscillating":
            run.node = node
    elif run.outcome in AT_REST:
        run.node = node_near(path, u, run.point)
        if run.node is None:
            _assess_resting_point(run)
    return run


def _run_to_end(process: Assembling, max_moves: int, run: Rerun) -> Array | None:
    """Step `process` to its end, and record in `run` what happens.

    If the traits cycle with a constant number of types, return their mean over the steps of the last period. Otherwise
    return None.
    """
    trajectory: list[tuple[float, Array]] = []
    for move in range(1, max_moves + 1):
        before = process.point
        process.step(move)
        event_kinds = [event["event"] for event in process.take_events()]
        if "branching" in event_kinds or "invasion" in event_kinds:
            run.ancestors.append(before)
        run.type_changes += [kind for kind in event_kinds if kind in ("branching", "invasion", "merge", "extinction")]
        trajectory.append((process.state.time, process.point.x))
        if process.outcome:
            break
    run.point = process.point
    run.outcome = process.outcome or "unfinished"
    if run.outcome != "cycle":
        return None
    lap_start = process.state.time - process.state.period
    lap = [x for time, x in trajectory if time >= lap_start]
    if any(len(x) != len(run.point.x) for x in lap):
        return None
    return np.asarray(np.mean(lap, axis=0))


def _assess_resting_point(run: Rerun) -> None:
    """Set `run.errors` where evolution has stopped at a point from which no branch can be followed.

    An uninvadable point that is one of a continuum gets the outcome "neutral".
    """
    point = run.point
    free = ~point.pinned()
    slopes = jacobian(point, free)
    run.errors[~free] = 0.0
    run.errors[free] = root_errors(point, free, slopes)
    if run.outcome == "uninvadable" and slopes.known and not (slopes.isolated or point.noisy):
        run.outcome = "neutral"
