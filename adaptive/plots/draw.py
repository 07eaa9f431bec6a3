"""Draw or save the figures of any result."""

import contextlib
import importlib
import io
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl

from adaptive.core.errors import InputError, unknown_name_error
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.layout import fill_axes, fill_figure
from adaptive.plots.style.palette import Look
from adaptive.plots.style.rc import PaperFigure, house_style
from adaptive.results.base import Result
from adaptive.results.plot_options import check_formats

_MODULES = {
    "Attractors": "attractors",
    "Coexistence": "coexistence",
    "Competition": "competition",
    "Cycles": "cycles",
    "Derivation": "derivation",
    "Equilibria": "equilibria",
    "Ess": "ess",
    "Evolution": "evolution",
    "Invasions": "invasions",
    "Landscape": "landscape",
    "Pip": "pip",
    "Pips": "pip_panels",
    "Populations": "populations",
    "Reproduction": "reproduction",
    "Series": "series",
    "Singular": "singular",
    "Sweep": "sweep",
    "Tournament": "tournament",
    "Track": "track",
}
"""A result's class -> the module whose `drawings(result, look)` lists its figures. Each is imported when needed."""

_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
"""A format -> the metadata that leaves out the date, so that saving a figure twice gives identical files."""

_RC_FOR_FILES: dict[Any, Any] = {"text.usetex": False, "savefig.bbox": None}
"""The rcParams that override the user's when figures are written.

A result must not be lost because LaTeX is missing. Cropping would change a figure's width, and make `Saved.box` wrong.
"""

_NEW_FIGURE_OPTIONS = ("columns", "figsize", "dpi")
_PIP_OPTIONS = ("heat", "bifurcation")

_LONE_PANEL_INCHES = 4.0
"""The width of a figure that shows one panel of a larger drawing."""


class Saved(NamedTuple):
    """A figure that was written to a file.

    result: the single analysis that the figure shows.
    box: the left, bottom, width and height of the main axes, as shares of the figure.
    inches: the figure's width.
    """

    name: str
    caption: str
    result: Result
    box: tuple[float, ...]
    inches: float


class _PlannedFigure(NamedTuple):
    """A figure that is not drawn yet, with the result of the one analysis that it shows, and its colours and labels."""

    result: Result
    drawing: Drawing
    look: Look


def plot(result: Result, ax: Any, figure: str | None, panel: int | None, **options: Any) -> Any:
    """Draw one of a result's figures, and return the main axes. `Result.plot` explains the arguments."""
    _, drawing, look = _choose_figure(result, figure, panel, options, owns_figure=ax is None)
    if ax is not None:
        return fill_axes(ax, drawing, look)
    from matplotlib import pyplot

    # pyplot's first figure starts the backend, which sets rcParams. Within rc_context they would be undone.
    page: Any = pyplot.figure(FigureClass=PaperFigure)
    page.options = options
    try:
        with mpl.rc_context(house_style(options)):
            main_axes = fill_figure(page, drawing, look)
    except BaseException:
        pyplot.close(page)
        raise
    page.sca(main_axes)
    return main_axes


def save_figures(result: Result, folder: Path, formats: Sequence[str], **options: Any) -> list[Saved]:
    """Write all of a result's figures in each format, or only those that the option `figures` names."""
    check_formats(formats)
    wanted = options.pop("figures", None)
    saved = []
    with _style_for_files(options):
        planned = _plan_figures(result, options, owns_figure=True)
        names = list(dict.fromkeys(wanted or planned))
        for name in names:
            if name not in planned:
                raise unknown_name_error("figure", name, planned)
        _warn_of_unused_options(options, names, owns_figure=True)
        for name in names:
            part, drawing, look = planned[name]
            ax = _draw_off_screen(drawing, look, options)
            for ending in formats:
                ax.figure.savefig(folder / f"{name}.{ending}", metadata=_UNDATED.get(ending))
                ax.figure.set_layout_engine("none")  # Laying out is most of the cost, so other formats reuse it.
            box = tuple(ax.get_position().bounds)
            saved.append(Saved(name, drawing.caption, part, box, ax.figure.get_figwidth()))
    return saved


