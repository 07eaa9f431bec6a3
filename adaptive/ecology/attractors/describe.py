"""What results say of the residents' attractors: summaries, notes, and the values for a bifurcation diagram."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.strategy import Strategy
from adaptive.core.table import Lookup
from adaptive.ecology.attractors.empty_stages import empty_stage_notes
from adaptive.ecology.attractors.regroup import exclusion_notes
from adaptive.ecology.flows import solutions
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Orbit, Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.totals import distributions
from adaptive.results.attractors import Attractor
from adaptive.results.distributions import Distribution

MAX_DIAGRAM_VALUES = 128
"""The most values that one attractor adds to a bifurcation diagram."""

_ROWS_PER_DIAGRAM_VALUE = 40
"""The last this many times `MAX_DIAGRAM_VALUES` rows of a flow's sample are searched for peaks and troughs."""

_FLAT = 1e-9
"""Successive values that differ by less than this share of their range count as equal, lest rounding make peaks."""

_MAX_SERIES_ROWS = 2000
"""The most rows of an irregular attractor that a result keeps as a time series. The statistics use all the rows."""

_TABLE_SLACK_PER_RANGE = 1e-4
"""A cue may pass the end of a strategy's lookup table by this share of the table's range without causing a note."""

_TABLE_SLACK_PER_SIZE = 1e-9
"""A further allowance for passing a table's end, as a share of the size of its ends, in case its range is tiny."""


def describe(outcome: Settled) -> Attractor:
    """Return `outcome` as results hold it. One that has no sample is described by the state in which it ended."""
    community = outcome.community
    orbit = outcome.orbit or Orbit(community.rows(outcome.end.z), edges=np.arange(2), repeats=True)
    states = community.observe(orbit.rows, each_stage=True)
    series = orbit.chronological()
    if not orbit.repeats:
        series = series[:_MAX_SERIES_ROWS]
    return Attractor(
        kind=outcome.kind,
        period=outcome.period,
        lyapunov=stability.reported_lyapunov(community, outcome.kind, outcome.end.z, outcome.lyapunov),
        share=outcome.share,
        min={name: float(values.min()) for name, values in states.items()},
        max={name: float(values.max()) for name, values in states.items()},
        mean={name: orbit.mean(values) if outcome.orbit else float(values[0]) for name, values in states.items()},
        lost=_lost_densities(community, orbit.rows),
        drift=_drift(outcome),
        reason=outcome.reason,
        time=series[:, 0] - series[0, 0],
        states=community.observe(series, each_stage=True),
        distributions=_describe_distributions(community, orbit),
        types=_describe_types(outcome, orbit) if community.study.polymorphic else [],
    )


def _describe_distributions(community: Community, orbit: Orbit) -> dict[str, Distribution]:
    """Return each class's least, mean and greatest value on `orbit`, for each mesh and each species of many stages."""
    described = {}
    for name, classes, values in distributions(community.layout, orbit.rows):
        means = np.average(values, axis=0, weights=orbit.weights)
        described[name] = Distribution(**vars(classes), min=values.min(axis=0), mean=means, max=values.max(axis=0))
    return described


def _describe_types(outcome: Settled, orbit: Orbit) -> list[dict[str, Any]]:
    """Return the species, strategy, mean density on `orbit` and fate of each type that has actions."""
    community = outcome.community
    types = []
    for k, (species, strategy) in enumerate(community.members):
        species_spec = community.spec.species[species]
        if species_spec.actions:
            density = orbit.mean(np.exp(community.log_density(orbit.rows, k)))
            lost = not community.present(outcome.end.z, k)
            types.append({"species": species_spec.name, "strategy": strategy.label, "density": density, "lost": lost})
    return types


def _lost_densities(community: Community, rows: Array) -> list[str]:
    """Return the names of the densities that were present at the scenario's start, but are absent in all `rows`."""
    start = community.start_values()
    logs = community.observe(rows, logarithm=True, each_stage=True)
    return [name for name in community.spec.densities if logs[name].max() <= ABSENT / 2 and np.any(start[name])]


