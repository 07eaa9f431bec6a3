"""The long chaotic transient of case 2c, which the paper may have taken for the attractor.

The true attractor is a 10-cycle. A run, in this module, is the density X in each year, of shape (years,). The norm is
the paper's breeding rule, and the pure types are its three fixed mutants.
"""

import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

import adaptive
from adaptive.core.arrays import Array
from adaptive.results.charts import Chart, Panel, layer
from adaptive.results.sheets import Sheet
from scenarios.papers.kaitala.claims import MUTANT_NAMES, PUBLISHED, SCENARIO_OF_CASE
from scenarios.papers.kaitala.model import CASES, PURE_TYPES, Voles
from strategies import KaitalaNorm

_PERIOD = 10
"""The period of the attractor of case 2c, in years."""
_YEARS = 8000
"""The length of each run. Transients mostly last some centuries, and rarely over 5,000 years."""
_STARTS = np.linspace(10, 400, 24)
"""The density at the start of each run. More runs would narrow the errors of the averages."""
_RECURRENCE = 0.05
"""A run counts as on the cycle from the year after which ln X never changes by more than this over one period."""
_MARGIN = 20
"""The number of years dropped from each end of a transient, where the start or the coming cycle still shows."""
_LOG_STEP = 1e-7
"""The step in ln X of the forward difference that gives the map's slope. It trades truncation against rounding."""
_BATCHES = 32
"""The number of consecutive batches of years whose means give the standard errors."""


class _Action(NamedTuple):
    """The shares of young and old females that delay, in the form in which `Voles` reads them."""

    f0: float
    f1: float


def simulate_runs() -> list[Array]:
    """Return runs of case 2c from a range of starting densities."""
    return [adaptive.simulate(SCENARIO_OF_CASE["2c"], _YEARS, start={"X": X}).states["X"] for X in _STARTS]


def _transient_length(run: Array) -> int:
    """Return how many years pass before a run has locked onto the 10-cycle for good."""
    change_over_period = abs(np.log(run[_PERIOD:] / run[:-_PERIOD]))
    years_off_cycle = np.flatnonzero(change_over_period > _RECURRENCE)
    return int(years_off_cycle.max(initial=0)) + 1


def _trimmed_transient(run: Array) -> Array:
    """Return the densities of a run's transient, without `_MARGIN` years at each end."""
    end = max(_transient_length(run) - _MARGIN, _MARGIN)
    return run[_MARGIN:end]


def _log_growth(model: Voles, X: float) -> list[float]:
    """Return the log growth factors of the norm and of the three pure types, among norm residents at density X."""
    norm = _Action(*KaitalaNorm().act(X, model))
    community = SimpleNamespace(types=[SimpleNamespace(density=X, action=norm)])
    environment = tuple(model.environment(community).values())
    actions = [norm, *(pure.traits.values() for pure in PURE_TYPES)]
    return [math.log(model.growth(action, environment)) for action in actions]


def transient_averages(runs: list[Array]) -> Sheet:
    """Return the Lyapunov and invasion exponents averaged over the runs' transients, beside the paper's values."""
    model, _ = CASES["2c"]
    densities = np.concatenate([_trimmed_transient(run) for run in runs])
    log_growth = np.array([_log_growth(model, X) for X in densities])  # (years, the norm and 3 mutants)
    mutant_advantage = log_growth[:, 1:] - log_growth[:, :1]

    # The map takes ln X to ln X + log growth, and the Lyapunov exponent is the mean log of its absolute slope.
    shifted_log_growth = np.array([_log_growth(model, X * math.exp(_LOG_STEP))[0] for X in densities])
    slopes = 1 + (shifted_log_growth - log_growth[:, 0]) / _LOG_STEP

    yearly = np.column_stack([np.log(abs(slopes)), mutant_advantage])
    batch_means = np.array([batch.mean(axis=0) for batch in np.array_split(yearly, _BATCHES)])
    published = PUBLISHED["2c"]
    return Sheet(
        {
            "quantity": ["Lyapunov exponent", *(f"mutant {name}" for name in MUTANT_NAMES)],
            "paper": [float(printed) for printed in (published.lyapunov, *published.mutants)],
            "transient": yearly.mean(axis=0),
            "stderr": batch_means.std(axis=0, ddof=1) / math.sqrt(_BATCHES),
        }
    )


def transient_chart(runs: list[Array]) -> Chart:
    """Return a chart of the run with the median transient, and of as many years again on the cycle."""
    run = sorted(runs, key=_transient_length)[len(runs) // 2]
    end = _transient_length(run)
    layers = [
        layer("points", range(end), run[:end], "chaotic transient", style=1),
        layer("points", range(end, 2 * end), run[end : 2 * end], "the 10-cycle", style=0),
    ]
    panel = Panel(f"Case 2c from X = {run[0]:.4g}", "year", "X", layers, {"yscale": "log"})
    caption = "Case 2c looks chaotic for centuries, and then settles (a run of median length)."
    return Chart("transient-2c", caption, [panel])
