"""Following one branch of singular coalitions, step by step, and noticing where its stability changes."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.setup.community import State
from adaptive.evolution.continuation import arclength
from adaptive.evolution.continuation.arclength import Irregular, Lost, Node, Path, Test, correct, locate, present
from adaptive.evolution.gradients.best_invader import NEGLIGIBLE, BestMutant, peak_near
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.results.text.phrases import trait_text

SHORTEST = 2e-5
"""If a step of this length fails, the branch ends."""

_STRAIGHT = 0.95
"""The least cosine of the angle by which the branch may turn in one step."""

_SAME_ATTRACTOR = 0.25
"""In one step, a state's extremes may change by this share of the most that it has been."""

MEETING = 0.012
"""Two types that are closing in, and are within this share of their breadth, are about to become one."""

_FADED = 0.004
"""The distance along the branch at which a type that is dying out is let go, if its species has others."""

_NEAR_CHAOS = 1 / 4
"""A branch ends this share of a step before irregular dynamics, as the long cycles that lead there are costly."""

_MOST_RELOCATIONS = 10


class Change(NamedTuple):
    """An event on a branch, with the error of its `u`; and the slot or the invader that it concerns."""

    kind: str
    node: Node
    error: float
    slot: int = -1
    invader: BestMutant | None = None


def type_rows(site: TraitPoint, errors: Array) -> list[dict[str, Any]]:
    """The types that evolve, as results hold them."""
    community = site.attractor.community
    return [
        {
            "species": community.spec.species[community.members[k].species].name,
            "traits": {site.slots[i].trait.name: float(site.x[i]) for i in site.own(k)},
            "errors": {site.slots[i].trait.name: float(errors[i]) for i in site.own(k)},
            "density": site.density(k),
        }
        for k in site.types
    ]


def described(site: TraitPoint, k: int, values: Array | None = None) -> str:
    traits = [site.slots[i].trait for i in site.own(k)]
    x = site.x[site.own(k)] if values is None else values
    return ",".join(f"{t.label}={trait_text(value, (t.low, t.high), 4)}" for t, value in zip(traits, x, strict=True))


def reseeded(site: TraitPoint) -> State | None:
    """The state with each species that has died out put back, rare; None if there is none."""
    found = site.attractor
    community = site.attractor.community
    living = {community.members[k].species for k in present(found)}
    z = found.end.z.copy()
    for place in (place for place in community.layout.places if place.species not in living):
        own = list(place.coordinates)
        fresh = initial_state(community).z
        z[own] = np.maximum(fresh[own] - 10 * community.layout.density[own], ABSENT)
    return None if np.array_equal(z, found.end.z) else State(z)


