"""Time series."""

from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons
from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError, positive
from adaptive.core.limits import counted
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.mesh_eviction import check_meshes
from adaptive.ecology.attractors.regroup import lost_types
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.attractors.time_series import SAMPLES, run_for
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.totals import distributions
from adaptive.results.distributions import DistributionSeries
from adaptive.results.series import Series
from adaptive.results.text.phrases import listed

_BRIEF = 500
"""Python takes this many steps of a map in a small part of the time that compiling it would."""


def _by_type(community: Community, rows: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """The actions; and the density of each type that has others of its species. Both then name the type."""
    spec = community.spec
    actions = {}
    densities = {}
    prefixed = sum(bool(kind.actions) for kind in spec.species) > 1
    for k, (species, rule) in enumerate(community.members):
        kind = spec.species[species]
        kin = community.layout.types(species)
        which = ""
        if len(kin) > 1:
            which = f"[{k - kin.start + 1}]"
            densities[f"{spec.total_name(kind)}{which} ({rule.label})"] = np.exp(community.log_density(rows, k))
        for j, name in enumerate(kind.actions):
            actions[f"{kind.name}:{name}{which}" if prefixed else name + which] = community.actions(rows, k)[
                :, j
            ].copy()
    return actions, densities


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return the reasons for `samples` in a map, and for a `species` without a `resident`."""
    reasons = {}
    if not scenario._spec.continuous:
        reasons["samples"] = "a map is recorded at every step"
    if "resident" not in arguments:
        reasons["species"] = "`simulate` runs every species, and no `resident` was given for this one"
    return reasons


@analysis(OptionRules(idle=_idle_options))
def simulate(
    scenario: ScenarioLike, duration: float = 100, *, samples: int = SAMPLES, **options: Unpack[Options]
) -> Series:
    """Run the residents from the scenario's start for `duration` steps or units of time.

    A map gives every step; a flow gives `samples` evenly spaced times, from its dense solution.
    """
    study = Study.of(scenario, options, communal=True)
    brief = not (study.spec.continuous or study.polymorphic) and positive("duration", duration) <= _BRIEF
    community = Community(study.uncompiled() if brief else study)
    samples = counted("samples", samples, 2, "steps")
    rows, _, halt = run_for(community, initial_state(community), positive("duration", duration), samples, True)
    if halt and (halt.failed or not len(rows)):
        raise ModelError(halt.reason)
    actions, densities = _by_type(community, rows)
    inputs = study.inputs(analysis="simulate", duration=duration, samples=samples)
    notes = [f"The run stopped early. {halt.reason}"] if halt else []
    if study.polymorphic and (lost := lost_types(settle(community))):
        names = listed([community.members[k].strategy.label for k in lost])
        notes.append(f"The residents don't coexist: in the long run {names} {'is' if len(lost) == 1 else 'are'} lost.")
    check_meshes(community, rows)
    shown = {
        name: DistributionSeries(**vars(classes), values=values)
        for name, classes, values in distributions(community.layout, rows)
    }
    states = community.observe(rows, each_stage=True) | densities
    return Series(rows[:, 0].copy(), states, actions, shown, inputs=inputs, notes=notes)
