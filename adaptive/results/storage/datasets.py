"""Results whose values lie on a grid, as xarray datasets."""

import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaptive.core.optional_imports import optional
from adaptive.core.version import __version__
from adaptive.results.storage.encoding import plain


class Grid(NamedTuple):
    """Dimension -> its values, and variable -> its dimensions and values."""

    axes: dict[str, ArrayLike]
    variables: dict[str, tuple[tuple[str, ...], ArrayLike]]


def apart(name: str, taken: Collection[str], what: str) -> str:
    """A user's name, changed if one of ours is the same."""
    return f"{name} ({what})" if name in taken else name


def dataset(grid: Grid, inputs: Mapping[str, Any], notes: list[str]) -> Any:
    """The attributes are all text, so that any file format can hold them."""
    xarray = optional("xarray", "to_xarray")
    variables = {name: (axes, np.array(values)) for name, (axes, values) in grid.variables.items()}
    attributes = {name: inputs[name] for name in ("analysis", "scenario", "trait") if name in inputs}
    attributes |= {"version": __version__, "inputs": json.dumps(plain(inputs)), "notes": "\n".join(notes)}
    found = xarray.Dataset(variables, {name: np.array(values) for name, values in grid.axes.items()}, attributes)
    for name, label in inputs.get("labels", {}).items():
        if name in found.variables:
            found[name].attrs["long_name"] = label
    return found
