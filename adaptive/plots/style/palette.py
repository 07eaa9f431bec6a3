"""The colours, lines and markers of a result's figures.

The default colours are Okabe and Ito's, which colour-blind readers can tell apart. Lines also differ in their dashes,
and points in their markers. "Line number i" means the i-th of these styles, counted from 0.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.colors import CenteredNorm, Colormap, LinearSegmentedColormap, is_color_like, to_hex, to_rgb
from matplotlib.transforms import Bbox, TransformedBbox

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, unknown_name_error
from adaptive.plots.style.rc import is_customised
from adaptive.plots.style.text import Names

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
YELLOW = "#F0E442"

LOWEST_DRAWN = -1e300
"""An exponent of -inf is coloured as this number, since matplotlib would leave an infinite value blank."""

_PIP_REGIONS = ("invades", "fails", "neutral", "undecided", "extinct", "no result")
"""The keys that the option `colors` takes as a dict, in the order in which it takes their colours as a list."""

_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^DvPX"

_CMAP_PLACES = (0.25, 0.75, 0.5, 0.0, 0.9, 0.37, 0.62)
"""The positions in the user's colour map from which lines take their colours, ordered so the first few differ most."""

_SIGNED_COLOURS = [(0, ORANGE), (0.5, "#FFFFFF"), (0.72, "#56A0D3"), (1, "#00304D")]
"""The default colour map for signed values. Its positive end is much darker, so the sign shows in greyscale too."""

_SATURATION_QUANTILE = 0.9
"""A colour scale about zero ends at this quantile of the absolute values, so a few extremes don't wash out the rest."""

_LUMA_WEIGHTS = (0.299, 0.587, 0.114)
"""The contributions of red, green and blue to perceived brightness."""

_LIGHT_LUMA = 0.45
"""Text is black on a background brighter than this, and otherwise white. Brightness runs from 0 to 1."""

_DOT_SIZES = (5, 3, 2, 1.2)
"""The diameters of dots in points, from few dots to many."""

_DOT_COUNTS = (40, 300, 1200)
"""The numbers of dots at which the next of `_DOT_SIZES` takes over."""

_ROUND_DOTS_FROM = 300
"""This many dots or more are all round, since they are too small for their shapes to be told apart."""

_MAX_VECTOR_DOTS = 1500
"""More dots than this are rasterised, which keeps SVG and PDF files small."""

_MARK_OVERHANG = 0.05
"""Markers are clipped this far outside the axes, as a share of the axes' size, so one on the edge is drawn whole."""


class PointStyle(NamedTuple):
    """How one class of singular point is marked. `fill` is a colour, or "ink" or "paper" as in `Look`."""

    marker: str
    fill: str
    label: str


POINT_STYLES = {
    "css": PointStyle("o", "ink", "continuously stable"),
    "branching": PointStyle("D", ORANGE, "branching point"),
    "repeller": PointStyle("o", "paper", "repeller"),
    "garden-of-eden": PointStyle("s", "paper", "Garden of Eden"),
    "neutral": PointStyle("^", YELLOW, "neutral singular point"),
    "boundary": PointStyle("s", "ink", "stop at a boundary"),
    "undecided": PointStyle("X", "paper", "undecided"),
}


class ColourScale(NamedTuple):
    """An image whose colours need a colour bar, with the axes that it is in and the bar's label."""

    ax: Any
    image: Any
    label: str


