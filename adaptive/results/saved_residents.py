"""Taking the residents of an analysis from the end of an `evolve` result, in memory or saved in a folder.

In this module a `run` is such a result: an `Evolution` or a `Populations`.
"""

import contextlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from adaptive.core.errors import InputError
from adaptive.core.model.base import parameters
from adaptive.core.scenario import Scenario
from adaptive.core.strategy import Fixed, Strategy
from adaptive.results.base import Result
from adaptive.results.storage import folders


class SavedStrategy(dict[str, Any]):
    """A strategy as a result holds it: a dict of its `label`, its `traits`, and whether it is `fixed`.

    A saved result holds no code, so only the dict is saved, and it is loaded as a plain dict. A result that is still in
    memory also has the strategy itself, in the attribute `strategy`.
    """

    strategy: Strategy

    @classmethod
    def of(cls, strategy: Strategy) -> "SavedStrategy":
        saved = cls(label=strategy.label, traits=strategy.traits, fixed=isinstance(strategy, Fixed))
        saved.strategy = strategy
        return saved


def resolve_saved_residents(options: Mapping[str, Any], scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """Return an analysis's options, and notes, after resolving a `resident` that is an `evolve` result or its folder.

    Such a `resident` is replaced by the strategies at the end of that run, and the notes are from
    `notes_on_saved_residents`. Options with any other `resident` are returned unchanged, with no notes.
    """
    resident = options.get("resident")
    if not (isinstance(resident, Result) or is_saved_result(resident, scenario)):
        return dict(options), []
    run = find_evolve_result(resident)
    strategies = {}
    for species, saved_types in survivors(run, scenario).items():
        strategies[species] = [
            rebuild_strategy(saved, _scenario_strategies(scenario, species)) for saved in saved_types
        ]
    return with_residents(options, strategies, scenario), notes_on_saved_residents(run, scenario)


def is_saved_result(resident: object, scenario: Scenario) -> bool:
    """True if a resident was given as the path of a saved result. The name of a scenario's strategy never counts."""
    if isinstance(resident, str):
        return resident not in scenario.strategies and os.path.isfile(Path(resident).expanduser() / folders.INDEX)
    return isinstance(resident, os.PathLike)


def find_evolve_result(source: Any) -> Any:
    """Return the result of `evolve` within `source`, which is a result or the folder of a saved one."""
    result = source if isinstance(source, Result) else folders.read_result(Path(source).expanduser())
    for part in result._parts():
        if part.inputs.get("analysis") == "evolve":
            return part
    raise InputError(f"Residents can be taken from a result of `evolve`, not of `{result.inputs.get('analysis')}`.")


def survivors(run: Any, scenario: Scenario) -> dict[str, list[Mapping[str, Any]]]:
    """Return species of `scenario` -> its types at the end of an `evolve` result, each in a `SavedStrategy`'s form."""
    scenario_species = [species_spec.name for species_spec in scenario._spec.species if species_spec.actions]
    types_by_species = run._survivors()
    if len(scenario_species) == len(types_by_species) == 1:  # A lone species may be named after its model.
        types_by_species = dict(zip(scenario_species, types_by_species.values(), strict=True))
    for species in types_by_species:
        if species not in scenario_species:
            raise InputError(f"The `evolve` result is of the species {species}, which {scenario.name} doesn't have.")
    for species, types in types_by_species.items():
        if not types:
            raise InputError(f"The `evolve` result has no residents to take: {species} had died out by its end.")
    return dict(types_by_species)


def notes_on_saved_residents(run: Any, scenario: Scenario) -> list[str]:
    """Return notes if an `evolve` result was made with other parameters than the scenario's, or hadn't come to rest."""
    run_parameters = run.inputs["parameters"]
    changed = []
    for name, value in parameters(scenario.model).items():
        if isinstance(value, int | float | str) and run_parameters.get(name, value) != value:
            changed.append(f"{name} = {run_parameters[name]} (here {value})")
    notes = []
    if changed:
        notes.append(f"The residents evolved with other parameters: {', '.join(changed)}.")
    if run.outcome in ("cycle", "unfinished"):
        notes.append("The residents are from the last moment of an evolutionary run that had not come to rest.")
    return notes


def matching_family_member(saved: Mapping[str, Any], family: Strategy) -> Strategy | None:
    """Return the strategy `family` with the traits of a `SavedStrategy`, if that is the strategy which was saved.

    Return None if `family` lacks those traits, or if its label doesn't match the saved one.
    """
    with contextlib.suppress(InputError):
        member = family.with_traits(**saved["traits"])
        if saved["label"] in (member.label, family.label):
            return member
    return None


def rebuild_strategy(saved: Mapping[str, Any], families: Iterable[Strategy]) -> Strategy:
    """Return the strategy that a `SavedStrategy`, or the plain dict that was loaded in its place, describes.

    A loaded strategy that is not fixed needs code, so it must be one of `families` with other values of the traits.
    """
    if isinstance(saved, SavedStrategy):
        return saved.strategy
    if saved["fixed"]:
        return Fixed(**saved["traits"])
    for family in families:
        if member := matching_family_member(saved, family):
            return member
    raise InputError(
        f"The saved resident `{saved['label']}` is none of the scenario's strategies, and a result holds no code. "
        "Add it to the scenario's `strategies`, or give the residents themselves."
    )


def _scenario_strategies(scenario: Scenario, species: str) -> Iterable[Strategy]:
    """Yield each of the scenario's named and default strategies that suits this species."""
    for candidate in (*scenario.strategies, *scenario._default_residents(species)):
        with contextlib.suppress(InputError):  # The strategy may be meant for another species.
            yield scenario.strategy(candidate, species)


def with_residents(options: Mapping[str, Any], types: dict[str, list[Any]], scenario: Scenario) -> dict[str, Any]:
    """Return an analysis's options with `types` (species -> its strategies) as the residents.

    The studied species' types become `resident`, and the rest `others`. A species that the user already gave in
    `others` keeps that resident.
    """
    spec = scenario._spec
    studied = spec.species[spec.index(options.get("species"))].name
    by_species = {}
    for species, strategies in types.items():
        by_species[species] = strategies[0] if len(strategies) == 1 else strategies
    updated = dict(options)
    updated["resident"] = by_species.pop(studied, None)
    others = by_species | dict(options.get("others") or {})
    if others:
        updated["others"] = others
    return updated
