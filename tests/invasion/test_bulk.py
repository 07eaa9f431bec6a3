"""The quicker ways through a PIP give what the general one gives."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import adaptive
import scenarios
import strategies
from adaptive.ecology.orbits import orbit
from adaptive.invasion.pip import scalar_maps

VOLES = scenarios.get("kaitala-2a")
SHORT = {"starts": 1, "transient": 600, "steps": 4100}


@dataclass(frozen=True)
class Eventful(adaptive.Map):
    """Ricker growth, from extinction to deep troughs, with code that fails for some residents and some mutants."""

    actions = {"r": (-0.5, 7.5)}

    def environment(self, community):
        if 3.2 < community.types[0].action.r < 3.4:
            raise ValueError("no such resident")
        return community.total

    def growth(self, action, crowding):
        if action.r > 7.4 and crowding > 20:
            return math.nan
        return math.exp(action.r - crowding)


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        (VOLES, {}),
        (VOLES, {"shortcuts": False}),
        (VOLES, {"trait": "k", "range": (1, 900), "resident": strategies.Formula("f0=min(1,X/k),f1=0,k=500")}),
        (Eventful(), {}),
    ],
    ids=["fixed", "no shortcuts", "rules", "failures"],
)
def test_residents_in_bulk_are_as_they_are_one_by_one(scenario, options, monkeypatch):
    single = adaptive.pip(scenario, grid=60, **SHORT, **options)
    accepted = []
    accept = scalar_maps._Bulk._accept
    monkeypatch.setattr(scalar_maps, "_FEWEST", 2)
    monkeypatch.setattr(scalar_maps._Bulk, "_accept", lambda *given: accepted.append(given[2].name) or accept(*given))
    together = adaptive.pip(scenario, grid=60, **SHORT, **options)
    assert len(accepted) > 20 and "chaotic" in accepted and len(set(accepted)) > 1
    for name in ("status", "attractors", "reasons", "notes"):
        assert getattr(together, name) == getattr(single, name)
    np.testing.assert_array_equal(together.verdict, single.verdict)
    for name in ("exponent", "stderr", "contours"):
        np.testing.assert_allclose(getattr(together, name), getattr(single, name), rtol=1e-9, atol=1e-11)
    drawn = [np.unique(plot.bifurcation.astype(np.float32), axis=0) for plot in (together, single)]
    np.testing.assert_allclose(*drawn, rtol=1e-6)
    np.testing.assert_array_equal(
        adaptive.pip(scenario, grid=60, jobs=1, **SHORT, **options).exponent, together.exponent
    )


@dataclass(frozen=True)
class HarshPatches(adaptive.Map):
    """Two chaotic patches. Mutants that disperse much suffer factors far too small for a block of rows."""

    actions = {"d": (0.0, 0.5)}
    density = ("a", "b")
    start = {"a": 0.5, "b": 0.6}

    def growth(self, action, c):
        toll = math.exp(-4000 * max(action.d - 0.25, 0.0) * (c.a > 2))
        a = toll * math.exp(3.0 * (1 - c.a))
        b = toll * math.exp(3.6 * (1 - c.b))
        return [[(1 - action.d) * a, action.d * b], [action.d * a, (1 - action.d) * b]]


def test_stages_in_blocks_of_rows_are_as_they_are_row_by_row(monkeypatch):
    def exponents(values):
        found = adaptive.invade(HarshPatches(), [{"d": d} for d in values], resident={"d": 0.02}, **SHORT)
        return [one.exponent for one in found]

    values = np.linspace(0, 0.5, 21)
    blocked = exponents(values)
    assert min(blocked) < -100 and exponents(values[[3, 12]]) == [blocked[3], blocked[12]]
    monkeypatch.setattr(orbit, "_LONG", math.inf)
    assert blocked == pytest.approx(exponents(values), rel=1e-12, abs=1e-13)
