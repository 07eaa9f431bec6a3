"""What each figure shows, against closed forms."""

import dataclasses
import warnings

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from pytest import approx

import adaptive
import scenarios
from adaptive.results.coalitions import coalitions
from strategies import KaitalaNorm, ScaledNorm
from tests import models

COMPETITION = scenarios.get("competition")


def drawn(result, figure=None, **options):
    """Plot a result, and return its axes and the artists in its legend by their labels."""
    ax = result.plot(Figure().add_subplot(), figure, legend=True, **options)
    handles, labels = ax.get_legend_handles_labels()
    return ax, dict(zip(labels, handles, strict=True))


def test_an_ess_at_an_equilibrium_has_curves():
    voles = scenarios.get("kaitala-steady")
    result = adaptive.ess(voles, starts=1)
    _, key = drawn(result)
    X, f0 = key["resident's delay of young $f_0$"].get_data()
    assert X.min() < result.attractors[0].mean["X"] < X.max() and len(X) > 100
    assert f0 == approx([KaitalaNorm().act(x, voles.model)[0] for x in X])
    _, key = drawn(adaptive.ess(COMPETITION, starts=1), panel=1)
    x, exponent = key["a mutant with fixed actions"].get_data()
    assert exponent == approx(1 - x**2 - np.exp(-2 * (x - 0.6) ** 2) * 0.64, abs=1e-7) and (x[0], x[-1]) == (-1, 1)


@pytest.mark.parametrize("name", [name for name in scenarios.names() if name.startswith("kaitala")])
def test_the_scaled_norm_is_the_norm_at_another_density(name):
    model = scenarios.get(name).model
    densities = np.geomspace(0.01, 2000, 200)
    expected = np.array([KaitalaNorm().act(1.3 * X, model) for X in densities])
    assert np.array([ScaledNorm(1.3).act(X, model) for X in densities]) == approx(expected, abs=1e-12)


def test_two_traits_have_a_field_and_name_their_species():
    result = adaptive.singular(scenarios.get("red-queen"), range=(-0.2, 0.2), grid=2, starts=1)
    x, z = np.meshgrid(*result.plane.axes.values(), indexing="ij")
    catch = np.exp(-2 * (x - z) ** 2)
    predators = (1 - x**2 - 0.2 / catch) / catch
    exact = np.array([-2 * x + 4 * (x - z) * catch * predators, 4 * (x - z) * 0.2])
    assert result.plane.gradient == approx(exact, abs=1e-6)
    ax, key = drawn(result)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("prey x", "predator z") and "prey x = 0" in result.summary()[1]
    assert {"isocline of prey x", "isocline of predator z"} < key.keys()
    (arrows,) = (artist for artist in ax.collections if isinstance(artist, Quiver))
    clear = arrows.X != arrows.Y
    assert (np.sign(arrows.V) == np.sign(arrows.X - arrows.Y))[clear].all()


def test_the_ends_of_evolution_are_marked():
    result = adaptive.coexistence(COMPETITION, range=(-0.6, 0.6), grid=13, starts=1)
    _, key = drawn(result)
    pairs = np.array(key["end of evolution"].get_data())
    assert pairs == approx(0.341 * np.array([[-1, 1], [1, -1]]), abs=0.01)
    assert "near x = -0.3 and 0.3" in result.summary()[1]
    history = adaptive.evolve(COMPETITION.set(sigma=0.8))
    assert drawn(history)[1]["end: no mutant invades"].get_xdata() == approx([0], abs=1e-5)


def test_pairs_that_stop_at_bounds_or_repel():
    row, column = np.indices((9, 9)).astype(float)
    bend = np.full((9, 9), -1.0)
    assert coalitions(row - column, bend) == [(0, 8, "boundary")]
    target = np.where(row < column, -5, 5.5)
    assert coalitions(target - row, bend) == [(0, approx(5.5), "boundary")]
    away = np.where(row < column, row - 2.25, row - 6.5)
    assert (approx(2.25), approx(6.5), "repeller") in coalitions(away, bend)
    assert coalitions(-away, -bend) == [(approx(2.25), approx(6.5), "branching")]


def test_a_bifurcation_diagram_joins_equilibria_and_fills_in_chaos():
    result = adaptive.sweep(models.Ricker(), {"r": (1.5, 3.5)}, starts=1, steps=500, transient=2000)
    columns = np.unique(result.bifurcation[:, 0])
    assert len(result.points) == 101 and (columns > 3).sum() > 100 and (columns < 1.9).sum() <= 21
    ax, _ = drawn(result)
    collections = [artist for artist in ax.collections if isinstance(artist, LineCollection)]
    segments = np.concatenate([np.reshape(lines.get_segments(), (-1, 2, 2)) for lines in collections])
    assert (segments[:, 1, 0] < 1.9).sum() >= 18


def test_abrupt_reversals_are_one_line_and_break_the_gradient():
    result = adaptive.singular(scenarios.get("kaitala-2a"), "f0", range=(0.62, 0.82), grid=9, steps=1000)
    jumps = [point.traits["f0"] for point in result if point.classification == "jump"]
    (line,) = (line for line in result.summary() if "abruptly" in line)
    assert len(jumps) > 1 and f"at {len(jumps)} places" in line
    ax, key = drawn(result)
    x = key["reached from the initial state"].get_xdata()
    assert ax.get_yscale() == "linear" and not any(((x[:-1] < jump) & (jump < x[1:])).any() for jump in jumps)


def test_a_phase_plane_has_one_kind_of_scale_and_a_direction():
    result = adaptive.attractors(scenarios.get("hanski"), starts=1)
    ax, _ = drawn(result, "phase-plane")
    assert (ax.get_xscale(), ax.get_yscale(), len(ax.patches)) == ("log", "log", 3)
    for (X, Y), (_, later) in (arrow._posA_posB for arrow in ax.patches):
        assert (later > Y) == (Y < X)  # Specialists increase while they are fewer than the voles.


def test_labels_are_used_or_named_and_a_parameter_may_be_called_labels():
    class Labelled(models.Ricker):
        labels = {"r": ("rate", "per year"), "NN": "density"}

    @dataclasses.dataclass(frozen=True)
    class Own(models.Ricker):
        labels: tuple = ("a", "b")

    result = adaptive.landscape(Labelled(), grid=2, starts=1)
    assert drawn(result)[0].get_xlabel() == "mutant rate (per year)"
    assert "Unknown name 'NN'. Did you mean 'N'" in result.notes[0]
    result = adaptive.simulate(Own(), 2)
    assert (result.notes, result.inputs["parameters"]["labels"]) == ([], ["a", "b"])


def test_a_tree_leaves_out_its_long_rest_and_can_be_zoomed():
    history = adaptive.evolve(scenarios.get("competition"))
    figure = Figure(layout="constrained")
    ax = history.plot(figure.subplots())
    branched = history.events[0]["time"]
    assert branched < ax.get_ylim()[1] < max(history.history.columns["time"])
    ax.set_ylim(0, branched / 20)
    with warnings.catch_warnings(action="error"):
        figure.draw_without_rendering()


@pytest.mark.parametrize(("name", "trait", "most"), [("hanski", "u", 2), ("crop", "beta", 5)])
def test_a_flows_cycle_is_drawn_by_its_peaks_and_troughs_alone(name, trait, most):
    plot = adaptive.pip(scenarios.get(name), trait, grid=3, starts=1)
    for resident in plot.residents:
        values = np.sort(plot.bifurcation[plot.bifurcation[:, 0] == resident, 2])
        assert 1 + (np.diff(values) > 1e-3 * np.ptp(values)).sum() <= most
