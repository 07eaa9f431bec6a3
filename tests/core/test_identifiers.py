"""A name given as text matches the name in the model's code, though Python normalises µ and ϕ only in code."""

import pytest

import adaptive
import scenarios

MICRO = "\N{MICRO SIGN}"
PHI = "\N{GREEK PHI SYMBOL}"

# An editor may normalise the letters in this text, so the last line puts back the forms that Python would change.
MODEL = """
import math
from adaptive import Map, Species

class Greek(Map):
    species = {"aµ": Species("Nµ", {"µ": (0.1, 2.0)}), "b": Species("B")}
    variables = ("ϕ",)
    start = {"Nµ": 0.5, "ϕ": 1.0}

    def noise(self, rng, n):
        return {"eµ": rng.normal(0, 0.01, n)}

    def cues(self, c):
        return {"sϕ": c.ϕ}

    def environment(self, c):
        return {"kµ": c.Nµ + c.eµ, "B": c.B}

    def growth_aµ(self, action, seen):
        return math.exp(action.µ - 0.5 * action.µ**2 - seen.kµ)

    def growth_b(self, action, seen):
        return math.exp(1 - seen.B)

    def update(self, seen):
        return {"ϕ": 2.0}

def rule(sϕ):
    return {"µ": sϕ / 4}
""".replace("\N{GREEK SMALL LETTER MU}", MICRO).replace("\N{GREEK SMALL LETTER PHI}", PHI)


def test_declarations_returned_keys_and_arguments(here):
    (here / "greek.py").write_text(MODEL, encoding="utf-8")
    greek = scenarios.get("greek.py")
    options = {"species": "a" + MICRO, "start": {PHI: 2}, "starts": 1, "steps": 200, "transient": 100}
    mutants = [{MICRO: 0.5}, "rule", adaptive.Table({"s" + PHI: [0, 4], MICRO: [0.25, 0.75]})]
    invasions = adaptive.invade(greek, mutants, resident={MICRO: 1}, **options)
    assert [invasion.exponent for invasion in invasions] == pytest.approx([-0.125] * 3)
    plot = adaptive.pip(greek, MICRO, range=(0.5, 1), grid=2, **options)
    assert plot.exponent[0, 1] == pytest.approx(0.125)
