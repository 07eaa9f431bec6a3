"""Fitness landscapes, and the evolution of pairs that can coexist."""

import itertools
import math
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons, idle_resident
from adaptive.core.errors import ModelError
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.pip.grid import GRID, compute_pip
from adaptive.invasion.traits import Range, Trait, choose_traits, on_log_scale
from adaptive.results.landscapes import Coexistence
from adaptive.results.verdicts import INVADES

_NO_SELECTION = 1e-9
"""A pair's equilibrium is known well enough to tell no smaller gradient from 0."""


def _pair(study: Study, trait: Trait, values: tuple[float, float]) -> tuple[list[float], str]:
    """The gradient and curvature of each of two types that live together; and what a note should say of them."""
    community = Community.of(study, [study.resident.with_traits(**{trait.name: value}) for value in values])
    site = TraitPoint(settle(community), [trait])
    unknown = [math.nan] * 4
    if not site.alive:
        return (
            unknown,
            f"Some pairs have no gradient. {site.attractor.reason}" if site.attractor.kind == "unresolved" else "",
        )
    try:
        both = (site.gradient, site.curvature)
        gradient, curvature = (np.where(abs(one.mean) <= one.floor + _NO_SELECTION, 0.0, one.mean) for one in both)
        return [*gradient, *curvature[[0, 3]]], ""
    except ModelError as error:
        return unknown, f"Some pairs have no gradient. {error}"


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    return idle_resident("coexistence", arguments, scenario)


@analysis(OptionRules(idle=_idle_options))
def coexistence(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    range: Range | str | None = None,
    grid: int = GRID,
    log: bool = False,
    **options: Unpack[Options],
) -> Coexistence:
    """A mutual-invasibility plot, and a trait-evolution plot of selection within its region of coexistence.

    Mutual invasibility comes from a PIP, on each resident's first attractor. Pairs from about 50 of its
    values are then run together from the scenario's start, to find the gradient on each. `log` spaces the
    values evenly in their logarithm.
    """
    study = Study.of(scenario, options)
    study, named = choose_traits(study, trait, range, options, 1)
    (chosen,), _ = on_log_scale(named, log)
    plot = compute_pip(study, chosen, grid)
    mutual = (plot.verdict == INVADES) & (plot.verdict.T == INVADES)
    kept = np.arange(0, len(mutual), max(len(mutual) // 50, 1))
    values = plot.residents[kept]
    size = len(kept)
    pairs = [(i, j) for i, j in itertools.combinations(np.arange(size), 2) if mutual[kept[i], kept[j]]]
    tasks = [(float(values[i]), float(values[j])) for i, j in pairs]
    gradient, curvature = np.full((2, size, size), np.nan)
    remarks = []
    for (i, j), (found, remark) in zip(pairs, map_in_order(study, _pair, (chosen,), tasks, "Pairs"), strict=True):
        gradient[i, j], gradient[j, i], curvature[i, j], curvature[j, i] = found
        remarks.append(remark)
    return Coexistence(
        plot,
        mutual,
        values,
        gradient,
        curvature,
        inputs=plot.inputs | {"analysis": "coexistence"},
        notes=plot.notes + [remark for remark in remarks if remark][:1],
    )