class Branch:
    """A branch on its way. All that it remembers is plain data, so that it can be put down and taken up again.

    By itself it follows a branch that is not the end state, with the same types throughout. In `memory`:
    step: the length to try next. heading: the last direction. sizes: the most that each state has been.
    fading: for each type, how fast its density last changed along the branch.
    stable, open: whether it attracts, or None at a fold; and "branching" or "invasion" if mutants can invade it.
    """

    end_state = False

    def __init__(self, path: Path, memory: dict[str, Any]) -> None:
        self.path = path
        self.memory = dict(memory)
        self.points: list[dict[str, Any]] = []
        self.events: list[dict[str, Any]] = []
        if memory["mode"] == "follow":
            site = path.site(path.settled(memory["u"], memory["types"], State(*memory["state"])))
            self.node = Node(path, memory["u"], site, np.array(memory["held"], bool))

    def remember(self, u: float, site: TraitPoint, types: list[list[Any]]) -> None:
        self.memory |= {"u": float(u), "types": types, "state": [site.attractor.end.z, site.attractor.end.past]}

    def enter(self, node: Node, heading: Array | None = None) -> None:
        """Go on from a node whose types, or whose free traits, are new."""
        self.node = node
        heading = node.axis(-1) if heading is None else heading
        self.remember(node.u, node.site, node.types)
        self.memory |= {"mode": "follow", "held": node.held.tolist(), "heading": heading.tolist()}
        self.memory |= {"step": self.path.spacing / 4, "fading": [], "sizes": np.exp(node.site.outline[:, 1]).tolist()}

    def accept(self, node: Node, stability: str | None = None) -> None:
        """Move on to a node. One at an event has the `stability` of the stretch that led to it."""
        before = self.node
        chord = node.y - self.node.y
        if length := float(np.linalg.norm(chord)):
            members = range(len(node.types))
            self.memory["fading"] = [(before.site.density(k) - node.site.density(k)) / length for k in members]
            self.memory["heading"] = (chord / length).tolist()
        self.memory["sizes"] = np.maximum(self.memory["sizes"], np.exp(node.site.outline[:, 1])).tolist()
        self.node = node
        self.remember(node.u, node.site, node.types)
        self.mark(node, stability)

    def rows_of(self, node: Node) -> list[dict[str, Any]]:
        errors = np.zeros(len(node.held))
        try:
            errors[node.free] = node.error_bound(node.tangent(np.ones(len(node.y))))[:-1] * node.stretch[node.free]
        except Lost:
            errors[node.free] = math.nan
        return type_rows(node.site, errors)

    def mark(self, node: Node, stability: str | None = None, types: list[dict[str, Any]] | None = None) -> None:
        self.point(node.u, stability or node.stability, node.site, types or self.rows_of(node))

    def point(self, u: float, stability: str, site: TraitPoint | None, types: list[dict[str, Any]]) -> None:
        self.memory["stability"] = stability
        absent = []
        if site and types:
            community = site.attractor.community
            living = {community.members[k].species for k in present(site.attractor)}
            absent = [kind.name for s, kind in enumerate(community.spec.species) if s not in living]
        row = {"u": u, "branch": self.memory["branch"], "stability": stability, "types": types, "absent": absent}
        self.points.append(row | {"attractor": site.attractor.name if site else ""})

    def event(
        self,
        kind: str,
        u: float,
        error: float,
        detail: str,
        types: list[dict[str, Any]],
        at: dict[str, Any] | None = None,
    ) -> None:
        """`at` is the row of the type that it concerns, if it doesn't concern them all."""
        concerned = None if at is None else {name: at[name] for name in ("species", "traits")}
        self.events.append(
            {"kind": kind, "u": float(u), "error": float(error), "detail": detail, "types": types, "type": concerned}
        )

    def report(self, change: Change, detail: str, at: dict[str, Any] | None = None) -> None:
        rows = self.rows_of(change.node)
        site = change.node.site
        at = rows[site.types.index(site.slots[change.slot].type)] if change.slot >= 0 else at
        self.event(change.kind, change.node.u, change.error, detail, rows, at)

    def advance(self) -> None:
        """Take one step, or set the `mode` to something else than "follow"."""
        first = self.node
        try:
            tangent = self.node.tangent(np.array(self.memory["heading"]))
            if self._shrinks(tangent):
                return None
            last, landed = self._step(tangent)
            change = self._first_change(self.node, last, tangent)
            if change:
                self.accept(change.node, self.memory["stability"])
                return self._changed(change)
            self.accept(last)
            self.memory["stable"] = last.leading.real < 0
        except Irregular:
            return self.blurred()
        except Lost:
            return self.stalled()
        if 0 <= landed < len(last.y) - 1:
            return self._land(int(np.flatnonzero(last.free)[landed]), tangent)
        self.passed(first)
        if self.node is last and last.u in (0, 1):
            self.memory["mode"] = "done"
        return None

    def _step(self, tangent: Array) -> tuple[Node, int]:
        """The next node, and the coordinate that has reached an end of its range there, or -1."""
        node = self.node
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(tangent != 0, ((tangent > 0) - node.y) / tangent, np.inf)
        nearest = int(np.argmin(room))
        length = min(self.memory["step"], 0.7 * self._fading()[1], 0.6 * self._meeting(tangent)[2])
        while length >= SHORTEST / 4 and room[nearest] > 1e-12:
            landing = room[nearest] <= length
            length = min(length, room[nearest])
            guess = node.y + length * tangent
            if landing:
                guess[nearest] = float(tangent[nearest] > 0)
            try:
                last = correct(node, guess, node.axis(nearest) if landing else tangent, max(length / 2, SHORTEST))
                straight = last.tangent(tangent) @ tangent >= _STRAIGHT or length < 50 * SHORTEST
                if straight and self._is_same_attractor(last):
                    self.memory["step"] = min(2 * length, self.path.spacing)
                    return last, nearest if landing else -1
            except Irregular:
                if length < self.path.spacing * _NEAR_CHAOS:
                    raise
            except Lost:
                pass
            length /= 3
        raise Lost

    def _is_same_attractor(self, last: Node) -> bool:
        before = np.exp(self.node.site.outline)
        after = np.exp(last.site.outline)
        sizes = np.maximum(self.memory["sizes"], after[:, 1])
        if (abs(after - before).max(axis=1) > _SAME_ATTRACTOR * sizes).any():
            return False
        start = reseeded(last.site)
        return start is None or present(settle(last.site.attractor.community, start)) == present(last.site.attractor)

    def _fading(self) -> tuple[int, float]:
        """The type whose density is heading for 0 soonest, and how far along the branch that is."""
        rates = enumerate(self.memory["fading"])
        ahead = [(k, self.node.site.density(k) / rate) for k, rate in rates if rate > 0]
        return min(ahead, key=lambda pair: pair[1], default=(-1, math.inf))

    def _meeting(self, tangent: Array) -> tuple[int, int, float]:
        """The two types that are heading for each other soonest, and how far along the branch they would meet."""
        site = self.node.site
        velocity = np.zeros(len(self.node.held))
        found = (-1, -1, math.inf)
        velocity[self.node.free] = tangent[:-1] * self.node.stretch[self.node.free]
        for j, k in itertools.combinations(site.types, 2):
            if self.node.types[j][:2] == self.node.types[k][:2]:
                a = site.own(j)
                b = site.own(k)
                apart = (site.x[a] - site.x[b]) / site.span[a]
                closing = (velocity[b] - velocity[a]) / site.span[a]
                if apart @ closing > 0 and apart @ apart / (apart @ closing) < found[2]:
                    found = j, k, float(apart @ apart / (apart @ closing))
        return found

    def _shrinks(self, tangent: Array) -> bool:
        """Deal with a type that is about to die out, or to meet another. Says whether the branch ends so."""
        site = self.node.site
        (j, k, _) = self._meeting(tangent)
        if j >= 0 and (abs(site.x[site.own(j)] - site.x[site.own(k)]) < MEETING * site.breadth[site.own(j)]).all():
            return self.merges(j, k)
        k, ahead = self._fading()
        has_kin = k in site.types and len(site.attractor.community.layout.types(self.node.types[k][0])) > 1
        if ahead < (_FADED if has_kin else SHORTEST):
            return self.fades(k, ahead * tangent[-1], has_kin)
        return False

    def _crossings(
        self, last: Node, heading: Array, hint: BestMutant | None
    ) -> Iterator[tuple[str, Test, int, BestMutant | None]]:
        for i in np.flatnonzero(last.held).tolist():
            value, margin = arclength.release_test(i)(last)
            if value > margin:
                yield "boundary", arclength.release_test(i), i, None
        if (last.tangent(heading)[-1] > 0) != self.memory["forward"]:
            yield "fold", arclength.fold_test(heading), -1, None
        if self.memory["stable"] not in (None, last.leading.real < 0):
            yield "stability", arclength.stability_test, -1, None
        if self.end_state and self.memory["stable"] and not self.memory["open"]:
            yield from openings(last, hint)

    def _first_change(self, first: Node, last: Node, heading: Array) -> Change | None:
        """Each event that is found becomes the end of the stretch, in which an earlier one may lie."""
        change: Change | None = None
        seen = set[tuple[str, int]]()
        for _ in range(_MOST_RELOCATIONS):
            crossing = next(
                (
                    one
                    for one in self._crossings(last, heading, change.invader if change else None)
                    if (one[0], one[2]) not in seen
                ),
                None,
            )
            if crossing is None:
                break
            kind, test, slot, invader = crossing
            node, error = locate(first, last, test)
            error += _unseen(first, last, node, kind, test)
            change = Change(kind, node, error, slot, invader)
            last = node
            if kind != "invasion":  # A better invader may yet be found, and then it invaded sooner.
                seen |= {(kind, slot), *([("stability", -1)] if kind == "fold" else [])}
        return change

    def _changed(self, change: Change) -> None:
        node = change.node
        if change.kind == "boundary":
            if abs(node.u - self.memory.get("landed", -1)) < SHORTEST / 4:
                return self.stalled()
            trait = node.traits[change.slot]
            self.report(change, f"{trait.label} leaves its bound at {node.site.x[change.slot]:g}")
            return self._hold(change.slot, False)
        if change.kind == "fold":
            self.report(change, "the singular point meets another, and both vanish")
            self.memory |= {"forward": not self.memory["forward"], "stable": None}
            return self.folds()
        self.memory["stable"] = not self.memory["stable"]
        if node.leading.imag:
            period = 2 * math.pi / abs(node.leading.imag)
            verb = "die away" if self.memory["stable"] else "grow"
            self.report(
                change._replace(kind="hopf"), f"oscillations of the traits, of period {period:.4g}, begin to {verb}"
            )
        else:
            verb = "attract" if self.memory["stable"] else "repel"
            self.report(change._replace(kind="crossing"), f"another branch crosses, and this one begins to {verb}")
        return self.turns(bool(node.leading.imag))

    def _land(self, i: int, tangent: Array) -> None:
        node = self.node
        at = int(node.free[:i].sum())
        error = float(node.error_bound(node.axis(at))[-1]) if tangent[at] else math.nan
        self.report(
            Change("boundary", node, error, i), f"{node.traits[i].label} reaches its bound at {node.site.x[i]:g}"
        )
        self.memory["landed"] = node.u
        self._hold(i, True)

    def _hold(self, i: int, held: bool) -> None:
        node = Node(
            self.path, self.node.u, self.node.site, np.where(np.arange(len(self.node.held)) == i, held, self.node.held)
        )
        self.enter(node, node.axis(-1) * (1 if self.memory["forward"] else -1))

    def stalled(self) -> None:
        self.memory["mode"] = "done"

    def blurred(self) -> None:
        """What follows when the dynamics become irregular."""
        self.stalled()

    def merges(self, j: int, k: int) -> bool:
        self.stalled()
        return True

    def fades(self, k: int, ahead: float, has_kin: bool) -> bool:
        self.stalled()
        return True

    def folds(self) -> None:
        """What follows a fold."""

    def turns(self, hopf: bool) -> None:
        """What follows a change of stability."""

    def passed(self, before: Node) -> None:
        """A side branch ends where it becomes an end state, or comes back past the fold that it left."""
        fold = self.memory.get("fold")
        if self.memory["stability"] == "uninvadable" if fold is None else self.node.u > fold:
            self.memory["mode"] = "done"


