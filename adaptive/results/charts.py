"""Figures described as data, so that they can be saved with a result and built without matplotlib."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptive.core.arrays import Array
from adaptive.results.storage.encoding import Stored


@dataclass(frozen=True, eq=False)
class Layer(Stored):
    """One set of marks in a `Panel`, such as a curve.

    mark: how the data are drawn: line, points, both (a line with points), start (large points), guide (a faint line),
        band (the area from y to z) or zero (the contour z = 0).
    label: the text in the legend, if any.
    style: a number. Layers with the same number share a colour, dash pattern and marker.
    """

    mark: str
    x: Array
    y: Array
    label: str = ""
    style: int = 0
    z: Array | None = None


def layer(mark: str, x: ArrayLike, y: ArrayLike, label: str = "", style: int = 0, z: Any = None) -> Layer:
    """Return a `Layer` with the coordinates copied into arrays of floats."""
    if z is not None:
        z = np.array(z, float)
    return Layer(mark, np.array(x, float), np.array(y, float), label, style, z)


@dataclass(frozen=True, eq=False)
class Panel(Stored):
    """One pair of axes in a `Chart`. `options` are passed to matplotlib's `Axes.set`, as in {"yscale": "log"}."""

    title: str
    xlabel: str
    ylabel: str
    layers: list[Layer]
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Chart(Stored):
    """A figure whose panels fill a grid, `columns` wide, row by row. `name` is its file's name, without the ending."""

    name: str
    caption: str
    panels: list[Panel]
    columns: int = 1
