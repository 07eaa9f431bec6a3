"""Figures behave as matplotlib's own do. They are drawn from a saved result of every kind, so nothing is computed."""

import dataclasses
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import image, pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import adaptive

SAMPLES = Path(__file__).parents[1] / "results" / "format-1"
ALL = adaptive.load(SAMPLES / "analyses")
PARTS = ALL.parts | {"reproduce": adaptive.load(SAMPLES / "reproduction")}
PIP = ALL["pip"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def labelled(result, **labels):
    """Return a result as if its model had these labels."""
    return dataclasses.replace(result, inputs=result.inputs | {"labels": labels})


def titles(ax):
    """Return the titles of some axes, wherever they are placed."""
    return [title for place in ("left", "center", "right") if (title := ax.get_title(place))]


@pytest.mark.quick
@pytest.mark.parametrize("name", PARTS)
def test_a_plot_stays_inside_the_axes_that_it_is_given(name):
    figure = Figure(figsize=(8, 4))
    ax, _ = figure.subplots(1, 2)
    place = ax.get_position(original=True).bounds
    settings = dict(mpl.rcParams.copy().find_all("^(?!backend$)"))
    assert PARTS[name].plot(ax) is ax
    ax.set_title("mine")
    assert (len(figure.axes), ax.child_axes, figure.legends, titles(ax)) == (2, [], [], ["mine"])
    assert ax.get_position(original=True).bounds == place
    assert dict(mpl.rcParams.copy().find_all("^(?!backend$)")) == settings
    if legend := ax.get_legend():
        assert all(ax.bbox.contains(*corner) for corner in legend.get_window_extent().corners())


def test_more_panels_only_if_asked():
    figure = Figure()
    PIP.plot(figure.add_subplot(), bifurcation=True, legend="outside")
    upper, lower = figure.axes
    assert lower.get_ylabel() == "n" and upper.get_legend().get_window_extent().x0 > upper.bbox.x1
    axes = Figure().subplots(3)
    ALL["cycles"].plot(axes)
    assert [ax.get_xlabel() for ax in axes] == ["step", "lag", "frequency"]
    assert ALL["cycles"].plot(Figure().add_subplot(), panel=2).get_xlabel() == "frequency"
    with pytest.raises(adaptive.InputError, match="has 3 panels, but 2 axes"):
        ALL["cycles"].plot(axes[:2])


@pytest.mark.parametrize("name", ["pip", "compete", "simulate"])
def test_new_labels_replace_ours_in_a_figure_of_several_panels(name):
    ax = ALL[name].plot()
    ax.set(xlabel="mine")
    pyplot.title("title")
    assert len(ax.figure.axes) == 2
    assert [panel.xaxis.label.get_text() for panel in ax.figure.axes] == ["", "mine"]
    assert [title for panel in ax.figure.axes for title in titles(panel)] == ["title"]


def test_legend_title_and_colours():
    ax = PIP.plot(legend=False, title="Mine", colours=["red", "yellow"])
    assert (ax.figure.legends, ax.get_legend(), titles(ax)) == ([], None, ["Mine"])
    pixels = ax.images[0].get_array()[::20, ::20, :3].reshape(-1, 3)
    assert {(255, 0, 0), (255, 255, 0)} < set(map(tuple, pixels))
    ax = ALL["compete"].plot(title=False, colors=("navy", "0.5"))
    assert (titles(ax), [line.get_color() for line in ax.lines]) == ([], ["navy", "0.5"])
    assert ALL["tournament"].plot(cmap="PuOr").images[0].get_cmap().name == "PuOr"
    assert ALL["landscape"].plot(cmap="Greens").lines[1].get_color() == mpl.colormaps["Greens"](0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"legnd": False}, "Unknown plot option 'legnd'. Did you mean 'legend'"),
        ({"colors": ["navy", "blurple"]}, "'blurple' is not a colour"),
        ({"colors": {"invade": "red"}}, "Did you mean 'invades'"),
        ({"cmap": "virids"}, "Did you mean 'viridis'"),
        ({"legend": "top left"}, "Unknown place"),
        ({"style": "bw", "cmap": "viridis"}, "neither"),
        ({"figure": "pips"}, "Did you mean 'pip'"),
        ({"panel": 2}, "0 to 1"),
    ],
)
def test_mistakes_are_named_and_leave_no_figure(options, message):
    with pytest.raises(adaptive.InputError, match=message):
        PIP.plot(**options)
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(("result", "option"), [(PIP, "columns"), (ALL["landscape"], "heat")])
def test_an_idle_option_is_named(result, option):
    with pytest.warns(UserWarning, match=f"`{option}` has no effect"):
        result.plot(Figure().add_subplot(), **{option: 1})


