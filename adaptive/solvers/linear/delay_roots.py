"""The roots of a delay equation's characteristic equation, by Chebyshev collocation."""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.limits import require_memory

_MAX_DEGREE = 32
"""The degree of the polynomial that stands for a history. A higher one resolves more of the fast roots."""

_MIN_DEGREE = 8
"""The least degree, however large the system is."""

_MAX_OPERATOR_SIZE = 1500
"""A large system's degree is lowered to give a matrix of about this many rows, whose eigenvalues take seconds."""


def characteristic_roots(blocks: Array, delays: Array) -> Array:
    """Return approximate roots λ of the characteristic equation of x'(t) = Σ blocks[d] x(t - delays[d]), in no order.

    `blocks` has the shape (delays, n, n). The roots are the eigenvalues of the operator that advances a history, when
    that is held as its values at Chebyshev nodes. Those of small modulus are accurate, and the largest are artefacts.
    """
    size = blocks.shape[1]
    degree = max(min(_MAX_DEGREE, _MAX_OPERATOR_SIZE // size), _MIN_DEGREE)
    require_memory(32.0 * (size * degree) ** 2, "The stability of this equilibrium", "Use fewer classes.")
    index = np.arange(degree + 1)
    nodes = (np.cos(np.pi * index / degree) - 1) * delays.max() / 2  # From 0 back to the longest delay.
    weights = (-1.0) ** index * np.where(index % degree, 1.0, 0.5)

    # At each node in the past, a history changes by its own slope. At the present node it obeys the equation.
    operator = np.kron(_differentiation_matrix(nodes, weights), np.eye(size))
    operator[:size] = 0
    for block, delay in zip(blocks, delays, strict=True):
        operator[:size] += np.kron(_interpolation_row(nodes, weights, -delay), block)
    return np.asarray(np.linalg.eigvals(operator) + 0j)


def _differentiation_matrix(nodes: Array, weights: Array) -> Array:
    """Return the matrix from a polynomial's values at `nodes` to its slopes there, given the barycentric `weights`."""
    matrix: Array = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(len(nodes)))
    matrix -= np.diag(matrix.sum(axis=1))
    return matrix


def _interpolation_row(nodes: Array, weights: Array, time: float) -> Array:
    """Return the row from a polynomial's values at `nodes` to its value at `time`, given the barycentric `weights`."""
    gaps = time - nodes
    on_node = gaps == 0
    terms = on_node.astype(float) if on_node.any() else weights / gaps
    return np.asarray(terms / terms.sum())
