"""Singular points in one trait: scan the gradient on every attractor, then close in on each change of sign."""

import dataclasses
import itertools
import math
from typing import NamedTuple

from adaptive.core.errors import ModelError
from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.setup.community import State
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.evolution.gradients.differences import Corner
from adaptive.evolution.gradients.trait_point import TraitPoint, monomorphic
from adaptive.evolution.singular_points.bracket import Crossing, sign_of
from adaptive.evolution.singular_points.classify import Finding, classify, left_out
from adaptive.invasion.exponent.estimates import lost_start
from adaptive.invasion.traits import Trait
from adaptive.results.singular import SingularPoint

_CLOSER = 3
_MUCH_CLOSER = 20
"""How many times closer to an end of the range each extra value is: while the gradient changes, and after."""

_SLOWEST = 1e-4
"""A map that recovers at a lower rate than this takes too many steps to settle, to be visited without a cause."""

_SHARING = 6
"""How many neighbouring values may share one set of starts."""
_ALIKE = 0.05
"""Gradients that differ by less than this share show that nothing new happens between them."""


class Reading(NamedTuple):
    """The gradient on one attractor. `sign` is 0 if it has none; `flat` says that it is exactly 0."""

    value: float
    attractor: int
    gradient: float
    stderr: float
    sign: int
    flat: bool
    state: State
    corner: Corner | None


class ScanRow(NamedTuple):
    """One resident: a reading for each living attractor; and the kind and Lyapunov exponent of the first outcome.

    failure: why the user's code failed from the start, or in a gradient. `lost` is as `lost_start`.
    """

    value: float
    readings: list[Reading]
    kind: str
    lyapunov: float
    failure: str
    lost: str


class Task(NamedTuple):
    """Look between two values, following an attractor from `start` at the first, or from the scenario's."""

    action: str
    origin: float
    target: float
    start: State | None


def read_all(study: Study, trait: Trait, values: list[float]) -> tuple[list[ScanRow], list[str]]:
    """A row for each value, and a note if they shared the starts.

    Plain Python is slow, so by default neighbouring values share out the starts, unless that shows a second attractor.
    """
    if study.default_starts and len(values) >= 2 * _SHARING and _slow(study, trait, values[0]):
        rows = map_in_order(study, _read_in_turn, (trait,), list(enumerate(values)), "Gradient")
        if not any(reading.attractor for row in rows for reading in row.readings):
            note = (
                f"The model runs as plain Python, so each {_SHARING} neighbouring values shared the "
                f"{study.settings.starts} starts. They found no second attractor. Give `starts` to use all at each."
            )
            return rows, [note]
    return map_in_order(study, read, (trait,), values, "Gradient"), []


def _slow(study: Study, trait: Trait, value: float) -> bool:
    """Whether the code can't be compiled, where it should be. A model of arrays is quick as it is."""
    meant = study.program.compiles and not study.spec.array_like
    return meant and monomorphic(study, [trait], [value]).expensive_step


def _read_in_turn(study: Study, trait: Trait, task: tuple[int, float]) -> ScanRow:
    return read(study, trait, task[1], slice(task[0] % _SHARING, None, _SHARING))


def read(study: Study, trait: Trait, value: float, among: slice = slice(None)) -> ScanRow:
    found = find_attractors(monomorphic(study, [trait], [value]), among=among)
    readings = []
    failure = found[0].reason if found[0].failed else ""
    for index, one in enumerate(found):
        site = TraitPoint(one, [trait])
        try:
            if site.alive:
                gradient = site.gradient
                sign = sign_of(site)
                mean = gradient.mean[0]
                stderr = gradient.stderr[0]
                flat = not sign and stderr <= gradient.floor[0]
                readings.append(Reading(value, index, mean, stderr, sign, flat, one.end, site.corners[0]))
        except ModelError as error:
            failure = str(error)
    return ScanRow(value, readings, found[0].kind, found[0].lyapunov, failure, lost_start(found))


