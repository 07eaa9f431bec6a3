"""Evolution by the canonical equation, with types that branch, merge and die out.

A slot is one evolving trait of one resident type. The `move_size` of a move is the largest change of any trait, as a
fraction of that trait's scale. That scale is the trait's range, or less near a bound.

A shortest move is the least to which a step is shortened. If even that step fails, a discontinuity is in the way. A
trap is a discontinuity towards which selection leads from both sides. A trait's peak is a maximum of its value through
time, and a switch is a jump of the residents to another attractor.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.study import Study
from adaptive.evolution.dynamics.bogacki_shampine import explicit_step
from adaptive.evolution.dynamics.community_types import (
    SAME_TYPE,
    conspecifics,
    describe_type,
    unchanged_types,
    with_split_type,
)
from adaptive.evolution.dynamics.departures import either_side, escapes
from adaptive.evolution.dynamics.equation import (
    LONGEST_MOVE,
    SHORTEST_MOVE,
    CanonicalEquation,
    Step,
    alignment,
    move_size,
    moved_within_range,
)
from adaptive.evolution.dynamics.process import EvolutionProcess, ProcessState
from adaptive.evolution.dynamics.recurrence import Peak, Visit, update_peaks, update_switches
from adaptive.evolution.dynamics.rosenbrock import implicit_step, is_stiff
from adaptive.evolution.gradients.jacobian import free_covariances
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.newton import is_stationary, newton_root, newton_step
from adaptive.invasion.traits import Trait
from adaptive.results.verdicts import FAILS

_CHECK_INTERVAL = 5
"""The number of steps between the checks that need a Jacobian or a curvature, which cost more than a step does."""

_NEWTON_REACH = 0.004
"""Within this `move_size` of a singular point, Newton's method takes the traits the rest of the way.

Ordinary steps would only approach the point asymptotically.
"""

_MAX_NEWTON_MOVE = 2.5 * _NEWTON_REACH
"""The `move_size` beyond which a root of Newton's method is not taken for the point that was being approached."""

_NEWTON_TRIES = 8
"""The most iterations of Newton's method in approaching a singular point. If they fail, ordinary steps go on."""

_APPROACH_TIME = 3
"""The evolutionary time that is counted for Newton's move to a singular point.

It is in units of the relaxation time of the slowest mode there.
"""

_EXACT_REFINEMENT = 100
"""Moves may be this many times shorter than `SHORTEST_MOVE` on equilibria and cycles, whose gradients are exact."""

_CEILING_GROWTH = 1.1
"""The factor by which `CanonicalState.max_dt` grows at each step that doesn't reverse the velocity."""

_PAST_BIFURCATION = 100 * SHORTEST_MOVE
"""The `move_size` of a step over a bifurcation of the ecology. Very close to a bifurcation, no orbit settles."""

_MAX_REVERSALS = 6
"""After this many shortest moves that each reverse selection, the traits are taken to be trapped."""

_REAL_PROGRESS = 10 * SHORTEST_MOVE
"""The `move_size` of a step which shows that the traits are not trapped, so that reversals are counted afresh."""

_STEP_AFTER_CROSSING = 100
"""The step that is tried after a discontinuity, as a multiple of the very short one that crossed it."""

_TRAP_REACH = 100
"""The distance of the mutants that are tried on either side of a trap, as a multiple of the last move."""


