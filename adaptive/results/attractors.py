"""Attractors, as users see them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.distributions import Distribution, T, distribution_rows, summarised
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import abundance, constant_totals, state_name
from adaptive.results.text.phrases import listed

_COURSES = {
    "equilibrium": "the population settles at an equilibrium",
    "cycle": "the population settles on a {name}",
    "quasiperiodic": "the population's fluctuations are quasiperiodic",
    "chaotic": "the population's fluctuations are chaotic",
    "stochastic": "the population's fluctuations are stochastic",
    "extinct": "the resident goes extinct",
    "unbounded": "the dynamics are unbounded",
    "unresolved": "the long-run dynamics are unresolved",
}
_DIGITS = {"equilibrium": 7, "cycle": 6}
_SAMPLED_DIGITS = 3
"""The figures that are printed of a state. The extremes of an irregular orbit are only those of a sample."""


def attractor_name(kind: str, period: float | None) -> str:
    return f"cycle of period {period:.6g}" if kind == "cycle" else kind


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
    distributions: the classes of each mesh, or species with many stages. Their sum is among the states.
    types: with several residents, each one's species, strategy, mean density, and whether it was lost.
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
    distributions: dict[str, Distribution] = field(default_factory=dict)
    types: list[dict[str, Any]] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The kind, with a cycle's period."""
        return attractor_name(self.kind, self.period)

    def _json(self) -> dict[str, Any]:
        apart = ("time", "states", "distributions", "types")
        data = {name: value for name, value in vars(self).items() if name not in apart}
        if self.types:
            data["types"] = self.types
        if self.distributions:
            data["distributions"] = {name: vars(one) for name, one in self.distributions.items()}
        return data

    def _summary(self, states: Mapping[str, T]) -> dict[str, T]:
        return summarised(states, self.distributions)

    def _sentence(self, inputs: Mapping[str, Any]) -> str:
        """What the population does, to follow a comma or a colon."""
        if self.reason:
            return f"{_COURSES[self.kind]}. {self.reason}"
        digits = _DIGITS.get(self.kind, _SAMPLED_DIGITS)
        ranges = []
        constant = constant_totals(inputs)
        for name, low in self._summary(self.min).items():
            high = self.max[name]
            called = state_name(inputs, name)
            if name in constant:
                continue
            if low and (self.kind == "equilibrium" or low == high):
                ranges.append(f"{called} = {low:.{digits}g}")
            elif high or low:
                shown = digits if f"{low:.{digits}g}" != f"{high:.{digits}g}" else _DIGITS["equilibrium"]
                ranges.append(f"{called} from {low:.{shown}g} to {high:.{shown}g}")
        gone = [state_name(inputs, name) for name in self._summary(dict.fromkeys(self.lost))]
        lost = f"; {listed(gone)} died out" if gone else ""
        precision = 3 if self.kind in _DIGITS else 2
        lyapunov = "" if math.isnan(self.lyapunov) else f" (Lyapunov exponent {self.lyapunov:.{precision}g})"
        where = f", with {listed(ranges)}" if ranges else ""
        make_up = self._make_up(abundance(inputs), digits)
        return f"{_COURSES[self.kind].format(name=self.name)}{where}{lost}{lyapunov}.{make_up}"

    def _make_up(self, word: str, digits: int) -> str:
        word = word if self.kind == "equilibrium" else f"mean {word}"
        parts = [
            f"{one['strategy']} is lost" if one["lost"] else f"{one['strategy']} has {word} {one['density']:.{digits}g}"
            for one in self.types
        ]
        return f" Of the types, {listed(parts)}." if parts else ""


def _reached(index: int, share: float, starts: int) -> str:
    count = round(share * starts)
    if not count:
        return "stable, but none of them leads to it: it was found by solving for equilibria"
    return f"reached from {count} of them" + (", including the scenario's own" if index == 0 else "")


def attractor_sentences(inputs: dict[str, Any], found: list[Attractor]) -> list[str]:
    residents = inputs["residents"]
    who = " and ".join(f"{name} {rule}" if len(residents) > 1 else rule for name, rule in residents.items())
    setting = f"In {inputs['scenario']} with {'residents' if 'types' in inputs else 'resident'} {who}"
    if not residents or list(residents.values()) == ["none"]:
        setting = f"In {inputs['scenario']}{' with no resident' if residents else ''}"
    if len(found) == 1 and inputs.get("empty") and not any([*found[0].min.values(), *found[0].max.values()]):
        return [f"{setting}, nothing else is there."]
    if len(found) == 1:
        return [f"{setting}, {found[0]._sentence(inputs)}"]
    lines = [
        f"{setting}, the outcome depends on the initial state: there are {len(found)} outcomes "
        f"({'; '.join(dict.fromkeys(a.name for a in found))}). {inputs['starts']} initial states were tried."
    ]
    for i, one in enumerate(found):
        lines.append(f"Attractor {i} ({_reached(i, one.share, inputs['starts'])}): {one._sentence(inputs)}")
    if sum(a.kind == "equilibrium" and abs(a.lyapunov) < 1e-6 for a in found) > 1:
        lines.append(
            "Several equilibria are neutrally stable, as when a model conserves a total that other starts change. "
            "If so, only attractor 0 is meant: set `starts` to 1, or write one state as the total less the others."
        )
    return lines


def attractor_sheets(found: list[Attractor]) -> dict[str, Sheet]:
    """The table of attractors, and that of their distributions if they have any."""
    rows = distribution_rows([attractor._json() for attractor in found])
    classes = {"distributions": Sheet.of(rows)} if found[0].distributions else {}
    types = [{"attractor": i, **one} for i, attractor in enumerate(found) for one in attractor.types]
    return {"attractors": _attractor_sheet(found), **classes, **({"types": Sheet.of(types)} if types else {})}


def _attractor_sheet(found: list[Attractor]) -> Sheet:
    return Sheet.of(
        {"attractor": i, "kind": a.kind, "period": a.period, "lyapunov": a.lyapunov, "share": a.share}
        | {"state": name, "min": low, "mean": a.mean[name], "max": a.max[name], "reason": a.reason}
        for i, a in enumerate(found)
        for name, low in a._summary(a.min).items()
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
            **{name: np.concatenate([a.states[name] for a in found]) for name in found[0]._summary(found[0].states)},
        }
        return attractor_sheets(found) | {"orbits": Sheet(orbits)}

    def _shown(self) -> list[Sheet]:
        return []
