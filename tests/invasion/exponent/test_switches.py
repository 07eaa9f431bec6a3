"""The exponents, on a flow's cycle, of mutants whose growth jumps at times of their own."""

from dataclasses import dataclass

import numpy as np
import pytest

import adaptive
from adaptive import Flow, Function


@dataclass(frozen=True)
class Active(Flow):
    """Activity pays 0.737 less the time, so it is best to stop at 0.737."""

    season = 2.0
    actions = {"x": (0.0, 1.0)}

    def growth(self, action, c):
        return 1 + action.x * (0.737 - c.time) - c.N


class Harvested(Active):
    pulses = (1.5,)

    def pulse_growth(self, action, c):
        return 0.5


class Onset(Flow):
    """`Active`, with the time of the switch as a fixed action."""

    season = 2.0
    actions = {"end": (0.2, 1.6)}

    def growth(self, action, c):
        return 1 + (0.737 - c.time if c.time < action.end else 0.0) - c.N


def spell(time, begin=0.0, end=0.5):
    return 1.0 if begin <= time < end else 0.0


def earned(end):
    """Return the exponent of a mutant that is active from time 0 until `end`, against one that never is."""
    return (0.737 * end - end**2 / 2) / 2


@pytest.mark.parametrize("model", [Active(), Harvested()], ids=["plain", "pulsed"])
def test_spells_at_random_times(model):
    rng = np.random.default_rng(0)
    spells = [(begin, begin + rng.uniform(0.01, 0.5)) for begin in rng.uniform(0, 1.4, 40)] + [(0.0, 0.001)]
    mutants = [Function(spell).with_traits(begin=begin, end=end) for begin, end in spells]
    result = adaptive.invade(model, mutants, resident={"x": 0}, starts=1)
    expected = [earned(end) - earned(begin) for begin, end in spells]
    assert [invasion.exponent for invasion in result] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("model", "resident"), [(Active(), spell), (Onset(), None)], ids=["rule", "action"])
def test_the_best_time_to_switch(model, resident):
    (point,) = adaptive.singular(model, "end", resident=resident, range=(0.2, 1.6), grid=9, starts=1)
    assert (point.classification, point.traits["end"]) == ("css", pytest.approx(0.737, abs=1e-6))
    assert point.hessian[0][0] == pytest.approx(-0.5, abs=1e-3)
