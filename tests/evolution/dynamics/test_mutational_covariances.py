"""The option `mutation` sets the speeds of traits, the sizes of mutants, and which singular points attract."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import adaptive
import scenarios
from adaptive import InputError
from adaptive.evolution.gradients.jacobian import Jacobian
from adaptive.evolution.singular_points.strong_stability import strongly_attracts

RED_QUEEN = scenarios.get("red-queen")


@dataclass(frozen=True)
class Bowl(adaptive.Flow):
    """The gradient is -(x - aim, 3 y)."""

    aim: float = 0.0
    actions = {"x": (-1.0, 1.0), "y": (-1.0, 1.0)}

    def growth(self, action, community):
        return 9 - (action.x - self.aim) ** 2 / 2 - 1.5 * action.y**2 - community.total


def test_mutation_sets_the_eigenvalues(cli):
    words = ["singular", "red-queen", "--grid", "2", "--starts", "1", "--json"]
    for more, root in (
        ([], 0.2 + 1.2489996j),
        (["--mutation", "x=0.1", "--mutation", f"z={0.1**0.5}"], -0.034 + 0.0210713j),
    ):
        (point,) = (one for one in cli(*words, *more).data["points"] if not one["at_bounds"])
        assert complex(*max(point["eigenvalues"], key=lambda pair: pair[1])) == approx(root, abs=1e-6)
        assert (point["attracts"], point["strongly_attracts"]) == (root.real < 0, False)


def test_a_covariance_matrix_sets_the_speeds():
    matrix = np.array([[0.04, 0.03], [0.03, 0.09]])
    start = {"x": 0.5, "y": -0.2}
    wanted = expm(-5 * matrix @ np.diag([1, 3])) @ [0.5, -0.2]
    for traits, mutation in ((["x", "y"], matrix), (["y", "x"], matrix[::-1, ::-1].tolist())):
        (end,) = adaptive.evolve(Bowl(), traits, resident=start, mutation=mutation, duration=5).final
        assert [end.traits["x"], end.traits["y"]] == approx(wanted, abs=1e-4)
    (end,) = adaptive.evolve(Bowl(), resident=start, mutation={"x": 0.2, "y": 0.1}, duration=5).final
    assert end.traits == approx({"x": 0.5 * math.exp(-0.2), "y": -0.2 * math.exp(-0.15)}, abs=1e-4)
    (point,) = adaptive.singular(Bowl(), mutation=matrix, grid=2, starts=1)
    assert sorted(point.eigenvalues.real) == approx(sorted(np.linalg.eigvals(-matrix @ np.diag([1, 3]))))
    assert point.strongly_attracts


def test_selection_against_a_bound_drags_no_other_trait():
    result = adaptive.evolve(Bowl(aim=2), resident={"x": 0.9, "y": 0.3}, mutation=[[1, 0.8], [0.8, 1]])
    assert (result.outcome, result.final[0].traits) == ("uninvadable", approx({"x": 1, "y": 0}, abs=1e-6))


def test_random_mutants_have_the_sizes_given():
    options = {"resident": {"x": 0.5, "y": 0.5}, "mutation": {"x": 0.03, "y": 1e-4}}
    history = adaptive.evolve(Bowl(), method="stochastic", max_moves=8, **options).history.columns
    assert np.ptp(history["x"]) > 0.05 > 0.002 > np.ptp(history["y"]) > 0


@pytest.mark.parametrize(
    ("matrix", "owners", "answer"),
    [
        ([[-1, 3], [0, -1]], [0, 0], False),  # Correlated mutations can make it repel,
        ([[-1, 3], [0, -1]], [0, 1], True),  # but two species' mutations are independent.
        ([[-1, 400], [-0.01, -1]], [0, 1], True),
        ([[1, 3], [-3, -2]], [0, 1], False),
        ([[-1, 1], [-3, -2]], [0, 0], True),
    ],
)
def test_strong_convergence_stability(matrix, owners, answer):
    slopes = Jacobian(np.array(matrix, float), np.full((2, 2), 1e-9), np.ones(2))
    assert (slopes.attracts, strongly_attracts(slopes, owners)) == (True, answer)


@pytest.mark.parametrize(
    ("mutation", "message"),
    [
        ({"x": 0.1}, "--mutation z="),
        ({"x": 0.1, "w": 1}, "Unknown trait"),
        ({"x": 0, "z": 1}, "above 0"),
        ([[1, 0.5], [0.5, 1]], "different species"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, 0], [0, -1]], "positive definite"),
        ([1, 2], "2 × 2"),
    ],
)
def test_bad_mutations_are_refused(mutation, message):
    with pytest.raises(InputError, match=message):
        adaptive.evolve(RED_QUEEN, mutation=mutation)
