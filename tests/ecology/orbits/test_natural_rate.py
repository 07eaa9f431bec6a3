"""The natural rate against closed forms."""

from dataclasses import dataclass

import pytest

from adaptive import Flow, Game, Species
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study


@dataclass(frozen=True)
class Logistic(Flow):
    T: float = 1.0
    species = {"plant": Species("N", {"b": (1.0, 3.0)}), "microbe": Species("M")}

    def growth_plant(self, a, c):
        return self.T * (a.b - 1 - c.N)

    def growth_microbe(self, a, c):
        return self.T * 1000 * (1 - c.M)


@dataclass(frozen=True)
class HawkDove(Game):
    T: float = 1.0
    actions = {"p": (0.0, 1.0)}

    def payoff(self, a, b):
        return self.T * (a.p - 0.5) * (0.5 - b.p)


def attractor_of(model, **resident):
    return settle(Community(Study.of(model, {"resident": resident})))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_each_species_has_the_rate_of_its_own_density_dependence(unit):
    attractor = attractor_of(Logistic(unit), b=2.5)
    assert attractor.natural_rate / unit == pytest.approx(1.5)
    assert attractor.natural_rate_of(1) / unit == pytest.approx(1000)


def test_the_rate_does_not_vanish_at_the_edge_of_extinction():
    assert 0.01 < attractor_of(Logistic(), b=1.0001).natural_rate < 1


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_game_has_the_spread_of_its_payoffs_even_where_all_mutants_tie(unit):
    assert attractor_of(HawkDove(unit), p=0.5).natural_rate / unit == pytest.approx(0.35**2 + 0.35 * 0.3)
