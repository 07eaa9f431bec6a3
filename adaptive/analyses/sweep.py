"""Attractors and singular strategies, against one or two parameters."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError, ModelError, is_span, number, span
from adaptive.core.limits import counted, require_memory
from adaptive.core.model.base import parameters as parameters_of
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.strategy import assignments
from adaptive.ecology.attractors.describe import describe, diagram_values, shown_state
from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, State
from adaptive.ecology.setup.notes import first_of_each
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order, map_unordered
from adaptive.evolution.gradients.trait_point import in_species_order
from adaptive.evolution.singular_points.search import find_singular
from adaptive.invasion.traits import Ranges, Trait, choose_traits, on_log_scale, owners
from adaptive.results.scales import spaced
from adaptive.results.sweep import Sweep, attractors_differ, grid_points

_BLOCK = 16
_SCAN = 25
_BETWEEN = 4
"""Where a diagram's points can't be joined, this many more columns go between two. At 500 a page, chaos looks solid."""


def _summary(found: Settled) -> tuple[dict[str, Any], Array]:
    marks = diagram_values(found, shown_state(found.community.study)) if found.alive else np.zeros(0)
    return describe(found)._json(), marks


def _point(study: Study, traits: Sequence[Trait], drawn: bool, values: dict[str, float]) -> dict[str, Any]:
    here = study.varied(values).with_settings(jobs=1, progress=False, checkpoint=None)
    found = find_attractors(Community(here), precise=True)
    summaries, marks = zip(*map(_summary, found), strict=True)
    failure = found[0].reason if found[0].failed else ""
    row: dict[str, Any] = {"attractors": list(summaries), "marks": list(marks) if drawn else [], "failure": failure}
    row |= {"singular": [], "warnings": [], "incomplete": False}
    if traits:
        try:
            survey = find_singular(here, traits, _SCAN)
            row |= {"singular": survey.points, "warnings": survey.warnings, "incomplete": survey.incomplete}
        except ModelError as error:
            row |= {"failure": str(error), "incomplete": True}
    return row


def _follow(study: Study, task: tuple[list[dict[str, float]], list[Any] | None]) -> dict[str, Any]:
    """Follow an attractor through some points. What has died out is put back, rare, at each."""
    points, carried = task
    rows = []
    for values in points:
        community = Community(study.varied(values))
        fresh = initial_state(community)
        start = None
        if carried is not None:
            start = State(*carried)
            if ((start.z <= ABSENT) & (fresh.z > ABSENT)).any():
                start = State(np.where(start.z <= ABSENT, np.maximum(fresh.z - 10, ABSENT), start.z))
        found = settle(community, start, precise=True)
        carried = [found.end.z, found.end.past] if found.alive else None
        rows.append(list(_summary(found)))
    return {"rows": rows, "carried": carried}


def _passes(study: Study, points: list[dict[str, float]]) -> list[list[Any]]:
    orders = (points, points[::-1])
    carried = [None, None]
    rows: list[list[Any]] = [[], []]
    for first in range(0, len(points), _BLOCK):
        tasks = [(order[first : first + _BLOCK], state) for order, state in zip(orders, carried, strict=True)]
        for side, part in map_unordered(study, _follow, (), tasks, "Hysteresis"):
            rows[side] += part["rows"]
            carried[side] = part["carried"]
    return [rows[0], rows[1][::-1]]


def _column(study: Study, point: dict[str, float]) -> Array:
    try:
        found = settle(Community(study.varied(point)))
    except InputError:  # The model may take only some values, such as whole numbers.
        return np.zeros(0)
    return diagram_values(found, shown_state(study)) if found.alive else np.zeros(0)


def _filled_in(
    study: Study, values: dict[str, Array], rows: list[dict[str, Any]], log: bool
) -> list[tuple[float, int, Array]]:
    """More columns of the bifurcation diagram, from the scenario's start, wherever it is irregular or changes kind."""
    ((name, column),) = values.items()
    between = []
    firsts = [row["attractors"][0] for row in rows]
    for (low, high), (left, right) in zip(itertools.pairwise(column), itertools.pairwise(firsts), strict=True):
        regular = left["kind"] == right["kind"] and left["kind"] in ("equilibrium", "cycle")
        if not (left["reason"] and right["reason"]) and not (regular and _alike(left["period"], right["period"])):
            between += spaced(low, high, _BETWEEN + 2, log and column[0] > 0)[1:-1].tolist()
    columns = map_in_order(study, _column, (), [{name: value} for value in between], "Diagram") if between else []
    return [(value, 0, marks) for value, marks in zip(between, columns, strict=True)]


