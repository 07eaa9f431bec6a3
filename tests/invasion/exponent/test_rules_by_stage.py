"""The exponents of strategies that see the individual's own stage, against plain NumPy."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import adaptive
import strategies
from adaptive import Flow, Map, Mesh


@dataclass(frozen=True)
class Foragers(Map):
    """Effort raises each stage's output, and the effort of all crowds everyone."""

    actions = {"e": (0.0, 1.0)}
    density = ("J", "A")

    def environment(self, community):
        return sum(one.action.e * one.density for one in community.types)

    def growth(self, action, crowding):
        e = action.e
        return [[0.3 * (1 - e), 9 * e * math.exp(-crowding)], [0.6 * e, 0.5 * (1 - e * e)]]


class Interpreted(Foragers):
    """`Foragers`, in code that can't be compiled."""

    def environment(self, community):
        return float(str(super().environment(community)))


def matrix(young, old, crowding):
    return np.array([[0.3 * (1 - young), 9 * old * math.exp(-crowding)], [0.6 * young, 0.5 * (1 - old * old)]])


def plain_exponent(resident, mutant):
    """Return the exponent in `Foragers` by plain iteration. Each strategy is the efforts of the young and the old."""
    n = np.ones(2)
    rare = np.ones(2)
    total = 0.0
    for t in range(3000):
        crowding = np.dot(resident, n)
        n = matrix(*resident, crowding) @ n
        rare = matrix(*mutant, crowding) @ rare
        total += math.log(rare.sum()) if t >= 2000 else 0.0
        rare /= rare.sum()
    return total / 1000


def by_function(stage):
    return 0.9 if stage == 0 else 0.4


def by_all_cues(cues):
    return 0.9 - 0.5 * cues.stage


@pytest.mark.long
@pytest.mark.parametrize("model", [Foragers(), Interpreted()], ids=["compiled", "interpreted"])
@pytest.mark.filterwarnings("ignore:.*compil")
def test_every_written_form_may_use_the_stage(model):
    forms = [
        by_function,
        by_all_cues,
        strategies.Formula("e=0.9-0.5*stage"),
        adaptive.Table({"stage": [0, 1], "e": [0.9, 0.4]}),
    ]
    resident = adaptive.Table({"stage": [0, 1], "e": [0.5, 0.7]})
    invasions = adaptive.invade(model, [*forms, {"e": 0.6}], resident=resident, starts=1)
    expected = [plain_exponent((0.5, 0.7), mutant) for mutant in [(0.9, 0.4)] * 4 + [(0.6, 0.6)]]
    assert [invasion.exponent for invasion in invasions] == pytest.approx(expected, abs=1e-8)


@dataclass(frozen=True)
class Sized(Map):
    actions = {"e": (0.0, 1.0)}
    density = Mesh("n", 6, over=(0, 3), axis="size")

    def environment(self, community):
        return sum(np.sum(one.action.e * one.n) for one in community.types)

    def growth(self, action, crowding):
        return sized_matrix(action.e, crowding)


def sized_matrix(e, crowding):
    sizes = np.arange(6) / 2 + 0.25
    return (0.8 * np.eye(6, k=-1) + 0.1 * np.eye(6)) * (1 - e) + np.outer(np.eye(6)[0], 5 * e * sizes) / (1 + crowding)


@pytest.mark.long
def test_the_mesh_value_is_a_cue():
    sizes = Sized.density.points
    n = np.ones(6)
    for _ in range(3000):
        n = sized_matrix(sizes / 3, np.dot(sizes / 3, n)) @ n
    expected = math.log(max(abs(np.linalg.eigvals(sized_matrix(sizes**2 / 9, np.dot(sizes / 3, n))))))
    (invasion,) = adaptive.invade(Sized(), lambda size: size**2 / 9, resident=lambda size: size / 3, starts=1)
    assert invasion.exponent == pytest.approx(expected, abs=1e-8)


def test_a_name_that_the_model_uses_keeps_its_meaning():
    class Own(Foragers):
        def cues(self, community):
            return {"stage": 1.0}

    (invasion,) = adaptive.invade(Own(), by_function, resident={"e": 0.6}, starts=1)
    assert invasion.exponent == pytest.approx(plain_exponent((0.6, 0.6), (0.4, 0.4)), abs=1e-8)


def test_a_model_that_reads_one_type_is_refused_such_a_resident():
    class First(Foragers):
        def environment(self, community):
            return community.types[0].action.e * community.total

    with pytest.raises(adaptive.ModelError, match="types"):
        adaptive.attractors(First(), resident=by_function, starts=1)


class Harvested(Flow):
    """A pulse thins both stages, and leaves the temperature, which tends to 3, as it is."""

    density = ("J", "A")
    actions = {"x": (0.0, 1.0)}
    season = 1.0
    pulses = (0.5,)
    variables = ("T",)
    signed = ("T",)

    def growth(self, action, c):
        return [[-1.0, (2 + action.x + c.T) / (1 + c.total)], [1.0, -0.5]]

    def update(self, c):
        return 0.1 * (3 - c.T)

    def pulse_growth(self, action, c):
        return [[0.9, 0.0], [0.0, 0.9]]


def test_a_pulse_keeps_the_variables_of_a_resident_that_acts_by_stage():
    (attractor,) = adaptive.attractors(Harvested(), resident=lambda stage: 0.5 + 0 * stage, starts=1)
    assert attractor.mean["T"] == pytest.approx(3)
