"""The scan of one trait: the selection gradient on every attractor, at values across the range and near its ends.

The scan covers evenly spaced values, and then extra values ever closer to each bound. A start is an initial state
from which attractors are sought. A reading is the gradient on one attractor, and a `ScanRow` has all the readings at
one value.
"""

import math
from typing import NamedTuple

from adaptive.core.errors import ModelError
from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.setup.community import State
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.evolution.gradients.corners import Corner
from adaptive.evolution.gradients.fitness_slice import clear_sign
from adaptive.evolution.gradients.trait_point import TraitPoint, monomorphic
from adaptive.invasion.exponent.estimates import unresolved_start_reason
from adaptive.invasion.traits import Trait

_VALUES_SHARING_STARTS = 6
"""The number of neighbouring values among which the starts are divided, if the model runs as plain Python.

A larger number saves time, but may miss an attractor.
"""

_SLOW_APPROACH = 3
"""While the gradient is changing, each extra value is this many times closer to the bound than the last.

A smaller factor can separate roots that are closer together.
"""

_FAST_APPROACH = 20
"""Once the gradient is steady, each extra value is this many times closer to the bound than the last."""

_STEADY_VALUES = 2
"""The gradient counts as steady once this many extra values in a row each have nearly the gradient of the last."""

_ALIKE_SHARE = 0.05
"""Gradients that differ by less than this share, beyond their errors, are taken to have no root between them."""

_ALIKE_STDERRS = 2
"""The allowance for sampling error when two gradients are compared, in units of their summed standard errors.

It is added to the difference that `_ALIKE_SHARE` allows.
"""

_SLOWEST_RECOVERY = 1e-4
"""A map whose Lyapunov exponent per step is closer to 0 than this settles too slowly to be scanned near a bound."""

_MAX_SLOWING_POWER = 2.0
"""The cap on p, when the Lyapunov exponent is extrapolated towards a bound as (distance to the bound) ** p."""


class Reading(NamedTuple):
    """The selection gradient on one attractor of one resident.

    value: the resident's value of the trait.
    attractor: the attractor's index among the resident's outcomes. The outcome from the scenario's start has index 0.
    sign: the gradient's sign, or 0 if it is within its margin of error.
    flat: whether the gradient counts as zero: it has no sign, and its sampling error is no more than its numerical
        error. A gradient that has no sign and isn't flat is undecided.
    state: a state on the attractor, from which to follow it to other residents.
    corner: the jump, kink or cusp that fitness has at the resident, if any.
    """

    value: float
    attractor: int
    gradient: float
    stderr: float
    sign: int
    flat: bool
    state: State
    corner: Corner | None


class ScanRow(NamedTuple):
    """What the scan found for the resident whose trait is `value`.

    readings: one for each attractor on which the resident persists and has a gradient.
    kind, lyapunov: the class and the Lyapunov exponent of the outcome from the scenario's start.
    failure: why the user's code failed from the scenario's start, or in a gradient; "" if it didn't.
    unresolved_start: why one of the other starts stayed unresolved; "" if none did.
    """

    value: float
    readings: list[Reading]
    kind: str
    lyapunov: float
    failure: str
    unresolved_start: str


def scan_grid(study: Study, trait: Trait, values: list[float]) -> tuple[list[ScanRow], list[str]]:
    """Return a row for each of `values`, and a note if neighbouring values shared the starts.

    If the model runs as plain Python, which is slow, the default starts are divided among neighbouring values. If that
    shows a second attractor, the scan is done again with all the starts at each value.
    """
    enough_values = len(values) >= 2 * _VALUES_SHARING_STARTS
    if study.default_starts and enough_values and _is_slow_model(study, trait, values[0]):
        rows = map_in_order(study, _scan_with_shared_starts, (trait,), list(enumerate(values)), "Gradient")
        if not _has_other_attractor(rows):
            note = (
                f"The model runs as plain Python, so each {_VALUES_SHARING_STARTS} neighbouring values shared the "
                f"{study.settings.starts} starts. They found no second attractor. Give `starts` to use all at each."
            )
            return rows, [note]
    return map_in_order(study, _scan_value, (trait,), values, "Gradient"), []


def _is_slow_model(study: Study, trait: Trait, value: float) -> bool:
    """True if the model is meant to be compiled, but has expensive steps.

    Models written with arrays never count as slow.
    """
    meant_to_compile = study.program.compiles and not study.spec.array_like
    return meant_to_compile and monomorphic(study, [trait], [value]).expensive_step


def _has_other_attractor(rows: list[ScanRow]) -> bool:
    """True if any of `rows` has a reading on an attractor that the scenario's start doesn't reach."""
    return any(reading.attractor != 0 for row in rows for reading in row.readings)


