"""The places in a scan of one trait that may hold a singular point, and the examination of each.

A point may lie where the gradient changes sign between two values, where it is flat, where it points out of the range,
or where it points to a value at which an attractor is lost.

A reading is the gradient on one attractor of one resident, and a `ScanRow` has all the readings at one value of the
trait. A reading is flat if its gradient counts as 0, and undecided if sampling error hides its sign.
"""

import dataclasses
import itertools
from typing import NamedTuple

from adaptive.core.errors import ModelError
from adaptive.ecology.setup.community import State
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.bracket import SearchInterval, locate_sign_change
from adaptive.evolution.singular_points.classify import classify
from adaptive.evolution.singular_points.finding import Finding, left_out_note
from adaptive.evolution.singular_points.scan import Reading, ScanRow
from adaptive.invasion.traits import Trait
from adaptive.results.singular import SingularPoint


class ScanCandidate(NamedTuple):
    """A value of the trait, or the interval from `origin` to `target`, that may hold a singular point.

    needs_search: True if the point must first be located between the two values. False if selection is taken to have
        stopped at both, and everywhere between them. The two may then be equal.
    start: a state on the attractor to follow from `origin`; or None, to settle from the scenario's start.
    """

    origin: float
    target: float
    needs_search: bool
    start: State | None = None


def choose_candidates(rows: list[ScanRow]) -> list[ScanCandidate]:
    """Return the candidates in the `rows` of a scan, which are in order of value.

    Several candidates may lead to the same singular point.
    """
    candidates = []
    for run in _runs_from_scenario_start(rows):
        candidates += _flat_stretches(run)
        candidates += _sign_changes(run)
    for i, row in enumerate(rows):
        for reading in row.readings:
            candidates += _candidates_on_attractor(rows, i, reading)
    return candidates


def _reading_from_scenario_start(row: ScanRow) -> Reading | None:
    """Return the reading on the attractor that the scenario's start reaches, or None if that start gave none."""
    if row.readings and row.readings[0].attractor == 0:
        return row.readings[0]
    return None


def _runs_from_scenario_start(rows: list[ScanRow]) -> list[list[Reading]]:
    """Return the readings on the attractors that the scenario's start reaches, in runs of consecutive rows.

    A row that has no such reading ends a run.
    """
    runs: list[list[Reading]] = [[]]
    for row in rows:
        reading = _reading_from_scenario_start(row)
        if reading is None:
            runs.append([])
        else:
            runs[-1].append(reading)
    return runs


def _flat_stretches(run: list[Reading]) -> list[ScanCandidate]:
    """Return a candidate for each stretch of flat readings in `run`.

    A single flat reading is a root that lies exactly on the scan's grid.
    """
    stretches = [list(readings) for flat, readings in itertools.groupby(run, lambda reading: reading.flat) if flat]
    return [ScanCandidate(stretch[0].value, stretch[-1].value, needs_search=False) for stretch in stretches]


def _sign_changes(run: list[Reading]) -> list[ScanCandidate]:
    """Return a candidate for each change of sign in `run`.

    Undecided readings are passed over. A change across a flat reading is left out, since that reading is the root.
    """
    decided = [reading for reading in run if reading.sign or reading.flat]
    return [
        ScanCandidate(lower.value, upper.value, needs_search=True)
        for lower, upper in itertools.pairwise(decided)
        if lower.sign * upper.sign < 0
    ]


def _candidates_on_attractor(rows: list[ScanRow], i: int, reading: Reading) -> list[ScanCandidate]:
    """Return the candidates that follow the attractor of one `reading` of `rows[i]`.

    The scan doesn't know which attractors of neighbouring residents continue each other. So wherever there are several,
    each is followed to both neighbours, to see whether its gradient changes sign or it is lost.
    """
    stopped_here = ScanCandidate(reading.value, reading.value, needs_search=False, start=reading.state)
    is_other_attractor = reading.attractor != 0
    if not reading.sign:
        # `_flat_stretches` covers the scenario's start. On other attractors, only a stretch's first value is taken.
        continues_stretch = i > 0 and any(earlier.flat for earlier in rows[i - 1].readings)
        return [stopped_here] if reading.flat and is_other_attractor and not continues_stretch else []

    candidates = []
    uphill = i + reading.sign  # The row to which selection leads.
    if not 0 <= uphill < len(rows):  # Selection pushes against a bound.
        candidates.append(stopped_here)
    for j in (i - 1, i + 1):
        if not 0 <= j < len(rows):
            continue
        several_attractors = len(rows[i].readings) > 1 or len(rows[j].readings) > 1
        leads_to_loss = j == uphill and _reading_from_scenario_start(rows[j]) is None
        if several_attractors or is_other_attractor or leads_to_loss:
            candidates.append(ScanCandidate(reading.value, rows[j].value, needs_search=True, start=reading.state))
    return candidates


def examine_candidate(study: Study, trait: Trait, candidate: ScanCandidate) -> Finding:
    """Return the singular point at `candidate`, if it has one; or a note, if a resident there could not be computed."""
    try:
        if candidate.needs_search:
            interval = SearchInterval(study, trait, candidate.origin, candidate.target, candidate.start)
            singular = locate_sign_change(interval)
        else:
            singular = _classify_in_place(study, trait, candidate)
    except ModelError as error:
        return Finding([], [left_out_note(str(error))])
    return Finding([singular] if singular else [], [])


def _classify_in_place(study: Study, trait: Trait, candidate: ScanCandidate) -> SingularPoint | None:
    """Return the point at the middle of a `candidate` that needs no search, or None if no resident persists there.

    The middle of an interval stands for all of it. Its class is neutral, unless a jump, kink or cusp of fitness is what
    stops selection.
    """
    point = TraitPoint.at(study, [trait], [(candidate.origin + candidate.target) / 2], candidate.start)
    if not point.alive:
        return None
    singular = classify(point)
    if candidate.origin == candidate.target:
        return singular
    singular = dataclasses.replace(singular, interval=(candidate.origin, candidate.target))
    if point.corners[0]:
        return singular
    reason = "There is no selection anywhere in this interval."
    if singular.globally_invadable is None:
        reason += f" {singular.reason}"
    return dataclasses.replace(singular, classification="neutral", reason=reason)
