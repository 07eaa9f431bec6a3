"""Exponents, tournaments and competition."""

from functools import partial
from typing import Any

import numpy as np

from adaptive.plots.style.axes import arrow, arrow_entry, inches
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import text, wrapped
from adaptive.results.tournament import Tournament
from adaptive.results.verdicts import INVADES, NEUTRAL, UNDECIDED

_LABELLED = 12


def tournament(result: Tournament, look: Look) -> list[Drawing]:
    cells = "Invasion exponents. ? is undecided, and * depends on the resident's attractor."
    arrows = "An arrow leads from a mutant to a resident that it can invade."
    title = look.names.scenario
    found = [Drawing("tournament", cells, [partial(_matrix, result, look)], title, 5.4, 3.7)]
    if len(result.strategies) <= _NAMED:
        found.append(Drawing("invasion-graph", arrows, [partial(_graph, result, look)], title, 4.6, 2.7))
    return found


def _cell_label(exponent: float, code: int, depends: bool) -> str:
    if np.isnan(exponent):
        return "?"
    label = "0" if code == NEUTRAL else f"{exponent:+.2g}".replace("-", "−")
    if code == UNDECIDED:
        label += "?"
    return f"{label}*" if depends else label


def _matrix(result: Tournament, look: Look, ax: Any) -> None:
    count = len(result.strategies)
    shown = np.maximum(result.exponent, -1e300)
    image = ax.imshow(shown.T, **look.heat(result.exponent), origin="lower", aspect="auto")
    if look.own or count > _LABELLED or look.options.get("legend"):  # Otherwise the cells' numbers are key enough.
        look.scales.append((ax, image, "invasion exponent"))
    width = inches(ax)[0]
    if count <= _NAMED:
        names = [wrapped(text(name), 0.35 * width, "small") for name in result.strategies]
        size = min(ax.xaxis.label.get_fontsize() * 0.9, 40 * width / count)
        ax.set_xticks(range(count), names, rotation=40, ha="right", rotation_mode="anchor", size=size)
        ax.set_yticks(range(count), names, size=size)
    for (i, j), value in np.ndenumerate(result.exponent if count <= _LABELLED else np.zeros((0, 0))):
        label = _cell_label(value, int(result.verdict[i, j]), bool(result.depends[i, j]))
        colour = look.ink if np.isnan(value) else look.against(image.to_rgba(shown[i, j]))
        fitting = min(size, 62 * width / (count * max(len(label), 5)))
        ax.text(i, j, label, ha="center", va="center", size=fitting, color=colour)
    ax.set(xlabel="resident", ylabel="mutant")
    ax.grid(False)


def _graph(result: Tournament, look: Look, ax: Any) -> None:
    count = len(result.strategies)
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    invades = result.verdict == INVADES
    for resident, mutant in np.argwhere(invades):
        mutual = bool(invades[mutant, resident])
        style = {"linestyle": "--" if result.depends[resident, mutant] else "-", "mutation_scale": 12}
        style["connectionstyle"] = f"arc3,rad={0.12 if mutual else 0}"
        arrow(ax, places[mutant], places[resident], look.colour(int(mutual)), look.width(0.9), 7, **style)
    if (invades & ~invades.T).any():
        arrow_entry(ax, look.colour(0), "invades the strategy it points to")
    if (invades & invades.T).any():
        arrow_entry(ax, look.colour(1), "each invades the other", r"$\rightleftarrows$")
    if (invades & result.depends).any():
        ax.plot([], [], "--", color=look.ink, linewidth=look.width(0.9), label="depends on the attractor")
    for i, ((x, y), name) in enumerate(zip(places, result.strategies, strict=True)):
        if name in result.uninvadable:
            look.mark(ax, x, y, "css", 9, "no other invades it")
        elif invades[i].any() or result.depends[i].any():
            look.mark(ax, x, y, "repeller", 9, "invaded")
        else:
            look.mark(ax, x, y, "garden-of-eden", 8, "undecided, or no resident")
        side = ("right", "center", "left")[np.searchsorted((-0.1, 0.1), x)]
        height = ("top", "center", "bottom")[np.searchsorted((-0.9, 0.9), y)]
        label = wrapped(text(name), (0.6 if side == "center" else 0.25) * inches(ax)[0], "small")
        ax.annotate(label, (x, y), (7 * x, 7 * y), textcoords="offset points", ha=side, va=height, size="small")
    ax.set(xlim=(-2.1, 2.1), ylim=(-1.4 if look.own or look.options.get("legend") is False else -2.8, 1.4))
    look.corners[ax] = "lower center"
    ax.set_axis_off()


_NAMED = 40
