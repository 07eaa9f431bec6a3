"""Evolution in finite populations, against quantitative genetics and the canonical equation."""

import functools

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from adaptive import InputError
from tests import models
from tests.evolution.individuals.models import Annuals, Maturing

COMPETITION = scenarios.get("competition")


@functools.cache
def branched():
    return adaptive.evolve(
        COMPETITION, method="individuals", size=10_000, resident={"x": 0}, duration=1200, replicates=1
    )


def test_the_mean_follows_the_gradient_times_the_variance():
    options = {"size": 10**6, "mutation": {"x": 0.005}, "mutation_rate": 0.005, "duration": 200, "replicates": 1}
    spread = adaptive.evolve(Annuals(), method="individuals", max_moves=1, **options).distributions["x"]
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
        common = {"method": "individuals", "size": 300, "duration": 10, "max_moves": 1}
        return adaptive.evolve(Maturing(), **common, **options).individuals["population"]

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
