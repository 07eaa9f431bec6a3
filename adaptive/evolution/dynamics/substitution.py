"""A stochastic trait-substitution sequence: one successful mutant at a time."""

from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.attractors.regroup import Descendant, regroup
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.study import Study
from adaptive.evolution.dynamics.process import SAME_TYPE, EvolutionProcess
from adaptive.evolution.gradients.best_invader import NEGLIGIBLE
from adaptive.evolution.gradients.mutation import covariance
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.exponent.estimates import failure_among
from adaptive.invasion.traits import Trait
from adaptive.results.verdicts import INVADES, UNDEFINED

_TRIALS = 128
_PATIENCE = 3
_ARRIVAL = 0.05


class Substitution(EvolutionProcess):
    """Mutants arise in proportion to their parent's density, and establish in proportion to their exponent."""

    def __init__(self, study: Study, traits: Sequence[Trait], most_types: int, until: float) -> None:
        super().__init__(study, traits, most_types)
        self.until = until
        self.memory |= {"idle": 0, "failure": ""}

    def step(self, index: int) -> None:
        rng = np.random.default_rng([self.study.settings.seed, index])
        site = self.site
        mutants = []
        rates = []
        for k in site.types:
            own = site.own(k)
            traits = [site.slots[i].trait for i in own]
            steps = rng.normal(size=(_TRIALS, len(own))) @ np.linalg.cholesky(covariance(traits)).T
            shares = steps / [trait.width for trait in traits]
            points = np.column_stack([site.slots[i].trait.shifted(site.x[i], shares[:, n]) for n, i in enumerate(own)])
            found = site.mutants(k, points)
            if failure := failure_among(found.mean, found.reasons):
                self.memory["failure"] = failure
                self.remark("failure", f"Some mutants have no exponent, and so had no chance to invade. {failure}")
            invades = (found.verdict == INVADES) & (found.mean > NEGLIGIBLE)
            mutants += [(k, point) for point in points]
            rates += list(np.where(invades, found.mean, 0.0) * site.density(k) / _TRIALS)
        total = float(sum(rates))
        if total:
            wait = rng.exponential(1 / total)
            choice = rng.choice(len(rates), p=np.array(rates) / total)
            if self.memory["time"] + wait > self.until:
                self.memory["time"] = self.until
                self.outcome = "unfinished"
                return
            self.memory["time"] += wait
        if total and self._establish(*mutants[choice]):
            self.memory |= {"idle": 0, "failure": ""}
        else:
            self.memory["idle"] += 1
        if self.memory["idle"] >= _PATIENCE * (4 if total else 1) and not self.outcome:
            self.finish(SAME_TYPE * self.site.scale)

    def _establish(self, k: int, point: Array) -> bool:
        """Let a mutant replace its parent, unless the parent could then invade back: then both go on."""
        before = self.site
        mutant = self.site.strategy(k, point)
        descendants = self.kept()
        numbers = list(self.numbers)
        parent = self.kept()[k].strategy
        descendants[k] = Descendant(k, mutant)
        community, origin = regroup(before.attractor.community, before.attractor.end, descendants)
        after = TraitPoint(settle(community, origin), self.traits)
        if not after.alive or after.mutants(k, before.x[before.own(k)][None]).verdict[0] in (INVADES, UNDEFINED):
            if len(self.kin(k)) >= max(self.most_types, 2):
                return False
            descendants[k : k + 1] = [Descendant(k, parent, 1 - _ARRIVAL), Descendant(k, mutant, _ARRIVAL)]
            community, origin = regroup(before.attractor.community, before.attractor.end, descendants)
            after = TraitPoint(settle(community, origin), self.traits)
            stays = [community.present(after.attractor.end.z, j) for j in (k, k + 1)]
            if after.attractor.kind == "unresolved" or (all(stays) and len(self.kin(k)) >= self.most_types):
                return False
            numbers.insert(k + 1, self.new_number())
            self.note("branching", k, f"{self.describe(k)} is joined by its mutant", other=numbers[k + 1])
        self.accept(after, origin)
        self.numbers = numbers
        if not self.remove_extinct() and before.attractor.kind != after.attractor.kind and before.jumps_to(after):
            self.note("switch", None, f"the attractor changes from {before.attractor.name} to {after.attractor.name}")
        return True
