"""Choose and label the attractors and state variables that a figure shows."""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import literal
from adaptive.results.attractors import Attractor

MAX_STATE_PANELS = 4
"""The most state variables or distributions that get a panel in one figure."""

_MAX_ATTRACTORS = 7
"""The most attractors in one figure, which is the number of default colours."""


def label_attractors(attractors: list[Attractor]) -> dict[str, Attractor]:
    """Return label -> attractor for the first `_MAX_ATTRACTORS` that are not extinct, unbounded or unresolved."""
    shown: dict[str, Attractor] = {}
    for i, attractor in enumerate(attractors):
        if not attractor.reason and len(shown) < _MAX_ATTRACTORS:
            label = f"attractor {i}: {attractor.name}" if len(attractors) > 1 else attractor.name
            shown[label] = attractor
    return shown


def summary_states(attractor: Attractor) -> dict[str, Array]:
    """Return an attractor's states through time, without the named stages that its distributions show."""
    return attractor._without_stages(attractor.states)


def nonzero_states(states: dict[str, Array]) -> dict[str, Array]:
    """Return the states that are not always 0, or all of them if that would leave none."""
    return {name: values for name, values in states.items() if np.any(values)} or states


def class_density_label(name: str, stages: list[str], look: Look) -> str:
    """Return the axis label for a distribution's values. It names the `stages` if there are any, or else the state."""
    if stages:
        return literal(f"density in {stages[0]} to {stages[-1]}")
    return f"{look.names.state(name)} in each class"
