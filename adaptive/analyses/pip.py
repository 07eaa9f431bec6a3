"""The analysis `pip`: a pairwise invasibility plot (PIP), or a panel for each value of some parameters."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack, overload

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons, idle_resident
from adaptive.core.errors import InputError, ModelError, checked_span, is_span
from adaptive.core.identifiers import normalise_keys
from adaptive.core.model.base import parameters
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options, checked_flag
from adaptive.ecology.setup.study import Study
from adaptive.invasion.pip.grid import DEFAULT_PIP_GRID, compute_pip, total_failure
from adaptive.invasion.pip.verification import verified_pip
from adaptive.invasion.traits import Range, Trait, choose_traits, on_log_scale
from adaptive.results.pip import Pip
from adaptive.results.pip_panels import Pips, merge_panel_notes, parameter_combinations
from adaptive.runtime.progress import activity

Vary = Mapping[str, Range | str | Sequence[Any]]
"""For each parameter that differs between panels, its range or its values."""

_PANELS_OF_A_RANGE = 3
"""The number of panels for a parameter that is given as a range: one for each end and one for the middle."""

_MAX_PANELS = 100
"""The most panels in all. More can't be read on a page, and `sweep` is for finer steps."""


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    return idle_resident("pip", arguments, scenario)


@overload
def pip(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    range: Range | str | None = None,
    grid: int = DEFAULT_PIP_GRID,
    refine: int = 0,
    log: bool = False,
    vary: None = None,
    singular: bool = False,
    verify: bool = False,
    **options: Unpack[Options],
) -> Pip: ...


@overload
def pip(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    range: Range | str | None = None,
    grid: int = DEFAULT_PIP_GRID,
    refine: int = 0,
    log: bool = False,
    vary: Vary,
    singular: bool = False,
    verify: bool = False,
    **options: Unpack[Options],
) -> Pips: ...


@analysis(OptionRules(idle=_idle_options))
def pip(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    range: Range | str | None = None,
    grid: int = DEFAULT_PIP_GRID,
    refine: int = 0,
    log: bool = False,
    vary: Vary | None = None,
    singular: bool = False,
    verify: bool = False,
    **options: Unpack[Options],
) -> Pip | Pips:
    """Compute a pairwise invasibility plot over one trait of the resident's strategy, `grid` values a side.

    refine: halve the cells that a zero line crosses this many times, to draw it more finely.
    log: space the values evenly in their logarithm.
    vary: one or two parameters, or other traits of the resident, for a panel at each of their values. Give
        name -> a list of values, or a tuple (low, high) for its ends and its middle. There may be 100 panels in all.
    singular: also find the singular points, and mark them.
    verify: compute some cells on both sides of the zero lines again by plain simulation, without the engine.

    Each resident's attractors are found once, and all mutants then grow along them together; residents are
    shared among the workers. The cost is about `grid`² × `steps` evaluations of growth on irregular attractors,
    and `grid`² × the period on the others.
    """
    study = Study.of(scenario, options)
    if trait is not None and not isinstance(trait, str):
        raise InputError(f"A PIP is over one trait, given by its name, not {trait!r}.")
    if not isinstance(singular, bool | np.bool_):
        raise InputError(f"singular must be true or false, but is {singular!r}. For points at hand, use `.marked`.")

    verify = checked_flag("verify", verify)

    def choose_trait(study: Study, name: str | None) -> tuple[Study, Trait]:
        study, traits = choose_traits(study, name, range, options, 1)
        (scaled,), _ = on_log_scale(traits, log)
        return study, scaled

    study, chosen = choose_trait(study, trait)
    if vary is None:
        plot = compute_pip(study, chosen, grid, refine)
        if verify:
            plot = verified_pip(plot, study, chosen)
        return _with_singular_points(plot, study, chosen) if singular else plot

    values = _panel_values(study, chosen, vary)
    points = parameter_combinations(values)
    studies = [study.varied(point) for point in points]
    # The trait is chosen again for each panel, because its bounds may depend on the parameters.
    panels = [choose_trait(varied, f"{study.species_spec.name}:{chosen.name}") for varied in studies]
    plots = []
    with activity("Panels", len(points), study.settings.progress) as advance:
        for panel_study, panel_trait in panels:
            plot = compute_pip(panel_study, panel_trait, grid, refine, partial=True)
            if verify:
                plot = verified_pip(plot, panel_study, panel_trait)
            if singular and not total_failure(plot):
                plot = _with_singular_points(plot, panel_study, panel_trait)
            plots.append(plot)
            advance(1)
    if all(total_failure(plot) for plot in plots):
        raise ModelError(total_failure(plots[0]))
    notes = merge_panel_notes([(point, plot.notes) for point, plot in zip(points, plots, strict=True)])
    first_inputs = plots[0].inputs
    shared = {key: first_inputs[key] for key in ("analysis", "trait", "grid", "refine", "log")}
    held = {name: value for name, value in first_inputs["held"].items() if name not in values}
    inputs = study.inputs(**shared, range=[chosen.low, chosen.high], held=held, vary=values)
    if verify:
        inputs["verify"] = True
    checks = [check for plot in plots for check in plot.checks]
    return Pips(values, plots, inputs=inputs, notes=notes, checks=checks)


def _panel_values(study: Study, trait: Trait, vary: Vary) -> dict[str, list[Any]]:
    """Return the distinct values of each name in `vary`, checked and converted. `trait` is the one on the axes."""
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError("Panels are over one or two parameters, each with its values, as in --vary NAME=A,B,C.")
    parameter_names = parameters(study.scenario.model).keys()
    values = {}
    for name, listed in normalise_keys(vary).items():
        if name == trait.name and name not in parameter_names:
            raise InputError(f"{name} is on the axes of the PIP, so it can't also vary between panels.")
        if is_span(listed):
            listed = np.linspace(*checked_span(name, listed), _PANELS_OF_A_RANGE)
        if np.ndim(listed) != 1 or not len(listed):
            raise InputError(f"Give {name} a tuple (low, high) or a list of values, not {listed!r}.")
        converted = [_converted_value(study, name, value) for value in listed[: _MAX_PANELS + 1]]
        values[name] = list(dict.fromkeys(converted))
    if math.prod(map(len, values.values())) > _MAX_PANELS:
        raise InputError(f"The limit on panels is {_MAX_PANELS}, and this is past it. For finer steps, use `sweep`.")
    return values


def _converted_value(study: Study, name: str, value: Any) -> Any:
    """Return a value of a parameter, or else of a trait of the resident, as the model or the strategy holds it."""
    varied = study.varied({name: value})
    model_parameters = parameters(varied.scenario.model)
    return model_parameters[name] if name in model_parameters else varied.resident.traits[name]


def _with_singular_points(plot: Pip, study: Study, trait: Trait) -> Pip:
    """Return a PIP with its singular points marked, or with a note on why they can't be found."""
    from adaptive.evolution.singular_points import search  # An unmarked PIP doesn't wait for this to load.

    try:
        survey = search.find_singular(study, [trait], search.SINGULAR_GRID)
    except ModelError as error:
        return dataclasses.replace(plot, notes=[*plot.notes, f"No singular points could be found. {error}"])
    return dataclasses.replace(plot.marked(survey), notes=[*plot.notes, *survey.warnings])