def read_towards(study: Study, trait: Trait, rows: tuple[ScanRow, ScanRow]) -> list[ScanRow]:
    """More residents between the last value of the grid and an end of the range, ever closer to the end.

    Those whose gradient has no sign are left out: a root among them is bracketed by the others.
    """
    last, end = rows
    if all(row.readings and row.readings[0].flat for row in rows):
        return []
    if not any(reading.attractor for row in rows for reading in row.readings):
        study = study.with_settings(starts=1)
    found = []
    gap = last.value - end.value
    calm = 0
    closer = _CLOSER
    while abs(gap / closer) >= trait.finest(end.value):
        row = read(study, trait, end.value + gap / closer)
        calm = calm + 1 if _alike(row, last) else 0
        if closer == _MUCH_CLOSER and not calm and row.kind != "unresolved":  # It passed over something.
            closer = _CLOSER
            continue
        if not row.readings or any(reading.sign for reading in row.readings):
            found.append(row)
        if row.kind == "unresolved" or (last.readings and not row.readings):
            break
        if row.readings and row.kind != "equilibrium" and _alike(row, end):
            break  # Such attractors cost too much to look on, when the gradient is already that at the end.
        came = closer
        closer = _MUCH_CLOSER if calm > 1 else _CLOSER
        if _slowing(study, last, row, came, closer):
            break
        last = row
        gap = gap / came
    return found


def _slowing(study: Study, last: ScanRow, row: ScanRow, came: float, goes: float) -> bool:
    """Whether a resident `goes` times closer would be too nearly neutral, given the trend over `came` times."""
    if study.spec.continuous or not last.lyapunov < row.lyapunov < 0:
        return False
    power = min(math.log(last.lyapunov / row.lyapunov) / math.log(came), 2.0)
    return bool(-row.lyapunov / goes**power < _SLOWEST)


def _alike(row: ScanRow, end: ScanRow) -> bool:
    if len(row.readings) != len(end.readings):
        return False
    pairs = zip(row.readings, end.readings, strict=True)
    return all(abs(a.gradient - b.gradient) <= _ALIKE * abs(b.gradient) + 2 * (a.stderr + b.stderr) for a, b in pairs)


def plan(values: list[float], readings: list[list[Reading]]) -> list[Task]:
    """Where to look more closely."""
    first = [row[0] if row and row[0].attractor == 0 else None for row in readings]
    tasks = []
    for alive, group in itertools.groupby(first, lambda reading: reading is not None):
        run = [reading for reading in group if alive and reading]
        for flat, part in itertools.groupby(run, lambda reading: reading.flat):
            if flat:
                zeros = list(part)
                tasks.append(Task("point", zeros[0].value, zeros[-1].value, None))
        marks = [reading for reading in run if reading.sign or reading.flat]
        tasks += [Task("cross", a.value, b.value, None) for a, b in itertools.pairwise(marks) if a.sign * b.sign < 0]
    for i, row in enumerate(readings):
        for reading in row:
            ahead = i + reading.sign
            if not 0 <= ahead < len(values) or (reading.flat and reading.attractor and _isolated(i, reading, readings)):
                tasks.append(Task("point", reading.value, reading.value, reading.state))
            for j in (j for j in (i - 1, i + 1) if 0 <= j < len(values) and reading.sign):
                if len(row) > 1 or len(readings[j]) > 1 or reading.attractor or (first[j] is None and j == ahead):
                    tasks.append(Task("cross", reading.value, values[j], reading.state))
    return tasks


def _isolated(i: int, reading: Reading, readings: list[list[Reading]]) -> bool:
    return not any(other.flat for row in readings[max(i - 1, 0) : i] for other in row)


def pursue(study: Study, trait: Trait, task: Task) -> Finding:
    """The point that a task finds, if any."""
    try:
        if task.action == "point":
            point = _point(study, trait, task)
        else:
            point = Crossing(study, trait, task.origin, task.target, task.start).resolve()
    except ModelError as error:
        return Finding([], [left_out(str(error))])
    return Finding([point] if point else [], [])


def _point(study: Study, trait: Trait, task: Task) -> SingularPoint | None:
    site = TraitPoint.at(study, [trait], [(task.origin + task.target) / 2], task.start)
    if not site.alive:
        return None
    point = classify(site)
    if task.origin == task.target:
        return point
    point = dataclasses.replace(point, interval=(task.origin, task.target))
    if site.corners[0]:
        return point
    reason = "There is no selection anywhere in this interval."
    if point.globally_invadable is None:
        reason += f" {point.reason}"
    return dataclasses.replace(point, classification="neutral", reason=reason)
