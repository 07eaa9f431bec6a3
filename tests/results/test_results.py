import csv
import functools
import json
from pathlib import Path

import numpy as np
import pytest

import adaptive
import scenarios
from tests import models

STEADY = scenarios.get("kaitala-steady")
COMPETITION = scenarios.get("competition")
HOSTILE = '=1+1 <script>alert("x")</script> $\\frac$ [red] & \x1b'
ANALYSES = {
    "attractors": lambda: adaptive.attractors(scenarios.get("kokko-4"), resident="baseline"),
    "extinct": lambda: adaptive.invade(COMPETITION, resident={"x": 1}),
    "simulate": lambda: adaptive.simulate(scenarios.get("kokko-4")),
    "cycles": lambda: adaptive.cycles(scenarios.get("hanski"), steps=1000),
    "flat-cycles": lambda: adaptive.cycles(STEADY),
    "equilibria": lambda: adaptive.equilibria(scenarios.get("hanski")),
    "eigenvalues": lambda: adaptive.equilibria(STEADY),
    "invade": lambda: adaptive.invade(STEADY),
    "pip": lambda: adaptive.pip(scenarios.get("kaitala-2a"), grid=11),
    "panels": lambda: adaptive.pip(STEADY, vary={"rho_M": (1.5, 2.5), "f1": [0, 0.5]}, grid=3, starts=1),
    "tiny-pip": lambda: adaptive.pip(COMPETITION, grid=2),
    "ess": lambda: adaptive.ess(scenarios.get("kaitala-2a"), resident={"f0": 1, "f1": 0}, steps=1000),
    "tournament": lambda: adaptive.tournament(STEADY),
    "compete": lambda: adaptive.compete(COMPETITION),
    "singular": lambda: adaptive.singular(COMPETITION),
    "singular-2d": lambda: adaptive.singular(STEADY, ["f0", "f1"], grid=4, starts=1),
    "landscape": lambda: adaptive.landscape(COMPETITION),
    "coexistence": lambda: adaptive.coexistence(COMPETITION, grid=11),
    "evolve": lambda: adaptive.evolve(COMPETITION),
    "sweep": lambda: adaptive.sweep(COMPETITION, {"sigma": (0.5, 1)}, "x", grid=3, starts=1),
    "sweep-2d": lambda: adaptive.sweep(STEADY, {"rho_M": (1, 5), "rho_J": (1, 5)}, "f0", grid=2, starts=1),
    "run": lambda: scenarios.run(STEADY, grid=9),
}


@functools.cache
def result_of(name):
    return ANALYSES[name]()


@pytest.mark.parametrize("name", ANALYSES)
def test_every_result_prints_plots_saves_and_loads(name, tmp_path):
    from matplotlib import pyplot

    result = result_of(name)
    loaded = adaptive.load(result.save(tmp_path, formats=["png"], dpi=50))
    assert type(loaded) is type(result)
    assert json.dumps(loaded.to_json(), allow_nan=False) == json.dumps(result.to_json())
    assert repr(loaded) == repr(result) != ""
    assert loaded._repr_html_().startswith("<p>")
    assert len(loaded.to_pandas().columns) > 1
    assert list(tmp_path.glob("*.png")) and list(tmp_path.glob("*.csv"))
    _, ax = pyplot.subplots()
    assert loaded.plot(ax=ax) is ax
    assert ax.has_data() or ax.texts
    pyplot.close("all")


def without_new_keys(new, old):
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: without_new_keys(value, old[key]) for key, value in new.items() if key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(without_new_keys, new, old))
    return new


@pytest.mark.parametrize("sample", sorted((Path(__file__).parent / "format-1").iterdir()), ids=lambda path: path.name)
def test_results_saved_in_format_1_still_open(sample, tmp_path):
    result = adaptive.load(sample)
    printed = json.loads((sample / "printed.json").read_text())
    assert without_new_keys(json.loads(json.dumps(result.to_json())), printed) == printed
    assert repr(result)
    assert (result.save(tmp_path, formats=()) / "result.json").exists()


