"""Every option of every command has an effect, or is named in a note."""

import contextlib
import math
import shlex
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
import typer

import adaptive
import scenarios
from adaptive.analyses.unused_options import idle_option_notes
from adaptive.core.analysis_table import ANALYSES
from adaptive.core.settings import Options, Settings
from adaptive.results.reproduction import Reproduction
from scenarios import catalogue
from scenarios.cli import actions
from scenarios.cli.commands import app
from tests.marks import long_if


@dataclass(frozen=True)
class Calm(adaptive.Map):
    cost: float = 0.5
    species = {"a": adaptive.Species("A", {"x": (0.1, 1.0)}), "b": adaptive.Species("B", {"x": (0.1, 1.0)})}

    def gain(self, x, own, others):
        return 0.5 + x - self.cost * x**2 - (1 + 0.5 * x) * own - 0.2 * others

    def growth_a(self, action, c):
        return math.exp(self.gain(action.x, c.A, c.B))

    def growth_b(self, action, c):
        return math.exp(self.gain(action.x, c.B, c.A))


class Noisy(Calm):
    def noise(self, rng, n):
        return {"luck": rng.normal(0, 0.1, n)}

    def growth_a(self, action, c):
        return math.exp(self.gain(action.x, c.A, c.B) + action.x * c.luck)


MUTANTS = ({"x": 0.6}, {"x": 0.9})
QUICK = {"steps": 200, "transient": 100, "starts": 2}
NOISY = adaptive.Scenario(Noisy(), resident={"x": 0.3}, mutants=MUTANTS, settings=QUICK, analyses={"invade": {}})
CALM = replace(NOISY, model=Calm(), analyses={"pip": {"grid": 3}, "simulate": {}})
COMMANDS = typer.main.get_command(app).commands

# What each command is given besides the option under test, which replaces any of the same name.
BASES = {
    "list": "",
    "show": "calm",
    "new": "mine.py",
    "reproduce": "kaitala",
    "plot": shlex.quote(str(Path(__file__).parents[1] / "results" / "format-1" / "analyses")) + " --out drawn",
    "run": "calm",
    **dict.fromkeys(("attractors", "invade", "cycles", "simulate"), "noisy"),
    **dict.fromkeys(("equilibria", "tournament"), "calm"),
    "pip": "calm --grid 3",
    "landscape": "noisy --grid 3",
    "coexistence": "calm --grid 2 --out saved",
    "compete": "calm --mutant x=0.6 --duration 50",
    "ess": "calm --within x=0.5",
    "derive": "calm",
    "singular": "calm --grid 3",
    "evolve": "calm --max-moves 2",
    "sweep": "calm --vary cost=0.4:0.6 --grid 2",
    "track": "calm --vary cost=0.4:0.6 --grid 2 --range 0.1:0.3",
}
VALUES = {
    "--resident": "x=0.4",
    "--species": "b",
    "--with": "b:x=0.2",
    "--set": "cost=0.7",
    "--start": "B=0",
    "--steps": "300",
    "--transient": "150",
    "--starts": "3",
    "--seed": "5",
    "--jobs": "2",
    "--scheduler": "somewhere",
    "--tolerance": "0.001",
    "--max-steps": "400",
    "--out": "saved",
    "--format": "svg",
    "--mutant": "x=0.7",
    "--trait": "b:x",
    "--range": "0.2 0.9",
    "--grid": "4",
    "--refine": "1",
    "--within": "fixed",
    "--threshold": "0.5",
    "--cue": "A",
    "--frequency": "0.01",
    "--duration": "1",
    "--samples": "7",
    "--attractor": "1",
    "--at": "0.8",
    "--method": "stochastic",
    "--max-moves": "1",
    "--max-types": "1",
    "--mutation": "0.2",
    "--size": "20",
    "--replicates": "16",
    "--turnover": "2",
    "--mutation-rate": "0.5",
    "--vary": "cost=0.3,0.5",
    "--kind": "ode",
    "--dpi": "100",
    "--columns": "1",
    "--style": "bw",
    "--figure": "pip",
    "--title": "Voles",
    "--legend": "none",
    "--color": "navy",
    "--cmap": "viridis",
}
# Options that show their effect only in another setting: the base that has it, and the option's value.
SPECIAL = {
    ("ess", "--trait"): ("calm --within x=0.5", "x=0.2:0.4"),
    ("equilibria", "--species"): ("calm --resident x=0.4", "b"),
    ("coexistence", "--out"): ("calm --grid 2", "saved"),
    ("coexistence", "--log"): ("calm --grid 3", ""),
    ("sweep", "--species"): ("calm --vary cost=0.4:0.6 --grid 2 --resident x=0.4", "b"),
    ("sweep", "--set"): ("calm --vary x=0.4:0.6 --grid 2", "cost=0.7"),
    ("sweep", "--log"): ("calm --vary cost=0.4:0.6 --grid 3", ""),
    ("pip", "--refine"): ("calm --grid 5 --out saved", "1"),
    ("evolve", "--range"): ("calm --max-moves 2", "0.5 0.9"),
    ("evolve", "--duration"): ("calm --max-moves 2", "0.001"),
    ("evolve", "--max-types"): ("competition --resident x=0 --max-moves 2", "1"),
    ("evolve", "--log"): ("calm --max-moves 2 --method stochastic", ""),
    ("invade", "--size"): ("calm --replicates 16", "20"),
    ("evolve", "--assemble"): (
        "competition --set sigma=0.45 --resident x=-0.3492566 --resident x=0.3492566 --max-moves 8",
        "",
    ),
    ("track", "--vary"): ("calm --vary cost=0.4:0.6 --grid 2", "cost=0.5:0.6"),
    ("track", "--species"): ("calm --vary cost=0.4:0.6 --grid 2", "b"),
    ("track", "--resident"): ("calm --vary cost=0.4:0.6 --grid 2 --max-moves 1", "x=0.4"),
    ("track", "--max-moves"): ("calm --vary cost=0.4:0.6 --grid 2", "1"),
    ("track", "--mutation"): (
        "calm --vary cost=0.4:0.6 --grid 2 --max-moves 1 --trait a:x --trait b:x",
        "a:x=1 --mutation b:x=0.1",
    ),
    ("track", "--max-types"): ("competition --vary sigma=0.71:0.7 --resident x=0 --grid 2", "1"),
    ("cycles", "--attractor"): ("kaitala-2a --resident f0=0.6,f1=0", "1"),
    ("compete", "--attractor"): ("kaitala-2a --resident f0=0.6,f1=0 --mutant f0=0.5,f1=0 --duration 5", "1"),
}
# These settle how hard to look, and may well find the same. It is enough that the work asked for the value given.
EFFORT = {"--steps", "--transient", "--starts", "--seed", "--tolerance", "--jobs", "--scheduler"}


