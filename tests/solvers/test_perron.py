"""Dominant eigenvalues, against LAPACK."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from adaptive.solvers.linear.perron import dominant


@given(st.integers(0, 2**32), st.sampled_from([0.03, 0.2, 1.0]), st.sampled_from([1e-150, 1.0, 1e150]), st.booleans())
def test_any_matrix_that_has_no_negative_entry(seed, filled, scale, dense):
    rng = np.random.default_rng(seed)
    size = rng.integers(17, 60)
    matrix = rng.lognormal(0, 2, (size, size)) * (rng.random((size, size)) < filled) + np.diag(rng.random(size))
    value, error, _ = dominant(scale * matrix if dense else sparse.csr_array(scale * matrix), continuous=False)
    assert value / scale == pytest.approx(abs(np.linalg.eigvals(matrix)).max(), rel=1e-10)
    assert error < 1e-9 * value


def test_a_life_cycle_whose_powers_never_settle():
    matrix = np.diag(np.full(19, 0.5), -1)
    matrix[0, -1] = 2.0**21
    assert dominant(matrix, continuous=False).value == pytest.approx(4**0.05, rel=1e-13)