class Look:
    """The colours and labels for one result's figures, from its `inputs`, the plot options and the user's rcParams.

    Painters also leave requests here for the legends and colour bars, which are added afterwards.
    """

    def __init__(self, inputs: Mapping[str, Any], options: Mapping[str, Any], owns_figure: bool) -> None:
        self.options = options
        """The options of `Result.plot`."""
        self.owns_figure = owns_figure
        """True if this package creates the figure, and False if it draws in the user's axes."""
        self.is_lone_panel = False
        """True if one panel of a drawing is drawn without the others."""
        self.names = Names(inputs)
        self.bw = options.get("style") == "bw"
        """True if the figure is in black and white."""
        self.ink = to_hex(mpl.rcParams["text.color"])
        """The colour of text."""
        self.paper = to_hex(mpl.rcParams["axes.facecolor"])
        """The colour of the background."""
        if mpl.rcParams["axes.facecolor"] == "none":
            self.paper = "white"
        self.colours, self.region_colours = _read_colours(options.get("colors"))
        self.cmap = _read_cmap(options.get("cmap"))
        self.rc_colours: list[Any] = []
        """The cycle of colours in the user's rcParams; empty if that is matplotlib's default."""
        if is_customised("axes.prop_cycle"):
            self.rc_colours = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
        self.legend_corners: dict[Any, str] = {}
        """Axes -> the place where a legend hides least, if their painter knows one."""
        self.colour_scales: list[ColourScale] = []

    def grey(self, darkness: float) -> str:
        """Return the colour that lies this share of the way from the background's to the text's."""
        paper = np.array(to_rgb(self.paper))
        ink = np.array(to_rgb(self.ink))
        return to_hex(tuple(paper + darkness * (ink - paper)))

    def colour(self, index: int, default: str | None = None) -> Any:
        """Return the colour of line number `index`: the user's, or else `default`, or else one of the package's."""
        cycle: list[Any]
        if self.colours:
            cycle = self.colours
        elif self.cmap:
            cycle = [self.cmap(place) for place in _CMAP_PLACES]
        elif self.bw:
            cycle = [self.ink, self.grey(0.55), self.ink]
        elif self.rc_colours:
            cycle = self.rc_colours
        elif default:
            cycle = [default]
        else:
            cycle = [BLUE, VERMILION, GREEN, self.ink, PURPLE, ORANGE, SKY]
        return cycle[index % len(cycle)]

    def colour_or_grey(self, colour: str, darkness: float) -> str:
        """Return `colour`, or a grey of this darkness if the figure is in black and white."""
        return self.grey(darkness) if self.bw else colour

    def text_colour_on(self, background: Any) -> str:
        """Return black or white, whichever is easier to read on a background of this colour."""
        return "black" if np.dot(to_rgb(background), _LUMA_WEIGHTS) > _LIGHT_LUMA else "white"

    def line_width(self, multiple: float = 1.0) -> float:
        """Return a multiple of the line width in the rcParams, in points."""
        return float(multiple * mpl.rcParams["lines.linewidth"])

    def marker_size(self, points: float) -> float:
        """Return a marker's size, scaled by any change that the user has made to the size in the rcParams."""
        return float(points * mpl.rcParams["lines.markersize"] / mpl.rcParamsDefault["lines.markersize"])

    def pen(self, index: int, width: float = 1.0) -> dict[str, Any]:
        """Return the keywords of `ax.plot` for line number `index`. `width` is a multiple of the usual width."""
        return {
            "color": self.colour(index),
            "linestyle": _DASHES[index % len(_DASHES)],
            "linewidth": self.line_width(width),
        }

    def marker(self, index: int) -> str:
        """Return the marker of line number `index`."""
        return _MARKERS[index % len(_MARKERS)]

    def dots(self, index: int, count: int = 1) -> dict[str, Any]:
        """Return the keywords of `ax.plot` for `count` unjoined points, in the colour of line number `index`."""
        size = _DOT_SIZES[np.searchsorted(_DOT_COUNTS, count, "right")]
        return {
            "color": self.colour(index),
            "marker": self.marker(index) if count < _ROUND_DOTS_FROM else "o",
            "linestyle": "none",
            "markersize": self.marker_size(size),
            "markeredgewidth": 0,
            "rasterized": count > _MAX_VECTOR_DOTS,
        }

    @property
    def guide(self) -> dict[str, Any]:
        """The keywords of a faint line to read values against, such as the line at 0."""
        return {"color": self.grey(0.55), "linewidth": self.line_width(0.5), "zorder": 1}

    def mark(self, ax: Any, x: Any, y: Any, classification: str, size: float = 6.5, label: str = "") -> None:
        """Mark points as singular points of one class: a key of `POINT_STYLES`, or "jump".

        Jumps, where selection reverses abruptly, may be many, so each is only a tick. `label` replaces the class's
        name in the legend, for points of other sorts that borrow its marker.
        """
        if classification == "jump":
            style = {"marker": "|", "color": self.colour_or_grey(VERMILION, 1), "markeredgewidth": 1, "zorder": 5}
            label = label or "selection reverses abruptly"
        else:
            marker, fill, class_label = POINT_STYLES[classification]
            fill = {"ink": self.ink, "paper": self.paper}.get(fill) or self.colour_or_grey(fill, 0.15)
            style = {"marker": marker, "markerfacecolor": fill, "color": self.ink, "markeredgewidth": 0.7, "zorder": 6}
            label = label or class_label
        size = self.marker_size(size)
        (marks,) = ax.plot(x, y, **style, linestyle="none", markersize=size, label=label, in_layout=False)
        marks.set_clip_box(TransformedBbox(Bbox.unit().padded(_MARK_OVERHANG), ax.transAxes))

    def swatch(self, ax: Any, colour: Any, label: str, **style: Any) -> None:
        """Add an entry to the legend for a region of this colour."""
        ax.fill([], [], facecolor=colour, edgecolor=self.ink, linewidth=0.5, label=label, **style)

    def add_colour_scale(self, ax: Any, image: Any, label: str) -> None:
        """Ask for a colour bar for an image in these axes."""
        self.colour_scales.append(ColourScale(ax, image, label))

    def colour_map(self, signed: bool = False) -> Colormap:
        """Return the colour map of an image. A `signed` one is for values on both sides of zero."""
        if self.cmap:
            return self.cmap
        if self.colours:
            high_to_low = list(self.colours)
            if len(high_to_low) == 1 or (signed and len(high_to_low) == 2):
                high_to_low.insert(1, self.paper)
            return LinearSegmentedColormap.from_list("given", high_to_low[::-1])
        if self.bw:
            return LinearSegmentedColormap.from_list("greys", [self.paper, self.grey(0.85)])
        if is_customised("image.cmap"):
            return mpl.colormaps.get_cmap(mpl.rcParams["image.cmap"])
        if signed:
            return LinearSegmentedColormap.from_list("±", _SIGNED_COLOURS, 257)  # An odd count makes 0 pure white.
        return mpl.colormaps["cividis"]

    def signed_colours(self, values: Array) -> dict[str, Any]:
        """Return the `cmap` and `norm` for an image of these values, with zero in the middle of the scale."""
        magnitudes = abs(values[np.isfinite(values)])
        half_range = 1.0
        if magnitudes.size:
            half_range = float(np.quantile(magnitudes, _SATURATION_QUANTILE) or magnitudes.max() or 1.0)
        cmap = self.colour_map(signed=True).with_extremes(bad="none" if self.bw else "#BBBBBB")
        return {"cmap": cmap, "norm": CenteredNorm(0, half_range)}


