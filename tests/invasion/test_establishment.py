"""The chance that one mutant establishes in a finite population, against the theory of branching processes."""

import math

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


def test_stages_in_a_flow():
    """Each of the two stages dies at rate 1, and meanwhile adds to the other; the adults at rate 1.5."""

    def lost(adult):
        return 1 / (2 - adult), 1 / (1 + 1.5 * (1 - 1 / (2 - adult)))

    juvenile, adult = lost(optimize.brentq(lambda adult: lost(adult)[1] - adult, 0, 0.99))
    estimate, error = chance(Maturing(), {"b": 2}, {"b": 3}, 10**4, replicates=1200, turnover=0)
    assert abs(estimate - (1 - (juvenile + adult) / 2)) < 3 * error < 0.06


def test_a_deep_trough_is_named():
    result = adaptive.invade(Annuals(r=4.5), [{"x": 0.1}], resident={"x": 0}, size=50, replicates=200, starts=1)
    assert result[0].verdict == "invades" and result[0].establishment < 0.02
    assert "the population itself is at risk" in result.notes[0]


def test_the_result_says_what_was_assumed(cli):
    words = ["invade", "competition", "--mutant", "x=0.2", "--size", "100", "--replicates", "50", "--starts", "1"]
    assert "one mutant establishes with chance" in " ".join(cli(*words).stdout.split())
    one, two = (cli(*words, "--turnover", "2", "--json", "--jobs", jobs).data for jobs in "12")
    assert one == two and "to die at the rate 2," in one["assumed"]
