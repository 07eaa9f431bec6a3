"""The stochastic trait-substitution sequence."""

from pytest import approx

import adaptive
import scenarios

COMPETITION = scenarios.get("competition")


def test_the_substitution_sequence_is_seeded_and_branches():
    first, again, other = (
        adaptive.evolve(COMPETITION, method="stochastic", seed=seed, max_types=3, max_moves=70) for seed in (1, 1, 2)
    )
    assert first.to_json() == again.to_json() != other.to_json()
    values = [final.traits["x"] for final in first.final]
    assert (values[0], values[-1]) == approx((-0.341, 0.341), abs=0.03)
