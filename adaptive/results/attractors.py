"""The result of `attractors`, and the description of an attractor that most other results include."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.distributions import Distribution, T, distribution_rows, without_distribution_stages
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import abundance_noun, constant_totals, state_name
from adaptive.results.text.phrases import join_with_and

_KIND_PHRASES = {
    "equilibrium": "the population settles at an equilibrium",
    "cycle": "the population settles on a {name}",
    "quasiperiodic": "the population's fluctuations are quasiperiodic",
    "chaotic": "the population's fluctuations are chaotic",
    "stochastic": "the population's fluctuations are stochastic",
    "extinct": "the resident goes extinct",
    "unbounded": "the dynamics are unbounded",
    "unresolved": "the long-run dynamics are unresolved",
}
_REGULAR_DIGITS = {"equilibrium": 7, "cycle": 6}
"""The number of significant figures printed for a state, on the kinds of attractor that are computed precisely."""
_IRREGULAR_DIGITS = 3
"""The number of significant figures printed for a state on an irregular attractor, which is only sampled."""
_NEUTRAL_LYAPUNOV = 1e-6
"""An equilibrium whose Lyapunov exponent is closer to 0 than this, per step or unit time, is neutrally stable.

This only decides whether the summary warns of a conserved total.
"""


@dataclass(frozen=True, eq=False)
class Attractor(Stored):
    """The long-run dynamics that a community reaches from some initial states, which are called starts.

    kind: equilibrium, cycle, quasiperiodic, chaotic, stochastic, extinct, unbounded or unresolved.
    period: the period in steps or units of time; None if there is none.
    lyapunov: the largest Lyapunov exponent, per step or unit time; NaN if there is none.
    share: the fraction of starts that reached the attractor. 0 for an equilibrium that only Newton's method found.
    min, max, mean: state name -> its least, greatest and mean value.
    lost: the states that died out on the way.
    drift: the resident's own mean log growth over the sample of the orbit, which should be close to 0.
    reason: why the kind is extinct, unbounded or unresolved. It is empty for the other kinds.
    time, states: the first part of the sample of the orbit: its times, and state name -> its values.
    distributions: name -> `Distribution`, for each mesh and each species with many stages. The sum over its classes is
        reported as a state.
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
        """The kind of attractor, with a cycle's period."""
        return attractor_name(self.kind, self.period)

    def _json(self) -> dict[str, Any]:
        """Return the fields without the sample of the orbit, and without `types` or `distributions` if empty."""
        left_out = ("time", "states", "distributions", "types")
        data = {name: value for name, value in vars(self).items() if name not in left_out}
        if self.types:
            data["types"] = self.types
        if self.distributions:
            data["distributions"] = {name: vars(classes) for name, classes in self.distributions.items()}
        return data

    def _without_stages(self, states: Mapping[str, T]) -> dict[str, T]:
        """Return a dict keyed by state name, without the stages that one of the `distributions` already shows."""
        return without_distribution_stages(states, self.distributions)

    def _description(self, inputs: Mapping[str, Any]) -> str:
        """Return text on the dynamics that starts in lower case, to follow a comma or a colon."""
        if self.reason:
            return f"{_KIND_PHRASES[self.kind]}. {self.reason}"
        digits = _REGULAR_DIGITS.get(self.kind, _IRREGULAR_DIGITS)
        text = _KIND_PHRASES[self.kind].format(name=self.name)
        ranges = self._range_phrases(inputs, digits)
        if ranges:
            text += f", with {join_with_and(ranges)}"
        lost = [state_name(inputs, name) for name in self._without_stages(dict.fromkeys(self.lost))]
        if lost:
            text += f"; {join_with_and(lost)} died out"
        if not math.isnan(self.lyapunov):
            lyapunov_digits = 3 if self.kind in _REGULAR_DIGITS else 2
            text += f" (Lyapunov exponent {self.lyapunov:.{lyapunov_digits}g})"
        text += "."
        if self.types:
            text += f" Of the types, {join_with_and(self._type_phrases(inputs, digits))}."
        return text

    def _range_phrases(self, inputs: Mapping[str, Any], digits: int) -> list[str]:
        """Return a phrase such as "X = 3" or "X from 1 to 5" for each state that is not always 0."""
        constant = constant_totals(inputs)
        phrases = []
        for name, low in self._without_stages(self.min).items():
            if name in constant:
                continue
            high = self.max[name]
            label = state_name(inputs, name)
            if low and (self.kind == "equilibrium" or low == high):
                phrases.append(f"{label} = {low:.{digits}g}")
            elif high or low:
                ends_look_equal = f"{low:.{digits}g}" == f"{high:.{digits}g}"
                range_digits = _REGULAR_DIGITS["equilibrium"] if ends_look_equal else digits
                phrases.append(f"{label} from {low:.{range_digits}g} to {high:.{range_digits}g}")
        return phrases

    def _type_phrases(self, inputs: Mapping[str, Any], digits: int) -> list[str]:
        """Return a phrase for each resident type, which gives its abundance or says that it is lost."""
        noun = abundance_noun(inputs)
        if self.kind != "equilibrium":
            noun = f"mean {noun}"
        phrases = []
        for resident in self.types:
            if resident["lost"]:
                phrases.append(f"{resident['strategy']} is lost")
            else:
                phrases.append(f"{resident['strategy']} has {noun} {resident['density']:.{digits}g}")
        return phrases


