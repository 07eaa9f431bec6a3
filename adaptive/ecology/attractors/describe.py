"""Finding the residents' attractors, and describing them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.strategy import Strategy
from adaptive.core.table import Lookup
from adaptive.ecology.attractors.regroup import losses
from adaptive.ecology.flows import solutions
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.totals import distributions
from adaptive.results.attractors import Attractor
from adaptive.results.distributions import Distribution

_KEPT = 2000


def describe(found: Settled) -> Attractor:
    community = found.community
    orbit = found.orbit
    rows = orbit.rows if orbit else community.rows(found.end.z)
    values = community.observe(rows, each_stage=True)
    begun = community.start_values()
    shown = orbit.chronological()[: None if orbit.repeats else _KEPT] if orbit else rows
    return Attractor(
        kind=found.kind,
        period=found.period,
        lyapunov=stability.own_lyapunov(community, found.kind, found.end.z, found.lyapunov),
        share=found.share,
        min={name: float(column.min()) for name, column in values.items()},
        max={name: float(column.max()) for name, column in values.items()},
        mean={name: orbit.mean(column) if orbit else float(column[0]) for name, column in values.items()},
        lost=[name for name in _absent(community, rows) if np.any(begun[name])],
        drift=_drift(found),
        reason=found.reason,
        time=shown[:, 0] - shown[0, 0],
        states=community.observe(shown, each_stage=True),
        distributions={
            name: Distribution(
                **vars(classes),
                min=table.min(axis=0),
                mean=np.average(table, axis=0, weights=orbit.weights if orbit else None),
                max=table.max(axis=0),
            )
            for name, classes, table in distributions(community.layout, rows)
        },
        types=_types(found, rows) if community.study.polymorphic else [],
    )


def _types(found: Settled, rows: Array) -> list[dict[str, Any]]:
    community = found.community
    types = []
    for k, (species, rule) in enumerate(community.members):
        if (kind := community.spec.species[species]).actions:
            density = np.exp(community.log_density(rows, k))
            mean = found.orbit.mean(density) if found.orbit else float(density[0])
            lost = not community.present(found.end.z, k)
            types.append({"species": kind.name, "strategy": rule.label, "density": mean, "lost": lost})
    return types


def _absent(community: Community, rows: Array) -> list[str]:
    logs = community.observe(rows, logarithm=True, each_stage=True)
    return [name for name in community.spec.densities if logs[name].max() <= ABSENT / 2]


def _drift(found: Settled) -> float:
    community = found.community
    orbit = found.orbit
    k = next((k for k in community.studied if community.present(found.end.z, k)), None)
    if orbit is None or k is None:
        return math.nan
    if orbit.spline is not None and orbit.repeats:
        ends = community.log_density(solutions.states_at(community, orbit.spline, np.array(orbit.span)), k)
        if community.spec.pulses:  # The spline ends before the last one.
            ends[1] = community.log_density(community.rows(found.end.z), k)[0]
        return float(ends[1] - ends[0]) / (orbit.span[1] - orbit.span[0])
    rows = orbit.rows[[0, -1]]
    if orbit.spline is None:
        rows[1, 1 : 1 + community.layout.size] = stability.outcomes(community, rows[1:].copy())[0]
        rows[1, 0] += 1
    ends = community.log_density(rows, k)
    return float((ends[1] - ends[0]) / (rows[1, 0] - rows[0, 0]))


def beyond_tables(found: list[Settled], strategies: list[Strategy]) -> list[str]:
    """A note for each table whose ends the residents' orbit passes."""
    notes = []
    for table in (strategy for strategy in strategies if isinstance(strategy, Lookup)):
        for which, (low, high) in zip(table.which, table.ends, strict=True):
            cues = found[0].community.spec.cues
            if which >= len(cues):  # The individual's own cue has no orbit.
                continue
            name = cues[int(which)]
            seen = [one.community.cues(one.sample.rows)[name] for one in found if one.alive]
            least = min((s.min() for s in seen), default=low)
            most = max((s.max() for s in seen), default=high)
            slack = 1e-4 * (high - low) + 1e-9 * max(abs(low), abs(high))
            if least < low - slack or most > high + slack:
                notes.append(
                    f"The table `{table.label}` covers {name} from {low:.6g} to {high:.6g}, but the orbit runs "
                    f"from {least:.6g} to {most:.6g}. Beyond its ends the table is flat."
                )
    return list(dict.fromkeys(notes))


def resident_notes(found: list[Settled], mutants: Sequence[Strategy] = ()) -> list[str]:
    """Notes on residents that are lost, and on tables that the orbits go beyond."""
    return losses(found) + beyond_tables(found, [*(one.strategy for one in found[0].community.members), *mutants])


MOST = 128

_SAME = 1e-9
"""Neighbours that differ by less than this share of the range are one value, or rounding would pass for a peak."""


def shown_state(study: Study) -> str:
    """The state to draw: the studied species' density, unless the scenario leaves that species out."""
    summaries = study.spec.summaries(each_stage=False)
    own = (
        study.spec.total_name(study.species_spec),
        *(name for name in study.species_spec.stages if name in summaries),
    )
    return next((name for name in (*own, *summaries) if study.start.get(name, 1.0)), own[0])


def diagram_values(found: Settled, name: str) -> Array:
    """A state's values at the steps of a map or at a flow's peaks and troughs."""
    community = found.community
    orbit = found.sample
    if orbit.spline is None or found.kind == "equilibrium":
        return community.observe(orbit.rows[-MOST:])[name]
    values = community.observe(orbit.chronological()[-40 * MOST :])[name]
    values = values[np.append(True, abs(np.diff(values)) > _SAME * np.ptp(values))]
    turning = np.flatnonzero(np.diff(np.sign(np.diff(values)))) + 1
    return np.concatenate([values[turning][2 - MOST :], [values.min(), values.max()]])
