"""Community assembly: the canonical equation, with distant invaders added and with branching during cycles.

A slot is one evolving trait of one resident type. A trait's scale is the change in it that counts as large: its range,
or less near a bound. A lap is one period of an evolutionary cycle.
"""

from dataclasses import dataclass, field

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.attractors.regroup import Descendant, lost_types, regroup
from adaptive.ecology.attractors.settle import settle
from adaptive.evolution.dynamics.canonical import Canonical, CanonicalState
from adaptive.evolution.dynamics.community_types import SAME_TYPE, conspecifics, describe_type, unchanged_types
from adaptive.evolution.dynamics.departures import either_side
from adaptive.evolution.dynamics.recurrence import Visit
from adaptive.evolution.gradients.best_invader import BestMutant, best_invader
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.results.verdicts import INVADES

_INVADER_SHARE = 1e-3
"""An invader's first density, as a fraction of the nearest resident's. A rarer one would take longer to settle."""

_SAME_PLACE = 0.02
"""Roughly located communities count as the same if they differ by less than this fraction of each trait's scale.

This applies to the place of a branching during a cycle, and to the residents at a jump in selection.
"""


@dataclass
class AssemblyState(CanonicalState):
    """What assembly carries from one step to the next, besides the state of the canonical equation.

    lap_end: once the traits are seen to cycle, the time at which one more lap will be over; until then None.
    has_ended: whether the outcome is final, so that the traits need not go round a cycle once more.
    invaded: the communities against which an invader has been found.
    tried_branchings: the communities in which a type has branched during a cycle.

    In both lists the traits are in the order of `_sorted_slots`.
    """

    lap_end: float | None = None
    has_ended: bool = False
    invaded: list[Visit] = field(default_factory=list)
    tried_branchings: list[Visit] = field(default_factory=list)

    def restart(self) -> None:
        super().restart()
        self.lap_end = None
        self.has_ended = False


class Assembling(Canonical):
    """The canonical equation, carried on where it would stop.

    Where selection stops and a distant mutant can invade, that mutant is added. When the traits are seen to cycle,
    they go round once more, and a type branches if it passes a minimum of fitness. The run ends as a cycle when a
    whole lap offers no new branching, or when assembly comes back to a community that it left.
    """

    state_class = AssemblyState
    state: AssemblyState

    def step(self, index: int) -> None:
        """Take a step of the canonical equation, then try a branching in a cycle, or an invader at a jump."""
        state = self.state
        before = self.point
        lineages_before = list(self.lineages)
        super().step(index)
        if self.outcome == "cycle" and state.peaks and not state.has_ended:
            if state.lap_end is None:
                state.lap_end = state.time + state.period
            if state.time < state.lap_end:
                self.outcome = ""
        if state.lap_end is not None and not self.outcome and lineages_before == self.lineages:
            self._branch_during_cycle(before)
        if self.outcome == "jump":
            invader = best_invader(self.point, _SAME_PLACE * self.point.scale, False).best
            if invader:
                self._on_invader(invader)
                self.outcome = "jump"

    def _end(self, outcome: str) -> None:
        self.state.has_ended = True
        super()._end(outcome)

    def _on_invader(self, invader: BestMutant) -> None:
        """Add the invader, and let the ecology decide which types stay.

        The run ends instead if these residents were invaded before, if the invader is expelled again, or if its
        species would have too many types.
        """
        point = self.point
        period = self._time_since(self.state.invaded, SAME_TYPE)
        if period is not None:
            self.state.period = period
            if period:
                self._end("cycle")
            else:
                self._end_invadable(invader)
            return
        self.state.invaded = [*self.state.invaded, self._present_visit()]

        mutant = describe_type(point, invader.type, invader.traits)
        k, descendants = with_invader(point, invader)
        community, origin = regroup(point.attractor.community, point.attractor.end, descendants)
        attractor = settle(community, origin)
        after = TraitPoint(attractor, self.traits)
        lost = lost_types(attractor)
        if lost == [k + 1] and not point.jumps_to(after):
            self._add_note("expelled", f"The best invader, {mutant}, grows while rare but is then expelled.")
            self._end_invadable(invader)
            return
        survivors = [j for j in conspecifics(after, k) if j not in lost]
        if attractor.is_attractor and len(survivors) > self.max_types:
            self._end_invadable(invader)
            self._end("crowded")
            return

        child = self._new_lineage()
        self._add_event("invasion", k, f"{mutant} invades, with exponent {invader.exponent:.4g}", other=child)
        self._move_to(after, origin)
        self.lineages = self._lineages_with(child, after=k)
        self.state.branchings = []
        self._remove_extinct()
        self.state.restart()

    def _branch_during_cycle(self, before: TraitPoint) -> None:
        """Split the first type that has passed a minimum of fitness in the step from `before`.

        No type is split at a place where a branching has already been tried.
        """
        after = self.point
        origin = self.origin
        for k in after.types:
            if not self._has_capacity(k):
                continue
            curvature, margin, direction = after.disruption(k, ~after.pinned())
            if curvature <= margin:
                continue
            point = _where_selection_vanishes(before, after, direction)
            if not (point.alive and _both_sides_invade(point, k, direction)):
                continue
            self._move_to(point, origin if point is after else before.attractor.end)
            if self._time_since(self.state.tried_branchings, _SAME_PLACE) is None:
                self.state.tried_branchings = [*self.state.tried_branchings, self._present_visit()]
                self.branch(k, direction)
                return
            self._add_note("passing", "Types branch during the cycle, but one line of each pair is lost again.")
            self._move_to(after, origin)

    def _present_visit(self) -> Visit:
        return Visit(time=self.state.time, x=self.point.x[_sorted_slots(self.point)].tolist())

    def _time_since(self, visits: list[Visit], tolerance: float) -> float | None:
        """Return the time since the first of `visits` that had the present traits, or None if none had.

        Traits may differ by `tolerance` times their scales.
        """
        slots = _sorted_slots(self.point)
        x = self.point.x[slots]
        for visit in visits:
            if len(visit["x"]) == len(x) and (abs(x - visit["x"]) < tolerance * self.point.scale[slots]).all():
                return float(self.state.time - visit["time"])
        return None


