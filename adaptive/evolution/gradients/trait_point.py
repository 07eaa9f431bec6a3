"""Selection on a community's traits: gradients and curvatures, with their errors."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.lazy import lazy
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Member, State
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.differences import LOWEST, SLOPE, Corner, Derivatives, Section, weights
from adaptive.evolution.gradients.mutation import covariance
from adaptive.invasion.exponent.compute import estimate
from adaptive.invasion.exponent.estimates import ZERO, Estimates, failure_among
from adaptive.invasion.traits import Trait

# What rounding leaves of one exponent, at least: of a growth rate, and of an eigenvalue or a long product.
_ROUNDING = 2e-14
_DRIVEN_ROUNDING = 2e-13

# Steps as shares of the range. The first is longer where exponents are sampled or integrated.
_SHORTEST_STEP = 1e-14
_EXACT_STEP = 6e-4
_INEXACT_STEP = 6e-3
_LONGEST_STEP = 1 / 16

# Differences meet their tolerance at about 1/50 of the distance over which fitness bends, or are lost in sampling
# error at about 1/6 of it. A breadth is ten such distances, as a typical range is.
_EXACT_BREADTH = 512
_SAMPLED_BREADTH = 64

_BEND_PER_SLOPE = 10.0
_MOST_STRAY_BEND = 1e-6
"""What is left of a gradient may cause this many times as much curvature. Past the second it is no root's rest."""


class Slot(NamedTuple):
    """One trait of the type at position `type`."""

    type: int
    trait: Trait


