"""The engine of `sweep`: attractors and singular points at each value of a parameter, hysteresis, and the diagram.

An attractor's `summary` is a dict of the fields of `Attractor`. Its `marks` are the values of one state that the
bifurcation diagram shows for it.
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
from adaptive.results.scales import spaced
from adaptive.results.singular import SingularPoint
from adaptive.results.sweep import attractors_differ

_SINGULAR_GRID = 25
"""The `grid` of the search for singular points. It is coarser than in `singular`, since it is done at every point."""

_POINTS_PER_BLOCK = 16
"""The points through which an attractor is followed in one task, which is one part of a checkpoint."""

_EXTRA_COLUMNS = 4
"""The columns that are added between two whose marks can't be joined. With 500 across a page, chaos looks solid."""

_SAME_PERIOD = 0.2
"""The relative difference up to which two periods are one cycle's. A flow's drifts, by far less than a doubling."""

_RISING = -1
"""In the diagram's table, the number of the attractor that is followed as the parameter rises."""

_FALLING = -2
"""In the diagram's table, the number of the attractor that is followed as the parameter falls."""

_SavedState = tuple[Array, Array | None]
"""The `z` and `past` of a `State`, as a checkpoint can hold them."""


class PointSurvey(TypedDict):
    """What was found at one combination of the parameters' values.

    attractors: the summary of each. The first is the one that is reached from the scenario's start.
    marks: those of each attractor; or an empty list, if no diagram is drawn.
    singular, warnings: the singular points, and the warnings of their search.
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
    """The attractors that were followed through some points, and the last state, or None if there was no attractor."""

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
    """Do the task of `survey_points` at one point."""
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
    """Follow an attractor through `points` in their order, and another in reverse. Where they differ is hysteresis.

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
    """Follow an attractor through the task's points, from its state or else from the scenario's start.

    At each point, whatever has died out is put back, rare.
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
    """Return the bifurcation diagram along one parameter. Each argument has an entry for each of its `values`.

    A row has the parameter's value, an attractor's number, and one mark. The attractors that were followed are shown
    only where they differ.
    """
    tables = []
    for value, survey in zip(values, surveys, strict=True):
        tables += [_column_rows(value, number, marks) for number, marks in enumerate(survey["marks"])]
    for value, up, down in zip(values, rising, falling, strict=True):
        if attractors_differ(up["summary"], down["summary"]):
            tables += [_column_rows(value, _RISING, up["marks"]), _column_rows(value, _FALLING, down["marks"])]
    return np.concatenate(tables)


def extra_diagram_rows(study: Study, name: str, values: Array, surveys: list[PointSurvey], log: bool) -> Array:
    """Return more rows like those of `diagram_rows`, wherever the first attractor is irregular or changes its kind.

    They lie between the `values` of the parameter called `name`, evenly in its logarithm if `log`.
    """
    summaries = [survey["attractors"][0] for survey in surveys]
    extra_values = []
    for (low, high), (left, right) in zip(itertools.pairwise(values), itertools.pairwise(summaries), strict=True):
        if _needs_extra_columns(left, right):
            extra_values += spaced(low, high, _EXTRA_COLUMNS + 2, log)[1:-1].tolist()
    if not extra_values:
        return np.empty((0, 3))
    columns = map_in_order(study, _marks_at, (), [{name: value} for value in extra_values], "Diagram")
    return np.concatenate([_column_rows(value, 0, marks) for value, marks in zip(extra_values, columns, strict=True)])


def _needs_extra_columns(left: dict[str, Any], right: dict[str, Any]) -> bool:
    """True unless two neighbouring summaries are of one equilibrium or one cycle, or both of no attractor."""
    if left["reason"] and right["reason"]:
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
