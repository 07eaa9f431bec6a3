"""Where evolution goes from the residents."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError
from adaptive.core.settings import Options
from adaptive.ecology.attractors.regroup import Descendant, losses, lost_types, regroup
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Member, State
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.best_invader import BestMutant, best_invader
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.traits import Trait
from adaptive.results.saved_residents import SavedStrategy
from adaptive.results.text.phrases import trait_text
from adaptive.runtime.checkpoints import Checkpoint
from adaptive.runtime.progress import activity

SAME_TYPE = 0.002
"""Types closer than this share of each trait's breadth are not told apart."""


Start = tuple[Community, State]


def start_in_range(study: Study, traits: Sequence[Trait], options: Options) -> Study:
    """Return the study with each default resident moved to the nearest point in range."""
    for trait in (t for t in traits if t.species not in study.chosen or options.get("resident") is None):
        if not study.companions[trait.species]:
            rule = study.residents[trait.species]
            inside = min(max(rule.traits[trait.name], trait.low), trait.high)
            study = study.with_types(trait.species, [rule.with_traits(**{trait.name: inside})])
    return study


def require_in_range(study: Study, traits: Sequence[Trait]) -> None:
    for trait in traits:
        for value in (rule.traits[trait.name] for rule in study.types(trait.species)):
            if not trait.low <= value <= trait.high:
                raise InputError(
                    f"Evolution starts from {trait.label} = {value:g}, outside its range [{trait.low:g}, "
                    f"{trait.high:g}]. Give a resident within the range."
                )


def written(community: Community, traits: Sequence[Trait]) -> list[list[Any]]:
    """The types as data: each one's species, which of the study's residents it descends from, and its `traits`."""
    rows = []
    for k, (species, rule) in enumerate(community.members):
        values = {trait.name: rule.traits[trait.name] for trait in traits if trait.species == species}
        founders = community.study.types(species)
        founder = 0
        if not values:
            founder = min(k - community.layout.types(species).start, len(founders) - 1)
        elif len(founders) > 1:
            changed = [one.with_traits(**values) for one in founders]
            founder = next(i for i, one in enumerate(changed) if (one.traits, one.label) == (rule.traits, rule.label))
        rows.append([species, founder, values])
    return rows


def community_of(study: Study, rows: Sequence[Sequence[Any]]) -> Community:
    """The inverse of `written`, in a study that may have other parameters."""
    return Community(study, [Member(s, study.types(s)[founder].with_traits(**values)) for s, founder, values in rows])


