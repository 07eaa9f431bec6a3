"""Names as Python reads them. In code it turns µ into μ and ϕ into φ, so names given as text must follow."""

import keyword
from collections.abc import Mapping
from typing import Any

from adaptive.core.errors import InputError, identifier

_NAMES = ("species", "trait", "traits")
_KEYED_BY_NAME = ("others", "start", "range", "ranges", "window", "parameters")


def is_plain(name: object) -> bool:
    """Whether it can be the name of a struct's field, and be read as `value.name`."""
    return isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name) and name[0] != "_"


def keyed(values: Any) -> Any:
    """A mapping with its keys as identifiers. Anything else is left as it is, for its own check to refuse."""
    if not isinstance(values, Mapping):
        return values
    found = {}
    for key, value in values.items():
        name = spelled(key)
        if name in found:
            raise InputError(f"{name} is given twice, in spellings that Python takes for the same name.")
        found[name] = value
    return found


def spelled(names: Any) -> Any:
    """A name, or a list or tuple of names, as identifiers. Anything else is left as it is."""
    if isinstance(names, list):
        return [spelled(name) for name in names]
    if isinstance(names, tuple):
        return tuple(spelled(name) for name in names)
    return identifier(names) if isinstance(names, str) else names


def with_identifiers(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of an analysis, or the keys of a scenario file, with each name in them an identifier."""
    found = dict(arguments)
    found |= {key: spelled(found[key]) for key in _NAMES if key in found}
    found |= {key: keyed(found[key]) for key in _KEYED_BY_NAME if key in found}
    return found
