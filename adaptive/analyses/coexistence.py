"""The analysis `coexistence`: which pairs of types invade each other, and how selection acts on such pairs."""

import itertools
import math
from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons, idle_resident
from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.exponent.estimates import Estimates
from adaptive.invasion.pip.grid import DEFAULT_PIP_GRID, compute_pip
from adaptive.invasion.traits import Range, Trait, choose_traits, on_log_scale
from adaptive.results.landscapes import Coexistence
from adaptive.results.verdicts import INVADES

_PAIRED_VALUES = 50
"""The least number of the PIP's trait values that are kept for pairing. The cost grows as the square of this."""

_NO_SELECTION = 1e-9
"""A derivative within this many natural rates of its error counts as 0. A pair's attractor is known no better."""


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    return idle_resident("coexistence", arguments, scenario)


@analysis(OptionRules(idle=_idle_options))
def coexistence(
    scenario: ScenarioLike,
    trait: str | None = None,
    *,
    range: Range | str | None = None,
    grid: int = DEFAULT_PIP_GRID,
    log: bool = False,
    **options: Unpack[Options],
) -> Coexistence:
    """Compute a mutual-invasibility plot, and a trait-evolution plot of selection within its region of coexistence.

    Mutual invasibility comes from a PIP, on each resident's first attractor. Pairs from about 50 of its
    values are then run together from the scenario's start, to find the gradient on each. `log` spaces the
    values evenly in their logarithm.
    """
    study = Study.of(scenario, options)
    study, traits = choose_traits(study, trait, range, options, 1)
    (chosen,), _ = on_log_scale(traits, log)
    plot = compute_pip(study, chosen, grid)
    mutual = (plot.verdict == INVADES) & (plot.verdict.T == INVADES)
    stride = max(len(mutual) // _PAIRED_VALUES, 1)
    kept = np.arange(0, len(mutual), stride)
    values = plot.residents[kept]
    gradient, curvature, notes = _selection_on_pairs(study, chosen, values, mutual[np.ix_(kept, kept)])
    inputs = plot.inputs | {"analysis": "coexistence"}
    return Coexistence(plot, mutual, values, gradient, curvature, inputs=inputs, notes=plot.notes + notes[:1])


def _selection_on_pairs(study: Study, trait: Trait, values: Array, mutual: Array) -> tuple[Array, Array, list[str]]:
    """Return the selection gradient and curvature on each member of each pair, and a note for each failed pair.

    `mutual` and both arrays returned have the shape (values, values). Entry (i, j) is for type i when it lives with
    type j. It is NaN unless `mutual` says that the two invade each other.
    """
    count = len(values)
    pairs = [(i, j) for i, j in itertools.combinations(range(count), 2) if mutual[i, j]]
    tasks = [(float(values[i]), float(values[j])) for i, j in pairs]
    results = map_in_order(study, _selection_on_pair, (trait,), tasks, "Pairs")
    gradient, curvature = np.full((2, count, count), np.nan)
    notes = []
    for (i, j), (derivatives, note) in zip(pairs, results, strict=True):
        gradient[i, j], gradient[j, i], curvature[i, j], curvature[j, i] = derivatives
        if note:
            notes.append(note)
    return gradient, curvature, notes


def _selection_on_pair(study: Study, trait: Trait, values: tuple[float, float]) -> tuple[list[float], str]:
    """Return the two gradients and then the two curvatures of a pair of residents, and a note or "".

    The four numbers are NaN if the pair doesn't persist, or its derivatives can't be found.
    """
    residents = [study.resident.with_traits(**{trait.name: value}) for value in values]
    point = TraitPoint(settle(Community.of(study, residents)), [trait])
    missing = [math.nan] * 4
    if not point.alive:
        if point.attractor.kind == "unresolved":
            return missing, f"Some pairs have no gradient. {point.attractor.reason}"
        return missing, ""
    try:
        gradient = _zeroed_within_error(point.gradient, point.least_natural_rate)
        curvature = _zeroed_within_error(point.curvature, point.least_natural_rate).reshape(2, 2)
    except ModelError as error:
        return missing, f"Some pairs have no gradient. {error}"
    return [*gradient, *curvature.diagonal()], ""


def _zeroed_within_error(estimates: Estimates, natural_rate: float) -> Array:
    """Return the means, with 0 for any that rounding and the solver could account for."""
    return np.where(abs(estimates.mean) <= estimates.floor + _NO_SELECTION * natural_rate, 0.0, estimates.mean)
