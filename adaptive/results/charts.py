"""Figures described as data, so that they can be saved with a result and made without matplotlib."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptive.core.arrays import Array
from adaptive.results.storage.encoding import Stored


@dataclass(frozen=True, eq=False)
class Layer(Stored):
    """One set of marks.

    `mark` is line, points, both, start (large points), guide (a faint line), band (from y to z) or zero
    (the contour z = 0). Layers with the same `style` number share a colour, dash pattern and marker.
    """

    mark: str
    x: Array
    y: Array
    label: str = ""
    style: int = 0
    z: Array | None = None


def layer(mark: str, x: ArrayLike, y: ArrayLike, label: str = "", style: int = 0, z: Any = None) -> Layer:
    return Layer(mark, np.array(x, float), np.array(y, float), label, style, z if z is None else np.array(z, float))


@dataclass(frozen=True, eq=False)
class Panel(Stored):
    """One pair of axes. `options` are passed to matplotlib's `Axes.set`, as in {"yscale": "log"}."""

    title: str
    xlabel: str
    ylabel: str
    layers: list[Layer]
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Chart(Stored):
    """Panels, filled in row by row. `name` is the file's."""

    name: str
    caption: str
    panels: list[Panel]
    columns: int = 1
