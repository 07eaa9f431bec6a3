"""The end state of evolution against one or two parameters."""

import collections
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.scales import from_scale, is_log, to_scale
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid, apart
from adaptive.results.text.phrases import held_phrase, listed, measured, plural

TrackRow = dict[str, Any]
_PIXELS = 201
_MOST_QUOTED = 6
_NAMES = {"hopf": "a Hopf point", "fold": "a fold", "jump": "a jump", "change": "a change", "crossing": "a crossing"}
_NAMES |= {"boundary": "a trait's bound"}


def outcome_label(point: Mapping[str, Any]) -> str:
    """What a region is called, as "2 types" or "1 prey + 1 predator, oscillating"."""
    counts = collections.Counter(one["species"] for one in point["types"])
    if not counts:
        return str(point["stability"])
    label = plural(counts.total(), "type") if len(counts) == 1 else " + ".join(f"{n} {s}" for s, n in counts.items())
    if point["absent"]:
        label += f", no {' or '.join(point['absent'])}"
    return label if point["stability"] == "uninvadable" else f"{label}, {point['stability']}"


def _keyed(events: Sequence[TrackRow]) -> dict[tuple[Any, ...], TrackRow]:
    """The events of one line, by what makes one the same as another on the next."""
    seen = collections.Counter[tuple[Any, ...]]()
    found = {}
    for event in events:
        key = (event["kind"], event["end_state"], event["before"], event["after"])
        seen[key] += 1
        found[*key, seen[key]] = event
    return found


def signature(points: Sequence[TrackRow], events: Sequence[TrackRow]) -> list[Any]:
    """What two lines share if no boundary begins or ends between them."""
    return [outcome_label(points[0]), *sorted(_keyed(events))]


