"""The checks and choices of evolving traits that `singular`, `evolve`, `sweep` and `track` share."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from adaptive.core.errors import InputError
from adaptive.core.model.base import parameters
from adaptive.core.settings import Options
from adaptive.ecology.setup.study import Study
from adaptive.evolution.gradients.mutation import Mutation, with_mutation
from adaptive.evolution.gradients.trait_point import in_species_order
from adaptive.invasion.traits import Ranges, Trait, choose_traits, held_fixed, on_log_scale, species_of_traits


class TraitSetup(NamedTuple):
    """A study whose residents have the evolving traits, those traits in order of species, and notes on scales."""

    study: Study
    traits: list[Trait]
    notes: list[str]


def set_up_traits(
    study: Study,
    names: str | Sequence[str] | None,
    ranges: Ranges,
    options: Options,
    *,
    log: bool = False,
    mutation: Mutation = None,
    parameter_ranges: Mapping[str, tuple[float, float]] | None = None,
) -> TraitSetup:
    """Choose the evolving traits, and give each its range, its scale and its mutational covariances.

    names, ranges, options, log, mutation: the user's arguments, as `singular` describes `traits`, `range` and the rest.
    parameter_ranges: the (low, high) of any parameters that are varied, to which `log` applies too.
    """
    study, traits = choose_traits(study, names, ranges, options)
    traits, notes = on_log_scale(traits, log, parameter_ranges)
    traits = with_mutation(study, traits, mutation)  # A matrix follows the user's order, so this precedes the sorting.
    return TraitSetup(study, in_species_order(traits), notes)


def require_not_varied(study: Study, traits: Sequence[Trait], varied: Collection[str], verb: str) -> None:
    """Refuse an evolving trait that is among the `varied` names, unless the model has a parameter of that name.

    `verb` is the analysis's word for "varied", for the message.
    """
    for trait in traits:
        if trait.name in varied and trait.name not in parameters(study.scenario.model):
            raise InputError(f"{trait.name} can't both be {verb} and evolve.")


def trait_inputs(study: Study, traits: Sequence[Trait], with_held: bool = True) -> dict[str, Any]:
    """Return the entries of a result's `inputs` that describe the evolving traits, and the residents' other traits."""
    inputs: dict[str, Any] = {
        "ranges": {trait.label: (trait.low, trait.high) for trait in traits},
        "owners": species_of_traits(study, traits),
    }
    if with_held:
        inputs["held"] = held_fixed(study, traits)
    return inputs