def _alike(period: float | None, other: float | None) -> bool:
    """Whether two periods could be those of one cycle. A flow's drifts, but by far less than a doubling."""
    return math.isclose(period or 0, other or 0, rel_tol=0.2)


@analysis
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
    """Find the attractors, and any `traits`' singular points, at each value of one or two parameters.

    parameters: name -> a tuple (low, high), for `grid` even values (101 for one parameter, 31 for two, and
        21 or 11 with traits); or name -> a list of values. A trait of the resident may be a parameter too.
    range: the traits' ranges.
    log: use a log scale for each parameter and trait whose range is above 0.

    Points are independent and run in parallel. With one parameter, an attractor is also followed up and down
    its range, which shows hysteresis; and unless `grid` is given, the diagram is filled in where it is irregular.
    """
    study = Study.of(scenario, options)
    if not isinstance(parameters, Mapping) or len(parameters) not in (1, 2):
        raise InputError("A sweep takes one or two parameters, each with its range, as in --vary NAME=LOW:HIGH.")
    chosen: list[Trait] = []
    if traits:
        study, named = choose_traits(study, traits, range, options)
        chosen = in_species_order(named)
    for trait in chosen:
        if trait.name in parameters and trait.name not in parameters_of(study.scenario.model):
            raise InputError(f"{trait.name} can't both be swept and evolve.")
    default = ((101, 31), (21, 11))[bool(chosen)][len(parameters) - 1]
    size = counted("grid", default if grid is None else grid, 2)
    values = {name: _values(name, given, size, log) for name, given in parameters.items()}
    chosen, notes = on_log_scale(chosen, log, {name: (column[0], column[-1]) for name, column in values.items()})
    count = counted("sweep points", math.prod(map(len, values.values())))
    require_memory(6000.0 * count * len(study.spec.states), "This sweep", "Lower `grid`.")
    for name, column in values.items():
        for value in column:
            study.varied({name: value})
    points = grid_points(values)
    Community(study.varied(points[0]))
    rows = map_in_order(study, _point, (chosen, len(values) == 1), points, "Sweep")
    if all(row["failure"] for row in rows):
        raise ModelError(rows[0]["failure"])
    rising, falling = _passes(study, points) if len(values) == 1 else ([], [])
    marks = [
        (x, i, m)
        for x, row in zip(itertools.cycle(next(iter(values.values()))), rows)
        for i, m in enumerate(row["marks"])
    ]
    for x, up, down in zip(next(iter(values.values())), rising, falling, strict=False):
        marks += [(x, -1, up[1]), (x, -2, down[1])] if attractors_differ(up[0], down[0]) else []
    if len(values) == 1 and grid is None and is_span(*parameters.values()):
        marks += _filled_in(study, values, rows, log)
    table = [np.column_stack([np.full(len(m), x), np.full(len(m), i), m]) for x, i, m in marks]
    ranges = {trait.label: (trait.low, trait.high) for trait in chosen}
    notes += [f"The model failed at some points. {row['failure']}" for row in rows if row["failure"]][:1]
    notes += first_of_each(
        f"{warning} (With {assignments(point, 6)}.)"
        for point, row in zip(points, rows, strict=True)
        for warning in row["warnings"]
    )
    return Sweep(
        values,
        [row["attractors"] for row in rows],
        list(ranges),
        [row["singular"] for row in rows],
        [summary for summary, _ in rising],
        [summary for summary, _ in falling],
        shown_state(study),
        np.concatenate([np.empty((0, 3)), *table]),
        [i for i, row in enumerate(rows) if row["incomplete"]],
        inputs=study.inputs(
            analysis="sweep",
            values={name: v.tolist() for name, v in values.items()},
            ranges=ranges,
            owners=owners(study, chosen),
            log=bool(log),
        ),
        notes=notes,
    )


def _values(name: str, given: Any, size: int, log: bool) -> Array:
    if is_span(given):
        low, high = span(name, given)
        return spaced(low, high, size, log and low > 0)
    if np.ndim(given) != 1 or not len(given):
        raise InputError(f"Give {name} a tuple (low, high) or a list of values, not {given!r}.")
    return np.unique([number(name, value) for value in given])
