"""The rcParams of the figures that this package creates. Any that the user has changed take precedence."""

import functools
from importlib import resources
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

_JOURNAL_POINTS = 8
"""The font size that journals ask for, in a figure at its printed width."""


@functools.cache
def _paper_style() -> dict[Any, Any]:
    """Return the rcParams in the package's style sheet."""
    with resources.as_file(resources.files("adaptive") / "paper.mplstyle") as path:
        return dict(mpl.rc_params_from_file(path, use_default_template=False))


def is_customised(key: Any) -> bool:
    """True if one of matplotlib's rcParams differs from its default."""
    return bool(mpl.rcParams[key] != mpl.rcParamsDefault[key])


def house_style(options: dict[str, Any]) -> dict[Any, Any]:
    """Return the rcParams to draw and save with, given the options of `Result.plot`."""
    style = _paper_style().copy()
    if "columns" in options:
        style["font.size"] = _JOURNAL_POINTS
    style = {key: value for key, value in style.items() if not is_customised(key)}
    if "dpi" in options:
        style["savefig.dpi"] = options["dpi"]
    return style


class PaperFigure(Figure):
    """A figure that applies `house_style` again whenever it is shown or saved.

    Some rcParams take effect only then, such as those that keep the text editable in a saved file.
    """

    options: dict[str, Any]
    """The options of `Result.plot` that the figure was made with."""

    def draw(self, renderer: Any) -> None:
        with mpl.rc_context(house_style(self.options)):  # Ticks are made as they are drawn.
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(house_style(self.options)):
            super().savefig(*arguments, **options)
