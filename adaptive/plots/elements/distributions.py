"""Distributions over sizes, ages or cells."""

from functools import partial
from typing import Any

from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import text
from adaptive.results.attractors import Attractor
from adaptive.results.series import Series

MOST_PANELS = 4
_MOST_ATTRACTORS = 7


def living(found: list[Attractor]) -> dict[str, Attractor]:
    """The attractors to draw, by their names in a key."""
    labelled = {f"attractor {i}: {one.name}" if len(found) > 1 else one.name: one for i, one in enumerate(found)}
    return dict([(label, one) for label, one in labelled.items() if not one.reason][:_MOST_ATTRACTORS])


def on_attractors(found: list[Attractor], look: Look) -> list[Drawing]:
    shown = living(found)
    names = list(found[0].distributions)[:MOST_PANELS]

    def panel(name: str, ax: Any) -> None:
        for order, (label, attractor) in enumerate(shown.items()):
            classes = attractor.distributions[name]
            ax.plot(classes.points, classes.mean, **look.pen(order), label=label)
            if attractor.kind != "equilibrium":
                band = {"color": look.colour(order), "alpha": 0.2, "linewidth": 0, "label": "least to greatest"}
                ax.fill_between(classes.points, classes.min, classes.max, **band)
        ax.set(xlabel=look.names.of(classes.axis), ylabel=_per_class(name, classes.stages, look))
        ax.margins(x=0)

    caption = "The resident's distribution: the mean in each class, and its range if it fluctuates."
    drawing = Drawing("distributions", caption, [partial(panel, name) for name in names], look.names.scenario, height=2)
    return [drawing] if shown and names else []


def through_time(result: Series, look: Look) -> list[Drawing]:
    def panel(name: str, ax: Any) -> None:
        classes = result.distributions[name]
        style = {"shading": "nearest", "rasterized": True, **look.heat()}
        image = ax.pcolormesh(result.time, classes.points, classes.values.T, **style)
        look.scales.append((ax, image, _per_class(name, classes.stages, look)))
        ax.set(xlabel=look.names.time, ylabel=look.names.of(classes.axis))

    panels: list[Any] = [partial(panel, name) for name in list(result.distributions)[:MOST_PANELS]]
    caption = "The residents' distribution through time."
    drawing = Drawing("distributions-through-time", caption, panels, look.names.scenario, height=2, stacked=True)
    return [drawing] if panels else []


def _per_class(name: str, stages: list[str], look: Look) -> str:
    return text(f"density in {stages[0]} to {stages[-1]}") if stages else f"{look.names.state(name)} in each class"
