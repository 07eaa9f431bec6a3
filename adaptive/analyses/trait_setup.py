"""Choosing and checking the traits that evolve, for `singular`, `evolve`, `sweep` and `track`."""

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
    """What `set_up_traits` returns.

    study: the study, with residents whose strategies have the evolving traits.
    traits: the evolving traits, sorted by species.
    notes: any notes on the option `log`, which can't apply to a range that isn't above 0.
    """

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
    """Choose the evolving traits, and give each its range, its linear or log scale, and its mutational covariances.

    names, ranges: the user's arguments `traits` and `range`, which `singular` describes.
    options, log, mutation: the user's arguments of the same names.
    parameter_ranges: the (low, high) of each parameter that the analysis varies. `log` applies to these ranges too.
    """
    study, traits = choose_traits(study, names, ranges, options)
    traits, notes = on_log_scale(traits, log, parameter_ranges)
    # A covariance matrix lists the traits in the user's order, so it must be read before they are sorted by species.
    traits = with_mutation(study, traits, mutation)
    return TraitSetup(study, in_species_order(traits), notes)


def require_not_varied(study: Study, traits: Sequence[Trait], varied: Collection[str], verb: str) -> None:
    """Refuse to let a trait evolve if the analysis also varies it as a parameter.

    varied: the names that the analysis varies. If a parameter of the model shares a trait's name, the name here means
        the parameter, and so there is no conflict.
    verb: "swept" or "varied", for the error message.
    """
    for trait in traits:
        if trait.name in varied and trait.name not in parameters(study.scenario.model):
            raise InputError(f"{trait.name} can't both be {verb} and evolve.")


def trait_inputs(study: Study, traits: Sequence[Trait], with_held: bool = True) -> dict[str, Any]:
    """Return the entries of a result's `inputs` that describe the traits.

    "ranges" has each evolving trait's range, and "owners" its species. "held" has the values of the residents' traits
    that don't evolve, and is included only if `with_held`.
    """
    inputs: dict[str, Any] = {
        "ranges": {trait.label: (trait.low, trait.high) for trait in traits},
        "owners": species_of_traits(study, traits),
    }
    if with_held:
        inputs["held"] = held_fixed(study, traits)
    return inputs
