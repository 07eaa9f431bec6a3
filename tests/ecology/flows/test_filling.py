"""Stages that are empty until something flows in, against closed forms and plain scipy."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import adaptive
from adaptive import Delay, Flow, Map
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.attractors.time_series import run_for
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study


def final_state(model, duration, **options):
    """Return each named state at the time `duration`."""
    community = Community(Study.of(model, options))
    run = run_for(community, initial_state(community), duration, samples=2)
    assert run.halt is None, run.halt.reason
    return {name: values[-1] for name, values in community.observe(run.rows, each_stage=True).items()}


@dataclass(frozen=True)
class Aphids(Flow):
    """Frost kills every aphid, and the eggs hatch on day 120. A trace of aphids would multiply by e^20 before then."""

    season = 365.0
    pulses = (120.0, 365.0)
    density = ("A", "E")
    actions = {"x": (0.01, 0.9)}

    def growth(self, a, c):
        births = 0.25 / (1 + c.A)
        return [[(1 - a.x) * births - 0.03, 0], [a.x * births, -0.02]]

    def pulse_growth(self, a, c):
        if c.time == 120.0:
            return [[1.0, 0.01], [0.0, 0.0]]
        return [[0.0, 0.0], [0.0, 1.0]]


def test_a_stage_that_a_pulse_empties_stays_empty():
    def rate(_, y):
        births = 0.25 * y[0] / (1 + y[0])
        return [0.8 * births - 0.03 * y[0], 0.2 * births - 0.02 * y[1]]

    eggs = 2.0
    for _ in range(8):
        eggs = solve_ivp(rate, (120, 365), [0.01 * eggs * math.exp(-2.4), 0], rtol=1e-11, atol=1e-14).y[1, -1]
    (cycle,) = adaptive.attractors(Aphids(), resident={"x": 0.2}, starts=3).attractors
    assert cycle.min["A"] == 0
    assert cycle.max["E"] == pytest.approx(eggs, rel=1e-7)
    assert not cycle.states["A"][cycle.time < 115].any()


@dataclass(frozen=True)
class Islands(Flow):
    """The richer island is empty at the start."""

    speed: float = 1.0
    actions = {"move": (0.0, 1.0)}
    density = ("home", "island")
    start = {"home": 1.0, "island": 0.0}

    def growth(self, a, c):
        move = self.speed * a.move
        return [[self.speed * (1 - c.home) - move, move], [move, self.speed * (2 - c.island) - move]]


def test_a_stage_that_nothing_reaches_stays_empty_with_a_note():
    result = adaptive.attractors(Islands(), resident={"move": 0.0})
    (equilibrium,) = result.attractors
    assert equilibrium.max["island"] == 0
    assert any("Nothing flows into island" in note and "rate 2." in note for note in result.notes)
    assert not adaptive.attractors(Islands(), resident={"move": 0.1}).notes


@pytest.mark.parametrize("speed", [1e-6, 1.0, 1e6])
def test_a_minute_inflow_is_followed_in_any_unit_of_time(speed):
    move = 1e-14
    island = final_state(Islands(speed), 5 / speed, resident={"move": move})["island"]
    assert island == pytest.approx(move * math.expm1(10) / 2, rel=1e-7, abs=0)


def test_equilibria_fill_the_stages_that_are_fed():
    equilibria = adaptive.equilibria(Islands(), resident={"move": 0.1}).equilibria
    assert any(equilibrium.stable and equilibrium.state["island"] > 1.8 for equilibrium in equilibria)


@dataclass(frozen=True)
class Diapause(Flow):
    """Growth, and then resting eggs once the heat sum W passes a threshold."""

    season = 4.0
    pulses = (4.0,)
    actions = {"u": (0.0, 1.0)}
    density = ("active", "eggs")
    variables = ("W",)
    signed = ("W",)
    start = {"active": 0.5, "eggs": 0.0, "W": 0.0}

    def growth(self, a, c):
        return [[1 - a.u, 0], [a.u, 0]]

    def update(self, c):
        return dict(W=1.0)

    def pulse_growth(self, a, c):
        return [[0, 1 / (1 + c.eggs)], [0, 0]]

    def pulse_update(self, c):
        return dict(W=0.0)


def heat(W, at=2.0):
    return 1.0 if at < W else 0.0


def test_a_threshold_fills_an_empty_stage_in_each_season():
    (cycle,) = adaptive.attractors(Diapause(), resident=heat).attractors
    fecundity = 2 * math.exp(2)
    assert cycle.max["eggs"] == pytest.approx(fecundity - 1, rel=1e-7)
    assert cycle.lyapunov == pytest.approx(-math.log(fecundity) / 4, abs=1e-4)


@dataclass(frozen=True)
class Spores(Flow):
    """Cells make spores once the clock T passes 1. Until then any spores decay."""

    pace: float = 1.0
    decay: float = 0.6
    actions = {"u": (0.0, 1.0)}
    density = ("V", "S")
    variables = ("T",)
    signed = ("T",)
    start = {"V": 1.0, "S": 0.0, "T": 0.0}

    def growth(self, a, c):
        return [[1 - c.V, 0], [a.u, -self.decay]]

    def update(self, c):
        return dict(T=self.pace)


def abrupt(T):
    return 0.5 if T > 1 else 0.0


def gradual(T):
    return min(max(T - 1, 0.0), 1.0)


@pytest.mark.parametrize("spores", [0.0, 1e-12, 1.0])
@pytest.mark.parametrize(("pace", "decay"), [(1.0, 0.6), (1e-2, 0.6), (1e-4, 0.6), (1.0, 1e4)])
def test_a_threshold_fills_a_stage_however_far_it_has_decayed(spores, pace, decay):
    state = final_state(Spores(pace, decay), 1 / pace + 1, resident=abrupt, start={"S": spores})
    left_over = spores * math.exp(-decay * (1 / pace + 1))
    assert state["S"] == pytest.approx(left_over - 0.5 * math.expm1(-decay) / decay, rel=1e-7)


def test_an_inflow_may_begin_gradually():
    state = final_state(Spores(decay=0.0), 1.5, resident=gradual)
    assert state["S"] == pytest.approx(0.125, rel=1e-7)


@dataclass(frozen=True)
class Lagged(Delay):
    """B is made at a constant rate, and C in proportion to B one unit of time earlier."""

    actions = {"u": (0.0, 1.0)}
    density = ("A", "B", "C")
    lag: float = 1.0
    delays = ("lag",)
    start = {"A": 1.0, "B": 0.0, "C": 0.0}

    def growth(self, a, c):
        return [[0, 0, 0], [a.u, 0, 0], [c.past.lag.B, 0, 0]]


def test_a_delay_reads_a_stage_that_was_empty():
    assert final_state(Lagged(), 0.9, resident={"u": 1.0})["C"] == 0
    assert final_state(Lagged(), 3.0, resident={"u": 1.0})["C"] == pytest.approx(2.0, rel=1e-7)


CHAIN = np.eye(6, k=-1) - np.eye(6) + np.diag([0, 0, 0, 0, 0, 3.0])


@dataclass(frozen=True)
class Chain(Flow):
    """Each stage feeds the next, and the last multiplies."""

    actions = {"u": (0.0, 1.0)}
    density = tuple("ABCDEF")
    start = dict.fromkeys("BCDEF", 0.0) | {"A": 1.0}

    def growth(self, a, c):
        return CHAIN


def test_a_chain_of_empty_stages_fills_link_by_link():
    state = final_state(Chain(), 0.01, resident={"u": 0.5})
    assert [state[name] for name in "ABCDEF"] == pytest.approx(expm(0.01 * CHAIN)[:, 0], rel=1e-6, abs=0)


@dataclass(frozen=True)
class Patches(Map):
    away: float = 3.0
    actions = {"u": (0.0, 1.0)}
    density = ("home", "island")
    start = {"home": 1.0, "island": 0.0}

    def growth(self, a, c):
        return [[math.exp(2.2 * (1 - c.home)), 0], [0, self.away * c.home]]


@dataclass(frozen=True)
class Flooded(Flow):
    kept: float = 0.5
    season = 1.0
    pulses = (0.5,)
    actions = {"u": (0.0, 1.0)}
    density = ("home", "island")
    start = {"home": 1.0, "island": 0.0}

    def growth(self, a, c):
        return [[1 - c.home, 0], [0, 1 + math.sin(2 * math.pi * c.time)]]

    def pulse_growth(self, a, c):
        return [[0.9, 0], [0, self.kept]]


@pytest.mark.parametrize(
    ("model", "noted"), [(Patches(3.0), True), (Patches(1.0), False), (Flooded(0.38), True), (Flooded(0.36), False)]
)
def test_a_trace_is_judged_over_the_whole_cycle(model, noted):
    notes = adaptive.attractors(model, resident={"u": 0.5}, starts=1).notes
    assert any("Nothing flows into island" in note for note in notes) == noted
