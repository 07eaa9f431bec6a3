"""The stages in which a mutant arises, and those that it can reach from there.

A mutant arises in the stages that residents of its species occupy at some time on the attractor. It reaches others only
by its own matrix. So a refuge that it never enters has no part in its exponent, however well it would grow there.
"""

from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits.orbit import Settled


def occupied_stages(attractor: Settled, species: int, resident: int | None = None) -> Array:
    """Return a mask, of shape (stages,), of the stages that a species occupies at some time on the attractor.

    With `resident`, only the type at that position among the community's members counts. If no stage is occupied, as in
    the empty habitat, the mask is true for every stage.
    """
    layout = attractor.community.layout
    rows = attractor.sample.rows
    occupied = np.zeros(attractor.community.spec.species[species].size, bool)
    for k in layout.types(species) if resident is None else [resident]:
        log_densities = layout.stages(rows, k)
        occupied |= log_densities[0] > ABSENT / 2
        if not occupied.all():  # One row usually decides, and is much quicker to read.
            occupied |= log_densities.max(axis=0) > ABSENT / 2
    if not occupied.any():
        occupied[:] = True
    return occupied


def reachable_stages(matrix: Any, start: Array) -> Array:
    """Return a mask of the stages that can be reached, in any number of steps, from those in the mask `start`.

    `matrix` is a dense or sparse projection matrix, whose entry (i, j) is what stage j gives to stage i. The stages of
    `start` are included.
    """
    links = abs(matrix)
    reached = start
    while True:
        extended = reached | (links @ reached.astype(float) != 0)
        if (extended == reached).all():
            return reached
        reached = extended
