"""The singular coalition near several residents: where selection stops on all of them at once."""

import itertools
from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError
from adaptive.ecology.attractors.regroup import losses, without_lost
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.evolution.dynamics.canonical import Canonical
from adaptive.evolution.dynamics.process import SAME_TYPE, EvolutionProcess, require_in_range
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.classify import classify
from adaptive.evolution.singular_points.newton import converge
from adaptive.invasion.traits import Trait
from adaptive.results.singular import SingularPoint

_REACH = 0.05
_TRIES = 40
"""Newton's moves are short, as shares of the range, so as to find the nearest point and keep the types together."""

_MOST_MOVES = 300
_MUTANTS = 201


def _apart(site: TraitPoint) -> bool:
    members = site.attractor.community.members
    for j, k in itertools.combinations(site.types, 2):
        a = site.own(j)
        b = site.own(k)
        if members[j].species == members[k].species and (abs(site.x[a] - site.x[b]) < SAME_TYPE * site.scale[a]).all():
            return False
    return True


def _root(site: TraitPoint) -> TraitPoint | None:
    end = converge(site, _TRIES, _REACH)
    return end if end and _apart(end) else None


def _followed(walker: EvolutionProcess) -> tuple[TraitPoint | None, str]:
    """The root to which selection leads the types; or what happens to them first."""
    for move in range(1, _MOST_MOVES):
        before = walker.site
        walker.step(move)
        for event in walker.snapshot()["events"]:
            if event["event"] in ("extinction", "merge"):
                return None, f"Under selection, {event['detail']}."
            if event["event"] in ("branching", "nudge"):
                return _root(before), ""
        if walker.outcome:
            break
    return _root(walker.site) if walker.site.alive else None, ""


def find_coalition(study: Study, traits: Sequence[Trait]) -> tuple[TraitPoint, list[SingularPoint], list[str]]:
    """The site at the point, or else that of the residents that persist; the point, if there is one; and notes."""
    require_in_range(study, traits)
    found = settle(Community(study))
    if found.failed:
        raise ModelError(found.reason)
    notes = losses([found])
    site = TraitPoint(without_lost(found), traits)
    if not site.alive:
        why = found.reason or "One of the evolving species dies out."
        raise InputError(f"A singular coalition is sought from residents that persist. {' '.join([why, *notes])}")
    end = _root(site)
    fate = ""
    if end is None:
        start = site.attractor.community, site.attractor.end
        end, fate = _followed(Canonical(study, traits, len(site.types), False, np.inf, start=start))
    if end is None:
        return site, [], [*notes, f"No singular coalition of these types was found near them. {fate}".strip()]
    return end, [classify(end)], notes


def profile(site: TraitPoint) -> Array:
    """Rows of a value of the first trait, and the exponent and error of a mutant of the first type with that value."""
    k, trait = site.slots[0]
    points = np.tile(site.x[site.own(k)], (_MUTANTS, 1))
    points[:, 0] = trait.values(_MUTANTS)
    found = site.mutants(k, points)
    return np.column_stack([points[:, 0], found.mean, found.stderr])
