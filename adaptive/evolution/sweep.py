"""The engine of `sweep`: attractors and singular points at each value of a parameter, hysteresis, and the diagram.

A `point` is one combination of the swept parameters' values. An attractor's `summary` is a dict of the fields of
`Attractor`.

The bifurcation diagram plots one state, usually a density, against the parameter. An attractor's `marks` are the values
of that state that are plotted: a map's successive values, or a flow's peaks and troughs. A column of the diagram is the
marks at one value of the parameter.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError, ModelError
from adaptive.ecology.attractors.describe import describe, diagram_values, shown_state
from adaptive.ecology.attractors.reseed import lost_coordinates, reseeded
from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, State
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order, map_unordered
from adaptive.evolution.singular_points.search import find_singular
from adaptive.invasion.traits import Trait
from adaptive.results.scales import spaced_on_scale
from adaptive.results.singular import SingularPoint
from adaptive.results.sweep import attractors_differ

_SINGULAR_GRID = 25
"""The `grid` argument of `find_singular`. It is coarser than in `singular`, since every point needs a search."""

_POINTS_PER_BLOCK = 16
"""The number of points through which one task follows an attractor. A checkpoint saves each finished task."""

_EXTRA_COLUMNS = 4
"""The number of extra parameter values at which the diagram is computed, between two neighbouring swept values.

They are added where the attractor is irregular or changes its kind or period, so that no line can join the two columns.
With about 500 columns across a page, a chaotic band looks solid.
"""

_SAME_PERIOD = 0.2
"""Periods within this relative difference count as the same cycle.

