"""What sentences and figures call a model's traits, states and residents.

Every function takes a result's `inputs`, since a loaded result has no model to ask.
"""

from collections.abc import Mapping
from typing import Any


def owner_of_trait(inputs: Mapping[str, Any], trait: str) -> str:
    """Return the species that a trait or an action belongs to, or "" if at most one species has residents.

    A label such as "prey:x" always gives the species that it names.
    """
    prefix, _, name = trait.rpartition(":")
    if prefix or len(inputs.get("residents", ())) < 2:
        return prefix
    if inputs["analysis"] in ("singular", "sweep", "evolve", "track"):  # These can vary several species' traits.
        return str(inputs.get("owners", {}).get(name, ""))
    if inputs["analysis"] == "simulate":  # This reports every species' actions.
        return _species_with(inputs, "actions", name)
    return str(inputs["species"])


def owner_of_state(inputs: Mapping[str, Any], state: str) -> str:
    """Return the species that a state belongs to; or "" if it belongs to none, or the model has only one."""
    if len(_species_descriptions(inputs)) < 2:
        return ""
    return _species_with(inputs, "states", state)


def _species_with(inputs: Mapping[str, Any], group: str, name: str) -> str:
    """Return the first species that has `name` in its `group`, which is "states" or "actions"; or "" if none has."""
    for species, description in _species_descriptions(inputs).items():
        if name in description[group]:
            return species
    return ""


def _species_descriptions(inputs: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return species -> a dict that lists its "states" and its "actions"."""
    return dict(inputs.get("about", {}).get("species", {}))


def is_game(inputs: Mapping[str, Any]) -> bool:
    """True if the result's model is a `Game`."""
    return str(inputs.get("about", {}).get("kind", "")).startswith("game")


def abundance_noun(inputs: Mapping[str, Any]) -> str:
    """Return the word for how common a type is: "frequency" in a game, and otherwise "density"."""
    return "frequency" if is_game(inputs) else "density"


def constant_totals(inputs: Mapping[str, Any]) -> list[str]:
    """Return the names of the states that are always 1: the total density of each species in a game."""
    if not is_game(inputs):
        return []
    return [description["states"][0] for description in _species_descriptions(inputs).values()]


def trait_name(inputs: Mapping[str, Any], trait: str) -> str:
    """Return a trait's name for a sentence: "x", or "prey x" if its species needs naming."""
    without_prefix = trait.rpartition(":")[2]
    return f"{owner_of_trait(inputs, trait)} {without_prefix}".strip()


def state_name(inputs: Mapping[str, Any], state: str) -> str:
    """Return a state's name for a sentence: "N", or "prey N" if there are several species and the two names differ."""
    owner = owner_of_state(inputs, state)
    if not owner or owner.casefold() == state.casefold():
        return state
    return f"{owner} {state}"


def resident_name(inputs: Mapping[str, Any]) -> str:
    """Return a phrase for the studied species' resident, such as "the resident strategy x=0.5"."""
    residents = inputs["residents"]
    if inputs.get("empty"):
        return "the empty habitat"
    species = inputs["species"]
    types = inputs.get("types", {}).get(species, ())
    noun = "coalition" if len(types) > 1 else "strategy"
    if len(residents) > 1:
        noun = f"{species} {noun}"
    return f"the resident {noun} {residents[species]}"
