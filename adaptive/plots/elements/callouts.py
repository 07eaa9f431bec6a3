"""Naming things on a PIP itself. In the user's axes, a legend would cover the lines that matter."""

from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties

from adaptive.core.arrays import Array, runs
from adaptive.plots.elements.pip_regions import EXTINCT
from adaptive.plots.style.axes import inches
from adaptive.plots.style.legends import LABEL_SHARE
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import LETTER, wrapped
from adaptive.results.verdicts import UNDEFINED

_SIZE = "x-small"
_OFFSETS = ((0.9, 1), (1.4, 0.7), (2.2, 0.6), (0.5, 1.3))
"""Where a name may stand: this many letters to the side of its point, and this share of its own height lower."""
_PLAIN = 0.9
"""A name that lies less than this much in one region is crossed by lines."""
_COVERING = 4
"""How many times worse it is to cover another name than to cross into another region."""
_LINE = 1.25
"""The height of a line of text, as a share of the font's size."""


class Callouts:
    """Finds room for text among a PIP's pixels, which have a row for each resident. `free` is what is left."""

    def __init__(self, ax: Any, look: Look, regions: Array, palette: dict[int, Any]) -> None:
        self._ax = ax
        self._look = look
        self._palette = palette
        self.free = regions.copy()
        self._em = FontProperties(size=_SIZE).get_size_in_points() / (72 * min(inches(ax)))
        """The font's size, as a share of the axes."""

    def _extent(self, words: str) -> tuple[float, float]:
        lines = words.splitlines()
        return LETTER * self._em * max(map(len, lines)), _LINE * self._em * len(lines)

    def _box(self, left: float, bottom: float, width: float, height: float) -> tuple[slice, slice]:
        a, b, c, d = np.clip(np.array([left, left + width, bottom, bottom + height]) * len(self.free), 0, None)
        return np.s_[int(a) : int(b) + 1, int(c) : int(d) + 1]

    def _plainness(self, corner: tuple[float, float], width: float, height: float) -> tuple[float, int]:
        """The share of a box that lies in its main region, less if it is taken or outside the axes; and that region."""
        codes, counts = np.unique(self.free[self._box(*corner, width, height)], return_counts=True)
        if not len(codes):
            return -1.0, UNDEFINED
        usable = np.where(codes == UNDEFINED, 0, counts) / counts.sum()
        outside = min(corner) < 0 or corner[0] + width > 1 or corner[1] + height > 1
        return round(usable.max() - _COVERING * (1 - usable.sum()), 2) - outside, int(codes[usable.argmax()])

    def _plainest(self, corners: list[tuple[float, float]], width: float, height: float) -> tuple[int, int]:
        """Take the plainest of the boxes with these lower left corners. Returns its number and its region."""
        scores = [self._plainness(corner, width, height) for corner in corners]
        best = max(range(len(corners)), key=lambda i: scores[i][0])
        self.free[self._box(*corners[best], width, height)] = UNDEFINED
        return best, scores[best][1]

    def _write(self, words: str, x: float, y: float, code: int, **style: Any) -> None:
        colour = self._look.against(self._palette[code])
        self._ax.text(x, y, words, transform=self._ax.transAxes, size=_SIZE, color=colour, va="center", **style)

    def point(self, share: float, words: str, short: str) -> None:
        """Name a point that lies this share of the way along the diagonal, by `short` if the words don't fit."""
        size = self._extent(words)
        if max(self._plainness(corner, *size)[0] for corner in self._beside(share, *size)) < _PLAIN:
            words = short
        width, height = self._extent(words)
        corners = self._beside(share, width, height)
        best, code = self._plainest(corners, width, height)
        x, y = corners[best]
        if x > share:
            self._write(words, x, y + height / 2, code, ha="left")
        else:
            self._write(words, x + width, y + height / 2, code, ha="right")

    def _beside(self, share: float, width: float, height: float) -> list[tuple[float, float]]:
        """Lower left corners for a name: to the right of a point and below it, and their mirror images."""
        right = [(share + self._em * reach, share - height * drop) for reach, drop in _OFFSETS]
        return [*right, *((2 * share - x - width, 2 * share - y - height) for x, y in right)]

    def extinction(self) -> None:
        """Name the widest strip of residents that die out: within it if there is room, or else with an arrow."""
        strips = runs((self.free == EXTINCT).mean(axis=1) > 0.5) / len(self.free)
        left, right = strips[np.diff(strips).round(2).argmax()]
        if right - left > _LINE * self._em:
            self._write("resident extinct", (left + right) / 2, 0.5, EXTINCT, ha="center", rotation=90)
            return
        words = "resident\nextinct"
        gap = 1.4 * self._em
        (width, height) = self._extent(words)
        on_left = left < 0.5
        x = right + gap if on_left else left - gap - width
        corners = [(x, y if on_left else 1 - height - y) for y in np.linspace(0.95 - height, 0.3, 5)]
        best, code = self._plainest(corners, width, height)
        y = corners[best][1] + height / 2
        colour = self._look.against(self._palette[code])
        start, end = (x, right) if on_left else (x + width, left)
        self._write(words, start, y, code, ha="left" if on_left else "right")
        arrow = {"arrowstyle": "->", "color": colour, "linewidth": 0.6, "shrinkA": 1, "shrinkB": 0, "mutation_scale": 6}
        self._ax.annotate("", (end, y), (start, y), xycoords="axes fraction", arrowprops=arrow)

    def corner(self, labels: list[str]) -> str:
        """The corner away from the diagonal that has more room for a legend of these entries."""
        width, height = self._extent(
            "\n".join(wrapped(label, LABEL_SHARE * inches(self._ax)[0], _SIZE) for label in labels)
        )
        width = min(width + 3 * self._em, 0.9)
        height = min(height + 1.5 * self._em, 0.9)
        best, _ = self._plainest([(0.99 - width, 0.01), (0.01, 0.99 - height)], width, height)
        return ("lower right", "upper left")[best]
