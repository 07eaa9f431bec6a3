"""What the commands print, save and refuse, and that each built-in scenario and template runs."""

import functools
import json
import re
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios
from scenarios import catalogue
from scenarios.cli.output import Output
from strategies import KaitalaNorm
from tests.marks import long_if

STEADY = "kaitala-steady"
QUICKLY = ("--format", "png", "--dpi", 50)


@pytest.mark.portable
def test_help_is_light():
    script = (
        "import sys; from scenarios.cli import main; sys.argv = ['adaptive', '--help']\n"
        "try: main()\n"
        "except SystemExit: print(sorted({'numba', 'matplotlib', 'numpy'} & set(sys.modules)))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "reproduce" in output and output.endswith("[]\n")


@pytest.mark.portable
def test_the_main_job(command, here):
    printed = command("run", "kaitala-2a").stdout
    assert "chaotic" in printed and printed.count("  fails") == 3 and "stderr" in printed
    folder = here / "results" / "kaitala-2a"
    saved = {path.name for path in folder.iterdir()}
    assert {"pip.png", "pip.svg", "pip.pdf", "pip.csv", "arrays.npz", "report.html"} <= saved
    result = adaptive.load(folder)
    assert printed.startswith("In kaitala-2a, the resident strategy norm is evolutionarily stable (an ESS).")
    assert re.search(r"f0=0,f1=0 +fails +-0\.1\d\d ± 0\.00\d\n", printed)
    assert "put off breeding" in " ".join(printed.split())
    plot = result["pip"]
    (rule,) = result["ess"].responses
    assert (plot.residents[25], plot.singular[0][0]) == approx((1, 1), abs=0.01)
    assert not (plot.verdict[25] == 1).any()
    norm = [KaitalaNorm().act(X, scenarios.get("kaitala-2a").model) for X in rule.values]
    assert np.transpose([rule.actions["resident"][name] for name in ("f0", "f1")]) == approx(np.array(norm))
    assert (folder / "ess.png").exists()


@pytest.mark.portable
def test_json_keys(cli, here):
    attractors = cli("attractors", "kaitala-2a", "--resident", "f0=0.6,f1=0", "--json").data["attractors"]
    assert [(a["kind"], a["period"], round(a["max"]["X"])) for a in attractors] == [
        ("equilibrium", 1, 143),
        ("equilibrium", 1, 114),
    ]
    mutants = ("--mutant", "rule(r=1)", "--mutant", "m=10")
    data = cli("invade", "kokko-1", "--species", "predator", "--with", "prey:rule", *mutants, "--json").data
    assert [(one["mutant"], one["attractor"], one["verdict"]) for one in data["invasions"]] == [
        ("rule(r=1)", 0, "fails"),
        ("m=10", 0, "fails"),
    ]
    data = cli("pip", "competition", "--trait", "x", "--range", -1, 0, "--grid", 3, "--json").data
    assert (data["residents"], data["status"], data["exponent"][0]) == (
        [-1, -0.5, 0],
        ["extinct", "ok", "ok"],
        [None] * 3,
    )
    data = cli("ess", STEADY, "--json").data
    assert (data["verdict"], data["bound"], data["invader"]) == ("uninvadable", approx(0, abs=1e-12), None)
    (point,) = cli("singular", "competition", "--set", "sigma=0.8", "--json").data["points"]
    assert (point["traits"], point["class"]) == (approx({"x": 0}), "css")
    (final,) = cli("evolve", "competition", "--trait", "x=0.2:0.9", "--json").data["final"]
    assert (final["species"], final["traits"], final["density"]) == ("population", {"x": 0.2}, approx(0.96))
    assert list(here.iterdir()) == []


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("list", "scenarios"),
        ("show erlinge-c", "parameters"),
        (f"tournament {STEADY} --mutant norm --mutant f0=1,f1=0", "uninvadable"),
        ("compete competition --mutant x=0.5 --frequency 1e-4", "outcome"),
        ("landscape competition --at 0.3 --at -0.3", "exponent"),
        ("coexistence competition --grid 5", "mutual"),
        (f"sweep {STEADY} --vary rho_M=1:3 --vary rho_J=1,2 --grid 2", "points"),
        ("simulate hanski --duration 3 --samples 4 --start X=1", "states"),
        ("cycles kaitala-4a", "statistics"),
        ("equilibria hanski", "equilibria"),
    ],
)
def test_the_other_commands(line, key, cli):
    assert cli(*line.split(), "--json").data[key]
    draws = not line.startswith(("list", "show"))
    assert cli(*line.split(), *(QUICKLY if draws else ())).stdout.strip()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run kaitala2a", "Did you mean 'kaitala-2a'"),
        ("run missing.toml", "no file"),
        ("reproduce kaitalla", "Did you mean 'kaitala'"),
        (f"pip {STEADY} --set s_m=0.4", "Did you mean 's_M'"),
        (f"pip {STEADY} --set s_M=1.5", "s_M must be in [0, 1], but is 1.5"),
        (f"pip {STEADY} --set s_M", "Write --set NAME=VALUE"),
        (f"pip {STEADY} --trait fo", "Did you mean 'f0'"),
        (f"pip {STEADY} --range 1 0", "low to high"),
        (f"pip {STEADY} --grid 100000", "limit on grid"),
        (f"pip {STEADY} --format jpg", "Unknown figure format"),
        (f"invade {STEADY} --mutant f0=1.4,f1=0", "f0 must be in [0, 1]"),
        (f"invade {STEADY} --mutant f0=X/10,f1=0", "returned 2.575"),
        (f"run {STEADY} --resident f0=sqrt(-X),f1=0", "returned nan"),
        ("invade kokko-1 --species pray", "Did you mean 'prey'"),
        ("invade kokko-1 --set genetics=clonl", "Did you mean 'clonal'"),
        (f"pip {STEADY} --range 0.5", "Write --range LOW:HIGH"),
        (f"pip {STEADY} --trait f0=0.5", "Write --trait NAME=LOW:HIGH"),
        (f"pip {STEADY} --vary f0=0,1", "on the axes"),
        (f"pip {STEADY} --vary s_m=0.4,0.5", "Did you mean 's_M'"),
        (f"pip {STEADY} --vary s_M=0.4,half", "s_M must be a number"),
        (f"pip {STEADY} --vary s_M=0:1:20 --vary s_J=0:1:20", "limit on panels"),
        (f"pip {STEADY} --columns 3", "1, 1.5 or 2 journal columns"),
        (f"pip {STEADY} --style sepia", "Unknown style"),
        (f"pip {STEADY} --dpi 0", "dpi must be in"),
        ("plot nowhere", "no saved result"),
        (f"sweep {STEADY}", "one or two parameters"),
        (f"sweep {STEADY} --vary s_M=0:2", "s_M must be in"),
    ],
)
def test_bad_input_gets_one_message_and_keeps_earlier_results(line, message, cli, here):
    (here / "out").mkdir()
    (here / "out" / "result.json").write_text("earlier")
    result = cli(*line.split(), "--out", "out", status=2)
    assert message in result.stderr and result.stderr.count("\n") == 1
    assert result.stdout == ""
    assert [(path.name, path.read_text()) for path in (here / "out").iterdir()] == [("result.json", "earlier")]