@dataclass
class CanonicalState(ProcessState):
    """What the canonical equation carries from one step to the next.

    These fields are reset whenever the types change, or are moved off a singular point:
    dt: the length of step to try next.
    max_dt: a limit on `dt`, which is lowered when steps under noise bounce about a root.
    is_stiff: whether the last step was implicit.
    steps: the number of steps taken.
    reversals: the number of shortest moves that reversed selection, since the last step of at least `_REAL_PROGRESS`.
    pinned: the slots that selection held at a bound after the last step.
    peaks, switches: the recent maxima of traits, and jumps of the attractor, by which cycles are recognised.

    These fields are not reset by `restart`:
    has_arrived: whether the last step ended at a singular point.
    branchings: the singular points at which a type has branched.
    daughters_coexisted: whether all types persisted just after the last branching.
    nudges: the traits of each repeller or saddle that the community was moved off.
    was_disruptive: whether selection was seen to be disruptive after some trait had passed a peak.
    """

    dt: float = math.inf
    max_dt: float = math.inf
    is_stiff: bool = False
    steps: int = 0
    reversals: int = 0
    pinned: list[int] = field(default_factory=list)
    peaks: list[Peak] = field(default_factory=list)
    switches: list[Visit] = field(default_factory=list)

    has_arrived: bool = False
    branchings: list[Visit] = field(default_factory=list)
    daughters_coexisted: bool = False
    nudges: list[list[float]] = field(default_factory=list)
    was_disruptive: bool = False

    def restart(self) -> None:
        """Forget what was learnt about the trajectory, since a new one begins here."""
        self.dt = math.inf
        self.max_dt = math.inf
        self.is_stiff = False
        self.steps = 0
        self.reversals = 0
        self.pinned = []
        self.peaks = []
        self.switches = []


