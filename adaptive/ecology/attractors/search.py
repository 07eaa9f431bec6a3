"""The attractors that a community reaches from many starts."""

import numpy as np

from adaptive.compiler.model.interpreter import raise_pending
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError, ModelError
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import scattered
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import REGULAR, Settled
from adaptive.ecology.orbits.trajectory import NEUTRAL
from adaptive.ecology.orbits.trends import same_attractor
from adaptive.ecology.setup.community import Community, State
from adaptive.solvers.orbits.iterate import join
from adaptive.solvers.orbits.statistics import strays

_SECOND_LOOK = 1_000_000
_SOON = 1000
"""The steps that a start is given to reach the first attractor, before it is followed with full care."""


def find_attractors(community: Community, precise: bool = False, among: slice = slice(None)) -> list[Settled]:
    """Every distinct outcome, with its share of the starts. The scenario's own start gives the first.

    `among` picks some of the other starts.
    """
    found = [settle(community, precise=precise)]
    starts = community.study.settings.starts
    if starts == 1:
        return found
    guesses = scattered(found[0], starts - 1)
    tried = guesses[among]
    joined = _joining(found[0], tried)
    counts = [1 + int(joined.sum())]
    starts = 1 + len(tried)
    for z, weight in [*((z, 1) for z in tried[~joined]), *((z, 0) for z in _hidden_equilibria(found[0], guesses))]:
        outcome = settle(community, State(z), found, precise)
        index = next((i for i, old in enumerate(found) if old is outcome or same_attractor(outcome, old)), None)
        if index is None:
            found.append(outcome)
            counts.append(weight)
        else:
            counts[index] += weight
    found = [_falls_into(outcome, found) or outcome for outcome in found]
    shares = dict.fromkeys(found, 0)
    for outcome, count in zip(found, counts, strict=True):
        shares[outcome] += count
    for outcome, count in shares.items():
        outcome.share = count / starts
    first, *others = shares
    return [first, *sorted(others, key=lambda outcome: (not outcome.alive, -outcome.share))]


def _joining(first: Settled, starts: Array) -> Array:
    """Which starts of a map soon reach its first attractor, if that is a stable cycle. Most do, at little cost."""
    community = first.community
    joined = np.zeros(len(starts), bool)
    quick = community.study.settings.shortcuts and not (community.spec.continuous or community.expensive_step)
    if quick and first.kind in REGULAR and first.lyapunov < -NEUTRAL:
        room = np.empty((2, community.layout.size))
        season = int(community.spec.season or 1)
        join(community.stepper, community.rows(starts), first.sample.rows, season, _SOON, room, joined)
        raise_pending()
    return joined


def _falls_into(chaos: Settled, found: list[Settled]) -> Settled | None:
    """The cycle that some chaos ends in, if it is only a transient. A cycle in its very midst suggests so."""
    if chaos.kind != "chaotic":
        return None
    radii = 0.01 * chaos.extent + 1e-6
    study = chaos.community.study
    inside = [c for c in found if c.kind in REGULAR and not strays(c.sample.rows, chaos.sample.rows, radii, 8)]
    if not inside:
        return None
    longer = study.with_settings(transient=_SECOND_LOOK // (20 if study.spec.continuous else 1))
    end = settle(Community(longer, chaos.community.members), chaos.end)
    return next((cycle for cycle in inside if same_attractor(end, cycle)), None)


def require_sound(found: list[Settled]) -> list[Settled]:
    """`found`, unless the user's code failed from the scenario's own start."""
    if found[0].failed:
        raise ModelError(found[0].reason)
    return found


def chosen_attractor(community: Community, index: int) -> Settled:
    """The attractor with this number, for an analysis that needs a living resident."""
    found = require_sound(find_attractors(community, True) if index else [settle(community, precise=True)])
    if not isinstance(index, int) or not 0 <= index < len(found):
        raise InputError(f"There is no attractor {index!r}: they are numbered from 0 to {len(found) - 1}.")
    if not found[index].alive:
        raise InputError(f"This needs a resident on an attractor, but it is {found[index].kind}. {found[index].reason}")
    return found[index]


def _hidden_equilibria(first: Settled, guesses: Array) -> list[Array]:
    """Stable equilibria inside an oscillation, whose basins may be too small for any start to fall in."""
    community = first.community
    if not first.alive or first.kind == "equilibrium" or community.spec.season or community.spec.noise:
        return []
    for guess in (first.points.mean(axis=0), *guesses[:2]):
        z = stability.equilibrium(community, np.where(first.end.z > ABSENT, guess, ABSENT), tries=25)
        if z is not None:
            return [z] if stability.growth_rate(community, stability.eigenvalues(community, z)) < 0 else []
    return []
