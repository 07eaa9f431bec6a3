"""The function `run`, and the plans that it and the command carry out.

A plan names some analyses, each with its keyword arguments. Overrides are the options that the user gives for the whole
run. Each override goes to every analysis that takes it, and replaces the scenario's own value.
"""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import adaptive
from adaptive.analyses.unused_options import Arguments, as_names, idle_option_notes, no_effect_note, requested
from adaptive.core.analysis_table import ANALYSES
from adaptive.core.errors import unknown_name_error
from adaptive.core.identifiers import normalise_arguments
from adaptive.core.scenario import Scenario, ScenarioLike, as_resident_list, as_scenario
from adaptive.core.settings import Options
from adaptive.core.tabular.header import is_frame
from adaptive.results.analyses import Analyses
from adaptive.results.base import Result
from adaptive.results.pip import Pip

AnalysisPlan = dict[str, dict[str, Any]]
"""The keyword arguments of each analysis, in the order in which the analyses are done."""


class Showcase(dict[str, Any]):
    """Arguments that a built-in scenario gives an analysis in order to show one trait, such as Kaitala's `perception`.

    The arguments suit only that trait. They are kept if the user names exactly that trait. They are all dropped if the
    user names any other trait, or names none but gives a resident that has traits.
    """


def run(scenario: ScenarioLike, **options: Any) -> Analyses:
    """Do a scenario's analyses: by default its mutants' invasions, a PIP, and the singular points.

    Each option goes to every analysis that takes it. A note names any option that none of them uses.
    """
    scenario = as_scenario(scenario)
    resident_notes: list[str] = []
    if "resident" in options:
        from adaptive.results.saved_residents import resolve_saved_residents

        options, resident_notes = resolve_saved_residents(options, scenario)
    plan = plan_for(scenario, options, resident_has_traits(scenario, options))
    result = carry_out(scenario, plan, options)
    return dataclasses.replace(result, notes=resident_notes + result.notes)


# Making a plan


def keywords(analysis: str) -> list[str]:
    """Return the keyword arguments that the named analysis takes: its own, and then those that all share."""
    if analysis not in ANALYSES:
        raise unknown_name_error("analysis", analysis, ANALYSES)
    _scenario, *own_keywords, _options = inspect.signature(getattr(adaptive, analysis)).parameters
    return [*own_keywords, *Options.__annotations__]


def check_plan(plan: Mapping[str, Arguments]) -> None:
    """Refuse a plan that names an unknown analysis, or gives one an argument that it doesn't take."""
    for analysis, arguments in plan.items():
        valid = keywords(analysis)
        for key in arguments:
            if key not in valid:
                raise unknown_name_error(f"option of {analysis}:", key, valid)


def resident_has_traits(scenario: Scenario, options: Arguments) -> bool:
    """True unless `options` give a resident that has no traits to vary, or is `none`."""
    resident = options.get("resident")
    if scenario._means_empty_habitat(resident):
        return False
    return all(scenario.strategy(strategy, options.get("species")).traits for strategy in as_resident_list(resident))


def plan_for(scenario: Scenario, overrides: Arguments, has_traits: bool = True) -> AnalysisPlan:
    """Return the scenario's analyses, each with those of `overrides` that it takes.

    `has_traits` is the result of `resident_has_traits` for these overrides. The caller supplies it, because the
    strategies in `overrides` may still be text that has not been parsed.
    """
    analyses = scenario.analyses or {name: {} for name in _default_analyses(scenario, overrides)}
    check_plan(analyses)
    overrides = {key: value for key, value in normalise_arguments(overrides).items() if value is not None}
    _check_overrides(overrides)
    plan = {}
    for analysis, defaults in analyses.items():
        if isinstance(defaults, Showcase) and not _showcase_applies(defaults, overrides, has_traits):
            defaults = {}
        arguments = _with_overrides(analysis, defaults, overrides)
        if not _can_study_resident(analysis, scenario._means_empty_habitat(overrides.get("resident")), has_traits):
            arguments.pop("resident", None)  # The analysis studies the scenario's own resident instead.
        plan[analysis] = arguments
    return plan


def _default_analyses(scenario: Scenario, overrides: Arguments) -> tuple[str, ...]:
    """Return the analyses of a scenario that names none of its own."""
    if not scenario._spec.evolves:
        return ("attractors", "simulate")
    mutants = overrides.get("mutants")
    has_mutants = scenario.mutants or is_frame(mutants) or mutants  # A DataFrame has no truth value.
    return ("invade" if has_mutants else "attractors", "pip", "singular")


def _check_overrides(overrides: Arguments) -> None:
    """Refuse an option that no analysis at all takes."""
    unshared = [key for key in overrides if key not in Options.__annotations__]
    if not unshared:
        return  # Listing the keywords would import every analysis.
    valid = [key for analysis in ANALYSES for key in keywords(analysis)]
    for key in unshared:
        if key not in valid:
            raise unknown_name_error("option", key, valid)


def _showcase_applies(showcase: Showcase, overrides: Arguments, has_traits: bool) -> bool:
    """True if a showcase's arguments should be kept, given the user's overrides.

    If the user names traits, they must be exactly the showcase's one trait. Otherwise the arguments are kept unless the
    user gives a resident that has traits of its own, which `has_traits` tells.
    """
    traits = as_names(overrides.get("traits") or overrides.get("trait"))
    if traits:
        showcase_trait = showcase.get("trait") or showcase["traits"]  # The key depends on the analysis.
        return traits == [showcase_trait]
    return not ("resident" in overrides and has_traits)


