"""A PIP with sliders, for notebooks."""

import dataclasses
import html
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from adaptive.analyses.pip import Vary, pip
from adaptive.core.errors import InputError, is_span, span, unknown
from adaptive.core.identifiers import keyed, spelled
from adaptive.core.model.base import parameters
from adaptive.core.optional_imports import optional
from adaptive.core.scenario import Scenario, ScenarioLike, as_scenario
from adaptive.results.plot_options import OPTIONS, checked_options

_GRID = 61
_STOPS = 100
"""The positions of a slider."""
_SCREEN_DPI = 110


def explore(
    scenario: ScenarioLike, trait: str | None = None, *, vary: Vary | Sequence[str] | None = None, **options: Any
) -> Any:
    """A PIP that is drawn again whenever a slider moves, as a widget for a notebook. Needs ipywidgets.

    vary: the parameters that get a control; by default, all that are numbers, text or true or false. Give their
        names, or name -> (low, high) or a list of values. A slider runs by default from near 0 to twice the
        parameter's value, within the model's `limits`.
    options: those of `pip`, with 61 values a side by default, and those of `Result.plot`.

    The widget's `sliders` are its controls by name, and its `result` is the PIP on show, to plot or to save. It is
    None while the model refuses the values chosen.
    """
    widgets = optional("ipywidgets", "explore")
    scenario = as_scenario(scenario)
    drawn = {name: options.pop(name) for name in (*OPTIONS, "colours") if name in options}
    drawn = {"dpi": _SCREEN_DPI} | checked_options(drawn)
    options = {"grid": _GRID, "progress": False} | options
    sliders = {name: _control(widgets, scenario, name, given) for name, given in _chosen(scenario, vary).items()}
    image = widgets.Image(format="png", layout={"max_width": "100%", "object_fit": "contain"})
    words = widgets.HTML()
    side = widgets.VBox([*sliders.values(), words], layout={"width": "24em"})
    whole = widgets.HBox([image, side], layout={"flex_flow": "row wrap", "align_items": "flex-start"})
    whole.sliders = sliders
    whole.result = None

    def draw() -> None:
        result = pip(scenario.set(**{name: slider.value for name, slider in sliders.items()}), trait, **options)
        image.value = result._picture(**drawn)
        image.layout.visibility = "visible"
        words.value = result._repr_html_()
        whole.result = result

    def redraw(_: object) -> None:
        words.value = "Computing…"
        try:
            draw()
        except Exception as error:  # A notebook shows no error from a slider, and the old PIP must not pass for new.
            image.layout.visibility = "hidden"
            whole.result = None
            words.value = f"<p><b>No PIP for these values.</b> {html.escape(str(error))}</p>"

    draw()
    for slider in sliders.values():
        slider.observe(redraw, "value")
    return whole


def _chosen(scenario: Scenario, vary: Vary | Sequence[str] | None) -> dict[str, Any]:
    """Parameter -> the values given for it, if any."""
    own = parameters(scenario.model)
    if vary is None:
        return {name: None for name, value in own.items() if isinstance(value, numbers.Real | str)}
    chosen = keyed(vary) if isinstance(vary, Mapping) else dict.fromkeys(spelled(np.atleast_1d(vary).tolist()))
    for name in chosen:
        if name not in own:
            raise unknown("parameter", name, own)
        if chosen[name] is None and not isinstance(own[name], numbers.Real | str):
            raise InputError(f"{name} is a {type(own[name]).__name__}, so its slider needs a list of values.")
    return dict(chosen)


def _control(widgets: Any, scenario: Scenario, name: str, given: Any) -> Any:
    value = parameters(scenario.model)[name]
    shared = {"description": name, "style": {"description_width": "initial"}}
    settled = shared | {"continuous_update": False}
    if given is not None and not is_span(given):
        if np.ndim(given) < 1 or not len(given):
            raise InputError(f"Give {name} a tuple (low, high) or a list of values, not {given!r}.")
        values = list(given)
        return widgets.SelectionSlider(options=values, value=value if value in values else values[0], **settled)
    if isinstance(value, bool):
        return widgets.Checkbox(value, **shared)
    if given is None and (isinstance(value, str) or not math.isfinite(value)):
        return widgets.Text(str(value), **settled)
    low, high = _default_ends(scenario, name, value) if given is None else span(name, given)
    fields: Any = dataclasses.fields(scenario.model)  # type: ignore[arg-type]
    if any(field.name == name and field.type in (int, "int") for field in fields):
        return widgets.IntSlider(value, math.ceil(low), math.floor(high), **settled)
    step = 10.0 ** math.floor(math.log10((high - low) / _STOPS)) if high > low else 1.0
    start = min(max(value, low), high)
    return widgets.FloatSlider(start, min=low, max=high, step=step, readout_format=".4g", **settled)


def _default_ends(scenario: Scenario, name: str, value: float) -> tuple[float, float]:
    """From a tenth of the value, as 0 is so often a divisor, to twice it; or -1 to 1 about 0."""
    least, most = keyed(getattr(scenario.model, "limits", {})).get(name, (-math.inf, math.inf))
    low, high = sorted((value / 10, 2 * value)) if value else (-1.0, 1.0)
    return max(low, least), min(high, most)
