"""The figures of `attractors`: each attractor through time, and in the phase plane."""

from adaptive.plots.elements.phase_plane import phase_plane_drawings
from adaptive.plots.elements.resident_attractors import attractor_drawings
from adaptive.plots.elements.states import label_attractors, summary_states
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.attractors import Attractors


def drawings(result: Attractors, look: Look) -> list[Drawing]:
    """Return the figures of any distributions, of the time series, and of the phase plane given two or more states."""
    orbits = {label: summary_states(attractor) for label, attractor in label_attractors(result.attractors).items()}
    return [
        *attractor_drawings(result.attractors, result.inputs, look),
        *phase_plane_drawings(orbits, result.inputs, look),
    ]
