"""The invasion exponent by its definition: the long-run slope of log(mutant / resident), while the mutant is rare.

The residents are simulated from a given state, with the mutants beside them, for a given number of steps or evaluations
of the model, the budget. The first part of the run is discarded, since it depends on how the mutants started. The rest
is cut into equal windows, and gives the slope and its error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.model.spec import ModelSpec
from adaptive.core.strategy import Strategy
from adaptive.reference.ecosystem import Ecosystem, Type
from adaptive.reference.equations import Equations, Run
from adaptive.reference.flows import FlowRun
from adaptive.reference.maps import run_map
from adaptive.reference.objects import NoAnswer

_BURN_IN = 1 / 4
"""The share of a run that is discarded at its start, while mutants and residents still depend on how they started."""

_WINDOWS = 16
"""The number of windows into which a run is cut after its burn-in. The scatter of their slopes gives the error."""

_TREND = 0.9
"""Growth counts as drifting if the rank correlation of the windows' slopes with time exceeds this in magnitude.

That happens by chance once in 10⁵ runs.
"""

_DYING_OUT = 0.1
"""A drift counts as over if the slopes' range in the later half of the windows is below this share of that before."""

_REGULAR = 1 / 30
"""The motion counts as regular if the slopes of a run's four quarters span less than this share of the error.

The windows' slopes then scatter only because a window is shorter than the period. So the span of the quarters' slopes
replaces the standard error. That happens by chance once in 10⁶ runs.
"""

_DECLINE = 5
"""A resident is dying out if the slope of its log density is more than this many standard errors below 0.

Its density must also fall by more than a factor of e over the run.
"""

_SURVEY = 1 / 16
"""The share of the budget for a first run without mutants, which shows the stages that the residents occupy."""

_SCARCITIES = (1e-7, 1e-8)
"""The two densities at which a mutant is held in the empty habitat, as shares of the model's starting density.

The difference between the two exponents that they give is added to the error.
"""

_FLOW_EVALUATIONS = 8
"""A flow may evaluate the model this many times for each step that a map would take."""


@dataclass(frozen=True)
class Residents:
    """The residents that mutants meet.

    types: each type's species and strategy, in the order of the species.
    species: the index of the mutants' species.
    state: the state at the start of a season, in one vector whose order `Ecosystem` describes.
    history: with delays, the state at each time up to 0. By default it is `state`.
    time_scale: in a flow without seasons, the length of an oscillation, or the time that a disturbance takes to fade.
    empty: whether the mutants meet the empty habitat. Their species then has one type, at density 0.
    """

    spec: ModelSpec
    types: Sequence[tuple[int, Strategy]]
    species: int
    state: Array
    history: Callable[[float], Array] | None = None
    time_scale: float = 1.0
    empty: bool = False


class Exponent(NamedTuple):
    """An exponent per step or per unit of time, and its error. If they are NaN, `reason` says why."""

    value: float
    stderr: float
    reason: str = ""


def exponents(residents: Residents, mutants: Sequence[Strategy], steps: int, seed: int = 0) -> list[Exponent]:
    """Return each mutant's invasion exponent, from `steps` steps of a map, or a like effort in a flow."""
    try:
        with np.errstate(all="ignore"):
            if residents.empty:
                return [_in_empty_habitat(residents, mutant, steps, seed) for mutant in mutants]
            stages = _occupied_stages(residents, steps, seed)
            return _slopes(*_simulate(residents, mutants, stages, steps, seed))
    except NoAnswer as problem:
        reason = str(problem)
    except (ArithmeticError, ValueError) as error:
        reason = f"In plain densities the model raises {type(error).__name__}: {error}."
    return [Exponent(math.nan, math.nan, reason)] * len(mutants)


def _occupied_stages(residents: Residents, steps: int, seed: int) -> Array:
    """Return a mask of the stages in which a mutant can arise: those that some resident occupies at some time."""
    species_spec = residents.spec.species[residents.species]
    every_stage = np.ones(species_spec.size, bool)
    ecosystem = Ecosystem(residents.spec, residents.types)
    places = [ecosystem.places[k].stages for k in ecosystem.types_of[residents.species]]
    if np.any([residents.state[stages] for stages in places], axis=0).all():
        return every_stage
    _, run = _simulate(residents, [], every_stage, math.ceil(_SURVEY * steps), seed)
    return np.asarray(np.any([run.occupied[stages] for stages in places], axis=0))