def test_gridded_results_as_xarray():
    plot, panels, swept = (result_of(name) for name in ("pip", "panels", "sweep-2d"))
    assert plot.to_xarray().exponent.sel(resident=0.5, mutant=0.9).item() == plot.exponent[5, 9] != plot.exponent[9, 5]
    assert (panels.to_xarray().exponent.sel(rho_M=2.5, f1=0) == panels[4].exponent).all()
    cell = swept.to_xarray().sel(rho_M=5, rho_J=1, attractor=0, state="X", point=0)
    assert swept.points[2] == {"rho_M": 5, "rho_J": 1}
    assert (cell["max"], cell.singular_f0) == (swept.attractors[2][0]["max"]["X"], swept.singular[2][0].traits["f0"])
    plane = result_of("equilibria")
    assert plane.to_xarray().change_X.isel(X=3, Y=100) == plane.change["X"][100, 3]
    assert result_of("singular").to_xarray().gradient.sel(x=0.5, attractor=0).item() == pytest.approx(-1)
    others = ("simulate", "cycles", "tournament", "compete", "singular-2d", "landscape", "coexistence", "sweep")
    assert all(result_of(name).to_xarray().attrs["analysis"] in name for name in others)
    with pytest.raises(adaptive.InputError, match="to_pandas"):
        result_of("invade").to_xarray()


def test_an_earlier_result_is_kept(tmp_path):
    result_of("invade").save(tmp_path, ())
    result_of("invade").save(tmp_path, ())
    assert not (tmp_path / "earlier").exists()
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "pip.csv").write_text("mine too")
    result_of("pip").save(tmp_path, ())
    assert repr(adaptive.load(tmp_path / "earlier" / "1")) == repr(result_of("invade"))
    assert (tmp_path / "earlier" / "1" / "pip.csv").read_text() == "mine too"
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "invasions.csv").exists()


def test_a_failed_save_changes_nothing(tmp_path, monkeypatch):
    result_of("invade").save(tmp_path, ())
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("adaptive.results.storage.folders.write_arrays", full)
    with pytest.raises(OSError, match="No space"):
        result_of("pip").save(tmp_path, ())
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_damaged_and_newer_results_are_refused(tmp_path):
    with pytest.raises(adaptive.InputError, match="no saved result"):
        adaptive.load(tmp_path)
    result_of("pip").save(tmp_path, ())
    index = json.loads((tmp_path / "result.json").read_text())
    assert (index["format"], index["seed"], index["inputs"]["parameters"]["s_M"]) == (1, 0, 0.5)
    np.savez(tmp_path / "arrays.npz", exponent=np.zeros(3))
    with pytest.raises(adaptive.InputError, match="damaged"):
        adaptive.load(tmp_path)
    (tmp_path / "result.json").write_text(json.dumps(index | {"format": 99}))
    with pytest.raises(adaptive.InputError, match="upgrade"):
        adaptive.load(tmp_path)


def test_csv_holds_the_exact_numbers(tmp_path):
    result = result_of("pip")
    with (result.save(tmp_path, ()) / "pip.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["exponent"]) for row in rows] == result.exponent.ravel().tolist()
    assert (rows[1]["resident"], rows[1]["mutant"], rows[0]["verdict"]) == ("0.0", "0.1", "neutral")


def test_users_text_stays_text(tmp_path):
    import networkx as nx

    scenario = adaptive.Scenario(models.Ricker(), name=HOSTILE)
    result = adaptive.tournament(scenario, [adaptive.Fixed(r=1).named(HOSTILE), adaptive.Fixed(r=2.2).named("_b")])
    page = scenarios.write_report(result, tmp_path, dpi=50).read_text()
    assert "<script>alert" not in page + result._repr_html_()
    assert "&lt;script&gt;alert" in page
    assert "[red]" in repr(result) and "\x1b" not in repr(result)
    with (tmp_path / "tournament.csv").open() as file:
        assert next(csv.DictReader(file))["resident"] == "'" + HOSTILE
    assert HOSTILE[:-1] in next(iter(nx.read_graphml(tmp_path / "invasions.graphml")))
    assert "$\\frac$" in (tmp_path / "invasion-graph.svg").read_text()
