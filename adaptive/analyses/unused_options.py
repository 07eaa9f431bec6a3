"""Finding the options that a user gave but that have no effect, so that a note can name each of them.

Such an option is called idle. Its reason is the clause that ends the note, as in "`samples` (--samples) has no effect:
a map is recorded at every step."

The table of analyses (`core/analysis_table.py`) says which numerical options, such as `steps` and `jobs`, an analysis
can ever use. Where the use of an option depends on the other arguments, the analysis says so in an `OptionRules`, which
it passes to `@analysis`.
"""

import importlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from adaptive.core.analysis_table import ANALYSES, LENGTHENING, SETTLING, SHARING
from adaptive.core.model.declarations import SpeciesSpec
from adaptive.core.scenario import Scenario, as_resident_list
from adaptive.core.strategy import Fixed

Arguments = Mapping[str, Any]
"""The arguments of one call of an analysis, by name, without the scenario."""

Reasons = dict[str, str]
"""A map from an option's name to why it has no effect. It may include options that the user didn't give."""

_WHY_NEVER_USED = {
    **dict.fromkeys(SETTLING, "runs for its `duration`, and looks for no attractor"),
    "starts": "follows only the scenario's start",
    **dict.fromkeys(LENGTHENING, "lengthens no averages"),
    "jobs": "shares out no work",
    "checkpoint": "keeps no checkpoint",
}
"""For each numerical option, why it has no effect in an analysis that never uses it.

In the note, the analysis's name goes in front, as in "`simulate` shares out no work".
"""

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
    "verify": False,
}
"""For each boolean option, the value that asks for nothing special. An option with this value never gets a note."""


class OptionRules(NamedTuple):
    """The rules that say which options one analysis uses. The first three are functions of a call's arguments.

    idle: returns the options that have no effect in this call, each with its reason. It need not cover the numerical
        options, which this module checks for every analysis.
    is_random: returns True if the analysis uses random numbers, and so `seed`, even when the model has no noise and
        only one start is tried.
    has_individuals: returns True if the analysis simulates individuals, in which case it also uses `jobs` and
        `checkpoint`. Unlike the other rules, this one may be called before the analysis has checked its arguments.
    picks_attractor: True if the analysis studies only one attractor, chosen by its argument `attractor`.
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
    """Return a map from option to note, for each of the `arguments` that can't affect the named analysis.

    Call this only after the analysis has accepted the arguments. The attractors that were found are not considered. For
    example, `tolerance` gets no note even if the attractor is an equilibrium, which has no sampling error to reduce.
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
    """Return the arguments that ask for something: those whose value is neither None nor the one in `_SWITCHED_OFF`."""
    return {
        name: value for name, value in arguments.items() if value is not None and value is not _SWITCHED_OFF.get(name)
    }


def no_effect_note(option: str, reason: str) -> str:
    """Return the note that an option has no effect. It gives the option's name in Python, and its flag if any."""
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
    """Return the numerical options that have no effect with this particular model and arguments, and why."""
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


# Functions that several analyses use in their `OptionRules`.


def always(arguments: Arguments, scenario: Scenario) -> bool:
    """Return True. An analysis that always uses random numbers passes this function as `OptionRules.is_random`."""
    return True


def idle_without_individuals(needed: str) -> Reasons:
    """Return why `size` and the related options have no effect when no individuals are simulated.

    `needed` names what the user must give to have individuals simulated, such as "the method `individuals`".
    """
    return dict.fromkeys(("size", "replicates", "mutation_rate", "turnover"), f"it needs {needed}")


def idle_with_individuals(scenario: Scenario) -> Reasons:
    """Return the options that have no effect even though individuals are simulated, and why: `turnover`, in a map."""
    if scenario._spec.continuous:
        return {}
    return {"turnover": "in a map all individuals are replaced at each step"}


def idle_resident(analysis: str, arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return why `resident` has no effect, if the analysis overwrites the resident's only action; or else {}.

    That happens when the species has one action, both the given and the default residents are fixed strategies, and
    that action is the trait that the analysis varies.
    """
    species_spec = _studied_species(arguments, scenario)
    if "resident" not in arguments or len(species_spec.actions) > 1:
        return {}
    residents = [*as_resident_list(arguments["resident"]), *scenario._default_residents(species_spec.name)]
    if not all(isinstance(scenario.strategy(resident, species_spec.name), Fixed) for resident in residents):
        return {}
    (action,) = species_spec.actions
    if possible_traits(arguments, scenario) not in ([action], [f"{species_spec.name}:{action}"]):
        return {}
    return {"resident": f"`{analysis}` gives the resident other values of {action}, which is all that it sets"}


def studied_residents(arguments: Arguments, scenario: Scenario) -> list[Any]:
    """Return the studied species' residents: those in the argument `resident`, or else the scenario's defaults."""
    return as_resident_list(arguments.get("resident")) or scenario._default_residents(
        _studied_species(arguments, scenario).name
    )


def possible_traits(arguments: Arguments, scenario: Scenario) -> list[str]:
    """Return the names of the traits that the analysis may vary.

    These are the traits named in the arguments, or else in the scenario. If neither names any, they are all the traits
    of the first resident, or the species' actions if there is no resident.
    """
    named = as_names(arguments.get("trait") or arguments.get("traits") or scenario.traits)
    if named:
        return named
    species_spec = _studied_species(arguments, scenario)
    residents = studied_residents(arguments, scenario)
    if residents:
        return list(scenario.strategy(residents[0], species_spec.name).traits)
    return list(species_spec.actions)


def as_names(names: Any) -> list[str]:
    """Return `names` as a list. The argument may be one name, several names, or None, which gives an empty list."""
    return [names] if isinstance(names, str) else list(names or ())


def _studied_species(arguments: Arguments, scenario: Scenario) -> SpeciesSpec:
    spec = scenario._spec
    return spec.species[spec.index(arguments.get("species"))]
