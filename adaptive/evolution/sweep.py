"""Attractors and singular strategies, against one or two parameters."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError, interval, number
from adaptive.core.limits import counted, require_memory
from adaptive.core.model import parameters as parameters_of
from adaptive.core.results import Result
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.sheets import Sheet
from adaptive.dynamics import tracks
from adaptive.dynamics.attractors import describe
from adaptive.dynamics.landmarks import landmarks, shown_state
from adaptive.dynamics.orbit import Settled
from adaptive.dynamics.search import find_attractors
from adaptive.dynamics.settle import settle
from adaptive.dynamics.study import Study
from adaptive.dynamics.world import State, World
from adaptive.evolution.points import SingularPoint
from adaptive.evolution.selection import in_species_order
from adaptive.evolution.singular import find_singular
from adaptive.invasion.traits import Ranges, Trait, choose_traits
from adaptive.runtime.native import ABSENT

_BLOCK = 16
_SCAN = 25


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """One point for each combination of `values`, with the last parameter changing fastest.

    attractors: for each point, dicts with the fields of an `Attractor`; the scenario's start gives the first.
    singular: for each point, its singular points in `traits`; empty lists if no trait was named.
    rising, falling: with one parameter, the attractor that is followed as it slowly rises, and falls.
    bifurcation: with one parameter, rows of its value, an attractor's number and a value of `state`.
        The numbers -1 and -2 stand for the rising and falling attractors, where they differ.
    """

    values: dict[str, Array]
    attractors: list[list[dict[str, Any]]]
    traits: list[str]
    singular: list[list[SingularPoint]]
    rising: list[dict[str, Any]]
    falling: list[dict[str, Any]]
    state: str
    bifurcation: Array

    @property
    def points(self) -> list[dict[str, float]]:
        """The parameter values of each point."""
        return _points(self.values)

    @property
    def hysteresis(self) -> list[bool]:
        """For each point, whether the attractor depends on the direction from which it is approached."""
        return [_differ(up, down) for up, down in zip(self.rising, self.falling, strict=True)]

    def _sentences(self) -> list[str]:
        where = " and ".join(f"{name} from {v[0]:g} to {v[-1]:g}" for name, v in self.values.items())
        lines = [f"Sweep of {self.inputs['scenario']} over {where}, {len(self.attractors)} points."]
        kinds = [found[0]["kind"] for found in self.attractors]
        lines.append(f"From the scenario's start: {self._stretches(kinds)}.")
        if several := sum(sum(not a["reason"] for a in found) > 1 for found in self.attractors):
            lines.append(f"More than one attractor at {several} points.")
        if any(self.hysteresis):
            lines.append(
                f"Rising and falling sweeps differ: {self._stretches(['hysteresis' * h for h in self.hysteresis])}."
            )
        if self.traits:
            classes = [" + ".join(point.classification for point in found) or "none" for found in self.singular]
            along = " and ".join(self.values)
            lines.append(f"Class of the singular {', '.join(self.traits)}, along {along}: {self._stretches(classes)}.")
        return lines

    def _stretches(self, labels: list[str]) -> str:
        runs = [
            (label, [i for i, _ in run]) for label, run in itertools.groupby(enumerate(labels), lambda p: p[1]) if label
        ]
        if len(self.values) > 1 or len(runs) > 8:
            return ", ".join(f"{label} at {count} points" for label, count in Counter(labels).most_common() if label)
        (values,) = self.values.values()
        spans = (
            f"at {values[r[0]]:.5g}" if len(r) == 1 else f"from {values[r[0]]:.5g} to {values[r[-1]]:.5g}"
            for _, r in runs
        )
        return "; ".join(f"{label} {span}" for (label, _), span in zip(runs, spans, strict=True))

    def _json(self) -> dict[str, Any]:
        points: list[dict[str, Any]] = [
            {"parameters": point, "attractors": found, "singular": [one._json() for one in singular]}
            for point, found, singular in zip(self.points, self.attractors, self.singular, strict=True)
        ]
        for point, up, down, differ in zip(points, self.rising, self.falling, self.hysteresis, strict=False):
            point |= {"rising": up, "falling": down, "hysteresis": differ}
        return {"values": self.values, "points": points}

    def _sheets(self) -> dict[str, Sheet]:
        def row(point: dict[str, float], which: int | str, a: dict[str, Any]) -> dict[str, Any]:
            ranges = {f"{end} {name}": a[end][name] for name in a["min"] for end in ("min", "mean", "max")}
            basics = {name: a[name] for name in ("kind", "period", "lyapunov", "share")}
            return {**point, "attractor": which, **basics, **ranges, "reason": a["reason"]}

        pairs = list(zip(self.points, self.attractors, self.singular, strict=True))
        sheets = {"sweep": Sheet.of(row(point, i, a) for point, found, _ in pairs for i, a in enumerate(found))}
        if self.traits:
            sheets["singular"] = Sheet.of(point | one._row() for point, _, found in pairs for one in found)
        if self.rising:
            passes = {"rising": self.rising, "falling": self.falling}
            rows = (row(p, name, a) for name, found in passes.items() for p, a in zip(self.points, found, strict=True))
            names = (*self.values, "attractor", self.state + " (state)" * (self.state in self.values))
            sheets |= {
                "hysteresis": Sheet.of(rows),
                "bifurcation": Sheet(dict(zip(names, self.bifurcation.T, strict=True))),
            }
        return sheets

    def _shown(self) -> list[Sheet]:
        return []


def _points(values: Mapping[str, Array]) -> list[dict[str, float]]:
    return [
        dict(zip(values, point, strict=True)) for point in itertools.product(*(v.tolist() for v in values.values()))
    ]


def _differ(a: dict[str, Any], b: dict[str, Any]) -> bool:
    if "unresolved" in (a["kind"], b["kind"]) or (a["reason"] and b["reason"]):
        return False
    if a["reason"] or b["reason"] or (a["period"] is None) != (b["period"] is None):
        return True
    if a["kind"] == b["kind"] == "cycle" and abs(a["period"] / b["period"] - 1) > 1e-3:
        return True
    exact = a["kind"] in ("equilibrium", "cycle")
    return any(
        abs(a[end][name] - b[end][name])
        > (1e-3 if exact else 0.25) * (a["max"][name] - a["min"][name] + exact * abs(a["max"][name])) + 1e-12
        for name in a["min"]
        for end in (("min", "max") if exact else ("mean",))
    )


def _summary(found: Settled) -> tuple[dict[str, Any], Array]:
    marks = landmarks(found, shown_state(found.world.study)) if found.alive else np.zeros(0)
    return describe(found)._json(), marks


def _point(study: Study, traits: Sequence[Trait], drawn: bool, values: dict[str, float]) -> dict[str, Any]:
    here = study.varied(values).using(jobs=1, progress=False, checkpoint=None)
    found = find_attractors(World(here), precise=True)
    summaries, marks = zip(*map(_summary, found), strict=True)
    singular, failure = [], found[0].reason * found[0].failed
    if traits:
        try:
            singular = find_singular(here, traits, _SCAN)[0]
        except ModelError as error:
            failure = str(error)
    return {"attractors": list(summaries), "marks": list(marks) * drawn, "singular": singular, "failure": failure}


def _follow(study: Study, task: tuple[list[dict[str, float]], list[Any] | None]) -> dict[str, Any]:
    """Follow an attractor through some points. What has died out is put back, rare, at each."""
    points, carried = task
    rows = []
    for values in points:
        world = World(study.varied(values))
        fresh, start = tracks.initial_state(world), None
        if carried is not None:
            start = State(*carried)
            if ((start.z <= ABSENT) & (fresh.z > ABSENT)).any():
                start = State(np.where(start.z <= ABSENT, np.maximum(fresh.z - 10, ABSENT), start.z))
        found = settle(world, start, precise=True)
        carried = [found.end.z, found.end.past] if found.alive else None
        rows.append(list(_summary(found)))
    return {"rows": rows, "carried": carried}


def _passes(study: Study, points: list[dict[str, float]]) -> list[list[Any]]:
    orders, carried = (points, points[::-1]), [None, None]
    rows: list[list[Any]] = [[], []]
    for first in range(0, len(points), _BLOCK):
        tasks = [(order[first : first + _BLOCK], state) for order, state in zip(orders, carried, strict=True)]
        for side, part in study.map(_follow, (), tasks, "Hysteresis"):
            rows[side] += part["rows"]
            carried[side] = part["carried"]
    return [rows[0], rows[1][::-1]]


def sweep(
    scenario: ScenarioLike,
    parameters: Mapping[str, tuple[float, float] | Sequence[float] | Array],
    traits: str | Sequence[str] | None = None,
    *,
    range: Ranges = None,
    grid: int | None = None,
    **options: Unpack[Options],
) -> Sweep:
    """Find the attractors, and any `traits`' singular points, at each value of one or two parameters.

    parameters: name -> a tuple (low, high), for `grid` even values (101 for one parameter, 31 for two, and
        21 or 11 with traits); or name -> a list of values. A trait of the resident may be a parameter too.
    range: the traits' ranges.

    Points are independent and run in parallel. With one parameter, an attractor is also followed up and down
    its range, which shows hysteresis.
    """
    study = Study(scenario, options)
    if not isinstance(parameters, Mapping) or len(parameters) not in (1, 2):
        raise InputError("A sweep takes one or two parameters, each with its range, as in --vary NAME=LOW:HIGH.")
    chosen = in_species_order(choose_traits(study, traits, range, options)) if traits else []
    for trait in chosen:
        if trait.name in parameters and trait.name not in parameters_of(study.scenario.model):
            raise InputError(f"{trait.name} can't both be swept and evolve.")
    default = ((101, 31), (21, 11))[bool(chosen)][len(parameters) - 1]
    size = counted("grid", default if grid is None else grid, 2)
    values = {name: _values(name, given, size) for name, given in parameters.items()}
    count = counted("sweep points", math.prod(map(len, values.values())))
    require_memory(6000.0 * count * len(study.anatomy.states), "This sweep", "Lower `grid`.")
    for name, column in values.items():
        for value in column:
            study.varied({name: value})
    points = _points(values)
    World(study.varied(points[0]))
    rows = study.each(_point, (chosen, len(values) == 1), points, "Sweep")
    if all(row["failure"] for row in rows):
        raise ModelError(rows[0]["failure"])
    rising, falling = _passes(study, points) if len(values) == 1 else ([], [])
    marks = [
        (x, i, m)
        for x, row in zip(itertools.cycle(next(iter(values.values()))), rows)
        for i, m in enumerate(row["marks"])
    ]
    for x, up, down in zip(next(iter(values.values())), rising, falling, strict=False):
        marks += [(x, -1, up[1]), (x, -2, down[1])] if _differ(up[0], down[0]) else []
    table = [np.column_stack([np.full(len(m), x), np.full(len(m), i), m]) for x, i, m in marks]
    ranges = {trait.label: (trait.low, trait.high) for trait in chosen}
    return Sweep(
        values,
        [row["attractors"] for row in rows],
        list(ranges),
        [row["singular"] for row in rows],
        [summary for summary, _ in rising],
        [summary for summary, _ in falling],
        shown_state(study),
        np.concatenate([np.empty((0, 3)), *table]),
        inputs=study.inputs(analysis="sweep", values={name: v.tolist() for name, v in values.items()}, ranges=ranges),
        notes=[f"The model failed at some points. {row['failure']}" for row in rows if row["failure"]][:1],
    )


def _values(name: str, given: Any, size: int) -> Array:
    if isinstance(given, tuple) and len(given) == 2:
        return np.linspace(*interval(f"The range of {name}", sorted(number(name, end) for end in given)), size)
    if np.ndim(given) != 1 or not len(given):
        raise InputError(f"Give {name} a tuple (low, high) or a list of values, not {given!r}.")
    return np.unique([number(name, value) for value in given])