@pytest.mark.long
def test_a_users_own_strategies_file_and_its_invader(command, here):
    (here / "strategies.py").write_text("print('hello')\ndef mine(X):\n    return 0.9 if X > 50 else 1, 0\n")
    resident = ("kaitala-2a", "--resident", "strategies.py:mine", "--json")
    verdict = json.loads(command("ess", *resident, "--out", "test", "--format", "png").stdout)
    again = json.loads(command("invade", *resident, "--mutant", verdict["invader"]["strategy"]).stdout)
    assert (verdict["verdict"], verdict["invader"]["strategy"]) == ("invadable", "test/invader.csv")
    assert again["invasions"][verdict["attractor"]]["exponent"] == verdict["invader"]["exponent"]


STIFF_AND_TALKATIVE = """
import atexit, ctypes, sys
from adaptive import Flow

ctypes.CDLL(None).puts(b"from C")
print("from beneath", file=sys.__stdout__)
atexit.register(print, "at exit")

class Stiff(Flow):
    actions = {"e": (0.2, 1.0)}
    variables = ("R",)

    def environment(self, c):
        return dict(R=c.R, eaten=sum(t.action.e * t.density for t in c.types))

    def growth(self, action, seen):
        return action.e * seen.R - 0.1 - 0.4 * action.e**2

    def update(self, seen):
        return dict(R=1e6 * (2 - seen.R * (1 + seen.eaten)))
"""


@pytest.mark.portable
def test_nothing_but_json_reaches_standard_output(executable, here):
    """Compiled libraries may hold back what they print if the output is a file."""
    (here / "stiff.py").write_text(STIFF_AND_TALKATIVE)
    with (here / "out.json").open("w") as file:
        words = [executable, "pip", "stiff.py", "--grid", "9", "--starts", "2", "--json"]
        said = subprocess.run(words, stdout=file, stderr=subprocess.PIPE, text=True, check=True).stderr
    assert json.loads((here / "out.json").read_text())["exponent"][0][-1] == approx(0.08)
    assert all(text in said for text in ("from C", "from beneath", "at exit"))


