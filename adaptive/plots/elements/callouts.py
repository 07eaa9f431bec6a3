"""Labels that are written on a PIP itself, in place of a legend.

They are used when drawing in axes that the user supplied, where a legend would cover the PIP's lines.
"""

from typing import Any, NamedTuple

import numpy as np

from adaptive.core.arrays import Array, true_stretches
from adaptive.plots.elements.pip_regions import EXTINCT
from adaptive.plots.style.axes import axes_inches
from adaptive.plots.style.legends import LABEL_SHARE
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import LETTER_WIDTH, POINTS_PER_INCH, font_points, wrap
from adaptive.results.verdicts import UNDEFINED

_FONT_SIZE = "x-small"

_LINE_HEIGHT = 1.25
"""The height of a line of text, as a share of the font's size."""

_OFFSETS = ((0.9, 1), (1.4, 0.7), (2.2, 0.6), (0.5, 1.3))
"""The offsets tried for a point's label. Each is (distance right in font sizes, distance down in label heights)."""

_MIN_CLEARNESS = 0.9
"""A point gets its short label if no place for its full label scores at least this in `Callouts._clearness`."""

_OVERLAP_PENALTY = 4
"""How many times worse it is to cover another label than to cross into another region."""


class _Box(NamedTuple):
    """A rectangle for text, in shares of the axes."""

    left: float
    bottom: float
    width: float
    height: float


class Callouts:
    """Places labels on a PIP so that they cross few boundaries, and don't cover each other.

    regions: the code of each pixel's region, from `pixel_regions`, with a row for each resident.
    region_colours: code -> colour, from which the colour of the text is chosen.
    """

    def __init__(self, ax: Any, look: Look, regions: Array, region_colours: dict[int, Any]) -> None:
        self._ax = ax
        self._look = look
        self._region_colours = region_colours
        self.free_regions = regions.copy()
        """The pixels' regions, with UNDEFINED wherever a label or the legend has been placed."""
        self._em = font_points(_FONT_SIZE) / (POINTS_PER_INCH * min(axes_inches(ax)))
        """The font's size, as a share of the axes."""

    def label_point(self, position: float, label: str, short_label: str) -> None:
        """Label the point at the share `position` along the diagonal. Use `short_label` if `label` doesn't fit."""
        if max(self._clearness(box)[0] for box in self._boxes_beside(position, label)) < _MIN_CLEARNESS:
            label = short_label
        box, region = self._take_clearest(self._boxes_beside(position, label))
        y = box.bottom + box.height / 2
        if box.left > position:
            self._write(label, box.left, y, region, ha="left")
        else:
            self._write(label, box.left + box.width, y, region, ha="right")

    def label_extinction(self) -> None:
        """Label the widest strip of residents that die out: within it if the text fits, or else with an arrow."""
        is_extinct = (self.free_regions == EXTINCT).mean(axis=1) > 0.5
        strips = true_stretches(is_extinct) / len(self.free_regions)
        left, right = strips[np.diff(strips).round(2).argmax()]
        if right - left > _LINE_HEIGHT * self._em:
            self._write("resident extinct", (left + right) / 2, 0.5, EXTINCT, ha="center", rotation=90)
            return

        label = "resident\nextinct"
        width, height = self._text_size(label)
        gap = 1.4 * self._em
        bottoms = np.linspace(0.95 - height, 0.3, 5)  # Places far from the diagonal come first.
        if left < 0.5:
            x = right + gap
            arrow_tail, arrow_head = x, right
            alignment = "left"
        else:
            x = left - gap - width
            bottoms = 1 - height - bottoms
            arrow_tail, arrow_head = x + width, left
            alignment = "right"
        box, region = self._take_clearest([_Box(x, bottom, width, height) for bottom in bottoms])
        y = box.bottom + height / 2
        self._write(label, arrow_tail, y, region, ha=alignment)
        colour = self._look.text_colour_on(self._region_colours[region])
        arrow = {"arrowstyle": "->", "color": colour, "linewidth": 0.6, "shrinkA": 1, "shrinkB": 0, "mutation_scale": 6}
        self._ax.annotate("", (arrow_head, y), (arrow_tail, y), xycoords="axes fraction", arrowprops=arrow)

    def take_legend_corner(self, labels: list[str]) -> str:
        """Reserve the lower right or the upper left corner for a legend with these labels, and return its name.

        The corner with the better `_clearness` is chosen.
        """
        label_inches = LABEL_SHARE * axes_inches(self._ax)[0]
        width, height = self._text_size("\n".join(wrap(label, label_inches, _FONT_SIZE) for label in labels))
        width = min(width + 3 * self._em, 0.9)
        height = min(height + 1.5 * self._em, 0.9)
        lower_right = _Box(0.99 - width, 0.01, width, height)
        upper_left = _Box(0.01, 0.99 - height, width, height)
        box, _ = self._take_clearest([lower_right, upper_left])
        return "lower right" if box is lower_right else "upper left"

    def _text_size(self, label: str) -> tuple[float, float]:
        """Return the approximate width and height of a label, as shares of the axes."""
        lines = label.splitlines()
        return LETTER_WIDTH * self._em * max(map(len, lines)), _LINE_HEIGHT * self._em * len(lines)

    def _boxes_beside(self, position: float, label: str) -> list[_Box]:
        """Return the places for the label of a point on the diagonal: to its lower right, then to its upper left."""
        width, height = self._text_size(label)
        lower_right = [
            _Box(position + self._em * sideways, position - height * down, width, height) for sideways, down in _OFFSETS
        ]
        upper_left = [
            _Box(2 * position - box.left - width, 2 * position - box.bottom - height, width, height)
            for box in lower_right
        ]
        return lower_right + upper_left

    def _pixels_of(self, box: _Box) -> tuple[slice, slice]:
        """Return the index into `free_regions` of the pixels that a box covers."""
        edges = np.array([box.left, box.left + box.width, box.bottom, box.bottom + box.height])
        left, right, bottom, top = np.clip(edges * len(self.free_regions), 0, None)
        return np.s_[int(left) : int(right) + 1, int(bottom) : int(top) + 1]

    def _clearness(self, box: _Box) -> tuple[float, int]:
        """Return a score for a box as a place for text, and the code of the region that most of it lies in.

        The score is the share of the box in that region, less penalties for covering a label or extending beyond the
        axes.
        """
        codes, counts = np.unique(self.free_regions[self._pixels_of(box)], return_counts=True)
        if not len(codes):
            return -1.0, UNDEFINED
        free_shares = np.where(codes == UNDEFINED, 0, counts) / counts.sum()
        score = round(free_shares.max() - _OVERLAP_PENALTY * (1 - free_shares.sum()), 2)
        if min(box.left, box.bottom) < 0 or box.left + box.width > 1 or box.bottom + box.height > 1:
            score -= 1
        return score, int(codes[free_shares.argmax()])

    def _take_clearest(self, boxes: list[_Box]) -> tuple[_Box, int]:
        """Reserve the box with the best `_clearness`, and return it with the code of its main region."""
        box = max(boxes, key=lambda candidate: self._clearness(candidate)[0])
        _, region = self._clearness(box)
        self.free_regions[self._pixels_of(box)] = UNDEFINED
        return box, region

    def _write(self, label: str, x: float, y: float, region: int, **style: Any) -> None:
        """Write a label at (x, y), in shares of the axes, in a colour that can be read on the given region."""
        colour = self._look.text_colour_on(self._region_colours[region])
        self._ax.text(x, y, label, transform=self._ax.transAxes, size=_FONT_SIZE, color=colour, va="center", **style)
