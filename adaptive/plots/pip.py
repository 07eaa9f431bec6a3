"""The figures of `pip`: the pairwise invasibility plot, above a bifurcation diagram of the resident."""

from functools import partial
from typing import Any

from adaptive.plots.elements.bifurcation import draw_diagram
from adaptive.plots.elements.pip_square import draw_pip
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.palette import VERMILION, Look
from adaptive.results.pip import Pip
from adaptive.results.text.naming import constant_totals

_DIAGRAM_SHARE = 0.32
"""The height of the bifurcation diagram, as a share of the PIP's."""


def drawings(result: Pip, look: Look) -> list[Drawing]:
    """Return the PIP, and with the option `heat` also its exponents as a heat map."""
    state_can_vary = result.state not in constant_totals(result.inputs)
    with_diagram = bool(look.options.get("bifurcation", state_can_vary))

    def drawing(name: str, caption: str, heat: dict[str, Any] | None) -> Drawing:
        panels = [partial(draw_pip, result, look, heat)]
        if with_diagram:
            panels.append(partial(_draw_resident_attractors, result, look))
        return Drawing(
            name,
            caption,
            panels,
            title=look.names.scenario,
            width=5.0 if heat else 4.2,
            ratios=[1, _DIAGRAM_SHARE] if with_diagram else [],
            square=True,
            stacked=with_diagram,
            colour_bar=bool(heat),
        )

    caption = f"Pairwise invasibility plot over {result.trait}, on the attractor reached from the initial state."
    if with_diagram:
        caption += f" Below it, {result.state} on each of the resident's attractors."
    figures = [drawing("pip", caption, heat=None)]
    if look.options.get("heat"):
        figures.append(drawing("pip-heat", "The invasion exponent.", heat=look.signed_colours(result.exponent)))
    return figures


def _draw_resident_attractors(result: Pip, look: Look, ax: Any) -> None:
    """Draw the bifurcation diagram of one state against the resident's trait."""
    if result._is_log_scale:
        ax.set_xscale("log")
    ax.set_xlim(result.residents[[0, -1]])
    draw_diagram(ax, look, result.bifurcation, result.residents, (look.ink, look.colour_or_grey(VERMILION, 0.5)))
    ax.set(xlabel=f"resident {look.names.trait(result.trait)}", ylabel=look.names.state(result.state))
