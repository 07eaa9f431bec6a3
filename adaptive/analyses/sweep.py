"""The analysis `sweep`: attractors and singular strategies, against one or two parameters.

A point of the sweep is one combination of the parameters' values, and its survey is what was found there. With one
parameter, the result also has a bifurcation diagram.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.trait_setup import require_not_varied, set_up_traits, trait_inputs
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons, as_names
from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, checked_number, checked_span, is_span
from adaptive.core.limits import checked_count, require_memory
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.strategy import format_assignments
from adaptive.ecology.attractors.describe import shown_state
from adaptive.ecology.setup.notes import first_of_each
from adaptive.ecology.setup.study import Study
from adaptive.evolution.sweep import (
    FollowedAttractor,
    PointSurvey,
    diagram_rows,
    extra_diagram_rows,
    follow_both_ways,
    survey_points,
)
from adaptive.invasion.traits import Ranges, Trait, on_log_scale
from adaptive.results.scales import spaced_on_scale
from adaptive.results.sweep import Sweep, grid_points

_DEFAULT_GRID = {(1, False): 101, (2, False): 31, (1, True): 21, (2, True): 11}
"""The default `grid`, keyed by (the number of parameters, whether singular points are sought).

Seeking singular points costs far more than finding attractors, so it gets a coarser grid.
"""

_BYTES_PER_STATE = 6000.0
"""The estimated size of the result in bytes, for each state of the model at each point of the sweep."""


def _has_several_traits(arguments: Arguments, scenario: Scenario) -> bool:
    """True if several traits evolve. The search for singular points then starts Newton's method at random places."""
    return len(as_names(arguments.get("traits"))) > 1


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return the options that have no effect in this call, and why.

    `range` has none if no traits are named. `grid` has none if every parameter is given as a list of values.
    """
    reasons = {}
    if not arguments.get("traits"):
        reasons["range"] = "it is the range of the traits that evolve, and none was named"
    if not any(is_span(values) for values in dict(arguments.get("parameters", {})).values()):
        reasons["grid"] = "every parameter has its own list of values"
    return reasons


@analysis(OptionRules(idle=_idle_options, is_random=_has_several_traits))
def sweep(
    scenario: ScenarioLike,
    parameters: Mapping[str, tuple[float, float] | str | Sequence[float] | Array],
    traits: str | Sequence[str] | None = None,
    *,
    range: Ranges = None,
    grid: int | None = None,
    log: bool = False,
    **options: Unpack[Options],
) -> Sweep:
    """Find the attractors at each value of one or two parameters, and the singular points too if `traits` are named.

    parameters: name -> a tuple (low, high), for `grid` evenly spaced values (by default 101 for one parameter, 31 for
        two, and 21 or 11 with traits); or name -> a list of values. A trait of the resident may be a parameter too.
    range: the traits' ranges.
    log: use a log scale for each parameter and trait whose range is above 0.

    The parameter values are independent and run in parallel. With one parameter, an attractor is also followed up and
    down the parameter's range, which shows hysteresis. Unless `grid` is given, the bifurcation diagram then gets
    extra values where the attractor is irregular or changes its kind.
    """
    study = Study.of(scenario, options)
    if not isinstance(parameters, Mapping) or len(parameters) not in (1, 2):
        raise InputError("A sweep takes one or two parameters, each with its range, as in --vary NAME=LOW:HIGH.")
    evolving: list[Trait] = []
    if traits:
        study, evolving, _ = set_up_traits(study, traits, range, options)
        require_not_varied(study, evolving, parameters, "swept")
    default_grid = _DEFAULT_GRID[len(parameters), bool(evolving)]
    size = checked_count("grid", default_grid if grid is None else grid, 2)
    values = {name: _parameter_values(name, wanted, size, log) for name, wanted in parameters.items()}
    # `log` is handled here, and not by `set_up_traits`, since it applies to the parameters even if no trait evolves.
    evolving, notes = on_log_scale(evolving, log, {name: (axis[0], axis[-1]) for name, axis in values.items()})
    _check_values(study, values)

    points = grid_points(values)
    has_diagram = len(values) == 1
    surveys = survey_points(study, points, evolving, with_marks=has_diagram)
    rising: list[FollowedAttractor] = []
    falling: list[FollowedAttractor] = []
    diagram = np.empty((0, 3))
    if has_diagram:
        ((name, axis),) = values.items()
        rising, falling = follow_both_ways(study, points)
        diagram = diagram_rows(axis, surveys, rising, falling)
        if grid is None and is_span(parameters[name]):
            diagram = np.concatenate([diagram, extra_diagram_rows(study, name, axis, surveys, log and axis[0] > 0)])
    return Sweep(
        values=values,
        attractors=[survey["attractors"] for survey in surveys],
        traits=[trait.label for trait in evolving],
        singular=[survey["singular"] for survey in surveys],
        rising=[attractor["summary"] for attractor in rising],
        falling=[attractor["summary"] for attractor in falling],
        state=shown_state(study),
        bifurcation=diagram,
        incomplete=[index for index, survey in enumerate(surveys) if survey["incomplete"]],
        inputs=study.inputs(
            analysis="sweep",
            values={name: axis.tolist() for name, axis in values.items()},
            **trait_inputs(study, evolving, with_held=False),
            log=bool(log),
        ),
        notes=notes + _survey_notes(points, surveys),
    )


def _parameter_values(name: str, wanted: Any, size: int, log: bool) -> Array:
    """Return a parameter's values in rising order.

    `wanted` is what the user gave: either a list of values, or a range, which gives `size` evenly spaced values.
    """
    if is_span(wanted):
        low, high = checked_span(name, wanted)
        return spaced_on_scale(low, high, size, log and low > 0)
    if np.ndim(wanted) != 1 or not len(wanted):
        raise InputError(f"Give {name} a tuple (low, high) or a list of values, not {wanted!r}.")
    return np.unique([checked_number(name, value) for value in wanted])


def _check_values(study: Study, values: dict[str, Array]) -> None:
    """Refuse a sweep that is too large, or that has a value which the model doesn't accept, before any work is done."""
    count = checked_count("sweep points", math.prod(len(axis) for axis in values.values()))
    require_memory(_BYTES_PER_STATE * count * len(study.spec.states), "This sweep", "Lower `grid`.")
    for name, axis in values.items():
        for value in axis:
            study.varied({name: value})


def _survey_notes(points: list[dict[str, float]], surveys: list[PointSurvey]) -> list[str]:
    """Return a note on the model's first failure, and one for each kind of warning about the singular points."""
    notes = []
    failures = [survey["failure"] for survey in surveys if survey["failure"]]
    if failures:
        notes.append(f"The model failed at some points. {failures[0]}")
    return notes + first_of_each(
        f"{warning} (With {format_assignments(point, 6)}.)"
        for point, survey in zip(points, surveys, strict=True)
        for warning in survey["warnings"]
    )
