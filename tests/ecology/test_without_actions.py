"""Models in which no species has an action, so that nothing evolves."""

from dataclasses import dataclass

import pytest

import adaptive
import scenarios
from adaptive import Flow, ModelError, Species


@dataclass(frozen=True)
class Rivals(Flow):
    pressure: float = 1.5
    species = {"weak": Species("W"), "strong": Species("S")}

    def growth_weak(self, action, c):
        return 1 - c.W - self.pressure * c.S

    def growth_strong(self, action, c):
        return 1 - c.S - 0.5 * c.W


def test_without_actions_the_first_species_is_not_special():
    (attractor,) = adaptive.attractors(Rivals())
    assert (attractor.kind, attractor.lost, attractor.mean["S"]) == ("equilibrium", ["W"], pytest.approx(1.0))
    assert str(adaptive.attractors(Rivals())).startswith("In Rivals, the population")


def test_the_analyses_of_pure_ecology(here):
    mild = Rivals(0.5)
    assert adaptive.equilibria(mild)[0].state == pytest.approx({"W": 2 / 3, "S": 2 / 3})
    swept = adaptive.sweep(mild, {"pressure": [0.5, 1.5]}, starts=1)
    assert [row[0]["mean"]["S"] for row in swept.attractors] == pytest.approx([2 / 3, 1])
    assert adaptive.simulate(mild, 200).states["W"][-1] == pytest.approx(2 / 3)
    assert "Nothing in it evolves" in scenarios.write_report(scenarios.run(mild), here / "out", dpi=50).read_text()
    with pytest.raises(ModelError, match="no action to evolve, which `ess` needs"):
        adaptive.ess(mild)
    with pytest.raises(ModelError, match="no action to evolve"):
        adaptive.attractors(mild, resident={"x": 1})


@pytest.mark.long
def test_four_competitors_in_chaos():
    """Vano et al. (2006) give the Lyapunov exponent 0.0203."""

    class Vano(Flow):
        species = {name: Species(name.upper()) for name in "abcd"}

        def growth_a(self, action, c):
            return 1 - c.A - 1.09 * c.B - 1.52 * c.C

        def growth_b(self, action, c):
            return 0.72 * (1 - c.B - 0.44 * c.C - 1.36 * c.D)

        def growth_c(self, action, c):
            return 1.53 * (1 - 2.33 * c.A - c.C - 0.47 * c.D)

        def growth_d(self, action, c):
            return 1.27 * (1 - 1.21 * c.A - 0.51 * c.B - 0.35 * c.C - c.D)

    assert adaptive.cycles(Vano()).attractor.lyapunov == pytest.approx(0.0203, abs=0.002)
