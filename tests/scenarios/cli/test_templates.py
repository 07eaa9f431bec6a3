"""`adaptive new` has a working model of every kind, and `adaptive show` tells a model back."""

import math
import re
import shlex

import pytest

from scenarios.cli.templates import KINDS

KNOWN = {
    "seasonal": ("optimum", 15.0),
    "pulse": ("uptake", math.sqrt(math.log(100) / 24 / 0.05)),
    "space": ("best", 0.5),
    "carried": ("gift", 0.5),
    "game": ("effort", 0.5),
    "matrix": ("swerve", 0.8),
}
"""Singular points that follow from symmetry or a line of algebra."""


def told(cli, file):
    """Return the words in which `show` tells back a model."""
    return " ".join(cli("show", file, "--json").data["words"])


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_takes_its_first_step(kind, cli):
    cli("new", "mine.py", "--kind", kind)
    data = cli("show", "mine.py", "--json").data
    assert data["notes"] == [] and "At the start, " in " ".join(data["words"])
    assert "Is that meant?" not in " ".join(data["words"])


@pytest.mark.long
@pytest.mark.parametrize("kind", [*KNOWN, "record", "species", "ecology"])
def test_the_commands_that_a_template_suggests_work(kind, cli, here):
    cli("new", "mine.py", "--kind", kind)
    _, other = re.findall(r"^    adaptive (.*)", (here / "mine.py").read_text(), re.MULTILINE)
    coarse = ("--grid", 4) if other.startswith(("pip", "sweep")) else ()
    assert cli(*shlex.split(other), "--json", *coarse).data
    if kind in KNOWN:
        (point,) = cli("singular", "mine.py", "--grid", 6, "--starts", 1, "--json").data["points"]
        assert point["traits"] == pytest.approx(dict([KNOWN[kind]]), abs=1e-5)


def test_a_records_file_is_never_replaced(cli, here):
    (here / "mine.csv").write_text("my data")
    assert "mine.csv already exists" in cli("new", "mine.py", "--kind", "record", status=2).stderr
    assert [(path.name, path.read_text()) for path in here.iterdir()] == [("mine.csv", "my data")]


MISTAKEN = """
from adaptive import Flow

class Mine(Flow):
    actions = {"x": (0.0, 1.0), "y": (0.0, 1.0)}
    variables = ("R",)
    start = {"N": 2.0, "R": 4.0}

    def growth(self, action, c):
        return action.x * c.R - sum(t.action.y for t in c.types)

    def update(self, c):
        return 1 - c.R * c.N
"""


def test_the_first_step_can_be_checked_by_hand_and_an_idle_action_is_named(cli, here):
    (here / "mine.py").write_text(MISTAKEN)
    words = told(cli, "mine.py")
    assert "dN/dt = growth × N" in words
    assert "N = 2 changes at the rate 3 and R = 4 changes at the rate -7." in words
    assert "own y has no effect" in words and "own x has" not in words


def test_a_pulse_is_told_with_what_it_leaves_alone(cli, here):
    pulse = "    season, pulses = 3, (2,)\n\n    def pulse_growth(self, action, c):\n        return action.y\n"
    (here / "mine.py").write_text(MISTAKEN + pulse)
    words = told(cli, "mine.py")
    assert "At time 2 of each season, `pulse_growth` multiplies N. A pulse leaves R alone." in words
    assert "N goes from 2 to 1 and R goes from 4 to 4" in words and "no effect" not in words


SLIPS = """
import numpy as np
from adaptive import Map

class Mine(Map):
    actions = {"x": (0.0, 1.0)}
    density = ("J", "A")
    cost = 0.25

    def noise(self, rng, n):
        return dict(year=np.random.uniform(2, 2.000001, n))

    def cue(self, c):
        return dict(year=c.year)

    def growth(self, action, c):
        crowding = sum(c.total * t.action.x for t in c.types)
        return [[0, c.year / (1 + crowding)], [action.x, self.cost]]
"""


def test_the_slips_of_a_first_model_are_shown(cli, here):
    (here / "mine.py").write_text(SLIPS)
    data = cli("show", "mine.py", "--json").data
    words = " ".join(data["words"])
    notes = " ".join(data["notes"])
    assert "with year = 2, J goes" in words and "one individual in J gives 0.5 to A." in words
    assert "Nothing calls the method `cue`. Did you mean `cues`?" in words
    assert "split into two types that are alike" in notes and "can't be repeated" in notes
    assert "best-reply" not in data["strategies"]
    assert "write `cost: float = 0.25`" in " ".join(cli("show", "mine.py", "--set", "cost=1", status=2).stderr.split())
    refusal = cli("derive", "mine.py", "--cue", "year", status=2).stderr
    assert "return it from a method `cues`" in " ".join(refusal.split())
    pair = ("--resident", "x=0.4", "--resident", "x=0.6", "--duration", 2, "--json", "--transient", 100, "--steps", 200)
    assert "results with several types are wrong" in " ".join(cli("simulate", "mine.py", *pair).data["notes"])