def _in_empty_habitat(residents: Residents, mutant: Strategy, steps: int, seed: int) -> Exponent:
    """Return a mutant's own growth rate, in the limit where it is the only type of its species and vanishingly rare."""
    spec = residents.spec
    species_spec = spec.species[residents.species]
    start = spec.start()
    usual_density = sum(float(np.sum(start[name])) for name in species_spec.stages) or 1.0
    types = [(species, mutant if species == residents.species else other) for species, other in residents.types]
    alone = replace(residents, types=types)
    every_stage = np.ones(species_spec.size, bool)
    denser, scarcer = (
        _slopes(*_simulate(alone, [mutant], every_stage, steps // 2, seed, share * usual_density))[0]
        for share in _SCARCITIES
    )
    if denser.reason or denser.value == scarcer.value:
        return denser
    return scarcer._replace(stderr=scarcer.stderr + abs(denser.value - scarcer.value))


def _simulate(
    residents: Residents, mutants: Sequence[Strategy], stages: Array, steps: int, seed: int, scarcity: float = 0.0
) -> tuple[Equations, Run]:
    """Run the residents with mutants that start evenly over the mask `stages`. `scarcity` is as in `Equations`."""
    spec = residents.spec
    types = [Type(spec, residents.species, mutant) for mutant in mutants]
    equations = Equations(Ecosystem(spec, residents.types), residents.species, types, scarcity)
    y = equations.start(residents.state, stages)
    if not spec.continuous:
        return equations, run_map(equations, y, steps, seed)

    def history(time: float) -> Array:
        if residents.history is None:
            return y
        return np.concatenate([residents.history(time), y[len(residents.state) :]])

    return equations, FlowRun(equations, y, history, _FLOW_EVALUATIONS * steps, seed).run(residents.time_scale)


def _slopes(equations: Equations, run: Run) -> list[Exponent]:
    """Return the exponent of each mutant of a run."""
    rates = np.diff(run.log_sizes, axis=0) / run.interval
    per_window = int((1 - _BURN_IN) * len(rates)) // _WINDOWS
    if per_window == 0:
        raise NoAnswer(f"Its budget lasted for only {len(rates)} seasons. More `steps` give it a larger one.")
    rates = rates[-per_window * _WINDOWS :]
    resident = _long_run_mean(rates[:, 0], float(run.solver_error[0]))
    if resident.value < -_DECLINE * resident.stderr and len(rates) * run.interval * resident.value < -1:
        raise NoAnswer("The resident is dying out.")
    slopes = []
    for j in range(len(equations.lineages)):
        if j in equations.killed:
            slopes.append(Exponent(-math.inf, 0.0))
        else:
            solver_error = float(run.solver_error[0] + run.solver_error[1 + j])
            slopes.append(_long_run_mean(rates[:, 1 + j] - rates[:, 0], solver_error))
    return slopes


def _long_run_mean(rates: Array, solver_error: float) -> Exponent:
    """Return the long-run mean of a series of growth rates, or no answer if the series is still drifting."""
    windows = _smooth_mean(rates.reshape(_WINDOWS, -1))
    ranks = np.argsort(np.argsort(windows))
    drifts = np.ptp(windows) > solver_error and abs(np.corrcoef(ranks, np.arange(_WINDOWS))[0, 1]) > _TREND
    if not drifts:
        error = windows.std(ddof=1) / math.sqrt(_WINDOWS)
        between_quarters = np.ptp(_smooth_mean(rates.reshape(4, -1)))
        if between_quarters < _REGULAR * error:
            error = between_quarters
        return Exponent(float(_smooth_mean(rates)), float(error) + solver_error)
    earlier, later = np.ptp(windows.reshape(2, -1), axis=1)
    if later < _DYING_OUT * earlier:
        return Exponent(float(windows[-1]), float(later) + solver_error)
    return Exponent(math.nan, math.nan, "Growth was still changing when its budget was spent.")


def _smooth_mean(rates: Array) -> Array:
    """Return the mean along the last axis, with weights that fall smoothly to 0 at both ends.

    On a cycle of any period, such a weighted Birkhoff average converges faster than any power of the length.
    """
    count = rates.shape[-1]
    position = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (position * (1 - position)))
    return np.asarray(rates @ weights / weights.sum())
