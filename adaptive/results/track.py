"""The result of `track`: the end state of evolution against one or two parameters.

An "event" is a qualitative change at some value of a parameter, such as a branching or a fold. A "line" is one pass
along the first parameter. With two parameters, there is a line for each of several values of the second, and matching
events on neighbouring lines are joined into the boundaries of regions.
"""

import collections
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.scales import from_scale, is_log, to_scale
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid, distinct_name
from adaptive.results.text.phrases import format_with_error, held_phrase, join_with_and, plural

TrackRow = dict[str, Any]
"""An entry of `Track.points`, `Track.events` or `Track.boundaries`."""

_REGION_PIXELS = 201
"""The number of values of each parameter in the map of outcomes over two parameters."""
_MAX_QUOTED_EVENTS = 6
"""The answer names at most this many events, and counts the rest."""
_EVENT_NAMES = {
    "hopf": "a Hopf point",
    "fold": "a fold",
    "jump": "a jump",
    "change": "a change",
    "crossing": "a crossing",
    "boundary": "a trait's bound",
}
"""What a sentence calls an event of each kind. Any other kind is called by its own name."""


class _EventKey(NamedTuple):
    """The key by which events on neighbouring lines are matched. Events with equal keys lie on one boundary.

    `occurrence` tells apart the events on one line that agree in all other fields. It counts them from 1.
    """

    kind: str
    end_state: bool
    before: str
    after: str
    occurrence: int


class _Line(NamedTuple):
    """The points and events along the first parameter, at one `value` of the second."""

    value: float
    points: list[TrackRow]
    events: list[TrackRow]

    @property
    def end_state_events(self) -> list[TrackRow]:
        return [event for event in self.events if event["end_state"]]

    @property
    def outcomes(self) -> list[str]:
        """The label of the end state at the start of the line, and after each of `end_state_events`."""
        return [outcome_label(self.points[0]), *(event["after"] for event in self.end_state_events)]