class Canonical(EvolutionProcess):
    """Traits that follow the `CanonicalEquation`, for an evolutionary time of at most `duration`.

    Steps are explicit, or implicit where the equation is stiff, and Newton's method makes the last approach to a
    singular point. There the community is moved off a repeller, or a type branches, or distant mutants are tried.
    """

    state_class = CanonicalState
    state: CanonicalState

    def __init__(
        self,
        study: Study,
        traits: Sequence[Trait],
        max_types: int,
        *,
        by_density: bool = False,
        duration: float = math.inf,
        start: Settled | None = None,
    ) -> None:
        super().__init__(study, traits, max_types, start)
        self.equation = CanonicalEquation(by_density)
        self.duration = duration

    def step(self, index: int) -> None:
        """Move the traits by one step of the equation, or act on a singular point that they have reached."""
        state = self.state
        state.steps += 1
        self._note_corners()
        if state.time >= self.duration * (1 - 1e-12):
            self.outcome = "unfinished"
        elif state.has_arrived or is_stationary(self.point):
            state.has_arrived = False
            self._at_singular_point()
        else:
            is_jacobian_due = state.is_stiff or state.steps % _CHECK_INTERVAL == 0
            has_moved = is_jacobian_due and self._try_step_with_jacobian()
            if not has_moved:
                self._take_explicit_step()
        if self.outcome:
            return
        if state.peaks and state.steps % _CHECK_INTERVAL == 0 and not state.was_disruptive:
            state.was_disruptive = self._is_disruptive()
        self._record_new_bounds()

    def branch(self, k: int, direction: Array) -> None:
        """Split type `k` into two daughters, a little apart along `direction`, which is in units of `point.breadth`."""
        point = self.point
        child = self._new_lineage()
        self._add_event("branching", k, f"{describe_type(point, k)} branches", other=child)
        descendants = with_split_type(point, k, either_side(point, direction))
        self._replace_types(descendants, self._lineages_with(child, after=k))
        self.state.daughters_coexisted = not self._remove_extinct()
        self.state.restart()

    def _end(self, outcome: str) -> None:
        """End the run with an `outcome` that is final.

        A cycle that is recognised by its peaks or switches sets `outcome` directly instead, so that `Assembling` can
        carry on from it.
        """
        self.outcome = outcome

    def _note_corners(self) -> None:
        """Add a note if fitness has a jump or a kink at the residents' traits."""
        for corner in self.point.corners:
            if corner:
                self._add_note(
                    "corner",
                    f"{corner.describe()} The canonical equation doesn't hold there. Traits move to the side on which "
                    "mutants invade, and times mean little. The stochastic method needs no gradient.",
                )

    def _is_disruptive(self) -> bool:
        """True if fitness has a clearly positive curvature at some type."""
        curvatures = (self.point.disruption(k, ~self.point.pinned()) for k in self.point.types)
        return any(curvature > margin for curvature, margin, _ in curvatures)

    def _record_new_bounds(self) -> None:
        """Record an event for each trait that has just come to be held at a bound."""
        pinned = np.flatnonzero(self.point.pinned()).tolist()
        for i in pinned:
            if i not in self.state.pinned:
                k, trait = self.point.slots[i]
                self._add_event("bound", k, f"{trait.label} stops at {self.point.x[i]:g}")
        self.state.pinned = pinned

    def _describe_community(self) -> str:
        return "; ".join(describe_type(self.point, k) for k in self.point.types)

    # Steps along the trajectory

    def _try_step_with_jacobian(self) -> bool:
        """Go straight to an attracting singular point close by, or else take an implicit step if the equation is stiff.

        Return True if the traits moved.
        """
        point = self.point
        self.state.is_stiff = False
        newton = None if point.noisy else newton_step(point)
        if newton is None:
            return False
        newton_move, gradient_jacobian = newton
        rates = free_covariances(self.equation.weights(point), ~point.pinned()) @ gradient_jacobian
        time_left = self.duration - self.state.time
        slowest_decay = -np.linalg.eigvals(rates).real.max()
        if move_size(point, newton_move) <= _NEWTON_REACH and slowest_decay > 0:
            approach_time = _APPROACH_TIME / slowest_decay
            if approach_time <= time_left and self._try_to_arrive(approach_time):
                return True
        dt = min(self.state.dt, time_left)
        if math.isinf(dt) or not is_stiff(rates, dt):
            return False
        step = implicit_step(self.equation, point, rates, dt)
        if step is None:
            return False
        self._accept(step)
        self.state.is_stiff = True
        self._merge_close_types()
        return True

    def _try_to_arrive(self, dt: float) -> bool:
        """Move to a singular point close by, and count `dt` as the time that this takes.

        Return False if no singular point is close.
        """
        point = self.point
        root = newton_root(point, _NEWTON_TRIES, _NEWTON_REACH)
        if root is None or point.jumps_to(root) or move_size(point, root.x - point.x) > _MAX_NEWTON_MOVE:
            return False
        self._move_to(point.moved(root.x), point.attractor.end)
        self.state.time += dt
        self.state.has_arrived = True
        self._remove_extinct()
        return True

    def _take_explicit_step(self) -> None:
        """Take a Runge-Kutta step; or if even the shortest fails, step over the discontinuity that is in the way."""
        point = self.point
        state = self.state
        velocity = self.equation.velocity(point)
        speed = move_size(point, velocity)
        if not speed:
            state.has_arrived = True
            return
        dt = min(state.dt, LONGEST_MOVE / abs(velocity / point.span).max(), self.duration - state.time)
        shortest_move = _shortest_move(point)
        step = explicit_step(self.equation, point, velocity, dt, shortest_move)
        if step is None:
            self._cross_discontinuity(velocity, shortest_move / speed)
            return
        self._accept(step)
        # Sampling error allows steps so long that they would bounce about a root for ever, and pass for a cycle.
        has_reversed = alignment(point, self.equation.velocity(step.end), velocity) < 0
        if has_reversed and (point.noisy or step.end.noisy):
            state.max_dt = step.dt / 2
        else:
            state.max_dt *= _CEILING_GROWTH
        state.dt = min(state.dt, state.max_dt)
        if step.dt * speed >= _REAL_PROGRESS:
            state.reversals = 0
        self._merge_close_types()

    def _accept(self, step: Step) -> None:
        """Move to the end of a step, and end the run if it completes a cycle."""
        self._record_peaks(self.point, step.end, step.dt)
        self._move_to(step.end, self.point.attractor.end)
        self.state.time += step.dt
        self.state.dt = step.next_dt

    def _record_peaks(self, before: TraitPoint, after: TraitPoint, dt: float) -> None:
        """Record the maxima of traits within a step of length `dt`, and end the run if one completes a cycle."""
        state = self.state
        state.peaks, period = update_peaks(state.peaks, self.equation, before, after, state.time, dt)
        if period is not None:
            self.outcome = "cycle"
            state.period = period

    # Discontinuities

    def _cross_discontinuity(self, velocity: Array, dt: float) -> None:
        """Take one very short Euler step, of length `dt`, and act on whatever changes across it."""
        before = self.point
        self._move_to(moved_within_range(before, dt * velocity), before.attractor.end)
        self.state.time += dt
        self.state.dt = _STEP_AFTER_CROSSING * dt
        if self.point.attractor.kind == "unresolved":
            longer_move = _PAST_BIFURCATION * velocity / move_size(before, velocity)
            self._move_to(moved_within_range(before, longer_move), before.attractor.end)
        if self._remove_extinct():
            self.state.restart()
            return
        if before.jumps_to(self.point):
            self._record_switch(before)
        new_alignment = alignment(before, self.equation.velocity(self.point), velocity)
        if new_alignment >= 0 or self.outcome:
            return
        if self.equation.is_smooth_between(before, self.point):  # The step only overshot a singular point.
            root_estimate = before.moved(before.x + (self.point.x - before.x) / (1 - new_alignment))
            if root_estimate.alive:
                self._move_to(root_estimate, before.attractor.end)
                self._try_to_arrive(0.0)
            return
        self.state.reversals += 1
        self._record_peaks(before, self.point, dt)
        if not self.outcome and self.state.reversals >= _MAX_REVERSALS:
            self._at_trap(before)

    def _record_switch(self, before: TraitPoint) -> None:
        """Record that the attractor has jumped since `before`, and end the run if that completes a cycle."""
        jump = f"the attractor jumps from {before.attractor.name} to {self.point.attractor.name}"
        self._add_event("switch", None, f"at {self._describe_community()} {jump}")
        self.state.switches, period = update_switches(self.state.switches, self.point, self.state.time)
        if period is not None:
            self.outcome = "cycle"
            self.state.period = period

    def _at_trap(self, before: TraitPoint) -> None:
        """Stop where selection leads in from both sides without vanishing. `before` is the point on the other side.

        If mutants on both sides fail, this is a sharp peak of fitness. Otherwise the outcome is "jump".
        """
        point = self.point
        reach = _TRAP_REACH * (point.x - before.x)
        sides = np.clip([point.x - reach, point.x + reach], point.low, point.high)
        verdicts = set()
        for k in point.types:
            if reach[point.slots_of(k)].any():
                verdicts.update(point.mutant_exponents(k, sides[:, point.slots_of(k)]).verdict.tolist())
        if before.jumps_to(point) or verdicts != {FAILS}:
            self._end("jump")
            return
        self._add_note("corner", "Fitness has a kink where evolution ends: selection stops there without vanishing.")
        self._try_distant_mutants(move_size(point, reach) * point.scale)

    # Merging

    def _merge_close_types(self) -> None:
        """Merge the first two types of one species that are nearly the same, and are not moving apart."""
        point = self.point
        velocity = self.equation.velocity(point)
        for j, k in itertools.combinations(point.types, 2):
            if k in conspecifics(point, j) and _should_merge(point, velocity, j, k):
                if point.density(j) >= point.density(k):
                    self._merge(k, into=j)
                else:
                    self._merge(j, into=k)
                return

    def _merge(self, k: int, into: int) -> None:
        """Remove type `k`, and add its density to the type at position `into`."""
        point = self.point
        self._add_event("merge", k, f"{describe_type(point, k)} joins its neighbour", other=self.lineages[into])
        descendants = unchanged_types(point)
        descendants[into] = descendants[into]._replace(share=1 + point.density(k) / point.density(into))
        del descendants[k]
        self._replace_types(descendants, self.lineages[:k] + self.lineages[k + 1 :])
        self._remove_extinct()
        self.state.restart()

    # Singular points

    def _at_singular_point(self) -> None:
        """Leave a repelling point, or split the type under the most disruptive selection, or try distant mutants."""
        point = self.point
        state = self.state
        if self._try_to_leave_repeller():
            return
        free = ~point.pinned()
        curvatures = {k: point.disruption(k, free) for k in point.types}
        disruptive = [k for k, (curvature, margin, _) in curvatures.items() if curvature > margin]
        if not disruptive:
            self._try_distant_mutants_at_root()
            return
        earlier = next((visit for visit in state.branchings if _is_at(point, visit["x"])), None)
        if earlier is not None:  # Branching here again would only repeat what followed then.
            state.period = state.time - earlier["time"]
            if state.daughters_coexisted:
                self._end("cycle")
            else:
                self._try_distant_mutants_at_root()
            return
        candidates = [k for k in disruptive if self._has_capacity(k)]
        if not candidates:
            self._end("crowded")
            return
        state.branchings = [*state.branchings, Visit(time=state.time, x=point.x.tolist())]
        k = max(candidates, key=lambda k: curvatures[k][0])
        _, _, direction = curvatures[k]
        self.branch(k, direction)

    def _try_distant_mutants_at_root(self) -> None:
        self._try_distant_mutants(SAME_TYPE * np.minimum(self.point.scale, self.point.breadth), at_root=True)

    def _try_to_leave_repeller(self) -> bool:
        """Move off a singular point that repels in some direction, as any disturbance would. Return True if so.

        If evolution has come back after one such move, the opposite direction is tried. If it comes back again, the
        traits stay at the point.
        """
        point = self.point
        state = self.state
        earlier_nudges = sum(_is_at(point, x) for x in state.nudges)
        if point.pinned().all() or earlier_nudges > 1:
            return False
        # A noisy Jacobian can't show a saddle, and evolution can be at a repeller only if it started there.
        if point.noisy and (state.time or earlier_nudges):
            return False
        sides = escapes(point, self.equation.weights(point))
        if not sides:
            return False
        what = "a saddle" if state.time else "a repelling singular point"
        self._add_event("nudge", None, f"{self._describe_community()} is {what}, and is moved off it")
        state.nudges = [*state.nudges, point.x.tolist()]
        self._move_to(point.moved(sides[earlier_nudges]), point.attractor.end)
        self._remove_extinct()
        state.restart()
        return True


