"""A saved `evolve` result as the residents of a command or a scenario file. Its types become written strategies."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from adaptive import InputError, Scenario
from adaptive.core.scenario import several
from adaptive.results import saved_residents
from strategies.parsing import file_in, parse

Document = dict[str, Any]
_CALL = re.compile(r"\(.*\)\s*$")


def unfolded(
    arguments: Mapping[str, Any], scenario: Scenario, saved_in: Callable[[Path], Document]
) -> tuple[dict[str, Any], list[str]]:
    """`arguments`, with each `resident` that is a folder replaced by the types at its end; and notes.

    `saved_in` gives the scenario file of a folder, which says how its strategies were written.
    """
    given = several(arguments.get("resident"))
    if not any(saved_residents.is_folder(one, scenario) for one in given):
        return dict(arguments), []
    spec = scenario._spec
    notes = []
    types: dict[str, list[Any]] = {spec.species[spec.index(arguments.get("species"))].name: []}
    for one in given:
        if not saved_residents.is_folder(one, scenario):
            next(iter(types.values())).append(one)
            continue
        run = saved_residents.ending(one)
        document = saved_in(Path(one).expanduser())
        notes += saved_residents.caveats(run, scenario)
        for species, own in saved_residents.survivors(run, scenario).items():
            types.setdefault(species, []).extend(_text(written, species, scenario, document) for written in own)
    return saved_residents.with_residents(arguments, types, scenario), notes


def _texts(document: Document) -> Iterator[str]:
    for part in (document.get("analyses", {}).get("evolve", {}), document):
        for given in (part.get("resident"), *part.get("others", {}).values()):
            yield from several(given)
    yield from document.get("strategies", {}).values()


def _text(written: Mapping[str, Any], species: str, scenario: Scenario, document: Document) -> Any:
    traits = ",".join(f"{name}={value!r}" for name, value in written["traits"].items())
    if written["fixed"]:
        return traits
    for text in (*scenario.strategies, *_texts(document)):
        with contextlib.suppress(InputError):  # It may be meant for another species.
            if saved_residents.like(written, scenario.strategy(parse(text, scenario, species), species)):
                return _with_traits(text, written["traits"], traits, scenario, species)
    return saved_residents.rebuilt(written, (scenario.strategy(one, species) for one in scenario._defaults(species)))


def _with_traits(text: str, values: Mapping[str, float], traits: str, scenario: Scenario, species: str) -> Any:
    if not values:
        return text
    if file_in(text) or "=" not in text.partition("(")[0]:
        changed = f"{_CALL.sub('', text)}({traits})"
    else:
        changed = text
        for name, value in values.items():
            changed = re.sub(rf"(^|[,;])\s*{re.escape(name)}\s*=(?!=)[^,;]*", rf"\g<1>{name}={value!r}", changed)
    with contextlib.suppress(InputError):
        if scenario.strategy(parse(changed, scenario, species), species).traits == values:
            return changed
    return scenario.strategy(parse(text, scenario, species), species).with_traits(**values)
