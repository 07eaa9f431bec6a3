"""A community as a point in trait space, with the selection gradient and the curvature of invasion fitness there.

A slot is one evolving trait of one resident type. A step is that of the finite differences that give the derivatives. A
trait's `breadth` is the distance over which it matters to a mutant's fitness. The natural rate is the size of the rates
that make up a species' growth, and is 1 in a map.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.core.lazy import lazy
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Member, State
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.corners import Corner
from adaptive.evolution.gradients.differences import Derivatives, differentiate, mixed_derivative
from adaptive.evolution.gradients.fitness_slice import FitnessSlice, Steps
from adaptive.evolution.gradients.mutation import covariance
from adaptive.invasion.exponent.compute import estimate
from adaptive.invasion.exponent.estimates import EXPONENT_FLOOR, Estimates
from adaptive.invasion.traits import Trait

_SCALAR_ROUNDING = 2e-14
"""The least rounding error assumed in an exponent that is a plain mean, as a share of the natural rate.

This is about 100 times the machine epsilon.
"""

_STRUCTURED_ROUNDING = 2e-13
"""The least rounding error, as a share of the natural rate, for a mutant with stages or other states of its own.

Its exponent comes from an eigenvalue or a long product, which takes more arithmetic than a mean.
"""

_EXACT_STEP = 6e-4
"""The first step of the differences, as a share of the range, where exponents are exact but for rounding."""

_INEXACT_STEP = 6e-3
"""The first step, as a share of the range, where exponents are sampled or integrated, and so have larger errors."""

_SHORTEST_STEP = 1e-14
"""The shortest step, as a share of the range. It is near the resolution of floats.

If the range is positive and the trait's value is less than the range's width, this is a share of that value.
"""

_LONGEST_STEP = 1 / 16
"""The longest step, as a share of the range. It limits how far steps grow where rounding blurs a weak gradient."""

_EXACT_BREADTH = 512
"""The ratio of a trait's `breadth` to its step, if the step had to be shortened, on an equilibrium or a cycle.

Differences meet their tolerance at about 1/50 of the distance over which fitness bends, and a typical range is ten
such distances.
"""

_SAMPLED_BREADTH = 64
"""The ratio of a trait's `breadth` to its step, if the step had to be shortened, on an orbit that doesn't repeat.

Truncation is lost in sampling error at about 1/6 of the distance over which fitness bends, and a typical range is ten
such distances.
"""

_SPURIOUS_CURVATURE_PER_SLOPE = 10.0
"""The ratio of `TraitPoint.spurious_curvature` to the gradient that remains at an inexactly located root.

Both are measured with the traits in units of `breadth`.
"""

_MAX_SPURIOUS_CURVATURE = 1e-6
"""The cap on `TraitPoint.spurious_curvature`, as a share of the natural rate.

A gradient that would give more than this is too large to come from locating a root inexactly.
"""

_LOWEST_LOG = -1e4
"""Lower logarithms are raised to this in `TraitPoint.log_extremes`, so that all absent states compare as equal."""

_REGULAR_JUMP = 0.1
"""The threshold at which the attractors of two nearby points count as different.

