"""The analysis `equilibria`: equilibria, stable or not, with their eigenvalues and the isoclines through them.

A state `z` is a vector of coordinates, in which each positive state is a logarithm. `ABSENT` stands for density 0.
"""

import math
from collections.abc import Mapping
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError, checked_interval
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.describe import describe
from adaptive.ecology.attractors.search import raise_if_start_failed
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import further_starts, occupied_start
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.results.equilibria import Equilibria, Equilibrium

Window = Mapping[str, tuple[float, float]]

_NEWTON_STEPS = 40
"""The most steps of Newton's method from each guess. A scattered guess may be far from any equilibrium."""

_SAME_STATE = 1e-6
"""Two values of a coordinate within this distance count as equal. It must exceed the error of Newton's method."""

_PLANE_POINTS = 240
"""The number of grid points along each side of the plane in which isoclines are traced. The cost is its square."""

_MARGIN_SHARE = 0.15
"""The plane extends beyond the equilibria and the attractor by this share of their range."""

_MIN_MARGIN = 0.1
"""The least margin of the plane, in the units of a coordinate."""

_MARGIN_OF_A_POINT = 1.0
"""The margin of the plane, in the units of a coordinate, if the equilibria and the attractor share one value of it."""

_MAX_E_FOLDS = 20
"""The greatest width of the user's `window` in a log coordinate. A window from density 0 would be infinitely wide."""


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return why `window` has no effect, or {} if the states present are exactly two numbers, and so form a plane."""
    spec = scenario._spec
    start = {**spec.start(), **scenario.start, **arguments.get("start", {})}
    present = [name for name in spec.states if name in spec.signed or np.any(start[name])]
    if sum(spec.length(name) for name in present) == 2:
        return {}
    return {"window": "isoclines are drawn only for two states"}


@analysis(OptionRules(idle=_idle_options))
def equilibria(scenario: ScenarioLike, *, window: Window | None = None, **options: Unpack[Options]) -> Equilibria:
    """Find the residents' equilibria by Newton's method from scattered starts, and their local stability.

    With delays, the eigenvalues are the leading roots of the characteristic equation. With two states, the isoclines
    are found around the attractor, or in `window`: state name -> (low, high).
    """
    study = Study.of(scenario, options)
    if study.spec.season or study.spec.noise:
        raise InputError(f"{study.spec.label} has seasons or noise, and so no equilibria. Try `attractors`.")
    community = Community(study)
    (attractor,) = raise_if_start_failed([settle(community, precise=True)])
    start = occupied_start(attractor)
    states = _find_equilibria(community, _guesses(attractor, start, study.settings.starts))
    described = [_describe_equilibrium(community, z) for z in sorted(states, key=tuple)]

    window = window or {}
    axes: dict[str, Array] = {}
    change: dict[str, Array] = {}
    if (start > ABSENT).sum() == 2 and not study.spec.meshes:
        extremes = attractor.box if attractor.is_attractor else [start]
        shown = np.array([*states, *extremes])
        low, high = _plane_corners(community, np.where(shown > ABSENT, shown, start), window)
        axes, change = _change_over_plane(community, start, low, high)
    return Equilibria(
        described, describe(attractor), axes, change, inputs=study.inputs(analysis="equilibria", window=dict(window))
    )


def _guesses(attractor: Settled, start: Array, starts: int) -> list[Array]:
    """Return the states from which to try Newton's method: the scenario's `start`, and `starts` - 1 scattered ones.

    The attractor's mean goes first, unless something that was present at the start has died out on it.
    """
    guesses = [start, *further_starts(attractor, starts - 1)]
    if attractor.is_attractor and (attractor.end.z > ABSENT).sum() == (start > ABSENT).sum():
        guesses.insert(0, attractor.points.mean(axis=0))
    return guesses


def _find_equilibria(community: Community, guesses: list[Array]) -> list[Array]:
    """Return the distinct equilibria that Newton's method reaches from the guesses."""
    distinct: list[Array] = []
    for guess in guesses:
        z = stability.equilibrium(community, guess, tries=_NEWTON_STEPS)
        if z is not None and all(abs(z - other).max() > _SAME_STATE for other in distinct):
            distinct.append(z)
    return distinct


def _describe_equilibrium(community: Community, z: Array) -> Equilibrium:
    """Return an equilibrium's named states, eigenvalues and stability."""
    eigenvalues = stability.eigenvalues(community, z, several=True)
    observed = community.observe(community.rows(z), each_stage=True)
    state = {name: float(values[0]) for name, values in observed.items()}
    stable = stability.growth_rate(community, eigenvalues) < 0
    eigenvalues = stability.without_restoring_rates(community, z, eigenvalues)
    growth = stability.growth_rate(community, eigenvalues) if len(eigenvalues) else math.nan
    return Equilibrium(state, eigenvalues, growth, stable)


def _plane_corners(community: Community, shown: Array, window: Window) -> tuple[Array, Array]:
    """Return the least and the greatest value of each coordinate in the plane of isoclines.

    The plane surrounds the states `shown`, of shape (states, coordinates), except along the axes that `window` gives.
    """
    low = shown.min(axis=0)
    high = shown.max(axis=0)
    least_margin = np.where(high - low > _SAME_STATE, _MIN_MARGIN, _MARGIN_OF_A_POINT)
    margin = np.maximum(_MARGIN_SHARE * (high - low), least_margin)
    low = low - margin
    high = high + margin
    for name, ends in window.items():
        bottom, top = checked_interval(f"The window of {name}", ends)
        bottom_state = _start_with(community, name, bottom)
        top_state = _start_with(community, name, top)
        i = community.layout.names.index(name)
        low[i] = bottom_state[i]
        high[i] = top_state[i]
        if community.layout.logged[i]:
            low[i] = max(low[i], high[i] - _MAX_E_FOLDS)
    return low, high


def _start_with(community: Community, name: str, value: float) -> Array:
    """Return the coordinates of the scenario's start, with the state `name` set to `value`, an end of the window."""
    return community.encode(community.start_values() | community.spec.state_values({name: value}, "window"))


def _change_over_plane(
    community: Community, start: Array, low: Array, high: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the `axes` and `change` of `Equilibria`, over the plane of the two coordinates present in `start`.

    Each axis has `_PLANE_POINTS` values from `low` to `high`. Each change is square, with a row for each value of the
    second coordinate. It is a flow's rate, or the difference that one step of a map makes.
    """
    layout = community.layout
    present = np.flatnonzero(start > ABSENT)
    lines = np.linspace(low, high, _PLANE_POINTS)[:, present].T
    states = np.tile(start, (_PLANE_POINTS**2, 1))
    states[:, present] = np.column_stack([grid.ravel() for grid in np.meshgrid(*lines)])
    changes = stability.outcomes(community, community.rows(states))
    if not community.spec.continuous:
        changes = changes - states
    axes = {}
    change = {}
    for i, line in zip(present, lines, strict=True):
        axes[layout.names[i]] = np.exp(line) if layout.logged[i] else line
        change[layout.names[i]] = changes[:, i].reshape(_PLANE_POINTS, _PLANE_POINTS)
    return axes, change
