"""Pseudo-arclength continuation of a singular coalition in one parameter.

The unknowns are the free traits and the parameter, each as a share of its range. The ecology is not among them: at
each place the community settles from its neighbour's attractor, so that cycles need nothing more than equilibria.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.lazy import lazy
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.orbits.orbit import IRREGULAR, Settled
from adaptive.ecology.setup.community import State
from adaptive.ecology.setup.study import Study
from adaptive.evolution.dynamics.process import SAME_TYPE, community_of, written
from adaptive.evolution.gradients.best_invader import Search, best_invader
from adaptive.evolution.gradients.jacobian import Jacobian, among, jacobian
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.traits import Trait

_NUDGE = 1e-5
"""The share of its range by which the parameter is moved for a derivative."""

_CONVERGED = 1e-9
_ITERATIONS = 14
_CLOSEST = 0.25
"""In one step, two types keep at least this share of the distance between them."""

_LOCATED = 1e-8
"""An event is narrowed down to this distance along the branch."""

_MOST_STEPS = 60
"""A branch is given up after this many steps for each of the grid's, in case it is a closed curve."""

Test = Callable[["Node"], tuple[float, float]]
"""A number that changes sign at an event, and its error."""


class Lost(Exception):
    """The branch can't be followed to this place: a type dies out, the attractor changes, or no root is near."""


class Irregular(Lost):
    """The residents' dynamics there are chaotic or quasiperiodic."""


@dataclass(eq=False)
class ContinuationPlan:
    """A parameter's way from one end to the other, as a share `u` of it. `spacing` is the longest step.

    `fixed` has the value of any second parameter, and `founders` are the types that evolution starts from.
    """

    traits: Sequence[Trait]
    name: str
    ends: tuple[float, float]
    log: bool
    spacing: float
    most_types: int
    moves: int
    fixed: dict[str, float]
    founders: list[list[Any]]

    def path(self, study: Study) -> "Path":
        return Path(**vars(self), study=study)

    @property
    def most_steps(self) -> int:
        return math.ceil(_MOST_STEPS / self.spacing)


@dataclass(eq=False)
class Path(ContinuationPlan):
    """A plan, with the study that it is carried out in."""

    study: Study
    _studies: dict[float, Study] = field(default_factory=dict)

    def value(self, u: float) -> float:
        first, last = self.ends
        if u in (0, 1):
            return self.ends[int(u)]
        return float(first * (last / first) ** u if self.log else first + u * (last - first))

    def study_at(self, u: float) -> Study:
        if u not in self._studies:
            study = self.study.varied(self.fixed | {self.name: self.value(u)})
            self._studies = dict(list(self._studies.items())[-3:]) | {u: study}
        return self._studies[u]

    def settled(self, u: float, types: Sequence[Sequence[Any]], start: State | None) -> Settled:
        return settle(community_of(self.study_at(u), types), start)

    def site(self, found: Settled) -> TraitPoint:
        """A species that has died out has no traits to follow."""
        living = {found.community.members[k].species for k in present(found)}
        return TraitPoint(found, [trait for trait in self.traits if trait.species in living] or self.traits)


def present(found: Settled) -> list[int]:
    return [k for k in range(len(found.community.members)) if found.community.present(found.end.z, k)]


def is_followable(site: TraitPoint) -> bool:
    """Whether gradients here are exact and smooth enough for Newton's method."""
    return site.alive and site.attractor.sample.repeats and not any(site.corners)


