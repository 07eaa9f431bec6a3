"""A fingerprint changes with anything that can change what a model or a strategy computes, and with nothing else."""

import dataclasses
import functools
from pathlib import Path

import pytest

import adaptive
from adaptive.runtime.fingerprint import Fingerprint

pytestmark = [pytest.mark.portable, pytest.mark.quick]


@pytest.mark.parametrize("base", [adaptive.Map, adaptive.Strategy])
@pytest.mark.parametrize("decorator", [property, functools.cached_property])
def test_a_fingerprint_sees_the_values_of_properties(base, decorator, here):
    @dataclasses.dataclass(frozen=True)
    class Reader(base):
        size: float = 1.0

        @decorator
        def cost(self):
            return float(Path("cost.txt").read_text())

        @property
        def larger(self):
            """A fingerprint that followed this property from model to model would never end."""
            return dataclasses.replace(self, size=2 * self.size)

    def digest(text):
        (here / "cost.txt").write_text(text)
        return Fingerprint(Reader()).digest

    assert digest("0.2") == digest("0.20") != digest("0.6") != digest("not a number")


def test_a_fingerprint_sees_operators():
    def scaled_by(factor):
        class Scale:
            def __mul__(self, other):
                return factor * other

        return Fingerprint(Scale()).digest

    assert scaled_by(1) == scaled_by(1) != scaled_by(2)
