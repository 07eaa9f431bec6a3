"""The result of `sweep`: attractors and singular points on a grid of one or two parameters."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.distributions import Distribution, distribution_rows, without_distribution_stages
from adaptive.results.pip_panels import parameter_combinations
from adaptive.results.sheets import Sheet
from adaptive.results.singular import SingularPoint
from adaptive.results.storage.datasets import Grid, distinct_name
from adaptive.results.text.naming import trait_name
from adaptive.results.text.phrases import join_with_and, plural

_MAX_NAMED_STRETCHES = 8
"""A sentence gives the ends of at most this many stretches of a parameter. With more, it only counts the points."""

# These decide when two attractors differ. Tighter values would take a sample's scatter for hysteresis, and looser
# ones would miss attractors that lie close together.
_PERIOD_TOLERANCE = 1e-3
"""Two cycles differ if the ratio of their periods is further than this from 1."""
_REGULAR_TOLERANCE = 1e-3
"""The relative tolerance for telling two equilibria or cycles apart.

They differ if a state's minimum or maximum differs by more than this share of (the state's range + |its maximum|).
"""
_IRREGULAR_TOLERANCE = 0.25
"""Irregular attractors differ if the mean of a state differs by more than this share of the state's range."""
_ABSOLUTE_TOLERANCE = 1e-12
"""An absolute tolerance, in a state's own units, that is added to the relative ones so that values near 0 are equal."""