@dataclass(frozen=True, eq=False, repr=False)
class Track(Result):
    """The end state of evolution along a parameter; or along the first of two, at several values of the second.

    values: parameter -> (from, to).
    events: in order, dicts of `kind`, `parameters`, the `error` of the first parameter, `detail`, the `types` there,
        the one `type` that it concerns if any, and the outcomes `before` and `after`. The kind is branching,
        invasion, extinction, fold, hopf, boundary, crossing, jump or change.
        `end_state` is False for a fold or a Hopf point of another branch.
    points: dicts of `parameters`, `branch`, `end_state`, `stability`, `attractor`, `gridded`, the species that
        are `absent`, and `types`, each with its `species`, `traits`, `errors` and `density`.
    traits: the species and label of each trait.
    """

    values: dict[str, tuple[float, float]]
    events: list[TrackRow]
    points: list[TrackRow]
    traits: list[tuple[str, str]]

    def _lines(self) -> list[tuple[float, list[TrackRow], list[TrackRow]]]:
        """For each value of the second parameter, in rising order, its points and events."""
        name = list(self.values)[-1]
        lines: dict[float, tuple[list[TrackRow], list[TrackRow]]] = collections.defaultdict(lambda: ([], []))
        for which, rows in enumerate((self.points, self.events)):
            for row in rows:
                lines[row["parameters"][name]][which].append(row)
        return [(value, *lines[value]) for value in sorted(lines)]

    @property
    def boundaries(self) -> list[TrackRow]:
        """With two parameters, each curve of events: its `kind`, what it parts, its `parameters` and `errors`."""
        curves: list[tuple[tuple[Any, ...], list[TrackRow]]] = []
        growing: dict[tuple[Any, ...], list[TrackRow]] = {}
        for _, _, events in self._lines() if len(self.values) > 1 else ():
            keyed = _keyed(events)
            curves += [(key, growing.setdefault(key, [])) for key in keyed if key not in growing]
            growing = {key: growing[key] for key in keyed}
            for key, event in keyed.items():
                growing[key].append(event)
        return [
            dict(zip(("kind", "end_state", "before", "after"), key, strict=False))
            | {"parameters": {name: [event["parameters"][name] for event in own] for name in self.values}}
            | {"errors": [event["error"] for event in own]}
            for key, own in curves
        ]

    def _regions(self) -> tuple[Array, Array, Array]:
        """Even values of both parameters, and the outcome at each pair, with a row for each value of the first."""
        (name, ends), (_, across) = self.values.items()
        logs = [is_log(self.inputs, min(pair)) for pair in (ends, across)]
        (left, right) = to_scale(np.sort(ends), logs[0])
        (bottom, top) = to_scale(np.sort(across), logs[1])
        x = np.linspace(left, right, _PIXELS)
        y = np.linspace(bottom, top, _PIXELS)
        places = []
        edges = []
        labels = []
        for value, points, events in self._lines():
            own = [event for event in events if event["end_state"]]
            places.append(float(to_scale(np.array(value), logs[1])))
            edges.append(to_scale(np.array([event["parameters"][name] for event in own]), logs[0]))
            labels.append([outcome_label(points[0]), *(event["after"] for event in own)])
        columns = []
        sign = math.copysign(1, ends[1] - ends[0])
        for place in y:
            i = int(np.clip(np.searchsorted(places, place) - 1, 0, len(places) - 2))
            share = (place - places[i]) / (places[i + 1] - places[i])
            nearer = i + (share > 0.5)
            cuts = edges[i] + share * (edges[i + 1] - edges[i]) if labels[i] == labels[i + 1] else edges[nearer]
            columns.append(np.array(labels[nearer], object)[np.searchsorted(sign * cuts, sign * x)])
        return from_scale(x, logs[0]), from_scale(y, logs[1]), np.column_stack(columns).astype(str)

    def _at(self, event: TrackRow) -> str:
        name = next(iter(self.values))
        return measured(event["parameters"][name], event["error"], 7)

    def _answer(self) -> list[str]:
        return self._sentences()[:2]

    def _sentences(self) -> list[str]:
        where = f"In {self.inputs['scenario']}{held_phrase(self.inputs)}"
        ways = listed([f"{name} from {first:g} to {last:g}" for name, (first, last) in self.values.items()])
        own = [point for point in self.points if point["end_state"]]
        if len(self.values) > 1:
            kinds = collections.Counter(curve["kind"] for curve in self.boundaries)
            curves = listed([f"{count} of {kind}" for kind, count in kinds.items()]) or "none"
            lines = [
                f"{where}, over {ways}, evolution ends in: {'; '.join(dict.fromkeys(map(outcome_label, own)))}.",
                f"The boundaries found along {len(self._lines())} values of {list(self.values)[1]} are: {curves}.",
            ]
        else:
            labels = [outcome_label(own[0]), *(event["after"] for event in self.events if event["end_state"])]
            course = [label for label, _ in itertools.groupby(labels)]
            outcomes = f"{course[0]} throughout" if len(course) == 1 else "; then ".join(course)
            lines = [f"{where}, with {ways}, evolution ends in: {outcomes}.", self._course()]
        if any(point["gridded"] and point["types"] for point in own):
            lines.append(
                "Where there was no smooth and isolated point to follow, as on chaos and noise, evolution was run at "
                "each value of a grid. Events there lie somewhere between two values."
            )
        if any(point["stability"] == "oscillating" for point in own):
            lines.append("Where the traits oscillate, `evolve` shows the cycle, or where else they go.")
        if any(point["stability"] in ("branching", "invadable") for point in own):
            lines.append(
                "Where the end state is branching or invadable, no more types could be added: see `max_types`."
            )
        return lines

    def _course(self) -> str:
        if not self.events:
            return "No event was found."
        name = next(iter(self.values))
        parts = [
            f"{_NAMES.get(event['kind'], event['kind'])} at {name} = {self._at(event)}"
            + ("" if event["end_state"] else " (not of the end state)")
            for event in self.events[:_MOST_QUOTED]
        ]
        more = [f"{len(self.events) - len(parts)} more"] if len(self.events) > len(parts) else []
        return f"The events are {listed(parts + more)}." if len(self.events) > 1 else f"The only event is {parts[0]}."

    def _json(self) -> dict[str, Any]:
        data: dict[str, Any] = {"events": self.events, "points": self.points}
        if len(self.values) > 1:
            data["boundaries"] = self.boundaries
            data["regions"] = list(dict.fromkeys(outcome_label(one) for one in self.points if one["end_state"]))
        return data

    def _label(self, species: str, name: str) -> str:
        return next(label for own, label in self.traits if own == species and label.rpartition(":")[2] == name)

    def _named(self, row: TrackRow, taken: Sequence[str]) -> dict[str, float]:
        return {apart(name, taken, "parameter"): value for name, value in row["parameters"].items()}

    def _sheets(self) -> dict[str, Sheet]:
        own = ("branch", "end_state", "stability", "attractor")
        taken = (*own, "type", "species", "density", *(label for _, label in self.traits))
        rows = []
        for point in self.points:
            head = self._named(point, taken) | {name: point[name] for name in own}
            for number, one in enumerate(point["types"], 1):
                row = head | {"type": number, "species": one["species"], "density": one["density"]}
                for name, value in one["traits"].items():
                    label = self._label(one["species"], name)
                    row |= {label: value, f"{label} stderr": one["errors"][name]}
                rows.append(row)
            rows += [] if point["types"] else [head]
        told = ("kind", "error", "end_state", "before", "after", "detail")
        events = (self._named(event, told) | {name: event[name] for name in told} for event in self.events)
        return {"track": Sheet.of(rows), "events": Sheet.of(events)}

    def _shown(self) -> list[Sheet]:
        name, *second = self.values
        rows = (
            {f"{other} ": event["parameters"][other] for other in second}
            | {f"{name} ": self._at(event), "event": event["kind"], "detail": event["detail"]}
            | {"then": event["after"] or "(another branch)"}
            for event in self.events
        )
        return [Sheet.of(rows)]

    def _grid(self) -> Grid:
        if len(self.values) > 1:
            x, y, outcomes = self._regions()
            names = tuple(apart(name, ["outcome"], "parameter") for name in self.values)
            return Grid(dict(zip(names, (x, y), strict=True)), {"outcome": (names, outcomes)})
        (name,) = self.values
        most = max(len(point["types"]) for point in self.points)
        tables = {
            label: np.full((len(self.points), most), math.nan) for label in (*(t for _, t in self.traits), "density")
        }
        for i, point in enumerate(self.points):
            for j, one in enumerate(point["types"]):
                tables["density"][i, j] = one["density"]
                for trait, value in one["traits"].items():
                    tables[self._label(one["species"], trait)][i, j] = value
        variables: dict[str, Any] = {label: (("point", "type"), table) for label, table in tables.items()}
        for key in ("branch", "end_state", "stability"):
            variables[key] = (("point",), [point[key] for point in self.points])
        values = [point["parameters"][name] for point in self.points]
        variables[apart(name, [*variables, "point", "type"], "parameter")] = (("point",), values)
        return Grid({"point": np.arange(len(self.points)), "type": np.arange(1, most + 1)}, variables)
