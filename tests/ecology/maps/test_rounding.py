"""The tent map at slope 2, whose fate rounding decides, is not reported as extinct or at rest."""

import math
from dataclasses import dataclass

import pytest
from pytest import approx

import adaptive
from adaptive import Map


@dataclass(frozen=True)
class Tent(Map):
    floor: float = 0.0
    actions = {"slope": (1.0, 2.0)}

    def start(self, action):
        return {"N": self.floor + 0.1}

    def growth(self, action, c):
        height = c.N - self.floor
        return (self.floor + action.slope * min(height, 1 - height)) / c.N


@pytest.mark.parametrize("floor", [0.0, 1.0])
def test_rounding_is_not_taken_for_extinction_or_an_equilibrium(floor):
    result = adaptive.attractors(Tent(floor), resident={"slope": 2}, starts=1)
    assert result[0].kind == "chaotic" or (result[0].kind == "unresolved" and "Rounding" in result.notes[0])
    (nearby,) = adaptive.attractors(Tent(floor), resident={"slope": 1.999999}, starts=1)
    assert (nearby.kind, nearby.lyapunov) == ("chaotic", approx(math.log(2), abs=1e-2))
