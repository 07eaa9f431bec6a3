"""Reading, checking and writing scenario files.

A document is the content of such a file: plain data, in which strategies are still text and every path is absolute.
`scenarios.loader` makes a `Scenario` of it.
"""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from adaptive import Fixed, InputError, Scenario
from adaptive.core.errors import is_span, unknown_name_error
from adaptive.core.identifiers import normalise_arguments
from adaptive.core.model.base import parameters
from adaptive.core.scenario import as_resident_list
from adaptive.core.settings import Settings
from adaptive.core.tabular.encodings import read_text
from adaptive.results.storage.folders import INDEX
from scenarios.catalogue import built_in
from strategies.parsing import file_in

Document = dict[str, Any]

FORMAT = 1
"""The version of the file format that is written, and the newest that can be read."""

SAVED_NAME = "scenario.toml"
"""The name of the scenario file in a result's folder, which repeats the run."""

SETTING_KEYS = tuple(Settings().affecting_results())
"""The numerical options that a file may set. They are those on which a result depends."""

STRATEGY_KEYS = ("resident", "mutants", "strategies", "others", "within")
"""The keys, of a document or of an analysis in it, that hold strategies."""

VARIED_KEYS = ("parameters", "vary")
"""The arguments of analyses that give each of some parameters a range or a list of values."""

_TABLE_KEYS = ("parameters", "start", "strategies", "others", "ranges")

_KEY_TYPES: dict[str, tuple[Any, str]] = {
    "format": (int, "a whole number"),
    **dict.fromkeys(("name", "description", "model"), (str, "text in quotes")),
    "resident": (str | list, "text in quotes, or a list of such"),
    **dict.fromkeys(("mutants", "traits"), (list, "a list of texts in quotes")),
    **dict.fromkeys(SETTING_KEYS, (int | float, "a number")),
    "shortcuts": (bool, "true or false"),
    **dict.fromkeys(_TABLE_KEYS, (dict, "a table")),
    "analyses": (dict | list, "a table, or a list of names"),
}
"""Each key that a document may have, with its type and that type's name in errors. Keys are written in this order."""

_OFTEN_MISPLACED = ("model", "resident", "mutants", "traits", "seed", "analyses")
"""Keys that belong at the top of a file. TOML puts any that is written below a table's heading into that table."""

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f]")
"""The control characters other than a newline. They are kept out of comments, where TOML forbids most of them."""


# Reading


def document_for(source: str) -> Document:
    """Return the document for a built-in scenario's name, FILE.toml, FILE.py, FILE.py:NAME or a result's folder."""
    path = Path(source).expanduser()
    if source not in built_in() and (path / SAVED_NAME).is_file():
        return read_document(path / SAVED_NAME)
    if path.suffix.lower() == ".toml":
        return read_document(path)
    return with_absolute_paths({"model": source})


def read_document(path: Path) -> Document:
    """Read and check a scenario file. Its `analyses` become a table, and its paths start from the file's folder."""
    document = _read_checked(path)
    if isinstance(document.get("analyses"), list):
        document["analyses"] = {name: {} for name in document["analyses"]}
    document = normalise_arguments(document)
    if "analyses" in document:
        document["analyses"] = {
            name: normalise_arguments(arguments) for name, arguments in document["analyses"].items()
        }
    document.setdefault("name", path.stem)
    folder = path.absolute().parent
    for table in (document, *document.get("analyses", {}).values()):
        if "resident" in table:
            table["resident"] = map_texts(table["resident"], lambda text, _: _resolve_result(text, folder, document))
    return map_paths(document, lambda file: folder / Path(file.replace("\\", "/")).expanduser())


def _read_checked(path: Path) -> Document:
    """Return the TOML data in a scenario file. The message of any error names the file."""
    try:
        document = tomllib.loads(read_text(path))
        _check_document(document)
    except tomllib.TOMLDecodeError as error:
        has_windows_path = "\\" in str(error) or "hex" in str(error)
        hint = " Write a path with / or in 'single quotes'." if has_windows_path else ""
        raise InputError(f"{path.name} is not valid TOML: {error}.{hint}") from None
    except RecursionError:
        raise InputError(f"{path.name} is nested past the limit of what can be read.") from None
    except InputError as error:
        raise InputError(str(error) if path.name in str(error) else f"{path.name}: {error}") from None
    return document


def _resolve_result(resident: str, folder: Path, document: Document) -> str:
    """Return the absolute path of the saved result that `resident` names relative to `folder`, or else `resident`.

    The name of a strategy is never taken for a path.
    """
    base = built_in().get(document["model"])
    if resident in document.get("strategies", {}) or (base and resident in base.strategies):
        return resident
    path = folder / Path(resident).expanduser()
    return path.as_posix() if os.path.isfile(path / INDEX) else resident