They differ if the least or greatest logarithm of some state moves by more than this times (1 + extent), where the
extent is that state's greatest logarithm minus its least.
"""

_NOISY_JUMP = 0.3
"""The share that replaces `_REGULAR_JUMP` on chaos and noise, where the extremes vary from sample to sample."""


class Slot(NamedTuple):
    """One coordinate of a `TraitPoint`: a trait of the resident type at position `type` in the community."""

    type: int
    trait: Trait


class TraitPoint:
    """A community on its attractor, seen as a point in trait space.

    The point has a coordinate, called a slot, for each evolving trait of each resident type. A type is known by `k`,
    its position in the community. Derivatives are computed when they are first asked for, and need `alive` to be true.

    attractor: where the ecology ended up, which may also be extinction or a failure.
    traits: the traits that evolve. Each gives a slot to every type of its species.
    x, low, high: each slot's value and the ends of its range. These, `span` and `scale` have shape (slots,).
    span: the width of the range in the trait's own units. On a log scale it is in proportion to the value.
    scale: the distance that counts as large here: `span`, or less near an end of the range.
    """

    def __init__(self, attractor: Settled, traits: Sequence[Trait]) -> None:
        self.attractor = attractor
        self.traits = traits
        members = attractor.community.members
        self.slots: list[Slot] = []
        for k, member in enumerate(members):
            self.slots += [Slot(k, trait) for trait in traits if trait.species == member.species]
        self.x = np.array([members[k].strategy.traits[trait.name] for k, trait in self.slots])
        self.low, self.high = np.array([(trait.low, trait.high) for _, trait in self.slots]).T
        trait_values = [(slot.trait, value) for slot, value in zip(self.slots, self.x.tolist(), strict=True)]
        self.span = np.array([trait.span_at(value) for trait, value in trait_values])
        self.scale = np.array([trait.scale_at(value) for trait, value in trait_values])

    @classmethod
    def at(
        cls, study: Study, traits: Sequence[Trait], x: Sequence[float] | Array, start: State | None = None
    ) -> "TraitPoint":
        """Return the point with one type of each evolving species, whose `traits` have the values `x`.

        The ecology settles from `start`, or by default from the scenario's start.
        """
        return cls(settle(monomorphic(study, traits, x), start), traits)

    def moved(self, x: Array, start: State | None = None) -> "TraitPoint":
        """Return the point at which these types have the values `x`, shape (slots,).

        The ecology settles from `start`, or by default from this point's attractor.
        """
        community = self.attractor.community
        members = [
            Member(member.species, self.strategy(k, x[self.slots_of(k)])) for k, member in enumerate(community.members)
        ]
        return TraitPoint(settle(Community(community.study, members), start or self.attractor.end), self.traits)

    def slots_of(self, k: int) -> list[int]:
        """Return the indices of the slots of type `k`."""
        return [i for i, slot in enumerate(self.slots) if slot.type == k]

    @property
    def types(self) -> list[int]:
        """The positions in the community of the types that evolve."""
        return list(dict.fromkeys(slot.type for slot in self.slots))

    @property
    def labels(self) -> list[str]:
        """Each slot's trait, with its type's number if the species has several, as in x[2]."""
        labels = []
        for k, trait in self.slots:
            species_types = self.attractor.community.layout.types(trait.species)
            number = k - species_types.start + 1
            labels.append(trait.label if len(species_types) == 1 else f"{trait.label}[{number}]")
        return labels

    @lazy
    def speeds(self) -> Array:
        """The mutational covariances in the traits' own units, shape (slots, slots). Velocity is this times gradient.

        Different types mutate independently. On a log scale it is the logarithm that mutates, so mutations are in
        proportion to the trait.
        """
        trait_indices = [self.traits.index(trait) for _, trait in self.slots]
        covariances = covariance(self.traits)[np.ix_(trait_indices, trait_indices)]
        types = np.array([k for k, _ in self.slots])
        same_type = types[:, None] == types
        sizes = np.where([trait.log for _, trait in self.slots], self.x, 1.0)
        return np.asarray(covariances * same_type * np.outer(sizes, sizes))

    def strategy(self, k: int, values: Array) -> Strategy:
        """Return the strategy of type `k` with other `values`, one for each of that type's slots."""
        names = (self.slots[i].trait.name for i in self.slots_of(k))
        return self.attractor.community.members[k].strategy.with_traits(**dict(zip(names, values, strict=True)))

    @property
    def alive(self) -> bool:
        """Whether the ecology reached an attractor on which every evolving type persists."""
        attractor = self.attractor
        return attractor.is_attractor and all(attractor.community.present(attractor.end.z, k) for k in self.types)

    @property
    def noisy(self) -> bool:
        """Whether the attractor is chaotic or stochastic, so that exponents come from a random sample."""
        return self.attractor.kind in ("chaotic", "stochastic")

    def natural_rate(self, k: int) -> float:
        """Return the natural rate of the species of type `k`. Thresholds on its exponents are shares of this."""
        return self.attractor.natural_rate_of(self.attractor.community.members[k].species)

    @property
    def least_natural_rate(self) -> float:
        """The least natural rate of any evolving species, for thresholds that apply to all of them together."""
        return min(map(self.natural_rate, self.types))

    def density(self, k: int) -> float:
        """Return the mean density of type `k` on the attractor."""
        orbit = self.attractor.sample
        return orbit.mean(np.exp(self.attractor.community.log_density(orbit.rows, k)))

    def mutant_exponents(self, k: int, mutant_traits: Array) -> Estimates:
        """Return the invasion exponents of mutants of type `k`. `mutant_traits` has shape (mutants, slots of `k`)."""
        return estimate(self.attractor, Pack([self.strategy(k, values) for values in mutant_traits]), k)

    def exponents_for_differences(self, k: int, mutant_traits: Array) -> Estimates:
        """Return `mutant_exponents`, but with a `floor` (numerical error) that covers only rounding and the solver.

        The usual floor includes `EXPONENT_FLOOR`, the exponent that counts as neutral, which would swamp a finite
        difference. `mutant_traits` are clipped to their ranges.
        """
        community = self.attractor.community
        slots = self.slots_of(k)
        exponents = self.mutant_exponents(k, np.clip(mutant_traits, self.low[slots], self.high[slots]))
        structured = community.spec.has_own_state(community.members[k].species)
        rounding = _STRUCTURED_ROUNDING if structured else _SCALAR_ROUNDING
        rate = self.natural_rate(k)
        floor = exponents.floor - EXPONENT_FLOOR * rate + rounding * rate
        return Estimates(exponents.batches, exponents.masses, floor, exponents.reasons)

    def _steps(self, i: int) -> Steps:
        """Return the steps for finite differences in slot `i`."""
        trait = self.slots[i].trait
        spec = self.attractor.community.spec
        span = float(self.span[i])
        # A mutant's own states are integrated along a flow's orbit, so its exponent has the solver's error.
        integrated = spec.continuous and spec.has_own_state(trait.species) and self.attractor.kind != "equilibrium"
        first = _EXACT_STEP if self.attractor.sample.repeats and not integrated else _INEXACT_STEP
        # A positive range may cover many orders of magnitude, and then has detail at the size of the value.
        detail = min(span, float(self.x[i])) if trait.low > 0 else span
        return Steps(shortest=_SHORTEST_STEP * detail, first=first * span, longest=_LONGEST_STEP * span)

    def _fitness_slice(self, i: int) -> FitnessSlice:
        """Return invasion fitness as a function of the mutant's value in slot `i` alone."""
        k, trait = self.slots[i]
        slots = self.slots_of(k)
        axis = np.equal(slots, i)
        return FitnessSlice(
            lambda offsets: self.exponents_for_differences(k, self.x[slots] + offsets[:, None] * axis),
            value=float(self.x[i]),
            bounds=(trait.low, trait.high),
            steps=self._steps(i),
            exact=self.attractor.sample.repeats,
            natural_rate=self.natural_rate(k),
        )

    @lazy
    def _derivatives(self) -> list[Derivatives]:
        return [differentiate(self._fitness_slice(i)) for i in range(len(self.x))]

    @lazy
    def gradient(self) -> Estimates:
        """The selection gradient, a column for each slot. Raises ModelError if the nearest mutants have no exponent."""
        return _join_columns([derivatives.slope for derivatives in self._derivatives])

    @lazy
    def curvature(self) -> Estimates:
        """The Hessian of invasion fitness by the mutant's traits, flattened row by row into slots² columns.

        Entries between different types are 0. Those of a slot in which fitness is not smooth are NaN.
        """
        entries = {(i, i): derivatives.curvature for i, derivatives in enumerate(self._derivatives)}
        for k in self.types:
            for i, j in itertools.combinations(self.slots_of(k), 2):
                entries[i, j] = entries[j, i] = self._mixed_derivative(k, i, j)
        zero = Estimates(np.zeros((1, 1)), np.ones(1), np.zeros(1))
        size = len(self.x)
        return _join_columns([entries.get((i, j), zero) for i in range(size) for j in range(size)])

    def _mixed_derivative(self, k: int, i: int, j: int) -> Estimates:
        """Return the Hessian's entry for two different slots `i` and `j` of type `k`, as one column."""
        slots = self.slots_of(k)
        return mixed_derivative(
            lambda offsets: self.exponents_for_differences(k, self.x[slots] + offsets),
            first=self._derivatives[i],
            second=self._derivatives[j],
            axes=np.array([np.equal(slots, i), np.equal(slots, j)]),
            scatter=self.scatter,
            natural_rate=self.natural_rate(k),
        )

    @property
    def corners(self) -> list[Corner | None]:
        """For each slot, the jump, kink or cusp that fitness has at the resident, or None."""
        return [derivatives.corner for derivatives in self._derivatives]

    @property
    def scatter(self) -> float:
        """The greatest numerical error of one exponent that was measured among very close mutants, in any slot."""
        return max(derivatives.scatter for derivatives in self._derivatives)

    @lazy
    def breadth(self) -> Array:
        """The distance over which each slot matters to a mutant's fitness, shape (slots,).

        It is `span`, unless the differences needed a shorter step, which shows that fitness bends much sooner.
        """
        steps = _EXACT_BREADTH if self.attractor.sample.repeats else _SAMPLED_BREADTH
        limits = [steps * derivatives.step if derivatives.shortened else np.inf for derivatives in self._derivatives]
        return np.asarray(np.minimum(self.span, limits))

    def pinned(self) -> Array:
        """Return a mask of the slots that are at an end of their range, with a gradient that clearly points outward."""
        gradient = self.gradient
        outward = np.where(self.x <= self.low, -1, 0) + np.where(self.x >= self.high, 1, 0)
        pinned: Array = outward * gradient.mean > gradient.margin
        return pinned

    @lazy
    def spurious_curvature(self) -> float:
        """The curvature that could be an artefact of being slightly off a root, with traits in units of `breadth`.

        At a mixed strategy, for example, fitness is flat. Slightly off that strategy, fitness is linear in a
        probability, and so is curved in any trait that sets this probability nonlinearly, in proportion to the residual
        gradient.
        """
        residual_gradient = abs(self.gradient.mean * self.breadth)[~self.pinned()].sum()
        return min(
            _SPURIOUS_CURVATURE_PER_SLOPE * float(residual_gradient), _MAX_SPURIOUS_CURVATURE * self.least_natural_rate
        )

    def disruption(self, k: int, free: Array) -> tuple[float, float, Array]:
        """Return the greatest eigenvalue of the Hessian of type `k`, its margin of error, and its eigenvector.

        Selection is disruptive if the eigenvalue exceeds the margin. Only the slots in the mask `free` count, and
        traits are in units of `breadth`. The eigenvector has shape (slots,), and is 0 in the slots that don't count.

        If fitness has a corner (a jump, kink or cusp) from which mutants on both sides invade, the eigenvalue is +inf.
        Other slots with corners are left out, and if no slot remains the eigenvalue is -inf, with a vector of zeros. A
        curvature that is NaN gives an infinite margin.
        """
        size = len(self.x)
        direction = np.zeros(size)
        smooth_slots = []
        for i in self.slots_of(k):
            if not free[i]:
                continue
            corner = self.corners[i]
            if corner is None:
                smooth_slots.append(i)
            elif all(corner.invaded):
                direction[i] = 1.0
                return np.inf, 0.0, direction
        if not smooth_slots:
            return -np.inf, 0.0, direction

        block = np.ix_(smooth_slots, smooth_slots)
        units = np.outer(self.breadth[smooth_slots], self.breadth[smooth_slots])
        hessian = self.curvature.mean.reshape(size, size)[block] * units
        margins = self.curvature.margin.reshape(size, size)[block] * units
        if np.isnan(hessian).any():
            first_undefined = int(np.argmax(np.isnan(np.diag(hessian))))
            direction[smooth_slots[first_undefined]] = 1.0
            return 0.0, np.inf, direction
        eigenvalues, eigenvectors = np.linalg.eigh(hessian)
        leading = eigenvectors[:, -1]
        direction[smooth_slots] = leading
        margin = float(abs(leading) @ margins @ abs(leading))
        return float(eigenvalues[-1]), margin + self.spurious_curvature, direction

    @lazy
    def log_extremes(self) -> Array:
        """The least and greatest logarithm of each state on the attractor, shape (states, 2).

        A state that may be negative has its arcsinh in place of its logarithm.
        """
        community = self.attractor.community
        values = community.observe(self.attractor.sample.rows, logarithm=False)
        logs = community.observe(self.attractor.sample.rows, logarithm=True)
        extremes = []
        for name in logs:
            signed = name in community.spec.signed
            series = np.arcsinh(values[name]) if signed else np.maximum(logs[name], _LOWEST_LOG)
            extremes.append((series.min(), series.max()))
        return np.array(extremes)

    def jumps_to(self, other: "TraitPoint") -> bool:
        """True if the attractor at the nearby point `other` is not a continuation of this point's attractor.

        The test is whether their `log_extremes` differ too much.
        """
        extent = np.maximum(np.ptp(self.log_extremes, axis=1), np.ptp(other.log_extremes, axis=1))
        shift = abs(self.log_extremes - other.log_extremes).max(axis=1)
        allowed_share = _NOISY_JUMP if self.noisy or other.noisy else _REGULAR_JUMP
        return bool((shift > allowed_share * (1 + extent)).any())


