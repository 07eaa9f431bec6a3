"""The weights of finite differences."""

import functools

import numpy as np

from adaptive.core.arrays import Array

Nodes = tuple[float, ...]
"""The places at which a finite difference evaluates a function, as multiples of its step."""

VALUE, SLOPE, CURVATURE = range(3)
"""The index of a function's value, first derivative and second derivative, in weights and in estimates."""


@functools.cache
def stencil_weights(nodes: Nodes) -> Array:
    """Return the weights that give the value, slope and curvature at 0 of the polynomial through values at `nodes`.

    The shape is (3, nodes), and the step is 1. Two nodes give no curvature, and so only two rows.
    """
    coefficients = np.linalg.inv(np.vander(nodes, increasing=True))[:3]
    factorials = np.array([1, 1, 2])[: len(coefficients), None]
    return np.asarray(coefficients * factorials)
