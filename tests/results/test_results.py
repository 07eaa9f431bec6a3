"""Every kind of result can be printed, plotted, saved, loaded and turned into tables."""

import csv
import functools
import json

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
    assert list(tmp_path.glob("*.png"))
    assert list(tmp_path.glob("*.csv"))
    _, ax = pyplot.subplots()
    assert loaded.plot(ax=ax) is ax
    assert ax.has_data() or ax.texts
    pyplot.close("all")


def test_gridded_results_as_xarray():
    plot = result_of("pip")
    assert plot.to_xarray().exponent.sel(resident=0.5, mutant=0.9).item() == plot.exponent[5, 9] != plot.exponent[9, 5]

    panels = result_of("panels")
    assert (panels.to_xarray().exponent.sel(rho_M=2.5, f1=0) == panels[4].exponent).all()

    swept = result_of("sweep-2d")
    cell = swept.to_xarray().sel(rho_M=5, rho_J=1, attractor=0, state="X", point=0)
    assert swept.points[2] == {"rho_M": 5, "rho_J": 1}
    assert cell["max"] == swept.attractors[2][0]["max"]["X"]
    assert cell.singular_f0 == swept.singular[2][0].traits["f0"]

    plane = result_of("equilibria")
    assert plane.to_xarray().change_X.isel(X=3, Y=100) == plane.change["X"][100, 3]
    assert result_of("singular").to_xarray().gradient.sel(x=0.5, attractor=0).item() == pytest.approx(-1)

    others = ("simulate", "cycles", "tournament", "compete", "singular-2d", "landscape", "coexistence", "sweep")
    assert all(result_of(name).to_xarray().attrs["analysis"] in name for name in others)
    with pytest.raises(adaptive.InputError, match="to_pandas"):
        result_of("invade").to_xarray()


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
    assert "[red]" in repr(result)
    assert "\x1b" not in repr(result)
    with (tmp_path / "tournament.csv").open() as file:
        assert next(csv.DictReader(file))["resident"] == "'" + HOSTILE
    assert HOSTILE[:-1] in next(iter(nx.read_graphml(tmp_path / "invasions.graphml")))
    assert "$\\frac$" in (tmp_path / "invasion-graph.svg").read_text()
