"""The selection gradient over the plane of two traits."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from adaptive.core.errors import ModelError
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.traits import Trait
from adaptive.results.singular import Field, SingularPoint

_SIDE = (5, 17)
"""The fewest and the most values a side. The most give smooth isoclines for less than the search for points costs."""


def gradient_field(study: Study, traits: Sequence[Trait], points: Sequence[SingularPoint], grid: int) -> Field:
    """The gradient in the first two traits, on the attractor that the scenario's start reaches.

    Any others are held at the first singular point, or else at the resident's values.
    """
    side = min(max(grid, _SIDE[0]), _SIDE[1])
    held = {}
    for trait in traits[2:]:
        resident = min(max(study.residents[trait.species].traits[trait.name], trait.low), trait.high)
        held[trait.label] = points[0].traits[trait.label] if points else resident
    axes = {trait.label: trait.values(side) for trait in traits[:2]}
    places = [[*pair, *held.values()] for pair in itertools.product(*(values.tolist() for values in axes.values()))]
    found = np.array(map_in_order(study.with_settings(checkpoint=None), _gradient, (traits,), places, "Gradient field"))
    gradient, margin = found.reshape(side, side, 2, 2).transpose(2, 3, 0, 1)
    return Field(axes, held, gradient, margin)


def _gradient(study: Study, traits: Sequence[Trait], place: list[float]) -> list[float]:
    """The two gradients, and then the margins within which they have no sign."""
    try:
        site = TraitPoint.at(study, traits, place)
        if site.alive:
            return [*site.gradient.mean[:2].tolist(), *site.gradient.margin[:2].tolist()]
    except ModelError:  # The figure marks the place as having no gradient.
        pass
    return [math.nan] * 4