def with_invader(point: TraitPoint, invader: BestMutant) -> tuple[int, list[Descendant]]:
    """Return the position of the resident most like `invader`, and the types of the community with the invader added.

    The types are as `regroup` takes them, and the invader comes just after that resident.
    """

    def difference(k: int) -> float:
        slots = point.slots_of(k)
        return float(abs((point.x[slots] - invader.traits) / point.span[slots]).max())

    nearest = min(conspecifics(point, invader.type), key=difference)
    descendants = unchanged_types(point)
    descendants.insert(nearest + 1, Descendant(nearest, point.strategy(invader.type, invader.traits), _INVADER_SHARE))
    return nearest, descendants


def _sorted_slots(point: TraitPoint) -> list[int]:
    """Return all slots, with the types sorted by species and then by traits, so that communities can be compared."""

    def species_and_traits(k: int) -> tuple[float, ...]:
        return (conspecifics(point, k).start, *point.x[point.slots_of(k)].tolist())

    return [i for k in sorted(point.types, key=species_and_traits) for i in point.slots_of(k)]


def _where_selection_vanishes(before: TraitPoint, after: TraitPoint, direction: Array) -> TraitPoint:
    """Return the point between two others at which selection along `direction` changes sign; or `after` if it doesn't.

    `direction` is in units of `after.breadth`. The place is found by linear interpolation.
    """
    move = direction * after.breadth
    slope_before = float(before.gradient.mean @ move)
    slope_after = float(after.gradient.mean @ move)
    if slope_before * slope_after < 0:
        return before.moved(before.x + (after.x - before.x) * slope_before / (slope_before - slope_after))
    return after


def _both_sides_invade(point: TraitPoint, k: int, direction: Array) -> bool:
    """True if mutants of type `k` invade both along and against `direction`, as at a minimum of fitness."""
    mutants = np.array(either_side(point, direction))[:, point.slots_of(k)]
    return bool((point.mutant_exponents(k, mutants).verdict == INVADES).all())
