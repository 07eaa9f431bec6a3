"""States with many classes, which are shown as distributions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from adaptive.core.arrays import Array
from adaptive.results.storage.encoding import Stored

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Classes(Stored):
    """What the classes are of, and the midpoint or number of each. `stages` has their names, if they have any."""

    axis: str
    points: Array = field(repr=False)
    stages: list[str] = field(default_factory=list, repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Distribution(Classes):
    """The least, mean and greatest value in each class, over an attractor."""

    min: Array = field(repr=False)
    mean: Array = field(repr=False)
    max: Array = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionSeries(Classes):
    """`values` has a row for each time, and a column for each class."""

    values: Array = field(repr=False)


def distribution_rows(attractors: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """A table's row for each class of each attractor, which are given as they are in JSON."""
    for i, attractor in enumerate(attractors):
        for name, one in attractor.get("distributions", {}).items():
            for j, label in enumerate(one["stages"] or list(map(float, one["points"]))):
                values = {end: one[end][j] for end in ("min", "mean", "max")}
                yield {"attractor": i, "state": name, "class": label, **values}


def summarised(states: Mapping[str, T], distributions: Mapping[str, Classes]) -> dict[str, T]:
    """`states` without the named stages that a distribution shows."""
    hidden = {name for classes in distributions.values() for name in classes.stages}
    return {name: value for name, value in states.items() if name not in hidden}
