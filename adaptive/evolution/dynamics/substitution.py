"""The stochastic trait-substitution sequence: random mutants, of which one at a time establishes.

Each step draws many mutants, and lets at most one establish. A step in which none establishes is called idle.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.attractors.regroup import Descendant, regroup
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import State
from adaptive.ecology.setup.study import Study
from adaptive.evolution.dynamics.community_types import SAME_TYPE, conspecifics, describe_type, unchanged_types
from adaptive.evolution.dynamics.process import EvolutionProcess, ProcessState
from adaptive.evolution.gradients.best_invader import NEGLIGIBLE_EXPONENT
from adaptive.evolution.gradients.mutation import covariance
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.exponent.estimates import failure_among
from adaptive.invasion.traits import Trait
from adaptive.results.verdicts import INVADES, UNDEFINED

_MUTANTS_PER_STEP = 128
"""The number of mutants drawn from each type in one step. More would estimate the rate of substitution better."""

_MAX_IDLE_STEPS = 3
"""The sequence ends after this many idle steps in a row, provided that no mutant could invade in the last of them."""

_MAX_BLOCKED_STEPS = 12
"""The sequence ends after this many idle steps in a row, even if mutants can invade.

A mutant that invades is refused if it would give too many types, or an unresolved attractor.
"""

_MUTANT_SHARE = 0.05
"""The fraction of its parent's density that a mutant starts with, when the two may coexist."""


@dataclass
class SubstitutionState(ProcessState):
    """What the substitution sequence carries from one step to the next.

    idle_steps: the number of steps since a mutant last established.
    failure: why some mutant in those steps had no exponent; or "".
    """

    idle_steps: int = 0
    failure: str = ""


class Substitution(EvolutionProcess):
    """A sequence of invasions, for an evolutionary time of at most `duration`.

    Mutants arise in proportion to their parent's density, and establish in proportion to their invasion exponent.
    """

    state_class = SubstitutionState
    state: SubstitutionState

    def __init__(self, study: Study, traits: Sequence[Trait], max_types: int, *, duration: float) -> None:
        super().__init__(study, traits, max_types)
        self.duration = duration

    def step(self, index: int) -> None:
        """Draw mutants of every type, and let one of those that invade establish. `index` seeds the draws."""
        state = self.state
        rng = np.random.default_rng([self.study.settings.seed, index])
        mutants = []
        rates = []
        for k in self.point.types:
            mutant_traits = _draw_mutants(self.point, k, rng)
            mutants += [(k, values) for values in mutant_traits]
            rates += list(self._establishment_rates(k, mutant_traits))
        total_rate = float(sum(rates))

        has_established = False
        if total_rate:
            wait = rng.exponential(1 / total_rate)
            chosen = rng.choice(len(rates), p=np.array(rates) / total_rate)
            if state.time + wait > self.duration:
                state.time = self.duration
                self.outcome = "unfinished"
                return
            state.time += wait
            has_established = self._try_to_establish(*mutants[chosen])

        if has_established:
            state.idle_steps = 0
            state.failure = ""
        else:
            state.idle_steps += 1
        max_steps = _MAX_BLOCKED_STEPS if total_rate else _MAX_IDLE_STEPS
        if state.idle_steps >= max_steps and not self.outcome:
            self._try_distant_mutants(SAME_TYPE * self.point.scale, earlier_failure=state.failure)

    def _establishment_rates(self, k: int, mutant_traits: Array) -> Array:
        """Return the rate at which each mutant of type `k` arises and establishes.

        `mutant_traits` has a row for each mutant.
        """
        exponents = self.point.mutant_exponents(k, mutant_traits)
        if failure := failure_among(exponents.mean, exponents.reasons):
            self.state.failure = failure
            self._add_note("failure", f"Some mutants have no exponent, and so had no chance to invade. {failure}")
        invades = (exponents.verdict == INVADES) & (exponents.mean > NEGLIGIBLE_EXPONENT * self.point.natural_rate(k))
        return np.where(invades, exponents.mean, 0.0) * self.point.density(k) / _MUTANTS_PER_STEP

    def _try_to_establish(self, k: int, mutant_traits: Array) -> bool:
        """Let a mutant replace its parent, type `k`; or join it, if the parent could invade back.

        Return False, and change nothing, if that would give too many types or an unresolved attractor.
        """
        before = self.point
        mutant = before.strategy(k, mutant_traits)
        after, origin = self._settle_in_place_of(k, [Descendant(k, mutant)])
        parent_traits = before.x[before.slots_of(k)]
        if not after.alive or after.mutant_exponents(k, parent_traits[None]).verdict[0] in (INVADES, UNDEFINED):
            # Even if only one type is allowed, the pair is tried, since one of the two may exclude the other.
            if len(conspecifics(before, k)) >= max(self.max_types, 2):
                return False
            parent = before.attractor.community.members[k].strategy
            pair = [Descendant(k, parent, 1 - _MUTANT_SHARE), Descendant(k, mutant, _MUTANT_SHARE)]
            after, origin = self._settle_in_place_of(k, pair)
            both_stay = all(after.attractor.community.present(after.attractor.end.z, j) for j in (k, k + 1))
            if after.attractor.kind == "unresolved" or (both_stay and not self._has_capacity(k)):
                return False
            child = self._new_lineage()
            self._add_event("branching", k, f"{describe_type(before, k)} is joined by its mutant", other=child)
            self.lineages = self._lineages_with(child, after=k)
        self._move_to(after, origin)
        has_losses = self._remove_extinct()
        if not has_losses and before.attractor.kind != after.attractor.kind and before.jumps_to(after):
            detail = f"the attractor changes from {before.attractor.name} to {after.attractor.name}"
            self._add_event("switch", None, detail)
        return True

    def _settle_in_place_of(self, k: int, replacements: list[Descendant]) -> tuple[TraitPoint, State]:
        """Return the point at which the community settles if type `k` is replaced, and the state it settles from."""
        descendants = unchanged_types(self.point)
        descendants[k : k + 1] = replacements
        community, origin = regroup(self.point.attractor.community, self.point.attractor.end, descendants)
        return TraitPoint(settle(community, origin), self.traits), origin


def _draw_mutants(point: TraitPoint, k: int, rng: np.random.Generator) -> Array:
    """Return the traits of random mutants of type `k`, in an array of shape (mutants, the type's traits).

    Mutations are normally distributed, and the traits are clipped to their ranges.
    """
    slots = point.slots_of(k)
    traits = [point.slots[i].trait for i in slots]
    mutations = rng.normal(size=(_MUTANTS_PER_STEP, len(traits))) @ np.linalg.cholesky(covariance(traits)).T
    fractions_of_range = mutations / [trait.width for trait in traits]
    columns = [trait.shifted(point.x[slots[n]], fractions_of_range[:, n]) for n, trait in enumerate(traits)]
    return np.column_stack(columns)
