"""Finite populations, against branching processes and the equations of quantitative genetics."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import adaptive
import scenarios
from adaptive import InputError
from adaptive.solvers.individuals import random
from tests import models

COMPETITION = scenarios.get("competition")


@dataclass(frozen=True)
class Annuals(adaptive.Map):
    """A mutant's mean number of offspring is exp(y - x)."""

    r: float = 1.0
    actions = {"x": (-1.0, 1.0)}

    def growth(self, action, community):
        mean = sum(one.share * one.action.x for one in community.types)
        return math.exp(self.r * (1 - community.total) + action.x - mean)


@dataclass(frozen=True)
class Maturing(adaptive.Flow):
    actions = {"b": (1.0, 4.0)}
    density = ("J", "A")

    def growth(self, action, community):
        return [[-1.0, action.b / (1 + community.A)], [1.0, -1.0]]


@functools.cache
def branched():
    return adaptive.evolve(
        COMPETITION, method="individuals", size=10_000, resident={"x": 0}, duration=1200, replicates=1
    )


def chance(model, resident, mutant, size, **options):
    (one,) = adaptive.invade(model, [mutant], resident=resident, size=size, starts=1, jobs=1, **options)
    return one.establishment, one.establishment_stderr


@pytest.mark.parametrize(
    ("name", "arguments", "exact"),
    [
        ("poisson", (0.3,), stats.poisson(0.3)),
        ("poisson", (40.5,), stats.poisson(40.5)),
        ("poisson", (1e5,), stats.poisson(1e5)),
        ("binomial", (12.0, 0.8), stats.binom(12, 0.8)),
        ("binomial", (1e6, 1e-5), stats.binom(10**6, 1e-5)),
        ("negative_binomial", (1.0, 0.2), stats.nbinom(1, 0.8)),
        ("negative_binomial", (50.0, 0.3), stats.nbinom(50, 0.7)),
    ],
)
def test_counts_have_their_distributions(name, arguments, exact):
    rng = random.seeded(1)
    draws = np.sort([getattr(random, name)(rng, *arguments) for _ in range(2000)])
    assert abs(np.searchsorted(draws, draws, "right") / 2000 - exact.cdf(draws)).max() < 1.63 / math.sqrt(2000)


def test_a_neutral_mutant_fixes_once_in_n():
    found, error = chance(Annuals(), {"x": 0}, {"x": 0}, 40, replicates=8000)
    assert abs(found - 1 / 40) < 3 * error < 0.006


def test_poisson_offspring():
    found, error = chance(Annuals(), {"x": 0}, {"x": math.log(1.1)}, 10**5, replicates=8000)
    assert abs(found - 0.176134) < 3 * error < 0.014


@pytest.mark.parametrize("turnover", [None, 0.2])
def test_births_and_deaths(turnover):
    rate = 0.96 - 0.64 * math.exp(-0.32)
    deaths = turnover or 1
    found, error = chance(COMPETITION, {"x": 0.6}, {"x": 0.2}, 10**4, replicates=3000, turnover=turnover)
    assert abs(found - (1 - deaths / (deaths + rate))) < 3 * error < 0.03


def test_stages_in_a_flow():
    """Each of the two stages dies at rate 1, and meanwhile adds to the other; the adults at rate 1.5."""

    def lost(adult):
        return 1 / (2 - adult), 1 / (1 + 1.5 * (1 - 1 / (2 - adult)))

    juvenile, adult = lost(optimize.brentq(lambda adult: lost(adult)[1] - adult, 0, 0.99))
    found, error = chance(Maturing(), {"b": 2}, {"b": 3}, 10**4, replicates=1200, turnover=0)
    assert abs(found - (1 - (juvenile + adult) / 2)) < 3 * error < 0.06


def test_a_deep_trough_is_named():
    result = adaptive.invade(Annuals(r=4.5), [{"x": 0.1}], resident={"x": 0}, size=50, replicates=200, starts=1)
    assert result[0].verdict == "invades" and result[0].establishment < 0.02
    assert "the population itself is at risk" in result.notes[0]


def test_the_result_says_what_was_assumed(cli):
    words = ["invade", "competition", "--mutant", "x=0.2", "--size", "100", "--replicates", "50", "--starts", "1"]
    assert "one mutant establishes with chance" in " ".join(cli(*words).stdout.split())
    one, two = (cli(*words, "--turnover", "2", "--json", "--jobs", jobs).data for jobs in "12")
    assert one == two and "to die at the rate 2," in one["assumed"]


def test_the_mean_follows_the_gradient_times_the_variance():
    given = {"size": 10**6, "mutation": {"x": 0.005}, "mutation_rate": 0.005, "duration": 200, "replicates": 1}
    spread = adaptive.evolve(Annuals(), method="individuals", max_moves=1, **given).distributions["x"]
    assert spread.mean[0, -1] == approx(spread.variance[0, :-1].sum(), rel=0.05)
    assert spread.variance[0, 10] == approx(10 * 0.005 * 0.005**2, rel=0.05)


def test_competition_branches(tmp_path):
    result = adaptive.load(branched().save(tmp_path, formats=["png"], dpi=40))
    assert [one.traits["x"] for one in result.final] == approx([-0.341, 0.341], abs=0.04)
    assert [one["traits"]["x"] for one in result.predicted] == approx([0, -0.3409842, 0.3409842], abs=1e-6)
    counts = result.to_xarray().x_counts.sum("x_bin")
    assert (counts == result.individuals["population"]).all() and counts[0, 0] == 10_000
    assert len(adaptive.attractors(COMPETITION, resident=tmp_path, starts=1)[0].types) == 2


def test_replicates_are_seeded_and_independent_of_workers():
    def run(**options):
        given = {"method": "individuals", "size": 300, "duration": 10, "max_moves": 1}
        return adaptive.evolve(Maturing(), **given, **options).individuals["population"]

    three = run(replicates=3, jobs=2)
    assert np.array_equal(three[:2], run(jobs=1))
    assert not np.array_equal(three[0], three[1]) and not np.array_equal(three[:2], run(seed=1))
    assert three.mean() == approx(300, rel=0.15)


def test_a_small_population_dies_out():
    result = adaptive.evolve(Annuals(r=4.5), method="individuals", size=20, max_moves=1, steps=500, transient=200)
    assert [one["outcome"] for one in result.replicates] == ["extinct"] * 2
    assert "ends as extinct in 2 of 2 replicates" in result.summary()[0]
    with pytest.raises(InputError, match="died out"):
        adaptive.invade(Annuals(), [{"x": 0}], resident=result)


def test_what_has_no_individuals_is_refused():
    with pytest.raises(InputError, match="delays"):
        adaptive.evolve(models.DelayedRK(), method="individuals")
    with pytest.raises(InputError, match="limit on size"):
        adaptive.invade(COMPETITION, size=10**10)