_GridTables = dict[str, tuple[tuple[str, ...], Any]]
"""Variable name -> (dimensions, values). The values' first axis runs over the sweep's points, and is not named."""


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """The attractors, and any singular points, at each combination of parameter values.

    A combination is called a point. The lists have an entry for each point, with the last parameter changing fastest.

    values: parameter -> its values.
    attractors: for each point, dicts with the fields of an `Attractor`. The first is the attractor that the scenario's
        start reaches.
    singular: for each point, its singular points in `traits`; empty lists if no trait was named.
    rising, falling: with one parameter, the attractor that is followed as the parameter slowly rises, and falls.
    bifurcation: with one parameter, the points of the bifurcation diagram. Each row has the parameter's value, an
        attractor's number and a value of `state`. The numbers -1 and -2 stand for the rising and falling attractors,
        where they differ.
    incomplete: the indices of the points at which part of the search failed, so that singular points may be missing.
    """

    values: dict[str, Array]
    attractors: list[list[dict[str, Any]]]
    traits: list[str]
    singular: list[list[SingularPoint]]
    rising: list[dict[str, Any]]
    falling: list[dict[str, Any]]
    state: str
    bifurcation: Array
    incomplete: list[int] = field(default_factory=list)

    @property
    def points(self) -> list[dict[str, float]]:
        """The parameter values of each point."""
        return grid_points(self.values)

    @property
    def hysteresis(self) -> list[bool]:
        """For each point, whether the attractor depends on the direction from which the point is approached."""
        return [attractors_differ(up, down) for up, down in zip(self.rising, self.falling, strict=True)]

    def _answer(self) -> list[str]:
        """Return where each class of singular point occurs, if traits were named, and each kind of dynamics."""
        ranges = " and ".join(
            f"{name} runs from {values[0]:g} to {values[-1]:g}" for name, values in self.values.items()
        )
        setting = f"In {self.inputs['scenario']}, as {ranges} ({plural(len(self.attractors), 'point')})"
        dynamics = self._describe_labels([attractors[0]["kind"] for attractors in self.attractors])
        if not self.traits:
            return [f"{setting}, the dynamics from the scenario's initial state are: {dynamics}."]
        traits = join_with_and([trait_name(self.inputs, trait) for trait in self.traits])
        classes = self._describe_labels(self._class_labels(arrange=list))
        return [
            f"{setting}, the singular points in {traits} are: {classes}.",
            f"With the scenario's resident and initial state, the dynamics are: {dynamics}.",
        ]

    def _sentences(self) -> list[str]:
        """Return the answer, and sentences on any alternative attractors and hysteresis."""
        lines = self._answer()
        multistable = sum(_count_persistent(attractors) > 1 for attractors in self.attractors)
        if multistable:
            lines.append(f"There is more than one attractor at {plural(multistable, 'point')}.")
        hysteresis = self.hysteresis
        if any(hysteresis):
            where = self._describe_labels(["hysteresis" if differ else "" for differ in hysteresis])
            lines.append(f"The outcome depends on whether the parameter rises or falls: {where}.")
        return lines

    def _class_labels(self, arrange: Callable[[list[str]], list[str]]) -> list[str]:
        """Return for each point of the sweep the classes of its singular points, as "repeller + css" or "none".

        `arrange` is given one point's classes other than jump, and may sort them or drop repeats.
        """
        labels = []
        for index, singular_points in enumerate(self.singular):
            classes = [point.classification for point in singular_points]
            words = list(arrange([name for name in classes if name != "jump"]))
            if "jump" in classes:
                words.append("abrupt reversal")
            if index in self.incomplete:
                words.append("unknown")
            labels.append(" + ".join(words) or "none")
        return labels

    def _describe_labels(self, labels: list[str]) -> str:
        """Return where each label holds, as "cycle from 1 to 2; chaotic at 3", given a label or "" for each point.

        With two parameters, or many stretches, only the number of points with each label is given.
        """
        stretches = []
        for label, group in itertools.groupby(range(len(labels)), key=labels.__getitem__):
            indices = list(group)
            if label:
                stretches.append((label, indices[0], indices[-1]))
        if len(self.values) > 1 or len(stretches) > _MAX_NAMED_STRETCHES:
            counts = Counter(labels).most_common()
            return ", ".join(f"{label} at {plural(count, 'point')}" for label, count in counts if label)
        (values,) = self.values.values()
        phrases = []
        for label, first, last in stretches:
            if first == last:
                phrases.append(f"{label} at {values[first]:.5g}")
            else:
                phrases.append(f"{label} from {values[first]:.5g} to {values[last]:.5g}")
        return "; ".join(phrases)

    def _json(self) -> dict[str, Any]:
        """Return the parameters' values, and an entry for each point of the sweep."""
        entries: list[dict[str, Any]] = []
        for parameters, attractors, singular_points in zip(self.points, self.attractors, self.singular, strict=True):
            singular = [point._json() for point in singular_points]
            entries.append({"parameters": parameters, "attractors": attractors, "singular": singular})
        for index, differ in enumerate(self.hysteresis):
            entries[index] |= {"rising": self.rising[index], "falling": self.falling[index], "hysteresis": differ}
        for index in self.incomplete:
            entries[index]["incomplete"] = True
        return {"values": self.values, "points": entries}

    def _sheets(self) -> dict[str, Sheet]:
        """Return the table of attractors, and any of distributions, singular points, hysteresis and bifurcations."""
        attractor_rows = []
        class_rows = []
        singular_rows = []
        for parameters, attractors, singular_points in zip(self.points, self.attractors, self.singular, strict=True):
            attractor_rows += [_attractor_row(parameters, i, attractor) for i, attractor in enumerate(attractors)]
            class_rows += [parameters | row for row in distribution_rows(attractors)]
            singular_rows += [parameters | point._row() for point in singular_points]

        sheets = {"sweep": Sheet.of(attractor_rows)}
        if class_rows:
            sheets["distributions"] = Sheet.of(class_rows)
        if self.traits:
            sheets["singular"] = Sheet.of(singular_rows)
        if self.rising:
            sheets["hysteresis"] = Sheet.of(
                _attractor_row(parameters, direction, attractor)
                for direction, attractors in (("rising", self.rising), ("falling", self.falling))
                for parameters, attractor in zip(self.points, attractors, strict=True)
            )
            state = distinct_name(self.state, self.values, "state")
            sheets["bifurcation"] = Sheet.from_array((*self.values, "attractor", state), self.bifurcation)
        return sheets

    def _shown(self) -> list[Sheet]:
        return []

    def _grid(self) -> Grid:
        """Return the attractors and singular points as arrays, with a leading dimension for each parameter."""
        states = _shown_states(self.attractors[0][0])
        most_attractors = max(map(len, self.attractors))
        tables = self._attractor_tables(states, most_attractors)
        if self.rising:
            tables["hysteresis"] = ((), self.hysteresis)
        if self.traits:
            tables |= self._singular_tables()

        axes: dict[str, Any] = {"attractor": np.arange(most_attractors), "state": states}
        taken = {*axes, *tables, "point"}
        parameter_axes = {distinct_name(name, taken, "parameter"): values for name, values in self.values.items()}
        parameter_shape = [len(values) for values in self.values.values()]
        variables: dict[str, Any] = {}
        for name, (dimensions, table) in tables.items():
            shape = (*parameter_shape, *np.shape(table)[1:])
            variables[name] = ((*parameter_axes, *dimensions), np.reshape(table, shape))
        return Grid(parameter_axes | axes, variables)

    def _attractor_tables(self, states: list[str], most_attractors: int) -> _GridTables:
        """Return the attractors' fields for `_grid`, padded with "" or NaN where a point has fewer attractors."""
        padded = [attractors + [{}] * (most_attractors - len(attractors)) for attractors in self.attractors]

        def tabulate(read: Callable[..., Any], *arguments: Any) -> list[list[Any]]:
            return [[read(attractor, *arguments) for attractor in attractors] for attractors in padded]

        def by_state(attractor: dict[str, Any], statistic: str) -> list[float | None]:
            return [attractor.get(statistic, {}).get(state) for state in states]

        tables: _GridTables = {"kind": (("attractor",), tabulate(dict.get, "kind", ""))}
        for name in ("period", "lyapunov", "share"):
            tables[name] = (("attractor",), np.array(tabulate(dict.get, name), float))
        for statistic in ("min", "mean", "max"):
            tables[statistic] = (("attractor", "state"), np.array(tabulate(by_state, statistic), float))
        return tables

    def _singular_tables(self) -> _GridTables:
        """Return the singular points' classes and traits for `_grid`, padded with "" or NaN where there are fewer."""
        most = max(map(len, self.singular))
        padded = [[*points, *[None] * (most - len(points))] for points in self.singular]
        classes = [[point.classification if point else "" for point in points] for points in padded]
        tables: _GridTables = {"class": (("point",), classes)}
        for trait in self.traits:
            values = [[point.traits[trait] if point else np.nan for point in points] for points in padded]
            tables[f"singular_{trait}"] = (("point",), values)
        tables["incomplete"] = ((), [index in self.incomplete for index in range(len(padded))])
        return tables


