"""The singular coalition near several residents: the traits at which selection stops on all of them at once."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError
from adaptive.ecology.attractors.regroup import exclusion_notes, without_lost
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.evolution.dynamics.canonical import Canonical
from adaptive.evolution.dynamics.community_types import SAME_TYPE, conspecifics
from adaptive.evolution.dynamics.start import require_in_range
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.classify import classify
from adaptive.evolution.singular_points.newton import newton_root
from adaptive.invasion.traits import Trait
from adaptive.results.singular import SingularPoint

_NEWTON_REACH = 0.05
"""The longest move of Newton's method, as a fraction of the range.

Moves are short so as to find the nearest coalition, and to keep the types coexisting on the way.
"""

_NEWTON_TRIES = 40
"""The most iterations of Newton's method: enough short moves to cross the whole range, and then to converge."""

_MAX_MOVES = 300
"""The limit on steps of the canonical equation, where Newton's method fails from the residents themselves."""

_PROFILE_MUTANTS = 201
"""The number of mutants on the curve of fitness that is drawn."""


class CoalitionSearch(NamedTuple):
    """The outcome of a search for a singular coalition.

    point: the coalition; or if none was found, those of the residents that persist.
    singular_points: the classified coalition, or an empty list.
    """

    point: TraitPoint
    singular_points: list[SingularPoint]
    notes: list[str]


def find_coalition(study: Study, traits: Sequence[Trait]) -> CoalitionSearch:
    """Search by Newton's method from the study's residents. If that fails, let the residents evolve, and try again."""
    require_in_range(study, traits)
    attractor = settle(Community(study))
    if attractor.failed:
        raise ModelError(attractor.reason)
    notes = exclusion_notes([attractor])
    residents = TraitPoint(without_lost(attractor), traits)
    if not residents.alive:
        why = attractor.reason or "One of the evolving species dies out."
        raise InputError(f"A singular coalition is sought from residents that persist. {' '.join([why, *notes])}")
    coalition = _coalition_near(residents)
    fate = ""
    if coalition is None:
        process = Canonical(study, traits, max_types=len(residents.types), start=residents.attractor)
        coalition, fate = _follow_selection(process)
    if coalition is None:
        notes.append(f"No singular coalition of these types was found near them. {fate}".strip())
        return CoalitionSearch(residents, [], notes)
    return CoalitionSearch(coalition, [classify(coalition)], notes)


def fitness_profile(point: TraitPoint) -> Array:
    """Return the exponents of mutants of the first evolving type, across the range of its first trait.

    The array has a row for each mutant, with the trait's value, the exponent and its standard error.
    """
    k, trait = point.slots[0]
    mutants = np.tile(point.x[point.slots_of(k)], (_PROFILE_MUTANTS, 1))
    mutants[:, 0] = trait.values(_PROFILE_MUTANTS)
    exponents = point.mutant_exponents(k, mutants)
    return np.column_stack([mutants[:, 0], exponents.mean, exponents.stderr])


def _coalition_near(point: TraitPoint) -> TraitPoint | None:
    """Return the singular coalition that Newton's method finds from `point`, if its types are all distinct."""
    root = newton_root(point, _NEWTON_TRIES, _NEWTON_REACH)
    return root if root and _are_types_distinct(root) else None


def _are_types_distinct(point: TraitPoint) -> bool:
    """True if no two types of one species are nearly the same in every trait."""
    for j, k in itertools.combinations(point.types, 2):
        if k in conspecifics(point, j):
            gap = point.x[point.slots_of(j)] - point.x[point.slots_of(k)]
            if (abs(gap) < SAME_TYPE * point.scale[point.slots_of(j)]).all():
                return False
    return True


def _follow_selection(process: Canonical) -> tuple[TraitPoint | None, str]:
    """Run `process`, and return the singular coalition to which selection leads, or None, and a sentence.

    The sentence says which type was lost on the way. It is empty if none was.
    """
    for move in range(1, _MAX_MOVES):
        before = process.point
        process.step(move)
        for event in process.take_events():
            if event["event"] in ("extinction", "merge"):
                return None, f"Under selection, {event['detail']}."
            if event["event"] in ("branching", "nudge"):  # This step left a singular point.
                return _coalition_near(before), ""
        if process.outcome:
            break
    if not process.point.alive:
        return None, ""
    return _coalition_near(process.point), ""