A flow's period changes gradually with the parameter, whereas a period doubling changes it by 100%.
"""

_RISING = -1
"""The attractor number, in `diagram_rows`, that labels the attractor followed as the parameter rises."""

_FALLING = -2
"""The attractor number, in `diagram_rows`, that labels the attractor followed as the parameter falls."""

_SavedState = tuple[Array, Array | None]
"""The `z` and `past` of a `State`, as a checkpoint can hold them."""


class PointSurvey(TypedDict):
    """What was found at one combination of the parameters' values.

    attractors: the summary of each attractor. The first attractor is the one that is reached from the scenario's start.
    marks: the marks of each attractor; or an empty list, if no diagram is drawn.
    singular, warnings: the singular points, and the warnings from the search for them.
    failure: how the model failed here, or "". incomplete: whether a failure may hide singular points.
    """

    attractors: list[dict[str, Any]]
    marks: list[Array]
    singular: list[SingularPoint]
    warnings: list[str]
    failure: str
    incomplete: bool


class FollowedAttractor(TypedDict):
    """The attractor at one point, as it is reached from the attractor at the point before."""

    summary: dict[str, Any]
    marks: Array


class _Block(TypedDict):
    """The attractors that one task followed through its points.

    end: the state on the attractor at the last point, or None if that point has no attractor.
    """

    attractors: list[FollowedAttractor]
    end: _SavedState | None


def survey_points(
    study: Study, points: list[dict[str, float]], traits: Sequence[Trait], with_marks: bool
) -> list[PointSurvey]:
    """Find the attractors, and the singular points in any `traits`, at each of `points` in parallel.

    A point gives the parameters' values by name. Raise ModelError if the model fails at all of them.
    """
    Community(study.varied(points[0]))  # Compile, and meet any error that every task would, before work is shared out.
    surveys = map_in_order(study, _survey_point, (traits, with_marks), points, "Sweep")
    if all(survey["failure"] for survey in surveys):
        raise ModelError(surveys[0]["failure"])
    return surveys


def _survey_point(study: Study, traits: Sequence[Trait], with_marks: bool, point: dict[str, float]) -> PointSurvey:
    """Find the attractors, and the singular points in any `traits`, at one `point`. This is one parallel task."""
    study = study.varied(point).with_settings(jobs=1, progress=False, checkpoint=None)
    attractors = find_attractors(Community(study), precise=True)
    survey = PointSurvey(
        attractors=[describe(attractor)._json() for attractor in attractors],
        marks=[_marks(attractor) for attractor in attractors] if with_marks else [],
        singular=[],
        warnings=[],
        failure=attractors[0].reason if attractors[0].failed else "",
        incomplete=False,
    )
    if traits:
        try:
            search = find_singular(study, traits, _SINGULAR_GRID)
        except ModelError as error:
            survey["failure"] = str(error)
            survey["incomplete"] = True
        else:
            survey["singular"] = search.points
            survey["warnings"] = search.warnings
            survey["incomplete"] = search.incomplete
    return survey


def _marks(attractor: Settled) -> Array:
    return diagram_values(attractor, shown_state(attractor.community.study)) if attractor.is_attractor else np.zeros(0)


def follow_both_ways(
    study: Study, points: list[dict[str, float]]
) -> tuple[list[FollowedAttractor], list[FollowedAttractor]]:
    """Follow one attractor forwards through `points`, and another backwards. A difference shows hysteresis.

    Both lists are returned in the order of `points`.
    """
    routes = (points, points[::-1])
    followed: tuple[list[FollowedAttractor], list[FollowedAttractor]] = ([], [])
    ends: list[_SavedState | None] = [None, None]
    for first in range(0, len(points), _POINTS_PER_BLOCK):
        tasks = [(route[first : first + _POINTS_PER_BLOCK], end) for route, end in zip(routes, ends, strict=True)]
        for direction, block in map_unordered(study, _follow_block, (), tasks, "Hysteresis"):
            followed[direction].extend(block["attractors"])
            ends[direction] = block["end"]
    rising, falling = followed
    return rising, falling[::-1]


def _follow_block(study: Study, task: tuple[list[dict[str, float]], _SavedState | None]) -> _Block:
    """Follow an attractor through some points, starting each from the last state at the point before.

    `task` has the points and the state to start from, or None for the scenario's start. At each point, whatever has
    died out is put back at a low density, so that it can return.
    """
    points, end = task
    followed = []
    for point in points:
        community = Community(study.varied(point))
        scenario_start = initial_state(community)
        start = None
        if end is not None:
            start = State(*end)
            lost = lost_coordinates(community, start.z)
            if (lost & (scenario_start.z > ABSENT)).any():
                start = reseeded(start, scenario_start, lost, rare=lost)
        attractor = settle(community, start, precise=True)
        end = (attractor.end.z, attractor.end.past) if attractor.is_attractor else None
        followed.append(FollowedAttractor(summary=describe(attractor)._json(), marks=_marks(attractor)))
    return _Block(attractors=followed, end=end)


def diagram_rows(
    values: Array, surveys: list[PointSurvey], rising: list[FollowedAttractor], falling: list[FollowedAttractor]
) -> Array:
    """Return the bifurcation diagram along one parameter, as a table with a row for each mark.

    A row has the parameter's value, an attractor's number, and the mark. `surveys`, `rising` and `falling` have an
    entry for each of the parameter's `values`. The last two come from `follow_both_ways`, and are shown only where they
    differ from each other.
    """
    tables = []
    for value, survey in zip(values, surveys, strict=True):
        tables += [_column_rows(value, number, marks) for number, marks in enumerate(survey["marks"])]
    for value, up, down in zip(values, rising, falling, strict=True):
        if attractors_differ(up["summary"], down["summary"]):
            tables += [_column_rows(value, _RISING, up["marks"]), _column_rows(value, _FALLING, down["marks"])]
    return np.concatenate(tables)


def extra_diagram_rows(study: Study, name: str, values: Array, surveys: list[PointSurvey], log: bool) -> Array:
    """Return more rows like those of `diagram_rows`, at extra values of the parameter called `name`.

    Values are added between two neighbouring `values` wherever the attractor from the scenario's start is irregular, or
    changes its kind or period. They are evenly spaced, in the logarithm if `log`.
    """
    summaries = [survey["attractors"][0] for survey in surveys]
    extra_values = []
    for (low, high), (left, right) in zip(itertools.pairwise(values), itertools.pairwise(summaries), strict=True):
        if _needs_extra_columns(left, right):
            extra_values += spaced_on_scale(low, high, _EXTRA_COLUMNS + 2, log)[1:-1].tolist()
    if not extra_values:
        return np.empty((0, 3))
    columns = map_in_order(study, _marks_at, (), [{name: value} for value in extra_values], "Diagram")
    return np.concatenate([_column_rows(value, 0, marks) for value, marks in zip(extra_values, columns, strict=True)])


def _needs_extra_columns(left: dict[str, Any], right: dict[str, Any]) -> bool:
    """True if the diagram needs more columns between two neighbouring values, whose attractors have these summaries.

    It needs none if both are equilibria, if both are cycles of about the same period, or if neither value has an
    attractor.
    """
    if left["reason"] and right["reason"]:  # A summary has a reason only if it is extinct, unbounded or unresolved.
        return False
    if left["kind"] != right["kind"] or left["kind"] not in ("equilibrium", "cycle"):
        return True
    return not math.isclose(left["period"] or 0, right["period"] or 0, rel_tol=_SAME_PERIOD)


def _marks_at(study: Study, point: dict[str, float]) -> Array:
    """Return the marks of the attractor that is reached from the scenario's start, at one value of the parameter."""
    try:
        attractor = settle(Community(study.varied(point)))
    except InputError:  # The model may take only some values, such as whole numbers.
        return np.zeros(0)
    return diagram_values(attractor, shown_state(study)) if attractor.is_attractor else np.zeros(0)


def _column_rows(value: float, number: int, marks: Array) -> Array:
    """Return the diagram's rows for the marks of the attractor with this number, at one value of the parameter."""
    return np.column_stack([np.full(len(marks), value), np.full(len(marks), number), marks])
