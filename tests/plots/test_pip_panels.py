"""PIPs over the values of parameters: their numbers, their shared figure, and the command that makes them."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from pytest import approx

import adaptive
import scenarios

COMPETITION = scenarios.get("competition")


def test_each_panel_is_the_pip_of_its_value_with_shared_axes_and_one_key():
    panels = adaptive.pip(COMPETITION, vary={"sigma": [0.9, 0.3]}, grid=7, starts=1, singular=True)
    for sigma, panel in zip((0.9, 0.3), panels, strict=True):
        alone = adaptive.pip(COMPETITION.set(sigma=sigma), grid=7, starts=1)
        assert np.array_equal(panel.exponent, alone.exponent, equal_nan=True)
    assert [panel.singular for panel in panels] == [[(approx(0), "css")], [(approx(0), "branching")]]
    assert "With sigma = 0.3, there is a branching point at x = 0." in panels.summary()
    assert panels.to_pandas().groupby("sigma").size().to_dict() == {0.9: 49, 0.3: 49}
    figure = panels.plot().figure
    pyplot.close(figure)
    left, right = figure.axes
    assert [(ax.get_title(), ax.get_ylabel()) for ax in figure.axes] == [
        (r"$\sigma$ = 0.9", "mutant x"),
        (r"$\sigma$ = 0.3", ""),
    ]
    assert left.get_shared_y_axes().joined(left, right) and left.get_shared_x_axes().joined(left, right)
    (key,) = figure.legends
    assert {"branching point", "continuously stable"} < {text.get_text() for text in key.get_texts()}

    ax = Figure(figsize=(2.4, 2.4)).add_subplot()  # In the user's small axes, things are named where they are.
    panels[1].plot(ax)
    callouts = {" ".join(text.get_text().split()) for text in ax.texts}
    assert ax.get_legend() is None
    assert {"branching point", "resident extinct"} < callouts


@pytest.mark.long
def test_the_command_varies_text_and_its_scenario_file_repeats_it(cli):
    words = ("--vary", "genetics=sexual,clonal", "--vary", "prey_s0_ad=0.1:0.2:2", "--grid", 2, "--starts", 1)
    saving = ("--json", "--format", "png", "--dpi", 30)
    first = cli("pip", "kokko-1", *words, "--no-singular", "--out", "saved", *saving).data
    points = [tuple(panel["parameters"].values()) for panel in first["panels"]]
    assert points == [("sexual", 0.1), ("sexual", 0.2), ("clonal", 0.1), ("clonal", 0.2)]
    assert len({str(panel["exponent"]) for panel in first["panels"]}) == 4
    assert cli("run", "saved", *saving).data["pip"]["panels"] == first["panels"]


def test_a_panel_that_fails_spares_the_others():
    def rule(X, k=0.5, limit=1e9):
        if limit < X:
            raise ValueError("too crowded")
        return k, 0

    options = {"resident": rule, "trait": "k", "grid": 2, "starts": 1}
    voles = scenarios.get("kaitala-steady")
    failed, kept = adaptive.pip(voles, vary={"limit": [0, 1e9]}, **options)
    assert "too crowded" in failed.reasons[0] and np.isfinite(kept.exponent).all()
    with pytest.raises(adaptive.ModelError, match="too crowded"):
        adaptive.pip(voles, vary={"limit": [0]}, **options)
