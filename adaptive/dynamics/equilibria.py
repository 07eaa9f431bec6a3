"""Equilibria, stable or not, with their eigenvalues and the isoclines through them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.encoding import Stored
from adaptive.core.errors import InputError, interval
from adaptive.core.results import Result
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.sheets import Sheet
from adaptive.dynamics import linear, tracks
from adaptive.dynamics.attractors import Attractor, describe
from adaptive.dynamics.search import require_sound, scattered
from adaptive.dynamics.settle import settle
from adaptive.dynamics.study import Study
from adaptive.dynamics.world import World
from adaptive.runtime.native import ABSENT

_PLANE = 240


@dataclass(frozen=True, eq=False)
class Equilibrium(Stored):
    """`eigenvalues` come least stable first; `growth` is the rate at which a small disturbance grows."""

    state: dict[str, float]
    eigenvalues: Array
    growth: float
    stable: bool


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Result):
    """The equilibria found, and the attractor that the scenario's start reaches.

    With two states, `axes` spans their plane, and `change` holds each one's rate of change or step there
    (on a log scale, if it is positive), with a row for each value of the second.
    """

    equilibria: list[Equilibrium]
    attractor: Attractor
    axes: dict[str, Array]
    change: dict[str, Array]

    def __getitem__(self, index: int) -> Equilibrium:
        return self.equilibria[index]

    def __len__(self) -> int:
        return len(self.equilibria)

    def _sentences(self) -> list[str]:
        count = f"{len(self) or 'No'} equilibri{'a' if len(self) > 1 else 'um'}"
        return [
            f"{count} found in {self.inputs['scenario']} with everything present that is at the start.",
            f"From the start: {self.attractor._sentence()}",
        ]

    def _json(self) -> dict[str, Any]:
        def parts(one: Equilibrium) -> dict[str, Any]:
            return vars(one) | {"eigenvalues": np.column_stack([one.eigenvalues.real, one.eigenvalues.imag])}

        return {"equilibria": [parts(one) for one in self.equilibria], "attractor": self.attractor._json()}

    def _sheets(self) -> dict[str, Sheet]:
        rows = (
            one.state
            | {"stable": one.stable, "growth of a disturbance": one.growth}
            | {"eigenvalue real": float(one.eigenvalues[0].real), "imaginary": float(one.eigenvalues[0].imag)}
            for one in self.equilibria
        )
        return {"equilibria": Sheet.of(rows)}


def equilibria(
    scenario: ScenarioLike, *, window: Mapping[str, tuple[float, float]] | None = None, **options: Unpack[Options]
) -> Equilibria:
    """Find the residents' equilibria by Newton's method from scattered starts, and their local stability.

    With delays, the eigenvalues are the leading roots of the characteristic equation. With two states, the isoclines
    are found around the attractor, or in `window`: state name -> (low, high).
    """
    study = Study(scenario, options)
    if study.anatomy.season or study.anatomy.noise:
        raise InputError(f"{study.anatomy.label} has seasons or noise, and so no equilibria. Try `attractors`.")
    world = World(study)
    (first,) = require_sound([settle(world, precise=True)])
    start = tracks.initial_state(world).z
    guesses = [start, *scattered(first, study.settings.starts - 1)]
    if first.alive and (first.end.z > ABSENT).sum() == (start > ABSENT).sum():
        guesses.insert(0, first.points.mean(axis=0))
    found: list[Array] = []
    for guess in guesses:
        z = linear.equilibrium(world, guess, tries=40)
        if z is not None and all(abs(z - other).max() > 1e-6 for other in found):
            found.append(z)
    listed = []
    for z in sorted(found, key=tuple):
        roots = linear.eigenvalues(world, z)
        state = {name: float(values[0]) for name, values in world.observe(world.rows(z)).items()}
        growth = linear.growth_rate(world, roots)
        listed.append(Equilibrium(state, roots, growth, growth < 0))
    seen = np.array([*found, *(first.box if first.alive else [start])])
    axes, change = _plane(world, start, np.where(seen > ABSENT, seen, start), window or {})
    return Equilibria(
        listed, describe(first), axes, change, inputs=study.inputs(analysis="equilibria", window=dict(window or {}))
    )


def _plane(
    world: World, start: Array, seen: Array, window: Mapping[str, tuple[float, float]]
) -> tuple[dict[str, Array], dict[str, Array]]:
    live, layout = np.flatnonzero(start > ABSENT), world.layout
    if len(live) != 2:
        return {}, {}
    low, high = seen.min(axis=0), seen.max(axis=0)
    margin = np.maximum(0.15 * (high - low), np.where(high - low > 1e-6, 0.1, 1.0))
    low, high = low - margin, high + margin
    for name, ends in window.items():
        ends = interval(f"The window of {name}", ends)
        corners = [
            world.encode(world.start_values() | world.anatomy.state_values({name: end}, "window")) for end in ends
        ]
        i = layout.names.index(name)
        low[i], high[i] = (max(corners[0][i], corners[1][i] - 20) if layout.logged[i] else corners[0][i], corners[1][i])
    lines = np.linspace(low, high, _PLANE)[:, live].T
    states = np.tile(start, (_PLANE**2, 1))
    states[:, live] = np.column_stack([grid.ravel() for grid in np.meshgrid(*lines)])
    change = linear.outcomes(world, world.rows(states)) - (0 if world.anatomy.continuous else states)
    axes = {layout.names[i]: np.exp(line) if layout.logged[i] else line for i, line in zip(live, lines, strict=True)}
    return axes, {layout.names[i]: change[:, i].reshape(_PLANE, _PLANE) for i in live}
