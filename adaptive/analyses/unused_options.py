"""Options that an analysis accepts but has no use for. Each is named in a note, so that none is silently ignored.

Such an option is called idle. The table of analyses says which numerical options an analysis can use at all. Whatever
depends on its other arguments is in its `OptionRules`, which its own file passes to `@analysis`.
"""

import importlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from adaptive.core.analysis_table import ANALYSES, LENGTHENING, SETTLING, SHARING
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.scenario import Scenario, several
from adaptive.core.strategy import Fixed

Arguments = Mapping[str, Any]
"""The arguments of one call of an analysis, by name, without the scenario."""

Reasons = dict[str, str]
"""For each option that would be idle if it were given, the reason, as the second half of a sentence."""

_WHY_NEVER_USED = {
    **dict.fromkeys(SETTLING, "runs for its `duration`, and looks for no attractor"),
    "starts": "follows only the scenario's start",
    **dict.fromkeys(LENGTHENING, "lengthens no averages"),
    "jobs": "shares out no work",
    "checkpoint": "keeps no checkpoint",
}
"""For each numerical option, what to say of an analysis that can't use it. The analysis's name goes in front."""

_IRREGULAR_FLAGS = {
    "mutants": "--mutant",
    "cues": "--cue",
    "traits": "--trait",
    "others": "--with",
    "parameters": "--vary",
}
"""The command's flag for each option whose flag is not simply its name."""

_WITHOUT_FLAG = ("shortcuts", "checkpoint", "window", "strategies", "ranges", "singular")
"""The options that have no flag of their own."""

_SWITCHED_OFF = {
    "progress": False,
    "shortcuts": True,
    "by_density": False,
    "log": False,
    "singular": False,
    "assemble": False,
}
"""For each option that is true or false, the value that asks for nothing and so needs no note."""


class OptionRules(NamedTuple):
    """How the options that one analysis uses depend on its arguments.

    idle: returns the reasons that are peculiar to this analysis.
    is_random: true if the analysis draws at random even from a single start of a model without noise.
    has_individuals: true if it simulates individuals, which is work for `jobs` and `checkpoint`. Unlike the other
        rules, this one may be called before the analysis has checked its arguments.
    picks_attractor: whether it studies only the attractor that its argument `attractor` picks.
    """

    idle: Callable[[Arguments, Scenario], Reasons] = lambda arguments, scenario: {}
    is_random: Callable[[Arguments, Scenario], bool] = lambda arguments, scenario: False
    has_individuals: Callable[[Arguments], bool] = lambda arguments: False
    picks_attractor: bool = False


def usable_options(analysis: str, arguments: Arguments) -> tuple[str, ...]:
    """Return the numerical options that the named analysis can use with these arguments."""
    usable = ANALYSES[analysis].numerical_options
    if _rules_of(analysis).has_individuals(arguments):
        return (*usable, *SHARING)
    return usable


def idle_option_notes(analysis: str, arguments: Arguments, scenario: Scenario) -> dict[str, str]:
    """Return a note for each of the `arguments` that can make no difference to the named analysis, by option.

    Call this only after the analysis has accepted the arguments. An option that only this run's attractors make idle,
    as an equilibrium does `tolerance`, counts as used.
    """
    arguments = requested(arguments)
    reasons = _idle_numerical_options(analysis, arguments, scenario)
    reasons |= _rules_of(analysis).idle(arguments, scenario)
    usable = usable_options(analysis, arguments)
    for option, why in _WHY_NEVER_USED.items():
        if option not in usable:
            reasons[option] = f"`{analysis}` {why}"
    return {option: no_effect_note(option, reasons[option]) for option in arguments if option in reasons}


def requested(arguments: Arguments) -> dict[str, Any]:
    """Return the arguments that ask for something: those that are neither None nor switched off."""
    return {
        name: value for name, value in arguments.items() if value is not None and value is not _SWITCHED_OFF.get(name)
    }