def test_one_way_to_type_ranges_and_counts(cli):
    def printed_json(*words):
        return cli(*words, "--grid", "3e0", "--starts", 1, "--json").data

    expected = printed_json("pip", "competition", "--range", -0.5, 0.25, "--steps", 100000)
    assert (expected["residents"], expected["inputs"]["steps"]) == ([-0.5, -0.125, 0.25], 100000)
    for spelling in (
        ["--range", "-0.5:0.25"],
        ["--range=-0.5:.25"],
        ["--range=-0.5", 0.25],
        ["--trait", "x=-0.5:0.25"],
    ):
        assert printed_json("pip", "competition", *spelling, "--steps", "1e5") == expected
    assert printed_json("landscape", "competition", "--trait", "x=-0.5:0.25")["mutants"] == expected["residents"]
    both = printed_json("coexistence", "competition", "--trait", "x=-0.5:0.25", "--range", "0:1")
    assert both["residents"] == expected["residents"]
    assert "--range has no effect" in both["notes"][-1]
    assert "not a whole number" in cli("pip", "competition", "--steps", "1.5e0", status=2).stderr
    scenario = scenarios.get("competition")
    assert adaptive.pip(scenario, range="-0.5:0.25", grid=3, starts=1).residents.tolist() == expected["residents"]
    assert adaptive.sweep(scenario, {"sigma": "1:0.5"}, grid=2, starts=1).values["sigma"].tolist() == [0.5, 1]


def test_a_run_draws_the_family_that_the_user_chooses(here):
    voles = scenarios.get(STEADY)
    quick = {"grid": 3, "starts": 1}
    choices = ({}, {"resident": "norm"}, {"traits": ["f0"]}, {"resident": {"f0": 0.5, "f1": 0}})
    runs = [scenarios.run(voles, **choice, **quick) for choice in choices]
    assert [run["pip"].trait for run in runs] == ["perception", "perception", "f0", "f0"]
    assert runs[2]["pip"].inputs["steps"] == 10_000
    (here / "mine.toml").write_text(f'model = "{STEADY}"\ntraits = ["f1"]')
    assert scenarios.run(scenarios.get("mine.toml"), **quick)["pip"].trait == "f1"


def test_default_folders_never_overwrite(cli, here):
    for _ in range(2):
        cli("simulate", STEADY, "--format", "svg")
    assert sorted(path.name for path in (here / "results").iterdir()) == [f"{STEADY}-simulate", f"{STEADY}-simulate-2"]


@pytest.mark.long
@pytest.mark.parametrize("name", long_if(scenarios.names(), ("forecast", "erlinge-b", "erlinge-c")))
def test_every_scenario_runs(name):
    result = scenarios.run(scenarios.get(name), grid=4, steps=2000, starts=1, max_moves=3)
    assert all(part.summary() for part in result.parts.values())
    assert "unresolved" not in repr(result).lower()
    if name.startswith(catalogue.PAPERS):
        assert "ESS" in result.summary()[0] and result["ess"].verdict in result.summary()[0]


@pytest.mark.long
@pytest.mark.parametrize("kind", long_if(["map", "ode", "delay", "random", "structured"], ("random",)))
def test_new_models_work_as_written(kind, cli, here):
    cli("new", "mine.py", "--kind", kind)
    data = cli("run", "mine.py", "--json", "--grid", 7, "--steps", 3000, "--starts", 1, *QUICKLY).data
    assert [one["verdict"] for one in data["invade"]["invasions"]].count("invades") >= 1
    assert "css" in [point["class"] for point in data["singular"]["points"]]
    assert data["ess"]["verdict"] == "invadable"
    assert "candidate" in cli("show", "mine.py").stdout
    before = (here / "mine.py").read_text()
    assert "already exists" in cli("new", "mine.py", status=2).stderr
    assert (here / "mine.py").read_text() == before


def test_the_verdict_is_printed_before_the_other_analyses_and_only_once(cli, monkeypatch):
    pip = adaptive.pip
    seen = []

    @functools.wraps(pip)
    def watching(*arguments, **options):
        seen.append(Output.announce.called)
        return pip(*arguments, **options)

    monkeypatch.setattr(adaptive, "pip", watching)
    with mock.patch.object(Output, "announce", autospec=True, side_effect=Output.announce):
        printed = cli("run", STEADY, "--grid", 4, "--starts", 1, *QUICKLY).stdout
    assert seen == [True]
    assert printed.count("(an ESS)") == 1 and "(an ESS)" in printed.splitlines()[0]
