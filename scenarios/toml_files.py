"""Scenario files. A document is their content: plain data, with strategies as text and paths made absolute."""

import contextlib
import dataclasses
import itertools
import os
import re
import tomllib
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from adaptive import Fixed, InputError, Scenario
from adaptive.core.errors import interval, is_span, unknown
from adaptive.core.identifiers import spelled, with_identifiers
from adaptive.core.model.base import parameters
from adaptive.core.scenario import several
from adaptive.core.settings import Settings
from adaptive.core.tabular.encodings import read_text
from adaptive.results.storage.folders import INDEX
from scenarios.catalogue import built_in
from scenarios.plans import Showcase, check_plan
from scenarios.python_files import from_python
from strategies.parsing import file_in, parse

FORMAT = 1
SAVED = "scenario.toml"
SETTINGS = tuple(Settings().decisive())
Document = dict[str, Any]
_KEYS: dict[str, tuple[Any, str]] = {
    "format": (int, "a whole number"),
    **dict.fromkeys(("name", "description", "model"), (str, "text in quotes")),
    "resident": (str | list, "text in quotes, or a list of such"),
    **dict.fromkeys(("mutants", "traits"), (list, "a list of texts in quotes")),
    **dict.fromkeys(SETTINGS, (int | float, "a number")),
    "shortcuts": (bool, "true or false"),
    **dict.fromkeys(("parameters", "start", "strategies", "others", "ranges"), (dict, "a table")),
    "analyses": (dict | list, "a table, or a list of names"),
}
_STRATEGY_KEYS = ("resident", "mutants", "strategies", "others", "within")
_VARIED = ("parameters", "vary")
_MODEL_FILE = re.compile(r"(?P<file>.+\.py)(?::(?P<name>\w+))?", re.IGNORECASE)


def get(scenario: str | os.PathLike[str]) -> Scenario:
    """A built-in scenario by its name, or the one in FILE.toml, FILE.py, FILE.py:NAME or a result's folder."""
    return build(locate(os.fspath(scenario)))


def locate(text: str) -> Document:
    path = Path(text).expanduser()
    if text not in built_in() and (path / SAVED).is_file():
        return _read(path / SAVED)
    if path.suffix.lower() == ".toml":
        return _read(path)
    return relocated({"model": text}, lambda file: Path(file).expanduser().absolute())


def _read(path: Path) -> Document:
    try:
        document = tomllib.loads(read_text(path))
        _check(document)
    except tomllib.TOMLDecodeError as error:
        hint = " Write a path with / or in 'single quotes'." if "\\" in str(error) or "hex" in str(error) else ""
        raise InputError(f"{path.name} is not valid TOML: {error}.{hint}") from None
    except RecursionError:
        raise InputError(f"{path.name} is nested past the limit of what can be read.") from None
    except InputError as error:
        raise InputError(str(error) if path.name in str(error) else f"{path.name}: {error}") from None
    if isinstance(document.get("analyses"), list):
        document["analyses"] = {name: {} for name in document["analyses"]}
    document = with_identifiers(document)
    if "analyses" in document:
        document["analyses"] = {name: with_identifiers(own) for name, own in document["analyses"].items()}
    document.setdefault("name", path.stem)
    for part in (document, *document.get("analyses", {}).values()):
        if "resident" in part:
            part["resident"] = _each_text(part["resident"], lambda text, _: _beside(path, text, document))
    return relocated(document, lambda file: path.absolute().parent / Path(file.replace("\\", "/")).expanduser())


def _beside(path: Path, text: str, document: Document) -> str:
    """A resident's text; or, if it names a result's folder beside a scenario file, that folder's whole path."""
    names = [*document.get("strategies", {}), *getattr(built_in().get(document["model"]), "strategies", ())]
    folder = path.absolute().parent / Path(text).expanduser()
    return folder.as_posix() if text not in names and os.path.isfile(folder / INDEX) else text