@dataclass(frozen=True, eq=False, repr=False)
class Track(Result):
    """The end state of evolution along a parameter; or along the first of two, at several values of the second.

    values: parameter -> (from, to).
    events: in order, dicts of `kind`, `parameters`, the `error` of the first parameter, `detail`, the `types` there,
        the one `type` that the event concerns if any, and the outcomes `before` and `after`. The kind is branching,
        invasion, extinction, fold, hopf, boundary, crossing, jump or change.
        `end_state` is False for a fold or a Hopf point of another branch.
    points: dicts of `parameters`, `branch`, `end_state`, `stability`, `attractor`, `gridded`, the species that
        are `absent`, and `types`, each with its `species`, `traits`, `errors` and `density`. `gridded` is True where no
        singular point could be followed by continuation, so that evolution was run afresh at each parameter value of a
        grid.
    traits: the species and label of each trait.
    """

    values: dict[str, tuple[float, float]]
    events: list[TrackRow]
    points: list[TrackRow]
    traits: list[tuple[str, str]]

    @property
    def boundaries(self) -> list[TrackRow]:
        """With two parameters, each curve of events, as a dict.

        It has the events' `kind` and `end_state`, the outcomes `before` and `after`, and lists of the `parameters`
        and the `errors` along the curve.
        """
        if len(self.values) < 2:
            return []
        curves: list[list[TrackRow]] = []
        open_curves: dict[_EventKey, list[TrackRow]] = {}  # The curves that reach the previous line.
        for line in self._lines():
            events = _events_by_key(line.events)
            open_curves = {key: curve for key, curve in open_curves.items() if key in events}
            for key, event in events.items():
                if key not in open_curves:
                    open_curves[key] = []
                    curves.append(open_curves[key])
                open_curves[key].append(event)
        return [self._boundary(curve) for curve in curves]

    def _boundary(self, events: list[TrackRow]) -> TrackRow:
        """Return the entry of `boundaries` for matching events on successive lines."""
        boundary = {name: events[0][name] for name in ("kind", "end_state", "before", "after")}
        boundary["parameters"] = {name: [event["parameters"][name] for event in events] for name in self.values}
        boundary["errors"] = [event["error"] for event in events]
        return boundary

    def _lines(self) -> list[_Line]:
        """Return the lines of a result with two parameters, in rising order of the second."""
        second = list(self.values)[-1]
        points = collections.defaultdict(list)
        for point in self.points:
            points[point["parameters"][second]].append(point)
        events = collections.defaultdict(list)
        for event in self.events:
            events[event["parameters"][second]].append(event)
        return [_Line(value, points[value], events[value]) for value in sorted({*points, *events})]

    def _regions(self) -> tuple[Array, Array, Array]:
        """Return a fine grid of the first parameter (x), one of the second (y), and the outcomes, with shape (x, y).

        Between two lines that have the same sequence of outcomes, the boundaries are interpolated. Otherwise the
        outcomes of the nearer line are copied.
        """
        (x_name, x_range), (_, y_range) = self.values.items()
        x_log = is_log(self.inputs, min(x_range))
        y_log = is_log(self.inputs, min(y_range))
        left, right = to_scale(np.sort(x_range), x_log)
        bottom, top = to_scale(np.sort(y_range), y_log)
        x = np.linspace(left, right, _REGION_PIXELS)
        y = np.linspace(bottom, top, _REGION_PIXELS)

        lines = self._lines()
        line_y = [float(to_scale(np.array(line.value), y_log)) for line in lines]
        outcomes = [line.outcomes for line in lines]
        event_x = []
        for line in lines:
            values = [event["parameters"][x_name] for event in line.end_state_events]
            event_x.append(to_scale(np.array(values), x_log))

        direction = math.copysign(1, x_range[1] - x_range[0])  # Events are in the order of travel, which may be down.
        columns = []
        for position in y:
            below = int(np.clip(np.searchsorted(line_y, position) - 1, 0, len(lines) - 2))
            above = below + 1
            fraction = (position - line_y[below]) / (line_y[above] - line_y[below])
            nearer = above if fraction > 0.5 else below
            if outcomes[below] == outcomes[above]:
                edges = event_x[below] + fraction * (event_x[above] - event_x[below])
            else:
                edges = event_x[nearer]
            events_passed = np.searchsorted(direction * edges, direction * x)
            columns.append(np.array(outcomes[nearer], object)[events_passed])
        return from_scale(x, x_log), from_scale(y, y_log), np.column_stack(columns).astype(str)

    def _end_state_points(self) -> list[TrackRow]:
        return [point for point in self.points if point["end_state"]]

    def _distinct_outcomes(self) -> list[str]:
        """Return the label of each kind of end state, in the order in which they first occur."""
        return list(dict.fromkeys(map(outcome_label, self._end_state_points())))

    def _event_location(self, event: TrackRow) -> str:
        """Return the first parameter's value at an event, rounded to its error."""
        first = next(iter(self.values))
        return format_with_error(event["parameters"][first], event["error"], 7)

    def _answer(self) -> list[str]:
        """Return a sentence on the end states, and one on the events or, with two parameters, the boundaries."""
        setting = f"In {self.inputs['scenario']}{held_phrase(self.inputs)}"
        ranges = join_with_and([f"{name} from {first:g} to {last:g}" for name, (first, last) in self.values.items()])
        if len(self.values) > 1:
            counts = collections.Counter(curve["kind"] for curve in self.boundaries)
            curves = join_with_and([f"{count} of {kind}" for kind, count in counts.items()]) or "none"
            return [
                f"{setting}, over {ranges}, evolution ends in: {'; '.join(self._distinct_outcomes())}.",
                f"The boundaries found along {len(self._lines())} values of {list(self.values)[1]} are: {curves}.",
            ]
        labels = [outcome_label(self._end_state_points()[0])]
        labels += [event["after"] for event in self.events if event["end_state"]]
        sequence = [label for label, _ in itertools.groupby(labels)]
        outcomes = f"{sequence[0]} throughout" if len(sequence) == 1 else "; then ".join(sequence)
        return [f"{setting}, with {ranges}, evolution ends in: {outcomes}.", self._events_sentence()]

    def _events_sentence(self) -> str:
        """Return a sentence that lists the first few events of a result with one parameter."""
        if not self.events:
            return "No event was found."
        (parameter,) = self.values
        phrases = []
        for event in self.events[:_MAX_QUOTED_EVENTS]:
            name = _EVENT_NAMES.get(event["kind"], event["kind"])
            phrase = f"{name} at {parameter} = {self._event_location(event)}"
            phrases.append(phrase if event["end_state"] else f"{phrase} (not of the end state)")
        if len(self.events) == 1:
            return f"The only event is {phrases[0]}."
        if len(self.events) > _MAX_QUOTED_EVENTS:
            phrases.append(f"{len(self.events) - _MAX_QUOTED_EVENTS} more")
        return f"The events are {join_with_and(phrases)}."

    def _sentences(self) -> list[str]:
        """Return the answer, and a caveat for each way in which the end state could not be followed."""
        lines = self._answer()
        points = self._end_state_points()
        if any(point["gridded"] and point["types"] for point in points):
            lines.append(
                "Where there was no smooth and isolated point to follow, as on chaos and noise, evolution was run at "
                "each value of a grid. Events there lie somewhere between two values."
            )
        if any(point["stability"] == "oscillating" for point in points):
            lines.append("Where the traits oscillate, `evolve` shows the cycle, or where else they go.")
        if any(point["stability"] in ("branching", "invadable") for point in points):
            lines.append(
                "Where the end state is branching or invadable, no more types could be added: see `max_types`."
            )
        return lines

    def _json(self) -> dict[str, Any]:
        data: dict[str, Any] = {"events": self.events, "points": self.points}
        if len(self.values) > 1:
            data["boundaries"] = self.boundaries
            data["regions"] = self._distinct_outcomes()
        return data

    def _trait_label(self, species: str, name: str) -> str:
        """Return the label of a species' trait: its name, perhaps with a prefix as in "prey:x"."""
        return next(label for owner, label in self.traits if owner == species and label.rpartition(":")[2] == name)

    def _sheets(self) -> dict[str, Sheet]:
        point_rows = [row for point in self.points for row in self._point_rows(point)]
        fields = ("kind", "error", "end_state", "before", "after", "detail")
        event_rows = (_parameter_cells(event, fields) | {name: event[name] for name in fields} for event in self.events)
        return {"track": Sheet.of(point_rows), "events": Sheet.of(event_rows)}

    def _point_rows(self, point: TrackRow) -> list[dict[str, Any]]:
        """Return a table's row for each type at a point; or a single row, if there is no type."""
        fields = ("branch", "end_state", "stability", "attractor")
        taken = (*fields, "type", "species", "density", *(label for _, label in self.traits))
        shared_cells = _parameter_cells(point, taken) | {name: point[name] for name in fields}
        rows = []
        for number, resident in enumerate(point["types"], 1):
            row = shared_cells | {"type": number, "species": resident["species"], "density": resident["density"]}
            for name, value in resident["traits"].items():
                label = self._trait_label(resident["species"], name)
                row |= {label: value, f"{label} stderr": resident["errors"][name]}
            rows.append(row)
        return rows or [shared_cells]

    def _shown(self) -> list[Sheet]:
        """Return the table of events, with each location rounded to its error."""
        first, *others = self.values
        rows = []
        for event in self.events:
            # The space after a parameter's name keeps it distinct from the other headings.
            row = {f"{name} ": event["parameters"][name] for name in others}
            row[f"{first} "] = self._event_location(event)
            row |= {"event": event["kind"], "detail": event["detail"], "then": event["after"] or "(another branch)"}
            rows.append(row)
        return [Sheet.of(rows)]

    def _grid(self) -> Grid:
        """Return the points along one parameter, or the map of outcomes over two."""
        if len(self.values) == 1:
            return self._point_grid()
        x, y, outcomes = self._regions()
        x_name, y_name = (distinct_name(name, ["outcome"], "parameter") for name in self.values)
        return Grid({x_name: x, y_name: y}, {"outcome": ((x_name, y_name), outcomes)})

    def _point_grid(self) -> Grid:
        """Return the traits and densities along one parameter as arrays of shape (points, types), padded with NaN."""
        most_types = max(len(point["types"]) for point in self.points)
        names = [*(label for _, label in self.traits), "density"]
        tables = {name: np.full((len(self.points), most_types), math.nan) for name in names}
        for i, point in enumerate(self.points):
            for j, resident in enumerate(point["types"]):
                tables["density"][i, j] = resident["density"]
                for trait, value in resident["traits"].items():
                    tables[self._trait_label(resident["species"], trait)][i, j] = value

        variables: dict[str, Any] = {name: (("point", "type"), table) for name, table in tables.items()}
        for name in ("branch", "end_state", "stability"):
            variables[name] = (("point",), [point[name] for point in self.points])
        (parameter,) = self.values
        parameter_variable = distinct_name(parameter, [*variables, "point", "type"], "parameter")
        variables[parameter_variable] = (("point",), [point["parameters"][parameter] for point in self.points])
        return Grid({"point": np.arange(len(self.points)), "type": np.arange(1, most_types + 1)}, variables)


