"""Following one branch of singular coalitions step by step, and recording the events on it.

Lengths along a branch are in the coordinates of `Node`, in which each range has length 1.

`u` is the parameter, as a fraction of the way from its first value to its last. A slot is one evolving trait of one
resident type. An event is a qualitative change along a branch, such as a fold or the onset of branching. A trait's
breadth is the distance over which it matters to a mutant's fitness.

The end state is the branch on which evolution ends (see `EndState`). A side branch is one that the end state has left,
and that is followed further for the diagram.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import State
from adaptive.evolution.continuation.arclength import correct
from adaptive.evolution.continuation.events import (
    Crossing,
    LocatedEvent,
    first_event,
    fold_test,
    release_test,
    stability_test,
)
from adaptive.evolution.continuation.node import BranchLost, IrregularDynamics, Node
from adaptive.evolution.continuation.path import Path, with_lost_species
from adaptive.evolution.continuation.rows import EventRow, PointRow, TypeRow, event_row, node_type_rows, point_row
from adaptive.evolution.dynamics.community_types import TypeRecord, conspecifics, present_types
from adaptive.evolution.gradients.best_invader import BestMutant
from adaptive.evolution.gradients.trait_point import TraitPoint

MEETING_GAP = 0.012
"""Two types that are closing in are about to merge once they are within this fraction of each trait's breadth.

After a branching, the two daughter types start this far to either side of their parent. Closer types are nearly
neutral, and so slow to settle.
"""

_RESOLUTION = 2e-5
"""The precision to which a branch is followed, as a length. A branch ends this close to a species' extinction."""

_SHORTEST_STEP = _RESOLUTION / 4
"""If no step down to this length succeeds, the branch has stalled."""

_MIN_COSINE = 0.95
"""The least cosine of the angle by which the tangent may turn in one step. A sharper turn may be to another branch."""

_CORNER_STEP = 50 * _RESOLUTION
"""A step shorter than this may turn by any angle, so that a sharp bend can be passed."""

_MAX_ATTRACTOR_CHANGE = 0.25
"""How much a state's extremes may change in one step, as a fraction of its greatest value so far on the branch.

A larger change is taken for a jump to another attractor.
"""

_FADED = 0.004
"""A type is dropped once its predicted extinction is within this length, if its species has other types."""

_TOWARDS_EXTINCTION = 0.7
"""A step covers at most this fraction of the predicted distance to a type's extinction."""

_TOWARDS_MEETING = 0.6
"""A step covers at most this fraction of the predicted distance to the meeting of two types."""

_NEAR_IRREGULAR = 1 / 4
"""A branch ends if a step shorter than this fraction of the plan's `spacing` meets irregular dynamics.

Those are chaos, noise or quasiperiodicity. Going closer is costly, because long cycles lead up to them.
"""


@dataclass
class BranchState:
    """All that a branch carries from one step to the next. It is plain data, so `asdict` gives its checkpoint.

    mode: "follow" while the branch is being continued, and "done" after. `EndState` explains "start" and "grid".
    number: the branch's number in the result.
    u, types, attractor_end: the parameter and the types at the last point reached, and the `z` and `past` of the last
        state on the attractor there.
    held: for each slot, whether it stays at its bound.
    heading: the direction of the last step. step: the length to try next.
    density_declines: for each type, how fast its density fell per unit of length in the last step.
    state_sizes: for each state of the model, its greatest value so far.
    stability: the class of the last point that was recorded, such as "uninvadable".
    is_attracting: whether the coalition attracts, or None at a fold.
    is_forward: whether `u` is rising.
    landed_at: the `u` at which a trait last reached its bound.
    fold_at: for a side branch that leaves the end state at a fold, the `u` of that fold.
    """

    mode: Literal["start", "follow", "grid", "done"] = "start"
    number: int = 0
    u: float = 0.0
    types: list[TypeRecord] = field(default_factory=list)
    attractor_end: tuple[Array, Array | None] | None = None
    held: list[bool] = field(default_factory=list)
    heading: list[float] = field(default_factory=list)
    step: float = 0.0
    density_declines: list[float] = field(default_factory=list)
    state_sizes: list[float] = field(default_factory=list)
    stability: str = ""
    is_attracting: bool | None = None
    is_forward: bool = True
    landed_at: float | None = None
    fold_at: float | None = None

    @property
    def ecological_start(self) -> State | None:
        """The state from which the community settles next, or None for the scenario's start."""
        return State(*self.attractor_end) if self.attractor_end else None

    def set_place(self, u: float, point: TraitPoint, types: list[TypeRecord]) -> None:
        self.u = float(u)
        self.types = types
        self.attractor_end = (point.attractor.end.z, point.attractor.end.past)


class _Extinction(NamedTuple):
    """The type at position `k` is predicted to die out, at `distance` along the branch."""

    k: int
    distance: float


