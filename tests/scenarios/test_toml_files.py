"""Scenario files are read in any encoding, name their mistakes, and repeat the run that saved them."""

import shutil
from pathlib import Path

import pytest
from pytest import approx

import adaptive
import scenarios

SAMPLE = Path(__file__).parent / "format-1"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_1_as_windows_saves_it(encoding, here):
    shutil.copytree(SAMPLE, here / "elsewhere")
    path = here / "elsewhere" / "study.toml"
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    result = scenarios.run(scenarios.get("elsewhere/study.toml"))
    assert [one.exponent for one in result["invade"]] == approx([0.13601483] * 2)
    assert (result.inputs["seed"], result.inputs["scenario"]) == (3, "my voles")
    assert result["pip"].residents.tolist() == [0.1, 0.5, 0.9]
    assert len(result["sweep"].points) == 4


@pytest.mark.parametrize("name", scenarios.names())
def test_show_writes_the_same_scenario(name, cli, here):
    (here / "copy.toml").write_text(cli("show", name, "--toml").stdout, encoding="utf-8")
    copy = scenarios.get("copy.toml")
    original = scenarios.get(name)
    assert (copy.model, copy.start, copy.ranges) == (original.model, original.start, original.ranges)
    assert cli("show", "copy.toml", "--json").data == cli("show", name, "--json").data


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "hanski"\nresidnet = "u=0"', "Did you mean 'resident'"),
        ('model = "hanski"\n[parameters]\ntheta_ = 1', "Did you mean 'theta'"),
        ('model = "hanski"\n[parameters]\nseed = 1', "Move it to the top"),
        ('model = "hanski"\n[analyses.pipp]', "Did you mean 'pip'"),
        ('model = "hanski"\n[analyses.pip]\ngird = 3', "Did you mean 'grid'"),
        ('model = "hanski"\n[ranges]\nuu = [0, 1]', "Did you mean 'u'"),
        ('model = "hanski"\ntraits = ["uu"]', "Did you mean 'u'"),
        ('model = "hanski"\n[others]\npray = "u=0"', "Did you mean 'prey'"),
        ('model = "hanski"\nseed = "one"', "seed must be a number"),
        ('model = "hanski"\nformat = 2', "Upgrade"),
        ('model = "hanski"\nmutants = [0.3]', "text in quotes"),
        ("model = hanski", "not valid TOML.*line 1"),
        ("seed = 1", "needs a model"),
    ],
)
def test_mistakes(text, message, here):
    (here / "bad.toml").write_text(text)
    with pytest.raises(adaptive.InputError, match=message):
        scenarios.run(scenarios.get("bad.toml"), grid=2)


def test_a_saved_result_runs_again_without_the_original_files(cli, here):
    work = here / "work"
    (work / "data").mkdir(parents=True)
    cli("new", work / "mine.py")
    (work / "extra.py").write_text("from level import LEVEL\ndef rule(N):\n    return LEVEL\n")
    (work / "level.py").write_text("LEVEL = 0.4\n")
    (work / "data" / "rule.csv").write_text("N,effort\n0,1\n9,0\n")
    options = "--resident work/extra.py:rule --mutant work/data/rule.csv --set fecundity=9 --seed 4"
    first = cli("invade", "work/mine.py", *options.split(), "--json", "--out", "saved", "--format", "png").data
    shutil.rmtree(work)
    shutil.move("saved", "moved")
    again = cli("run", "moved/scenario.toml", "--json", "--format", "png").data["invade"]
    assert again == {key: value for key, value in first.items() if key != "out"}
    assert str(here) not in (here / "moved" / "scenario.toml").read_text().partition("format =")[2]
