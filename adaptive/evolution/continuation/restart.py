"""Evolution run afresh at one value of a tracked parameter, and the point from which continuation can go on."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.ecology.attractors.regroup import without_lost
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import State
from adaptive.evolution.continuation.arclength import Lost, Node, Path, is_followable
from adaptive.evolution.continuation.branch import reseeded
from adaptive.evolution.dynamics.assembly import Assembling
from adaptive.evolution.gradients.jacobian import jacobian
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.classify import root_errors
from adaptive.evolution.singular_points.newton import converge

AT_REST = ("uninvadable", "invadable", "undecided", "crowded", "neutral")

_TRIES = 20
_REACH = 0.05


@dataclass
class Rerun:
    """Where evolution ends, and how.

    node: the singular point there, or that about which the traits cycle; if it can be followed.
    errors: otherwise those of the traits, or NaN.
    happened: the events on the way that changed the types. ancestors: the sites at which types were added.
    """

    site: TraitPoint
    outcome: str = ""
    node: Node | None = None
    errors: Array = field(default_factory=lambda: np.zeros(0))
    happened: list[str] = field(default_factory=list)
    ancestors: list[TraitPoint] = field(default_factory=list)


def root_near(path: Path, u: float, site: TraitPoint) -> Node | None:
    """The isolated singular point that Newton's method finds from a site."""
    with contextlib.suppress(Lost):
        if is_followable(site) and (end := converge(site, _TRIES, _REACH)) and is_followable(end):
            node = Node(path, u, end, end.pinned())
            if node.slopes.isolated and np.isfinite(node.matrix).all():
                return node
    return None


def rerun(path: Path, u: float, types: Sequence[Sequence[Any]], start: State | None) -> Rerun:
    """A species that had died out may come back first. If one evolves to its extinction, the others go on."""
    found = without_lost(path.settled(u, types, start))
    if found.alive and (seeded := reseeded(path.site(found))):
        found = without_lost(settle(found.community, seeded))
    run = Rerun(path.site(found))
    middle = None
    while run.outcome in ("", "suicide"):
        if found.failed:
            raise ModelError(found.reason)
        run.site = path.site(found)
        if not run.site.alive:
            run.outcome = "extinct" if found.alive else found.kind
            return run
        begin = found.community, found.end
        middle = _walk(
            Assembling(found.community.study, run.site.traits, path.most_types, False, math.inf, begin), path.moves, run
        )
        found = without_lost(run.site.attractor)
    run.errors = np.full(len(run.site.x), math.nan)
    if middle is not None:
        node = root_near(path, u, run.site.moved(middle))
        run.node = node if node and node.stability == "oscillating" else None
    elif run.outcome in AT_REST:
        run.node = root_near(path, u, run.site)
        if run.node is None:
            _measure(run)
    return run


def _walk(walker: Assembling, moves: int, run: Rerun) -> Array | None:
    """Take the walker to its end. Returns the mean traits over its last lap, if it cycles with the same types."""
    trail: list[tuple[float, Array]] = []
    for move in range(1, moves + 1):
        before = walker.site
        walker.step(move)
        events = [event["event"] for event in walker.events]
        walker.events = []
        run.ancestors += [before] if {"branching", "invasion"} & set(events) else []
        run.happened += [name for name in events if name in ("branching", "invasion", "merge", "extinction")]
        trail.append((walker.memory["time"], walker.site.x))
        if walker.outcome:
            break
    run.site = walker.site
    run.outcome = walker.outcome or "unfinished"
    if run.outcome != "cycle":
        return None
    lap = [x for time, x in trail if time >= walker.memory["time"] - walker.memory["period"]]
    return np.asarray(np.mean(lap, axis=0)) if all(len(x) == len(run.site.x) for x in lap) else None


def _measure(run: Rerun) -> None:
    """Find the traits' errors; and whether they rest only because selection doesn't tell them from their neighbours."""
    site = run.site
    free = ~run.site.pinned()
    slopes = jacobian(site, free)
    run.errors[~free] = 0.0
    run.errors[free] = root_errors(site, free, slopes)
    if run.outcome == "uninvadable" and slopes.known and not (slopes.isolated or site.noisy):
        run.outcome = "neutral"
