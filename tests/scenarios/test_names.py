"""Python reads the micro sign in code as a Greek mu, and ϕ as φ. Either spelling works wherever a name is given."""

import pytest
from pytest import approx

import adaptive
import scenarios
import strategies

MICRO = "\N{MICRO SIGN}"
MU = "\N{GREEK SMALL LETTER MU}"
PHI = "\u03c6"
OTHER_PHI = "\N{GREEK PHI SYMBOL}"

# Written with mu and phi, which each test may respell.
MODEL = """
import math
from dataclasses import dataclass
from adaptive import Map, Scenario

@dataclass(frozen=True)
class Greek(Map):
    cμ: float = 0.5
    actions = {"μ": (0.1, 2.0)}
    density = "φ"
    limits = {"cμ": (0, 1)}

    def growth(self, action, community):
        return math.exp(action.μ - self.cμ * action.μ**2 - community.φ)

def ruleμ(φ, kμ=0.5):
    return kμ + 0 * φ

greek = Scenario(Greek(), strategies={"lowμ": {"μ": 0.2}}, ranges={"μ": (0.2, 1.8)}, traits="μ", start={"φ": 0.3})
"""


def as_typed(text):
    return text.replace(MU, MICRO).replace(PHI, OTHER_PHI)


@pytest.fixture
def greek(here):
    (here / "greek.py").write_text(MODEL, encoding="utf-8")
    (here / "rule.csv").write_text(as_typed("φ,μ\n0,0.5\n1,0.5\n"), encoding="utf-8")
    return scenarios.get("greek.py")


@pytest.mark.parametrize("mutant", ["μ=0.5", "μ=kμ+0*φ*cμ,kμ=0.5", "lowμ(μ=0.5)", "greek.py:ruleμ(kμ=0.5)", "rule.csv"])
def test_every_form_of_strategy(mutant, greek):
    rule = greek.strategy(strategies.parse(as_typed(mutant), greek))
    assert rule.label == greek.strategy(strategies.parse(mutant, greek)).label


def test_the_command_and_a_scenario_file(greek, cli, here):
    def run(line):
        return cli(*as_typed(line).split(), "--starts", 1, "--json").data

    data = run("invade greek.py --resident μ=1 --mutant lowμ --set cμ=0.25 --start φ=2")
    assert data["invasions"][0]["exponent"] == approx(0.19 - 0.75)
    assert run("pip greek.py --trait μ --grid 2")["residents"] == [0.2, 1.8]
    swept = run("sweep greek.py --vary cμ=0.4,0.5 --trait μ=0.5:1.9")
    assert [point["singular"][0]["traits"][MU] for point in swept["points"]] == approx([1.25, 1])
    text = 'model = "greek.py"\ntraits = ["μ"]\n[parameters]\n"cμ" = 0.4\n[ranges]\n"μ" = [1, 2]\n[analyses.singular]\n'
    (here / "study.toml").write_text(as_typed(text), encoding="utf-8")
    assert run("run study.toml --set cμ=0.3")["singular"]["points"][0]["traits"] == approx({MU: 1 / 0.6})


def test_python(greek):
    changed = greek.set(**{"c" + MICRO: 0.25})
    assert vars(changed.model) == {"c" + MU: 0.25}
    assert adaptive.Fixed(**{MICRO: 1}).with_traits(**{MICRO: 2}).traits == {MU: 2}
    result = scenarios.run(changed, traits=MICRO, range={MICRO: (1, 2)}, start={OTHER_PHI: 1}, grid=2, starts=1)
    assert result["pip"].exponent[0, 1] == approx(0.25)
    with pytest.raises(adaptive.InputError, match="given twice"):
        adaptive.Fixed(**{MICRO: 1, MU: 2})
