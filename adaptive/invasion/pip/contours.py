"""The lines on a PIP along which the exponent is zero, other than the diagonal.

They are the zeros of the `quotients`: the exponents divided by the difference between mutant and resident, which
don't vanish on the diagonal. A strip is the part of the PIP between two neighbouring residents. All positions here are
on the trait's scale, so on a log scale they are logarithms.
"""

from collections.abc import Sequence

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array, true_stretches
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.traits import Trait
from adaptive.results.pip import exponent_over_difference
from adaptive.results.scales import from_scale

_JUMP_RATIO = 4
"""An attractor counts as jumping across a strip if it changes over this many times as much as across a neighbour.

Of the two neighbouring strips, the one with the smaller change is used. `_JUMP_ALLOWANCE` is added to the limit.
"""

_JUMP_ALLOWANCE = 0.2
"""The change in log density that is added to the limit from `_JUMP_RATIO`, so that tiny changes are never jumps."""

_END_OF_LINE = np.full((1, 2), np.nan)


def smooth_strips(extremes: Array) -> Array:
    """Return, for each strip, whether the attractor changes smoothly across it.

    `extremes` has a row for each resident, with the least and the greatest value of each coordinate on its attractor.

    A strip is not smooth if either of its two residents has NaN in `extremes`.
    """
    change = abs(np.diff(extremes, axis=0)).max(axis=1)
    padded = np.pad(np.nan_to_num(change), 1, mode="reflect" if len(change) > 1 else "edge")
    change_beside = np.minimum(padded[:-2], padded[2:])
    smooth: Array = change <= _JUMP_RATIO * change_beside + _JUMP_ALLOWANCE
    return smooth


def zero_lines(residents: Array, mutants: Array, quotients: Array, strips: Array) -> Array:
    """Return the points (resident, mutant) along the zeros of `quotients`, with a row of NaN after each line.

    `quotients` has shape (residents, mutants). Only the strips for which `strips` is true are searched.
    """
    from contourpy import contour_generator

    lines = [np.empty((0, 2))]
    for first_strip, end_strip in true_stretches(strips):
        bordering = slice(first_strip, end_strip + 1)
        generator = contour_generator(residents[bordering], mutants, quotients[bordering].T, line_type="Separate")
        for line in generator.lines(0.0):  # contourpy leaves out the cells that have a corner which is not finite.
            lines += [np.asarray(line), _END_OF_LINE]
    return np.concatenate(lines)


def crossed_cells(quotients: Array, strips: Array) -> list[tuple[int, list[int]]]:
    """Return the index of each strip that a zero line crosses, with the indices of the crossed and adjacent cells.

    `quotients` has shape (residents, mutants). Only the strips for which `strips` is true are searched.
    """
    last_cell = quotients.shape[1] - 2
    crossings = []
    for strip in np.flatnonzero(strips):
        left = quotients[strip]
        right = quotients[strip + 1]
        corners = np.stack([left[:-1], left[1:], right[:-1], right[1:]])
        crossed = np.flatnonzero((corners.max(axis=0) > 0) & (corners.min(axis=0) <= 0))
        with_neighbours = np.unique(np.clip(crossed[:, None] + [-1, 0, 1], 0, last_cell))
        if with_neighbours.size:
            crossings.append((int(strip), with_neighbours.tolist()))
    return crossings


def refine_strip(study: Study, trait: Trait, positions: Array, parts: int, task: tuple[int, Sequence[int]]) -> Array:
    """Return the zero lines in some cells of one strip, after dividing each cell into `parts` × `parts` finer ones.

    `positions` are those of the coarse grid, and `task` is one entry of `crossed_cells`.
    """

    def strategies_at(fine_positions: Array) -> list[Strategy]:
        values = np.clip(from_scale(fine_positions, trait.log), trait.low, trait.high)
        return [study.resident.with_traits(**{trait.name: value}) for value in values]

    strip, cells = task
    residents = np.linspace(positions[strip], positions[strip + 1], parts + 1)
    fine_indices = np.unique(parts * np.array(cells)[:, None] + np.arange(parts + 1))
    mutants = np.interp(fine_indices / parts, np.arange(len(positions)), positions)
    mutant_pack = Pack(strategies_at(mutants))
    results = [exponents(settle(Community.of(study, [resident])), mutant_pack) for resident in strategies_at(residents)]
    exponent = np.array([result.exponent for result in results])
    verdict = np.array([result.verdict for result in results])

    lines = []
    gaps = np.flatnonzero(np.diff(fine_indices) > 1) + 1
    for adjacent in np.split(np.arange(len(mutants)), gaps):  # No line may bridge the cells that were left out.
        quotients = exponent_over_difference(residents, mutants[adjacent], exponent[:, adjacent], verdict[:, adjacent])
        lines.append(zero_lines(residents, mutants[adjacent], quotients, strips=np.ones(parts, bool)))
    return np.concatenate(lines)
