"""The plain objects that the user's code is given, and the numbers that it returns."""

import collections
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from adaptive.core.errors import identifier
from adaptive.core.identifiers import is_field_name


class NoAnswer(Exception):
    """The reference method can't find this exponent. The message says why, as a whole sentence."""


def named(values: Mapping[str, Any]) -> Any:
    """Return a tuple whose entries can also be read as `result.name` and as `result["name"]`."""
    return tuple.__new__(_tuple_class(tuple(values)), values.values())


@functools.lru_cache(maxsize=256)
def _tuple_class(names: tuple[str, ...]) -> Any:
    def item(self: Any, key: Any) -> Any:
        return getattr(self, identifier(key)) if isinstance(key, str) else tuple.__getitem__(self, key)

    def contains(self: Any, key: Any) -> bool:
        return identifier(key) in self._fields if isinstance(key, str) else tuple.__contains__(self, key)

    base = collections.namedtuple("Named", [identifier(name) for name in names])  # type: ignore[misc]
    return type("Named", (base,), {"__getitem__": item, "__contains__": contains, "__slots__": ()})


def as_environment(returned: Any) -> Any:
    """Return what a model's `environment` gave, with a dict's entries readable as attributes."""
    if isinstance(returned, dict) and _are_names(tuple(returned)):
        return named(returned)
    return returned


@functools.lru_cache(maxsize=256)
def _are_names(keys: tuple[Any, ...]) -> bool:
    return all(map(is_field_name, keys))


def in_order(returned: Any, names: Sequence[str]) -> list[Any]:
    """Return one value for each name, from a dict, a sequence or a lone value that the user's code returned."""
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    if isinstance(returned, Mapping):
        by_name = {identifier(name): value for name, value in returned.items()}
        return [by_name[name] for name in names]
    if isinstance(returned, tuple | list) or (np.ndim(returned) == 1 and len(returned) == len(names)):
        return list(returned)
    return [returned]


def as_matrix(returned: Any) -> Any:
    """Return the matrix that a model's `growth` gave, as a NumPy array unless it is sparse."""
    return returned if sparse.issparse(returned) else np.asarray(returned, float)