def flags_of(command):
    return [one.opts[0] for one in COMMANDS[command].params if one.opts[0].startswith("--")]


def findings(data):
    """Printed JSON without what merely repeats the input."""
    if not isinstance(data, dict):
        return data
    return {key: findings(value) for key, value in data.items() if key not in ("inputs", "notes")}


@pytest.fixture
def observe(cli, tmp_path_factory, monkeypatch):
    """Run a command in an empty folder. Figures are listed but not drawn, and no paper or cluster is really used."""
    read = set()
    asked = []

    def watched(settings, name):
        value = object.__getattribute__(settings, name)
        reader = sys._getframe(1).f_globals["__name__"]
        if name in Options.__annotations__ and reader not in (Settings.__module__, "dataclasses"):
            read.add((name, str(value)))
        return value

    def figures(result, folder, formats, **options):
        asked.append((list(formats), options))
        return []

    def paper(**options):
        asked.append(options)
        return Reproduction("A paper", [], [], [], {})

    def cluster(address):
        if address and "reproduce" in sys.argv:
            asked.append(address)
        return contextlib.nullcontext()

    known = catalogue.built_in() | {"calm": CALM, "noisy": NOISY}
    monkeypatch.setattr("scenarios.toml_files.built_in", lambda: known)
    monkeypatch.setattr(Settings, "__getattribute__", watched, raising=False)
    monkeypatch.setattr("adaptive.plots.draw.save_figures", figures)
    monkeypatch.setattr("scenarios.papers.kaitala.reproduce.reproduce", paper)
    monkeypatch.setattr(actions, "_cluster", cluster)

    def run(*words):
        folder = tmp_path_factory.mktemp("run")
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "argv", ["adaptive", *words])
        read.clear()
        asked.clear()
        done = cli(*words)
        data = getattr(done, "data", done.stdout)
        files = {path: path.read_bytes() for pattern in ("*.py", "*.npz") for path in Path().rglob(pattern)}
        notes = data.get("notes", []) if isinstance(data, dict) else []
        return (findings(data), files, list(asked)), notes, set(read)

    return run


def without(words, flag):
    if flag not in words:
        return words
    at = words.index(flag)
    return words[:at] + words[at + 2 :]


