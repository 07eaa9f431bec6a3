"""The residents from which evolution starts, whose traits must lie within their ranges."""

from collections.abc import Sequence

from adaptive.core.errors import InputError
from adaptive.core.settings import Options
from adaptive.ecology.setup.study import Study
from adaptive.invasion.traits import Trait


def start_in_range(study: Study, traits: Sequence[Trait], options: Options) -> Study:
    """Return the study with each default resident's `traits` moved to the nearest values within their ranges.

    A species with several residents is left as it is. If the user gave the option `resident`, so is every species whose
    resident was chosen (see `Study.chosen`).
    """
    for trait in traits:
        is_users_choice = trait.species in study.chosen and options.get("resident") is not None
        if is_users_choice or study.companions[trait.species]:
            continue
        resident = study.residents[trait.species]
        value = min(max(resident.traits[trait.name], trait.low), trait.high)
        study = study.with_types(trait.species, [resident.with_traits(**{trait.name: value})])
    return study


def require_in_range(study: Study, traits: Sequence[Trait]) -> None:
    """Raise InputError if any resident has a value of one of `traits` outside that trait's range."""
    for trait in traits:
        for resident in study.types(trait.species):
            value = resident.traits[trait.name]
            if not trait.low <= value <= trait.high:
                raise InputError(
                    f"Evolution starts from {trait.label} = {value:g}, outside its range [{trait.low:g}, "
                    f"{trait.high:g}]. Give a resident within the range."
                )