def openings(node: Node, hint: BestMutant | None) -> Iterator[tuple[str, Test, int, BestMutant | None]]:
    """The ways in which mutants can invade a node, each with its test. `hint` is an invader that was found close by."""
    if node.disruptive:
        yield "branching", arclength.curvature_test, -1, None
    if best := node.search.best or (hint and peak_near(node.site, hint)):
        yield "invasion", arclength.invasion_test(best.type, best.traits), -1, best


def first_opening(closed: Node, opened: Node) -> Change | None:
    """Where, on the way from a node that no mutant invades to one that some do, the first can."""
    change: Change | None = None
    for _ in range(_MOST_RELOCATIONS):
        found = (
            one
            for one in openings(opened, change.invader if change else None)
            if one[0] == "invasion" or change is None
        )
        if (opening := next(found, None)) is None:
            break
        kind, test, _, invader = opening
        node, error = locate(closed, opened, test)
        change = Change(kind, node, error + _unseen(closed, opened, node, kind, test), -1, invader)
        opened = node
    return change


def _unseen(first: Node, last: Node, node: Node, kind: str, test: Test) -> float:
    """The error of an event's `u` that its test doesn't know of: an invader too weak to be found, or truncation."""
    if kind not in ("invasion", "stability"):
        return 0.0
    hidden = NEGLIGIBLE if kind == "invasion" else arclength.stability_error(node)
    change = abs(test(last)[0] - test(first)[0])
    return abs(last.u - first.u) * (min(hidden / change, 1.0) if change else 1.0)