@pytest.mark.parametrize("command", long_if(COMMANDS, ("derive", "track", "evolve")))
def test_every_option_has_an_effect_or_a_note(command, observe):
    baselines = {}
    silent = []
    misreported = []
    for flag in flags_of(command):
        base, value = SPECIAL.get((command, flag), (BASES[command], VALUES.get(flag, "")))
        words = [command, *shlex.split(base)] + ([] if flag == "--json" else ["--json"])
        if tuple(words) not in baselines:
            baselines[tuple(words)] = observe(*words)[0]
        outcome, notes, read = observe(*without(words, flag), flag, *value.split())
        changed = outcome != baselines[tuple(words)]
        noted = any(f"{flag} " in note or f"{flag})" in note or f"`{flag[2:]}`" in note for note in notes)
        setting = ("jobs", "None") if flag == "--scheduler" else (flag[2:], value)
        if not (changed or noted or (flag in EFFORT and setting in read)):
            silent.append(flag)
        if changed and any(f"{flag}) has no effect" in note or f"{flag} has no effect" in note for note in notes):
            misreported.append(flag)
    assert (silent, misreported) == ([], [])


def test_max_steps_has_an_effect_with_a_tolerance(observe):
    words = ["landscape", "noisy", "--at", "0.7", "--grid", "200", "--tolerance", "0", "--json"]
    short, long = (observe(*words, "--max-steps", cap) for cap in ("200", "800"))
    assert short[0] != long[0]
    assert short[1] == long[1] == []


@pytest.mark.portable
def test_a_repeated_option_is_named(cli):
    once = cli("equilibria", "kaitala-4a", "--resident", "f0=1,f1=0", "--json").data
    twice = cli("equilibria", "kaitala-4a", "--resident", "norm", "--resident=f0=1,f1=0", "--json", "--json").data
    assert twice == once | {"notes": ["--resident was given 2 times. Only the last, f0=1,f1=0, is used."]}
    assert "--kind was given 2 times" in cli("new", "mine.py", "--kind", "map", "--kind", "ode").stderr


def test_a_run_names_only_what_none_of_its_analyses_uses():
    result = scenarios.run(CALM, steps=300, mutants=[{"x": 1}], samples=5, traits=["a:x", "b:x"], progress=False)
    assert [note.partition(" has")[0].partition(",")[0] for note in result.notes] == [
        "`samples` (--samples)",
        "`mutants` (--mutant)",
        "Only the first of the `traits` (--trait)",
    ]
    assert [result["pip"].notes, result["simulate"].notes] == [[], result.notes[:1]]
    assert [repr(result).count(word) for word in ("`samples`", "`mutants`")] == [1, 1]


@pytest.mark.parametrize(
    ("analysis", "given", "named"),
    [
        ("invade", {"tolerance": 1e-3, "max_steps": 10**5, "seed": 1, "steps": 500, "progress": False}, []),
        (
            "invade",
            {"starts": 1, "seed": 1, "checkpoint": "kept", "progress": True},
            ["seed", "checkpoint"],
        ),
        ("cycles", {"starts": 5, "attractor": 1}, []),
        ("evolve", {"method": "stochastic", "seed": 1, "by_density": True}, ["by_density"]),
        ("sweep", {"parameters": {"cost": [1, 2]}, "grid": 3, "range": (0, 1)}, ["grid", "range"]),
        ("equilibria", {"window": {"A": (0, 1)}}, []),
        ("equilibria", {"window": {"A": (0, 1)}, "start": {"B": 0}}, ["window"]),
        ("landscape", {"resident": {"x": 0.5}, "at": [0.2]}, ["resident"]),
        ("pip", {"resident": {"x": 0.5}, "trait": "b:x"}, []),
    ],
)
def test_what_depends_on_other_options(analysis, given, named):
    assert list(idle_option_notes(analysis, given, CALM)) == named


def test_the_table_has_every_analysis():
    decorated = {name for name in adaptive.__all__ if hasattr(getattr(adaptive, name), "option_rules")}
    assert decorated == set(ANALYSES)


@pytest.mark.parametrize("name", ANALYSES)
def test_a_command_takes_the_numerical_options_of_its_analysis(name):
    """`shortcuts` has no flag, and the command chooses its own `checkpoint`."""
    used = set(ANALYSES[name].numerical_options) - {"shortcuts", "checkpoint"}
    flags = {f"--{option.replace('_', '-')}" for option in used}
    assert flags <= set(flags_of(name))
    assert flags <= set(flags_of("run"))