def no_effect_note(option: str, reason: str) -> str:
    """Return the note on an idle option, which names it both as in Python and as in the command."""
    if option in _WITHOUT_FLAG:
        return f"`{option}` has no effect: {reason}."
    flag = _IRREGULAR_FLAGS.get(option, f"--{option.replace('_', '-')}")
    return f"`{option}` ({flag}) has no effect: {reason}."


def _rules_of(analysis: str) -> OptionRules:
    """Return the rules that the named analysis passed to `@analysis`."""
    module = importlib.import_module(f"{__package__}.{analysis}")
    rules: OptionRules = getattr(module, analysis).option_rules
    return rules


def _idle_numerical_options(analysis: str, arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return the reasons for numerical options that the analysis can use, but not with this model and arguments."""
    rules = _rules_of(analysis)
    settings = {**scenario.settings, **arguments}
    reasons = {}
    if settings.get("tolerance") is None:
        reasons["max_steps"] = "it caps the lengthening that `tolerance` asks for, and there is no `tolerance`"
    if scenario._spec.continuous:
        reasons["shortcuts"] = "it applies only to maps"
    if rules.picks_attractor and not arguments.get("attractor"):
        reasons["starts"] = "attractor 0 is the one that the scenario's own start reaches"
    uses_starts = "starts" in ANALYSES[analysis].numerical_options and "starts" not in reasons
    scatters_starts = uses_starts and settings.get("starts") != 1
    has_chance = scenario._spec.noise or scatters_starts or rules.has_individuals(arguments)
    if not (has_chance or rules.is_random(arguments, scenario)):
        reasons["seed"] = f"the model has no noise, and from a single start `{analysis}` draws nothing at random"
    return reasons


# Parts of rules that several analyses share.


def always(arguments: Arguments, scenario: Scenario) -> bool:
    """Return True. This is the rule `is_random` of an analysis that draws at random whatever its arguments."""
    return True


def idle_without_individuals(needed: str) -> Reasons:
    """Return the reasons for the options of individuals where none are simulated. `needed` says what would do so."""
    return dict.fromkeys(("size", "replicates", "mutation_rate", "turnover"), f"it needs {needed}")


def idle_with_individuals(scenario: Scenario) -> Reasons:
    """Return the reasons for the options of individuals where these are simulated."""
    if scenario._spec.continuous:
        return {}
    return {"turnover": "in a map all individuals are replaced at each step"}


def idle_resident(analysis: str, arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return the reason for a `resident` that only fixes its species' one action, where the analysis varies that."""
    species_spec = _studied_species(arguments, scenario)
    if "resident" not in arguments or len(species_spec.actions) > 1:
        return {}
    residents = [*several(arguments["resident"]), *scenario._defaults(species_spec.name)]
    if not all(isinstance(scenario.strategy(resident, species_spec.name), Fixed) for resident in residents):
        return {}
    (action,) = species_spec.actions
    if possible_traits(arguments, scenario) not in ([action], [f"{species_spec.name}:{action}"]):
        return {}
    return {"resident": f"`{analysis}` gives the resident other values of {action}, which is all that it sets"}


def studied_residents(arguments: Arguments, scenario: Scenario) -> list[Any]:
    """Return the resident types of the studied species, as the arguments or else the scenario give them."""
    return several(arguments.get("resident")) or scenario._defaults(_studied_species(arguments, scenario).name)


def possible_traits(arguments: Arguments, scenario: Scenario) -> list[str]:
    """Return the traits that the arguments or the scenario name, or else all that might be chosen by default."""
    named = as_names(arguments.get("trait") or arguments.get("traits") or scenario.traits)
    if named:
        return named
    species_spec = _studied_species(arguments, scenario)
    residents = studied_residents(arguments, scenario)
    if residents:
        return list(scenario.strategy(residents[0], species_spec.name).traits)
    return list(species_spec.actions)


def as_names(names: Any) -> list[str]:
    """Return None, one name or several names as a list."""
    return [names] if isinstance(names, str) else list(names or ())


def _studied_species(arguments: Arguments, scenario: Scenario) -> SpeciesSpec:
    spec = scenario._spec
    return spec.species[spec.index(arguments.get("species"))]
