"""The methods that form no Jacobian, against dense linear algebra."""

import numpy as np
import pytest
from pytest import approx

from adaptive.solvers.linear import krylov

pytestmark = pytest.mark.quick

SIZE = 80
RNG = np.random.default_rng(0)
BASIS = np.linalg.qr(RNG.normal(size=(SIZE, SIZE)))[0]
POINT = RNG.normal(size=SIZE)
VECTOR = RNG.normal(size=SIZE)


def matrix_with(eigenvalues):
    return BASIS * eigenvalues @ BASIS.T


def function_with(jacobian):
    """Return a nonlinear function that is 0 at `POINT`, and has this Jacobian there."""
    return lambda z: jacobian @ np.expm1(z - POINT)


def test_products_with_the_jacobian_have_their_stated_accuracy():
    exact = np.cos(POINT) * VECTOR
    assert krylov.jacobian_product(np.sin, POINT)(VECTOR) == approx(exact, abs=1e-9)
    assert krylov.jacobian_product(np.sin, POINT, np.sin(POINT))(VECTOR) == approx(exact, abs=1e-5)
    assert not krylov.jacobian_product(np.sin, POINT)(np.zeros(SIZE)).any()


def test_gmres_solves_a_system():
    matrix = matrix_with(np.linspace(1, 10, SIZE))
    solution, solved = krylov.solve(matrix.dot, VECTOR, inverse=None, tolerance=1e-10)
    assert solved
    assert solution == approx(np.linalg.solve(matrix, VECTOR), abs=1e-8)


def test_gmres_admits_failure_and_a_preconditioner_mends_it():
    diagonal = np.geomspace(1e-8, 1, 1000)
    target = np.ones(1000)
    assert not krylov.solve(lambda x: diagonal * x, target, inverse=None, tolerance=1e-8)[1]
    solution, solved = krylov.solve(lambda x: diagonal * x, target, lambda x: x / (diagonal + 1e-8), tolerance=1e-8)
    assert solved
    assert solution == approx(1 / diagonal, rel=1e-6)


@pytest.mark.parametrize("stiff", [False, True])
def test_newtons_method_finds_the_root(stiff):
    jacobian = matrix_with(-np.geomspace(1, 1e5 if stiff else 5, SIZE))
    inverse = np.linalg.inv(jacobian)
    inverse_at = (lambda z: inverse.dot) if stiff else None
    assert krylov.root(function_with(jacobian), POINT + 0.3 * VECTOR, 12, inverse_at) == approx(POINT, abs=1e-11)


def test_a_function_without_a_zero_has_no_root():
    assert krylov.root(lambda z: 1 + z * z, POINT[:5], 12, inverse_at=None) is None


@pytest.mark.parametrize(("leading", "error"), [(-1.3, 1e-4), (1 - 1e-7, 1e-9)], ids=["plain", "nearly neutral"])
def test_the_largest_multiplier(leading, error):
    jacobian = matrix_with([leading, *np.linspace(-0.5, 0.5, SIZE - 1)])
    assert krylov.largest_multipliers(function_with(jacobian), POINT, 1) == approx([leading], abs=error)


def test_multipliers_that_arpack_cannot_separate_come_from_the_whole_jacobian():
    cyclic_shift = 0.9 * np.roll(np.eye(SIZE), 1, axis=0)
    assert abs(krylov.largest_multipliers(function_with(cyclic_shift), POINT, 2)) == approx([0.9, 0.9])


def test_a_failing_model_has_no_multiplier():
    assert np.isnan(krylov.largest_multipliers(lambda z: z * np.nan, POINT, 1)).all()


@pytest.mark.parametrize("leading", [0.9995, 1.0005])
def test_a_rough_multiplier_does_not_decide_stability(leading):
    multipliers = leading * np.cos(np.linspace(0, 1.5, krylov.MAX_DENSE + 1))
    (found,) = krylov.largest_multipliers(lambda z: multipliers * z, np.zeros(len(multipliers)), 1)
    assert abs(found) == approx(leading, abs=5e-5)


def test_a_low_rank_matrix_is_recovered_even_with_a_repeated_eigenvalue():
    matrix = matrix_with([-50, -50, -3, *np.zeros(SIZE - 3)])
    assert krylov.low_rank(matrix.dot, np.ones(SIZE), rank=10) == approx(matrix, abs=1e-9)


def test_the_generic_vector_has_unit_length_and_no_two_entries_alike():
    vector = krylov.asymmetric_unit_vector(SIZE)
    assert np.linalg.norm(vector) == approx(1)
    assert len(np.unique(abs(vector).round(9))) == SIZE
