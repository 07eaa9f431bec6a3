"""Dominant eigenvalues, Perron vectors and products of projection matrices, against LAPACK and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from adaptive.solvers.linear.perron import (
    dominant,
    perron_vector,
    propagate,
    scaled_matrix_product,
    write_projection_matrices,
)
from tests import models
from tests.solvers.communities import community_of, maturing_matrix, mutants_of, rows_at

pytestmark = pytest.mark.quick


@given(st.integers(0, 2**32), st.sampled_from([0.03, 0.2, 1.0]), st.sampled_from([1e-150, 1.0, 1e150]), st.booleans())
def test_any_matrix_that_has_no_negative_entry(seed, filled, scale, dense):
    rng = np.random.default_rng(seed)
    size = rng.integers(17, 60)
    entries = rng.lognormal(0, 2, (size, size))
    is_filled = rng.random((size, size)) < filled
    matrix = entries * is_filled + np.diag(rng.random(size))
    value, error, _ = dominant(scale * matrix if dense else sparse.csr_array(scale * matrix), continuous=False)
    assert value / scale == pytest.approx(abs(np.linalg.eigvals(matrix)).max(), rel=1e-10)
    assert error < 1e-9 * value


def test_a_life_cycle_whose_powers_never_settle():
    matrix = np.diag(np.full(19, 0.5), -1)
    matrix[0, -1] = 2.0**21
    assert dominant(matrix, continuous=False).value == pytest.approx(4**0.05, rel=1e-13)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_flow_that_is_far_from_normal(form):
    size = 200
    matrix = np.diag(np.full(size - 1, 4.0), -1) + np.diag(np.full(size - 1, 1.0), 1) - 5 * np.eye(size)
    value, error, _ = dominant(form(matrix), continuous=True)
    assert abs(value - (-5 + 4 * np.cos(np.pi / (size + 1)))) <= error < 1e-12


def test_a_matrix_that_is_not_finite_has_no_eigenvalue():
    matrix = np.array([[1.0, np.nan], [1.0, 1.0]])
    assert np.isnan(dominant(matrix, continuous=False).value)
    assert np.isnan(perron_vector(matrix, continuous=False)[1]).all()


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(("size", "form"), [(3, np.array), (40, np.array), (40, sparse.csr_array)])
def test_the_perron_vector_is_the_leading_right_eigenvector(size, form, continuous):
    matrix = np.random.default_rng(size).random((size, size))
    if continuous:
        matrix -= size * np.eye(size)
    values, vectors = np.linalg.eig(matrix)
    leading = vectors[:, values.real.argmax()].real
    value, vector = perron_vector(form(matrix), continuous)
    assert value == pytest.approx(values.real.max(), rel=1e-12)
    assert vector == pytest.approx(leading / leading.sum(), rel=1e-9)


MATRICES = np.random.default_rng(0).random((7, 3, 3))
PRODUCT = np.linalg.multi_dot(MATRICES[::-1])


def test_a_product_has_the_last_matrix_on_the_left_and_does_not_overflow():
    scaled = scaled_matrix_product(1e100 * MATRICES)
    assert scaled / scaled.max() == pytest.approx(PRODUCT / PRODUCT.max())


@pytest.mark.parametrize("backwards", [False, True])
def test_a_propagated_vector_and_its_growth_give_the_product(backwards):
    vectors = np.full((8, 3), 1 / 3)
    logs = np.empty(7)
    propagate(MATRICES, backwards, logs, vectors)
    exact = PRODUCT.mean(axis=0) if backwards else PRODUCT.mean(axis=1)
    final = vectors[0] if backwards else vectors[-1]
    assert final * np.exp(logs.sum()) == pytest.approx(exact)


def test_each_column_of_a_models_matrix_has_its_own_action():
    community = community_of(models.Maturing(), m=0.5)
    mutants = mutants_of(community, "m", [0.5, 0.5])
    actions = np.array([[[0.2, 0.9]]])
    matrices = np.empty((1, 2, 2))
    write_projection_matrices(
        mutants.grower, rows_at(community, [[1.0, 3.0]]), actions, False, np.empty((2, 6)), matrices
    )
    assert matrices[0] == pytest.approx(maturing_matrix(0.2, adults=3.0))  # Only the juveniles' column depends on m.
