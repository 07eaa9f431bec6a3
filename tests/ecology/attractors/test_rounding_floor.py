"""A density that only rounding in `1 - exp(-A)` holds is lost if it is doomed, and freed if it is not."""

import math
from dataclasses import dataclass

import pytest

import adaptive
from adaptive import Flow, Map


@dataclass(frozen=True)
class Wasps(Map):
    """The host's mean is `unit`. Where it is steady, a rare wasp multiplies by `gain`."""

    gain: float = 0.95
    r: float = 1.5
    unit: float = 1.0
    exposure: float = 1.0
    first_wasps: float = 0.5
    immigrants: float = 0.0
    actions = {"a": (0.1, 0.9)}
    density = "P"
    variables = ("N",)

    def start(self, action):
        return {"N": 0.9 * self.unit, "P": self.first_wasps * self.unit}

    def growth(self, action, c):
        attacks = c.P / self.unit
        hosts = 1 + self.exposure * (c.N / self.unit - 1)
        return self.gain * hosts * (1 - math.exp(-attacks)) / attacks + self.immigrants / attacks

    def update(self, c):
        return c.N * math.exp(self.r * (1 - c.N / self.unit) - c.P / self.unit)


def outcome(model):
    (attractor,) = adaptive.attractors(model, resident={"a": 0.5}, starts=1)
    return attractor


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e15])
@pytest.mark.parametrize("r", [1.5, 2.2, 2.8], ids=["equilibrium", "cycle", "chaos"])
def test_a_doomed_wasp_dies_out(r, unit):
    assert outcome(Wasps(r=r, unit=unit, exposure=0.01)).kind == "extinct"


def test_a_viable_wasp_that_starts_among_the_rounding_errors_is_freed():
    stuck = outcome(Wasps(gain=1.04, first_wasps=5e-16))
    assert stuck.mean["P"] == pytest.approx(outcome(Wasps(gain=1.04)).mean["P"])


def test_a_density_that_immigration_holds_is_kept_however_low():
    assert outcome(Wasps(gain=0.5, immigrants=1e-9)).mean["P"] == pytest.approx(2e-9, rel=1e-5, abs=0)


class TwoStages(Map):
    actions = {"a": (0.1, 0.9)}
    density = ("J", "A")

    def growth(self, action, c):
        return [[0.0, 0.96 * (1 - math.exp(-c.A)) / c.A], [0.5, 0.5]]


class Continuous(Flow):
    actions = {"a": (0.1, 0.9)}

    def growth(self, action, c):
        return 0.95 * (1 - math.exp(-c.N)) / c.N - 1


@pytest.mark.parametrize(
    "model", [TwoStages(), pytest.param(Continuous(), marks=pytest.mark.long)], ids=["stages", "flow"]
)
def test_other_forms_of_model_die_out_too(model):
    assert outcome(model).kind == "extinct"
