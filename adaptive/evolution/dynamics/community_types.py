"""The types of an evolving community: which are present, and how they are written as data and in words.

A type is a strategy of one species, with its own density. It is referred to by its position `k` in
`Community.members`.

A slot is one evolving trait of one resident type. A `Descendant` describes one type of a changed community to
`regroup`, which builds that community.
"""

from collections.abc import Sequence
from typing import Any, TypedDict

from adaptive.core.arrays import Array
from adaptive.ecology.attractors.regroup import Descendant, lost_types
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Member
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.traits import Trait
from adaptive.results.saved_residents import SavedStrategy
from adaptive.results.text.phrases import trait_text

SAME_TYPE = 0.002
"""Two types that differ by less than this fraction of each trait's `TraitPoint.breadth` or `scale` count as one.

A larger fraction would merge distinct types. With a smaller one, nearly neutral pairs would be followed for longer.
"""


class TypeRecord(TypedDict):
    """One type as plain data, from which its strategy can be made again.

    species: the index of its species.
    founder: the index, among the study's residents of that species, of the strategy from which it descends.
    traits: the value of each of its evolving traits, by name. It is empty in a species that doesn't evolve.
    """

    species: int
    founder: int
    traits: dict[str, float]


def type_records(community: Community, traits: Sequence[Trait]) -> list[TypeRecord]:
    """Return a record of each type in a community in which `traits` evolve."""
    records = []
    for k, (species, strategy) in enumerate(community.members):
        values = {trait.name: strategy.traits[trait.name] for trait in traits if trait.species == species}
        records.append(TypeRecord(species=species, founder=_founder_of(community, k, values), traits=values))
    return records


def _founder_of(community: Community, k: int, values: dict[str, float]) -> int:
    """Return the index of the study's resident that becomes type `k` when it is given the trait `values`.

    In a species with no evolving traits, types are matched to residents by their order.
    """
    species, strategy = community.members[k]
    founders = community.study.types(species)
    if not values:
        return min(k - community.layout.types(species).start, len(founders) - 1)
    if len(founders) == 1:
        return 0
    candidates = [founder.with_traits(**values) for founder in founders]
    identities = [(candidate.traits, candidate.label) for candidate in candidates]
    return identities.index((strategy.traits, strategy.label))


def community_from_records(study: Study, records: Sequence[TypeRecord]) -> Community:
    """Return the community of the recorded types. `study` may have other parameters than when they were recorded."""
    members = []
    for record in records:
        founder = study.types(record["species"])[record["founder"]]
        members.append(Member(record["species"], founder.with_traits(**record["traits"])))
    return Community(study, members)


def present_types(attractor: Settled) -> list[int]:
    """Return the positions of the types that have not died out."""
    community = attractor.community
    return [k for k in range(len(community.members)) if community.present(attractor.end.z, k)]


def living_species(attractor: Settled) -> set[int]:
    """Return the indices of the species that have not died out."""
    return {attractor.community.members[k].species for k in present_types(attractor)}


def conspecifics(point: TraitPoint, k: int) -> range:
    """Return the positions of all types of the species of type `k`, which include `k`."""
    community = point.attractor.community
    return community.layout.types(community.members[k].species)


def species_name(point: TraitPoint, k: int) -> str:
    community = point.attractor.community
    return community.spec.species[community.members[k].species].name


def by_trait_name(point: TraitPoint, k: int, values: Array) -> dict[str, float]:
    """Return type `k`'s entries of `values`, which has one for each slot of `point`, keyed by their traits' names."""
    return {point.slots[i].trait.name: float(values[i]) for i in point.slots_of(k)}


def describe_type(point: TraitPoint, k: int, values: Array | None = None, digits: int = 6) -> str:
    """Return the evolving traits of type `k` as text, such as "x=0.3,y=1".

    To describe a mutant of that type instead, give its `values`, one for each of those traits.
    """
    slots = point.slots_of(k)
    if values is None:
        values = point.x[slots]
    traits = [point.slots[i].trait for i in slots]
    return ",".join(
        f"{trait.label}={trait_text(value, (trait.low, trait.high), digits)}"
        for trait, value in zip(traits, values.tolist(), strict=True)
    )


def unchanged_types(point: TraitPoint) -> list[Descendant]:
    """Return a `Descendant` for each type, just as it is now. The caller edits the list and passes it to `regroup`."""
    return [Descendant(k, member.strategy) for k, member in enumerate(point.attractor.community.members)]


def with_split_type(point: TraitPoint, k: int, sides: Sequence[Array]) -> list[Descendant]:
    """Return the descendants in which two daughters replace type `k`, each with half of its density.

    `sides` is two arrays like `point.x`, from which the daughters take their traits.
    """
    descendants = unchanged_types(point)
    descendants[k : k + 1] = [Descendant(k, point.strategy(k, x[point.slots_of(k)]), 0.5) for x in sides]
    return descendants


def saved_survivors(attractor: Settled) -> dict[str, list[dict[str, Any]]]:
    """Return the surviving strategies of each species that has actions, by its name, as results save them.

    If a whole species is absent while the rest of the community persists, its strategies are still listed.
    """
    community = attractor.community
    lost = lost_types(attractor)

    def survives(k: int) -> bool:
        return community.present(attractor.end.z, k) or (attractor.is_attractor and k not in lost)

    survivors: dict[str, list[dict[str, Any]]] = {}
    for species, species_spec in enumerate(community.spec.species):
        if species_spec.actions:
            strategies = [community.members[k].strategy for k in community.layout.types(species) if survives(k)]
            survivors[species_spec.name] = [SavedStrategy.of(strategy) for strategy in strategies]
    return survivors