def _shortest_move(point: TraitPoint) -> float:
    """Return the `move_size` below which a step from `point` is not shortened.

    It is at least a hundredth of `Trait.resolution_at`, the least distance from a bound that counts as more than 0.
    That matters very near a bound, where the trait's scale is tiny.
    """
    shortest = SHORTEST_MOVE / _EXACT_REFINEMENT if point.attractor.sample.repeats else SHORTEST_MOVE
    resolution = np.array([trait.resolution_at(value) for (_, trait), value in zip(point.slots, point.x, strict=True)])
    return max(shortest, move_size(point, resolution) / 100)


def _should_merge(point: TraitPoint, velocity: Array, j: int, k: int) -> bool:
    """True if types `j` and `k`, of one species, are nearly the same in every trait and are not moving apart."""
    slots_j = point.slots_of(j)
    slots_k = point.slots_of(k)
    gap = (point.x[slots_j] - point.x[slots_k]) / point.breadth[slots_j]
    gap_velocity = (velocity[slots_j] - velocity[slots_k]) / point.breadth[slots_j]
    are_parting = gap @ gap_velocity > 0
    return bool((abs(gap) < SAME_TYPE).all() and not are_parting)


def _is_at(point: TraitPoint, x: list[float]) -> bool:
    """True if `point` has as many slots as the traits `x` of an earlier community, with nearly the same values."""
    return len(x) == len(point.x) and move_size(point, point.x - x) < SAME_TYPE
