"""Results as strict JSON and plain arrays, and back. Nothing is pickled, and reading runs no code."""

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

_TYPES: dict[str, type["Stored"]] = {}


class Stored:
    """The base of dataclasses that can be saved. Their class and field names are part of the file format."""

    def __init_subclass__(cls) -> None:
        _TYPES[cls.__name__] = cls


def encode(value: Any, arrays: dict[str, Array]) -> Any:
    """`value` as JSON data. Its arrays are added to `arrays`, and referred to by name."""
    return _encode(value, arrays, "")


def _encode(value: Any, arrays: dict[str, Array], path: str) -> Any:
    def inner(items: Mapping[Any, Any]) -> dict[Any, Any]:
        return {key: _encode(item, arrays, f"{path}.{key}".lstrip(".")) for key, item in items.items()}

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        usable = path and path not in arrays and all(c.isalnum() or c in "._" for c in path)
        name = path if usable else f"array-{len(arrays)}"
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, Stored) and dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"$type": type(value).__name__, **inner(fields)}
    if isinstance(value, Fixed):
        return {"$fixed": value.traits}
    if isinstance(value, Table):
        return {"$table": inner(value.columns), "name": value.label}
    if isinstance(value, Mapping):
        return {"$dict": inner(value)} if any(key.startswith("$") for key in value) else inner(value)
    if isinstance(value, list | tuple):
        items = list(inner(dict(enumerate(value))).values())
        return items if isinstance(value, list) else {"$tuple": items}
    raise TypeError(f"Can't store a {type(value).__name__}.")


def decode(data: Any, arrays: Mapping[str, Array]) -> Any:
    """The inverse of `encode`."""
    if isinstance(data, list):
        return [decode(item, arrays) for item in data]
    if not isinstance(data, dict):
        return data
    if "$dict" in data:
        return {key: decode(item, arrays) for key, item in data["$dict"].items()}
    items = {key: decode(item, arrays) for key, item in data.items()}
    match next((key for key in items if key.startswith("$")), None):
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
            return _stored_type(items.pop("$type"))(**items)
    return items


def _stored_type(name: str) -> type[Stored]:
    if name not in _TYPES:
        package = importlib.import_module("adaptive.results")
        for module in pkgutil.iter_modules(package.__path__):  # Importing them defines every stored type.
            importlib.import_module(f"{package.__name__}.{module.name}")
    if name not in _TYPES:
        raise InputError(f"The result holds a {name!r}, which this version doesn't know. Upgrade to open it.")
    return _TYPES[name]


def plain(value: Any) -> Any:
    """`value` for a reader of JSON: arrays become lists, and what is not finite becomes null."""
    if isinstance(value, np.ndarray):
        if value.ndim == 1 and (value.dtype.kind != "f" or np.isfinite(value).all()):
            return value.tolist()
        return [plain(item) for item in (value if value.ndim > 1 else value.tolist())]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value
