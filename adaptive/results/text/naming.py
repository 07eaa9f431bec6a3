"""What sentences and figures call a model's traits and states."""

from collections.abc import Mapping
from typing import Any


def owner_of_trait(inputs: Mapping[str, Any], trait: str) -> str:
    """The species that a trait or an action belongs to, if several species have any; otherwise nothing."""
    prefix, _, name = trait.rpartition(":")
    if prefix or len(inputs.get("residents", ())) < 2:
        return prefix
    if inputs["analysis"] in ("singular", "sweep", "evolve", "track"):
        return str(inputs.get("owners", {}).get(name, ""))
    if inputs["analysis"] == "simulate":
        return next((species for species, own in _species(inputs).items() if name in own["actions"]), "")
    return str(inputs["species"])


def owner_of_state(inputs: Mapping[str, Any], state: str) -> str:
    """The species that a state belongs to, if there are several; otherwise nothing."""
    species = _species(inputs)
    return next((name for name, own in species.items() if state in own["states"] and len(species) > 1), "")


def _species(inputs: Mapping[str, Any]) -> Mapping[str, Any]:
    return dict(inputs.get("about", {}).get("species", {}))


def is_game(inputs: Mapping[str, Any]) -> bool:
    return str(inputs.get("about", {}).get("kind", "")).startswith("game")


def abundance(inputs: Mapping[str, Any]) -> str:
    """What a type has so much of."""
    return "frequency" if is_game(inputs) else "density"


def constant_totals(inputs: Mapping[str, Any]) -> list[str]:
    """A game's densities, which are always 1."""
    return [own["states"][0] for own in _species(inputs).values()] if is_game(inputs) else []


def trait_name(inputs: Mapping[str, Any], trait: str) -> str:
    """A trait in a sentence, as "prey x"."""
    return f"{owner_of_trait(inputs, trait)} {trait.rpartition(':')[2]}".strip()


def state_name(inputs: Mapping[str, Any], state: str) -> str:
    owner = owner_of_state(inputs, state)
    return state if owner.casefold() in ("", state.casefold()) else f"{owner} {state}"


def resident_name(inputs: Mapping[str, Any]) -> str:
    """The studied species' resident, as "the resident strategy norm"."""
    residents = inputs["residents"]
    if inputs.get("empty"):
        return "the empty habitat"
    whose = f" {inputs['species']}" if len(residents) > 1 else ""
    noun = "coalition" if len(inputs.get("types", {}).get(inputs["species"], ())) > 1 else "strategy"
    return f"the resident{whose} {noun} {residents[inputs['species']]}"
