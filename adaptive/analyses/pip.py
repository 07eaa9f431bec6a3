"""Pairwise invasibility plots: one, or a panel for each value of some parameters, with their singular points."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack, overload

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons, idle_resident
from adaptive.core.errors import InputError, ModelError, is_span, span
from adaptive.core.identifiers import keyed
from adaptive.core.model.base import parameters
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.setup.study import Study
from adaptive.invasion.pip.grid import GRID, compute_pip, total_failure
from adaptive.invasion.traits import Range, Trait, choose_traits, on_log_scale
from adaptive.results.pip import Pip
from adaptive.results.pip_panels import Pips, combinations, once_each
from adaptive.runtime.progress import activity

Vary = Mapping[str, Range | str | Sequence[Any]]

_PANELS_OF_A_RANGE = 3
_MOST_PANELS = 100
"""More can't be read on a page. `sweep` is for finer steps."""


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    return idle_resident("pip", arguments, scenario)


@overload
def pip(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    range: Range | str | None = None,
    grid: int = GRID,
    refine: int = 0,
    log: bool = False,
    vary: None = None,
    singular: bool = False,
    **options: Unpack[Options],
) -> Pip: ...


@overload
def pip(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    range: Range | str | None = None,
    grid: int = GRID,
    refine: int = 0,
    log: bool = False,
    vary: Vary,
    singular: bool = False,
    **options: Unpack[Options],
) -> Pips: ...


@analysis(OptionRules(idle=_idle_options))
def pip(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    range: Range | str | None = None,
    grid: int = GRID,
    refine: int = 0,
    log: bool = False,
    vary: Vary | None = None,
    singular: bool = False,
    **options: Unpack[Options],
) -> Pip | Pips:
    """A pairwise invasibility plot over one trait of the resident's strategy, `grid` values a side.

    refine: halve the cells that a zero line crosses this many times, to draw it more finely.
    log: space the values evenly in their logarithm.
    vary: one or two parameters, or other traits of the resident, for a panel at each of their values. Give
        name -> a list of values, or a tuple (low, high) for its ends and its middle. There may be 100 panels in all.
    singular: also find the singular points, and mark them.

    Each resident's attractors are found once, and all mutants then grow along them together; residents are
    shared among the workers. The cost is about `grid`² × `steps` evaluations of growth on irregular attractors,
    and `grid`² × the period on the others.
    """
    study = Study.of(scenario, options)
    if trait is not None and not isinstance(trait, str):
        raise InputError(f"A PIP is over one trait, given by its name, not {trait!r}.")
    if not isinstance(singular, bool | np.bool_):
        raise InputError(f"singular must be true or false, but is {singular!r}. For points at hand, use `.marked`.")

    def choose(own: Study, name: str | None) -> tuple[Study, Trait]:
        own, named = choose_traits(own, name, range, options, 1)
        return own, on_log_scale(named, log)[0][0]

    study, chosen = choose(study, trait)
    if vary is None:
        found = compute_pip(study, chosen, grid, refine)
        return _marked(found, study, chosen) if singular else found
    values = _values(study, chosen, vary)
    points = combinations(values)
    twins = [study.varied(point) for point in points]
    panels = [
        choose(twin, f"{study.species_spec.name}:{chosen.name}") for twin in twins
    ]  # Bounds may follow parameters.
    pips = []
    with activity("Panels", len(points), study.settings.progress) as advance:
        for twin, own in panels:
            found = compute_pip(twin, own, grid, refine, partial=True)
            pips.append(_marked(found, twin, own) if singular and not total_failure(found) else found)
            advance(1)
    if all(map(total_failure, pips)):
        raise ModelError(total_failure(pips[0]))
    notes = once_each([(point, one.notes) for point, one in zip(points, pips, strict=True)])
    shared = {key: pips[0].inputs[key] for key in ("analysis", "trait", "grid", "refine", "log")}
    held = {name: value for name, value in pips[0].inputs["held"].items() if name not in values}
    inputs = study.inputs(**shared, range=[chosen.low, chosen.high], held=held, vary=values)
    return Pips(values, pips, inputs=inputs, notes=notes)


def _values(study: Study, trait: Trait, vary: Vary) -> dict[str, list[Any]]:
    """Name -> its values, as the model takes them."""
    if not isinstance(vary, Mapping) or len(vary) not in (1, 2):
        raise InputError("Panels are over one or two parameters, each with its values, as in --vary NAME=A,B,C.")
    own = parameters(study.scenario.model)
    values = {}
    for name, given in keyed(vary).items():
        if name == trait.name and name not in own:
            raise InputError(f"{name} is on the axes of the PIP, so it can't also vary between panels.")
        if is_span(given):
            given = np.linspace(*span(name, given), _PANELS_OF_A_RANGE)
        if np.ndim(given) != 1 or not len(given):
            raise InputError(f"Give {name} a tuple (low, high) or a list of values, not {given!r}.")
        twins = (study.varied({name: value}) for value in given[: _MOST_PANELS + 1])
        taken = (parameters(twin.scenario.model)[name] if name in own else twin.resident.traits[name] for twin in twins)
        values[name] = list(dict.fromkeys(taken))
    if math.prod(map(len, values.values())) > _MOST_PANELS:
        raise InputError(f"The limit on panels is {_MOST_PANELS}, and this is past it. For finer steps, use `sweep`.")
    return values


def _marked(found: Pip, study: Study, trait: Trait) -> Pip:
    from adaptive.evolution.singular_points import search  # A PIP alone doesn't wait for this to load.

    try:
        survey = search.find_singular(study, [trait], search.GRID)
    except ModelError as error:
        return dataclasses.replace(found, notes=[*found.notes, f"No singular points could be found. {error}"])
    return dataclasses.replace(found.marked(survey), notes=[*found.notes, *survey.warnings])