def outcome_label(point: Mapping[str, Any]) -> str:
    """Return the name of the outcome at one of `Track.points`, as "2 types" or "1 prey + 1 predator, oscillating"."""
    counts = collections.Counter(resident["species"] for resident in point["types"])
    if not counts:
        return str(point["stability"])
    if len(counts) == 1:
        label = plural(counts.total(), "type")
    else:
        label = " + ".join(f"{count} {species}" for species, count in counts.items())
    if point["absent"]:
        label += f", no {' or '.join(point['absent'])}"
    if point["stability"] != "uninvadable":
        label += f", {point['stability']}"
    return label


def line_signature(points: Sequence[TrackRow], events: Sequence[TrackRow]) -> list[Any]:
    """Return the first outcome and the kinds of event on one pass along the first parameter of a `Track`.

    Passes at two values of the second parameter have equal signatures if no boundary begins or ends between them.
    """
    return [outcome_label(points[0]), *sorted(_events_by_key(events))]


def _events_by_key(events: Sequence[TrackRow]) -> dict[_EventKey, TrackRow]:
    """Return the events of one line, each under the key that matches it to an event on a neighbouring line."""
    by_key = {}
    for event in events:
        key = _EventKey(event["kind"], event["end_state"], event["before"], event["after"], occurrence=1)
        while key in by_key:
            key = key._replace(occurrence=key.occurrence + 1)
        by_key[key] = event
    return by_key


def _parameter_cells(row: TrackRow, taken: Sequence[str]) -> dict[str, float]:
    """Return the parameters of a point or an event, under headings that differ from those in `taken`."""
    return {distinct_name(name, taken, "parameter"): value for name, value in row["parameters"].items()}