class Node:
    """A community at one value of the parameter. The slots that are `held` stay at their bounds."""

    def __init__(self, path: Path, u: float, site: TraitPoint, held: Array) -> None:
        self.path = path
        self.u = float(u)
        self.site = site
        self.held = held
        self.free = ~held
        self.traits = [trait for _, trait in site.slots]
        shares = [
            math.log(x / trait.low) / trait.width if trait.log else (x - trait.low) / trait.width
            for trait, x in zip(self.traits, site.x.tolist(), strict=True)
        ]
        self.y = np.append(np.array(shares)[self.free], u)
        self.stretch = np.array([t.width * (x if t.log else 1) for t, x in zip(self.traits, site.x, strict=True)])
        """The change of each trait for a change in its share."""

    @lazy
    def types(self) -> list[list[Any]]:
        return written(self.site.attractor.community, self.path.traits)

    def visit(self, y: Array) -> "Node":
        """The same types at other coordinates."""
        if not ((y >= 0) & (y <= 1)).all():
            raise Lost
        types = [[species, founder, dict(values)] for species, founder, values in self.types]
        for i, share in zip(np.flatnonzero(self.free), y, strict=False):
            k, trait = self.site.slots[i]
            types[k][2][trait.name] = trait.high if share == 1 else float(trait.shifted(trait.low, share))
        found = self.path.settled(float(y[-1]), types, self.site.attractor.end)
        if found.kind in IRREGULAR:
            raise Irregular
        if not found.alive or present(found) != present(self.site.attractor):
            raise Lost
        site = TraitPoint(found, self.site.traits)
        try:
            if not is_followable(site):
                raise Lost
        except ModelError:  # Evolving there meets the error again, and reports it.
            raise Lost from None
        return Node(self.path, y[-1], site, self.held)

    @property
    def residual(self) -> Array:
        return np.asarray(self.site.gradient.mean[self.free])

    @lazy
    def slopes(self) -> Jacobian:
        found = jacobian(self.site, self.free, checked=False)
        if not found.known:
            raise Lost
        return found.weighted(among(self.site.speeds, self.free))

    @lazy
    def matrix(self) -> Array:
        """The derivatives of the residual by the coordinates."""
        for nudge in (_NUDGE, -_NUDGE):
            try:
                change = self.visit(self.y + nudge * self.axis(-1)).residual - self.residual
            except Lost:
                continue
            return np.column_stack([self.slopes.matrix * self.stretch[self.free], change / nudge])
        raise Lost

    def collides(self, y: Array) -> bool:
        """Whether two types would be nearly one at `y`. Twins solve the equations too, but their ecology is neutral."""
        x = self.site.x.copy()
        x[self.free] += (y - self.y)[:-1] * self.stretch[self.free]
        for j, k in itertools.combinations(self.site.types, 2):
            if self.types[j][0] == self.types[k][0]:
                a = self.site.own(j)
                b = self.site.own(k)
                before, after = ((values[a] - values[b]) / self.site.span[a] for values in (self.site.x, x))
                if after @ before < _CLOSEST * before @ before:
                    return True
        return False

    def axis(self, i: int) -> Array:
        return np.asarray(np.eye(len(self.y))[i])

    def tangent(self, heading: Array) -> Array:
        """The direction of the branch that goes the way of `heading`."""
        direction = _solve(self.matrix, heading, self.axis(-1))
        return np.asarray(direction / np.linalg.norm(direction))

    def error_bound(self, normal: Array) -> Array:
        """How far off the true branch each coordinate may be, within the plane across `normal`."""
        left = abs(self.residual) + self.site.gradient.margin[self.free]
        return np.asarray(abs(_solve(self.matrix, normal, np.eye(len(self.y))))[:, :-1] @ left)

    @lazy
    def leading(self) -> complex:
        """The eigenvalue of evolution that has the greatest real part."""
        if not self.free.any():
            return complex(-math.inf)
        roots = np.linalg.eigvals(among(self.site.speeds, self.free) @ self.slopes.matrix)
        return complex(roots[np.argmax(roots.real)])

    @lazy
    def bends(self) -> dict[int, tuple[float, float, Array]]:
        return {k: self.site.disruption(k, self.free) for k in self.site.types}

    @property
    def disruptive(self) -> list[int]:
        return [k for k, (value, margin, _) in self.bends.items() if value > margin]

    @lazy
    def search(self) -> Search:
        return best_invader(self.site, SAME_TYPE * np.minimum(self.site.scale, self.site.breadth), at_root=True)

    @property
    def stability(self) -> str:
        if self.leading.real > 0:
            return "oscillating" if self.leading.imag else "repelling"
        if self.disruptive:
            return "branching"
        if self.search.best:
            return "invadable"
        return "undecided" if self.search.failure else "uninvadable"


def _solve(matrix: Array, normal: Array, right: Array) -> Array:
    try:
        solution = np.linalg.solve(np.vstack([matrix, normal]), right)
    except np.linalg.LinAlgError:
        raise Lost from None
    if not np.isfinite(solution).all():
        raise Lost
    return solution


