"""Attractors and singular points along one or two parameters."""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.distributions import Distribution, distribution_rows, summarised
from adaptive.results.sheets import Sheet
from adaptive.results.singular import SingularPoint
from adaptive.results.storage.datasets import Grid, apart
from adaptive.results.text.naming import trait_name
from adaptive.results.text.phrases import listed, plural


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """One point for each combination of `values`, with the last parameter changing fastest.

    attractors: for each point, dicts with the fields of an `Attractor`; the scenario's start gives the first.
    singular: for each point, its singular points in `traits`; empty lists if no trait was named.
    rising, falling: with one parameter, the attractor that is followed as it slowly rises, and falls.
    bifurcation: with one parameter, rows of its value, an attractor's number and a value of `state`.
        The numbers -1 and -2 stand for the rising and falling attractors, where they differ.
    incomplete: the positions of the points at which a failure may hide singular points.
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
        """For each point, whether the attractor depends on the direction from which it is approached."""
        return [attractors_differ(up, down) for up, down in zip(self.rising, self.falling, strict=True)]

    def _answer(self) -> list[str]:
        where = " and ".join(f"{name} runs from {v[0]:g} to {v[-1]:g}" for name, v in self.values.items())
        kinds = self._stretches([found[0]["kind"] for found in self.attractors])
        setting = f"In {self.inputs['scenario']}, as {where} ({plural(len(self.attractors), 'point')})"
        if not self.traits:
            return [f"{setting}, the dynamics from the scenario's initial state are: {kinds}."]
        traits = listed([trait_name(self.inputs, trait) for trait in self.traits])
        return [
            f"{setting}, the singular points in {traits} are: {self._stretches(self._classes(list))}.",
            f"With the scenario's resident and initial state, the dynamics are: {kinds}.",
        ]

    def _sentences(self) -> list[str]:
        lines = self._answer()
        if several := sum(sum(not a["reason"] for a in found) > 1 for found in self.attractors):
            lines.append(f"There is more than one attractor at {plural(several, 'point')}.")
        if any(self.hysteresis):
            labels = ["hysteresis" if differ else "" for differ in self.hysteresis]
            lines.append(f"The outcome depends on whether the parameter rises or falls: {self._stretches(labels)}.")
        return lines

    def _classes(self, arrange: Callable[[list[str]], list[str]]) -> list[str]:
        """For each point, the classes of its singular points in one phrase."""
        names = []
        for found in self.singular:
            own = [point.classification for point in found if point.classification != "jump"]
            names.append(arrange(own) + (["abrupt reversal"] if len(own) < len(found) else []))
        for i in self.incomplete:
            names[i].append("unknown")
        return [" + ".join(own) or "none" for own in names]

    def _stretches(self, labels: list[str]) -> str:
        runs = [
            (label, [i for i, _ in run]) for label, run in itertools.groupby(enumerate(labels), lambda p: p[1]) if label
        ]
        if len(self.values) > 1 or len(runs) > 8:
            return ", ".join(
                f"{label} at {plural(count, 'point')}" for label, count in Counter(labels).most_common() if label
            )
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
        for i in self.incomplete:
            points[i]["incomplete"] = True
        return {"values": self.values, "points": points}

    def _sheets(self) -> dict[str, Sheet]:
        def row(point: dict[str, float], which: int | str, a: dict[str, Any]) -> dict[str, Any]:
            ranges = {f"{end} {name}": a[end][name] for name in _shown_states(a) for end in ("min", "mean", "max")}
            basics = {name: a[name] for name in ("kind", "period", "lyapunov", "share")}
            return {**point, "attractor": which, **basics, **ranges, "reason": a["reason"]}

        pairs = list(zip(self.points, self.attractors, self.singular, strict=True))
        sheets = {"sweep": Sheet.of(row(point, i, a) for point, found, _ in pairs for i, a in enumerate(found))}
        classes = Sheet.of(point | one for point, found, _ in pairs for one in distribution_rows(found))
        if len(classes):
            sheets["distributions"] = classes
        if self.traits:
            sheets["singular"] = Sheet.of(point | one._row() for point, _, found in pairs for one in found)
        if self.rising:
            passes = {"rising": self.rising, "falling": self.falling}
            rows = (row(p, name, a) for name, found in passes.items() for p, a in zip(self.points, found, strict=True))
            names = (*self.values, "attractor", apart(self.state, self.values, "state"))
            sheets |= {
                "hysteresis": Sheet.of(rows),
                "bifurcation": Sheet(dict(zip(names, self.bifurcation.T, strict=True))),
            }
        return sheets

    def _grid(self) -> Grid:
        shape = [len(values) for values in self.values.values()]
        states = _shown_states(self.attractors[0][0])
        padded = list(zip(*itertools.zip_longest(*self.attractors, fillvalue={}), strict=True))
        tables: dict[str, tuple[tuple[str, ...], Any]] = {
            "kind": (("attractor",), [[a.get("kind", "") for a in found] for found in padded])
        }
        for name in ("period", "lyapunov", "share"):
            tables[name] = ("attractor",), np.array([[a.get(name) for a in found] for found in padded], float)
        for end in ("min", "mean", "max"):
            cells = [[[a.get(end, {}).get(state) for state in states] for a in found] for found in padded]
            tables[end] = ("attractor", "state"), np.array(cells, float)
        if self.rising:
            tables["hysteresis"] = (), self.hysteresis
        axes: dict[str, Any] = {"attractor": np.arange(len(padded[0])), "state": states}
        if self.traits:
            slots = range(max(map(len, self.singular)))
            points = [[found[k] if k < len(found) else None for k in slots] for found in self.singular]
            tables["class"] = ("point",), [[one.classification if one else "" for one in found] for found in points]
            for trait in self.traits:
                values = [[one.traits[trait] if one else np.nan for one in found] for found in points]
                tables[f"singular_{trait}"] = ("point",), values
            tables["incomplete"] = (), [i in self.incomplete for i in range(len(points))]
        outer = {apart(name, {*axes, *tables, "point"}, "parameter"): values for name, values in self.values.items()}
        variables: dict[str, Any] = {
            name: ((*outer, *inner), np.reshape(table, (*shape, *np.shape(table)[1:])))
            for name, (inner, table) in tables.items()
        }
        return Grid(outer | axes, variables)

    def _shown(self) -> list[Sheet]:
        return []


def _shown_states(attractor: dict[str, Any]) -> list[str]:
    classes = attractor.get("distributions", {}).items()
    return list(summarised(attractor["min"], {name: Distribution(**one) for name, one in classes}))


def grid_points(values: Mapping[str, Array]) -> list[dict[str, float]]:
    return [
        dict(zip(values, point, strict=True)) for point in itertools.product(*(v.tolist() for v in values.values()))
    ]


def attractors_differ(a: dict[str, Any], b: dict[str, Any]) -> bool:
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
