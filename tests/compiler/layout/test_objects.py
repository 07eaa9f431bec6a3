"""A model's own methods can be called in compiled code."""

import math

import pytest

import adaptive


@pytest.mark.filterwarnings("error::adaptive.InterpretedWarning")
def test_a_method_compiles_whatever_its_optional_parameters_are_called():
    """The generated code that calls a method has globals of its own, `_target` and `_implement`."""

    class Costly(adaptive.Map):
        actions = {"r": (0.1, 1.5)}

        def cost(self, r, target=0.5, implement=2.0):
            return implement * (r - target) ** 2

        def growth(self, action, community):
            return math.exp(action.r - self.cost(action.r) - community.N)

    (invasion,) = adaptive.invade(Costly(), {"r": 1.0}, resident={"r": 0.8}, starts=1)
    assert invasion.exponent == pytest.approx((1.0 - 0.5) - (0.8 - 0.18))
