"""The analysis `attractors`: where the residents end up, from many starts."""

from typing import Unpack

from adaptive.analyses.decorator import analysis
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.describe import describe, resident_notes
from adaptive.ecology.attractors.search import find_attractors, raise_if_start_failed
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.results.attractors import Attractors


@analysis
def attractors(scenario: ScenarioLike, **options: Unpack[Options]) -> Attractors:
    """Find where the residents end up, from the scenario's start and from many others.

    Each start runs until it repeats, dies out, escapes, or passes tests of stationarity after the transient.
    Equilibria and the cycles of maps are then refined by Newton's method and checked for stability.
    The cost is `transient` + `steps` for each irregular attractor, and far less for other starts.
    """
    study = Study.of(scenario, options, communal=True)
    outcomes = raise_if_start_failed(find_attractors(Community(study), precise=True))
    notes = resident_notes(outcomes)
    descriptions = [describe(outcome) for outcome in outcomes]
    return Attractors(descriptions, inputs=study.inputs(analysis="attractors"), notes=notes)
