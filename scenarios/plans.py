"""A scenario's own analyses, run together."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

import adaptive
from adaptive.analyses.unused_options import idle_option_notes, no_effect_note, requested
from adaptive.core.analysis_table import ANALYSES
from adaptive.core.errors import unknown
from adaptive.core.identifiers import with_identifiers
from adaptive.core.scenario import Scenario, ScenarioLike, as_scenario, several
from adaptive.core.settings import Options
from adaptive.core.tabular.header import is_frame
from adaptive.results.analyses import Analyses
from adaptive.results.base import Result
from adaptive.results.pip import Pip

AnalysisPlan = dict[str, dict[str, Any]]


class Showcase(dict[str, Any]):
    """The arguments of an analysis of a family of rules that a built-in scenario chooses to show.

    They suit only that family, so all are dropped if the user chooses other traits, or a resident that has its own.
    """


def _suits(own: Showcase, given: Mapping[str, Any], resident_has_traits: bool) -> bool:
    traits = given.get("traits") or given.get("trait") or ()
    named = [traits] if isinstance(traits, str) else list(traits)
    if named:
        return named == [own.get("trait") or own["traits"]]
    return not ("resident" in given and resident_has_traits)


def keywords(analysis: str) -> list[str]:
    """The keyword arguments that an analysis takes."""
    if analysis not in ANALYSES:
        raise unknown("analysis", analysis, ANALYSES)
    own = list(inspect.signature(getattr(adaptive, analysis)).parameters)[1:-1]
    return [*own, *Options.__annotations__]


def check_plan(analyses: Mapping[str, Mapping[str, Any]]) -> None:
    for analysis, arguments in analyses.items():
        valid = keywords(analysis)
        for key in arguments:
            if key not in valid:
                raise unknown(f"option of {analysis}:", key, valid)


def plan_for(scenario: Scenario, overrides: Mapping[str, Any], resident_has_traits: bool = True) -> AnalysisPlan:
    """The scenario's analyses, each with those of `overrides` that it takes."""
    mutants = overrides.get("mutants")
    first = "invade" if scenario.mutants or is_frame(mutants) or mutants else "attractors"
    usual = (first, "pip", "singular") if scenario._spec.evolves else ("attractors", "simulate")
    analyses = scenario.analyses or {name: {} for name in usual}
    check_plan(analyses)
    given = {key: value for key, value in with_identifiers(overrides).items() if value is not None}
    everything = (
        [key for analysis in ANALYSES for key in keywords(analysis)]
        if given.keys() - Options.__annotations__.keys()
        else []
    )
    for key in given.keys() - Options.__annotations__.keys() - set(everything):
        raise unknown("option", key, everything)
    plan = {}
    for analysis, own in analyses.items():
        valid = keywords(analysis)
        if isinstance(own, Showcase) and not _suits(own, given, resident_has_traits):
            own = {}
        arguments = with_identifiers(own) | {key: value for key, value in given.items() if key in valid}
        if "trait" in valid and given.get("traits"):
            traits = given["traits"]
            arguments["trait"] = traits if isinstance(traits, str) else traits[0]
            if isinstance(arguments.get("range"), Mapping):
                arguments["range"] = arguments["range"].get(arguments["trait"])
        if "strategies" in valid and "mutants" in given:
            arguments["strategies"] = given["mutants"]
        if scenario._is_none(given.get("resident")):
            unsuited = ANALYSES[analysis].needs_resident
        else:
            unsuited = bool({"trait", "traits"} & set(valid)) and analysis != "sweep" and not resident_has_traits
        if unsuited:
            arguments.pop("resident", None)  # It is drawn for the scenario's own family instead.
        plan[analysis] = arguments
    return plan


