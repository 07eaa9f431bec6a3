"""The regions of a PIP as pixels, and the places for their + and − signs."""

from collections.abc import Iterator

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.pip import Pip, exponent_over_difference
from adaptive.results.scales import from_scale, to_scale
from adaptive.results.verdicts import FAILS, INVADES, UNDECIDED, UNDEFINED

EXTINCT = 4
"""The code of the region where the resident dies out. The other regions have the codes of their verdicts."""

_PIXELS = 640
"""The number of pixels along each side of a PIP. More give smoother boundaries, but slower and larger files."""

_SIGN_STRIDE = 8
"""Signs are placed on a coarse image that has one pixel in this many along each side, for speed."""

_MIN_SIGN_DEPTH = 3
"""A region gets a sign only if its middle is more than this many coarse pixels from its edge."""


def pixel_regions(result: Pip) -> tuple[Array, Array]:
    """Return the trait values of the pixels along one side, and the code of each pixel's region.

    The codes have the shape (resident pixels, mutant pixels). Between cells whose exponents have a known sign, the
    exponent is interpolated to find the region. Other pixels take the nearest cell's verdict.
    """
    positions = to_scale(result.residents, result._is_log_scale)
    pixels = positions[0] + np.ptp(positions) * (np.arange(_PIXELS) + 0.5) / _PIXELS
    fractional_cell = np.interp(pixels, positions, np.arange(len(positions)))
    nearest = np.rint(fractional_cell).astype(int)

    regions = _cell_verdicts(result)[np.ix_(nearest, nearest)]
    regions[np.array(result.status)[nearest] == "extinct"] = EXTINCT

    # The exponent divided by (mutant - resident) is smooth across the diagonal, so that is what is interpolated.
    slopes = exponent_over_difference(positions, positions, result.exponent, result.verdict)
    below = np.minimum(fractional_cell.astype(int), len(positions) - 2)
    weight = fractional_cell - below
    by_resident = slopes[below] * (1 - weight[:, None]) + slopes[below + 1] * weight[:, None]
    # Where the resident's attractor changes abruptly, the boundary stays sharp.
    by_resident = np.where(result.smooth[below, None] & np.isfinite(by_resident), by_resident, slopes[nearest])
    by_pixel = by_resident[:, below] * (1 - weight) + by_resident[:, below + 1] * weight
    signed = by_pixel * np.where(pixels >= pixels[:, None], 1, -1)

    regions = np.where(np.isfinite(signed), np.sign(signed), regions).astype(np.int8)
    return from_scale(pixels, result._is_log_scale), regions


def _cell_verdicts(result: Pip) -> Array:
    """Return a copy of a PIP's verdicts, with the doubtful cells on the diagonal changed.

    A diagonal cell beside an undecided or undefined mutant takes that mutant's verdict. Only the diagonal line itself
    is known to be neutral there, and not the whole cell around it.
    """
    verdicts = result.verdict.copy()
    next_mutant = np.append(np.diagonal(verdicts, 1), FAILS)
    previous_mutant = np.append(FAILS, np.diagonal(verdicts, -1))
    beside = np.maximum(next_mutant, previous_mutant)
    doubtful = np.flatnonzero(beside >= UNDECIDED)
    verdicts[doubtful, doubtful] = beside[doubtful]
    return verdicts


def sign_places(pixels: Array, regions: Array, clearance: float) -> Iterator[tuple[float, float, int]]:
    """Yield (resident, mutant, verdict) at the middle of each connected region where mutants invade or fail.

    `pixels` and `regions` are from `pixel_regions`. A region is skipped unless its middle is further from its edge
    than `clearance`, which is a share of the axes.
    """
    coarse = np.pad(regions[::_SIGN_STRIDE, ::_SIGN_STRIDE], 1, constant_values=UNDEFINED)
    traits = np.pad(pixels[::_SIGN_STRIDE], 1)
    min_depth = max(clearance * len(coarse), _MIN_SIGN_DEPTH)
    for verdict in (INVADES, FAILS):
        inside = (coarse == verdict) & ~np.eye(len(coarse), dtype=bool)
        depth = _depth_within(inside)
        while depth.max() > min_depth:
            deepest = np.argwhere(depth == depth.max())
            i, j = deepest[len(deepest) // 2]
            yield traits[i], traits[j], verdict
            depth[_connected_part(inside, i, j)] = 0


def _dilate(mask: Array) -> Array:
    """Return a 2D mask grown by one pixel along both axes. SciPy can do this, but is slow to import."""
    padded = np.pad(mask, 1)
    grown: Array = mask | padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
    return grown


def _depth_within(mask: Array) -> Array:
    """Return the number of steps from each pixel to the nearest one outside a 2D mask."""
    depth = np.zeros(mask.shape)
    while mask.any():
        depth += mask
        mask = ~_dilate(~mask)
    return depth


def _connected_part(mask: Array, i: int, j: int) -> Array:
    """Return the part of a 2D mask that is connected to the pixel (i, j)."""
    part = np.zeros(mask.shape, bool)
    part[i, j] = True
    while True:
        grown = _dilate(part) & mask
        if np.array_equal(grown, part):
            return part
        part = grown