def test_the_users_settings_win():
    settings = {"font.size": 14, "lines.linewidth": 3, "axes.titlelocation": "right", "figure.figsize": (7, 5)}
    with mpl.rc_context(settings | {"axes.prop_cycle": mpl.cycler(color=["purple"])}):
        for ax in (ALL["landscape"].plot(), ALL["landscape"].plot(Figure().add_subplot())):
            line = ax.lines[1]
            assert (ax.xaxis.label.get_size(), line.get_linewidth(), line.get_color()) == (14, 3, "purple")
            assert (ax.get_title("right"), tuple(ax.figure.get_size_inches())) == ("competition", (7, 5))


def test_a_journal_column_at_300_dpi_with_editable_text(tmp_path):
    with mpl.rc_context({"savefig.dpi": mpl.rcParamsDefault["savefig.dpi"]}):
        labelled(PIP, x="beak depth (mm)").save(tmp_path, columns=1)
    assert image.imread(tmp_path / "pip.png").shape[1] == int(85 / 25.4 * 300)
    figure = PIP.plot().figure  # The user's own call of savefig keeps the text too.
    figure.savefig(tmp_path / "own.svg")
    figure.savefig(tmp_path / "own.pdf")
    assert ">resident beak depth (mm)</text>" in (tmp_path / "pip.svg").read_text()
    assert ">resident x</text>" in (tmp_path / "own.svg").read_text()
    for name in ("pip.pdf", "own.pdf"):
        pdf = (tmp_path / name).read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_black_and_white(tmp_path):
    ALL.save(tmp_path, ["png"], style="bw", columns=1, dpi=30, heat=True)
    pictures = {path.stem: image.imread(path)[..., :3] for path in tmp_path.glob("*.png")}
    assert len(pictures) > 15
    assert [name for name, picture in pictures.items() if np.ptp(picture, axis=2).max() > 0.01] == []


def test_only_labels_are_mathtext_and_bad_mathtext_loses_nothing(tmp_path):
    assert labelled(PIP, x=r"size $\ell$ (mm)").plot().get_ylabel() == r"mutant size $\ell$ (mm)"
    with pytest.warns(UserWarning, match="not valid mathtext"):
        labelled(PIP, x=r"$\frac$ 5%").save(tmp_path, ["svg"])
    assert r"mutant $\frac$ 5%" in (tmp_path / "pip.svg").read_text()


def test_an_arrow_leads_from_the_invader_to_the_resident():
    contest = ALL["tournament"]
    assert contest.uninvadable == ["norm"] and contest.verdict[1, 0] == 1
    ax = contest.plot(figure="invasion-graph")
    places = {label.get_text(): label.xy for label in ax.texts}
    (arrow,) = ax.patches
    assert np.array(arrow._posA_posB) == pytest.approx(np.array([places["norm"], places["no-delay"]]))
    assert "invades the strategy it points to" in [text.get_text() for text in ax.figure.legends[0].get_texts()]


def test_plot_redraws_a_folder_and_keeps_edited_figures(cli, here):
    PIP.save("saved", ())
    assert cli("plot", "saved", "--format", "png", "--dpi", 40, "--json").data["files"] == ["pip.png"]
    cli("plot", "saved", "--format", "png", "--dpi", 50, "--columns", 2, "--color", "red")
    picture = image.imread("saved/pip.png")
    assert picture.shape[1] == int(175 / 25.4 * 50) and (picture[..., :3] == to_rgb("red")).all(axis=2).any()
    assert not (here / "saved" / "earlier").exists() and repr(adaptive.load("saved")) == repr(PIP)
    (here / "saved" / "pip.png").write_text("retouched")
    cli("plot", "saved", "--format", "png", "--dpi", 40)
    assert (here / "saved" / "earlier" / "1" / "pip.png").read_text() == "retouched"
    ALL["landscape"].save("other", ())
    assert "another result" in cli("plot", "saved", "--out", "other", status=2).stderr


def test_plot_does_not_load_the_engine(tmp_path):
    shutil.copytree(SAMPLES / "neutral", tmp_path / "saved")
    script = (
        "import sys; from scenarios.cli import main\n"
        "sys.argv = 'adaptive plot saved --figure ess --format svg --json'.split()\n"
        "try: main()\n"
        "except SystemExit: assert 'numba' not in sys.modules"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert json.loads(printed)["files"] == ["ess.svg"]
    assert re.search("uninvadable", (tmp_path / "saved" / "ess.svg").read_text())


def test_a_colour_scale_in_the_users_axes_is_a_bar_inside_them():
    ax = Figure(figsize=(3, 3)).add_subplot()
    PIP.plot(ax, heat=True)
    ax.figure.draw_without_rendering()
    (label,) = [text for text in ax.texts if "exponent" in text.get_text()]
    assert all(ax.bbox.contains(*corner) for corner in label.get_window_extent().corners())
    assert len({patch.get_facecolor() for patch in ax.patches}) > 16
