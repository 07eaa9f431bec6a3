import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from tests import models

COMPETITION = scenarios.get("competition")


@dataclass(frozen=True)
class Quadratic(adaptive.Flow):
    """s(y; x) = bend (y - x)² / 2 + slope (x - 0.3)(y - x)."""

    bend: float
    slope: float
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        mean = sum(t.share * t.action.x for t in c.types)
        return 1 - c.N + self.bend * (action.x - mean) ** 2 / 2 + self.slope * (mean - 0.3) * (action.x - mean)


@pytest.mark.parametrize(
    ("bend", "slope", "classes"),
    [
        (-1, -1, ["css"]),
        (1, -1, ["branching"]),
        (0, -1, ["neutral"]),
        (1, 1, ["boundary", "repeller", "boundary"]),
        (-1, 1, ["boundary", "garden-of-eden", "boundary"]),
    ],
)
def test_every_class(bend, slope, classes):
    points = adaptive.singular(Quadratic(bend, slope), grid=12, starts=1).points
    assert [point.classification for point in points] == classes
    inner = points[len(points) // 2]
    assert (inner.traits["x"], inner.hessian[0][0], inner.jacobian[0][0]) == approx((0.3, bend, slope), abs=1e-6)
    assert (inner.attracts, inner.locally_invadable) == (slope < 0, bend > 0)


def test_a_stretch_without_selection():
    (point,) = adaptive.singular(Quadratic(0, 0), starts=1)
    assert (point.classification, point.interval) == ("neutral", (0, 1))


class Cliff(adaptive.Flow):
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        mean = sum(t.share * t.action.x for t in c.types)
        return 1 - c.N + (action.x - mean) * (1 if mean < 0.4321 else -2)


def test_a_discontinuity_is_a_jump_and_traps_evolution():
    (point,) = adaptive.singular(Cliff(), starts=1)
    assert (point.classification, point.traits["x"], point.attracts) == ("jump", approx(0.4321, abs=1e-6), True)
    result = adaptive.evolve(Cliff())
    assert (result.outcome, result.final[0].traits["x"]) == ("jump", approx(0.4321, abs=1e-4))


def test_a_singular_point_in_chaos_has_an_honest_error():
    (point,) = adaptive.singular(models.RKMap(), range=(0.22, 0.45), grid=8, starts=1, steps=100_000)
    assert abs(point.traits["x"] - 0.3) < 4 * point.errors["x"] < 0.01
    assert (point.attractor, point.attracts) == ("chaotic", True)


class TwoTraits(adaptive.Flow):
    actions = {"a": (-1.0, 1.0), "b": (-1.0, 1.0)}

    def growth(self, action, c):
        a = action.a - 0.2
        b = action.b + 0.1
        return 5 - c.N - a * a - 2 * b * b + a * b


def test_two_traits_of_one_species():
    (point,) = adaptive.singular(TwoTraits(), grid=6, starts=1)
    assert (point.traits, point.classification) == (approx({"a": 0.2, "b": -0.1}, abs=1e-8), "css")
    assert np.array(point.hessian) == approx(np.array([[-2, 1], [1, -4]]), abs=1e-6)
    assert adaptive.evolve(TwoTraits()).final[0].traits == approx(point.traits, abs=1e-7)


def test_the_canonical_equation_keeps_time():
    """In `competition` one type obeys dx/dt = -2x; weighted by density, dx/dt = -2x (1 - x²)."""
    plain, weighted = (adaptive.evolve(COMPETITION, duration=0.5, by_density=flag) for flag in (False, True))
    assert (plain.outcome, plain.time, plain.final[0].traits["x"]) == (
        "unfinished",
        0.5,
        approx(0.6 / math.e, abs=1e-4),
    )
    assert weighted.final[0].traits["x"] == approx((1 + (1 / 0.36 - 1) * math.e**2) ** -0.5, abs=1e-4)


def test_evolutionary_suicide():
    """The last equilibrium vanishes at x = 9/8 - 1/2."""
    result = adaptive.evolve(models.Allee(), resident={"x": 0.1})
    assert (result.outcome, result.final[0].traits["x"]) == ("suicide", approx(0.625, abs=0.003))
    assert adaptive.singular(models.Allee(), starts=1)[0].traits["x"] == approx(0.625, abs=0.003)


class Relaxation(adaptive.Map):
    """The trait tips a bistable habitat, which then selects the other way."""

    actions = {"x": (-1.0, 1.0)}
    variables = ("H",)
    start = {"H": 2.0}

    def growth(self, action, c):
        mean = sum(t.share * t.action.x for t in c.types)
        return math.exp(1 - c.N + (action.x - mean) * math.log(c.H))

    def update(self, c):
        return math.exp(math.tanh(2 * math.log(c.H) - sum(t.share * t.action.x for t in c.types)))


def test_attractor_switches_make_a_cycle():
    result = adaptive.evolve(Relaxation())
    fold = math.sqrt(2) - math.atanh(math.sqrt(0.5))
    assert result.outcome == "cycle"
    assert sum(event["event"] == "switch" for event in result.events) >= 2
    assert (min(result.history.columns["x"]), max(result.history.columns["x"])) == approx((-fold, fold), abs=0.005)


def test_a_local_optimum_is_not_called_uninvadable():
    class TwoPeaks(adaptive.Flow):
        actions = {"x": (-2.0, 2.0)}

        def growth(self, action, c):
            return 20 - c.N - (action.x**2 - 1) ** 2 + 0.1 * action.x

    assert adaptive.evolve(TwoPeaks(), resident={"x": -0.5}).outcome == "invadable"


def test_repeated_branching_and_its_limit():
    narrow = COMPETITION.set(sigma=0.35)
    result = adaptive.evolve(narrow)
    values = [one.traits["x"] for one in result.final]
    assert (result.outcome, len(values) > 2) == ("uninvadable", True)
    assert values == approx([-x for x in reversed(values)], abs=1e-5)
    assert adaptive.landscape(narrow, at=values, starts=1).exponent.max() < 1e-7
    assert adaptive.evolve(narrow, max_types=2).outcome == "crowded"


def test_types_that_converge_are_merged():
    from adaptive.ecology.setup.study import Study
    from adaptive.evolution.dynamics.canonical import Canonical
    from adaptive.invasion.traits import choose_traits

    study = Study.of(COMPETITION.set(sigma=0.9), {"resident": {"x": 0}})
    walker = Canonical(*choose_traits(study, "x", None, {}), 8, False, math.inf)
    walker._branch(0, np.ones(1))
    assert len(walker.site.types) == 2
    for step in range(200):
        if not walker.outcome:
            walker.step(step)
    assert [event["event"] for event in walker.events] == ["branching", "merge"]
    assert (walker.outcome, walker.site.x) == ("uninvadable", approx([0], abs=1e-6))


def test_the_substitution_sequence_is_seeded_and_branches():
    one, again, other = (
        adaptive.evolve(COMPETITION, method="stochastic", seed=seed, max_types=3, max_moves=70) for seed in (1, 1, 2)
    )
    assert one.to_json() == again.to_json() != other.to_json()
    values = [final.traits["x"] for final in one.final]
    assert (values[0], values[-1]) == approx((-0.341, 0.341), abs=0.03)


def test_selection_on_coexisting_pairs():
    result = adaptive.coexistence(COMPETITION, range=(-0.8, 0.8), grid=9, starts=1)
    assert (result.mutual == result.mutual.T).all() and result.mutual[2, 6] and not result.mutual[7, 8]
    overlap = math.exp(-2 * 0.8**2)  # For the pair -0.4 and 0.4.
    assert result.gradient[2, 6] == approx(0.8 - 4 * 0.8 * overlap * 0.84 / (1 + overlap), abs=1e-8)


def test_an_evolutionary_bifurcation_diagram():
    one, two = (adaptive.sweep(COMPETITION, {"sigma": [0.6, 0.8]}, "x", starts=1, jobs=jobs) for jobs in (1, 2))
    assert [[point.classification for point in found] for found in one.singular] == [["branching"], ["css"]]
    assert one.to_json() == two.to_json()
