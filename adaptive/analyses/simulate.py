"""The analysis `simulate`: the residents' time series from the scenario's start."""

from typing import Unpack

import numpy as np

from adaptive.analyses.decorator import analysis
from adaptive.analyses.unused_options import Arguments, OptionRules, Reasons
from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError, checked_positive
from adaptive.core.limits import checked_count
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
from adaptive.results.text.phrases import join_with_and

_MAX_UNCOMPILED_STEPS = 500
"""A map is run in Python for up to this many steps, which takes a small part of the time that compiling it would."""


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return the options that have no effect, and why: `samples` in a map, and `species` without a `resident`."""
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

    A map gives every step; a flow gives `samples` evenly spaced times, interpolated between the integrator's steps.
    """
    study = Study.of(scenario, options, communal=True)
    is_plain_map = not (study.spec.continuous or study.polymorphic)
    is_short = is_plain_map and checked_positive("duration", duration) <= _MAX_UNCOMPILED_STEPS
    community = Community(study.uncompiled() if is_short else study)
    samples = checked_count("samples", samples, 2, "steps")
    rows, _, halt = run_for(
        community, initial_state(community), checked_positive("duration", duration), samples, precise=True
    )
    if halt and (halt.failed or not len(rows)):
        raise ModelError(halt.reason)

    actions = _action_series(community, rows)
    inputs = study.inputs(analysis="simulate", duration=duration, samples=samples)
    notes = [f"The run stopped early. {halt.reason}"] if halt else []
    if study.polymorphic:
        notes += _lost_type_notes(community)
    check_meshes(community, rows)
    distribution_series = {
        name: DistributionSeries(**vars(classes), values=values)
        for name, classes, values in distributions(community.layout, rows)
    }
    states = community.observe(rows, each_stage=True) | _type_densities(community, rows)
    return Series(rows[:, 0].copy(), states, actions, distribution_series, inputs=inputs, notes=notes)


def _type_suffix(community: Community, position: int) -> str:
    """Return a type's number within its species, as in "[2]", or "" if it is the species' only type."""
    same_species = community.layout.types(community.members[position].species)
    return f"[{position - same_species.start + 1}]" if len(same_species) > 1 else ""


def _action_series(community: Community, rows: Array) -> dict[str, Array]:
    """Return a time series for each action of each type, under a name such as "prey:m[2]".

    The species is in the name only if several species evolve, and the type's number only if its species has several.
    """
    species_specs = community.spec.species
    several_evolve = sum(bool(species_spec.actions) for species_spec in species_specs) > 1
    series = {}
    for position, member in enumerate(community.members):
        species_spec = species_specs[member.species]
        prefix = f"{species_spec.name}:" if several_evolve else ""
        suffix = _type_suffix(community, position)
        for column, name in enumerate(species_spec.actions):
            series[prefix + name + suffix] = community.actions(rows, position)[:, column].copy()
    return series


def _type_densities(community: Community, rows: Array) -> dict[str, Array]:
    """Return the density in each row of each type that shares its species with others, under a name for the type."""
    spec = community.spec
    densities = {}
    for position, member in enumerate(community.members):
        suffix = _type_suffix(community, position)
        if suffix:
            name = f"{spec.total_name(spec.species[member.species])}{suffix} ({member.strategy.label})"
            densities[name] = np.exp(community.log_density(rows, position))
    return densities


def _lost_type_notes(community: Community) -> list[str]:
    """Follow the residents to their attractor, and return a note on the types that are excluded there, if any are."""
    lost = lost_types(settle(community))
    if not lost:
        return []
    names = join_with_and([community.members[position].strategy.label for position in lost])
    verb = "is" if len(lost) == 1 else "are"
    return [f"The residents don't coexist: in the long run {names} {verb} lost."]