class _Meeting(NamedTuple):
    """The types at positions `j` and `k` are predicted to meet, at `distance` along the branch."""

    j: int
    k: int
    distance: float


class Branch:
    """A branch that is being followed from `state`, which it updates. It gathers `points` and `events`.

    This class follows a side branch, which keeps its types, and ends wherever those types can't be followed further.
    `EndState` overrides the methods whose names start with `_on_`, to continue with other types.

    node: the present place, while the mode is "follow".
    """

    def __init__(self, path: Path, state: BranchState) -> None:
        self.path = path
        self.state = state
        self.points: list[PointRow] = []
        self.events: list[EventRow] = []
        if state.mode == "follow":
            attractor = path.attractor_at(state.u, state.types, state.ecological_start)
            self.node = Node(path, state.u, path.trait_point(attractor), np.array(state.held, bool))

    def start_from(self, node: Node, heading: Array | None = None) -> None:
        """Start following from `node`, along `heading`, or by default towards higher `u`.

        This is needed whenever the types change, or a trait reaches or leaves its bound.
        """
        if heading is None:
            heading = node.unit_vector(-1)
        self.node = node
        state = self.state
        state.set_place(node.u, node.point, node.records)
        state.mode = "follow"
        state.held = node.held.tolist()
        state.heading = heading.tolist()
        state.step = self.path.plan.spacing / 4
        state.density_declines = []
        state.state_sizes = _greatest_values(node).tolist()

    def record_node(self, node: Node, stability: str | None = None, types: list[TypeRow] | None = None) -> None:
        """Add a node to `points`, by default with its own stability and types."""
        self._record_point(node.u, stability or node.stability, node.point, types or node_type_rows(node))

    def advance(self) -> None:
        """Take one step along the branch, or as far as the first event within it, and act on what is met."""
        first = self.node
        try:
            tangent = first.tangent(np.array(self.state.heading))
            if self._lose_type_if_due(tangent):
                return
            last, landed_slot = self._predict_and_correct(tangent)
            event = first_event(first, last, lambda node, hint: self._crossings(node, tangent, hint))
            if event:
                self._move_to(event.node, self.state.stability)
                self._on_event(event)
                return
            self._move_to(last)
            self.state.is_attracting = last.is_attracting
        except IrregularDynamics:
            self._on_irregular_dynamics()
            return
        except BranchLost:
            self._on_stall()
            return
        if landed_slot is not None:
            self._reach_bound(landed_slot, tangent)
            return
        self._on_plain_step(first)
        if self.node is last and last.u in (0, 1):
            self.state.mode = "done"

    def _record_point(self, u: float, stability: str, point: TraitPoint | None, types: list[TypeRow]) -> None:
        self.state.stability = stability
        self.points.append(point_row(u, self.state.number, stability, point, types))

    def _record_event(self, event: LocatedEvent, detail: str, subject: TypeRow | None = None) -> None:
        """Add `event` to `events`, with the phrase `detail` for the user.

        If the event has a slot, it concerns that slot's type. Otherwise it concerns `subject`, or all types if
        `subject` is None.
        """
        point = event.node.point
        types = node_type_rows(event.node)
        if event.slot is not None:
            subject = types[point.types.index(point.slots[event.slot].type)]
        self.events.append(event_row(event.kind, event.node.u, event.error, detail, types, subject))

    def _move_to(self, node: Node, stability: str | None = None) -> None:
        """Move on to `node` and record it.

        A node at an event has no clear stability of its own, so the caller passes the `stability` that held before the
        event.
        """
        state = self.state
        before = self.node.point
        chord = node.y - self.node.y
        if length := float(np.linalg.norm(chord)):
            positions = range(len(node.records))
            state.density_declines = [(before.density(k) - node.point.density(k)) / length for k in positions]
            state.heading = (chord / length).tolist()
        state.state_sizes = np.maximum(state.state_sizes, _greatest_values(node)).tolist()
        self.node = node
        state.set_place(node.u, node.point, node.records)
        self.record_node(node, stability)

    # One step

    def _predict_and_correct(self, tangent: Array) -> tuple[Node, int | None]:
        """Return the next node, and the slot that reaches its bound there, if any. Shorten the step until it succeeds.

        Raise IrregularDynamics if chaos, noise or quasiperiodicity lies just ahead, and BranchLost if no step succeeds.
        """
        node = self.node
        spacing = self.path.plan.spacing
        coordinate, distance_to_bound = _nearest_bound(node, tangent)
        length = self._longest_step(tangent)
        while length >= _SHORTEST_STEP and distance_to_bound > 1e-12:
            is_landing = distance_to_bound <= length
            length = min(length, distance_to_bound)
            guess = node.y + length * tangent
            normal = tangent
            if is_landing:
                guess[coordinate] = 1.0 if tangent[coordinate] > 0 else 0.0
                normal = node.unit_vector(coordinate)
            try:
                last = correct(node, guess, normal, max(length / 2, _RESOLUTION))
                is_straight = last.tangent(tangent) @ tangent >= _MIN_COSINE or length < _CORNER_STEP
                if is_straight and self._has_same_attractor(last):
                    self.state.step = min(2 * length, spacing)
                    free_slots = np.flatnonzero(node.free).tolist()
                    is_trait = coordinate < len(free_slots)
                    return last, free_slots[coordinate] if is_landing and is_trait else None
            except IrregularDynamics:
                if length < spacing * _NEAR_IRREGULAR:
                    raise
            except BranchLost:
                pass
            length /= 3
        raise BranchLost

    def _longest_step(self, tangent: Array) -> float:
        """Return the length of step to try first, which stops short of a predicted extinction or meeting."""
        length = self.state.step
        if extinction := self._next_extinction():
            length = min(length, _TOWARDS_EXTINCTION * extinction.distance)
        if meeting := _next_meeting(self.node, tangent):
            length = min(length, _TOWARDS_MEETING * meeting.distance)
        return length

    def _has_same_attractor(self, last: Node) -> bool:
        """True if the attractor at `last` is a slight change of the present one, and no lost species can return."""
        before = np.exp(self.node.point.log_extremes)
        after = np.exp(last.point.log_extremes)
        sizes = np.maximum(self.state.state_sizes, after[:, 1])
        if (abs(after - before).max(axis=1) > _MAX_ATTRACTOR_CHANGE * sizes).any():
            return False
        attractor = last.point.attractor
        start = with_lost_species(attractor)
        return start is None or present_types(settle(attractor.community, start)) == present_types(attractor)

    def _next_extinction(self) -> _Extinction | None:
        """Return the first extinction that is predicted by extrapolating the densities, or None if none is falling."""
        extinctions = [
            _Extinction(k, self.node.point.density(k) / decline)
            for k, decline in enumerate(self.state.density_declines)
            if decline > 0
        ]
        return min(extinctions, key=lambda extinction: extinction.distance, default=None)

    def _lose_type_if_due(self, tangent: Array) -> bool:
        """Act on a type that is about to merge with another, or to die out. Return True if there is one."""
        point = self.node.point
        if meeting := _next_meeting(self.node, tangent):
            gap = point.x[point.slots_of(meeting.j)] - point.x[point.slots_of(meeting.k)]
            if (abs(gap) < MEETING_GAP * point.breadth[point.slots_of(meeting.j)]).all():
                self._on_merge(meeting.j, meeting.k)
                return True
        if extinction := self._next_extinction():
            k, distance = extinction
            species_lives_on = k in point.types and len(conspecifics(point, k)) > 1
            if species_lives_on and distance < _FADED:
                self._on_type_extinction(k)
                return True
            if distance < _RESOLUTION:
                self._on_species_extinction(k, distance * tangent[-1])
                return True
        return False

    # Events

    def _crossings(self, last: Node, heading: Array, hint: BestMutant | None) -> Iterator[Crossing]:
        """Yield the events between the present node and `last`.

        `hint` is an invader of a nearby node. Only `EndState`, which also tries mutants, uses it.
        """
        for slot in np.flatnonzero(last.held).tolist():
            inward_selection, margin = release_test(slot)(last)
            if inward_selection > margin:
                yield Crossing("boundary", release_test(slot), slot)
        if (last.tangent(heading)[-1] > 0) != self.state.is_forward:
            yield Crossing("fold", fold_test(heading))
        if self.state.is_attracting not in (None, last.is_attracting):
            yield Crossing("stability", stability_test)

    def _on_event(self, event: LocatedEvent) -> None:
        """Record an event that the branch has just reached, and prepare to go on past it."""
        if event.slot is not None:
            self._leave_bound(event, event.slot)
        elif event.kind == "fold":
            self._record_event(event, "the singular point meets another, and both vanish")
            self.state.is_forward = not self.state.is_forward
            self.state.is_attracting = None
            self._on_fold()
        else:
            self._change_stability(event)

    def _change_stability(self, event: LocatedEvent) -> None:
        """Record a Hopf point if the eigenvalue that changes sign is complex, and otherwise a crossing of branches."""
        is_attracting = not self.state.is_attracting
        self.state.is_attracting = is_attracting
        frequency = abs(event.node.leading_eigenvalue.imag)
        if frequency:
            verb = "die away" if is_attracting else "grow"
            detail = f"oscillations of the traits, of period {2 * math.pi / frequency:.4g}, begin to {verb}"
            self._record_event(event._replace(kind="hopf"), detail)
            self._on_hopf()
        else:
            verb = "attract" if is_attracting else "repel"
            detail = f"another branch crosses, and this one begins to {verb}"
            self._record_event(event._replace(kind="crossing"), detail)
            self._on_branch_crossing()

    def _reach_bound(self, slot: int, tangent: Array) -> None:
        """Record that the trait in `slot` has reached its bound at the present node, and hold it there."""
        node = self.node
        coordinate = int(node.free[:slot].sum())
        error = float(node.coordinate_errors(node.unit_vector(coordinate))[-1]) if tangent[coordinate] else math.nan
        detail = f"{node.traits[slot].label} reaches its bound at {node.point.x[slot]:g}"
        self._record_event(LocatedEvent("boundary", node, error, slot), detail)
        self.state.landed_at = node.u
        self._set_held(slot, True)

    def _leave_bound(self, event: LocatedEvent, slot: int) -> None:
        """Free the trait in `slot`. If a trait reached its bound at this very place, the branch can't go on."""
        node = event.node
        landed_at = self.state.landed_at
        if landed_at is not None and abs(node.u - landed_at) < _SHORTEST_STEP:
            self._on_stall()
            return
        self._record_event(event, f"{node.traits[slot].label} leaves its bound at {node.point.x[slot]:g}")
        self._set_held(slot, False)

    def _set_held(self, slot: int, is_held: bool) -> None:
        """Hold or free one slot, which changes the coordinates, and go on in the same direction of the parameter."""
        held = self.node.held.copy()
        held[slot] = is_held
        node = Node(self.path, self.node.u, self.node.point, held)
        self.start_from(node, node.unit_vector(-1) * (1 if self.state.is_forward else -1))

    # Responses to what a branch meets. `EndState` overrides them.

    def _on_stall(self) -> None:
        """Respond to a place from which no step succeeds."""
        self.state.mode = "done"

    def _on_irregular_dynamics(self) -> None:
        """Respond to chaos, noise or quasiperiodicity just ahead."""
        self.state.mode = "done"

    def _on_merge(self, j: int, k: int) -> None:
        """Respond to the types at positions `j` and `k` being about to meet."""
        self.state.mode = "done"

    def _on_type_extinction(self, k: int) -> None:
        """Respond to type `k` being about to die out, in a species that lives on."""
        self.state.mode = "done"

    def _on_species_extinction(self, k: int, u_ahead: float) -> None:
        """Respond to the species of type `k` being about to die out, when `u` has changed by `u_ahead`."""
        self.state.mode = "done"

    def _on_fold(self) -> None:
        """Respond to a fold. A side branch goes on round it."""

    def _on_hopf(self) -> None:
        """Respond to a Hopf point. A side branch goes on through it."""

    def _on_branch_crossing(self) -> None:
        """Respond to a change of stability at which another branch crosses. A side branch goes on through it."""

    def _on_plain_step(self, before: Node) -> None:
        """Respond to a step from `before` that met no event.

        A side branch that left at a fold ends when it comes back past that fold. Any other side branch ends where it
        becomes uninvadable, since it is then an end state.
        """
        fold_at = self.state.fold_at
        has_ended = self.state.stability == "uninvadable" if fold_at is None else self.node.u > fold_at
        if has_ended:
            self.state.mode = "done"


