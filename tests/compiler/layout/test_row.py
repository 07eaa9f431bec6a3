"""The layout of a row, for a model with stages, a carried state, a variable and a delay."""

import dataclasses

import numpy as np
import pytest

from adaptive import Delay
from adaptive.compiler.layout.row import Layout, View
from adaptive.core.model.spec import ModelSpec

pytestmark = pytest.mark.quick


@dataclasses.dataclass(frozen=True)
class Staged(Delay):
    tau: float = 1.0
    delays = ("tau",)
    actions = {"x": (0.0, 1.0)}
    density = ("young", "adult")
    carries = ("reserve",)
    variables = ("temperature",)
    signed = ("temperature",)

    def growth(self, action, environment):
        return [[-1.0, action.x], [1.0, -1.0]]

    def carry(self, action, environment, own):
        return 0.0

    def update(self, environment):
        return 0.0


@pytest.fixture
def layout():
    """The layout with two types."""
    return Layout(View(ModelSpec(Staged())), counts=(2,))


def test_the_state_holds_each_type_and_then_the_variables(layout):
    assert layout.names == ["young", "adult", "reserve"] * 2 + ["temperature"]
    assert layout.coordinates_of["adult"].tolist() == [[1], [4]]
    assert layout.density.tolist() == [True, True, False] * 2 + [False]
    assert layout.logged.tolist() == [True] * 6 + [False]
    assert layout.state_labels.tolist() == [0, 1, 2, 0, 1, 2, -1]


def test_shifting_the_history_changes_the_present_and_delayed_states_and_nothing_else(layout):
    rows = np.zeros((3, layout.width))
    change = np.arange(1.0, 8.0)
    layout.shift_history(rows, change)
    assert layout.history(rows).shape == (3, 2, 7)
    assert (layout.history(rows) == change).all()
    assert layout.stages(rows[0], 1).tolist() == [4.0, 5.0]
    assert np.count_nonzero(rows) == 3 * 2 * 7
