"""A mutant arises where the residents are, and a richer stage counts only if the mutant can get there."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx

import adaptive
from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.constants import ABSENT
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import Method, estimate_by
from adaptive.invasion.exponent.reachable import reachable_stages


def test_reachable_stages_follow_the_columns():
    matrix = np.array([[1, 0, 0, 1], [2, 0, 0, 0], [0, 3, 0, 0], [0, 0, 0, 5]])
    assert reachable_stages(matrix, np.array([True, False, False, False])).tolist() == [True, True, True, False]


@dataclass(frozen=True)
class Island(adaptive.Map):
    """Only those with x above 0.5 move to the island, where they would multiply by 3."""

    r: float = 1.0
    actions = {"x": (0.0, 1.0)}
    density = ("home", "island")
    start = {"home": 0.7, "island": 0.0}

    def growth(self, action, c):
        at_home = math.exp(self.r * (1 - c.home) + 0.1 * action.x)
        return [[at_home, 0.5], [max(action.x - 0.5, 0.0) * 1e-9, 3 * math.exp(-c.island)]]


@pytest.mark.parametrize(
    ("r", "methods"),
    [
        (1.0, [Method.FLOQUET, Method.REPEATED_PERIODS, Method.PERRON_ROOT]),
        (2.2, [Method.FLOQUET, Method.REPEATED_PERIODS, Method.PERRON_ROOT]),
        (3.0, [Method.LONG_RUN, Method.LONG_RUN_FROM_RESIDENT]),
    ],
)
def test_every_method_counts_only_the_stages_that_are_reached(r, methods):
    study = Study.of(Island(r), {"resident": {"x": 0.0}, "steps": 4000})
    attractor = settle(Community(study))
    mutants = Pack([study.fit({"x": x}) for x in (0.3, 0.8, 0.0)])
    for method in methods:
        stays, moves, same = estimate_by(method, attractor, 0, 0, mutants).mean
        assert (stays, same) == (approx(0.03, abs=1e-10), 0), method
        assert moves == approx(math.log(3), abs=1e-8 if attractor.sample.repeats else 5e-3), method


def test_all_stages_count_in_the_empty_habitat():
    assert adaptive.invade(Island(), {"x": 0.0}, resident="none")[0].exponent == approx(math.log(3))


@dataclass(frozen=True)
class Refuge(adaptive.Flow):
    """Two patches exchange individuals at the rate `mixing`. A refuge feeds them, and only x above 0.5 enters it."""

    mixing: float = 1.0
    refuge_growth: float = -1.0
    season = 1.0
    actions = {"x": (0.0, 1.0)}
    density = ("refuge", "a", "b")

    def growth(self, action, c):
        local = 1 + 0.5 * math.sin(2 * math.pi * c.time) + 0.1 * action.x - c.a - c.b - self.mixing
        return [
            [self.refuge_growth, max(action.x - 0.5, 0.0) * 1e-12, 0.0],
            [9 * self.mixing, local, self.mixing],
            [0.0, self.mixing, local],
        ]


@pytest.mark.parametrize("mixing", [1.0, 1e5])
@pytest.mark.parametrize("method", [Method.FLOQUET, Method.REPEATED_PERIODS])
def test_no_solver_leaks_into_a_refuge(mixing, method):
    """The residents' cycle is found while the refuge is a sink, and the mutants then meet one that is rich."""
    options = {"resident": {"x": 0.0}}
    cycle = settle(Community(Study.of(Refuge(mixing, -50.0), options | {"start": {"refuge": 0.0, "a": 0.5, "b": 0.5}})))
    study = Study.of(Refuge(mixing, 60.0), options)
    rows = cycle.sample.rows.copy()
    cycle.community.layout.state(rows)[:, 0] = ABSENT
    cycle = dataclasses.replace(cycle, community=Community(study), orbit=dataclasses.replace(cycle.sample, rows=rows))
    stays, enters = estimate_by(method, cycle, 0, 0, Pack([study.fit({"x": x}) for x in (0.3, 0.8)])).mean
    assert stays == approx(0.03, abs=1e-7)
    assert enters == approx(60, abs=1e-3)


@dataclass(frozen=True)
class FromTable(adaptive.Strategy):
    table: dict

    def act(self, cues):
        return self.table["x"]


@pytest.mark.filterwarnings("ignore::adaptive.core.errors.InterpretedWarning")
def test_a_mutant_that_differs_only_in_a_dict_is_not_the_resident():
    mutants = [FromTable({"x": 0.3}), FromTable({"x": 0.1})]
    result = adaptive.invade(Island(), mutants, resident=FromTable({"x": 0.1}), starts=1)
    assert [invasion.exponent for invasion in result] == [approx(0.02), 0]
