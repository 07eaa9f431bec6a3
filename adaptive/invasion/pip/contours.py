"""The lines on a PIP along which the exponent is zero, other than the diagonal."""

from collections.abc import Sequence

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array, runs
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.traits import Trait
from adaptive.results.pip import quotient
from adaptive.results.scales import from_scale

_BREAK = np.full((1, 2), np.nan)


def smooth_strips(boxes: Array) -> Array:
    """For each pair of neighbouring residents, whether the attractor changes smoothly from one to the other.

    `boxes` has a row for each resident, with its attractor's least and greatest coordinates.
    """
    change = abs(np.diff(boxes, axis=0)).max(axis=1)
    padded = np.pad(np.nan_to_num(change), 1, mode="reflect" if len(change) > 1 else "edge")
    smooth: Array = change <= 4 * np.minimum(padded[:-2], padded[2:]) + 0.2
    return smooth


def zero_lines(residents: Array, mutants: Array, field: Array, strips: Array) -> Array:
    """Points (resident, mutant) along the zeros of `field` in the chosen strips, with NaN between lines."""
    from contourpy import contour_generator

    lines = [np.empty((0, 2))]
    for first, last in runs(strips):
        part = field[first : last + 1].T  # contourpy leaves out what is not finite.
        for line in contour_generator(residents[first : last + 1], mutants, part, line_type="Separate").lines(0.0):
            lines += [np.asarray(line), _BREAK]
    return np.concatenate(lines)


def crossed_cells(field: Array, strips: Array) -> list[tuple[int, list[int]]]:
    """For each strip that a zero line crosses, the cells that it crosses and their neighbours."""
    found = []
    for i in np.flatnonzero(strips):
        corners = np.stack([field[i, :-1], field[i, 1:], field[i + 1, :-1], field[i + 1, 1:]])
        crossed = np.flatnonzero((corners.max(axis=0) > 0) & (corners.min(axis=0) <= 0))
        cells = np.unique(np.clip(crossed[:, None] + np.arange(-1, 2), 0, field.shape[1] - 2))
        if cells.size:
            found.append((int(i), cells.tolist()))
    return found


def refine_strip(study: Study, trait: Trait, places: Array, parts: int, task: tuple[int, Sequence[int]]) -> Array:
    """The zero lines in some cells of one strip, each divided into `parts` by `parts`.

    The grid's `places`, and the lines, are positions on the trait's scale.
    """

    def strategies(positions: Array) -> list[Strategy]:
        values = np.clip(from_scale(positions, trait.log), trait.low, trait.high)
        return [study.resident.with_traits(**{trait.name: value}) for value in values]

    strip, cells = task
    residents = np.linspace(places[strip], places[strip + 1], parts + 1)
    nodes = np.unique(parts * np.array(cells)[:, None] + np.arange(parts + 1))
    mutants = np.interp(nodes / parts, np.arange(len(places)), places)
    pack = Pack(strategies(mutants))
    rows = [exponents(settle(Community.of(study, [resident])), pack) for resident in strategies(residents)]
    exponent = np.array([row.exponent for row in rows])
    verdict = np.array([row.verdict for row in rows])
    pieces = np.split(np.arange(len(nodes)), np.flatnonzero(np.diff(nodes) > 1) + 1)
    fields = (quotient(residents, mutants[run], exponent[:, run], verdict[:, run]) for run in pieces)
    whole = np.ones(parts, bool)
    return np.concatenate([zero_lines(residents, mutants[r], f, whole) for r, f in zip(pieces, fields, strict=True)])
