"""The community at the end of an evolutionary run, in a form that can be the residents of another analysis."""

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
    """A strategy as it is saved: its label, its traits, and whether it is fixed. In memory it keeps the strategy."""

    strategy: Strategy

    @classmethod
    def of(cls, strategy: Strategy) -> "SavedStrategy":
        written = cls(label=strategy.label, traits=strategy.traits, fixed=isinstance(strategy, Fixed))
        written.strategy = strategy
        return written


def is_folder(given: object, scenario: Scenario) -> bool:
    """Whether a resident stands for a saved result. A name of one of the scenario's strategies never does."""
    if isinstance(given, str):
        return given not in scenario.strategies and os.path.isfile(Path(given).expanduser() / folders.INDEX)
    return isinstance(given, os.PathLike)


def ending(given: Any) -> Any:
    """The evolutionary run in a result, or in the folder of one."""
    result = given if isinstance(given, Result) else folders.read(Path(given).expanduser())
    for part in result._parts():
        if part.inputs.get("analysis") == "evolve":
            return part
    raise InputError(f"Residents can be taken from a result of `evolve`, not of `{result.inputs.get('analysis')}`.")


def survivors(run: Any, scenario: Scenario) -> dict[str, list[Mapping[str, Any]]]:
    """Species -> its types at the end of a run, as written."""
    known = [kind.name for kind in scenario._spec.species if kind.actions]
    found = run._survivors()
    if len(known) == len(found) == 1:  # A lone species may be named after its model.
        found = dict(zip(known, found.values(), strict=True))
    if strangers := [name for name in found if name not in known]:
        raise InputError(f"The `evolve` result is of the species {strangers[0]}, which {scenario.name} doesn't have.")
    if gone := [name for name, types in found.items() if not types]:
        raise InputError(f"The `evolve` result has no residents to take: {gone[0]} had died out by its end.")
    return dict(found)


def caveats(run: Any, scenario: Scenario) -> list[str]:
    """Notes on a run that hadn't come to rest, or was made with other parameters."""
    notes = []
    theirs = run.inputs["parameters"]
    ours = {name: value for name, value in parameters(scenario.model).items() if isinstance(value, int | float | str)}
    if changed := [f"{name} = {theirs[name]} (here {v})" for name, v in ours.items() if theirs.get(name, v) != v]:
        notes.append(f"The residents evolved with other parameters: {', '.join(changed)}.")
    if run.outcome in ("cycle", "unfinished"):
        notes.append("The residents are from the last moment of an evolutionary run that had not come to rest.")
    return notes


def like(written: Mapping[str, Any], family: Strategy) -> Strategy | None:
    """The member of a family that was written so, if it has one."""
    with contextlib.suppress(InputError):
        member = family.with_traits(**written["traits"])
        if written["label"] in (member.label, family.label):
            return member
    return None


def rebuilt(written: Mapping[str, Any], families: Iterable[Strategy]) -> Strategy:
    if isinstance(written, SavedStrategy):
        return written.strategy
    if written["fixed"]:
        return Fixed(**written["traits"])
    for family in families:
        if member := like(written, family):
            return member
    raise InputError(
        f"The saved resident `{written['label']}` is none of the scenario's strategies, and a result holds no code. "
        "Add it to the scenario's `strategies`, or give the residents themselves."
    )


def _families(scenario: Scenario, species: str) -> Iterable[Strategy]:
    for given in (*scenario.strategies, *scenario._defaults(species)):
        with contextlib.suppress(InputError):  # It may be meant for another species.
            yield scenario.strategy(given, species)


def with_residents(options: Mapping[str, Any], types: dict[str, list[Any]], scenario: Scenario) -> dict[str, Any]:
    """`options` with these types of each species as the residents, except where `others` names its own."""
    spec = scenario._spec
    studied = spec.species[spec.index(options.get("species"))].name
    plain = {name: own[0] if len(own) == 1 else own for name, own in types.items()}
    resident = plain.pop(studied, None)
    others = plain | dict(options.get("others") or {})
    return {**options, "resident": resident} | ({"others": others} if others else {})


def unpacked(options: Mapping[str, Any], scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """`options`, with a `resident` that is a result or its folder replaced by the types at its end; and notes."""
    given = options.get("resident")
    if not (isinstance(given, Result) or is_folder(given, scenario)):
        return dict(options), []
    run = ending(given)
    types = {
        species: [rebuilt(one, _families(scenario, species)) for one in own]
        for species, own in survivors(run, scenario).items()
    }
    return with_residents(options, types, scenario), caveats(run, scenario)
