"""Attractors, as users see them."""

import math
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.encoding import Stored
from adaptive.core.results import Result
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.sheets import Sheet
from adaptive.core.strategy import Strategy
from adaptive.core.table import Lookup
from adaptive.dynamics import linear, tracks
from adaptive.dynamics.orbit import Settled, attractor_name
from adaptive.dynamics.search import find_attractors, require_sound
from adaptive.dynamics.study import Study
from adaptive.dynamics.world import World
from adaptive.runtime.native import ABSENT

_KEPT = 2000


@dataclass(frozen=True, eq=False)
class Attractor(Stored):
    """Where a community ends up.

    kind: equilibrium, cycle, quasiperiodic, chaotic, stochastic, extinct, unbounded or unresolved.
    period: in steps or time; None if there is none.
    lyapunov: the largest Lyapunov exponent, per step or unit time; NaN if there is none.
    share: the fraction of starts that reached it. 0 for an equilibrium that only Newton's method found.
    min, max, mean: state name -> value.
    lost: the states that died out on the way.
    drift: the resident's own mean log growth over the sample, which should be close to 0.
    reason: why it is extinct, unbounded or unresolved.
    time, states: the first part of the sample.
    """

    kind: str
    period: float | None
    lyapunov: float
    share: float
    min: dict[str, float]
    max: dict[str, float]
    mean: dict[str, float]
    lost: list[str]
    drift: float
    reason: str
    time: Array = field(repr=False)
    states: dict[str, Array] = field(repr=False)

    @property
    def name(self) -> str:
        """The kind, with a cycle's period."""
        return attractor_name(self.kind, self.period)

    def _json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("time", "states")}

    def _sentence(self) -> str:
        if self.reason:
            return f"{self.kind}. {self.reason}"
        ranges = (
            f"{name} = {low:.7g}" if self.kind == "equilibrium" else f"{name} from {low:.6g} to {self.max[name]:.6g}"
            for name, low in self.min.items()
            if self.max[name] or low
        )
        lost = f"; {', '.join(self.lost)} died out" if self.lost else ""
        lyapunov = "" if math.isnan(self.lyapunov) else f"; Lyapunov exponent {self.lyapunov:.3g}"
        return f"{self.name}, {', '.join(ranges)}{lost}{lyapunov}."


def describe(found: Settled) -> Attractor:
    world, orbit = found.world, found.orbit
    rows = orbit.rows if orbit else world.rows(found.end.z)
    values = world.observe(rows)
    begun = world.start_values()
    shown = orbit.chronological()[: None if orbit.repeats else _KEPT] if orbit else rows
    return Attractor(
        kind=found.kind,
        period=found.period,
        lyapunov=found.lyapunov,
        share=found.share,
        min={name: float(column.min()) for name, column in values.items()},
        max={name: float(column.max()) for name, column in values.items()},
        mean={name: orbit.mean(column) if orbit else float(column[0]) for name, column in values.items()},
        lost=[name for name in _absent(world, rows) if begun[name] > 0],
        drift=_drift(found),
        reason=found.reason,
        time=shown[:, 0] - shown[0, 0],
        states=world.observe(shown),
    )


def _absent(world: World, rows: Array) -> list[str]:
    logs = world.observe(rows, logarithm=True)
    return [name for name in world.anatomy.densities if logs[name].max() <= ABSENT / 2]


def _drift(found: Settled) -> float:
    world, orbit = found.world, found.orbit
    if orbit is None or not world.present(found.end.z, world.focal):
        return math.nan
    if orbit.track is not None and orbit.repeats:
        ends = world.log_density(tracks.states_at(world, orbit.track, np.array(orbit.span)), world.focal)
        return float(ends[1] - ends[0]) / (orbit.span[1] - orbit.span[0])
    rows = orbit.rows[[0, -1]]
    if orbit.track is None:
        rows[1, 1 : 1 + world.layout.size] = linear.outcomes(world, rows[1:].copy())[0]
        rows[1, 0] += 1
    ends = world.log_density(rows, world.focal)
    return float((ends[1] - ends[0]) / (rows[1, 0] - rows[0, 0]))


