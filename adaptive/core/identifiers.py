"""Normalising names that users give as text.

Python normalises the names in source code, so that the micro sign becomes a Greek mu, and ϕ becomes φ. A name in a
string must be normalised likewise, by `errors.identifier`, or it would not match the attribute that the user's code
reads.
"""

import keyword
from collections.abc import Mapping
from typing import Any

from adaptive.core.errors import InputError, identifier

_ARGUMENTS_THAT_ARE_NAMES = ("species", "trait", "traits")
_ARGUMENTS_KEYED_BY_NAME = ("others", "start", "range", "ranges", "window", "parameters")


def is_field_name(name: object) -> bool:
    """True if `name` can be a field of a named tuple: an identifier that is no keyword and has no leading `_`."""
    return isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name) and name[0] != "_"


def normalise_names(names: Any) -> Any:
    """Return a name, or a list or tuple of names, normalised. Anything else is returned unchanged."""
    if isinstance(names, str):
        return identifier(names)
    if isinstance(names, list):
        return [normalise_names(name) for name in names]
    if isinstance(names, tuple):
        return tuple(normalise_names(name) for name in names)
    return names


def normalise_keys(values: Any) -> Any:
    """Return a mapping as a dict with normalised keys. Anything else is returned unchanged, for the caller to check."""
    if not isinstance(values, Mapping):
        return values
    normalised = {}
    for key, value in values.items():
        name = normalise_names(key)
        if name in normalised:
            raise InputError(f"{name} is given twice, in spellings that Python takes for the same name.")
        normalised[name] = value
    return normalised


def normalise_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of an analysis, or the entries of a scenario file, with their names normalised."""
    normalised = dict(arguments)
    for key in _ARGUMENTS_THAT_ARE_NAMES:
        if key in normalised:
            normalised[key] = normalise_names(normalised[key])
    for key in _ARGUMENTS_KEYED_BY_NAME:
        if key in normalised:
            normalised[key] = normalise_keys(normalised[key])
    return normalised
