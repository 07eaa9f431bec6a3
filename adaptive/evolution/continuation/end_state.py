"""Following the end state of evolution along a parameter, changing the number of types where it must.

The end state is the community at which evolution stops. Between events, such as a fold or an invasion, it lies on a
branch: a curve of singular coalitions, whose points are nodes. Wherever no branch continues, evolution is simulated
from the last types. If that doesn't end at a smooth singular point, as under noise, it is simulated again at each value
of a grid of the parameter.

`u` is the parameter, as a fraction of the way from its first value to its last. A side branch is one that the end state
has left, and that is followed further for the diagram. A stall is a place from which no step along the branch succeeds.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.evolution.continuation.branch import Branch, BranchState
from adaptive.evolution.continuation.events import Crossing, LocatedEvent, first_invasion, mutant_crossings
from adaptive.evolution.continuation.node import BranchLost, Node
from adaptive.evolution.continuation.path import Path
from adaptive.evolution.continuation.restart import AT_REST, Rerun, node_near, rerun
from adaptive.evolution.continuation.rows import TypeRow, event_row, node_type_rows, type_rows, with_half_density
from adaptive.evolution.continuation.type_changes import (
    JUST_PAST,
    MAX_TRAIT_CHANGE,
    WELL_PAST,
    locate_loss,
    node_after_branching,
    node_with_invader,
)
from adaptive.evolution.dynamics.assembly import with_invader
from adaptive.evolution.dynamics.community_types import (
    TypeRecord,
    conspecifics,
    describe_type,
    present_types,
    species_name,
    type_records,
)
from adaptive.evolution.gradients.best_invader import BestMutant
from adaptive.evolution.gradients.trait_point import TraitPoint

_DIGITS = 4
"""The significant figures of traits in the description of an event."""

_MIN_GRID_STEP = 0.75
"""The least step to the next value of the grid, as a fraction of its spacing. A nearer value is skipped."""

_MAX_JUMP_INTERVAL = 1.5 * WELL_PAST
"""A large change of the end state counts as a jump only if it happens within this interval of `u`.

Over a longer interval the change may have been gradual.
"""

_SAME_ANCESTOR = 1e-6
"""Singular points whose traits differ by less than this fraction of the narrowest range count as the same.