def carry_out(
    scenario: Scenario,
    plan: AnalysisPlan,
    overrides: Mapping[str, Any] | None = None,
    done: Mapping[str, Any] | None = None,
) -> Analyses:
    """Do the analyses of a plan, except those already `done`.

    `overrides` are those that it was made with; a note names any that was not used.
    """
    plan = {analysis: with_identifiers(arguments) for analysis, arguments in plan.items()}
    done = done or {}
    parts = {name: done[name] if name in done else getattr(adaptive, name)(scenario, **plan[name]) for name in plan}
    idle = {analysis: idle_option_notes(analysis, arguments, scenario) for analysis, arguments in plan.items()}
    used = {option for analysis in plan for option in requested(plan[analysis]) if option not in idle[analysis]}
    parts = {analysis: _noting(part, idle[analysis], used) for analysis, part in parts.items()}
    notes = [note for own in idle.values() for option, note in own.items() if option not in used]
    notes += _left_out(plan, with_identifiers(requested(overrides or {})))
    if isinstance(parts.get("pip"), Pip) and "singular" in parts:
        pip = parts["pip"]
        singular = parts["singular"]
        same = all(pip.inputs[key] == singular.inputs[key] for key in ("residents", "species"))
        if same and singular.profile is None and list(singular.ranges) == [pip.trait]:
            parts["pip"] = pip.marked(singular)
    inputs = next(iter(parts.values())).inputs | {"analysis": "run"}
    return Analyses(parts, inputs=inputs, notes=list(dict.fromkeys(notes)))


def _noting(part: Result, idle: dict[str, str], used: set[str]) -> Result:
    """A result with a note for each of its idle options, but none for those that another analysis has used."""
    notes = [note for note in part.notes if note not in idle.values()]
    return dataclasses.replace(part, notes=notes + [note for option, note in idle.items() if option not in used])


def _left_out(plan: AnalysisPlan, overrides: dict[str, Any]) -> list[str]:
    """Notes on the overrides that `plan_for` gave to no analysis, or held back from some."""
    taken = {option for arguments in plan.values() for option in arguments}
    taken |= {plural for option, plural in (("trait", "traits"), ("strategies", "mutants")) if option in taken}
    reason = f"none of the scenario's analyses ({', '.join(plan)}) takes it"
    notes = [no_effect_note(option, reason) for option in overrides if option not in taken and option != "resident"]
    traits = overrides.get("traits", ())
    alone = "traits" in taken and not any("traits" in arguments for arguments in plan.values())
    if alone and not isinstance(traits, str) and len(traits) > 1:
        notes.append(f"Only the first of the `traits` (--trait), {traits[0]}, is used: no analysis here takes several.")
    without = [analysis for analysis, arguments in plan.items() if "resident" not in arguments]
    if "resident" in overrides and without:
        notes.append(
            "The `resident` (--resident) has no traits to vary, so the scenario's own takes its place in "
            f"{', '.join(without)}."
        )
    return notes


def trait_of_pip(scenario: Scenario, arguments: Mapping[str, Any]) -> str:
    """The trait that a PIP with these arguments will be over."""
    from adaptive.ecology.setup.study import Study
    from adaptive.invasion.traits import choose_traits

    options: Any = {key: value for key, value in arguments.items() if key in Options.__annotations__}
    study = Study.of(scenario, options)
    study, (trait,) = choose_traits(study, arguments.get("trait"), arguments.get("range"), options, 1)
    return f"{study.species_spec.name}:{trait.name}" if len(study.spec.species) > 1 else trait.name


def has_traits(scenario: Scenario, options: Mapping[str, Any]) -> bool:
    """Whether the resident that `options` give, if any, has traits to draw a PIP over."""
    if scenario._is_none(options.get("resident")):
        return False
    return all(scenario.strategy(one, options.get("species")).traits for one in several(options.get("resident")))


def run(scenario: ScenarioLike, **options: Any) -> Analyses:
    """Do a scenario's analyses: by default its mutants' invasions, a PIP, and the singular points.

    Each option goes to every analysis that takes it. A note names one that none of them uses.
    """
    scenario = as_scenario(scenario)
    notes: list[str] = []
    if "resident" in options:
        from adaptive.results.saved_residents import unpacked

        options, notes = unpacked(options, scenario)
    whole = carry_out(scenario, plan_for(scenario, options, has_traits(scenario, options)), options)
    return dataclasses.replace(whole, notes=notes + whole.notes)
