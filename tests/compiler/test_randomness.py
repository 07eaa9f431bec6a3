"""Random numbers that a model draws for itself, in place of its `noise`, are refused."""

import numpy as np
import pytest

import adaptive
from adaptive import Flow, ModelError

RNG = np.random.default_rng(0)


class RareCull(Flow):
    """The pulse draws only at a density that the start doesn't have, so repeating the first call shows nothing."""

    actions = {"x": (0.0, 1.0)}
    start = {"N": 0.01}
    season = 1.0
    pulses = (0.5,)

    def growth(self, action, c):
        return 1 + action.x - c.N

    def pulse_growth(self, action, c):
        return RNG.uniform(0.5, 1.0) if c.N > 0.5 else 1.0


def test_a_draw_at_a_pulse_is_refused():
    with pytest.raises(ModelError, match="random"):
        adaptive.attractors(RareCull(), resident={"x": 0.5}, starts=1)