Only one side branch is started from them.
"""

_GRID_STABILITY = {"crowded": "branching", "cycle": "oscillating"}
"""The `stability` that is recorded for an outcome of evolution, where the two have different names."""


@dataclass
class EndStateProgress(BranchState):
    """What the end state carries from one step to the next, besides the state of its present branch.

    is_invadable: whether mutants are known to invade, so that the place where they begin to is not sought.
    type_counts: the number of types of each species. It is updated just before and just after each run of evolution. It
        is empty if there was no attractor, and None before the first run.
    branching_excluded_at: the last `u` up to which it is certain that no branching went unnoticed. A branching that is
        found later is placed between there and where it is found.
    stall_distance: how far in `u` evolution was run past the last stall; or 0, if a step has succeeded since.
    """

    is_invadable: bool = False
    type_counts: list[int] | None = None
    branching_excluded_at: float | None = None
    stall_distance: float = 0.0


class EndState(Branch):
    """The branch on which evolution ends, which switches to other branches as types are gained and lost.

    Besides "follow" and "done", its mode is "start" before evolution has been run at u = 0, and "grid" while there is
    no branch to follow.

    side_branches: the states of the branches that it has left, which can be followed on by themselves.
    notes: the notes to add to the result.
    """

    state: EndStateProgress

    def __init__(self, path: Path, state: EndStateProgress) -> None:
        super().__init__(path, state)
        self.side_branches: list[BranchState] = []
        self.notes: list[str] = []

    def advance(self) -> None:
        """Take one step along the present branch; or if there is none, run evolution once."""
        if self.state.mode == "follow":
            super().advance()
        elif self.state.mode == "start":
            self._evolve_at(0.0, report_change=False)
        else:
            self._evolve_at_next_grid_value()

    def _take_up(self, node: Node) -> None:
        """Begin to follow the branch through `node`, towards higher `u`."""
        stability = node.stability
        self.start_from(node)
        state = self.state
        state.is_forward = True
        state.is_attracting = node.is_attracting
        state.is_invadable = stability in ("branching", "invadable")
        state.branching_excluded_at = node.u
        self.record_node(node)
        if node.u >= 1:
            state.mode = "done"

    def _keep_side_branch(self, fold_at: float | None = None) -> None:
        """Keep the present branch, to be followed on by itself. `fold_at` is the `u` of a fold at which it is left."""
        present = BranchState(**{field.name: getattr(self.state, field.name) for field in fields(BranchState)})
        self.side_branches.append(replace(present, step=WELL_PAST, fold_at=fold_at))

    def _has_capacity(self, node: Node, k: int) -> bool:
        """True if the species of the node's type `k` may have one more type."""
        return len(conspecifics(node.point, k)) < self.path.plan.max_types

    # Gaining a type

    def _crossings(self, last: Node, heading: Array, hint: BestMutant | None) -> Iterator[Crossing]:
        """Yield the events that `Branch` looks for, and then the ways in which mutants have begun to invade."""
        yield from super()._crossings(last, heading, hint)
        if self.state.is_attracting and not self.state.is_invadable:
            yield from mutant_crossings(last, hint)

    def _on_event(self, event: LocatedEvent) -> None:
        """Add a type at an invasion or a branching, and treat other events as `Branch` does."""
        if event.invader:
            self._add_invader(event, event.invader)
        elif event.kind == "branching":
            self._split_type(event)
        else:
            super()._on_event(event)

    def _add_invader(self, event: LocatedEvent, invader: BestMutant) -> None:
        """Record that a distant mutant can invade from here on, and go on with it among the types."""
        node = event.node
        k, _ = with_invader(node.point, invader)
        rows = node_type_rows(node)
        index = node.point.types.index(k)
        traits = dict(zip(rows[index]["traits"], invader.traits.tolist(), strict=True))
        newcomer = rows[index] | {"traits": traits, "density": 0.0, "errors": dict.fromkeys(traits, math.nan)}
        self._record_event(event, f"{describe_type(node.point, k, invader.traits, _DIGITS)} can invade", newcomer)
        self.state.is_invadable = True
        self._keep_side_branch()
        if self._has_capacity(node, k):
            rows.insert(index + 1, newcomer)
            self._switch_to_more_types(node, rows, lambda: node_with_invader(node, invader))
        else:  # The invader may yet take a resident's place.
            self._evolve_at(node.u + WELL_PAST, report_change=False)

    def _split_type(self, event: LocatedEvent) -> None:
        """Record that a type branches here, and go on with its two daughters if its species may have another type."""
        node = event.node
        k = node.most_disruptive_type
        rows = node_type_rows(node)
        index = node.point.types.index(k)
        self._record_event(event, f"{describe_type(node.point, k, digits=_DIGITS)} branches", rows[index])
        self.state.is_invadable = True
        if self._has_capacity(node, k):
            self._keep_side_branch()
            rows[index : index + 1] = [with_half_density(rows[index]), with_half_density(rows[index])]
            self._switch_to_more_types(node, rows, lambda: node_after_branching(node, k))

    def _switch_to_more_types(self, node: Node, rows: list[TypeRow], find_next: Callable[[], Node]) -> None:
        """Go on from `node` along the branch with one more type, or run evolution if that is not the end state.

        `rows` are the types of the new branch at `node`, and `find_next` returns its first node after that.
        """
        try:
            next_node = find_next()
            is_end_state = next_node.u > node.u and next_node.stability == "uninvadable"
        except BranchLost:
            is_end_state = False
        if not is_end_state:
            self._evolve_at(node.u + WELL_PAST, report_change=False)
            return
        self.state.number += 1
        self.record_node(node, "uninvadable", rows)
        self._take_up(next_node)

    # Losing a type

    def _on_merge(self, j: int, k: int) -> None:
        self._remove_type(k, merges_into=j)

    def _on_type_extinction(self, k: int) -> None:
        self._remove_type(k, merges_into=None)

    def _on_species_extinction(self, k: int, u_ahead: float) -> None:
        """Record the extinction at its extrapolated place, and let any other species evolve past it."""
        node = self.node
        detail = f"{species_name(node.point, k)} dies out"
        u = min(node.u + u_ahead, 1.0)
        self.events.append(event_row("extinction", u, abs(u_ahead), detail, node_type_rows(node)))
        self._evolve_at(node.u + WELL_PAST, report_change=False)

    def _remove_type(self, k: int, merges_into: int | None) -> None:
        """Go on without type `k`, which is about to die out, or to merge into the type at another position."""
        old = self.node
        try:
            event = locate_loss(old, k, merges_into)
            new = event.node
            tangent = new.tangent(new.unit_vector(-1))
        except BranchLost:
            self._evolve_at(old.u + WELL_PAST, report_change=True)
            return

        # The old branch gets a last point at the event, with the new types and the one that is lost.
        index = old.point.types.index(k)
        new_rows = node_type_rows(new)
        last_rows = list(new_rows)
        if merges_into is None:
            kind = "extinction"
            values = event.invader.traits if event.invader else old.point.x[old.point.slots_of(k)]
            detail = f"{describe_type(old.point, k, values, _DIGITS)} dies out"
            old_row = node_type_rows(old)[index]
            lost_row = old_row | {"traits": dict(zip(old_row["traits"], values.tolist(), strict=True)), "density": 0.0}
        else:
            kind = "branching"  # A merge is a branching point, passed in the other direction.
            detail = f"two types merge at {describe_type(new.point, merges_into, digits=_DIGITS)}"
            merged_index = old.point.types.index(merges_into)
            lost_row = with_half_density(new_rows[merged_index])
            last_rows[merged_index] = lost_row
        last_rows.insert(index, lost_row)
        self.record_node(new, self.state.stability, last_rows)
        self.events.append(event_row(kind, new.u, event.error, detail, new_rows, lost_row))

        self.state.number += 1
        self.start_from(new, tangent)
        self.state.is_attracting = True
        self.state.is_invadable = False
        self.record_node(new, "uninvadable")

    # Other things that a branch can meet

    def _on_stall(self) -> None:
        """Run evolution a little further on; twice as far as last time, if no step has succeeded since."""
        state = self.state
        distance = 2 * state.stall_distance if state.stall_distance else JUST_PAST
        state.stall_distance = min(distance, self.path.plan.spacing)
        self._evolve_at(state.u + state.stall_distance, report_change=True)

    def _on_irregular_dynamics(self) -> None:
        self._evolve_at_next_grid_value()

    def _on_fold(self) -> None:
        self._keep_side_branch(fold_at=self.node.u)
        self._evolve_at(self.node.u + WELL_PAST, report_change=False)

    def _on_hopf(self) -> None:
        """Keep following the singular point, and not the evolutionary cycle around it.

        If the point now attracts and can be invaded, run evolution instead.
        """
        node = self.node
        if self.state.is_attracting and (node.disruptive_types or node.invader_search.best):
            self._evolve_at(node.u + WELL_PAST, report_change=False)

    def _on_branch_crossing(self) -> None:
        self._keep_side_branch()
        self._evolve_at(self.node.u + WELL_PAST, report_change=False)

    def _on_plain_step(self, before: Node) -> None:
        """Respond to a step from `before` that met no event. This matters only while mutants can invade.

        If they have ceased to invade, record where. Otherwise run evolution again, if a species that can be invaded may
        have another type.
        """
        node = self.node
        state = self.state
        state.stall_distance = 0.0
        if not (state.is_invadable and state.is_attracting):
            return
        if node.stability == "uninvadable":
            state.is_invadable = False
            if event := first_invasion(node, before):
                last_point = self.points.pop()  # The event lies before the point that was just recorded.
                self.record_node(event.node, before.stability)
                self.points.append(last_point)
                state.stability = last_point["stability"]
                self._record_event(event, "mutants cease to invade")
        elif any(self._has_capacity(node, k) for k in _invadable_types(node)):
            state.u = before.u  # Any change is then reported as lying within this step.
            self._evolve_at(node.u, report_change=True)

    # Running evolution

    def _evolve_at_next_grid_value(self) -> None:
        spacing = self.path.plan.spacing
        index = math.floor(self.state.u / spacing + (1 - _MIN_GRID_STEP)) + 1
        self._evolve_at(index * spacing, report_change=True)

    def _evolve_at(self, u: float, report_change: bool) -> None:
        """Let the last types evolve at `u`, and go on from where they end.

        With `report_change`, any change in the end state is recorded as an event between the last place and `u`.
        """
        state = self.state
        if u > 1 - 1e-9:
            u = 1.0
        if state.mode == "follow":
            state.type_counts = _type_counts(self.node.point)
            state.branching_excluded_at = state.u
        before = replace(state)
        try:
            run = rerun(self.path, u, state.types, state.ecological_start)
        except ModelError as error:
            if state.mode == "start":
                raise
            self._record_failure(u, error)
            return
        if before.mode == "start":
            for ancestor in run.ancestors:
                self._keep_ancestor(u, ancestor)

        state.type_counts = _type_counts(run.point) if run.point.alive else []
        has_same_counts = state.type_counts == before.type_counts
        is_close = before.mode == "follow" and u - before.u < _MAX_JUMP_INTERVAL
        has_jumped = is_close and has_same_counts and _is_jump(self.node.point, run.point)
        if not has_same_counts or has_jumped or run.type_changes:
            state.number += 1
        if run.node:
            self._take_up(run.node)
        else:
            self._record_grid_point(u, run)
        if report_change:
            self._record_change(before, u, run.type_changes, has_jumped)

    def _move_to_grid(self, u: float) -> None:
        self.state.u = u
        self.state.mode = "done" if u >= 1 else "grid"

    def _record_failure(self, u: float, error: ModelError) -> None:
        """Record that the model failed at `u`.

        The last types are kept, to be tried again at the next value of the grid.
        """
        self.notes.append(f"The model failed at some values, so events may be missing. {error}")
        self.state.number += 1
        self._record_point(u, "error", None, [])
        self._move_to_grid(u)

    def _record_grid_point(self, u: float, run: Rerun) -> None:
        """Record the end of a run of evolution from which no branch can be followed."""
        point = run.point
        types = type_rows(point, run.errors) if point.alive else []
        self._record_point(u, _GRID_STABILITY.get(run.outcome, run.outcome), point, types)
        self.points[-1]["gridded"] = True
        self._move_to_grid(u)
        if not point.alive:
            self.state.attractor_end = None
            return
        self.state.set_place(u, point, type_records(point.attractor.community, self.path.plan.traits))
        if run.outcome not in AT_REST or _is_clearly_stabilising(point):
            self.state.branching_excluded_at = u

    def _record_change(self, before: EndStateProgress, u: float, type_changes: list[str], has_jumped: bool) -> None:
        """Record how the end state at `u` differs from that `before`, if it does, as an event halfway between them.

        `type_changes` lists the kinds of event, such as "merge", that changed the number of types as evolution ran at
        `u`.
        """
        state = self.state
        types_gained = sum(state.type_counts or []) - sum(before.type_counts or [])
        gains = [kind for kind in type_changes if kind in ("branching", "invasion")]
        since = before.u
        if types_gained > 0 and gains and gains[0] == "branching":
            kind = "branching"
            detail = "a type branches"
            if before.branching_excluded_at is not None:
                since = before.branching_excluded_at
        elif types_gained > 0:
            kind = "invasion"
            detail = "a type can invade"
        elif types_gained < 0 and "merge" in type_changes:
            kind = "branching"
            detail = "two types merge"
        elif types_gained < 0:
            kind = "extinction"
            detail = "a type dies out"
        elif "invasion" in type_changes and state.stability == before.stability == "uninvadable":
            kind = "invasion"
            detail = "an invader takes a resident's place"
        elif has_jumped:
            kind = "jump"
            detail = "the attractor or the traits change abruptly"
        elif state.stability != before.stability:
            kind = "change"
            detail = f"the end state turns from {before.stability} to {state.stability}"
        else:
            return
        self.events.append(event_row(kind, (since + u) / 2, (u - since) / 2, detail, self.points[-1]["types"]))

    def _keep_ancestor(self, u: float, point: TraitPoint) -> None:
        """Start a side branch at a singular point that evolution passed on its way to the first end state."""
        node = node_near(self.path, u, point)
        if node is None or any(_has_traits(node, side.types) for side in self.side_branches):
            return
        side = Branch(self.path, BranchState(is_attracting=node.is_attracting))
        side.start_from(node)
        side.state.stability = node.stability
        self.side_branches.append(side.state)


