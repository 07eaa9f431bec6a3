"""Strong convergence stability: whether a singular point attracts whatever the mutational covariances are.

Mutations of different types are independent, so each type has a matrix of its own. It is then enough that the
Jacobian, with each type's rows multiplied by some positive number, has a negative definite symmetric part
(Leimar 2009). For one type that is also necessary.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.evolution.gradients.jacobian import Jacobian

_MOST_SUBSETS = 256
_ROUNDS = 400


def _top(matrix: Array) -> tuple[float, Array]:
    """The greatest eigenvalue of the symmetric part, and its vector."""
    values, vectors = np.linalg.eigh(matrix + matrix.T)
    return float(values[-1] / 2), vectors[:, -1]


def strongly_attracts(slopes: Jacobian, owners: Sequence[int]) -> bool | None:
    """`owners` has the type of each row. None if the errors leave it open, or neither answer could be shown."""
    if not slopes.known or slopes.attracts is None:
        return None
    if not (len(owners) and slopes.attracts):
        return slopes.attracts
    matrix = slopes.scaled(slopes.matrix)
    errors = slopes.scaled(slopes.errors)
    types, which = np.unique(owners, return_inverse=True)
    for k in range(len(types)):
        own = np.ix_(which == k, which == k)
        if _top(matrix[own])[0] > _top(errors[own])[0]:
            return False
    if _has_weights(matrix, errors, which):
        return True
    subsets = (some for size in range(2, len(types) + 1) for some in itertools.combinations(range(len(types)), size))
    for some in itertools.islice(subsets, _MOST_SUBSETS):  # These types may evolve far faster than the rest.
        fast = np.isin(which, some)
        part = np.ix_(fast, fast)
        if Jacobian(matrix[part], errors[part], np.ones(fast.sum())).attracts is False:
            return False
    return None


def _has_weights(matrix: Array, errors: Array, which: Array) -> bool:
    """Look for the types' weights, by descending the greatest eigenvalue in their logarithms."""
    logs = np.zeros(which.max() + 1)
    for round_ in range(_ROUNDS if len(logs) > 1 else 1):
        roots = np.exp(logs[which] / 2)
        similar = roots[:, None] / roots  # Weighting the rows is congruent to this, which keeps the diagonal.
        value, vector = _top(matrix * similar)
        if value + _top(errors * similar)[0] < 0:
            return True
        terms = np.outer(vector, vector) * matrix * similar
        slope = np.bincount(which, terms.sum(axis=1) - terms.sum(axis=0))
        if not slope.any():
            break
        logs -= 2 * 0.98**round_ * slope / abs(slope).max()
    return False
