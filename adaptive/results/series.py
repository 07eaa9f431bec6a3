"""The result of `simulate`: a time series."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.distributions import DistributionSeries, without_distribution_stages
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid, distinct_name
from adaptive.results.text.naming import state_name
from adaptive.results.text.phrases import join_with_and


@dataclass(frozen=True, eq=False, repr=False)
class Series(Result):
    """The residents' states and actions through time.

    states, actions: name -> its value at each `time`.
    distributions: for each mesh, or species with many stages, its classes through time.
    """

    time: Array
    states: dict[str, Array]
    actions: dict[str, Array]
    distributions: dict[str, DistributionSeries] = field(default_factory=dict)

    def _sentences(self) -> list[str]:
        states = without_distribution_stages(self.states, self.distributions)
        last = join_with_and([f"{state_name(self.inputs, name)} = {values[-1]:.7g}" for name, values in states.items()])
        return [f"Run from its initial state to time {self.time[-1]:g}, {self.inputs['scenario']} ends with {last}."]

    def _json(self) -> dict[str, Any]:
        data: dict[str, Any] = {"time": self.time, "states": self.states, "actions": self.actions}
        if self.distributions:
            data["distributions"] = {name: vars(classes) for name, classes in self.distributions.items()}
        return data

    def _sheets(self) -> dict[str, Sheet]:
        """Return a table of the states and actions, and one for each distribution with a row per time and class."""
        states = without_distribution_stages(self.states, self.distributions)
        actions = {distinct_name(name, self.states, "action"): values for name, values in self.actions.items()}
        sheets = {"series": Sheet({"time": self.time, **states, **actions})}
        for name, classes in self.distributions.items():
            labels = np.array(classes.stages, object) if classes.stages else classes.points
            columns = {
                "time": np.repeat(self.time, len(classes.points)),
                "class": np.tile(labels, len(self.time)),
                "value": classes.values.ravel(),
            }
            sheets[f"distribution-{name}"] = Sheet(columns)
        return sheets

    def _shown(self) -> list[Sheet]:
        return []

    def _grid(self) -> Grid:
        """Return the states and actions by time, and each distribution by time and class."""
        columns = without_distribution_stages(self.states, self.distributions)
        taken = [*self.states, "time"]
        columns |= {distinct_name(name, taken, "action"): values for name, values in self.actions.items()}
        variables: dict[str, Any] = {name: (("time",), values) for name, values in columns.items()}
        axes: dict[str, Any] = {"time": self.time}
        for name, classes in self.distributions.items():
            class_axis = f"{name}_{classes.axis}"
            axes[class_axis] = classes.stages or classes.points
            variables[f"{name}_distribution"] = (("time", class_axis), classes.values)
        return Grid(axes, variables)
