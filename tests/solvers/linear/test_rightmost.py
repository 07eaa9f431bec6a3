"""The rightmost eigenvalues of large, stiff flows, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from adaptive.solvers.linear.rightmost import rightmost_rates

pytestmark = pytest.mark.quick


def diffusion(cells):
    """Return a matrix of diffusion between closed ends, with a decay of 0.05, and its eigenvalues in falling order."""
    rate = 1e-3 * cells**2
    moves = sparse.diags_array([np.full(cells - 1, rate)] * 2, offsets=[1, -1])
    eigenvalues = -0.05 - 4 * rate * np.sin(np.pi * np.arange(cells) / (2 * cells)) ** 2
    return moves - sparse.diags_array(moves.sum(axis=0) + 0.05), eigenvalues


def rates_of(jacobian, approximate, count):
    size = jacobian.shape[0]
    return rightmost_rates(lambda z: jacobian @ np.expm1(z), np.zeros(size), count, approximate, slow_rate=5e-4)


def test_the_slowest_decays_of_diffusion():
    matrix, eigenvalues = diffusion(4000)
    assert rates_of(matrix, matrix, 6) == approx(eigenvalues[:6], rel=1e-4)


@pytest.mark.parametrize("leading", [0.02 + 0.4j, 1e-3 + 50j, -0.01 + 3000j, 200 + 0j])
def test_a_fast_mode_is_found_beside_many_slow_decays(leading):
    matrix, _ = diffusion(4000)
    oscillator = [[leading.real, leading.imag], [-leading.imag, leading.real]]
    jacobian = sparse.block_diag([matrix, oscillator], format="csr")
    without_oscillator = sparse.block_diag([matrix, np.zeros((2, 2))], format="csr")
    assert rates_of(jacobian, without_oscillator, 6)[0] == approx(leading, abs=1e-5)


def test_one_growing_oscillation_is_found_among_very_many_that_barely_decay():
    frequencies = np.linspace(1, 10, 210)
    growth = np.where(np.arange(210) == 100, 1e-3, -1e-3)
    jacobian = sparse.block_diag([[[a, b], [-b, a]] for a, b in zip(growth, frequencies, strict=True)], format="csr")
    assert rates_of(jacobian, jacobian, 2)[0] == approx(1e-3 + 1j * frequencies[100], abs=1e-6)


def test_a_failing_model_has_no_rates():
    matrix, _ = diffusion(500)
    assert np.isnan(rates_of(matrix * np.nan, matrix, 2)).all()
