"""Adding, removing and splitting types, without disturbing the rest of a community."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Member, State
from adaptive.results.text.phrases import listed


class Descendant(NamedTuple):
    """A type that takes `share` of the density of the type at position `parent`, and its carried states."""

    parent: int
    strategy: Strategy
    share: float = 1.0


def regroup(community: Community, state: State, descendants: Sequence[Descendant]) -> tuple[Community, State]:
    """The community of `descendants`, which must be in order of species and include each species."""
    columns: list[int] = []
    shift: list[float] = []
    for parent, _, share in descendants:
        own = community.layout.places[parent].coordinates
        columns += own
        shift += [math.log(share) * community.layout.density[i] for i in own]
    columns += range(community.layout.variables, community.layout.size)
    shift += [0.0] * (len(columns) - len(shift))
    members = [Member(community.members[parent].species, strategy) for parent, strategy, _ in descendants]
    return Community(community.study, members), state.rearranged(columns, np.array(shift))


def split(
    community: Community, state: State, parent: int, newcomers: Sequence[Strategy], share: float
) -> tuple[Community, State]:
    """The community in which each newcomer takes `share` of one type's density. They follow it in order."""
    descendants = [Descendant(k, member.strategy) for k, member in enumerate(community.members)]
    descendants[parent : parent + 1] = [
        Descendant(parent, community.members[parent].strategy, 1 - share * len(newcomers)),
        *(Descendant(parent, strategy, share) for strategy in newcomers),
    ]
    return regroup(community, state, descendants)


def introduce(
    community: Community, state: State, newcomers: Sequence[Strategy], share: float
) -> tuple[Community, State]:
    """The community in which each newcomer has `share` of the studied species, and follows all of its types.

    Their stages and carried states are like those of its commonest type.
    """
    studied = community.studied
    if len(studied) == 1:
        return split(community, state, community.focal, newcomers, share)
    logs = np.array([community.log_density(community.rows(state.z), k)[0] for k in studied])
    parent = studied[int(np.argmax(logs))]
    whole = float(np.exp(logs - logs.max()).sum())
    left = 1 - share * len(newcomers)
    descendants = [Descendant(k, one.strategy, left if k in studied else 1) for k, one in enumerate(community.members)]
    descendants[studied.stop : studied.stop] = [Descendant(parent, rule, share * whole) for rule in newcomers]
    return regroup(community, state, descendants)


def lost_types(found: Settled) -> list[int]:
    """The positions of the types that have died out, though their species lives on."""
    community = found.community
    living = {one.species for k, one in enumerate(community.members) if community.present(found.end.z, k)}
    return [
        k for k, one in enumerate(community.members) if one.species in living and not community.present(found.end.z, k)
    ]


def without_lost(found: Settled) -> Settled:
    """The same attractor, in a community of only the types that persist."""
    lost = lost_types(found)
    if not (lost and found.alive):
        return found
    kept = [Descendant(k, one.strategy) for k, one in enumerate(found.community.members) if k not in lost]
    return settle(*regroup(found.community, found.end, kept))


def losses(outcomes: Sequence[Settled]) -> list[str]:
    """A note for each outcome in which some of a species' residents exclude the others."""
    notes = []
    for index, found in enumerate(outcomes):
        if lost := [found.community.members[k].strategy.label for k in lost_types(found)]:
            where = f" on attractor {index} ({found.name})" if len(outcomes) > 1 else ""
            notes.append(
                f"The residents don't coexist{where}: {listed(lost)} {'is' if len(lost) == 1 else 'are'} lost. "
                "The result is that of the rest."
            )
    return notes
