"""Following the end state of evolution along a parameter, changing the number of types where it must.

Between events it is a branch of singular coalitions. Wherever no branch leads on, evolution itself is run from the
last state; and where that ends at no smooth point, as under noise, it is run again at each value of a grid.
"""

import contextlib
import math
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.ecology.attractors.regroup import Descendant, regroup
from adaptive.ecology.setup.community import State
from adaptive.evolution.continuation.arclength import Lost, Node, Path, correct, is_followable, present
from adaptive.evolution.continuation.branch import MEETING, Branch, Change, described, first_opening, type_rows
from adaptive.evolution.continuation.restart import AT_REST, rerun, root_near
from adaptive.evolution.dynamics.assembly import with_invader
from adaptive.evolution.dynamics.process import written
from adaptive.evolution.gradients.trait_point import TraitPoint

_JUST_PAST = 0.002
_WELL_PAST = 0.008
"""Shares of the parameter's range: how far past an event a new branch is taken up, and evolution is run."""

_FAR = 0.05
"""Traits that evolve by more than this share of their range, after so small a change, have jumped."""


class EndState(Branch):
    """`sides` gathers the branches that it leaves. Its `mode` is start, follow, grid or done."""

    end_state = True

    def __init__(self, path: Path, memory: dict[str, Any]) -> None:
        super().__init__(path, memory)
        self.sides: list[dict[str, Any]] = []
        self.notes: list[str] = []

    def advance(self) -> None:
        if self.memory["mode"] == "follow":
            return super().advance()
        if self.memory["mode"] == "start":
            return self._evolve(0.0, announce=False)
        return self.blurred()

    def blurred(self) -> None:
        steps = math.floor(self.memory["u"] / self.path.spacing + 0.25) + 1
        self._evolve(steps * self.path.spacing, announce=True)

    def _take_up(self, node: Node, heading: Array | None = None) -> None:
        stability = node.stability
        self.enter(node, heading)
        opening = {"branching": "branching", "invadable": "invasion"}.get(stability, "")
        self.memory |= {"forward": True, "stable": node.leading.real < 0, "open": opening, "clear": node.u}
        self.mark(node)
        if node.u >= 1:
            self.memory["mode"] = "done"

    def _leave(self, **more: Any) -> None:
        """Keep the present branch, to be followed on by itself."""
        self.sides.append(self.memory | {"step": _WELL_PAST} | more)

    def _new_branch(self) -> None:
        self.memory["branch"] += 1

    def _has_room(self, node: Node, k: int) -> bool:
        return len(node.site.attractor.community.layout.types(node.types[k][0])) < self.path.most_types

    def _regrouped(self, node: Node, descendants: list[Descendant], u: float) -> Node:
        """Other types in place of a node's."""
        community, start = regroup(node.site.attractor.community, node.site.attractor.end, descendants)
        found = self.path.settled(min(u, 1.0), written(community, self.path.traits), start)
        site = TraitPoint(found, node.site.traits)
        with contextlib.suppress(ModelError):
            if is_followable(site):
                return Node(self.path, min(u, 1.0), site, site.pinned())
        raise Lost

    def _changed(self, change: Change) -> None:
        if change.kind not in ("branching", "invasion"):
            return super()._changed(change)
        node = change.node
        rows = self.rows_of(change.node)
        if change.invader:
            k, descendants = with_invader(node.site, change.invader)
            detail = f"{described(node.site, k, change.invader.traits)} can invade"
            newcomer = dict(zip(rows[node.site.types.index(k)]["traits"], change.invader.traits.tolist(), strict=True))
        else:
            k = max(node.bends, key=lambda k: node.bends[k][0])
            detail = f"{described(node.site, k)} branches"
            newcomer = rows[node.site.types.index(k)]["traits"]
        self.report(change, detail, rows[node.site.types.index(k)] | {"traits": newcomer})
        self.memory["open"] = change.kind
        if not (self._has_room(node, k) or change.invader):
            return None
        self._leave()
        try:
            if not self._has_room(node, k):
                raise Lost
            new = self._joined(node, descendants) if change.invader else self._split(node, k)
            if new.u <= node.u or new.stability != "uninvadable":
                raise Lost
        except Lost:
            return self._evolve(node.u + _WELL_PAST, announce=False)
        self._new_branch()
        self.mark(node, "uninvadable", _with_type(rows, node.site.types.index(k), newcomer, bool(change.invader)))
        return self._take_up(new)

    def _joined(self, node: Node, descendants: list[Descendant]) -> Node:
        start = self._regrouped(node, descendants, node.u + _JUST_PAST)
        return correct(start, start.y, start.axis(-1), _FAR)

    def _split(self, node: Node, k: int) -> Node:
        """Two types a little apart, at the value of the parameter at which they are at rest so."""
        site = node.site
        direction = node.bends[k][2]
        move = MEETING * site.breadth * direction
        descendants = [Descendant(j, member.strategy) for j, member in enumerate(site.attractor.community.members)]
        sides = (np.clip(site.x + sign * move, site.low, site.high)[site.own(k)] for sign in (-1, 1))
        descendants[k : k + 1] = [Descendant(k, site.strategy(k, x), 0.5) for x in sides]
        start = self._regrouped(node, descendants, node.u)
        apart = np.zeros(len(start.held))
        apart[start.site.own(k + 1)] = direction[site.own(k)]
        apart[start.site.own(k)] = -direction[site.own(k)]
        normal = np.append(apart[start.free], 0.0)
        return correct(start, start.y, normal / (np.linalg.norm(normal) or 1.0), _FAR)

    def _reduced(self, descendants: list[Descendant]) -> Change | None:
        """Where fewer types first can't be invaded. That is where the others were lost."""
        start = self._regrouped(self.node, descendants, self.node.u)
        opened = correct(start, start.y, start.axis(-1), _FAR)
        for ahead in _WELL_PAST * 4.0 ** np.arange(4):
            tangent = opened.tangent(opened.axis(-1))
            guess = opened.y + tangent / tangent[-1] * ahead
            guess[-1] = min(guess[-1], 1.0)
            closed = correct(opened, guess, opened.axis(-1), _FAR)
            if closed.stability == "uninvadable":
                return first_opening(closed, opened)
        return None

    def _loses(self, k: int, into: int | None) -> bool:
        """Go on without the type at position `k`, which dies out or merges `into` another."""
        node = self.node
        site = self.node.site
        descendants = [Descendant(j, member.strategy) for j, member in enumerate(site.attractor.community.members)]
        if into is not None:
            densities = site.density(into), site.density(k)
            middle = np.average([site.x[site.own(into)], site.x[site.own(k)]], axis=0, weights=densities)
            descendants[into] = Descendant(into, site.strategy(into, middle), sum(densities) / densities[0])
        try:
            change = self._reduced(descendants[:k] + descendants[k + 1 :])
            if change is None:
                raise Lost
            new = change.node
            rows = self.rows_of(change.node)
            tangent = new.tangent(new.axis(-1))
        except Lost:
            self._evolve(node.u + _WELL_PAST, announce=True)
            return True
        place = site.types.index(k)
        last = self.rows_of(node)
        if into is None:
            values = change.invader.traits if change.invader else site.x[site.own(k)]
            gone = {"traits": dict(zip(last[place]["traits"], values.tolist(), strict=True)), "density": 0.0}
            ended = [*rows[:place], last[place] | gone, *rows[place:]]
            detail = f"{described(site, k, values)} dies out"
        else:
            twin = rows[site.types.index(into)] | {"density": rows[site.types.index(into)]["density"] / 2}
            ended = [twin if j == into else row for j, row in zip(new.site.types, rows, strict=True)]
            ended.insert(place, twin)
            detail = f"two types merge at {described(new.site, into)}"
        self.mark(new, self.memory["stability"], ended)
        self.event("extinction" if into is None else "branching", new.u, change.error, detail, rows, ended[place])
        self._new_branch()
        self.enter(new, tangent)
        self.memory |= {"stable": True, "open": ""}
        self.mark(new, "uninvadable")
        return True

    def merges(self, j: int, k: int) -> bool:
        return self._loses(k, j)

    def fades(self, k: int, ahead: float, has_kin: bool) -> bool:
        node = self.node
        if has_kin:
            return self._loses(k, None)
        name = node.site.attractor.community.spec.species[node.types[k][0]].name
        self.event("extinction", min(node.u + ahead, 1.0), abs(ahead), f"{name} dies out", self.rows_of(node))
        self._evolve(node.u + _WELL_PAST, announce=False)
        return True

    def stalled(self) -> None:
        """Go on from a little further; and further still each time, if no step has succeeded since the last."""
        ahead = self.memory["ahead"] = min(2 * self.memory.get("ahead", 0) or _JUST_PAST, self.path.spacing)
        self._evolve(self.memory["u"] + ahead, announce=True)

    def folds(self) -> None:
        self._leave(fold=self.node.u)
        self._evolve(self.node.u + _WELL_PAST, announce=False)

    def turns(self, hopf: bool) -> None:
        if not hopf:
            self._leave()
        if not hopf or (self.memory["stable"] and (self.node.disruptive or self.node.search.best)):
            self._evolve(self.node.u + _WELL_PAST, announce=False)

    def passed(self, before: Node) -> None:
        """While mutants can invade, notice where they cease to, and try again to add them if there is room."""
        node = self.node
        self.memory["ahead"] = 0
        if not (self.memory["open"] and self.memory["stable"]):
            return
        if node.stability == "uninvadable":
            self.memory["open"] = ""
            if change := first_opening(node, before):
                last = self.points.pop()
                self.mark(change.node, before.stability)
                self.points.append(last)
                self.memory["stability"] = last["stability"]
                self.report(change, "mutants cease to invade")
        elif any(self._has_room(node, k) for k in _invadable_types(node)):
            self.memory["u"] = before.u
            self._evolve(node.u, announce=True)

    def _evolve(self, u: float, announce: bool) -> None:
        """Let the last types evolve at `u`. With `announce`, a change in the outcome is an event between the two."""
        u = 1.0 if u > 1 - 1e-9 else u
        old = dict(self.memory)
        if old["mode"] == "follow":
            self.memory |= {"counts": _counts(self.node.site), "clear": old["u"]}
            old = dict(self.memory)
        try:
            run = rerun(self.path, u, old["types"], State(*old["state"]) if old["state"] else None)
            for ancestor in run.ancestors if old["mode"] == "start" else ():
                self._leave_ancestor(u, ancestor)
        except ModelError as error:
            if old["mode"] == "start":
                raise
            self.notes.append(f"The model failed at some values, so events may be missing. {error}")
            self._new_branch()
            self.point(u, "error", None, [])
            self.memory |= {"u": u, "mode": "done" if u >= 1 else "grid"}
            return
        site = run.site
        node = run.node
        happened = run.happened
        counts = _counts(site) if site.alive else []
        close = old["mode"] == "follow" and u - old["u"] < 1.5 * _WELL_PAST
        jumped = close and counts == old["counts"] and _has_jumped(self.node.site, site)
        if counts != old.get("counts") or jumped or happened:
            self._new_branch()
        self.memory |= {"counts": counts}
        if node:
            self._take_up(node)
        else:
            self._on_grid(u, site, run.outcome, run.errors)
        if announce:
            self._announce(old, u, happened, jumped)

    def _on_grid(self, u: float, site: TraitPoint, outcome: str, errors: Array) -> None:
        stability = {"crowded": "branching", "cycle": "oscillating"}.get(outcome, outcome)
        self.point(u, stability, site, type_rows(site, errors) if site.alive else [])
        self.memory |= {"u": u, "mode": "done" if u >= 1 else "grid", "state": None}
        if site.alive:
            self.remember(u, site, written(site.attractor.community, self.path.traits))
            bends = (site.disruption(k, ~site.pinned()) for k in site.types)
            if outcome not in AT_REST or all(value < -margin for value, margin, _ in bends):
                self.memory["clear"] = u
        self.points[-1]["gridded"] = True

    def _announce(self, old: dict[str, Any], u: float, happened: list[str], jumped: bool) -> None:
        before = sum(old["counts"])
        after = sum(self.memory["counts"])
        since = old["u"]
        if after > before:
            kind = next((name for name in happened if name in ("branching", "invasion")), "invasion")
            detail = "a type branches" if kind == "branching" else "a type can invade"
            since = old.get("clear", since) if kind == "branching" else since
        elif after < before:
            kind, detail = (
                ("branching", "two types merge") if "merge" in happened else ("extinction", "a type dies out")
            )
        elif "invasion" in happened and self.memory["stability"] == old["stability"] == "uninvadable":
            kind = "invasion"
            detail = "an invader takes a resident's place"
        elif jumped:
            kind = "jump"
            detail = "the attractor or the traits change abruptly"
        elif self.memory["stability"] != old["stability"]:
            kind = "change"
            detail = f"the end state turns from {old['stability']} to {self.memory['stability']}"
        else:
            return
        self.event(kind, (since + u) / 2, (u - since) / 2, detail, self.points[-1]["types"])

    def _leave_ancestor(self, u: float, site: TraitPoint) -> None:
        """Keep a singular point that evolution passed on its way to the first end state."""
        if (node := root_near(self.path, u, site)) and not any(_is_same(node, side) for side in self.sides):
            side = Branch(self.path, {"mode": "", "branch": 0, "forward": True, "stable": node.leading.real < 0})
            side.enter(node)
            self.sides.append(side.memory | {"stability": node.stability})


