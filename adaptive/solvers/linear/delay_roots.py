"""The roots of a delay equation's characteristic equation, by Chebyshev collocation.

A root's frequency is its imaginary part, and a fast root is one of high frequency. One collocation is accurate only
within a limited range of frequencies, a band. Its half-width is called the reach.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.limits import require_memory

_MAX_DEGREE = 32
"""The greatest degree of the polynomial that stands for a history. A higher one resolves more of the fast roots."""

_MIN_DEGREE = 8
"""The least degree, however large the system is."""

_MAX_OPERATOR_SIZE = 1500
"""A large system's degree is lowered to give a matrix of about this many rows, whose eigenvalues take seconds."""

_REACH_PER_DEGREE = 0.6
"""A polynomial resolves the roots whose frequency times the longest delay is at most this times its degree."""

_PHASES = 32
"""How many phases of the delayed terms are tried, to find the frequencies at which roots can lie."""

_PHASE_RATIO = 3
"""With several delays, each delay's phase is turned this many times as fast as the previous delay's.

The `_PHASES` trials then cover many combinations of the phases.
"""

_MAX_DAMPING = 3.0
"""Fast roots are not sought if they decay by more than this, in log size, over the longest delay."""

_MAX_WORK = 2e11
"""The limit on the work of a search, which is the number of bands times the cube of the matrix's size.

That much work takes a few minutes.
"""

_MIN_WORK_PER_BAND = 1e6
"""The least work that one band counts for against `_MAX_WORK`, however small its matrix is."""


def characteristic_roots(blocks: Array, delays: Array) -> Array:
    """Return approximate roots λ of the characteristic equation of x'(t) = Σ blocks[d] x(t - delays[d]), in no order.

    `blocks` has the shape (delays, n, n). One collocation resolves only a band of frequencies. So the band around 0 is
    searched first, and then every other band that could hold a root with a greater real part. The result is a single
    NaN if there are too many such bands.
    """
    size = blocks.shape[1]
    degree = max(min(_MAX_DEGREE, _MAX_OPERATOR_SIZE // size), _MIN_DEGREE)
    require_memory(32.0 * (size * degree) ** 2, "The stability of this equilibrium", "Use fewer classes.")
    reach = _REACH_PER_DEGREE * degree / delays.max()
    estimates = _collocation_roots(blocks, delays, degree)
    is_resolved = abs(estimates.imag) <= reach
    leading = estimates.real.max(where=is_resolved, initial=-math.inf)

    bands = _bands_to_search(blocks, delays, max(leading, -_MAX_DAMPING / delays.max()), reach)
    if not bands:
        return np.asarray(estimates[is_resolved | (estimates.real < leading)])
    if len(bands) * max((size * degree) ** 3, _MIN_WORK_PER_BAND) > _MAX_WORK:
        return np.array([math.nan + 0j])
    roots = [estimates[is_resolved]]
    for band in bands:
        # With x = exp(centre t) y, the equation for y has the same form, and its roots are less by `centre`.
        centre = 2j * reach * band
        shifted_blocks = blocks * np.exp(-centre * delays)[:, None, None]
        estimates = _collocation_roots(shifted_blocks, delays, degree, shift=centre)
        in_band = centre + estimates[abs(estimates.imag) <= reach]
        roots += [in_band, in_band.conj()]
    return np.concatenate(roots)


def _bands_to_search(blocks: Array, delays: Array, least_real: float, reach: float) -> list[int]:
    """Return each k > 0 for which band k may hold a root whose real part is above `least_real`.

    Band k has the frequencies from (2 k - 1) to (2 k + 1) times `reach`. Such a root is an eigenvalue of Σ blocks[d]
    w[d], where |w[d]| is at most exp(-`least_real` delays[d]). Those eigenvalues fill regions of the complex plane.
    Their edges are traced by giving each w[d] its greatest modulus, and turning its phase.
    """
    weighted = blocks * np.exp(-least_real * delays)[:, None, None]
    is_delayed = delays > 0
    present = weighted[~is_delayed].sum(axis=0)
    if np.linalg.norm(present - present.T, 1) / 2 + sum(map(np.linalg.norm, weighted[is_delayed])) <= reach:
        return []  # By Bendixson's inequality, no such eigenvalue has a higher frequency.
    turns = np.zeros(len(delays))
    turns[is_delayed] = float(_PHASE_RATIO) ** np.arange(is_delayed.sum())
    phases = np.exp(2j * np.pi * np.outer(np.arange(_PHASES), turns) / _PHASES)
    spectra = [np.linalg.eigvals(np.tensordot(phase, weighted, axes=1)) for phase in phases]
    bands: set[int] = set()
    for spectrum, next_spectrum in zip(spectra, spectra[1:] + spectra[:1], strict=True):
        gaps = abs(spectrum[:, None] - next_spectrum).min(axis=1)  # The edge may stray this far between two phases.
        for value, gap in zip(spectrum, gaps, strict=True):
            if value.real + gap >= least_real:
                lowest = round((abs(value.imag) - gap) / (2 * reach))
                highest = round((abs(value.imag) + gap) / (2 * reach))
                bands.update(range(max(lowest, 1), highest + 1))
    return sorted(bands)


def _collocation_roots(blocks: Array, delays: Array, degree: int, shift: complex = 0.0) -> Array:
    """Return the eigenvalues of the operator that advances a history, held as its values at Chebyshev nodes.

    The equation has the further term -`shift` x(t). Eigenvalues of low frequency are accurate; others are artefacts.
    """
    size = blocks.shape[1]
    index = np.arange(degree + 1)
    nodes = (np.cos(np.pi * index / degree) - 1) * delays.max() / 2  # From 0 back to the longest delay.
    weights = (-1.0) ** index * np.where(index % degree, 1.0, 0.5)

    # At each node in the past, a history changes by its own slope. At the present node it obeys the equation.
    operator = np.kron(_differentiation_matrix(nodes, weights), np.eye(size)).astype(blocks.dtype)
    operator[:size] = 0
    operator[:size, :size] -= shift * np.eye(size)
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
