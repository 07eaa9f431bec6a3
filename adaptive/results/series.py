"""A time series."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.distributions import DistributionSeries, summarised
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid, apart
from adaptive.results.text.naming import state_name
from adaptive.results.text.phrases import listed


@dataclass(frozen=True, eq=False, repr=False)
class Series(Result):
    """The residents' states and actions through time, each as name -> values.

    distributions: for each mesh, or species with many stages, its classes through time.
    """

    time: Array
    states: dict[str, Array]
    actions: dict[str, Array]
    distributions: dict[str, DistributionSeries] = field(default_factory=dict)

    def _sentences(self) -> list[str]:
        states = summarised(self.states, self.distributions)
        last = listed([f"{state_name(self.inputs, name)} = {values[-1]:.7g}" for name, values in states.items()])
        return [f"Run from its initial state to time {self.time[-1]:g}, {self.inputs['scenario']} ends with {last}."]

    def _grid(self) -> Grid:
        axes: dict[str, Any] = {"time": self.time}
        columns = summarised(self.states, self.distributions)
        columns |= {apart(name, [*self.states, "time"], "action"): values for name, values in self.actions.items()}
        variables: dict[str, Any] = {name: (("time",), values) for name, values in columns.items()}
        for name, one in self.distributions.items():
            axes[f"{name}_{one.axis}"] = one.stages or one.points
            variables[f"{name}_distribution"] = (("time", f"{name}_{one.axis}"), one.values)
        return Grid(axes, variables)

    def _json(self) -> dict[str, Any]:
        data: dict[str, Any] = {"time": self.time, "states": self.states, "actions": self.actions}
        if self.distributions:
            data["distributions"] = {name: vars(one) for name, one in self.distributions.items()}
        return data

    def _sheets(self) -> dict[str, Sheet]:
        actions = {apart(name, self.states, "action"): v for name, v in self.actions.items()}
        sheets = {"series": Sheet({"time": self.time, **summarised(self.states, self.distributions), **actions})}
        for name, one in self.distributions.items():
            classes = np.tile(np.array(one.stages, object) if one.stages else one.points, len(self.time))
            columns = {"time": np.repeat(self.time, len(one.points)), "class": classes, "value": one.values.ravel()}
            sheets[f"distribution-{name}"] = Sheet(columns)
        return sheets

    def _shown(self) -> list[Sheet]:
        return []