def _greatest_values(node: Node) -> Array:
    """Return the greatest value of each of the model's states on a node's attractor.

    A state that may be negative is given as exp(arcsinh(value)), which is positive.
    """
    return np.asarray(np.exp(node.point.log_extremes[:, 1]))


def _nearest_bound(node: Node, tangent: Array) -> tuple[int, float]:
    """Return the coordinate that first reaches an end of its range along `tangent`, and the distance to there."""
    bounds = np.where(tangent > 0, 1.0, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = np.where(tangent != 0, (bounds - node.y) / tangent, np.inf)
    coordinate = int(np.argmin(distances))
    return coordinate, distances[coordinate]


def _next_meeting(node: Node, tangent: Array) -> _Meeting | None:
    """Return the first meeting of two types that is predicted along `tangent`, or None if none are closing in.

    Only types with the same species and founder can meet.
    """
    point = node.point
    velocity = np.zeros(len(node.held))
    velocity[node.free] = tangent[:-1] * node.trait_units[node.free]
    ancestry = [(record["species"], record["founder"]) for record in node.records]
    meetings = []
    for j, k in itertools.combinations(point.types, 2):
        if ancestry[j] == ancestry[k]:
            slots_j = point.slots_of(j)
            slots_k = point.slots_of(k)
            gap = (point.x[slots_j] - point.x[slots_k]) / point.span[slots_j]
            closing = (velocity[slots_k] - velocity[slots_j]) / point.span[slots_j]
            if gap @ closing > 0:
                meetings.append(_Meeting(j, k, float(gap @ gap / (gap @ closing))))
    return min(meetings, key=lambda meeting: meeting.distance, default=None)
