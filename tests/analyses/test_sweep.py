"""`sweep` finds the singular points at each value of a parameter."""

import pytest

import adaptive
import scenarios

COMPETITION = scenarios.get("competition")


@pytest.mark.quick
def test_an_evolutionary_bifurcation_diagram():
    serial, parallel = (adaptive.sweep(COMPETITION, {"sigma": [0.6, 0.8]}, "x", starts=1, jobs=jobs) for jobs in (1, 2))
    classes = [[point.classification for point in points] for points in serial.singular]
    assert classes == [["branching"], ["css"]]
    assert serial.to_json() == parallel.to_json()
