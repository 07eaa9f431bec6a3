"""In every analysis, a mutant whose growth can't be computed is never taken as evidence that nothing invades."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

import adaptive

SOUND, RAISES, NAN, STERILE = range(4)
AT_BEST = {"resident": {"r": 1}, "starts": 1}


def fecundity(fault, r, crowding):
    """Return a fecundity that is greatest at r = 1. Above r = 1.2 it has the given fault."""
    if r > 1.2 and fault == RAISES:
        raise ValueError("no data")
    if r > 1.2 and fault != SOUND:
        return math.nan if fault == NAN else 0.0
    return math.exp(r - r * r / 2 - crowding)


@dataclass(frozen=True)
class Faulty(adaptive.Map):
    fault: int = SOUND
    actions = {"r": (0.1, 1.5)}

    def growth(self, action, c):
        return fecundity(self.fault, action.r, c.N)


@dataclass(frozen=True)
class FaultyStages(Faulty):
    density = ("J", "A")

    def growth(self, action, c):
        return [[0.0, 2 * fecundity(self.fault, action.r, c.A)], [0.5, 0.4]]


@pytest.fixture(params=[RAISES, NAN], ids=["raises", "nan"])
def fault(request):
    return request.param


def names_cause(text, fault):
    """True if a message says what went wrong in `fecundity`."""
    if fault == RAISES:
        return "no data" in text
    return "nan" in text.lower() or "not a number" in text


@pytest.mark.parametrize(("model", "within"), [(Faulty, None), (Faulty, "fixed"), (FaultyStages, None)])
def test_ess(model, within, fault):
    result = adaptive.ess(model(fault), within=within, **AT_BEST)
    assert (result.verdict, math.isnan(result.bound)) == ("undecided", True)
    assert names_cause(result.tests[0].reason, fault)


def test_an_invader_still_decides_and_a_family_may_avoid_the_failure(fault):
    result = adaptive.ess(Faulty(fault), resident={"r": 0.5}, starts=1)
    assert (result.verdict, result.invader.traits["r"]) == ("invadable", approx(1, abs=1e-4))
    assert math.isnan(result.bound) and names_cause(result.tests[0].reason, fault)
    narrow = adaptive.ess(Faulty(fault), within={"r": 1}, ranges={"r": (0.5, 1.1)}, **AT_BEST)
    assert narrow.verdict == "uninvadable"


@pytest.mark.parametrize("harmless", [SOUND, STERILE])
def test_no_growth_at_all_is_no_failure(harmless):
    model = Faulty(harmless)
    assert adaptive.ess(model, **AT_BEST).verdict == "uninvadable"
    assert adaptive.evolve(model, **AT_BEST).outcome == "uninvadable"
    assert adaptive.singular(model, grid=5, starts=1)[0].globally_invadable is False
    assert "no mutant tried invades" in adaptive.landscape(model, grid=15, **AT_BEST).summary()[0]


def test_singular(fault):
    result = adaptive.singular(Faulty(fault), grid=6, starts=1)
    (point,) = result
    assert (point.classification, point.locally_invadable, point.globally_invadable) == ("css", False, None)
    assert names_cause(point.reason, fault) and "No mutant in the range" not in repr(result)


@pytest.mark.parametrize("method", ["canonical", "stochastic"])
def test_evolve(fault, method):
    result = adaptive.evolve(Faulty(fault), method=method, **AT_BEST)
    assert result.outcome == "undecided" and names_cause(result.notes[0], fault)


def test_tournament(fault):
    result = adaptive.tournament(Faulty(fault), [{"r": 1}, {"r": 0.5}, {"r": 1.4}], starts=1)
    assert result.uninvadable == [] and names_cause(result.notes[0], fault)
    assert "may be incomplete: r=1.4 against r=1; r=1.4 against r=0.5." in " ".join(result.summary())


def test_landscape(fault):
    result = adaptive.landscape(Faulty(fault), grid=8, **AT_BEST)
    assert "undecided whether a mutant invades" in result.summary()[0] and "from 1.3 to 1.5" in result.summary()[0]
    assert names_cause(result.notes[0], fault)


def test_pip_and_coexistence(fault):
    result = adaptive.coexistence(Faulty(fault), grid=8, starts=1)
    assert np.isnan(result.pip.highest[:, 6:]).all() and "no exponent 18.8%" in result.pip.summary()[1]
    assert names_cause(result.notes[0], fault)
    assert "For another 40.6% it is not known" in result.summary()[1]  # The 26 pairs with 1.3 or 1.5.


def test_sweep():
    result = adaptive.sweep(Faulty(), {"fault": [SOUND, RAISES]}, "r", starts=1, jobs=1)
    assert [points[0].globally_invadable for points in result.singular] == [False, None]
    assert "css at 0; css + unknown at 1" in " ".join(result.summary())
    assert names_cause(result.notes[0], RAISES)
