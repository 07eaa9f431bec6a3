"""The result of `evolve` without individuals: trait values through evolutionary time.

An "event" is a discrete change in that history, such as a branching, an invasion or an extinction. A "lineage" here is
a numbered line of descent, whose traits change as it evolves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from adaptive.core.errors import InputError
from adaptive.core.scenario import read_traits
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.naming import abundance_noun
from adaptive.results.text.phrases import held_phrase, trait_text

_OUTCOME_PHRASES = {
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
_PRINTED_EVENTS_PER_END = 10
"""How many events are printed from the start of a long history, and how many from its end."""


@dataclass(frozen=True)
class Type(Stored):
    """One lineage at one time.

    lineage: the lineage's number.
    density: its mean density on the attractor.
    """

    lineage: int
    species: str
    traits: dict[str, float]
    density: float


@dataclass(frozen=True, eq=False, repr=False)
class Evolution(Result):
    """An evolutionary history: how the traits changed, where lineages branched or died out, and how it ended.

    outcome: uninvadable, invadable, undecided, cycle, suicide, jump, crowded, unbounded, unresolved or
        unfinished. It concerns only the traits that evolve; the notes cover any species that were held fixed.
    final: the types at the end.
    attractor, time: the name of the attractor at the end, and the evolutionary time then.
    period: the length of an evolutionary cycle; None if there is none.
    events: dicts of step, time, event, lineage and detail; some also name the `other` lineage, such as a new one.
    history: a table with a row for each type at each step.
    traits: the species and label of each trait that evolves.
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
        """Return species -> its types at the end, each in the form of a `SavedStrategy`."""
        if self.residents:
            return self.residents
        labels = self.inputs["residents"]
        return {species: self._infer_survivors(species, label) for species, label in labels.items()}

    def _infer_survivors(self, species: str, label: str) -> list[dict[str, Any]]:
        """Return one species' entry of `_survivors`, for a result that was saved without `residents`.

        `label` is the label of the species' resident at the start of the run. A fixed strategy's label lists its
        traits.
        """
        try:
            initial_traits = read_traits(label)
            fixed = True
        except InputError:
            initial_traits = {}
            fixed = False
        final_types = [final_type for final_type in self.final if final_type.species == species]
        evolved = [final_type.traits for final_type in final_types if final_type.density]
        if not final_types:  # The species isn't among those that evolved, so it keeps its first resident.
            evolved = [{}]
        held = {} if fixed or evolved == [{}] else self.inputs.get("held", {})
        return [{"label": label, "traits": initial_traits | held | traits, "fixed": fixed} for traits in evolved]

    def _answer(self) -> list[str]:
        """Return a sentence on the outcome, and one on the final types."""
        evolving = list(dict.fromkeys(species for species, _ in self.traits))
        some_held_fixed = len(self.inputs["residents"]) > len(evolving)
        whose = f" of {' or '.join(evolving)}" if some_held_fixed else ""
        outcome = _OUTCOME_PHRASES[self.outcome].format(whose=whose)
        if self.period:
            outcome += f", with period {self.period:.4g}"
        types = "; ".join(map(self._describe_type, self.final))
        return [
            f"Evolution in {self.inputs['scenario']}{held_phrase(self.inputs)} {outcome}.",
            f"By time {self.time:.4g} it has led to {types} ({self.attractor}).",
        ]

    def _sentences(self) -> list[str]:
        lines = self._answer()
        printed = len(self._printed_events())
        if printed < len(self.events):
            lines.append(
                f"Of the {len(self.events)} events, {printed} are shown: the first, the last, and each branching "
                "whose two lines last to the end. All are in `events`, and in events.csv."
            )
        return lines

    def _describe_type(self, final_type: Type) -> str:
        """Return a phrase such as "x=0.3 at density 12", with the species first if there are several."""
        text = describe_traits(self.inputs, self.traits, final_type.species, final_type.traits, digits=7)
        if len({other.species for other in self.final}) > 1:
            text = f"{final_type.species} {text}"
        return f"{text} at {abundance_noun(self.inputs)} {final_type.density:.6g}"

    def _printed_events(self) -> list[dict[str, Any]]:
        """Return the events to print: the first few, the last few, and the lasting splits in between.

        A lasting split is a branching or an invasion whose two lineages both have descendants at the end.
        """
        ancestors = {final_type.lineage for final_type in self.final}  # It grows as the loop goes back in time.
        printed = []
        for index, event in reversed(list(enumerate(self.events))):
            both_survive = False
            if event["event"] in ("branching", "invasion") and event["other"] in ancestors:
                both_survive = event["lineage"] in ancestors
                ancestors.add(event["lineage"])
            in_middle = _PRINTED_EVENTS_PER_END <= index < len(self.events) - _PRINTED_EVENTS_PER_END
            if both_survive or not in_middle:
                printed.append(event)
        return printed[::-1]

    def _json(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("outcome", "attractor", "time", "period", "events")}
        return {"final": [vars(final_type) for final_type in self.final], **fields}

    def _sheets(self) -> dict[str, Sheet]:
        return {"history": self.history, "events": Sheet.of(self.events)}

    def _shown(self) -> list[Sheet]:
        rows = ({name: event[name] for name in ("time", "event", "detail")} for event in self._printed_events())
        return [Sheet.of(rows)]


def describe_traits(
    inputs: Mapping[str, Any], evolving: list[tuple[str, str]], species: str, traits: dict[str, float], digits: int
) -> str:
    """Return the `traits` of one type of `species` as text, such as "x=0.3,y=2".

    `evolving` has the species and label of every trait that evolves, and `inputs` has each label's range.
    """
    ranges = [inputs["ranges"][label] for owner, label in evolving if owner == species]
    pairs = zip(traits.items(), ranges, strict=True)
    return ",".join(f"{name}={trait_text(value, ends, digits)}" for (name, value), ends in pairs)
