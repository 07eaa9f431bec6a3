"""With `log=True`, grids are even in the logarithm, and figures have log axes."""

import json
import re

import numpy as np
import pytest
from matplotlib import image
from matplotlib.figure import Figure
from pytest import approx

import adaptive
import scenarios
from tests.evolution import family

MODEL = family.KnownFlow(root=1e-3, shape=family.LOGARITHM, bend=1.0)
WIDE = {"range": (1e-5, 1), "resident": {"x": 0.01}, "log": True, "starts": 1}


def exact(x, y):
    """Return the invasion exponent of the mutant y against the resident x in MODEL."""
    u, v = (np.vectorize(lambda value: family.warped(MODEL, value))(values) for values in (x, y))
    return (v - u) * (np.tanh(v - u) * (0.5 + 0.1 * np.sin(v - u)) - u)


def test_the_pixels_and_the_hover_of_a_log_pip_agree_with_the_closed_form(tmp_path):
    result = adaptive.pip(MODEL, grid=21, refine=2, **WIDE)
    assert result.residents == approx(np.logspace(-5, 0, 21))
    x, y = result.contours[np.isfinite(result.contours[:, 0])].T
    assert len(x) > 20 and abs(exact(x, y)).max() < 1e-3

    page = scenarios.write_report(result, tmp_path, dpi=170).read_text()
    cells = json.loads(re.search('<script type="application/json">(.*?)</script>', page)[1])
    picture = image.imread(tmp_path / "pip.png")
    left, bottom, width, height = cells["box"]
    checked = 0
    for i, j in np.ndindex(19, 19):  # Each cell is where the page looks for it: at even shares of the box.
        expected = exact(cells["values"][i + 1], cells["values"][j + 1])
        if abs(expected) > 0.05:
            row = round((1 - bottom - height * (j + 1) / 20) * len(picture))
            column = round((left + width * (i + 1) / 20) * picture.shape[1])
            red = np.median(picture[row - 12 : row + 13, column - 12 : column + 13, 0])
            assert (red < 0.7) == (expected > 0)
            checked += 1
    assert checked > 200


@pytest.mark.parametrize(
    ("analysis", "options", "scales"),
    [
        (adaptive.singular, {"grid": 5}, ("log", None)),
        (adaptive.landscape, {"grid": 5}, ("log", "linear")),
        (adaptive.coexistence, {"grid": 5}, ("log", "log")),
        (adaptive.evolve, {"max_moves": 3}, ("log", "linear")),
        (adaptive.sweep, {"parameters": {"root": (1e-4, 1e-2)}, "traits": "x", "grid": 3}, ("log", "log")),
    ],
)
def test_log_axes(analysis, options, scales):
    result = analysis(MODEL, **options, **WIDE)
    ax = result.plot(Figure().add_subplot())
    assert (ax.get_xscale(), scales[1] and ax.get_yscale()) == scales
    if analysis is adaptive.sweep:
        assert [points[0].traits["x"] for points in result.singular] == approx([1e-4, 1e-3, 1e-2], rel=1e-6)


def test_a_range_that_reaches_0():
    with pytest.raises(adaptive.InputError, match="above 0, but x runs from 0 to 1"):
        adaptive.pip(MODEL, range=(0, 1), log=True)
    result = adaptive.sweep(MODEL, {"r": (1, 100), "bend": (-1, 1)}, grid=3, resident={"x": 0.1}, log=True, starts=1)
    assert (result.values["r"], result.values["bend"]) == (approx([1, 10, 100]), approx([-1, 0, 1]))
    assert "bend runs from -1 to 1" in result.notes[0]
