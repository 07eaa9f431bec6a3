"""An evolutionary history."""

from dataclasses import dataclass, field
from typing import Any

from adaptive.core.errors import InputError
from adaptive.core.scenario import read_traits
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import abundance
from adaptive.results.text.phrases import held_phrase, trait_text

_OUTCOMES = {
    "uninvadable": "ends where no mutant{whose} in the range can invade",
    "undecided": "stops, but whether a mutant could still invade is undecided: some have no exponent",
    "invadable": "stops, but a mutant farther off could still invade",
    "cycle": "does not stop: the traits cycle",
    "suicide": "ends in evolutionary suicide: a species evolves to its own extinction",
    "jump": "is trapped where selection reverses abruptly (a `jump`), and leads inwards from both sides",
    "crowded": "stops at `max_types`, though there is room for more",
    "unbounded": "leads to where densities are unbounded",
    "unresolved": "leads to where the dynamics don't settle. A longer `transient` may help",
    "unfinished": "was still under way at the limit of `duration` or `max_moves`",
}

_ENDS = 10
"""How many events are printed from each end of a long history."""


@dataclass(frozen=True)
class Type(Stored):
    """One lineage at one time, with its mean density on the attractor."""

    lineage: int
    species: str
    traits: dict[str, float]
    density: float


@dataclass(frozen=True, eq=False, repr=False)
class Evolution(Result):
    """An evolutionary history.

    outcome: uninvadable, invadable, undecided, cycle, suicide, jump, crowded, unbounded, unresolved or
        unfinished. It speaks of the traits that evolve; the notes speak of species that were held fixed.
    final: the types at the end, on the attractor called `attractor`.
    period: the length of an evolutionary cycle.
    events: dicts of step, time, event, lineage and detail; some also name the `other` lineage, such as a new one.
    history: a row for each type at each step.
    residents: species -> the label and traits of each type at the end, from which another analysis can start.
    """

    outcome: str
    final: list[Type]
    attractor: str
    time: float
    period: float | None
    events: list[dict[str, Any]]
    history: Sheet
    traits: list[tuple[str, str]]
    residents: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    def _survivors(self) -> dict[str, list[dict[str, Any]]]:
        """`residents`; or, for a result that was saved without them, what its labels tell."""
        if self.residents:
            return self.residents
        found = {}
        for species, label in self.inputs["residents"].items():
            try:
                first = read_traits(label)
                fixed = True
            except InputError:
                first = {}
                fixed = False
            own = [one.traits for one in self.final if one.species == species and one.density]
            if not any(one.species == species for one in self.final):
                own = [{}]
            held = self.inputs.get("held", {}) if own != [{}] and not fixed else {}
            found[species] = [{"label": label, "traits": first | held | traits, "fixed": fixed} for traits in own]
        return found

    def _answer(self) -> list[str]:
        return self._sentences()[:2]

    def _sentences(self) -> list[str]:
        types = "; ".join(map(self._described, self.final))
        period = f", with period {self.period:.4g}" if self.period else ""
        evolving = list(dict.fromkeys(species for species, _ in self.traits))
        whose = f" of {' or '.join(evolving)}" if len(self.inputs["residents"]) > len(evolving) else ""
        outcome = _OUTCOMES[self.outcome].format(whose=whose)
        lines = [
            f"Evolution in {self.inputs['scenario']}{held_phrase(self.inputs)} {outcome}{period}.",
            f"By time {self.time:.4g} it has led to {types} ({self.attractor}).",
        ]
        if len(shown := self._main_events()) < len(self.events):
            lines.append(
                f"Of the {len(self.events)} events, {len(shown)} are shown: the first, the last, and each branching "
                "whose two lines last to the end. All are in `events`, and in events.csv."
            )
        return lines

    def _described(self, one: Type) -> str:
        ranges = [self.inputs["ranges"][label] for species, label in self.traits if species == one.species]
        pairs = zip(one.traits.items(), ranges, strict=True)
        traits = ",".join(f"{name}={trait_text(value, ends, 7)}" for (name, value), ends in pairs)
        if len({other.species for other in self.final}) > 1:
            traits = f"{one.species} {traits}"
        return f"{traits} at {abundance(self.inputs)} {one.density:.6g}"

    def _main_events(self) -> list[dict[str, Any]]:
        ancestors = {one.lineage for one in self.final}
        kept = []
        for index, event in reversed(list(enumerate(self.events))):
            lasting = False
            if event["event"] in ("branching", "invasion") and event["other"] in ancestors:
                lasting = event["lineage"] in ancestors
                ancestors.add(event["lineage"])
            if lasting or not _ENDS <= index < len(self.events) - _ENDS:
                kept.append(event)
        return kept[::-1]

    def _json(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("outcome", "attractor", "time", "period", "events")}
        return {"final": [vars(one) for one in self.final], **fields}

    def _sheets(self) -> dict[str, Sheet]:
        return {"history": self.history, "events": Sheet.of(self.events)}

    def _shown(self) -> list[Sheet]:
        return [Sheet.of({name: event[name] for name in ("time", "event", "detail")} for event in self._main_events())]