def _invadable_types(node: Node) -> list[int]:
    """Return the positions of the types that could branch.

    If there are none, return the position of the type whose mutant is the best invader, or else an empty list.
    """
    if node.disruptive_types:
        return node.disruptive_types
    invader = node.invader_search.best
    return [invader.type] if invader else []


def _type_counts(point: TraitPoint) -> list[int]:
    """Return how many types of each species are present."""
    community = point.attractor.community
    species_of_types = [community.members[k].species for k in present_types(point.attractor)]
    return [species_of_types.count(species) for species in range(len(community.spec.species))]


def _is_clearly_stabilising(point: TraitPoint) -> bool:
    """True if the curvature of fitness at every type is negative by more than its margin of error."""
    curvatures = (point.disruption(k, ~point.pinned()) for k in point.types)
    return all(curvature < -margin for curvature, margin, _ in curvatures)


def _is_jump(before: TraitPoint, after: TraitPoint) -> bool:
    """True if the attractor or the traits differ too much for `after` to be a slight change of `before`."""
    if len(before.x) != len(after.x) or before.jumps_to(after):
        return True
    return bool(abs((after.x - before.x) / before.span).max() > MAX_TRAIT_CHANGE)


def _has_traits(node: Node, types: list[TypeRecord]) -> bool:
    """True if the node's types have nearly the same trait values as `types`, in the same order."""
    node_values = [value for record in node.records for value in record["traits"].values()]
    other_values = [value for record in types for value in record["traits"].values()]
    if len(node_values) != len(other_values):
        return False
    return np.allclose(node_values, other_values, atol=_SAME_ANCESTOR * node.point.span.min())
