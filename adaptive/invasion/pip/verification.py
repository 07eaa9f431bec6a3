"""The option `verify` of a PIP: some cells on both sides of its zero lines, computed again by the reference method."""

import dataclasses
import itertools

import numpy as np

from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.traits import Trait
from adaptive.invasion.verification import check_exponents
from adaptive.results.pip import Pip
from adaptive.results.verdicts import FAILS, INVADES, UNDECIDED

_RESIDENTS = 3
"""The number of residents whose cells are checked. Each cell costs a whole simulation by the reference method."""

_CELLS = 3
"""The most cells that are checked for one resident: enough for both sides of the diagonal and of one other line."""

_CLEAR = 0.25
"""A cell is checked only if its exponent is at least this share of the largest in its stretch, in magnitude.

A stretch is a run of mutants with one sign, on one side of the diagonal. The reference method could not confirm the
sign of a much smaller exponent.
"""


def verified_pip(plot: Pip, study: Study, trait: Trait) -> Pip:
    """Return the PIP with its checks. Where a check disagrees, all cells of that resident become undecided."""
    verdict = plot.verdict.copy()
    checks = []
    for i in _chosen_residents(plot):
        cells = _cells_beside_lines(plot.verdict[i], plot.exponent[i], diagonal=i)
        resident, *mutants = (study.resident.with_traits(**{trait.name: plot.mutants[j]}) for j in (i, *cells))
        attractor = settle(Community.of(study, [resident]))
        if not attractor.inhabited:  # The plot shows the attractor of another start.
            continue
        row = check_exponents(attractor, mutants, plot.exponent[i, cells], plot.stderr[i, cells])
        if any(check.agrees is False for check in row):
            verdict[i, verdict[i] < UNDECIDED] = UNDECIDED
        checks += row
    return dataclasses.replace(plot, verdict=verdict, checks=checks, inputs=plot.inputs | {"verify": True})


def _chosen_residents(plot: Pip) -> list[int]:
    """Return a few residents across the range, if possible from those that some mutants invade and some don't."""
    invaded = (plot.verdict == INVADES).any(axis=1)
    resisting = (plot.verdict == FAILS).any(axis=1)
    candidates = np.flatnonzero(invaded & resisting)
    if len(candidates) < _RESIDENTS:
        candidates = np.flatnonzero(invaded | resisting)
    return [int(i) for i in candidates[evenly_spaced_indices(len(candidates), _RESIDENTS)]]


def _cells_beside_lines(verdicts: Array, exponents: Array, diagonal: int) -> list[int]:
    """Return the indices of up to `_CELLS` mutants to check against one resident, whose own index is `diagonal`.

    Each stretch of mutants with one sign gives one: the nearest to the diagonal among those that pass `_CLEAR`.
    """
    signed = np.flatnonzero((verdicts == INVADES) | (verdicts == FAILS))
    cells = []
    for _, group in itertools.groupby(signed, key=lambda j: (verdicts[j], bool(j > diagonal))):
        stretch = np.array(list(group))
        sizes = abs(exponents[stretch])
        clear = stretch[sizes >= _CLEAR * sizes.max()]
        cells.append(int(clear[np.argmin(abs(clear - diagonal))]))
    return sorted(cells, key=lambda j: abs(j - diagonal))[:_CELLS]
