"""Every option of every command has an effect, or is named in a note."""

import contextlib
import shlex
from pathlib import Path
from typing import Any, NamedTuple

import pytest
import typer

from adaptive.core.analysis_table import ANALYSES
from adaptive.results.reproduction import Reproduction
from scenarios import catalogue
from scenarios.cli.commands import app
from tests.analyses.option_models import CALM, NOISY
from tests.marks import long_if

SAVED_RESULT = Path(__file__).parents[2] / "results" / "format-1" / "analyses"
COMMANDS = typer.main.get_command(app).commands

# What each command is given besides the option under test, which replaces any of the same name.
BASES = {
    "list": "",
    "show": "calm",
    "new": "mine.py",
    "reproduce": "kaitala",
    "plot": f"{shlex.quote(str(SAVED_RESULT))} --out drawn",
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
# The value that each option is given. A switch has none.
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
    "--jobs": "1",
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
# These say how hard to look, and on a calm model may well find the same. Here it is enough that the result saves the
# value. tests/analyses/test_unused_options.py has a model on which they change the result.
EFFORT = {"--steps", "--transient", "--starts", "--seed", "--tolerance"}


class Observation(NamedTuple):
    """What one command did.

    effect: its findings, its files, and what it asked to have drawn or reproduced.
    notes, inputs: those of its result.
    workers: where it looked for workers to share its tasks: the address of a scheduler, or "local".
    """

    effect: Any
    notes: list[str]
    inputs: dict[str, Any]
    workers: set[str]


def flags_of(command):
    return [option.opts[0] for option in COMMANDS[command].params if option.opts[0].startswith("--")]


def findings(data):
    """Return printed JSON without what merely repeats the input."""
    if not isinstance(data, dict):
        return data
    return {key: findings(value) for key, value in data.items() if key not in ("inputs", "notes")}


@pytest.fixture
def observe(cli, tmp_path_factory, monkeypatch):
    """Run a command in an empty folder. Figures are listed but not drawn, and no paper or cluster is really used."""
    requests = []
    workers = set()
    connections = ["local"]

    def save_figures(result, folder, formats, **options):
        requests.append((list(formats), options))
        return []

    def reproduce(**options):
        requests.append((options, connections[-1]))
        return Reproduction("A paper", [], [], [], {})

    @contextlib.contextmanager
    def connect(address):
        connections.append(address or "local")
        yield
        connections.pop()

    def dask_client():
        workers.add(connections[-1])

    monkeypatch.setitem(catalogue.built_in(), "calm", CALM)
    monkeypatch.setitem(catalogue.built_in(), "noisy", NOISY)
    monkeypatch.setattr("adaptive.plots.draw.save_figures", save_figures)
    monkeypatch.setattr("scenarios.papers.kaitala.reproduce.reproduce", reproduce)
    monkeypatch.setattr("scenarios.cli.cluster.connect", connect)
    monkeypatch.setattr("adaptive.runtime.processes.dask_client", dask_client)

    def run(*words):
        monkeypatch.chdir(tmp_path_factory.mktemp("run"))
        requests.clear()
        workers.clear()
        finished = cli(*words)
        data = getattr(finished, "data", {"text": finished.stdout})
        files = {path: path.read_bytes() for pattern in ("*.py", "*.npz") for path in Path().rglob(pattern)}
        effect = (findings(data), files, list(requests))
        return Observation(effect, data.get("notes", []), data.get("inputs", {}), set(workers))

    return run


def without(words, flag):
    """Return the words of a command without one flag and its value."""
    if flag not in words:
        return words
    at = words.index(flag)
    return words[:at] + words[at + 2 :]


@pytest.mark.long
@pytest.mark.parametrize("command", long_if(COMMANDS, ("derive", "track", "evolve")))
def test_every_option_has_an_effect_or_a_note(command, observe):
    baselines = {}
    silent = []
    misreported = []
    for flag in flags_of(command):
        base, value = SPECIAL.get((command, flag), (BASES[command], VALUES.get(flag, "")))
        words = (command, *shlex.split(base), *([] if flag == "--json" else ["--json"]))
        if words not in baselines:
            baselines[words] = observe(*words)
        baseline = baselines[words]
        seen = observe(*without(words, flag), flag, *value.split())

        name = flag.removeprefix("--")
        changed = seen.effect != baseline.effect
        moved_work = flag in ("--jobs", "--scheduler") and seen.workers != baseline.workers
        saved = flag in EFFORT and str(seen.inputs.get(name)) == value
        noted = any(f"{flag} " in note or f"{flag})" in note or f"`{name}`" in note for note in seen.notes)
        called_idle = any(f"{flag}) has no effect" in note or f"{flag} has no effect" in note for note in seen.notes)
        if not (changed or moved_work or saved or noted):
            silent.append(flag)
        if (changed or moved_work) and called_idle:
            misreported.append(flag)
    assert (silent, misreported) == ([], [])


def test_max_steps_has_an_effect_with_a_tolerance(observe):
    words = ["landscape", "noisy", "--at", "0.7", "--grid", "200", "--tolerance", "0", "--json"]
    short = observe(*words, "--max-steps", "200")
    long = observe(*words, "--max-steps", "800")
    assert short.effect != long.effect
    # So short a run may rightly get a note on rare values of its noise, but on nothing else.
    assert [note for note in (*short.notes, *long.notes) if not note.startswith("Rare values")] == []


@pytest.mark.portable
def test_a_repeated_option_is_named(cli):
    once = cli("equilibria", "kaitala-4a", "--resident", "f0=1,f1=0", "--json").data
    twice = cli("equilibria", "kaitala-4a", "--resident", "norm", "--resident=f0=1,f1=0", "--json", "--json").data
    assert twice == once | {"notes": ["--resident was given 2 times. Only the last, f0=1,f1=0, is used."]}
    assert "--kind was given 2 times" in cli("new", "mine.py", "--kind", "map", "--kind", "ode").stderr


@pytest.mark.quick
@pytest.mark.parametrize("name", ANALYSES)
def test_a_command_takes_the_numerical_options_of_its_analysis(name):
    """`shortcuts` has no flag, and the command chooses its own `checkpoint`."""
    used = set(ANALYSES[name].numerical_options) - {"shortcuts", "checkpoint"}
    flags = {f"--{option.replace('_', '-')}" for option in used}
    assert flags <= set(flags_of(name))
    assert flags <= set(flags_of("run"))