def _check_document(document: Document) -> None:
    """Refuse a newer format, an unknown, misplaced or missing key, and a value of the wrong type."""
    if isinstance(document.get("format"), int) and document["format"] > FORMAT:
        raise InputError(f"It has format {document['format']}, and this version reads up to {FORMAT}. Upgrade.")
    for key, value in document.items():
        _check_type(key, value)
    for table in _TABLE_KEYS:
        for key in document.get(table, {}):
            is_strategy_name = table == "strategies" and key == "resident"
            if key in _OFTEN_MISPLACED and not is_strategy_name:
                raise InputError(f"{key} comes after [{table}], and so is read as part of it. Move it to the top.")
    if document.get("resident") == []:
        raise InputError("resident is an empty list. Give at least one strategy.")
    if "model" not in document:
        raise InputError('It needs a model, as in model = "kaitala-2a" or model = "mine.py".')
    if isinstance(document.get("analyses"), dict):
        for name, arguments in document["analyses"].items():
            if not isinstance(arguments, dict):
                raise InputError(f"analyses.{name} must be a table, as in [analyses.{name}].")


def _check_type(key: str, value: Any) -> None:
    """Refuse an unknown key of a document, or a value that has the wrong type or holds entries that aren't text."""
    if key not in _KEY_TYPES:
        raise unknown_name_error("key", key, _KEY_TYPES)
    expected, words = _KEY_TYPES[key]
    if not isinstance(value, expected):
        raise InputError(f"{key} must be {words}, but is {value!r}.")
    if key == "strategies":
        entries = list(value.values())
    elif key == "others":
        entries = [resident for residents in value.values() for resident in as_resident_list(residents)]
    else:
        entries = value if isinstance(value, list) else []
    if not all(isinstance(entry, str) for entry in entries):
        raise InputError(f"Each entry of {key} must be text in quotes, but it is {value!r}.")


# Changing the texts in a document


def map_texts(value: Any, change: Callable[[str, str | None], Any], key: str | None = None) -> Any:
    """Return `value` with each string in it replaced by `change(text, key)`. Anything that isn't a string is kept.

    `value` may be a string, a list or a TOML table. `key` is the name of the table's entry that holds the string, such
    as a species in `others`. Outside any table it is None.
    """
    if isinstance(value, Mapping):
        return {name: map_texts(entry, change, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [change(entry, key) if isinstance(entry, str) else entry for entry in value]
    return change(value, key) if isinstance(value, str) else value


def map_paths(document: Document, new_path: Callable[[str], Path]) -> Document:
    """Return a document, or an analysis's arguments, with each model's or strategy's path changed by `new_path`."""

    def change(text: str, _key: str | None) -> str:
        file = file_in(text)
        return text if file is None else text.strip().replace(file, new_path(file).as_posix(), 1)

    result = dict(document)
    for key, value in document.items():
        if key == "model" or key in STRATEGY_KEYS:
            result[key] = map_texts(value, change)
    if "analyses" in document:
        result["analyses"] = {name: map_paths(arguments, new_path) for name, arguments in document["analyses"].items()}
    return result


def with_absolute_paths(document: Document) -> Document:
    """Return a document, or an analysis's arguments, with its files resolved against the working folder."""
    return map_paths(document, lambda file: Path(file).expanduser().absolute())


# Writing


def toml_text(document: Document, scenario: Scenario, comment: str = "") -> str:
    """Return a document as TOML, below a comment. Missing keys come from the `scenario` that was built from it."""
    fields = ("name", "description", "resident", "mutants", "traits", "start", "others", "ranges")
    defaults = _toml_data({"seed": 0, **scenario.settings, **{key: getattr(scenario, key) for key in fields}})
    values = {key: value for key, value in defaults.items() if value != []}
    values |= document
    values |= {"format": FORMAT, "parameters": _toml_data(parameters(scenario.model))}
    ordered = {key: values[key] for key in _KEY_TYPES if values.get(key) not in (None, {}, "")}
    comment_lines = _CONTROL_CHARACTERS.sub(" ", comment).splitlines()
    return "".join(f"# {line}\n" for line in comment_lines) + tomli_w.dumps(ordered)


def plan_as_toml_data(plan: Mapping[str, Mapping[str, Any]]) -> Document:
    """Return a plan as the table `analyses` of a document.

    A parameter's range becomes a table with `from` and `to`. TOML has no tuples, and a list would mean just two values.
    """
    data: Document = _toml_data(plan)
    for analysis, arguments in plan.items():
        for key in VARIED_KEYS:
            for name, values in (arguments.get(key) or {}).items():
                if isinstance(values, tuple) and is_span(values):
                    data[analysis][key][name] = {"from": values[0], "to": values[1]}
    return data


def _toml_data(value: Any) -> Any:
    """Return a value as data that TOML can hold, or None if TOML can't hold it, as with a Python function.

    Such values are left out of the file, and so come from the model's own definition when the file is read. A mapping
    loses only those entries. A list that contains any of them becomes None as a whole.
    """
    if isinstance(value, Fixed):
        return ",".join(f"{name}={amount!r}".removesuffix(".0") for name, amount in value.traits.items())
    if isinstance(value, Mapping):
        table = {key: _toml_data(entry) for key, entry in value.items()}
        return {key: entry for key, entry in table.items() if entry is not None}
    if isinstance(value, list | tuple):
        entries = [_toml_data(entry) for entry in value]
        return None if None in entries else entries
    return value if isinstance(value, bool | int | float | str) else None
