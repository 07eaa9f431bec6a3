"""Draw or save the figures of any result."""

import contextlib
import dataclasses
import importlib
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl

from adaptive.core.errors import InputError, unknown
from adaptive.plots import (
    attractors,
    coexistence,
    competition,
    cycles,
    derivation,
    equilibria,
    ess,
    evolution,
    invasions,
    landscape,
    pip,
    reproduction,
    series,
    singular,
    sweep,
    tournament,
)
from adaptive.plots.style.layout import Drawing, fill_axes, fill_figure
from adaptive.plots.style.palette import Look
from adaptive.plots.style.rc import PaperFigure, house_style
from adaptive.results.base import Result
from adaptive.results.plot_options import check_formats

_METADATA: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_OF_FILES: dict[Any, Any] = {"text.usetex": False, "savefig.bbox": None}
"""A result must not be lost for want of LaTeX; and cropping would change the width, and where the report points."""


def _when_used(module: str) -> Callable[[Any, Look], list[Drawing]]:
    return lambda result, look: importlib.import_module(f"{__package__}.{module}").drawings(result, look)


_DRAWINGS: dict[str, Callable[[Any, Look], list[Drawing]]] = {
    "Attractors": attractors.attractors,
    "Coexistence": coexistence.drawings,
    "Competition": competition.competition,
    "Cycles": cycles.cycles,
    "Derivation": derivation.drawings,
    "Equilibria": equilibria.equilibria,
    "Ess": ess.drawings,
    "Evolution": evolution.drawings,
    "Invasions": invasions.invasions,
    "Landscape": landscape.landscape,
    "Pip": pip.drawings,
    "Pips": pip.panels,
    "Populations": _when_used("populations"),
    "Reproduction": reproduction.drawings,
    "Series": series.series,
    "Singular": singular.singular,
    "Sweep": sweep.drawings,
    "Tournament": tournament.tournament,
    "Track": _when_used("track"),
}
_OF_PIPS = ("heat", "bifurcation")


class Saved(NamedTuple):
    """A figure that was written. `box` is its first axes' left, bottom, width and height, as fractions."""

    name: str
    caption: str
    result: Result
    box: tuple[float, ...]
    inches: float


class _Found(NamedTuple):
    part: Result
    drawing: Drawing
    look: Look


def _drawings(result: Result, options: dict[str, Any], own: bool) -> dict[str, _Found]:
    """All of a result's figures, by name. Nothing is drawn yet."""
    found: dict[str, _Found] = {}
    for part in result._parts():
        look = Look(part.inputs, options, own)
        for drawing in _DRAWINGS[type(part).__name__](part, look):
            found.setdefault(drawing.name, _Found(part, drawing, look))
    return found


def _chosen(result: Result, figure: str | None, panel: int | None, options: dict[str, Any], own: bool) -> _Found:
    if figure == "pip-heat":
        options = options | {"heat": True}
    found = _drawings(result, options, own)
    if figure in (None, "pip") and "pip" in found:
        figure = "pip-heat" if options.get("heat") else "pip"
    if not found:
        raise InputError("This result has no figure.")
    if figure is not None and figure not in found:
        raise unknown("figure", figure, found)
    part, drawing, look = found[figure or next(iter(found))]
    _note_unused(options, [drawing.name], own)
    if panel is None:
        return _Found(part, drawing, look)
    if isinstance(panel, bool) or panel not in range(len(drawing.panels)):
        raise InputError(f"There is no panel {panel!r}: those of {drawing.name} are 0 to {len(drawing.panels) - 1}.")
    look.single = True
    square = drawing.square and not (drawing.stacked and panel)
    one = Drawing(drawing.name, drawing.caption, [drawing.panels[panel]], drawing.title, 4.0, square=square)
    return _Found(part, dataclasses.replace(one, colour_bar=drawing.colour_bar), look)


def _note_unused(options: dict[str, Any], names: Sequence[str], own: bool) -> None:
    reasons = dict.fromkeys(() if own else ("columns", "figsize", "dpi"), "the figure that `ax` is in decides that")
    if not any(name in ("pip", "pip-heat") for name in names):
        reasons |= dict.fromkeys(_OF_PIPS, "it is for PIPs")
    for name, reason in reasons.items():
        if options.get(name):
            warnings.warn(f"`{name}` has no effect: {reason}.", stacklevel=5)


def plot(result: Result, ax: Any, figure: str | None, panel: int | None, **options: Any) -> Any:
    """Draw one of a result's figures (by default its PIP, or else its first), and return the main axes."""
    _, drawing, look = _chosen(result, figure, panel, options, own=ax is None)
    if ax is not None:
        return fill_axes(ax, drawing, look)
    from matplotlib import pyplot

    # pyplot's first figure starts the backend, which sets rcParams. Within rc_context they would be undone.
    page: Any = pyplot.figure(FigureClass=PaperFigure)
    page.options = options
    try:
        with mpl.rc_context(house_style(options)):
            main = fill_figure(page, drawing, look)
    except BaseException:
        pyplot.close(page)
        raise
    page.sca(main)
    return main


@contextlib.contextmanager
def _writing(options: dict[str, Any]) -> Iterator[Callable[[Drawing, Look], Any]]:
    """Yields a function that draws in a new figure, which pyplot doesn't know of, and returns the main axes."""

    def draw(drawing: Drawing, look: Look) -> Any:
        page = PaperFigure()
        page.options = options
        look.scales.clear()
        return fill_figure(page, drawing, look)

    with mpl.rc_context(house_style(options) | _OF_FILES), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield draw


def save_figures(result: Result, folder: Path, formats: Sequence[str], **options: Any) -> list[Saved]:
    """Write all of a result's figures, or only those in the option `figures`."""
    check_formats(formats)
    wanted = options.pop("figures", None)
    saved = []
    with _writing(options) as draw:
        found = _drawings(result, options, own=True)
        for name in wanted or ():
            if name not in found:
                raise unknown("figure", name, found)
        _note_unused(options, wanted or list(found), own=True)
        for name in dict.fromkeys(wanted or found):
            part, drawing, look = found[name]
            ax = draw(drawing, look)
            for ending in formats:
                ax.figure.savefig(folder / f"{name}.{ending}", metadata=_METADATA.get(ending))
                ax.figure.set_layout_engine("none")  # It is laid out once; doing so is most of the cost.
            saved.append(Saved(name, drawing.caption, part, tuple(ax.get_position().bounds), ax.figure.get_figwidth()))
    return saved


def picture(result: Result, **options: Any) -> bytes:
    """A result's main figure as a PNG."""
    with _writing(options) as draw, io.BytesIO() as file:
        _, drawing, look = _chosen(result, None, None, options, own=True)
        draw(drawing, look).figure.savefig(file, format="png")
        return file.getvalue()
