"""The chance that one mutant establishes in a finite population, against the theory of branching processes."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize

import adaptive
import scenarios
from tests.evolution.individuals.models import Annuals, Maturing

COMPETITION = scenarios.get("competition")


def chance(model, resident, mutant, size, **options):
    """Return the estimated chance that one mutant establishes among `size` individuals, and its standard error."""
    (invasion,) = adaptive.invade(model, [mutant], resident=resident, size=size, starts=1, jobs=1, **options)
    return invasion.establishment, invasion.establishment_stderr


@pytest.mark.long
def test_a_neutral_mutant_fixes_once_in_n():
    estimate, error = chance(Annuals(), {"x": 0}, {"x": 0}, 40, replicates=8000)
    assert abs(estimate - 1 / 40) < 3 * error < 0.006


def test_poisson_offspring():
    estimate, error = chance(Annuals(), {"x": 0}, {"x": math.log(1.1)}, 10**5, replicates=8000)
    assert abs(estimate - 0.176134) < 3 * error < 0.014


@pytest.mark.parametrize("turnover", [None, 0.2])
def test_births_and_deaths(turnover):
    rate = 0.96 - 0.64 * math.exp(-0.32)
    deaths = turnover or 1
    estimate, error = chance(COMPETITION, {"x": 0.6}, {"x": 0.2}, 10**4, replicates=3000, turnover=turnover)
    assert abs(estimate - (1 - deaths / (deaths + rate))) < 3 * error < 0.03


@pytest.mark.long
def test_stages_in_a_flow():
    """Each of the two stages dies at rate 1, and meanwhile adds to the other; the adults at rate 1.5."""

    def lost(adult):
        return 1 / (2 - adult), 1 / (1 + 1.5 * (1 - 1 / (2 - adult)))

    juvenile, adult = lost(optimize.brentq(lambda adult: lost(adult)[1] - adult, 0, 0.99))
    estimate, error = chance(Maturing(), {"b": 2}, {"b": 3}, 10**4, replicates=1200, turnover=0)
    assert abs(estimate - (1 - (juvenile + adult) / 2)) < 3 * error < 0.06


@dataclass(frozen=True)
class SeedBank(adaptive.Map):
    density = ("S", "P")
    actions = {"f": (0.1, 10.0)}

    def growth(self, a, c):
        return [[0.99, 0.5 * a.f / (1 + c.P)], [0.0005, 0.4 * a.f / (1 + c.P)]]


@dataclass(frozen=True)
class Spores(adaptive.Flow):
    density = ("S", "A")
    actions = {"b": (0.1, 10.0)}

    def growth(self, a, c):
        return [[-0.02, 0.2], [0.002, a.b - c.A]]


def test_a_line_that_lingers_in_a_seed_bank_has_not_established():
    crowding = 1 / (2 * 0.05 + 1.6)  # This is 1 / (1 + P) at the residents' equilibrium.
    matrix = np.array([[0.99, 4 * crowding], [0.0005, 3.2 * crowding]])
    survival = optimize.fixed_point(lambda p: -np.expm1(-p @ matrix), np.ones(2), method="iteration", maxiter=10**5)
    seeds_per_plant = 2 * crowding / 0.01
    exact = np.average(survival, weights=[seeds_per_plant, 1])
    estimate, error = chance(SeedBank(), {"f": 4}, {"f": 8}, 10**5, replicates=8000)
    assert abs(estimate - exact) < 3 * error < 0.006


@pytest.mark.long
def test_a_slow_stage_in_a_flow():
    """Spores die at rate 0.02 and add adults at 0.002. A mutant adult adds spores at 0.2 and adults at 0.98."""
    adult = 1.0  # An adult never dies when there is no turnover.
    spore = 0.002 * adult / (0.002 * adult + 0.02)
    estimate, error = chance(Spores(), {"b": 1}, {"b": 2}, 10**4, replicates=800, turnover=0)
    assert abs(estimate - (10 * spore + adult) / 11) < 3 * error < 0.06


def test_a_deep_trough_is_named():
    result = adaptive.invade(Annuals(r=4.5), [{"x": 0.1}], resident={"x": 0}, size=50, replicates=200, starts=1)
    assert result[0].verdict == "invades" and result[0].establishment < 0.02
    assert "the population itself is at risk" in result.notes[0]


def test_the_result_says_what_was_assumed(cli):
    words = ["invade", "competition", "--mutant", "x=0.2", "--size", "100", "--replicates", "50", "--starts", "1"]
    assert "one mutant establishes with chance" in " ".join(cli(*words).stdout.split())
    one, two = (cli(*words, "--turnover", "2", "--json", "--jobs", jobs).data for jobs in "12")
    assert one == two and "to die at the rate 2," in one["assumed"]