def _join_columns(columns: Sequence[Estimates]) -> Estimates:
    """Join `Estimates` of one quantity each into one `Estimates`.

    Different species may have different numbers of batches. Batches are then repeated to match the largest number.
    """
    masses = max((column.masses for column in columns), key=len)
    batches = np.hstack([resample_batches(column, len(masses)) for column in columns])
    return Estimates(batches, masses, np.concatenate([column.floor for column in columns]))


def resample_batches(estimates: Estimates, count: int) -> Array:
    """Return the batches of `estimates`, evenly repeated or skipped to give shape (count, columns)."""
    return np.asarray(estimates.batches[np.arange(count) * len(estimates.batches) // count])


def monomorphic(study: Study, traits: Sequence[Trait], x: Sequence[float] | Array) -> Community:
    """Return the community with one type of each evolving species, whose `traits` have the values `x`.

    Species that don't evolve keep all their resident types.
    """
    strategies = list(study.residents)
    for trait, value in zip(traits, x, strict=True):
        strategies[trait.species] = strategies[trait.species].with_traits(**{trait.name: value})
    evolving = {trait.species for trait in traits}
    members = []
    for species, first_type in enumerate(strategies):
        types = [first_type] if species in evolving else study.types(species)
        members += [Member(species, strategy) for strategy in types]
    return Community(study, members)


def in_species_order(traits: Sequence[Trait]) -> list[Trait]:
    """Return `traits` sorted by species, which is the order of the slots of a `TraitPoint`."""
    return sorted(traits, key=lambda trait: trait.species)