class TraitPoint:
    """A community on its attractor, as a point in trait space with a coordinate for each slot.

    `span` and `scale` are each trait's `span_at` and `scale_at` here.
    """

    def __init__(self, found: Settled, traits: Sequence[Trait]) -> None:
        self.attractor = found
        self.traits = traits
        members = found.community.members
        self.slots = [Slot(k, t) for k, member in enumerate(members) for t in traits if t.species == member.species]
        self.x = np.array([members[k].strategy.traits[trait.name] for k, trait in self.slots])
        self.low, self.high = np.array([(trait.low, trait.high) for _, trait in self.slots]).T
        places = [(slot.trait, value) for slot, value in zip(self.slots, self.x.tolist(), strict=True)]
        self.span = np.array([trait.span_at(value) for trait, value in places])
        self.scale = np.array([trait.scale_at(value) for trait, value in places])

    @classmethod
    def at(
        cls, study: Study, traits: Sequence[Trait], x: Sequence[float] | Array, start: State | None = None
    ) -> "TraitPoint":
        """One type of each species, with these values of `traits`."""
        return cls(settle(monomorphic(study, traits, x), start), traits)

    def moved(self, x: Array, start: State | None = None) -> "TraitPoint":
        """The same types with other trait values, followed from this attractor, or from `start`."""
        community = self.attractor.community
        members = [Member(m.species, self.strategy(k, x[self.own(k)])) for k, m in enumerate(community.members)]
        return TraitPoint(settle(Community(community.study, members), start or self.attractor.end), self.traits)

    def own(self, k: int) -> list[int]:
        """The slots of one type."""
        return [i for i, slot in enumerate(self.slots) if slot.type == k]

    @property
    def types(self) -> list[int]:
        """The types that evolve."""
        return list(dict.fromkeys(slot.type for slot in self.slots))

    @property
    def labels(self) -> list[str]:
        """Each slot's trait, with its type's number if the species has several, as in x[2]."""
        kin = [self.attractor.community.layout.types(trait.species) for _, trait in self.slots]
        return [
            trait.label if len(own) == 1 else f"{trait.label}[{k - own.start + 1}]"
            for (k, trait), own in zip(self.slots, kin, strict=True)
        ]

    @lazy
    def speeds(self) -> Array:
        """The matrix that turns gradients into velocities. On a log scale, it is the logarithm that mutates."""
        types = np.array([k for k, _ in self.slots])
        sizes = np.where([trait.log for _, trait in self.slots], self.x, 1.0)
        which = [self.traits.index(trait) for _, trait in self.slots]
        return np.asarray(
            covariance(self.traits)[np.ix_(which, which)] * (types[:, None] == types) * np.outer(sizes, sizes)
        )

    def strategy(self, k: int, values: Array) -> Strategy:
        names = (self.slots[i].trait.name for i in self.own(k))
        return self.attractor.community.members[k].strategy.with_traits(**dict(zip(names, values, strict=True)))

    @property
    def alive(self) -> bool:
        """Whether this is an attractor on which every evolving type persists."""
        return self.attractor.alive and all(
            self.attractor.community.present(self.attractor.end.z, k) for k in self.types
        )

    @property
    def noisy(self) -> bool:
        return self.attractor.kind in ("chaotic", "stochastic")

    def density(self, k: int) -> float:
        """A type's mean density."""
        orbit = self.attractor.sample
        return orbit.mean(np.exp(self.attractor.community.log_density(orbit.rows, k)))

    def mutants(self, k: int, points: Array) -> Estimates:
        """The exponents of mutants of one type, with a row of `points` for each."""
        return estimate(self.attractor, Pack([self.strategy(k, point) for point in points]), k)

    def rounded(self, k: int, points: Array) -> Estimates:
        """As `mutants`, but `floor` is only what rounding and the solver leave uncertain."""
        community = self.attractor.community
        own = self.own(k)
        found = self.mutants(k, np.clip(points, self.low[own], self.high[own]))
        least = _DRIVEN_ROUNDING if community.spec.has_own_state(community.members[k].species) else _ROUNDING
        return Estimates(found.batches, found.masses, found.floor - ZERO + least, found.reasons)

    def _section(self, i: int) -> Section:
        (k, trait) = self.slots[i]
        community = self.attractor.community
        value = float(self.x[i])
        own = self.own(k)
        exact = self.attractor.sample.repeats
        integrated = community.spec.has_own_state(trait.species) and self.attractor.kind != "equilibrium"
        first = _EXACT_STEP if exact and not (integrated and community.spec.continuous) else _INEXACT_STEP
        span = float(self.span[i])
        axis = np.equal(own, i)
        shortest = _SHORTEST_STEP * (min(span, value) if trait.low > 0 else span)
        return Section(
            lambda offsets: self.rounded(k, self.x[own] + offsets[:, None] * axis),
            value,
            (value - trait.low, trait.high - value),
            (shortest, first * span, _LONGEST_STEP * span),
            exact,
        )

    @lazy
    def _derivatives(self) -> list[Derivatives]:
        return [self._section(i).differentiate() for i in range(len(self.x))]

    @lazy
    def gradient(self) -> Estimates:
        """The selection gradient in each slot. It raises ModelError if the nearest mutants have no exponent."""
        return _side_by_side([one.slope for one in self._derivatives])

    @lazy
    def curvature(self) -> Estimates:
        """The second derivatives by the mutant's traits, row by row; 0 between types, and NaN if there is none."""
        size = len(self.x)
        zero = Estimates(np.zeros((1, 1)), np.ones(1), np.zeros(1))
        entries = {(i, i): one.curvature for i, one in enumerate(self._derivatives)}
        for k in self.types:
            for i, j in itertools.combinations(self.own(k), 2):
                entries[i, j] = entries[j, i] = self._mixed(k, i, j)
        return _side_by_side([entries.get((i, j), zero) for i in range(size) for j in range(size)])

    def _mixed(self, k: int, i: int, j: int) -> Estimates:
        """The slope in one trait of the slope in another, at the steps found for each, and at half of them."""
        own = self.own(k)
        first = self._derivatives[i]
        second = self._derivatives[j]
        parts = []
        for one in (first, second):
            if np.isnan(one.curvature.mean[0]):
                return one.curvature
        axes = np.array([first.step * np.equal(own, i), second.step * np.equal(own, j)])
        stencil = np.outer(weights(first.nodes)[SLOPE], weights(second.nodes)[SLOPE]).ravel()
        used = abs(stencil) > 1e-9
        moves = np.array(list(itertools.product(first.nodes, second.nodes)))[used] @ axes
        for share in (1.0, 0.5):
            found = self.rounded(k, self.x[own] + share * moves)
            if failure := failure_among(found.mean, found.reasons):
                raise ModelError(failure)
            factors = stencil[used] / (share**2 * first.step * second.step)
            floor = abs(factors) @ (found.floor + self.noise)
            parts.append(Estimates(np.maximum(found.batches, LOWEST) @ factors[:, None], found.masses, floor[None]))
        whole, half = parts
        return Estimates(whole.batches, whole.masses, whole.floor + 2 * abs(whole.mean - half.mean))

    @property
    def corners(self) -> list[Corner | None]:
        """For each slot, the jump or kink that fitness has at the resident, if any."""
        return [one.corner for one in self._derivatives]

    @property
    def noise(self) -> float:
        """The numerical scatter that was measured in the exponents."""
        return max(one.noise for one in self._derivatives)

    @lazy
    def breadth(self) -> Array:
        """The distance over which each trait matters to a mutant: the range, unless fitness bends much sooner."""
        factor = _EXACT_BREADTH if self.attractor.sample.repeats else _SAMPLED_BREADTH
        bends = [factor * one.step if one.shortened else np.inf for one in self._derivatives]
        return np.asarray(np.minimum(self.span, bends))

    def pinned(self) -> Array:
        """The slots that selection holds against an end of their range."""
        gradient = self.gradient
        outward = np.where(self.x <= self.low, -1, 0) + np.where(self.x >= self.high, 1, 0)
        held: Array = outward * gradient.mean > gradient.margin
        return held

    @lazy
    def stray_bend(self) -> float:
        """The curvature, in units of the breadths, that may come only of being a little off a root.

        A gradient bends wherever traits are not on the scale on which fitness is straight, as in a mixed strategy.
        """
        left = abs(self.gradient.mean * self.breadth)[~self.pinned()].sum()
        return min(_BEND_PER_SLOPE * float(left), _MOST_STRAY_BEND)

    def disruption(self, k: int, free: Array) -> tuple[float, float, Array]:
        """One type's greatest curvature over its free slots, that value's margin of error, and its direction.

        All are in units of the traits' breadths. A corner from which both sides invade is infinitely disruptive.
        """
        own = [i for i in self.own(k) if free[i]]
        size = len(self.x)
        direction = np.zeros(size)
        for i in own:
            if (corner := self.corners[i]) and all(corner.invaded):
                return np.inf, 0.0, np.eye(size)[i]
        own = [i for i in own if not self.corners[i]]
        if not own:
            return -np.inf, 0.0, direction
        units = np.outer(self.breadth[own], self.breadth[own])
        parts = (self.curvature.mean, self.curvature.margin)
        matrix, margins = (part.reshape(size, size)[np.ix_(own, own)] * units for part in parts)
        if np.isnan(matrix).any():
            return 0.0, np.inf, np.eye(size)[own[int(np.argmax(np.isnan(np.diag(matrix))))]]
        values, vectors = np.linalg.eigh(matrix)
        direction[own] = vectors[:, -1]
        margin = float(abs(vectors[:, -1]) @ margins @ abs(vectors[:, -1]))
        return float(values[-1]), margin + self.stray_bend, direction

    @lazy
    def outline(self) -> Array:
        """The least and greatest log of each state: enough to notice a change of attractor."""
        community = self.attractor.community
        values, logs = (community.observe(self.attractor.sample.rows, logarithm) for logarithm in (False, True))
        columns = (np.arcsinh(values[n]) if n in community.spec.signed else np.maximum(logs[n], -1e4) for n in logs)
        return np.array([(column.min(), column.max()) for column in columns])

    def jumps_to(self, other: "TraitPoint") -> bool:
        """Whether the attractor at a nearby site is too different to be this one, slightly changed."""
        extent = np.maximum(np.ptp(self.outline, axis=1), np.ptp(other.outline, axis=1))
        slack = 0.3 if self.noisy or other.noisy else 0.1  # The extremes of a random sample vary.
        return bool((abs(self.outline - other.outline).max(axis=1) > slack * (1 + extent)).any())


