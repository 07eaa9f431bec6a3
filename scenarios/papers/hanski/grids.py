"""The simulations behind Tables 2 and 3 of Hanski et al.: a grid of parameters for each, and regressions over it.

The paper measures a vole cycle by its length CL, and its amplitude MM = ln(maximum / minimum density).
"""

import itertools
import math
from typing import Any, Unpack

import numpy as np

import adaptive
from adaptive.core.settings import Options
from scenarios.papers.hanski.model import SCENARIOS, Predators
from scenarios.papers.hanski.regression import Fit, regress
from scenarios.papers.hanski.stability import trace

_RATES = {"a": [2.9, 4.9, 8.4, 14.2], "r": [0.9, 1.6, 2.9, 5.2], "s": [0.5, 0.7, 1.1, 1.7]}
GRIDS = {2: {"Z": [10.0, 20.0, 40.0, 80.0], **_RATES}, 3: {**_RATES, "G": [15.0, 22.5, 33.8, 50.6]}}
"""Table -> the four parameters that it varies -> their values."""
_FIXED_PARAMETERS = {2: {}, 3: {"F": 10.0}}
"""Table -> the parameters that it holds at other values than the model's defaults."""

Case = dict[str, Any]
"""One point of a grid of parameters.

Its keys are the parameters' names, "unstable" (whether the equilibrium is), and the keys of `cycle_measures`.
"""


def cycle_measures(attractor: dict[str, Any]) -> dict[str, Any]:
    """Return the "kind" of an attractor from a sweep, and its "CL" and "MM", which are NaN unless it is a cycle."""
    if attractor["kind"] != "cycle":
        return {"kind": attractor["kind"], "CL": math.nan, "MM": math.nan}
    amplitude = math.log(attractor["max"]["X"] / attractor["min"]["X"])
    return {"kind": "cycle", "CL": attractor["period"], "MM": amplitude}


def simulate_grid(table: int, **options: Unpack[Options]) -> list[Case]:
    """Return the 256 cases of Table 2 or 3, each followed from the scenario's start."""
    # A sweep varies at most two parameters, so the other two are looped over.
    (x_name, x_values), (y_name, y_values), *swept_parameters = GRIDS[table].items()
    settings = Options(starts=1) | options
    cases = []
    for x, y in itertools.product(x_values, y_values):
        held = {x_name: x, y_name: y, **_FIXED_PARAMETERS[table]}
        sweep = adaptive.sweep(SCENARIOS[0].set(**held), dict(swept_parameters), **settings)
        for point, attractors in zip(sweep.points, sweep.attractors, strict=True):
            parameters = held | point
            unstable = trace(Predators(**parameters)) > 0
            cases.append({**parameters, "unstable": unstable, **cycle_measures(attractors[0])})
    return cases


def fit_grid(table: int, cases: list[Case], measure: str, any_cycle: bool = False) -> Fit:
    """Regress "CL" or "MM" on a table's parameters, over the cases that cycle about an unstable equilibrium.

    With `any_cycle`, cycles about a stable equilibrium count too.
    """
    cycling = [case for case in cases if case["kind"] == "cycle" and (any_cycle or case["unstable"])]
    predictors = np.array([[case[name] for name in GRIDS[table]] for case in cycling])
    response = np.array([case[measure] for case in cycling])
    return regress(predictors, response)