def correct(base: Node, guess: Array, normal: Array, reach: float) -> Node:
    """The root in the plane through `guess` across `normal`, within `reach`: Broyden's method, from `base`'s matrix."""
    matrix = base.matrix.copy()
    y = guess
    node = base if np.array_equal(guess, base.y) else base.visit(guess)
    for _ in range(_ITERATIONS):
        move = _solve(matrix, normal, np.append(-node.residual, 0.0))
        move[abs(normal) == 1] = 0.0  # A coordinate that is fixed may be at the very end of its range.
        finest = _CONVERGED * np.append((node.site.scale / node.stretch)[node.free], 1.0)
        if (abs(move) <= finest).all() or (abs(node.residual) <= node.site.gradient.floor[node.free]).all():
            return node
        y = y + move
        if abs(y - guess).max() > reach or base.collides(y):
            break
        before = node
        node = node.visit(y)
        matrix += np.outer(node.residual - before.residual - matrix @ move, move) / (move @ move)
    raise Lost


def locate(first: Node, last: Node, test: Test) -> tuple[Node, float]:
    """The node between two others at which `test` changes sign, and the error of its `u`."""
    chord = last.y - first.y
    length = float(np.linalg.norm(chord))
    ends = [(0.0, first, test(first)[0]), (1.0, last, test(last)[0])]
    if not length or ends[0][2] * ends[1][2] >= 0 or not math.isfinite(ends[0][2] + ends[1][2]):
        (_, node, value) = min(ends, key=lambda end: abs(end[2]))
        slope = abs(ends[1][2] - ends[0][2])
        share = (abs(value) + test(node)[1]) / slope if 0 < slope < math.inf else 1.0
        return node, min(share, 1.0) * abs(chord[-1])
    slope = abs(ends[1][2] - ends[0][2])
    weights = [1.0, 1.0]
    stuck = -1
    for _ in range(4 * _ITERATIONS):  # False position, with Anderson and Björck's remedy for an end that stays.
        (low, left, a), (high, right, b) = ends
        share = a * weights[0] / (a * weights[0] - b * weights[1])
        try:
            node = correct(first, left.y + share * (right.y - left.y), chord / length, length)
            value, margin = test(node)
        except Lost:
            return left, abs(right.u - left.u)
        side = int(value * b > 0)
        place = low + share * (high - low)
        (old_place, _, old) = ends[side]
        if abs(old - value) > 100 * margin and place != old_place:
            slope = abs((old - value) / (old_place - place))
        if side == stuck:
            weights[1 - side] *= 1 - value / old if 0 < value / old < 1 else 0.5
        ends[side] = (place, node, value)
        weights[side] = 1.0
        stuck = side
        if abs(value) <= margin or min(abs(value) / slope, ends[1][0] - ends[0][0]) * length < _LOCATED:
            break
    along = min(abs(value) / slope, ends[1][0] - ends[0][0]) + margin / slope
    return node, float(min(along, 1.0) * length + _off_branch(node, chord / length))


def _off_branch(node: Node, normal: Array) -> float:
    try:
        return float(node.error_bound(normal).max())
    except Lost:
        return _LOCATED


def curvature_test(node: Node) -> tuple[float, float]:
    value, margin, _ = max(node.bends.values(), key=lambda bend: bend[0])
    return value, margin


def invasion_test(k: int, point: Array) -> Test:
    """The exponent of one mutant of the type at position `k`."""

    def test(node: Node) -> tuple[float, float]:
        found = node.site.mutants(k, point[None])
        return float(found.mean[0]), float(found.margin[0])

    return test


def stability_test(node: Node) -> tuple[float, float]:
    return node.leading.real, float((abs(among(node.site.speeds, node.free)) @ node.slopes.errors).sum())


def stability_error(node: Node) -> float:
    """How far truncation may have moved the leading eigenvalue."""
    speeds = among(node.site.speeds, node.free)
    checked = jacobian(node.site, node.free)
    return float((abs(speeds) @ np.nan_to_num(checked.errors + abs(checked.matrix - node.slopes.matrix))).sum())


def fold_test(heading: Array) -> Test:
    return lambda node: (float(node.tangent(heading)[-1]), 0.0)


def release_test(i: int) -> Test:
    """Selection away from the bound at which a slot is held."""

    def test(node: Node) -> tuple[float, float]:
        inward = 1 if node.site.x[i] <= node.site.low[i] else -1
        return float(inward * node.site.gradient.mean[i]), float(node.site.gradient.margin[i])

    return test