def beyond_tables(found: list[Settled], strategies: list[Strategy]) -> list[str]:
    """A note for each table whose ends the residents' orbit passes."""
    notes = []
    for table in (strategy for strategy in strategies if isinstance(strategy, Lookup)):
        for which, (low, high) in zip(table.which, table.ends, strict=True):
            name = found[0].world.anatomy.cues[int(which)]
            seen = [one.world.cues(one.sample.rows)[name] for one in found if one.alive]
            least, most = (min((s.min() for s in seen), default=low), max((s.max() for s in seen), default=high))
            slack = 1e-4 * (high - low) + 1e-9 * max(abs(low), abs(high))
            if least < low - slack or most > high + slack:
                notes.append(
                    f"The table `{table.label}` covers {name} from {low:.6g} to {high:.6g}, but the orbit runs "
                    f"from {least:.6g} to {most:.6g}. Beyond its ends the table is flat."
                )
    return list(dict.fromkeys(notes))


def attractor_sentences(inputs: dict[str, Any], found: list[Attractor]) -> list[str]:
    residents = inputs["residents"]
    who = " and ".join(f"{name} {rule}" if len(residents) > 1 else rule for name, rule in residents.items())
    if len(found) == 1:
        return [f"Attractor of {inputs['scenario']} with resident {who}: {found[0]._sentence()}"]
    head = f"{inputs['scenario']} with resident {who} has {len(found)} outcomes from {inputs['starts']} starts."
    lines = [head, *(f"Attractor {i} ({a.share:.0%} of starts): {a._sentence()}" for i, a in enumerate(found))]
    if sum(a.kind == "equilibrium" and abs(a.lyapunov) < 1e-6 for a in found) > 1:
        lines.append(
            "Several equilibria are neutrally stable, as when a model conserves a total that other starts change. "
            "If so, only attractor 0 is meant: set `starts` to 1, or write one state as the total less the others."
        )
    return lines


def attractor_sheet(found: list[Attractor]) -> Sheet:
    return Sheet.of(
        {"attractor": i, "kind": a.kind, "period": a.period, "lyapunov": a.lyapunov, "share": a.share}
        | {"state": name, "min": low, "mean": a.mean[name], "max": a.max[name], "reason": a.reason}
        for i, a in enumerate(found)
        for name, low in a.min.items()
    )


@dataclass(frozen=True, eq=False, repr=False)
class Attractors(Result):
    """The outcomes of all starts, the scenario's own first. It can be indexed and looped over."""

    attractors: list[Attractor]

    def __getitem__(self, index: int) -> Attractor:
        return self.attractors[index]

    def __len__(self) -> int:
        return len(self.attractors)

    def _sentences(self) -> list[str]:
        return attractor_sentences(self.inputs, self.attractors)

    def _json(self) -> dict[str, Any]:
        return {"attractors": [attractor._json() for attractor in self.attractors]}

    def _sheets(self) -> dict[str, Sheet]:
        found = self.attractors
        orbits = {
            "attractor": np.repeat(np.arange(len(found)), [len(a.time) for a in found]),
            "time": np.concatenate([a.time for a in found]),
            **{name: np.concatenate([a.states[name] for a in found]) for name in found[0].states},
        }
        return {"attractors": attractor_sheet(found), "orbits": Sheet(orbits)}

    def _shown(self) -> list[Sheet]:
        return []


def attractors(scenario: ScenarioLike, **options: Unpack[Options]) -> Attractors:
    """Find where the residents end up, from the scenario's start and from many others.

    Each start runs until it repeats, dies out, escapes, or passes tests of stationarity after the transient.
    Equilibria and the cycles of maps are then refined by Newton's method and checked for stability.
    The cost is `transient` + `steps` for each irregular attractor, and far less for other starts.
    """
    study = Study(scenario, options)
    found = require_sound(find_attractors(World(study), precise=True))
    notes = beyond_tables(found, study.residents)
    return Attractors([describe(one) for one in found], inputs=study.inputs(analysis="attractors"), notes=notes)
