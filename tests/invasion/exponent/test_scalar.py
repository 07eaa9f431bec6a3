"""The exponents of mutants whose growth is one number, against plain Python."""

import math
from dataclasses import dataclass

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx

import adaptive
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.invasion.exponent.compute import exponents
from tests import models, reference


@dataclass(frozen=True)
class Random(adaptive.Map):
    """A family of maps. A gambler's growth is multiplied by `low` below the density `edge`, and else by `high`."""

    r: float
    theta: float
    survival: float
    edge: float
    low: float
    high: float
    actions = {"effort": (0.0, 1.0), "gamble": (0.0, 1.0)}

    def environment(self, community):
        return community.N

    def growth(self, action, N):
        effort, gamble = action
        factor = self.survival * (1 - effort) + (0.5 + effort) * math.exp(self.r * (1 - N**self.theta))
        return factor * (self.low if self.edge > N else self.high) if gamble > 0.5 else factor


def ramp(N, level=0.5, slope=0.0, gamble=0.0):
    return min(1.0, max(0.0, level + slope * (N - 1))), gamble


unit = st.floats(0, 1)
factors = st.sampled_from([0.0, 1e-300, 1e300, 1e-40, 1.0, 3.0])
maps = st.builds(
    Random, st.floats(1, 3.2), st.floats(0.6, 1.1), st.floats(0.01, 0.5), st.floats(0.05, 2), factors, factors
)
rules = st.tuples(unit, st.floats(-0.3, 0.3), unit)


@given(maps, rules, st.lists(rules, min_size=1, max_size=20))
@example(Random(3.0, 1.0, 0.01, 1.0, 1e-300, 1e300), (0.5, 0, 0), [(0.2, 0.1, 1), (0.2, 0.1, 0)])
@example(Random(3.0, 1.0, 0.01, 0.3, 0.0, 1e300), (0.5, 0, 0), [(0.2, 0.1, 1), (0.2, 0.1, 0)])
def test_the_kernel_matches_plain_python(model, resident, mutants):
    def strategy(values):
        return adaptive.Function(ramp, **dict(zip(("level", "slope", "gamble"), values, strict=True)))

    def growth(values):
        return lambda N: model.growth(ramp(N, *values), N)

    resident = (*resident[:2], 0.0)  # The resident never gambles.
    study = Study.of(model, {"resident": strategy(resident), "steps": 1000, "transient": 300})
    attractor = settle(Community(study))
    if attractor.kind not in ("equilibrium", "cycle", "chaotic"):
        return
    orbit = np.exp(attractor.points[:, 0]).tolist()
    assert orbit[1:] == approx([N * growth(resident)(N) for N in orbit[:-1]], rel=1e-9)
    expected = [reference.exponent(orbit, growth(mutant), growth(resident)) for mutant in mutants]
    result = exponents(attractor, [strategy(mutant) for mutant in mutants])
    assert result.exponent == approx(expected, rel=1e-9, abs=1e-9)


def test_factors_that_underflow_still_count():
    """At r = 8 the factor exp(r (1 - N)) reaches exp(-1088), and the mean of N is 1 whatever r is."""
    for invasion in adaptive.invade(models.Ricker(), [{"r": 1}, {"r": 9}], resident={"r": 8}, starts=1):
        assert (invasion.verdict, invasion.exponent) == ("undecided", approx(0, abs=0.15))