def _side_by_side(columns: Sequence[Estimates]) -> Estimates:
    """Estimates of one column each as one. Those with fewer batches, as of another species, repeat them."""
    masses = max((one.masses for one in columns), key=len)
    rows = np.arange(len(masses))
    batches = np.hstack([one.batches[rows * len(one.batches) // len(rows)] for one in columns])
    return Estimates(batches, masses, np.concatenate([one.floor for one in columns]))


def monomorphic(study: Study, traits: Sequence[Trait], x: Sequence[float] | Array) -> Community:
    """The study's residents with these values of `traits`, in order of species, and one type of each of theirs."""
    rules = list(study.residents)
    for trait, value in zip(traits, x, strict=True):
        rules[trait.species] = rules[trait.species].with_traits(**{trait.name: value})
    evolving = {trait.species for trait in traits}
    groups = [[rule] if s in evolving else study.types(s) for s, rule in enumerate(rules)]
    return Community(study, [Member(s, rule) for s, group in enumerate(groups) for rule in group])


def in_species_order(traits: Sequence[Trait]) -> list[Trait]:
    return sorted(traits, key=lambda trait: trait.species)


def prepare(study: Study, traits: Sequence[Trait]) -> None:
    """Compile, and meet any error that every task would, before the work is shared out."""
    community = monomorphic(study, traits, [(trait.low + trait.high) / 2 for trait in traits])
    for trait in traits:
        community.rare(trait.species, Pack([community.members[trait.species].strategy]))