def grid_points(values: Mapping[str, Array]) -> list[dict[str, float]]:
    """Return a dict of floats for each combination of the parameters' values, the last parameter changing fastest."""
    return parameter_combinations({name: array.tolist() for name, array in values.items()})


def attractors_differ(a: dict[str, Any], b: dict[str, Any]) -> bool:
    """True if two attractors, given as dicts from `Attractor._json`, are clearly not the same one.

    The answer is False if either outcome is unresolved, or if each of them is extinct or unbounded.
    """
    if "unresolved" in (a["kind"], b["kind"]) or (a["reason"] and b["reason"]):
        return False
    if a["reason"] or b["reason"] or (a["period"] is None) != (b["period"] is None):
        return True
    if a["kind"] == b["kind"] == "cycle" and abs(a["period"] / b["period"] - 1) > _PERIOD_TOLERANCE:
        return True
    for state in a["min"]:
        extent = a["max"][state] - a["min"][state]
        if a["kind"] in ("equilibrium", "cycle"):
            compared = ["min", "max"]
            tolerance = _REGULAR_TOLERANCE * (extent + abs(a["max"][state])) + _ABSOLUTE_TOLERANCE
        else:
            compared = ["mean"]
            tolerance = _IRREGULAR_TOLERANCE * extent + _ABSOLUTE_TOLERANCE
        if any(abs(a[statistic][state] - b[statistic][state]) > tolerance for statistic in compared):
            return True
    return False


def _count_persistent(attractors: list[dict[str, Any]]) -> int:
    """Return how many of these outcomes are neither extinct, unbounded nor unresolved."""
    return sum(not attractor["reason"] for attractor in attractors)


def _shown_states(attractor: dict[str, Any]) -> list[str]:
    """Return the names of an attractor's states, without the stages that are shown in a distribution."""
    distributions = {name: Distribution(**fields) for name, fields in attractor.get("distributions", {}).items()}
    return list(without_distribution_stages(attractor["min"], distributions))


def _attractor_row(parameters: dict[str, float], label: int | str, attractor: dict[str, Any]) -> dict[str, Any]:
    """Return a table's row for one attractor at one point. `label` is its number, or "rising" or "falling"."""
    row: dict[str, Any] = {**parameters, "attractor": label}
    row |= {name: attractor[name] for name in ("kind", "period", "lyapunov", "share")}
    for state in _shown_states(attractor):
        row |= {f"{statistic} {state}": attractor[statistic][state] for statistic in ("min", "mean", "max")}
    row["reason"] = attractor["reason"]
    return row
