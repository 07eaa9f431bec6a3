"""Events on a branch: the test function of each kind, and the search for the first event within a step.

A node is the community at one point of a branch, which is a curve of singular coalitions. An event is a qualitative
change along a branch, such as a fold or the onset of branching. Its test is a function of a node that changes sign at
the event, and that also returns a margin of error. `u` is the parameter, as a fraction of the way from its first value
to its last. A slot is one evolving trait of one resident type.

A Hopf point, where a complex pair of eigenvalues crosses the imaginary axis, is found here as an event of the kind
"stability". `branch.py` then tells it from a crossing of branches, where the eigenvalue is real.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.continuation.arclength import EventTest, locate
from adaptive.evolution.continuation.node import Node
from adaptive.evolution.gradients.best_invader import NEGLIGIBLE_EXPONENT, BestMutant, peak_near
from adaptive.evolution.gradients.jacobian import jacobian

_MAX_RELOCATIONS = 10
"""The most events that are located in the search for the earliest event within one step."""


class Crossing(NamedTuple):
    """An event that is known to lie within a step, because its `test` has changed sign.

    kind: "boundary", "fold", "stability", "branching" or "invasion".
    slot: for a boundary, the slot that leaves its bound. invader: for an invasion, the mutant.
    """

    kind: str
    test: EventTest
    slot: int | None = None
    invader: BestMutant | None = None


class LocatedEvent(NamedTuple):
    """An event at `node`, with the `error` of its `u`. The other fields are those of `Crossing`."""

    kind: str
    node: Node
    error: float
    slot: int | None = None
    invader: BestMutant | None = None


def curvature_test(node: Node) -> tuple[float, float]:
    """Return the greatest curvature of fitness at any type, which is 0 where branching begins, and its margin."""
    curvature, margin, _ = node.curvatures[node.most_disruptive_type]
    return curvature, margin


def stability_test(node: Node) -> tuple[float, float]:
    """Return the real part of the leading eigenvalue, and a margin of error that leaves out truncation error."""
    return node.leading_eigenvalue.real, float((abs(node.mutation_speeds) @ node.trait_jacobian.errors).sum())


def invasion_test(invader: BestMutant) -> EventTest:
    """Return the test whose value is the invasion exponent of one mutant."""

    def test(node: Node) -> tuple[float, float]:
        exponent = node.point.mutant_exponents(invader.type, invader.traits[None])
        return float(exponent.mean[0]), float(exponent.margin[0])

    return test


def fold_test(heading: Array) -> EventTest:
    """Return the test whose value is the parameter's component of the tangent that points along `heading`."""
    return lambda node: (float(node.tangent(heading)[-1]), 0.0)


def release_test(slot: int) -> EventTest:
    """Return the test whose value is the selection gradient away from the bound at which `slot` is held."""

    def test(node: Node) -> tuple[float, float]:
        point = node.point
        inward = 1 if point.x[slot] <= point.low[slot] else -1
        return float(inward * point.gradient.mean[slot]), float(point.gradient.margin[slot])

    return test


def mutant_crossings(node: Node, hint: BestMutant | None) -> Iterator[Crossing]:
    """Yield the ways in which mutants can invade `node`: first by branching, and then as distant mutants.

    `hint` is an invader of a nearby node. Its peak of fitness is tried too, as it may be too narrow for a search.
    """
    if node.disruptive_types:
        yield Crossing("branching", curvature_test)
    invader = node.invader_search.best
    if invader is None and hint is not None:
        invader = peak_near(node.point, hint)
    if invader is not None:
        yield Crossing("invasion", invasion_test(invader), invader=invader)


def first_event(
    first: Node, last: Node, crossings: Callable[[Node, BestMutant | None], Iterator[Crossing]]
) -> LocatedEvent | None:
    """Return the earliest event on the way from `first` to `last`, or None if there is none.

    `crossings(node, hint)` yields the events between `first` and `node`, with `hint` as in `mutant_crossings`. Whenever
    an event is located, the part of the branch before it is searched for an earlier event.
    """
    event: LocatedEvent | None = None
    located: set[tuple[str, int | None]] = set()
    for _ in range(_MAX_RELOCATIONS):
        candidates = crossings(last, event.invader if event else None)
        crossing = next((new for new in candidates if (new.kind, new.slot) not in located), None)
        if crossing is None:
            break
        event = _locate_crossing(first, last, crossing)
        last = event.node
        if crossing.kind != "invasion":  # Invasions are sought again, since another mutant may invade sooner.
            located.add((crossing.kind, crossing.slot))
        if crossing.kind == "fold":  # An eigenvalue passes 0 at every fold, and that is no second event.
            located.add(("stability", None))
    return event


def first_invasion(uninvadable: Node, invadable: Node) -> LocatedEvent | None:
    """Return where nearby or distant mutants can first invade, on the way from `uninvadable` to `invadable`."""
    event: LocatedEvent | None = None
    for _ in range(_MAX_RELOCATIONS):
        candidates = mutant_crossings(invadable, event.invader if event else None)
        crossing = next((new for new in candidates if event is None or new.kind == "invasion"), None)
        if crossing is None:
            break
        event = _locate_crossing(uninvadable, invadable, crossing)
        invadable = event.node
    return event


def _locate_crossing(first: Node, last: Node, crossing: Crossing) -> LocatedEvent:
    """Locate an event between two nodes. Its error also covers the errors that its test's margin leaves out."""
    node, error = locate(first, last, crossing.test)
    if crossing.kind == "invasion":  # An invader whose exponent is negligible is not found.
        error += _error_in_u(first, last, crossing.test, NEGLIGIBLE_EXPONENT * node.point.least_natural_rate)
    elif crossing.kind == "stability":
        error += _error_in_u(first, last, crossing.test, _eigenvalue_truncation(node))
    return LocatedEvent(crossing.kind, node, error, crossing.slot, crossing.invader)


def _error_in_u(first: Node, last: Node, test: EventTest, test_error: float) -> float:
    """Return the error in `u` that an error in a test's value causes, at the test's mean slope between two nodes."""
    change = abs(test(last)[0] - test(first)[0])
    fraction = min(test_error / change, 1.0) if change else 1.0
    return abs(last.u - first.u) * fraction


def _eigenvalue_truncation(node: Node) -> float:
    """Return how far truncation in the node's Jacobian may have moved its leading eigenvalue."""
    refined = jacobian(node.point, node.free)
    errors = np.nan_to_num(refined.errors + abs(refined.matrix - node.trait_jacobian.matrix))
    return float((abs(node.mutation_speeds) @ errors).sum())
