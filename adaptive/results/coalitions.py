"""Singular coalitions of two types, located on a grid of their selection gradients.

The functions take two arrays of shape (values, values). `gradient[i, j]` is the selection gradient of a type with the
grid's i-th trait value that coexists with a type with the j-th, and `curvature[i, j]` is the second derivative of its
mutants' fitness. Both are NaN where the two types don't coexist. The transposes give the same for the type with value
j.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array

_PLANE_DESIGN = np.array([[1.0, 0, 0], [1, 0, 1], [1, 1, 0], [1, 1, 1]])
"""The design matrix for fitting a plane to a cell's four corners. Each row is (1, row offset, column offset)."""
_CELL_MARGIN = 0.1
"""How far outside a cell a zero of the fitted planes may lie and still be accepted, in cell widths.

The planes of neighbouring cells differ a little, so a zero near an edge could otherwise be missed by both cells.
"""
_MERGE_DISTANCE = 1.5
"""Coalitions that are within this many cell widths of each other, in both traits, count as one."""


class Coalition(NamedTuple):
    """A pair of types at which selection stops.

    first, second: the two trait values, as fractional indices into the grid.
    classification: css, branching, repeller or boundary.
    """

    first: float
    second: float
    classification: str


def coalitions(gradient: Array, curvature: Array) -> list[Coalition]:
    """Return the distinct pairs at which selection stops, each with first < second."""
    distinct: list[Coalition] = []
    for candidate in (*_interior_coalitions(gradient, curvature), *_boundary_coalitions(gradient, curvature)):
        if all(_distance(candidate, earlier) > _MERGE_DISTANCE for earlier in distinct):
            distinct.append(candidate)
    return distinct


def _distance(a: Coalition, b: Coalition) -> float:
    """Return the larger of the differences in the two traits, in cell widths."""
    return max(abs(a.first - b.first), abs(a.second - b.second))


def _interior_coalitions(gradient: Array, curvature: Array) -> Iterator[Coalition]:
    """Yield the points at which both types' gradients vanish, by fitting a plane to each gradient in each cell."""
    for i, j in itertools.combinations(range(len(gradient) - 1), 2):
        cell = np.s_[i : i + 2, j : j + 2]
        at_corners = np.column_stack([gradient[cell].ravel(), gradient.T[cell].ravel()])  # (4 corners, 2 types)
        changes_sign = (at_corners.min(axis=0) <= 0) & (at_corners.max(axis=0) > 0)
        if not changes_sign.all():
            continue
        planes = np.linalg.lstsq(_PLANE_DESIGN, at_corners, rcond=None)[0]
        jacobian = planes[1:].T
        if np.linalg.matrix_rank(jacobian) < 2:
            continue
        offset = np.linalg.solve(jacobian, -planes[0])  # The root, measured from the corner (i, j).
        if (abs(offset - 0.5) > 0.5 + _CELL_MARGIN).any():
            continue

        bilinear_weights = np.outer([1 - offset[0], offset[0]], [1 - offset[1], offset[1]])
        curvatures = [(of_type[cell] * bilinear_weights).sum() for of_type in (curvature, curvature.T)]
        if np.linalg.eigvals(jacobian).real.max() >= 0:
            classification = "repeller"
        elif any(value > 0 for value in curvatures):
            classification = "branching"
        else:
            classification = "css"
        yield Coalition(i + offset[0], j + offset[1], classification)


def _boundary_coalitions(gradient: Array, curvature: Array) -> Iterator[Coalition]:
    """Yield the attracting pairs in which selection holds one type, or both, against an end of the range."""
    last = len(gradient) - 1
    if gradient[0, last] < 0 < gradient[last, 0]:
        yield Coalition(0, last, "boundary")
    for bound, outward_sign in ((0, -1), (last, 1)):
        free_gradient = gradient[:, bound]  # That of the other type, while one type is at the bound.
        falls_through_zero = (free_gradient[:-1] > 0) & (free_gradient[1:] <= 0)
        for k in np.flatnonzero(falls_through_zero):
            stays_at_bound = (outward_sign * gradient[bound, k : k + 2] > 0).all()
            if stays_at_bound:
                root = k + free_gradient[k] / (free_gradient[k] - free_gradient[k + 1])
                classification = "branching" if curvature[round(root), bound] > 0 else "boundary"
                yield Coalition(min(bound, root), max(bound, root), classification)
