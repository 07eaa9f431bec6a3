"""A `Table` is interpolated on a grid, is flat beyond its ends, and takes the nearest of scattered rows."""

import numpy as np
from pytest import approx

import adaptive
import scenarios
from adaptive import Table

VOLES = scenarios.get("kaitala-2a")


def test_a_table_is_interpolated_flat_beyond_its_ends_and_says_so():
    table = Table({"X": [300, 100], "f0": [1, 0.5], "f1": [0.2, 0]})
    run = adaptive.simulate(VOLES, 200, resident=table)
    assert run.actions["f0"] == approx(np.interp(run.states["X"], [100, 300], [0.5, 1]))
    assert "Beyond its ends the table is flat" in adaptive.invade(VOLES, table).notes[0]
    assert adaptive.invade(VOLES, Table({"X": [0, 900], "f0": [1, 1], "f1": [0, 0]})).notes == []


def test_two_cues_on_a_grid_and_scattered():
    def brood(table, X, Y):
        run = adaptive.simulate(scenarios.get("kokko-1"), 1, resident=table, start={"X": X, "Y": Y})
        return run.actions["prey:m"][0]

    grid = Table({"X": [0, 0, 100, 100], "Y": [0, 10, 0, 10], "m": [10, 20, 30, 60]})
    assert [brood(grid, 50, 2.5), brood(grid, 500, 5)] == approx([25, 45])
    assert brood(Table({"X": [0, 100, 60], "Y": [0, 1, 10], "m": [10, 20, 30]}), 95, 9) == 30