def _scan_with_shared_starts(study: Study, trait: Trait, numbered_value: tuple[int, float]) -> ScanRow:
    """Return the row for one value of the grid, from the part of the starts that its index in the grid selects."""
    index, value = numbered_value
    return _scan_value(study, trait, value, slice(index % _VALUES_SHARING_STARTS, None, _VALUES_SHARING_STARTS))


def _scan_value(study: Study, trait: Trait, value: float, starts: slice = slice(None)) -> ScanRow:
    """Return the row for the resident at `value`. `starts` selects among the starts other than the scenario's."""
    outcomes = find_attractors(monomorphic(study, [trait], [value]), among=starts)
    first = outcomes[0]
    failure = first.reason if first.failed else ""
    readings = []
    for index, outcome in enumerate(outcomes):
        point = TraitPoint(outcome, [trait])
        try:
            if point.alive:
                readings.append(_read_gradient(point, value, index))
        except ModelError as error:
            failure = str(error)
    return ScanRow(value, readings, first.kind, first.lyapunov, failure, unresolved_start_reason(outcomes))


def _read_gradient(point: TraitPoint, value: float, attractor: int) -> Reading:
    """Return the reading at `point`, whose trait is `value` and whose attractor has the index `attractor`."""
    gradient = point.gradient
    sign = clear_sign(gradient)
    return Reading(
        value=value,
        attractor=attractor,
        gradient=gradient.mean[0],
        stderr=gradient.stderr[0],
        sign=sign,
        flat=not sign and gradient.stderr[0] <= gradient.floor[0],
        state=point.attractor.end,
        corner=point.corners[0],
    )


def scan_towards_bound(study: Study, trait: Trait, cell: tuple[ScanRow, ScanRow]) -> list[ScanRow]:
    """Return extra rows ever closer to a bound, since a singular point often lies very near one.

    A rate, for example, may be singular at a value far below the grid's spacing. `cell` has the rows of the grid's last
    inner value and of the bound. Rows whose gradients all lack a sign are left
    out: if there is a root among them, the other rows bracket it.
    """
    previous, bound = cell
    if all(row.readings and row.readings[0].flat for row in cell):
        return []
    if not _has_other_attractor([previous, bound]):
        study = study.with_settings(starts=1)
    rows = []
    offset = previous.value - bound.value  # Negative at the upper bound.
    factor = _SLOW_APPROACH
    alike_in_a_row = 0
    while abs(offset / factor) >= trait.resolution_at(bound.value):
        row = _scan_value(study, trait, bound.value + offset / factor)
        alike_in_a_row = alike_in_a_row + 1 if _have_alike_gradients(row, previous) else 0
        if factor == _FAST_APPROACH and not alike_in_a_row and row.kind != "unresolved":
            factor = _SLOW_APPROACH  # The long stride passed over a change, so go back and take a short one.
            continue
        if not row.readings or any(reading.sign for reading in row.readings):
            rows.append(row)
        if _ends_approach(previous, row, bound):
            break
        next_factor = _FAST_APPROACH if alike_in_a_row >= _STEADY_VALUES else _SLOW_APPROACH
        if not study.spec.continuous and _would_settle_too_slowly(previous, row, factor, next_factor):
            break
        previous = row
        offset = offset / factor
        factor = next_factor
    return rows


def _ends_approach(previous: ScanRow, row: ScanRow, bound: ScanRow) -> bool:
    """True if the scan should go no closer to the `bound` than `row`, which came after `previous`.

    It stops where the ecology doesn't settle, and where the resident ceases to persist. Attractors other than
    equilibria are costly, so on them it also stops once the gradient is like that at the bound.
    """
    if row.kind == "unresolved":
        return True
    if not row.readings:
        return bool(previous.readings)
    return row.kind != "equilibrium" and _have_alike_gradients(row, bound)


def _would_settle_too_slowly(previous: ScanRow, row: ScanRow, factor: float, next_factor: float) -> bool:
    """True if a map's resident that is `next_factor` times closer to the bound than `row` would settle too slowly.

    `row` is `factor` times closer than `previous`. If the Lyapunov exponent rose towards 0 between them, it is
    extrapolated as a power of the distance to the bound.
    """
    if not previous.lyapunov < row.lyapunov < 0:
        return False
    power = min(math.log(previous.lyapunov / row.lyapunov) / math.log(factor), _MAX_SLOWING_POWER)
    return bool(-row.lyapunov / next_factor**power < _SLOWEST_RECOVERY)


def _have_alike_gradients(row: ScanRow, reference: ScanRow) -> bool:
    """True if `row` has as many attractors as `reference`, with nearly the same gradient on each."""
    if len(row.readings) != len(reference.readings):
        return False
    for reading, expected in zip(row.readings, reference.readings, strict=True):
        tolerance = _ALIKE_SHARE * abs(expected.gradient) + _ALIKE_STDERRS * (reading.stderr + expected.stderr)
        if not abs(reading.gradient - expected.gradient) <= tolerance:
            return False
    return True
