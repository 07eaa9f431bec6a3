"""The option `verify` of `singular`: the exponents of mutants beside each point are checked by a second method."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.trait_point import TraitPoint, monomorphic
from adaptive.invasion.traits import Trait
from adaptive.invasion.verification import check_exponents
from adaptive.results.checks import Check
from adaptive.results.singular import Singular, SingularPoint

_DISTANCE = 0.1
"""How far the mutants lie from the point, as a share of the range.

The exponents of nearer mutants would be too small to check.
"""


def verified_singular(
    result: Singular, study: Study, traits: Sequence[Trait], coalition: TraitPoint | None
) -> Singular:
    """Return the result with its checks. A point at which a check disagrees gets the class `undecided`.

    `coalition` is the community at the result's one point, if the search began from several residents.
    """
    points = []
    checks = []
    for singular_point in result.points:
        point = coalition or _community_at(singular_point, study, traits)
        beside = _check_mutants_beside(point) if point else []
        if any(check.agrees is False for check in beside):
            singular_point = dataclasses.replace(
                singular_point,
                classification="undecided",
                attracts=None,
                strongly_attracts=None,
                locally_invadable=None,
                globally_invadable=None,
            )
        points.append(singular_point)
        checks += beside
    return dataclasses.replace(result, points=points, checks=checks, inputs=result.inputs | {"verify": True})


def _community_at(singular_point: SingularPoint, study: Study, traits: Sequence[Trait]) -> TraitPoint | None:
    """Return the community at a singular point, on its attractor; or None, as at the edge of extinction."""
    community = monomorphic(study, traits, [singular_point.traits[trait.label] for trait in traits])
    for attractor in find_attractors(community):
        if attractor.inhabited and attractor.name == singular_point.attractor:
            return TraitPoint(attractor, traits)
    return None


def _check_mutants_beside(point: TraitPoint) -> list[Check]:
    """Return the checks of a mutant on each side of each trait of each type, where the range allows one."""
    checks = []
    for i, (k, trait) in enumerate(point.slots):
        slots = point.slots_of(k)
        values = trait.shifted(point.x[i], np.array([-_DISTANCE, _DISTANCE]))
        values = values[values != point.x[i]]
        mutant_traits = np.tile(point.x[slots], (len(values), 1))
        mutant_traits[:, slots.index(i)] = values
        estimates = point.mutant_exponents(k, mutant_traits)
        known = ~np.isnan(estimates.mean)
        mutants = [point.strategy(k, row) for row in mutant_traits[known]]
        checks += check_exponents(
            point.attractor, mutants, estimates.mean[known], estimates.stderr[known], trait.species
        )
    return checks
