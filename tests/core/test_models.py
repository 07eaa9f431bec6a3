"""The usual mistakes in a model, a strategy or an argument each get one message that names the cause."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import adaptive
import scenarios
from adaptive import Delay, Flow, InputError, Map
from tests import models

VOLES = scenarios.get("kaitala-2a")


def model(base=Map, **members):
    """Return a simple valid model, changed to have these attributes and methods. A value of None removes one."""
    defaults = {"actions": {"r": (0.1, 2.0)}, "growth": lambda self, action, c: 1 / (0.5 + c.N)}
    namespace = {name: value for name, value in (defaults | members).items() if value is not None}
    return type("Mine", (base,), namespace)()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"actions": None, "growth": lambda self, action, c: action.r}, "Unknown .* 'r'"),
        ({"actions": {"r": (2, 1)}}, "low to high"),
        ({"actions": {"r": (0, math.inf)}}, "must be finite"),
        ({"growth": None}, r"needs a method `def growth\(self, action, environment\)`"),
        ({"growth": lambda self, action: 1.0}, "needs a method"),
        ({"growth": lambda self, action, c: action.rr}, "Did you mean 'r'"),
        ({"growth": lambda self, action, c: c.time}, "only if the model sets `season`"),
        ({"growth": lambda self, action, c: action.r ^ 0.5}, r"a power is written \*\*"),
        ({"growth": lambda self, action, c: None}, "must return a number"),
        ({"growth": lambda self, action, c: (1.0, 2.0)}, "must return a number"),
        ({"growth": lambda self, action, c: -action.r * c.N}, "negative .* a factor"),
        ({"growth": lambda self, action, c: math.sqrt(-c.N)}, r"raised ValueError at N = 0.1 \(test_models.py:\d+\)"),
        ({"growth": lambda self, action, c: np.sqrt(-c.N)}, r"gave nan at N = 0.1 \(test_models.py:\d+\)"),
        ({"growth": lambda self, action, c: 1 + np.random.default_rng().random()}, "two answers"),
        ({"density": ("J", "A"), "growth": lambda self, action, c: [1.0, 2.0]}, "2 x 2 matrix"),
        ({"start": {"n": 1.0}}, "Did you mean 'N'"),
        ({"start": {"N": -1.0}}, r"must be in \[0, inf\]"),
        ({"variables": ("R",)}, "needs a method `def update"),
        ({"variables": ("R", "S"), "update": lambda self, c: {"R": 1.0}}, "S is missing"),
        ({"density": "total"}, "the engine uses it"),
        ({"noise": lambda self, rng, n: rng.normal()}, "dict of name -> n values"),
        ({"base": Delay}, "name the parameters that are delays"),
        ({"base": Flow, "noise": lambda self, rng, n: {"e": rng.normal(size=n)}}, "set `season`"),
    ],
)
def test_mistakes(members, message):
    with pytest.raises(InputError, match=message):
        adaptive.attractors(model(**members))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VOLES.set(s_M=1.5), r"s_M must be in \[0, 1\], but is 1.5"),
        (lambda: VOLES.set(rho_m=1), "Did you mean 'rho_M'"),
        (lambda: VOLES.set(s_M="much"), "must be a number"),
        (lambda: VOLES.set(s_M=math.nan), "must be a number"),
        (lambda: VOLES.set(f0=1), "an action, not a parameter"),
        (lambda: adaptive.pip(VOLES, "fo"), "Did you mean 'f0'"),
        (lambda: adaptive.pip(VOLES, "f0", range=(0, 2)), r"f0 must be in \[0, 1\]"),
        (lambda: adaptive.pip(VOLES, "f0", gird=3), "Unknown option 'gird'"),
        (lambda: adaptive.pip(models.Ricker), "with brackets"),
        (lambda: adaptive.invade(VOLES, {"f0": 0.3}), "missing the action f1"),
        (lambda: adaptive.invade(VOLES, "nrom"), "Did you mean 'norm'"),
        (lambda: adaptive.invade(VOLES, lambda x: (0, 0)), "Did you mean 'X'"),
        (lambda: adaptive.invade(VOLES, steps=5), "steps must be at least 100"),
        (lambda: adaptive.invade(VOLES, seed=-1), "seed must be"),
        (lambda: adaptive.invade(models.Ricker()), "no mutant"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: adaptive.pip(VOLES, grid=10_001), "limit on grid is 10,000"),
        (lambda: adaptive.invade(VOLES, steps=10**10), "limit on steps"),
        (lambda: adaptive.sweep(VOLES, {"s_M": (0, 1), "s_J": (0, 1)}, grid=5000), "limit on sweep points"),
        (lambda: adaptive.Table({"X": np.arange(200_000), "f0": np.zeros(200_000)}), "limit on table rows"),
    ],
)
def test_limits(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("call", [lambda: adaptive.pip(VOLES, grid=9000), lambda: adaptive.invade(VOLES, steps=10**8)])
def test_a_job_too_large_for_memory_is_refused_before_any_work(call, monkeypatch):
    monkeypatch.setattr("adaptive.core.limits.available_memory", lambda: 1e9)
    monkeypatch.setattr("adaptive.ecology.setup.community.Community.__init__", lambda *_: pytest.fail("work began"))
    with pytest.raises(InputError, match="memory available"):
        call()


def cautious(X, limit=300.0):
    return {"f0": 1.4 if limit < X else 0.8, "f1": 0}


def nervous(X):
    if X > 300:
        raise RuntimeError(f"{X:.0f} is too many")
    return 0.8, 0


@pytest.mark.parametrize("role", ["resident", "mutants"])
@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (
            cautious,
            r"f0 must be in \[0, 1\], but `cautious\(limit=300\)` returned 1.4 at X = \d+.* \(test_models.py:\d+\)",
        ),
        (nervous, r"`nervous` raised RuntimeError at X = .* \(test_models.py:\d+\): \d+ is too many"),
        (lambda X: (math.sqrt(300 - X) / 20, 0), "raised ValueError at X"),
        (lambda X: (np.sqrt(300 - X) / 20, 0), "returned nan at X"),
    ],
)
def test_a_strategy_that_fails_at_some_states(rule, message, role):
    with pytest.raises(adaptive.ModelError, match=message):
        adaptive.invade(VOLES, **{role: rule}, start={"X": 400})


def test_parameters_keep_their_type():
    @dataclass(frozen=True)
    class Typed(Map):
        count: int = 2
        flag: bool = False
        optima: tuple = (1.0, 2.0)
        actions = {"r": (0.0, 1.0)}

        def growth(self, action, c):
            level = sum(self.optima[i] for i in range(self.count))
            return (2 * level if self.flag else level) / c.N

    scenario = adaptive.Scenario(Typed()).set(count="3", flag="true", optima="1, 2, 4")
    assert adaptive.attractors(scenario)[0].mean["N"] == pytest.approx(14)
    with pytest.raises(InputError, match="whole number"):
        scenario.set(count=2.5)
