"""A biennial, in which one year class excludes the other, so that each stage is empty in every other year."""

import math
from dataclasses import dataclass

import pytest

import adaptive


@dataclass(frozen=True)
class Biennial(adaptive.Map):
    seeds: float = 20.0
    shade: float = 2.0
    actions = {"x": (0.1, 0.9)}
    density = ("J", "A")

    def growth(self, action, c):
        return [[0, self.seeds * action.x * math.exp(-c.A)], [(1 - action.x) * math.exp(-self.shade * c.A), 0]]


@pytest.mark.parametrize(("seeds", "kind"), [(20.0, "cycle"), (80.0, "chaotic")])
def test_one_class_is_left_and_follows_a_ricker_map(seeds, kind):
    result = adaptive.invade(Biennial(seeds=seeds, shade=6.0), mutants=[{"x": 0.3}], resident={"x": 0.5}, starts=2)
    attractor = result.attractors[0]
    r = math.log(seeds / 4)
    assert (attractor.kind, attractor.min["A"]) == (kind, 0)
    assert attractor.mean["A"] == pytest.approx(r / 2, rel=1e-3)
    assert attractor.max["A"] == pytest.approx(r if kind == "cycle" else math.exp(r - 1), rel=1e-3)
    assert result[0].exponent == pytest.approx(math.log(0.21 / 0.25) / 2, abs=1e-3)


@pytest.mark.parametrize("start", [{"J": 1.0, "A": 0.0}, {"J": 1.0, "A": 0.5}])
def test_too_few_seeds_are_extinction(start):
    attractors = adaptive.attractors(Biennial(seeds=3.0), resident={"x": 0.5}, start=start, starts=1)
    assert (attractors[0].kind, attractors[0].reason) == ("extinct", "J and A die out.")


@dataclass(frozen=True)
class Tolerant(Biennial):
    """Tolerance of shade costs seeds, and pays only in the years when the residents' adults stand."""

    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        return [[0, (5 - action.x) * math.exp(-c.A)], [math.exp(-2 * (1 - action.x) * c.A), 0]]


@pytest.mark.parametrize(("x", "factor"), [(0.2, 4.8 / 5), (1.0, 4.0)])
def test_a_mutant_takes_the_better_year_class(x, factor):
    result = adaptive.invade(Tolerant(), mutants=[{"x": x}], resident={"x": 0.0}, start={"J": 1, "A": 0.1}, starts=1)
    assert result[0].exponent == pytest.approx(math.log(factor) / 2, abs=1e-8)