class EvolutionProcess(ABC):
    """A community on its way. `numbers` names each type's lineage; `outcome` is set when it ends.

    Each step depends only on `memory`, the traits and the state from which the present attractor was reached,
    so a run that is restored from `snapshot` goes on exactly as it would have.
    """

    def __init__(self, study: Study, traits: Sequence[Trait], most_types: int, start: Start | None = None) -> None:
        self.study = study
        self.traits = traits
        self.most_types = most_types
        if start is None:
            require_in_range(study, traits)
        community = start[0] if start else Community(study)
        self.numbers = list(range(len(community.members)))
        self.memory: dict[str, Any] = {"time": 0.0, "born": len(self.numbers), "notes": {}}
        self.events: list[dict[str, Any]] = []
        self.outcome = ""
        self.enter(community, start[1] if start else initial_state(community))
        if self.site.attractor.failed:
            raise ModelError(self.site.attractor.reason)
        if self.site.attractor.alive and (notes := losses([self.site.attractor])):
            self.remark("start", notes[0])
            self.remove_extinct()
        if not self.site.alive:
            why = self.site.attractor.reason or "One of the evolving species dies out."
            raise InputError(f"Evolution needs residents that persist at the start. {why}")

    @abstractmethod
    def step(self, index: int) -> None:
        """Evolve a little, or set `outcome`."""

    def enter(self, community: Community, origin: State) -> None:
        self.accept(TraitPoint(settle(community, origin), self.traits), origin)

    def accept(self, site: TraitPoint, origin: State) -> None:
        self.site = site
        self.origin = origin

    def regroup(self, descendants: Sequence[Descendant], numbers: list[int]) -> None:
        self.enter(*regroup(self.site.attractor.community, self.site.attractor.end, descendants))
        self.numbers = numbers

    def kept(self) -> list[Descendant]:
        return [Descendant(k, member.strategy) for k, member in enumerate(self.site.attractor.community.members)]

    def kin(self, k: int) -> range:
        community = self.site.attractor.community
        return community.layout.types(community.members[k].species)

    def describe(self, k: int) -> str:
        values = [(self.site.slots[i].trait, self.site.x[i]) for i in self.site.own(k)]
        return ",".join(f"{trait.label}={trait_text(value, (trait.low, trait.high), 6)}" for trait, value in values)

    def remark(self, kind: str, text: str) -> None:
        """Keep a note for the result, unless there is one of its kind."""
        self.memory["notes"] = {kind: text} | self.memory["notes"]

    def note(self, event: str, k: int | None, detail: str, **more: int) -> None:
        lineage = None if k is None else self.numbers[k]
        self.events.append({"time": self.memory["time"], "event": event, "lineage": lineage, "detail": detail, **more})

    def new_number(self) -> int:
        self.memory["born"] += 1
        return int(self.memory["born"] - 1)

    def remove_extinct(self) -> bool:
        """Remove the types that have died out, or end the run if it can't go on. Says whether any had."""
        site = self.site
        found = self.site.attractor
        if found.failed:
            raise ModelError(found.reason)
        lost = [k for k in site.types if not found.community.present(found.end.z, k)]
        for k in lost:
            self.note("extinction", k, f"{self.describe(k)} dies out")
        if any(all(other in lost for other in self.kin(k)) for k in lost):
            self.outcome = "suicide"
        elif not found.alive:
            self.outcome = found.kind
        elif lost:
            living = [k for k in range(len(self.numbers)) if k not in lost]
            self.regroup([self.kept()[k] for k in living], [self.numbers[k] for k in living])
            self.remove_extinct()
        return bool(lost or self.outcome)

    def finish(self, radius: Array, at_root: bool = False) -> None:
        """End a run in which nothing within `radius` is taken to invade, saying whether anything farther off can."""
        best, failure = best_invader(self.site, radius, at_root)
        failure = failure or self.memory.get("failure", "")
        if failure:
            self.remark("failure", f"Some mutants have no exponent, and may be able to invade. {failure}")
        if best:
            self._invaded(best)
        else:
            self.outcome = "undecided" if failure else "uninvadable"

    def describe_invader(self, best: BestMutant) -> str:
        traits = (self.site.slots[i].trait for i in self.site.own(best.type))
        pairs = zip(traits, best.traits.tolist(), strict=True)
        return ",".join(f"{trait.label}={trait_text(value, (trait.low, trait.high), 6)}" for trait, value in pairs)

    def _invaded(self, best: BestMutant) -> None:
        self.note("invader", None, f"{self.describe_invader(best)} could invade, with exponent {best.exponent:.4g}")
        self.outcome = "invadable"

    def snapshot(self) -> dict[str, Any]:
        """The present, as data: its rows of the tree, its events, and all that is needed to go on."""
        site = self.site
        members = self.site.attractor.community.members
        kinds = self.study.spec.species
        events = self.events
        self.events = []
        types = [
            {
                "lineage": self.numbers[k],
                "species": kinds[members[k].species].name,
                "traits": {site.slots[i].trait.name: float(site.x[i]) for i in site.own(k)},
                "density": site.density(k) if site.attractor.alive else 0.0,
            }
            for k in site.types
        ]
        return {
            "types": types,
            "events": events,
            "outcome": self.outcome,
            "attractor": site.attractor.name,
            "memory": dict(self.memory),
            "members": written(site.attractor.community, self.traits),
            "numbers": list(self.numbers),
            "origin": [self.origin.z, self.origin.past],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.memory = dict(snapshot["memory"])
        self.numbers = list(snapshot["numbers"])
        self.outcome = snapshot["outcome"]
        self.enter(community_of(self.study, snapshot["members"]), State(*snapshot["origin"]))


def distance(site: TraitPoint, move: Array) -> float:
    """The largest change of any trait, as a share of its scale."""
    return float(np.max(abs(move) / site.scale))


def survivors(found: Settled) -> dict[str, list[dict[str, Any]]]:
    """Species -> its types, for each that has actions. One that is absent from a living community keeps its own."""
    community = found.community
    lost = lost_types(found)
    return {
        kind.name: [
            SavedStrategy.of(community.members[k].strategy)
            for k in community.layout.types(s)
            if community.present(found.end.z, k) or (found.alive and k not in lost)
        ]
        for s, kind in enumerate(community.spec.species)
        if kind.actions
    }


def walk(walker: EvolutionProcess, moves: int, checkpoint: Checkpoint, show: bool | None) -> list[dict[str, Any]]:
    saved = checkpoint.load()
    snapshots = [walker.snapshot()]
    if 1 in saved:  # The first step is taken again before the others are trusted.
        walker.step(1)
        snapshots.append(walker.snapshot())
        if not checkpoint.confirm(saved[1], snapshots[1]):
            saved = {}
            checkpoint.add(1, snapshots[1])
    while len(snapshots) in saved:
        snapshots.append(saved[len(snapshots)])
    if len(snapshots) > 2:
        walker.restore(snapshots[-1])
    with activity("Evolution", moves, show) as advance:
        advance(len(snapshots) - 1)
        try:
            while not walker.outcome and len(snapshots) <= moves:
                walker.step(len(snapshots))
                snapshots.append(walker.snapshot())
                checkpoint.add(len(snapshots) - 1, snapshots[-1])
                advance(1)
        finally:
            checkpoint.flush()
    return snapshots
