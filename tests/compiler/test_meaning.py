"""A user's code means what it means in plain Python, compiled or not."""

import dataclasses
import json
import math
import random

import numpy as np
import pytest
from pytest import approx

import adaptive
from adaptive import InterpretedWarning, Map, ModelError

pytestmark = pytest.mark.portable

HALF_SATURATION = 100_000
COSTS = {"base": 0.2, "crowded": 0.3}
WITHOUT_WARNING = pytest.mark.filterwarnings("ignore::adaptive.InterpretedWarning")


def invasion(model):
    """Return the invasion of the resident r = 0.8 by the mutant r = 1."""
    return adaptive.invade(model, {"r": 1.0}, resident={"r": 0.8}, starts=1)


class Base(Map):
    actions = {"r": (0.1, 1.5)}


@dataclasses.dataclass(frozen=True)
class NegativePower(Base):
    n: int = 9

    def growth(self, a, c):
        return math.exp(a.r - a.r**2 * 10**-self.n * c.N - 1e-10 * c.N)


class InDict(Base):
    def growth(self, a, c):
        cost = COSTS["base"]
        if c.N > 1 and "crowded" in COSTS:
            cost += COSTS["crowded"]
        return math.exp(a.r - cost * a.r**2 - 0.1 * c.N)


class BooleanSum(Base):
    def growth(self, a, c):
        predators = (c.N > 0.01) + (c.N > 0.02)
        return math.exp(a.r - 0.2 * a.r**2 * predators - 0.1 * c.N)


@pytest.mark.parametrize(("model", "exponent"), [(NegativePower, -7 / 37), (InDict, 0.02), (BooleanSum, 0.056)])
def test_what_numba_alone_gets_wrong_compiles_and_is_right(model, exponent):
    assert invasion(model())[0].exponent == approx(exponent, abs=1e-9)


def test_booleans_add_as_numbers_in_interpreted_code_too():
    class Interpreted(BooleanSum):
        def growth(self, a, c):
            return super().growth(a, c)

    with pytest.warns(InterpretedWarning):
        assert invasion(Interpreted())[0].exponent == approx(0.056, abs=1e-9)


@WITHOUT_WARNING
def test_integers_dont_wrap():
    class Hill(Base):
        def growth(self, a, c):
            return math.exp(a.r - 2 * a.r**2 * c.N**4 / (HALF_SATURATION**4 + c.N**4))

    assert invasion(Hill()).attractors[0].mean["N"] == approx(HALF_SATURATION * (5 / 3) ** 0.25)


@WITHOUT_WARNING
def test_every_value_of_a_parameter_is_right_and_not_only_the_first():
    @dataclasses.dataclass(frozen=True)
    class Crowded(Base):
        n: int = 1

        def growth(self, a, c):
            return math.exp(a.r - c.N * 7**self.n / 7.0**self.n)

    for n in (2, -2, 40):
        assert invasion(Crowded(n)).attractors[0].mean["N"] == approx(0.8)
    swept = adaptive.sweep(Crowded(), {"n": [2, -2, 40]}, traits=[], resident={"r": 0.8}, starts=1, jobs=1)
    assert [attractors[0]["mean"]["N"] for attractors in swept.attractors] == approx([0.8] * 3)


def test_an_unset_variable_is_an_error():
    class Gap(Base):
        def growth(self, a, c):
            if c.N < 1:
                cost = 0.2
            elif c.N > 100:
                cost = 0.4
            return math.exp(a.r - cost * a.r**2 - 0.1 * c.N)

    with pytest.raises(ModelError, match=r"UnboundLocalError .*test_meaning.py"):
        invasion(Gap())


GENERATOR = np.random.default_rng(0)


@WITHOUT_WARNING
@pytest.mark.parametrize("draw", [lambda: np.random.random(), lambda: random.random(), lambda: GENERATOR.random()])  # noqa: NPY002
def test_a_rare_draw_outside_noise_is_refused(draw):
    class Catastrophes(Base):
        def growth(self, a, c):
            survival = 0.2 if c.N > 3 and draw() < 0.02 else 1.0
            return survival * math.exp(a.r - 0.2 * a.r**2 - 0.1 * c.N)

    with pytest.raises(ModelError, match="method `noise"):
        invasion(Catastrophes())


def test_the_audit_finds_a_difference_that_nothing_else_knows_of():
    class Rounded(Base):
        def growth(self, a, c):
            small = np.float32(1e-3) if c.N > 3 else np.float32(0)
            cost = 1e3 * ((small + 1e4) - 1e4)  # NumPy keeps this sum in single precision, and numba doesn't.
            return math.exp(a.r - 0.2 * float(cost) * a.r**2 - 0.1 * c.N)

    with pytest.warns(InterpretedWarning, match=r"another answer than Python \(.*test_meaning.py:\d+: cost = 1e3"):
        result = invasion(Rounded())
    assert result[0].exponent == approx(0.2 - 0.2 * 0.36 * (1000 / 1024), abs=1e-7)


class Factorial(Base):
    def growth(self, a, c):
        return math.exp(a.r - c.N * math.factorial(3) / 6)


class ByName(Base):
    def growth(self, a, c):
        return math.exp(a.r - sum(getattr(c, name) for name in ("N", "total")) / 2)


@pytest.mark.parametrize(("model", "construct"), [(Factorial, "math.factorial"), (ByName, "getattr")])
def test_code_that_doesnt_compile_is_named_with_its_line(model, construct):
    with pytest.warns(InterpretedWarning, match=rf"`{construct}`, at test_meaning.py:\d+: return math.exp\(a.r - "):
        assert invasion(model())[0].exponent == approx(0.2)


def test_a_work_array_is_not_shared_between_workers():
    @dataclasses.dataclass(frozen=True)
    class Working(Base):
        work: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(20))

        def noise(self, rng, n):
            return dict(year=rng.normal(0, 0.3, n))

        def growth(self, a, c):
            for age in range(len(self.work)):
                self.work[age] = a.r * math.exp(c.year - 0.2 * a.r**2 * age)
            return self.work.sum() * math.exp(-c.N)

    serial, parallel = (adaptive.pip(Working(), grid=12, starts=1, steps=4000, jobs=jobs) for jobs in (1, 2))
    assert np.isfinite(serial.exponent).all()
    assert np.array_equal(serial.exponent, parallel.exponent)


@pytest.mark.long
@pytest.mark.parametrize("scenario", ["kaitala-steady", "competition"])
def test_numba_can_be_turned_off(scenario, command):
    def exponents(disable_jit):
        run = command("invade", scenario, "--starts", 1, "--json", NUMBA_DISABLE_JIT=disable_jit)
        return [invasion["exponent"] for invasion in json.loads(run.stdout)["invasions"]]

    in_python = exponents("1")
    compiled = exponents("0")
    assert compiled
    assert in_python == approx(compiled, abs=1e-9)
