"""Figures in a Jupyter kernel, and the sliders of `explore`."""

import os
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import adaptive
import scenarios

SAMPLE = Path(__file__).parents[1] / "results" / "format-1" / "analyses"


@pytest.mark.long
def test_figures_appear_in_a_real_kernel_after_ours_was_the_first(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["IPYTHONDIR"] = str(tmp_path)
    kernels = pytest.importorskip("jupyter_client.manager")
    manager, client = kernels.start_new_kernel(startup_timeout=300, env=environment)

    def pictures(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"]
        return sum("image/png" in message["content"].get("data", {}) for message in messages)

    try:
        assert pictures(f"import adaptive; saved = adaptive.load({str(SAMPLE)!r}); saved['pip'].plot();") == 1
        assert pictures("import matplotlib.pyplot as plt; plt.plot([1, 2]);") == 1
        assert pictures("saved['landscape'].plot();") == 1
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_a_slider_redraws_the_pip():
    widget = adaptive.explore(scenarios.get("competition"), vary={"sigma": (0, 1)}, range=(-0.5, 0.5), grid=5, starts=1)
    image, side = widget.children
    before = bytes(image.value)
    widget.sliders["sigma"].value = 0.9
    x = widget.result.residents[:, None]
    y = widget.result.mutants
    assert widget.result.exponent == approx(1 - y**2 - np.exp(-((x - y) ** 2) / (2 * 0.9**2)) * (1 - x**2), abs=1e-8)
    assert before != bytes(image.value) and before.startswith(b"\x89PNG")
    widget.sliders["sigma"].value = 0
    assert (widget.result, image.layout.visibility) == (None, "hidden")
    assert "sigma must be in" in side.children[-1].value


def test_every_parameter_gets_a_slider_within_its_limits():
    voles = scenarios.get("kaitala-steady").set(s_M=0.8)
    sliders = adaptive.explore(voles, grid=2, starts=1, dpi=30).sliders
    assert {name: slider.value for name, slider in sliders.items()} == vars(voles.model)
    assert (sliders["s_M"].min, sliders["s_M"].max, sliders["rho_M"].max) == approx((0.08, 1, 4))