def _with_type(rows: list[dict[str, Any]], place: int, traits: dict[str, float], rare: bool) -> list[dict[str, Any]]:
    """Rows of types with another after the one at `place`: a rare invader, or half of that one."""
    parent = rows[place] if rare else rows[place] | {"density": rows[place]["density"] / 2}
    child = parent | ({"traits": traits, "density": 0.0, "errors": dict.fromkeys(traits, math.nan)} if rare else {})
    return [*rows[:place], parent, child, *rows[place + 1 :]]


def _invadable_types(node: Node) -> list[int]:
    if node.disruptive:
        return node.disruptive
    return [node.search.best.type] if node.search.best else []


def _counts(site: TraitPoint) -> list[int]:
    """How many types of each species are present."""
    community = site.attractor.community
    living = [community.members[k].species for k in present(site.attractor)]
    return [living.count(s) for s in range(len(community.spec.species))]


def _has_jumped(before: TraitPoint, after: TraitPoint) -> bool:
    return (
        len(before.x) != len(after.x) or before.jumps_to(after) or abs((after.x - before.x) / before.span).max() > _FAR
    )


def _is_same(node: Node, side: dict[str, Any]) -> bool:
    values = [[value for _, _, own in types for value in own.values()] for types in (node.types, side["types"])]
    return len(values[0]) == len(values[1]) and np.allclose(values[0], values[1], atol=1e-6 * node.site.span.min())
