"""The LU factorisation for compiled loops, against LAPACK."""

import numpy as np
import pytest

from adaptive.solvers.ode.complex_lu import lu_factor, lu_solve


@pytest.mark.quick
def test_a_system_that_needs_pivoting():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(6, 6)) + 1j * rng.normal(size=(6, 6))
    matrix[0, 0] = 0
    vector = rng.normal(size=6) + 1j * rng.normal(size=6)
    exact = np.linalg.solve(matrix, vector)
    pivots = np.empty(6, int)
    lu_factor(matrix, pivots)
    lu_solve(matrix, pivots, vector)
    assert vector == pytest.approx(exact, abs=1e-12)
