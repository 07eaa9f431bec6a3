"""The regions of a PIP as pixels, and where their signs go."""

from collections.abc import Iterator

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.pip import Pip, quotient
from adaptive.results.scales import from_scale, to_scale
from adaptive.results.verdicts import FAILS, INVADES, UNDECIDED, UNDEFINED

EXTINCT = 4
_PIXELS = 640
_COARSE = 8
"""Signs are placed on every eighth pixel."""


def regions_of(result: Pip) -> tuple[Array, Array]:
    """The trait value of each pixel, and its region. Between smooth, decided cells the sign is interpolated."""
    values = to_scale(result.residents, result._log)
    pixels = values[0] + np.ptp(values) * (np.arange(_PIXELS) + 0.5) / _PIXELS
    place = np.interp(pixels, values, np.arange(len(values)))
    near = np.rint(place).astype(int)
    below = np.minimum(place.astype(int), len(values) - 2)
    codes = result.verdict.copy()
    beside = np.maximum(np.append(np.diagonal(codes, 1), FAILS), np.append(FAILS, np.diagonal(codes, -1)))
    doubtful = np.flatnonzero(beside >= UNDECIDED)  # Only the diagonal itself is neutral there, not its whole cell.
    codes[doubtful, doubtful] = beside[doubtful]
    regions = codes[np.ix_(near, near)]
    regions[np.array(result.status)[near] == "extinct"] = EXTINCT
    field = quotient(values, values, result.exponent, result.verdict)
    share = place - below
    rows = field[below] * (1 - share[:, None]) + field[below + 1] * share[:, None]
    rows = np.where(result.smooth[below, None] & np.isfinite(rows), rows, field[near])
    fine = (rows[:, below] * (1 - share) + rows[:, below + 1] * share) * np.where(pixels >= pixels[:, None], 1, -1)
    return from_scale(pixels, result._log), np.where(np.isfinite(fine), np.sign(fine), regions).astype(np.int8)


def _spread(mask: Array) -> Array:
    """A mask with its neighbours. (Importing scipy's image tools would take longer than the whole figure.)"""
    padded = np.pad(mask, 1)
    wider: Array = mask | padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
    return wider


def hearts(pixels: Array, regions: Array, room: float) -> Iterator[tuple[float, float, int]]:
    """The middle and the code of each region that invades or fails, if it has this share of the axes around it."""
    coarse = np.pad(regions[::_COARSE, ::_COARSE], 1, constant_values=UNDEFINED)
    places = np.pad(pixels[::_COARSE], 1)
    for code in (INVADES, FAILS):
        core = inside = (coarse == code) & ~np.eye(len(coarse), dtype=bool)
        depth = np.zeros(coarse.shape)
        while core.any():
            depth = depth + core
            core = ~_spread(~core)
        while depth.max() > max(room * len(coarse), 3):
            ties = np.argwhere(depth == depth.max())
            i, j = ties[len(ties) // 2]
            yield places[i], places[j], code
            region = np.zeros(coarse.shape, bool)
            region[i, j] = True
            while not np.array_equal(wider := _spread(region) & inside, region):
                region = wider
            depth[region] = 0
