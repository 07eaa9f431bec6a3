"""The conversion of results to strict JSON and plain arrays, and back. Nothing is pickled, and reading runs no code.

A value that JSON lacks is written as an object with a tag, which is a key that starts with "$":

    {"$float": "nan"}                  a float that is not finite
    {"$array": name}                   an array, which is kept apart under this name
    {"$tuple": [...]}                  a tuple
    {"$dict": {...}}                   a dict with a key of its own that starts with "$"
    {"$fixed": traits}                 a `Fixed` strategy
    {"$table": columns, "name": ...}   a `Table`
    {"$type": name, field: ...}        an instance of the `Stored` dataclass of this name
"""

import dataclasses
import importlib
import math
import pkgutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError
from adaptive.core.strategy import Fixed
from adaptive.core.table import Table

_STORED_TYPES: dict[str, type["Stored"]] = {}
"""Every subclass of `Stored` that has been imported, by its name."""


class Stored:
    """The base of dataclasses that can be saved. Their class and field names are part of the file format."""

    def __init_subclass__(cls) -> None:
        _STORED_TYPES[cls.__name__] = cls


def encode(value: Any, arrays: dict[str, Array]) -> Any:
    """Return `value` as JSON data. Any arrays in it are added to `arrays`, and referred to by name."""
    return _encode(value, arrays, "")


def _encode(value: Any, arrays: dict[str, Array], path: str) -> Any:
    """Return `value` as JSON data.

    `path` is the value's place within the result, such as "attractors.0.time". An array is stored under that name.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        name = _array_name(path, arrays)
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, Stored) and dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"$type": type(value).__name__, **_encode_items(fields, arrays, path)}
    if isinstance(value, Fixed):
        return {"$fixed": value.traits}
    if isinstance(value, Table):
        return {"$table": _encode_items(value.columns, arrays, path), "name": value.label}
    if isinstance(value, Mapping):
        looks_tagged = any(key.startswith("$") for key in value)
        entries = _encode_items(value, arrays, path)
        return {"$dict": entries} if looks_tagged else entries
    if isinstance(value, list | tuple):
        by_index = _encode_items(dict(enumerate(value)), arrays, path)
        items = list(by_index.values())
        return items if isinstance(value, list) else {"$tuple": items}
    raise TypeError(f"Can't store a {type(value).__name__}.")


def _encode_items(items: Mapping[Any, Any], arrays: dict[str, Array], path: str) -> dict[Any, Any]:
    """Return the mapping at `path` with each of its values encoded."""
    return {key: _encode(item, arrays, f"{path}.{key}".lstrip(".")) for key, item in items.items()}


def _array_name(path: str, arrays: Mapping[str, Array]) -> str:
    """Return a new name for the array at `path`: the path itself if it is safe as a file's name, or else a number."""
    is_safe = all(character.isalnum() or character in "._" for character in path)
    if path and is_safe and path not in arrays:
        return path
    return f"array-{len(arrays)}"


def decode(data: Any, arrays: Mapping[str, Array]) -> Any:
    """Return the value that `encode` turned into this JSON data and these arrays."""
    if isinstance(data, list):
        return [decode(item, arrays) for item in data]
    if not isinstance(data, dict):
        return data
    if "$dict" in data:
        return {key: decode(item, arrays) for key, item in data["$dict"].items()}
    items = {key: decode(item, arrays) for key, item in data.items()}
    tag = next((key for key in items if key.startswith("$")), None)
    match tag:
        case "$float":
            return float(items["$float"])
        case "$array":
            return arrays[items["$array"]]
        case "$tuple":
            return tuple(items["$tuple"])
        case "$fixed":
            return Fixed(**items["$fixed"])
        case "$table":
            return Table(items["$table"]).named(items["name"])
        case "$type":
            stored_type = _stored_type(items.pop("$type"))
            return stored_type(**items)
    return items


def _stored_type(name: str) -> type[Stored]:
    """Return the subclass of `Stored` with this name, importing the modules of `adaptive.results` if need be."""
    if name not in _STORED_TYPES:
        package = importlib.import_module("adaptive.results")
        for module in pkgutil.iter_modules(package.__path__):  # Importing them defines every stored type.
            importlib.import_module(f"{package.__name__}.{module.name}")
    if name not in _STORED_TYPES:
        raise InputError(f"The result holds a {name!r}, which this version doesn't know. Upgrade to open it.")
    return _STORED_TYPES[name]


def to_plain_json(value: Any) -> Any:
    """Return `value` as JSON data without tags, for other programs to read.

    Arrays and tuples become lists, and numbers that are not finite become None. Unlike `encode`, this can't be undone.
    """
    if isinstance(value, np.ndarray):
        if value.ndim > 1:
            return [to_plain_json(row) for row in value]
        if value.ndim == 1 and (value.dtype.kind != "f" or np.isfinite(value).all()):
            return value.tolist()
        return [to_plain_json(item) for item in value.tolist()]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: to_plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain_json(item) for item in value]
    return value