def _read_colours(option: Any) -> tuple[list[Any], dict[str, Any]]:
    """Check the option `colors`, and return its colours both as a list and by the regions of a PIP.

    The option is one colour, several, or a dict by region.
    """
    if option is None:
        return [], {}
    if isinstance(option, Mapping):
        for region in option:
            if region not in _PIP_REGIONS:
                raise unknown_name_error("region in `colors`:", region, _PIP_REGIONS)
        colours = list(option.values())
        by_region = dict(option)
    else:
        is_one_colour = (
            isinstance(option, str) or not np.iterable(option) or all(isinstance(part, Real) for part in option)
        )
        colours = [option] if is_one_colour else list(option)
        by_region = dict(zip(_PIP_REGIONS, colours, strict=False))
    for colour in colours or [option]:  # An empty dict is refused too.
        if not is_color_like(colour):
            raise InputError(f"{colour!r} is not a colour. Give a name such as 'navy', or a code such as '#1B9E77'.")
    return colours, by_region


def _read_cmap(option: Any) -> Colormap | None:
    """Check the option `cmap`, which is a colour map or its name, and return the colour map."""
    if option is None or isinstance(option, Colormap):
        return option
    if not isinstance(option, str) or option not in mpl.colormaps:
        raise unknown_name_error("colour map", option, [name for name in mpl.colormaps if not name.endswith("_r")])
    return mpl.colormaps[option]
