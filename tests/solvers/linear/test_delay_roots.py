"""The roots of characteristic equations, against Lambert's W function and the determinant."""

import numpy as np
import pytest
from scipy.special import lambertw

from adaptive.solvers.linear.delay_roots import characteristic_roots

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(("a", "b", "delay"), [(0.0, -1.0, np.pi / 2), (-0.5, -2.0, 3.0), (-1.0, 0.5, 0.01)])
def test_one_equation_has_the_roots_of_lamberts_function(a, b, delay):
    roots = characteristic_roots(np.array([[[a]], [[b]]]), np.array([0.0, delay]))
    exact = [a + lambertw(b * delay * np.exp(-a * delay), branch) / delay for branch in (0, 1, -1)]
    assert roots.real.max() == pytest.approx(exact[0].real, abs=1e-9)
    for root in exact:
        assert abs(roots - root).min() < 1e-8 * abs(root)


def test_a_system_with_a_delay_between_the_nodes():
    blocks = np.random.default_rng(0).normal(size=(3, 2, 2))
    delays = np.array([0.0, 0.37, 1.0])
    roots = characteristic_roots(blocks, delays)
    for root in roots[np.argsort(-roots.real)[:4]]:
        matrix = root * np.eye(2) - np.tensordot(np.exp(-root * delays), blocks, axes=1)
        assert abs(np.linalg.det(matrix)) < 1e-9


@pytest.mark.parametrize("frequency", [30.0, 200.0, 5000.0])
def test_a_fast_oscillation_that_the_delay_destabilises_is_found(frequency):
    rotation = np.array([[-1.0, frequency], [-frequency, -1.0]])
    roots = characteristic_roots(np.array([rotation, 3 * np.eye(2)]), np.array([0.0, 1.0]))
    a = -1 + 1j * frequency
    exact = max((a + lambertw(3 * np.exp(-a), branch) for branch in range(-3, 4)), key=np.real)
    assert exact.real > 0
    assert roots.real.max() == pytest.approx(exact.real, abs=1e-7)


def test_fast_rates_with_a_long_delay():
    roots = characteristic_roots(np.array([[[-300.0]], [[-301.0]]]), np.array([0.0, 1.0]))
    assert roots.real.max() == pytest.approx(lambertw(-301 * np.exp(300)).real - 300, abs=1e-8)