def picture(result: Result, **options: Any) -> bytes:
    """Return a result's main figure as a PNG."""
    with _style_for_files(options), io.BytesIO() as file:
        _, drawing, look = _choose_figure(result, name=None, panel=None, options=options, owns_figure=True)
        ax = _draw_off_screen(drawing, look, options)
        ax.figure.savefig(file, format="png")
        return file.getvalue()


def _plan_figures(result: Result, options: dict[str, Any], owns_figure: bool) -> dict[str, _PlannedFigure]:
    """Return all of a result's figures by name. If several analyses use one name, the first one's figure is kept."""
    planned: dict[str, _PlannedFigure] = {}
    for part in result._parts():
        look = Look(part.inputs, options, owns_figure)
        module = importlib.import_module(f"adaptive.plots.{_MODULES[type(part).__name__]}")
        for drawing in module.drawings(part, look):
            planned.setdefault(drawing.name, _PlannedFigure(part, drawing, look))
    return planned


def _choose_figure(
    result: Result, name: str | None, panel: int | None, options: dict[str, Any], owns_figure: bool
) -> _PlannedFigure:
    """Return the named figure, or one panel of it. The default is the result's PIP, or else its first figure."""
    if name == "pip-heat":
        options = options | {"heat": True}
    planned = _plan_figures(result, options, owns_figure)
    if not planned:
        raise InputError("This result has no figure.")
    if name in (None, "pip") and "pip" in planned:
        name = "pip-heat" if options.get("heat") else "pip"
    if name is None:
        name = next(iter(planned))
    if name not in planned:
        raise unknown_name_error("figure", name, planned)
    _warn_of_unused_options(options, [name], owns_figure)
    chosen = planned[name]
    if panel is None:
        return chosen
    chosen.look.is_lone_panel = True
    return chosen._replace(drawing=_lone_panel(chosen.drawing, panel))


def _lone_panel(drawing: Drawing, panel: int) -> Drawing:
    """Return a drawing that has only the panel with this number."""
    if isinstance(panel, bool) or panel not in range(len(drawing.panels)):
        raise InputError(f"There is no panel {panel!r}: those of {drawing.name} are 0 to {len(drawing.panels) - 1}.")
    is_below_main_panel = drawing.stacked and panel > 0
    return Drawing(
        drawing.name,
        drawing.caption,
        [drawing.panels[panel]],
        title=drawing.title,
        width=_LONE_PANEL_INCHES,
        square=drawing.square and not is_below_main_panel,
        colour_bar=drawing.colour_bar,
    )


def _warn_of_unused_options(options: dict[str, Any], figure_names: Sequence[str], owns_figure: bool) -> None:
    """Warn of each option that was given, but has no effect on any of the named figures."""
    reasons: dict[str, str] = {}
    if not owns_figure:
        reasons |= dict.fromkeys(_NEW_FIGURE_OPTIONS, "the figure that `ax` is in decides that")
    if "pip" not in figure_names and "pip-heat" not in figure_names:
        reasons |= dict.fromkeys(_PIP_OPTIONS, "it is for PIPs")
    for option, reason in reasons.items():
        if options.get(option):
            warnings.warn(f"`{option}` has no effect: {reason}.", stacklevel=5)


@contextlib.contextmanager
def _style_for_files(options: dict[str, Any]) -> Iterator[None]:
    """Apply the rcParams with which files are written, and silence warnings of letters that the font lacks."""
    with mpl.rc_context(house_style(options) | _RC_FOR_FILES), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _draw_off_screen(drawing: Drawing, look: Look, options: dict[str, Any]) -> Any:
    """Draw in a new figure that pyplot doesn't track, and return the main axes."""
    page = PaperFigure()
    page.options = options
    look.colour_scales.clear()  # All the figures of one analysis share a look.
    return fill_figure(page, drawing, look)
