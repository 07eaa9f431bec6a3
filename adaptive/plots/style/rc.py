"""The style of the figures that we make ourselves. It yields to any rcParams that the user has changed."""

import functools
from importlib import resources
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

_JOURNAL_POINTS = 8
"""The size of lettering that journals ask for, in a figure at its printed width."""


@functools.cache
def _paper() -> dict[Any, Any]:
    with resources.as_file(resources.files("adaptive") / "paper.mplstyle") as path:
        return dict(mpl.rc_params_from_file(path, use_default_template=False))


def changed(key: Any) -> bool:
    """Whether the user has set one of matplotlib's rcParams."""
    return bool(mpl.rcParams[key] != mpl.rcParamsDefault[key])


def house_style(options: dict[str, Any]) -> dict[Any, Any]:
    """The rcParams to draw and save with."""
    style = _paper() | ({"font.size": _JOURNAL_POINTS} if "columns" in options else {})
    style = {key: value for key, value in style.items() if not changed(key)}
    return style | ({"savefig.dpi": options["dpi"]} if "dpi" in options else {})


class PaperFigure(Figure):
    """A figure that keeps its style when it is shown or saved later, so that its text stays editable."""

    options: dict[str, Any]
    """Those of `Result.plot` that it was made with."""

    def draw(self, renderer: Any) -> None:
        with mpl.rc_context(house_style(self.options)):  # Ticks are made as they are drawn.
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(house_style(self.options)):
            super().savefig(*arguments, **options)
