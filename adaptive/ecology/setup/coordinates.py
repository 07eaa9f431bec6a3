"""From the states that users name to coordinates, and from coordinates to rows.

Coordinates, which are called `z`, are the state as the engine holds it: the logarithm of each value, except for
signed values, which may be negative. `Layout` gives their order, and defines a row.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptive.compiler.layout.row import Layout
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError
from adaptive.ecology.setup.study import Study


def encode(layout: Layout, values: Mapping[str, Any]) -> Array:
    """Return the coordinates, of shape (size,), for named states. A species' types share its density equally."""
    z = np.empty(layout.size)
    for name, where in layout.coordinates_of.items():
        if layout.density[where[0, 0]]:
            z[where] = np.divide(values[name], len(where))
        else:
            z[where] = values[name]
    has_no_logarithm = layout.logged & ~layout.density & (z <= 0)
    if has_no_logarithm.any():
        i = has_no_logarithm.argmax()
        raise InputError(f"{layout.names[i]} can't start at {z[i]:g} unless the model names it in `signed`.")
    with np.errstate(divide="ignore"):
        z[layout.logged] = np.maximum(np.log(z[layout.logged]), ABSENT)
    return z


def constant_rows(study: Study, layout: Layout, z: Array) -> Array:
    """Return a row at time 0 for each state in `z`, with delayed states that equal the present one.

    `z` has the shape (size,) or (states, size), and the result (states, width). Each row has the first draw of any
    noise. The rest of its view is 0 until a step fills it in.
    """
    states = np.atleast_2d(z)
    rows = np.zeros((len(states), layout.width))
    layout.history(rows)[...] = states[:, None]
    if study.spec.noise:
        rows[:, layout.noise] = study.noise.draw(0, 1)
    return rows