def _with_overrides(analysis: str, defaults: Arguments, overrides: Arguments) -> dict[str, Any]:
    """Return an analysis's arguments: its `defaults`, updated with the overrides that it accepts.

    Two overrides are also passed on under another name. An analysis that takes a single `trait` gets the first of
    `traits`. An analysis that takes `strategies` gets the `mutants`.
    """
    valid = keywords(analysis)
    arguments = normalise_arguments(defaults) | {key: value for key, value in overrides.items() if key in valid}
    if "trait" in valid and overrides.get("traits"):
        traits = overrides["traits"]
        arguments["trait"] = traits if isinstance(traits, str) else traits[0]
        if isinstance(arguments.get("range"), Mapping):
            arguments["range"] = arguments["range"].get(arguments["trait"])
    if "strategies" in valid and "mutants" in overrides:
        arguments["strategies"] = overrides["mutants"]
    return arguments


def _can_study_resident(analysis: str, is_none: bool, has_traits: bool) -> bool:
    """True if the named analysis can study the resident that the user gave.

    is_none: whether that resident is `none`, the empty habitat.
    has_traits: whether that resident has traits that an analysis could vary.
    """
    row = ANALYSES[analysis]
    if is_none:
        return not row.needs_resident
    valid = keywords(analysis)
    needs_traits = row.needs_actions and ("trait" in valid or "traits" in valid)
    return has_traits or not needs_traits


def trait_of_pip(scenario: Scenario, arguments: Arguments) -> str:
    """Return the name of the trait on the axes of a PIP with these arguments.

    In a model with several species, the name has the form SPECIES:TRAIT.
    """
    from adaptive.ecology.setup.study import Study
    from adaptive.invasion.traits import choose_traits

    options: Any = {key: value for key, value in arguments.items() if key in Options.__annotations__}
    study = Study.of(scenario, options)
    study, (trait,) = choose_traits(study, arguments.get("trait"), arguments.get("range"), options, 1)
    return f"{study.species_spec.name}:{trait.name}" if len(study.spec.species) > 1 else trait.name


# Carrying out a plan


def carry_out(
    scenario: Scenario,
    plan: AnalysisPlan,
    overrides: Arguments | None = None,
    done: Mapping[str, Result] | None = None,
) -> Analyses:
    """Do the analyses of a plan, except those whose results are already in `done`, and return all the results.

    `overrides` are those that the plan was made with. A note names each option that no analysis used.
    """
    plan = {analysis: normalise_arguments(arguments) for analysis, arguments in plan.items()}
    parts = {}
    for analysis, arguments in plan.items():
        if done and analysis in done:
            parts[analysis] = done[analysis]
        else:
            parts[analysis] = getattr(adaptive, analysis)(scenario, **arguments)

    # An option that one analysis has used needs no note from the others.
    idle = {analysis: idle_option_notes(analysis, arguments, scenario) for analysis, arguments in plan.items()}
    used: set[str] = set()
    for analysis, arguments in plan.items():
        used |= requested(arguments).keys() - idle[analysis].keys()
    notes = []
    for analysis, part in parts.items():
        idle_everywhere = [note for option, note in idle[analysis].items() if option not in used]
        other_notes = [note for note in part.notes if note not in idle[analysis].values()]
        parts[analysis] = dataclasses.replace(part, notes=other_notes + idle_everywhere)
        notes += idle_everywhere
    notes += _withheld_override_notes(plan, normalise_arguments(requested(overrides or {})))

    pip = parts.get("pip")
    if isinstance(pip, Pip) and "singular" in parts:
        parts["pip"] = _marked_if_alike(pip, parts["singular"])
    first_part = next(iter(parts.values()))
    return Analyses(parts, inputs=first_part.inputs | {"analysis": "run"}, notes=list(dict.fromkeys(notes)))


def _marked_if_alike(pip: Pip, singular: Any) -> Pip:
    """Return the PIP with the points of `singular`, a result of that analysis, marked on it.

    The PIP is returned unchanged unless both results are for the same trait and the same single resident.
    """
    same_residents = all(pip.inputs[key] == singular.inputs[key] for key in ("residents", "species"))
    is_coalition = singular.profile is not None
    if same_residents and not is_coalition and list(singular.ranges) == [pip.trait]:
        return pip.marked(singular)
    return pip


def _withheld_override_notes(plan: AnalysisPlan, overrides: Arguments) -> list[str]:
    """Return notes on the overrides that the plan doesn't use in full.

    There are three cases: no analysis takes the option; only the first of several `traits` is used; or some analyses
    can't study the given `resident`, and use the scenario's instead.
    """
    planned = {option for arguments in plan.values() for option in arguments}
    taken = {*planned, "resident"}  # The resident has a note of its own, below.
    if "trait" in planned:
        taken.add("traits")
    if "strategies" in planned:
        taken.add("mutants")
    reason = f"none of the scenario's analyses ({', '.join(plan)}) takes it"
    notes = [no_effect_note(option, reason) for option in overrides if option not in taken]

    traits = overrides.get("traits", ())
    takes_one_trait = "trait" in planned and "traits" not in planned
    if takes_one_trait and not isinstance(traits, str) and len(traits) > 1:
        notes.append(f"Only the first of the `traits` (--trait), {traits[0]}, is used: no analysis here takes several.")

    without_resident = [analysis for analysis, arguments in plan.items() if "resident" not in arguments]
    if "resident" in overrides and without_resident:
        notes.append(
            "The `resident` (--resident) has no traits to vary, so the scenario's own takes its place in "
            f"{', '.join(without_resident)}."
        )
    return notes
