"""The roots of a delay equation's characteristic equation, by Chebyshev collocation."""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.limits import require_memory

_NODES = 32
_LARGEST_OPERATOR = 1500
"""A large system gets fewer nodes, down to `_FEWEST_NODES`, so that its eigenvalues take seconds."""

_FEWEST_NODES = 8


def characteristic_roots(blocks: Array, delays: Array) -> Array:
    """The eigenvalues of the operator that advances a history, given the Jacobian by the state at each delay."""
    size = blocks.shape[1]
    count = max(min(_NODES, _LARGEST_OPERATOR // size), _FEWEST_NODES)
    require_memory(32.0 * (size * count) ** 2, "The stability of this equilibrium", "Use fewer classes.")
    index = np.arange(count + 1)
    nodes = (np.cos(np.pi * index / count) - 1) * delays.max() / 2
    weights = (-1.0) ** index * np.where(index % count, 1.0, 0.5)
    derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(count + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    operator = np.kron(derivative, np.eye(size))
    operator[:size] = 0
    for block, delay in zip(blocks, delays, strict=True):
        gaps = -delay - nodes
        basis = (gaps == 0).astype(float) if (gaps == 0).any() else weights / gaps
        operator[:size] += np.kron(basis / basis.sum(), block)
    return np.asarray(np.linalg.eigvals(operator) + 0j)