def _drift(outcome: Settled) -> float:
    """Return the mean growth rate over the sample of the studied species' first surviving type, or NaN.

    On a true attractor it tends to 0, so it shows how far the sample can be trusted.
    """
    community = outcome.community
    orbit = outcome.orbit
    k = next((k for k in community.studied if community.present(outcome.end.z, k)), None)
    if orbit is None or k is None:
        return math.nan
    if orbit.spline is not None and orbit.repeats:  # The rows of a flow's cycle don't include the ends of its period.
        start, stop = orbit.span
        end_rows = solutions.states_at(community, orbit.spline, np.array(orbit.span))
        first, last = community.log_density(end_rows, k)
        if community.spec.pulses:  # The spline stops short of a pulse that ends the period.
            (last,) = community.log_density(community.rows(outcome.end.z), k)
        return float(last - first) / (stop - start)
    end_rows = orbit.rows[[0, -1]]
    if orbit.spline is None:  # A map's last row holds the state before its step.
        community.layout.state(end_rows[1])[:] = stability.outcomes(community, end_rows[1:].copy())[0]
        end_rows[1, 0] += 1
    first, last = community.log_density(end_rows, k)
    start, stop = end_rows[:, 0]
    return float((last - first) / (stop - start))


def resident_notes(outcomes: list[Settled], mutants: Sequence[Strategy] = ()) -> list[str]:
    """Return notes on lost types, on empty stages, and on cues that go beyond a resident's or mutant's lookup table."""
    residents = [member.strategy for member in outcomes[0].community.members]
    return exclusion_notes(outcomes) + empty_stage_notes(outcomes) + table_range_notes(outcomes, [*residents, *mutants])


def table_range_notes(outcomes: list[Settled], strategies: list[Strategy]) -> list[str]:
    """Return a note for each cue that, on the attractors, goes beyond the ends of a lookup table among `strategies`."""
    notes = []
    for strategy in strategies:
        if isinstance(strategy, Lookup):
            notes += _notes_on_table(strategy, outcomes)
    return list(dict.fromkeys(notes))


def _notes_on_table(table: Lookup, outcomes: list[Settled]) -> list[str]:
    """Return a note for each cue of `table` whose values on the attractors among `outcomes` pass the table's ends."""
    notes = []
    for cue_index, (low, high) in zip(table.which, table.ends, strict=True):
        cues = outcomes[0].community.spec.cues
        if cue_index >= len(cues):  # It is a cue of the individual's own, which the rows don't hold.
            continue
        name = cues[int(cue_index)]
        samples = [outcome.community.cues(outcome.sample.rows)[name] for outcome in outcomes if outcome.is_attractor]
        least = min((values.min() for values in samples), default=low)
        greatest = max((values.max() for values in samples), default=high)
        slack = _TABLE_SLACK_PER_RANGE * (high - low) + _TABLE_SLACK_PER_SIZE * max(abs(low), abs(high))
        if least < low - slack or greatest > high + slack:
            notes.append(
                f"The table `{table.label}` covers {name} from {low:.6g} to {high:.6g}, but the orbit runs "
                f"from {least:.6g} to {greatest:.6g}. Beyond its ends the table is flat."
            )
    return notes


def shown_state(study: Study) -> str:
    """Return the name of the state that a bifurcation diagram shows.

    This is the studied species' density. If that is set to start at 0, it is the first other state that is not.
    """
    summaries = study.spec.summaries(each_stage=False)
    total = study.spec.total_name(study.species_spec)
    stages = [name for name in study.species_spec.stages if name in summaries]
    for name in (total, *stages, *summaries):
        if study.start.get(name, 1.0):
            return name
    return total


def diagram_values(attractor: Settled, name: str) -> Array:
    """Return the values of the state `name` for a bifurcation diagram: a map's steps, or a flow's peaks and troughs."""
    community = attractor.community
    orbit = attractor.sample
    if orbit.spline is None or attractor.kind == "equilibrium":
        return community.observe(orbit.rows[-MAX_DIAGRAM_VALUES:])[name]
    rows = orbit.chronological()[-_ROWS_PER_DIAGRAM_VALUE * MAX_DIAGRAM_VALUES :]
    values = community.observe(rows)[name]
    has_changed = np.append(True, abs(np.diff(values)) > _FLAT * np.ptp(values))
    values = values[has_changed]
    directions = np.sign(np.diff(values))
    turning_values = values[np.flatnonzero(np.diff(directions)) + 1]
    extremes = [values.min(), values.max()]
    return np.concatenate([turning_values[-(MAX_DIAGRAM_VALUES - len(extremes)) :], extremes])
