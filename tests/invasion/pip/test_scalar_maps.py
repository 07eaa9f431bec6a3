"""The fast path of a PIP, for maps of one density, gives what the general path gives."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import adaptive
import scenarios
import strategies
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
    follow_in_bulk = scalar_maps.follow_in_bulk

    def follow_and_record(*arguments):
        attractors = follow_in_bulk(*arguments)
        accepted.extend(attractor.name for attractor in attractors.values())
        return attractors

    monkeypatch.setattr(scalar_maps, "MIN_BULK_GRID", 2)
    monkeypatch.setattr(scalar_maps, "follow_in_bulk", follow_and_record)
    together = adaptive.pip(scenario, grid=60, **SHORT, **options)
    assert len(accepted) > 20
    assert "chaotic" in accepted
    assert len(set(accepted)) > 1
    for name in ("status", "attractors", "reasons", "notes"):
        assert getattr(together, name) == getattr(single, name)
    np.testing.assert_array_equal(together.verdict, single.verdict)
    for name in ("exponent", "stderr", "contours"):
        np.testing.assert_allclose(getattr(together, name), getattr(single, name), rtol=1e-9, atol=1e-11)
    drawn = [np.unique(plot.bifurcation.astype(np.float32), axis=0) for plot in (together, single)]
    np.testing.assert_allclose(*drawn, rtol=1e-6)
    serial = adaptive.pip(scenario, grid=60, jobs=1, **SHORT, **options)
    np.testing.assert_array_equal(serial.exponent, together.exponent)
