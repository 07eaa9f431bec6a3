"""The colours, lines and markers of one figure. Ours are Okabe and Ito's, and never all that tells marks apart."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import CenteredNorm, Colormap, LinearSegmentedColormap, is_color_like, to_hex, to_rgb
from matplotlib.transforms import Bbox, TransformedBbox

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, unknown
from adaptive.plots.style.rc import changed
from adaptive.plots.style.text import Names

BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, YELLOW = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7"),
    *("#E69F00", "#56B4E9", "#F0E442"),
)
REGIONS = ("invades", "fails", "neutral", "undecided", "extinct", "no result")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "os^DvPX"
CLASSES = {
    "css": ("o", "ink", "continuously stable"),
    "branching": ("D", ORANGE, "branching point"),
    "repeller": ("o", "paper", "repeller"),
    "garden-of-eden": ("s", "paper", "Garden of Eden"),
    "neutral": ("^", YELLOW, "neutral singular point"),
    "boundary": ("s", "ink", "stop at a boundary"),
}
# The positive end is much the darker, so that the sign survives greyscale.
_SIGNED = [(0, ORANGE), (0.5, "#FFFFFF"), (0.72, "#56A0D3"), (1, "#00304D")]

_OVERHANG = 0.05
"""A mark on an edge of its axes is drawn whole, if it reaches no more than this share of them past it."""


class Look:
    """The options of `Result.plot`, for a result with these inputs. `own` says whether the figure is ours."""

    def __init__(self, inputs: Mapping[str, Any], options: Mapping[str, Any], own: bool) -> None:
        self.options = options
        self.own = own
        self.names = Names(inputs)
        self.bw = options.get("style") == "bw"
        self.ink = to_hex(mpl.rcParams["text.color"])
        self.paper = to_hex(mpl.rcParams["axes.facecolor"])
        if mpl.rcParams["axes.facecolor"] == "none":
            self.paper = "white"
        self.colours, self.regions = _colours(options.get("colors"))
        self.cmap = _cmap(options.get("cmap"))
        self.cycle: list[Any] = []
        """The colours of the user's rcParams, if they aren't matplotlib's."""
        if changed("axes.prop_cycle"):
            self.cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
        self.corners: dict[Any, str] = {}
        """Where the legend of some axes hides least, if their painter knows."""
        self.single = False
        """Whether one panel is drawn without its neighbours."""
        self.scales: list[tuple[Any, Any, str]] = []
        """The axes, image and label of each colour scale that needs a key."""

    def grey(self, share: float) -> str:
        """This share of the way from the paper to the ink."""
        paper = np.array(to_rgb(self.paper))
        ink = np.array(to_rgb(self.ink))
        return to_hex(tuple(paper + share * (ink - paper)))

    def colour(self, index: int, default: str | None = None) -> Any:
        """The colour of the line with this number: the user's, or else `default`, or else the next of ours."""
        cycle: list[Any] = [default] if default else [BLUE, VERMILION, GREEN, self.ink, PURPLE, ORANGE, SKY]
        if self.colours:
            cycle = self.colours
        elif self.cmap:
            cycle = [self.cmap(place) for place in (0.25, 0.75, 0.5, 0.0, 0.9, 0.37, 0.62)]
        elif self.bw:
            cycle = [self.ink, self.grey(0.55), self.ink]
        elif self.cycle:
            cycle = self.cycle
        return cycle[index % len(cycle)]

    def tint(self, colour: str, darkness: float) -> str:
        """One of our fixed colours, or the grey that stands for it."""
        return self.grey(darkness) if self.bw else colour

    def against(self, background: Any) -> str:
        """Black or white, whichever can be read on a colour."""
        return "black" if np.dot(to_rgb(background), (0.299, 0.587, 0.114)) > 0.45 else "white"

    def width(self, share: float = 1.0) -> float:
        return float(share * mpl.rcParams["lines.linewidth"])

    def size(self, points: float) -> float:
        """A marker's size, in proportion to any that the user has set."""
        return float(points * mpl.rcParams["lines.markersize"] / mpl.rcParamsDefault["lines.markersize"])

    def pen(self, index: int, width: float = 1.0) -> dict[str, Any]:
        return {"color": self.colour(index), "linestyle": self.dashes(index), "linewidth": self.width(width)}

    def dashes(self, index: int) -> str:
        return _DASHES[index % len(_DASHES)]

    def marker(self, index: int) -> str:
        return _MARKERS[index % len(_MARKERS)]

    def dots(self, index: int, count: int = 1) -> dict[str, Any]:
        """Markers of a size that suits how many there are."""
        size = (5, 3, 2, 1.2)[np.searchsorted((40, 300, 1200), count, "right")]
        style = {"color": self.colour(index), "marker": self.marker(index) if count < 300 else "o", "linestyle": "none"}
        return style | {"markersize": self.size(size), "markeredgewidth": 0, "rasterized": count > 1500}

    @property
    def guide(self) -> dict[str, Any]:
        """A faint line to read values against."""
        return {"color": self.grey(0.55), "linewidth": self.width(0.5), "zorder": 1}

    def mark(self, ax: Any, x: Any, y: Any, classification: str, size: float = 6.5, label: str = "") -> None:
        """Mark singular points of one class. Where selection only reverses there may be many, so that is a tick."""
        if classification == "jump":
            style = {"marker": "|", "color": self.tint(VERMILION, 1), "markeredgewidth": 1, "zorder": 5}
            label = label or "selection reverses abruptly"
        else:
            marker, fill, usual = CLASSES[classification]
            fill = {"ink": self.ink, "paper": self.paper}.get(fill) or self.tint(fill, 0.15)
            style = {"marker": marker, "markerfacecolor": fill, "color": self.ink, "markeredgewidth": 0.7, "zorder": 6}
            label = label or usual
        (marks,) = ax.plot(x, y, **style, linestyle="none", markersize=self.size(size), label=label, in_layout=False)
        with_edges = Bbox.unit().padded(_OVERHANG)
        marks.set_clip_box(TransformedBbox(with_edges, ax.transAxes))

    def swatch(self, ax: Any, colour: Any, label: str, **style: Any) -> None:
        """An entry in the key for a region."""
        ax.fill([], [], facecolor=colour, edgecolor=self.ink, linewidth=0.5, label=label, **style)

    def heat(self, values: Array | None = None) -> dict[str, Any]:
        """The colour map of an image; with `values`, one about zero that a few extreme ones don't wash out."""
        if self.cmap:
            cmap = self.cmap
        elif self.colours:
            ends = self.colours if len(self.colours) > 1 else [*self.colours, self.paper]
            middle = [self.paper] if values is not None and len(self.colours) == 2 else []
            cmap = LinearSegmentedColormap.from_list("given", [ends[-1], *middle, *ends[-2::-1]])
        elif self.bw:
            cmap = LinearSegmentedColormap.from_list("greys", [self.paper, self.grey(0.85)])
        elif changed("image.cmap"):
            cmap = mpl.colormaps.get_cmap(mpl.rcParams["image.cmap"])
        else:
            cmap = mpl.colormaps["cividis"] if values is None else LinearSegmentedColormap.from_list("±", _SIGNED, 257)
        if values is None:
            return {"cmap": cmap}
        finite = abs(values[np.isfinite(values)])
        reach = float(np.quantile(finite, 0.9) or finite.max() or 1.0) if finite.size else 1.0
        return {"cmap": cmap.with_extremes(bad="none" if self.bw else "#BBBBBB"), "norm": CenteredNorm(0, reach)}


def _colours(given: Any) -> tuple[list[Any], dict[str, Any]]:
    """The user's colours in order, and by the regions of a PIP."""
    if given is None:
        return [], {}
    if isinstance(given, Mapping):
        for name in given:
            if name not in REGIONS:
                raise unknown("region in `colors`:", name, REGIONS)
        listed = list(given.values())
    elif isinstance(given, str) or not np.iterable(given) or all(isinstance(part, Real) for part in given):
        listed = [given]
    else:
        listed = list(given)
    for colour in listed or [given]:
        if not is_color_like(colour):
            raise InputError(f"{colour!r} is not a colour. Give a name such as 'navy', or a code such as '#1B9E77'.")
    return listed, dict(given) if isinstance(given, Mapping) else dict(zip(REGIONS, listed, strict=False))


def _cmap(given: Any) -> Colormap | None:
    if given is None or isinstance(given, Colormap):
        return given
    if not isinstance(given, str) or given not in mpl.colormaps:
        raise unknown("colour map", given, [name for name in mpl.colormaps if not name.endswith("_r")])
    return mpl.colormaps[given]
