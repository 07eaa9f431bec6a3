"""The conversion of results whose values lie on a grid into xarray datasets."""

import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaptive.core.optional_imports import import_optional
from adaptive.core.version import __version__
from adaptive.results.storage.encoding import to_plain_json


class Grid(NamedTuple):
    """The contents of an xarray Dataset, held without importing xarray.

    axes: dimension -> its coordinates.
    variables: variable -> the names of its dimensions, and its values.
    """

    axes: dict[str, ArrayLike]
    variables: dict[str, tuple[tuple[str, ...], ArrayLike]]


def distinct_name(name: str, taken: Collection[str], role: str) -> str:
    """Return the name of a state, trait or parameter as the name of a column or a dimension.

    If the name is among those `taken`, its `role` is added, as in "time (state)".
    """
    return f"{name} ({role})" if name in taken else name


def to_dataset(grid: Grid, inputs: Mapping[str, Any], notes: list[str]) -> Any:
    """Return a result's grid as an xarray Dataset. Its attributes are all text, so that any format can hold them."""
    xarray = import_optional("xarray", "to_xarray")
    variables = {name: (axes, np.array(values)) for name, (axes, values) in grid.variables.items()}
    attributes = {name: inputs[name] for name in ("analysis", "scenario", "trait") if name in inputs}
    attributes |= {"version": __version__, "inputs": json.dumps(to_plain_json(inputs)), "notes": "\n".join(notes)}
    coordinates = {name: np.array(values) for name, values in grid.axes.items()}
    dataset = xarray.Dataset(variables, coordinates, attributes)
    for name, label in inputs.get("labels", {}).items():
        if name in dataset.variables:
            dataset[name].attrs["long_name"] = label
    return dataset
