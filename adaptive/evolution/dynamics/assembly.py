"""The canonical equation, carried on past its stops: distant invaders are added, and types branch within cycles."""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.attractors.regroup import Descendant, lost_types, regroup
from adaptive.ecology.attractors.settle import settle
from adaptive.evolution.dynamics.canonical import Canonical, either_side
from adaptive.evolution.dynamics.process import SAME_TYPE
from adaptive.evolution.gradients.best_invader import BestMutant, best_invader
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.results.verdicts import INVADES

_ARRIVAL = 1e-3
"""An invader starts with this share of one resident's density."""

_SAME_PLACE = 0.02
"""Within a cycle, a branching this close to one that was tried, as a share of the scale, is the same one."""


def with_invader(site: TraitPoint, invader: BestMutant, share: float = _ARRIVAL) -> tuple[int, list[Descendant]]:
    """The position of the resident that is most like an invader, and the types with the invader just after it."""
    members = site.attractor.community.members
    kin = site.attractor.community.layout.types(members[invader.type].species)
    k = min(kin, key=lambda k: float(abs((site.x[site.own(k)] - invader.traits) / site.span[site.own(k)]).max()))
    descendants = [Descendant(j, member.strategy) for j, member in enumerate(members)]
    descendants.insert(k + 1, Descendant(k, site.strategy(invader.type, invader.traits), share))
    return k, descendants


class Assembling(Canonical):
    """When the traits are seen to cycle, they go round once more, and a type branches if it passes a fitness minimum.

    The run ends as a cycle when a whole lap offers no branching that hasn't been tried, or when assembly has come
    back to a community that it left.
    """

    def _restart(self) -> None:
        super()._restart()
        self.memory |= {"lap": None, "closed": False}
        for name in ("assemblies", "tried"):
            self.memory.setdefault(name, [])

    def step(self, index: int) -> None:
        before = self.site
        numbers = list(self.numbers)
        super().step(index)
        if self.outcome == "cycle" and self.memory["peaks"] and not self.memory["closed"]:
            if self.memory["lap"] is None:
                self.memory["lap"] = self.memory["time"] + self.memory["period"]
            if self.memory["time"] < self.memory["lap"]:
                self.outcome = ""
        if self.memory["lap"] is not None and not self.outcome and numbers == self.numbers:
            self._branch_in_passing(before)
        if self.outcome == "jump" and (best := best_invader(self.site, _SAME_PLACE * self.site.scale, False).best):
            self._invaded(best)
            self.outcome = "jump" if self.outcome else ""

    def _end(self, outcome: str) -> None:
        self.memory["closed"] = True
        super()._end(outcome)

    def _since(self, name: str, tolerance: float) -> float | None:
        """How long ago these types were at this place, by the list in `memory`; or None, and then it is added."""
        site = self.site
        kinds = {k: (self.kin(k).start, *site.x[site.own(k)].tolist()) for k in site.types}
        order = [i for k in sorted(site.types, key=kinds.__getitem__) for i in site.own(k)]
        for time, old in self.memory[name]:
            if len(old) == len(order) and (abs(site.x[order] - old) < tolerance * site.scale[order]).all():
                return float(self.memory["time"] - time)
        self.memory[name] = [*self.memory[name], [self.memory["time"], site.x[order].tolist()]]
        return None

    def _invaded(self, best: BestMutant) -> None:
        site = self.site
        mutant = self.describe_invader(best)
        if (period := self._since("assemblies", SAME_TYPE)) is not None:
            self.memory["period"] = period
            return self._end("cycle") if period else super()._invaded(best)
        k, descendants = with_invader(site, best)
        community, origin = regroup(site.attractor.community, site.attractor.end, descendants)
        after = settle(community, origin)
        lost = lost_types(after)
        if lost == [k + 1] and not site.jumps_to(TraitPoint(after, self.traits)):
            self.remark("expelled", f"The best invader, {mutant}, grows while rare but is then expelled.")
            return super()._invaded(best)
        if (
            after.alive
            and len(self.kin(k)) + 1 - sum(j in (*self.kin(k), self.kin(k).stop) for j in lost) > self.most_types
        ):
            super()._invaded(best)
            return self._end("crowded")
        child = self.new_number()
        self.note("invasion", k, f"{mutant} invades, with exponent {best.exponent:.4g}", other=child)
        self.accept(TraitPoint(after, self.traits), origin)
        self.numbers = [*self.numbers[: k + 1], child, *self.numbers[k + 1 :]]
        self.memory["branchings"] = []
        self.remove_extinct()
        return self._restart()

    def _branch_in_passing(self, before: TraitPoint) -> None:
        after = self.site
        for k in (k for k in after.types if len(self.kin(k)) < self.most_types):
            value, margin, direction = after.disruption(k, ~after.pinned())
            if value <= margin:
                continue
            first, last = (float(one.gradient.mean @ (direction * after.breadth)) for one in (before, after))
            site = before.moved(before.x + (after.x - before.x) * first / (first - last)) if first * last < 0 else after
            if not (site.alive and _at_minimum(site, k, direction)):
                continue
            origin = self.origin
            self.accept(site, origin if site is after else before.attractor.end)
            if self._since("tried", _SAME_PLACE) is None:
                return self._branch(k, direction)
            self.remark("passing", "Types branch during the cycle, but one line of each pair is lost again.")
            self.accept(after, origin)
        return None


def _at_minimum(site: TraitPoint, k: int, direction: Array) -> bool:
    """Whether mutants on both sides of a type invade."""
    sides = np.array(either_side(site, direction))[:, site.own(k)]
    return bool((site.mutants(k, sides).verdict == INVADES).all())