def with_folders_read(arguments: Mapping[str, Any], scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """An analysis's arguments, with the types at the end of any folder among its residents; and notes on these."""
    if "resident" not in arguments:
        return dict(arguments), []
    from scenarios.saved_residents import unfolded

    return unfolded(arguments, scenario, lambda folder: _read(folder / SAVED) if (folder / SAVED).is_file() else {})


def _check(document: Document) -> None:
    if isinstance(document.get("format"), int) and document["format"] > FORMAT:
        raise InputError(f"It has format {document['format']}, and this version reads up to {FORMAT}. Upgrade.")
    for key, value in document.items():
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
        kind, words = _KEYS[key]
        if not isinstance(value, kind):
            raise InputError(f"{key} must be {words}, but is {value!r}.")
        parts = value if isinstance(value, list) else []
        if key in ("strategies", "others"):
            parts = [one for part in value.values() for one in (several(part) if key == "others" else [part])]
        if not all(isinstance(part, str) for part in parts):
            raise InputError(f"Each entry of {key} must be text in quotes, but it is {value!r}.")
    for table in ("parameters", "start", "strategies", "others", "ranges"):
        for key in document.get(table, {}).keys() & {"model", "resident", "mutants", "traits", "seed", "analyses"}:
            if table != "strategies" or key != "resident":
                raise InputError(f"{key} comes after [{table}], and so is read as part of it. Move it to the top.")
    if document.get("resident") == []:
        raise InputError("resident is an empty list. Give at least one strategy.")
    if "model" not in document:
        raise InputError('It needs a model, as in model = "kaitala-2a" or model = "mine.py".')
    analyses = document.get("analyses")
    for name, arguments in analyses.items() if isinstance(analyses, dict) else ():
        if not isinstance(arguments, dict):
            raise InputError(f"analyses.{name} must be a table, as in [analyses.{name}].")


def _each_text(value: Any, change: Callable[[str, str | None], Any], key: str | None = None) -> Any:
    """A strategy's text, or a list or table of them, changed. In a table each is also given its key."""
    if isinstance(value, Mapping):
        return {name: _each_text(part, change, name) for name, part in value.items()}
    if isinstance(value, list):
        return [change(part, key) if isinstance(part, str) else part for part in value]
    return change(value, key) if isinstance(value, str) else value


def relocated(document: Document, move: Callable[[str], Path]) -> Document:
    """A copy in which each file that the document names is at `move(file)`."""

    def change(text: str, _: str | None) -> str:
        file = file_in(text)
        return text if file is None else text.strip().replace(file, move(file).as_posix(), 1)

    result = {key: _each_text(v, change) if key in ("model", *_STRATEGY_KEYS) else v for key, v in document.items()}
    if "analyses" in document:
        result["analyses"] = {name: relocated(own, move) for name, own in document["analyses"].items()}
    return result


def read_strategies(arguments: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    """An analysis's arguments, with the strategies that are written as text read in."""
    result, notes = with_folders_read(arguments, scenario)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    for key in (key for key in _STRATEGY_KEYS if key in result and result[key] != "fixed"):
        result[key] = _each_text(result[key], lambda text, name: parse(text, scenario, name or result.get("species")))
    for key in _VARIED:
        if isinstance(result.get(key), Mapping):  # TOML has no tuples, so a range is a table or text.
            result[key] = {name: _swept(name, given) for name, given in result[key].items()}
    return result


def _swept(name: str, given: Any) -> Any:
    if isinstance(given, Mapping) and given.keys() != {"from", "to"}:
        raise InputError(f'Vary {name} over "LOW:HIGH" or over a list of values, not {given!r}.')
    return (given["from"], given["to"]) if isinstance(given, Mapping) else given


def _base(model: str) -> Scenario:
    if python := _MODEL_FILE.fullmatch(model):
        return from_python(Path(python["file"]), spelled(python["name"]))
    if model not in built_in():
        error = unknown("scenario", model, built_in())
        raise InputError(f"{error} Or give a file: FILE.toml or FILE.py.")
    return built_in()[model]


def build(document: Document) -> Scenario:
    """The scenario that a document describes: its model's, with whatever the document sets."""
    base = _base(document["model"])
    ranges = {name: interval(f"The range of {name}", ends) for name, ends in document.get("ranges", {}).items()}
    scenario = dataclasses.replace(
        base.set(**document.get("parameters", {})),
        **{key: document[key] for key in ("name", "description", "traits") if key in document},
        start={**base.start, **document.get("start", {})},
        ranges={**base.ranges, **ranges},
        settings={**base.settings, **{key: document[key] for key in SETTINGS if key in document}},
    )
    Settings(**scenario.settings)
    for name, text in document.get("strategies", {}).items():
        if not re.fullmatch(r"[\w-]+", name):
            raise InputError(f"A strategy's name has only letters, digits, _ and -, unlike {name!r}.")
        scenario = dataclasses.replace(
            scenario, strategies={**scenario.strategies, name: _for_any_species(text, scenario)}
        )
    chosen = read_strategies(
        {key: document[key] for key in ("resident", "mutants", "others") if key in document}, scenario
    )
    chosen["others"] = {**base.others, **chosen.get("others", {})}
    scenario = dataclasses.replace(scenario, **chosen)
    if chosen.get("resident") and not scenario._is_none(chosen["resident"]) and "traits" not in document:
        own = scenario.strategy(several(chosen["resident"])[0]).traits
        if own and not any(name.rpartition(":")[2] in own for name in scenario.traits):
            scenario = dataclasses.replace(scenario, traits=())
    if _has_its_own_family(document, base):
        plain = {name: {} if isinstance(own, Showcase) else own for name, own in scenario.analyses.items()}
        scenario = dataclasses.replace(scenario, analyses=plain)
    _check_traits(scenario, [*document.get("ranges", {}), *document.get("traits", [])])
    if "analyses" in document:
        check_plan(document["analyses"])
        analyses = {name: read_strategies(own, scenario) for name, own in document["analyses"].items()}
        scenario = dataclasses.replace(scenario, analyses=analyses)
    return scenario


def _has_its_own_family(document: Document, base: Scenario) -> bool:
    """Whether a document chooses other traits or another resident than its model's scenario has."""
    traits = tuple(document.get("traits", base.traits))
    resident = document.get("resident", base.resident)
    return traits != tuple(base.traits) or resident != base.resident


def _check_traits(scenario: Scenario, names: list[str]) -> None:
    known = []
    for kind in (kind for kind in scenario._spec.species if kind.actions and names):
        own = list(kind.actions)
        for given in (*scenario._defaults(kind.name), *scenario.strategies):
            with contextlib.suppress(InputError):  # It may be meant for another species.
                own += scenario.strategy(given, kind.name).traits
        known += own
        if len(scenario._spec.species) > 1:
            known += [f"{kind.name}:{name}" for name in own]
    for name in names:
        if name not in known:
            raise unknown("trait", name, known)


def _for_any_species(text: str, scenario: Scenario) -> Any:
    errors = []
    for kind in (kind for kind in scenario._spec.species if kind.actions):
        try:
            found = parse(text, scenario, kind.name)
            return scenario.strategy(found, kind.name) if isinstance(found, str) else found
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _writable(value: Any) -> Any:
    """A value as TOML data; None if it has no such form, and is left to the model to supply."""
    if isinstance(value, Fixed):
        return ",".join(f"{name}={amount!r}".removesuffix(".0") for name, amount in value.traits.items())
    if isinstance(value, Mapping):
        return {key: part for key, item in value.items() if (part := _writable(item)) is not None}
    if isinstance(value, list | tuple):
        parts = [_writable(part) for part in value]
        return None if None in parts else parts
    return value if isinstance(value, bool | int | float | str) else None


def written_plan(plan: Mapping[str, Mapping[str, Any]]) -> Document:
    """Analyses as a document holds them."""
    result: Document = _writable(plan)
    for (analysis, arguments), key in itertools.product(plan.items(), _VARIED):
        for name, ends in (arguments.get(key) or {}).items():
            if isinstance(ends, tuple) and is_span(ends):
                result[analysis][key][name] = {"from": ends[0], "to": ends[1]}
    return result


def dumps(document: Document, scenario: Scenario, comment: str = "") -> str:
    """A document as TOML, with the values that it leaves to its model written out."""
    fields = ("name", "description", "resident", "mutants", "traits", "start", "others", "ranges")
    defaults = {"seed": 0, **scenario.settings, **{key: getattr(scenario, key) for key in fields}}
    written = {key: value for key, value in _writable(defaults).items() if value != []}
    full = written | document | {"format": FORMAT, "parameters": _writable(parameters(scenario.model))}
    ordered = {key: full[key] for key in _KEYS if full.get(key) not in (None, {}, "")}
    heading = "".join(f"# {line}\n" for line in re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", " ", comment).splitlines())
    return heading + tomli_w.dumps(ordered)
