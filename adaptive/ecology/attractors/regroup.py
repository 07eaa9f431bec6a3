"""Adding, removing and splitting types, without disturbing the rest of a community."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Member, State
from adaptive.results.text.phrases import join_with_and


class Descendant(NamedTuple):
    """A type of a new community, which is derived from a type of the old one.

    parent: the position of the old type, whose carried states the new type inherits.
    share: the new type's density in each stage, as a multiple of the parent's.
    """

    parent: int
    strategy: Strategy
    share: float = 1.0


def regroup(community: Community, state: State, descendants: Sequence[Descendant]) -> tuple[Community, State]:
    """Return the community whose types are `descendants`, and the state that it inherits from `state`.

    The descendants must be in order of species, and include each species. The variables keep their values.
    """
    layout = community.layout
    members = []
    columns: list[int] = []
    shift: list[float] = []
    for parent, strategy, share in descendants:
        members.append(Member(community.members[parent].species, strategy))
        for i in layout.places[parent].coordinates:
            columns.append(i)
            shift.append(math.log(share) if layout.density[i] else 0.0)
    variables = range(layout.first_variable, layout.size)
    columns += variables
    shift += [0.0] * len(variables)
    return Community(community.study, members), state.rearranged(columns, np.array(shift))


def introduce(
    community: Community, state: State, newcomers: Sequence[Strategy], share: float
) -> tuple[Community, State]:
    """Return the community and state in which each of `newcomers` has `share` of the studied species' density.

    The newcomers are listed after that species' types, which shrink to make way for them. Their stages and carried
    states are like those of the species' commonest type.
    """
    studied = community.studied
    commonest = community.focal
    species_over_commonest = 1.0
    if len(studied) > 1:
        rows = community.rows(state.z)
        log_densities = np.array([community.log_density(rows, k)[0] for k in studied])
        commonest = studied[int(np.argmax(log_densities))]
        species_over_commonest = float(np.exp(log_densities - log_densities.max()).sum())
    share_left = 1 - share * len(newcomers)
    residents = [
        Descendant(k, member.strategy, share_left if k in studied else 1.0)
        for k, member in enumerate(community.members)
    ]
    arrivals = [Descendant(commonest, strategy, share * species_over_commonest) for strategy in newcomers]
    return regroup(community, state, [*residents[: studied.stop], *arrivals, *residents[studied.stop :]])


def lost_types(outcome: Settled) -> list[int]:
    """Return the positions of the types that have died out, though their species lives on."""
    community = outcome.community
    absent_types = []
    living_species = set()
    for k, member in enumerate(community.members):
        if community.present(outcome.end.z, k):
            living_species.add(member.species)
        else:
            absent_types.append(k)
    return [k for k in absent_types if community.members[k].species in living_species]


def without_lost(outcome: Settled) -> Settled:
    """Return an attractor as it is in a community without its `lost_types`. Any other outcome is returned as it is."""
    lost = lost_types(outcome)
    if not (lost and outcome.is_attractor):
        return outcome
    survivors = [Descendant(k, member.strategy) for k, member in enumerate(outcome.community.members) if k not in lost]
    community, state = regroup(outcome.community, outcome.end, survivors)
    return settle(community, state)


def exclusion_notes(outcomes: Sequence[Settled]) -> list[str]:
    """Return a note for each outcome in which some of a species' resident types exclude the others."""
    notes = []
    for index, outcome in enumerate(outcomes):
        labels = [outcome.community.members[k].strategy.label for k in lost_types(outcome)]
        if labels:
            where = f" on attractor {index} ({outcome.name})" if len(outcomes) > 1 else ""
            verb = "is" if len(labels) == 1 else "are"
            notes.append(
                f"The residents don't coexist{where}: {join_with_and(labels)} {verb} lost. "
                "The result is that of the rest."
            )
    return notes
