"""Strong convergence stability: whether a singular point attracts whatever the mutational covariances are.

Mutations of different types are independent, so each type has a covariance matrix of its own. It is then enough that
the Jacobian, with each type's rows multiplied by some positive weight, has a negative definite symmetric part
(Leimar 2009). For one type that is also necessary.

In shapes, `free` is the number of the types' traits that no bound holds.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.gradients.jacobian import Jacobian

_MAX_SUBSETS = 256
"""The most sets of types that `_fast_types_repel` tries. This covers all sets in a community of up to eight types."""

_MAX_DESCENT_STEPS = 400
"""The most steps in the search for weights. By then a step changes a weight by less than 0.1%."""

_FIRST_DESCENT_STEP = 2
"""The greatest change in the logarithm of a weight in the first step of the search for weights."""

_DESCENT_DECAY = 0.98
"""The factor by which each step of the search for weights shrinks. A factor nearer 1 is more reliable, but slower."""


def strongly_attracts(slopes: Jacobian, row_types: Sequence[int]) -> bool | None:
    """True if a root with the Jacobian `slopes` attracts for all mutational covariances, and False if not.

    `row_types` gives the resident type to which each row belongs. The answer is None if the errors leave it open, or
    if neither the sufficient condition nor a counterexample was found.
    """
    attracts = slopes.attracts
    if not attracts or len(row_types) == 0:
        return attracts
    matrix = slopes.scaled(slopes.matrix)
    errors = slopes.scaled(slopes.errors)
    _, type_indices = np.unique(row_types, return_inverse=True)
    if _one_type_can_repel(matrix, errors, type_indices):
        return False
    if _has_stabilising_weights(matrix, errors, type_indices):
        return True
    if _fast_types_repel(matrix, errors, type_indices):
        return False
    return None


def _leading_symmetric(matrix: Array) -> tuple[float, Array]:
    """Return the greatest eigenvalue of the symmetric part of a square `matrix`, and its eigenvector."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix + matrix.T)
    return float(eigenvalues[-1] / 2), eigenvectors[:, -1]


def _one_type_can_repel(matrix: Array, errors: Array, type_indices: Array) -> bool:
    """True if the symmetric part of some type's own block of the Jacobian has a clearly positive eigenvalue.

    That type leaves the root if it mutates fast along the eigenvector. `matrix` and `errors` have shape (free, free),
    and `type_indices`, shape (free,), numbers each row's type from 0.
    """
    for k in range(type_indices.max() + 1):
        block = np.ix_(type_indices == k, type_indices == k)
        eigenvalue, _ = _leading_symmetric(matrix[block])
        error, _ = _leading_symmetric(errors[block])
        if eigenvalue > error:
            return True
    return False


def _has_stabilising_weights(matrix: Array, errors: Array, type_indices: Array) -> bool:
    """True if weights for the types were found that make the Jacobian's symmetric part clearly negative definite.

    The search is a gradient descent of the greatest eigenvalue, in the logarithms of the weights. `matrix` and `errors`
    have shape (free, free), and `type_indices`, shape (free,), numbers each row's type from 0.
    """
    log_weights = np.zeros(type_indices.max() + 1)
    steps = _MAX_DESCENT_STEPS if len(log_weights) > 1 else 1  # The weight of a single type changes nothing.
    for step in range(steps):
        # With weights W, the matrix W J is congruent to W^½ J W^-½, which is used since it keeps the diagonal of J.
        root_weights = np.exp(log_weights[type_indices] / 2)
        ratios = root_weights[:, None] / root_weights
        eigenvalue, eigenvector = _leading_symmetric(matrix * ratios)
        error, _ = _leading_symmetric(errors * ratios)
        if eigenvalue + error < 0:
            return True
        terms = np.outer(eigenvector, eigenvector) * matrix * ratios  # They sum to the eigenvalue.
        uphill = np.bincount(type_indices, terms.sum(axis=1) - terms.sum(axis=0))
        if not uphill.any():
            break
        log_weights -= _FIRST_DESCENT_STEP * _DESCENT_DECAY**step * uphill / abs(uphill).max()
    return False


def _fast_types_repel(matrix: Array, errors: Array, type_indices: Array) -> bool:
    """True if some set of two or more types clearly leaves the root when they evolve far faster than the others.

    `matrix` and `errors` have shape (free, free), and `type_indices`, shape (free,), numbers each row's type from 0.
    """
    count = type_indices.max() + 1
    subsets = itertools.chain.from_iterable(itertools.combinations(range(count), size) for size in range(2, count + 1))
    for subset in itertools.islice(subsets, _MAX_SUBSETS):
        fast = np.isin(type_indices, subset)
        block = np.ix_(fast, fast)
        if Jacobian(matrix[block], errors[block], units=np.ones(fast.sum())).attracts is False:
            return True
    return False