@dataclass(frozen=True, eq=False, repr=False)
class Attractors(Result):
    """The distinct outcomes of all the starts. It can be indexed and looped over.

    attractors: each outcome. The scenario's own initial state leads to the first.
    """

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
        """Return the tables of the attractors, and one of their sampled orbits."""
        lengths = [len(attractor.time) for attractor in self.attractors]
        orbits = {
            "attractor": np.repeat(np.arange(len(self.attractors)), lengths),
            "time": np.concatenate([attractor.time for attractor in self.attractors]),
        }
        first = self.attractors[0]
        for name in first._without_stages(first.states):
            orbits[name] = np.concatenate([attractor.states[name] for attractor in self.attractors])
        return attractor_sheets(self.attractors) | {"orbits": Sheet(orbits)}

    def _shown(self) -> list[Sheet]:
        return []


def attractor_name(kind: str, period: float | None) -> str:
    """Return what an attractor is called: its kind, or for a cycle "cycle of period 4"."""
    return f"cycle of period {period:.6g}" if kind == "cycle" else kind


def attractor_sentences(inputs: dict[str, Any], attractors: list[Attractor]) -> list[str]:
    """Return the sentences that describe the residents' attractors, for a result with these `inputs`."""
    setting = _setting_phrase(inputs)
    if len(attractors) == 1:
        (attractor,) = attractors
        all_states_zero = not any([*attractor.min.values(), *attractor.max.values()])
        if inputs.get("empty") and all_states_zero:
            return [f"{setting}, nothing else is there."]
        return [f"{setting}, {attractor._description(inputs)}"]

    names = "; ".join(dict.fromkeys(attractor.name for attractor in attractors))
    lines = [
        f"{setting}, the outcome depends on the initial state: there are {len(attractors)} outcomes "
        f"({names}). {inputs['starts']} initial states were tried."
    ]
    for index, attractor in enumerate(attractors):
        basin = _basin_phrase(index, attractor.share, inputs["starts"])
        lines.append(f"Attractor {index} ({basin}): {attractor._description(inputs)}")
    equilibria = [attractor for attractor in attractors if attractor.kind == "equilibrium"]
    if sum(abs(equilibrium.lyapunov) < _NEUTRAL_LYAPUNOV for equilibrium in equilibria) > 1:
        lines.append(
            "Several equilibria are neutrally stable, as when a model conserves a total that other starts change. "
            "If so, only attractor 0 is meant: set `starts` to 1, or write one state as the total less the others."
        )
    return lines


def _setting_phrase(inputs: Mapping[str, Any]) -> str:
    """Return the start of a sentence that names the scenario and its residents, as "In voles with resident x=1"."""
    scenario = inputs["scenario"]
    residents = inputs["residents"]
    if not residents:
        return f"In {scenario}"
    if list(residents.values()) == ["none"]:
        return f"In {scenario} with no resident"
    if len(residents) > 1:
        labels = " and ".join(f"{species} {label}" for species, label in residents.items())
    else:
        (labels,) = residents.values()
    noun = "residents" if "types" in inputs else "resident"
    return f"In {scenario} with {noun} {labels}"


def _basin_phrase(index: int, share: float, starts: int) -> str:
    """Return a phrase on how many of the `starts` initial states reached the attractor numbered `index`."""
    count = round(share * starts)
    if not count:
        return "stable, but none of them leads to it: it was found by solving for equilibria"
    if index == 0:
        return f"reached from {count} of them, including the scenario's own"
    return f"reached from {count} of them"


def attractor_sheets(attractors: list[Attractor]) -> dict[str, Sheet]:
    """Return the table of attractors, and the tables of their distributions and types if they have any."""
    sheets = {"attractors": _state_range_sheet(attractors)}
    if attractors[0].distributions:
        sheets["distributions"] = Sheet.of(distribution_rows([attractor._json() for attractor in attractors]))
    type_rows = []
    for index, attractor in enumerate(attractors):
        type_rows += [{"attractor": index, **resident} for resident in attractor.types]
    if type_rows:
        sheets["types"] = Sheet.of(type_rows)
    return sheets


def _state_range_sheet(attractors: list[Attractor]) -> Sheet:
    """Return a table with a row for each state on each attractor."""
    return Sheet.of(
        {
            "attractor": index,
            "kind": attractor.kind,
            "period": attractor.period,
            "lyapunov": attractor.lyapunov,
            "share": attractor.share,
            "state": name,
            "min": attractor.min[name],
            "mean": attractor.mean[name],
            "max": attractor.max[name],
            "reason": attractor.reason,
        }
        for index, attractor in enumerate(attractors)
        for name in attractor._without_stages(attractor.min)
    )
