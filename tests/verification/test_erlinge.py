"""Values from an independent implementation of Erlinge et al. (1984), and of our extension."""

import math
from dataclasses import dataclass, replace

import pytest
from pytest import approx

import adaptive
from scenarios.papers.erlinge.model import Generalist
from scenarios.papers.erlinge.reproduce import PANELS


def variability(scenario):
    """Return S, the standard deviation of log10 vole density between years."""
    return adaptive.cycles(scenario).statistics["V"].variability


@pytest.mark.parametrize(
    ("panel", "expected"),
    [
        ("A", (11.77755, 0, 0)),
        ("B", (443.5139, 0, 16.15613)),
        ("Bn", (484.4247, 0, 9.855152)),
        ("C", (80.42619, 186.4725, 102.1720)),
        ("D", (48.31343, 260.4363, 71.31371)),
    ],
)
def test_five_years(panel, expected):
    """`expected` is (V, A, P) after five years."""
    states = adaptive.simulate(PANELS[panel], 5).states
    assert [values[-1] for values in states.values()] == approx(expected, rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("panel", "name", "S", "S_tolerance", "ranges", "range_tolerance"),
    [
        ("A", "cycle of period 4", 0.5962, 0.001, {"V": (8.9271, 1020.9)}, 1e-3),
        ("B", "chaotic", 0.515, 0.015, {}, 0),
        ("Bn", "chaotic", 0.553, 0.015, {}, 0),
        ("C", "quasiperiodic", 0.395, 0.003, {"V": (21.585, 692.0), "A": (28.306, 356.04), "P": (27.07, 138.26)}, 5e-3),
        (
            "D",
            "cycle of period 1",
            0,
            1e-4,
            {"V": (127.53, 177.88), "A": (112.42, 124.51), "P": (88.235, 90.580)},
            1e-3,
        ),
    ],
)
def test_panels(panel, name, S, S_tolerance, ranges, range_tolerance):
    """Each system has its kind of attractor, between-year variability S, and (minimum, maximum) of each state."""
    result = adaptive.cycles(PANELS[panel], steps=32_000 if name == "chaotic" else None)
    attractor = result.attractor
    voles = result.statistics["V"]
    assert (attractor.name, voles.variability) == (name, approx(S, abs=S_tolerance))
    for state, ends in ranges.items():
        assert ends == approx((attractor.min[state], attractor.max[state]), rel=range_tolerance)
    assert (attractor.lyapunov > 0.1) == (name == "chaotic")
    if panel in "AC":
        assert voles.main_period == approx({"A": 2, "C": 4.75}[panel], abs=0.05)


def test_the_annual_state():
    states = adaptive.simulate(PANELS["D"], 300).states
    assert [values[-1] for values in states.values()] == approx((127.963, 112.426, 89.6892), rel=1e-5)


def test_without_seasons():
    attractor = adaptive.attractors(PANELS["A"].set(K_lo=400, K_hi=400), starts=1)[0]
    assert (attractor.period, attractor.min["V"], attractor.max["V"]) == approx((1.61, 255.4, 569.8), rel=3e-3)


@pytest.mark.parametrize(
    ("Fr_a", "S"), [(50, 0.441), (75, 0.363), (100, 0.274), (125, 0.110), (150, 0), (300, 0), (400, 0.436)]
)
def test_damping(Fr_a, S):
    assert variability(PANELS["D"].set(Fr_a=Fr_a)) == approx(S, abs=0.005)


@dataclass(frozen=True)
class DelayedCapacity(Generalist):
    """The paper's model, with its seasons 0.4 years later."""

    def capacity(self, time):
        return 400 + 200 * math.sin(2 * math.pi * (time - 0.4))


@pytest.mark.long
@pytest.mark.parametrize(
    ("panel", "parameters", "S"),
    [
        ("A", {"wave": "square"}, 0.63),
        ("C", {"wave": "square"}, 0.29),
        ("D", {"wave": "square"}, 0),
        ("C", {"wave": "triangle"}, 0.42),
        ("D", {"K_p": 4}, 0.59),
        ("D", {"K_p": 100}, 0.42),
        ("D", {"K_p": 500}, 0.12),
        ("D", {"K_p": 40_000}, 0.39),
    ],
)
def test_other_readings(panel, parameters, S):
    """S under other readings of what the paper leaves unstated."""
    assert variability(PANELS[panel].set(**parameters)) == approx(S, abs=0.01)


def test_a_subclass_changes_the_seasons():
    shifted = replace(PANELS["D"], model=DelayedCapacity())
    assert adaptive.attractors(shifted, starts=1)[0].max["V"] == approx(177.88, rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("panel", "h", "expected", "tolerance"),
    [
        ("D", 1, (-0.047986, 0, 0.043410, -0.106504, 0.089126), 1e-5),
        ("D", 3, (-0.042287, -0.027457, -0.013327, -0.093423, 0.079312), 2e-4),
        ("C", 1, (-0.04167, 0, 0.02055, -0.10597, 0.08812), 5e-4),
    ],
)
def test_exponents(panel, h, expected, tolerance):
    switching = [{"h": mutant_h, "bias": 0} for mutant_h in (0, 1, 2)]
    biased = [{"h": h, "bias": bias} for bias in (-0.5, 0.5)]
    result = adaptive.invade(PANELS[panel], switching + biased, resident={"h": h, "bias": 0}, starts=1)
    assert [invasion.exponent for invasion in result] == approx(expected, abs=tolerance)


def test_switching_has_no_singular_point():
    result = adaptive.singular(PANELS["D"], "h", range=(0, 4), grid=5, starts=1)
    assert [(point.traits["h"], point.classification) for point in result] == [(4, "boundary")]
    assert result.scan[1, 2] == approx(0.04585, abs=1e-5)


def test_habitat_preference():
    """The predator's bias towards voles evolves to a CSS, at which the voles fluctuate between years again."""
    result = adaptive.singular(PANELS["D"], "bias", grid=5, starts=1)
    (point,) = result
    assert result.scan[1, 2] == approx(0.19809, abs=1e-5)
    assert point.traits["bias"] == approx(1.5635, abs=0.002)
    assert (point.classification, point.globally_invadable) == ("css", False)
    assert (point.hessian[0][0], point.jacobian[0][0]) == (approx(-0.0066, abs=3e-4), approx(-0.13, abs=0.01))
    evolved = adaptive.cycles(PANELS["D"], resident={"h": 1, **point.traits})
    assert evolved.statistics["V"].variability == approx(0.388, abs=0.001)
    assert (evolved.attractor.min["V"], evolved.attractor.max["V"]) == approx((25.2, 351), rel=3e-3)
