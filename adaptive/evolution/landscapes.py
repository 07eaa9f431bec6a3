"""Fitness landscapes, and the evolution of pairs that can coexist."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError
from adaptive.core.limits import counted
from adaptive.core.results import Result
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.core.sheets import Sheet
from adaptive.dynamics.search import find_attractors, require_sound
from adaptive.dynamics.settle import settle
from adaptive.dynamics.study import Study
from adaptive.dynamics.world import World
from adaptive.evolution.selection import Site
from adaptive.invasion.estimates import INVADES, VERDICTS
from adaptive.invasion.exponents import exponents
from adaptive.invasion.pip import GRID, Pip, compute_pip
from adaptive.invasion.traits import Range, Trait, choose_traits
from adaptive.runtime.packing import Pack


@dataclass(frozen=True, eq=False, repr=False)
class Landscape(Result):
    """The exponent of every mutant among given residents. The arrays have a row for each of `attractors`.

    residents: for each attractor, the trait values of the residents that persist on it.
    """

    trait: str
    residents: list[list[float]]
    attractors: list[str]
    mutants: Array
    exponent: Array
    stderr: Array
    verdict: Array

    def _sentences(self) -> list[str]:
        lines = []
        for name, residents, row, codes in zip(
            self.attractors, self.residents, self.exponent, self.verdict, strict=True
        ):
            who = f"{self.trait} = {', '.join(f'{value:.6g}' for value in residents)} ({name})"
            best = int(np.argmax(np.where(codes == INVADES, row, -np.inf)))
            found = f"the best invader is {self.mutants[best]:.6g}, with exponent {row[best]:.6g}"
            lines.append(f"Among residents {who}, {found if codes[best] == INVADES else 'no mutant tried invades'}.")
        return lines

    def _json(self) -> dict[str, Any]:
        names = ("trait", "residents", "attractors", "mutants", "exponent", "stderr")
        return {name: getattr(self, name) for name in names}

    def _sheets(self) -> dict[str, Sheet]:
        columns = {
            "attractor": np.repeat(np.arange(len(self.attractors)), len(self.mutants)),
            "mutant": np.tile(self.mutants, len(self.attractors)),
            "exponent": self.exponent.ravel(),
            "stderr": self.stderr.ravel(),
            "verdict": [VERDICTS[code] for code in self.verdict.ravel()],
        }
        return {"landscape": Sheet(columns)}

    def _shown(self) -> list[Sheet]:
        return []


def landscape(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    at: float | Sequence[float] | None = None,
    range: Range | None = None,
    grid: int = 401,
    **options: Unpack[Options],
) -> Landscape:
    """The invasion exponent across one trait's range, on each attractor of the residents.

    `at` is the resident's value of the trait, or the values of several residents that live together.
    """
    study = Study(scenario, options)
    (chosen,) = choose_traits(study, trait, range, options, 1)
    values = [study.resident.traits[chosen.name]] if at is None else np.atleast_1d(at).tolist()
    if not values:
        raise InputError("`at` needs at least one value.")
    world = World.of(study, [study.fit(study.resident.with_traits(**{chosen.name: value})) for value in values])
    outcomes = require_sound(find_attractors(world))
    found = [one for one in outcomes if one.inhabited]
    if not found:
        raise InputError(f"There is no landscape, as the resident is {outcomes[0].status}. {outcomes[0].obstacle}")
    mutants = np.linspace(chosen.low, chosen.high, counted("grid", grid, 2))
    pack = Pack([study.resident.with_traits(**{chosen.name: value}) for value in mutants], True)
    rows = [exponents(one, pack) for one in found]
    return Landscape(
        chosen.label,
        [[v for k, v in enumerate(values, world.focal) if world.present(one.end.z, k)] for one in found],
        [one.name for one in found],
        mutants,
        np.array([row.exponent for row in rows]),
        np.array([row.stderr for row in rows]),
        np.array([row.verdict for row in rows]),
        inputs=study.inputs(analysis="landscape", trait=chosen.name, at=values, grid=grid),
        notes=[reason for row in rows for reason in row.reasons.values()][:1],
    )


@dataclass(frozen=True, eq=False, repr=False)
class Coexistence(Result):
    """Mutual invasibility, and selection on the pairs that it protects.

    mutual: on the grid of `pip`, whether each of two values invades the other.
    gradient: on the grid of `values`, the selection gradient of the row's type when it lives with the
        column's; NaN where the two don't invade each other. `curvature` is its second derivative.
    """

    pip: Pip
    mutual: Array
    values: Array
    gradient: Array
    curvature: Array

    def _sentences(self) -> list[str]:
        where = f"{self.pip.trait} from {self.values[0]:g} to {self.values[-1]:g}"
        return [
            f"In {self.inputs['scenario']}, {self.mutual.mean():.1%} of the pairs with {where} can invade each other."
        ]

    def _json(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("mutual", "values", "gradient", "curvature")}
        return {"trait": self.pip.trait, "residents": self.pip.residents, **fields}

    def _sheets(self) -> dict[str, Sheet]:
        def pairs(values: Array) -> dict[str, Array]:
            return {"first": np.repeat(values, len(values)), "second": np.tile(values, len(values))}

        selection = {"gradient of first": self.gradient.ravel(), "curvature of first": self.curvature.ravel()}
        return {
            "selection": Sheet(pairs(self.values) | selection),
            "mutual": Sheet(pairs(self.pip.residents) | {"mutually_invasible": self.mutual.ravel()}),
        }

    def _shown(self) -> list[Sheet]:
        return []


def _pair(study: Study, trait: Trait, values: tuple[float, float]) -> list[float]:
    world = World.of(study, [study.resident.with_traits(**{trait.name: value}) for value in values])
    site = Site(settle(world), [trait])
    try:
        return [*site.gradient.mean, *site.curvature.mean[[0, 3]]] if site.alive else [math.nan] * 4
    except ModelError:
        return [math.nan] * 4


def coexistence(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    range: Range | None = None,
    grid: int = GRID,
    **options: Unpack[Options],
) -> Coexistence:
    """A mutual-invasibility plot, and a trait-evolution plot of selection within its region of coexistence.

    Mutual invasibility comes from a PIP, on each resident's first attractor. Pairs from about 50 of its
    values are then run together from the scenario's start, to find the gradient on each.
    """
    study = Study(scenario, options)
    (chosen,) = choose_traits(study, trait, range, options, 1)
    plot = compute_pip(study, chosen, grid)
    mutual = (plot.verdict == INVADES) & (plot.verdict.T == INVADES)
    kept = np.arange(0, len(mutual), max(len(mutual) // 50, 1))
    values, size = plot.residents[kept], len(kept)
    pairs = [(i, j) for i, j in itertools.combinations(np.arange(size), 2) if mutual[kept[i], kept[j]]]
    tasks = [(float(values[i]), float(values[j])) for i, j in pairs]
    gradient, curvature = np.full((2, size, size), np.nan)
    for (i, j), found in zip(pairs, study.each(_pair, (chosen,), tasks, "Pairs"), strict=True):
        gradient[i, j], gradient[j, i], curvature[i, j], curvature[j, i] = found
    return Coexistence(plot, mutual, values, gradient, curvature, inputs=plot.inputs | {"analysis": "coexistence"})
