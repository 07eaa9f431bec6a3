"""Equilibria, stable or not, with their eigenvalues and the isoclines through them."""

import math
from collections.abc import Mapping
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.errors import InputError, interval
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.describe import describe
from adaptive.ecology.attractors.search import require_sound
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import initial_state, scattered
from adaptive.ecology.orbits import stability
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.results.equilibria import Equilibria, Equilibrium

_PLANE = 240


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return the reason for a `window`, unless exactly two numbers describe the states that are present."""
    spec = scenario._spec
    start = {**spec.start(), **scenario.start, **arguments.get("start", {})}
    present = [name for name in spec.states if name in spec.signed or np.any(start[name])]
    if sum(spec.length(name) for name in present) == 2:
        return {}
    return {"window": "isoclines are drawn only for two states"}


@analysis(OptionRules(idle=_idle_options))
def equilibria(
    scenario: ScenarioLike, *, window: Mapping[str, tuple[float, float]] | None = None, **options: Unpack[Options]
) -> Equilibria:
    """Find the residents' equilibria by Newton's method from scattered starts, and their local stability.

    With delays, the eigenvalues are the leading roots of the characteristic equation. With two states, the isoclines
    are found around the attractor, or in `window`: state name -> (low, high).
    """
    study = Study.of(scenario, options)
    if study.spec.season or study.spec.noise:
        raise InputError(f"{study.spec.label} has seasons or noise, and so no equilibria. Try `attractors`.")
    community = Community(study)
    (first,) = require_sound([settle(community, precise=True)])
    start = initial_state(community).z
    guesses = [start, *scattered(first, study.settings.starts - 1)]
    if first.alive and (first.end.z > ABSENT).sum() == (start > ABSENT).sum():
        guesses.insert(0, first.points.mean(axis=0))
    found: list[Array] = []
    for guess in guesses:
        z = stability.equilibrium(community, guess, tries=40)
        if z is not None and all(abs(z - other).max() > 1e-6 for other in found):
            found.append(z)
    listed = []
    for z in sorted(found, key=tuple):
        roots = stability.eigenvalues(community, z, several=True)
        state = {
            name: float(values[0]) for name, values in community.observe(community.rows(z), each_stage=True).items()
        }
        stable = stability.growth_rate(community, roots) < 0
        roots = stability.without_totals(community, z, roots)
        growth = stability.growth_rate(community, roots) if len(roots) else math.nan
        listed.append(Equilibrium(state, roots, growth, stable))
    seen = np.array([*found, *(first.box if first.alive else [start])])
    axes, change = _plane(community, start, np.where(seen > ABSENT, seen, start), window or {})
    return Equilibria(
        listed, describe(first), axes, change, inputs=study.inputs(analysis="equilibria", window=dict(window or {}))
    )


def _plane(
    community: Community, start: Array, seen: Array, window: Mapping[str, tuple[float, float]]
) -> tuple[dict[str, Array], dict[str, Array]]:
    live = np.flatnonzero(start > ABSENT)
    layout = community.layout
    if len(live) != 2 or community.spec.meshes:
        return {}, {}
    low = seen.min(axis=0)
    high = seen.max(axis=0)
    margin = np.maximum(0.15 * (high - low), np.where(high - low > 1e-6, 0.1, 1.0))
    low = low - margin
    high = high + margin
    for name, ends in window.items():
        ends = interval(f"The window of {name}", ends)
        corners = [
            community.encode(community.start_values() | community.spec.state_values({name: end}, "window"))
            for end in ends
        ]
        i = layout.names.index(name)
        low[i] = max(corners[0][i], corners[1][i] - 20) if layout.logged[i] else corners[0][i]
        high[i] = corners[1][i]
    lines = np.linspace(low, high, _PLANE)[:, live].T
    states = np.tile(start, (_PLANE**2, 1))
    states[:, live] = np.column_stack([grid.ravel() for grid in np.meshgrid(*lines)])
    change = stability.outcomes(community, community.rows(states)) - (0 if community.spec.continuous else states)
    axes = {layout.names[i]: np.exp(line) if layout.logged[i] else line for i, line in zip(live, lines, strict=True)}
    return axes, {layout.names[i]: change[:, i].reshape(_PLANE, _PLANE) for i in live}
