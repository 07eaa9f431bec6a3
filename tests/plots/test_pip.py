"""The figure of a PIP: its regions against a closed form, its legend, and its file formats."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import adaptive
import scenarios
from adaptive.plots.elements.pip_regions import pixel_regions


def legend_of(result, **options):
    """Plot a result, and return its axes and all the words of its legend on one line."""
    ax = result.plot(Figure().add_subplot(), legend=True, **options)
    labels = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    return ax, " ".join(labels.split())


@pytest.mark.quick
def test_the_regions_are_where_the_closed_form_puts_them():
    scenario = scenarios.get("competition")
    result = adaptive.pip(scenario, grid=41, starts=1).marked(adaptive.singular(scenario, starts=1))
    pixels, regions = pixel_regions(result)
    x = pixels[:, None]
    y = pixels
    exact = 1 - y**2 - np.exp(-2 * (x - y) ** 2) * (1 - x**2)
    clear = (abs(exact) > 0.01) & (abs(x) < 0.9)
    assert (regions[clear] == np.sign(exact[clear])).all()
    ax, legend = legend_of(result, bifurcation=False)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_box_aspect()) == ("resident x", "mutant x", 1)
    assert "resident extinct" in legend and "branching point" in legend
    for text in ax.texts:
        x, y = text.get_position()
        assert (1 - y**2 - np.exp(-2 * (x - y) ** 2) * (1 - x**2) > 0) == (text.get_text() == "+")
    assert len(ax.texts) == 4


@pytest.mark.parametrize(("name", "label"), [("kaitala-2a", "depends on the attractor"), ("germination", "undecided")])
def test_doubt_is_drawn(name, label):
    assert label in legend_of(adaptive.pip(scenarios.get(name), grid=21, steps=1000))[1]


def test_all_three_formats(tmp_path):
    adaptive.pip(scenarios.get("kaitala-steady"), grid=5).save(tmp_path)
    starts = {name: (tmp_path / f"pip.{name}").read_bytes()[:5] for name in ("png", "svg", "pdf")}
    assert starts == {"png": b"\x89PNG\r", "svg": b"<?xml", "pdf": b"%PDF-"}
