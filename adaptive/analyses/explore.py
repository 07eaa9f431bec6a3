"""The function `explore`: a pairwise invasibility plot (PIP) with sliders for parameters, for notebooks."""

import dataclasses
import html
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from adaptive.analyses.pip import Vary, pip
from adaptive.core.errors import InputError, checked_span, is_span, unknown_name_error
from adaptive.core.identifiers import normalise_keys, normalise_names
from adaptive.core.model.base import parameters
from adaptive.core.optional_imports import import_optional
from adaptive.core.scenario import Scenario, ScenarioLike, as_scenario
from adaptive.results.plot_options import OPTIONS, checked_options

_GRID = 61
"""The default number of values along each side of the PIP. It is coarse so that the PIP keeps up with a slider."""

_MIN_POSITIONS = 100
"""A slider's step is the largest power of ten that gives it at least this many positions."""

_SCREEN_DPI = 110
"""The default resolution of the picture, which is for a screen and not for print."""


def explore(
    scenario: ScenarioLike, trait: str | None = None, *, vary: Vary | Sequence[str] | None = None, **options: Any
) -> Any:
    """Return a widget for a notebook, with a PIP that is drawn again whenever a slider moves. Needs ipywidgets.

    vary: the parameters that get a control; by default, all that are numbers, text or true or false. Give their
        names, or name -> (low, high) or a list of values. A slider runs by default from near 0 to twice the
        parameter's value, within the model's `limits`.
    options: those of `pip`, with 61 values a side by default, and those of `Result.plot`.

    The widget's `sliders` are its controls by name. Its `result` is the PIP on show, to plot or to save, or None
    while the model refuses the values chosen.
    """
    widgets = import_optional("ipywidgets", "explore")
    scenario = as_scenario(scenario)
    plot_options = {name: options.pop(name) for name in (*OPTIONS, "colours") if name in options}
    plot_options = {"dpi": _SCREEN_DPI} | checked_options(plot_options)
    pip_options: dict[str, Any] = {"grid": _GRID, "progress": False} | options
    varied = _varied_parameters(scenario, vary)
    sliders = {name: _control(widgets, scenario, name, values) for name, values in varied.items()}
    image = widgets.Image(format="png", layout={"max_width": "100%", "object_fit": "contain"})
    caption = widgets.HTML()
    sidebar = widgets.VBox([*sliders.values(), caption], layout={"width": "24em"})
    widget = widgets.HBox([image, sidebar], layout={"flex_flow": "row wrap", "align_items": "flex-start"})
    widget.sliders = sliders
    widget.result = None

    def draw() -> None:
        """Compute the PIP at the sliders' values, and show it."""
        changed = scenario.set(**{name: slider.value for name, slider in sliders.items()})
        result = pip(changed, trait, **pip_options)
        image.value = result._picture(**plot_options)
        image.layout.visibility = "visible"
        caption.value = result._repr_html_()
        widget.result = result

    def redraw(_change: object) -> None:
        """Draw after a slider has moved. A notebook would hide an error, so it is shown in place of the old PIP."""
        caption.value = "Computing…"
        try:
            draw()
        except Exception as error:
            image.layout.visibility = "hidden"
            widget.result = None
            caption.value = f"<p><b>No PIP for these values.</b> {html.escape(str(error))}</p>"

    draw()
    for slider in sliders.values():
        slider.observe(redraw, "value")
    return widget


def _varied_parameters(scenario: Scenario, vary: Vary | Sequence[str] | None) -> dict[str, Any]:
    """Return each parameter that gets a control, with the range or the values that `vary` gives it, or else None."""
    current = parameters(scenario.model)
    if vary is None:
        return {name: None for name, value in current.items() if isinstance(value, numbers.Real | str)}
    varied = (
        normalise_keys(vary)
        if isinstance(vary, Mapping)
        else dict.fromkeys(normalise_names(np.atleast_1d(vary).tolist()))
    )
    for name, values in varied.items():
        if name not in current:
            raise unknown_name_error("parameter", name, current)
        if values is None and not isinstance(current[name], numbers.Real | str):
            raise InputError(f"{name} is a {type(current[name]).__name__}, so its slider needs a list of values.")
    return dict(varied)


def _control(widgets: Any, scenario: Scenario, name: str, values: Any) -> Any:
    """Return the widget that sets one parameter. `values` is a range, a list of values, or None for the default.

    `widgets` is the module ipywidgets.
    """
    current = parameters(scenario.model)[name]
    labelled = {"description": name, "style": {"description_width": "initial"}}
    on_release = labelled | {"continuous_update": False}
    if values is not None and not is_span(values):
        if np.ndim(values) < 1 or not len(values):
            raise InputError(f"Give {name} a tuple (low, high) or a list of values, not {values!r}.")
        choices = list(values)
        first_choice = current if current in choices else choices[0]
        return widgets.SelectionSlider(options=choices, value=first_choice, **on_release)
    if isinstance(current, bool):
        return widgets.Checkbox(current, **labelled)
    if values is None and (isinstance(current, str) or not math.isfinite(current)):
        return widgets.Text(str(current), **on_release)
    low, high = _default_range(scenario, name, current) if values is None else checked_span(name, values)
    if _is_declared_int(scenario.model, name):
        return widgets.IntSlider(current, math.ceil(low), math.floor(high), **on_release)
    step = 10.0 ** math.floor(math.log10((high - low) / _MIN_POSITIONS)) if high > low else 1.0
    start = min(max(current, low), high)
    return widgets.FloatSlider(start, min=low, max=high, step=step, readout_format=".4g", **on_release)


def _is_declared_int(model: Any, name: str) -> bool:
    return any(field.name == name and field.type in (int, "int") for field in dataclasses.fields(model))


def _default_range(scenario: Scenario, name: str, value: float) -> tuple[float, float]:
    """Return the ends of a slider: a tenth of `value` and twice it, or -1 and 1 if it is 0, within the model's limits.

    The slider stops short of 0 because parameters are so often divisors.
    """
    limits = normalise_keys(getattr(scenario.model, "limits", {}))
    least, most = limits.get(name, (-math.inf, math.inf))
    low, high = sorted((value / 10, 2 * value)) if value else (-1.0, 1.0)
    return max(low, least), min(high, most)
