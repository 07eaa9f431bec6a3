"""The selection gradient on a grid over two traits, for the figure of a search for singular points."""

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

_MIN_SIDE = 5
"""The least number of values along each side of the grid, so that even a search from few starts has a figure."""

_MAX_SIDE = 17
"""The greatest number of values along each side of the grid.

This many give smooth isoclines, and cost less than the search for singular points.
"""


def gradient_field(study: Study, traits: Sequence[Trait], points: Sequence[SingularPoint], grid: int) -> Field:
    """Return the gradient over the first two `traits`, on the attractor that the scenario's start reaches.

    Any other traits are held at the first of the singular `points`; or, if there is none, at the resident's values.
    `grid` is the number of values along each side, which is kept from `_MIN_SIDE` to `_MAX_SIDE`.
    """
    held = {}
    for trait in traits[2:]:
        if points:
            held[trait.label] = points[0].traits[trait.label]
        else:
            resident_value = study.residents[trait.species].traits[trait.name]
            held[trait.label] = min(max(resident_value, trait.low), trait.high)
    side = min(max(grid, _MIN_SIDE), _MAX_SIDE)
    axes = {trait.label: trait.values(side) for trait in traits[:2]}
    pairs = itertools.product(*(values.tolist() for values in axes.values()))
    residents = [[*pair, *held.values()] for pair in pairs]
    rows = map_in_order(study.with_settings(checkpoint=None), _gradient_at, (traits,), residents, "Gradient field")
    gradient, margin = np.array(rows).reshape(side, side, 2, 2).transpose(2, 3, 0, 1)  # Each is (2, side, side).
    return Field(axes, held, gradient, margin)


def _gradient_at(study: Study, traits: Sequence[Trait], x: list[float]) -> list[float]:
    """Return the gradients in the first two traits at the values `x`, and then their two margins of error.

    All four are NaN if the residents don't persist, or if the model fails.
    """
    try:
        point = TraitPoint.at(study, traits, x)
        if point.alive:
            return [*point.gradient.mean[:2].tolist(), *point.gradient.margin[:2].tolist()]
    except ModelError:  # The figure marks the place as having no gradient.
        pass
    return [math.nan] * 4
