"""Models and strategies in ordinary Python are compiled. Those that can't be are interpreted, with the same results.

Warnings are errors in the tests, so a test that expects no `InterpretedWarning` also shows that its code compiled.
"""

import dataclasses
import math
import textwrap
import typing
import warnings

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from adaptive import InterpretedWarning, Map
from tests import models

WEIGHTS = np.array([0.25, 0.75])
SETTINGS = {"scale": 2, "shape": 1.0}
LEVELS = [1, 2.5]


class Conditions(typing.NamedTuple):
    crowding: float


def power_of(x, power=1.0):
    return x**power


@dataclasses.dataclass(frozen=True)
class Everyday(Map):
    """A Beverton-Holt model that uses many features of Python. With law "holt" its equilibrium is at 2 (r - 1)."""

    law: str = "holt"
    cost: float = 0
    squash: typing.Callable = power_of
    actions = {"r": (1.0, 5.0)}
    HALF = 0.5

    @property
    def capacity(self):
        return SETTINGS["scale"] * math.fsum(WEIGHTS)

    @staticmethod
    def inverse(x):
        return 1 / x

    def pressure(self, total, by=1.0):
        return Conditions(self.squash(total, power=SETTINGS["shape"]) / by)

    def environment(self, community):
        total = sum(t.density for t in community.types) * WEIGHTS.sum() * LEVELS[0]
        if total < 0:
            raise ValueError(f"{total:.3g} is negative")
        if self.law in ("holt", "beverton"):
            return dict(crowding=self.pressure(total, by=self.capacity).crowding, spare=0)
        return {"spare": self.HALF, "crowding": total}

    def growth(self, action, environment):
        return action.r * self.inverse(1 + environment["crowding"] + environment.spare + self.cost)


@pytest.mark.quick
@pytest.mark.parametrize(("law", "density"), [("holt", 4), ("other", 1.5)])
def test_everyday_python_compiles(law, density):
    result = adaptive.invade(Everyday(law), {"r": 4.5}, starts=1)
    assert result.attractors[0].mean["N"] == approx(density)
    assert result[0].exponent == approx(math.log(1.5))


@dataclasses.dataclass(frozen=True)
class Hill(adaptive.Strategy):
    """A strategy written as a class, in which `f0` is a falling Hill function of the cue `X`."""

    half: float = 150.0

    def act(self, cues, model):
        return {"f1": 0, "f0": 1 / (1 + (cues.X / self.half) ** 2 * model.s_M)}


def test_every_way_to_write_a_strategy_agrees():
    rules = [
        Hill(),
        lambda X: (1 / (1 + (X / 150.0) ** 2 * 0.5), 0),
        lambda cues, half=150.0: [1 / (1 + (cues["X"] / half) ** 2 * 0.5), 0],
        lambda X, model: np.array([1 / (1 + (X / 150.0) ** 2 * model.s_M), 0.0]),
    ]
    invasions = adaptive.invade(scenarios.get("kaitala-2c"), rules, starts=1)
    exponents = [invasion.exponent for invasion in invasions]
    assert exponents == approx([exponents[0]] * 4, rel=1e-13)
    assert exponents[0] < 0


class Uncompilable(models.RKMap):
    """`RKMap`, written with a dict that numba can't compile."""

    def growth(self, action, community):
        table = {object: models.capacity}
        return math.exp(models.rate(action.x) * (1 - community.N / table[object](action.x)))


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_interpreted_fallback_gives_the_same_results_and_one_warning(jobs):
    options = {"grid": 5, "range": (-0.8, 0.5), "steps": 500, "transient": 300, "starts": 1, "jobs": jobs}
    with pytest.warns(InterpretedWarning, match=r"test_compiling.py:\d+") as caught:
        interpreted = adaptive.pip(Uncompilable(), **options)
    compiled = adaptive.pip(models.RKMap(), **options)
    assert len(caught) == 1
    assert ["chaotic"] in interpreted.attractors
    assert interpreted.attractors == compiled.attractors
    assert interpreted.exponent == approx(compiled.exponent, abs=1e-13)


@pytest.mark.quick
def test_a_flow_that_cannot_be_compiled_is_interpreted():
    class ThroughText(adaptive.Flow):
        actions = {"r": (0.5, 1.5)}

        def growth(self, action, community):
            return action.r - float(str(community.N))

    with pytest.warns(InterpretedWarning):
        assert adaptive.invade(ThroughText(), {"r": 1.25}, starts=1)[0].exponent == approx(0.25)


def test_code_that_numba_would_get_wrong_is_interpreted():
    @dataclasses.dataclass(frozen=True)
    class Powers(Map):
        base: int = 2
        power: int = -1
        actions = {"r": (1.0, 5.0)}

        def growth(self, action, community):
            # With integers, numba makes 2**-1 equal to 0.
            return action.r / (1 + self.base**self.power + community.N)

    with warnings.catch_warnings(action="ignore", category=InterpretedWarning):
        assert adaptive.attractors(Powers(), starts=1)[0].mean["N"] == approx(1.5)


def test_notebook_cells_compile_and_can_be_redefined():
    from IPython.core.interactiveshell import InteractiveShell

    shell = InteractiveShell()
    model_cell = """
        import math, adaptive
        from dataclasses import dataclass

        @dataclass(frozen=True)
        class Mine(adaptive.Map):
            actions = {"r": (0.5, 1.5)}
            def environment(self, community):
                return dict(total=sum(t.density for t in community.types))
            def growth(self, action, environment):
                return math.exp(action.r * (K * %s - environment.total))
    """

    def density_after(*cells):
        """Run these cells, and return the equilibrium density of the model that is then defined."""
        for text in (*cells, "attractors = adaptive.attractors(Mine(), starts=1)"):
            shell.run_cell(textwrap.dedent(text)).raise_error()
        return shell.user_ns["attractors"][0].mean["N"]

    assert density_after(model_cell % 1, "K = 1.0") == approx(1)
    assert density_after(model_cell % 0.5) == approx(0.5)
    assert density_after("K = 1.5") == approx(0.75)
