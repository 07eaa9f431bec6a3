"""The analysis `evolve`: where evolution goes from the residents."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any, Unpack

from adaptive.analyses.decorator import analysis
from adaptive.analyses.trait_setup import set_up_traits, trait_inputs
from adaptive.analyses.unused_options import (
    Arguments,
    OptionRules,
    Reasons,
    idle_with_individuals,
    idle_without_individuals,
)
from adaptive.core.errors import checked_positive, unknown_name_error
from adaptive.core.limits import checked_count
from adaptive.core.scenario import Scenario, ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import checkpoint_for
from adaptive.evolution.dynamics.assembly import Assembling
from adaptive.evolution.dynamics.canonical import Canonical
from adaptive.evolution.dynamics.community_types import saved_survivors
from adaptive.evolution.dynamics.process import EvolutionProcess, Snapshot, run_process
from adaptive.evolution.dynamics.start import start_in_range
from adaptive.evolution.dynamics.substitution import Substitution
from adaptive.evolution.gradients.best_invader import held_species_notes
from adaptive.evolution.gradients.mutation import DEFAULT_MUTATION_SHARE, Mutation, is_share_of_range, mutation_as_data
from adaptive.invasion.traits import Ranges
from adaptive.results.evolution import Evolution, Type
from adaptive.results.sheets import Sheet

_DEFAULT_MAX_MOVES = {"canonical": 2000, "stochastic": 300, "individuals": 500}
"""The default `max_moves` of each method.

With "individuals", it limits the run of the canonical equation that the simulation is compared with.
"""


def _has_individuals(arguments: Arguments) -> bool:
    return arguments.get("method") == "individuals"


def _has_random_mutants(arguments: Arguments, scenario: Scenario) -> bool:
    return arguments.get("method") == "stochastic"


def _idle_options(arguments: Arguments, scenario: Scenario) -> Reasons:
    """Return the options that have no effect with the chosen `method`, and why."""
    if _has_individuals(arguments):
        reason = "among individuals, mutants arise from their parents' births"
        return idle_with_individuals(scenario) | {"by_density": reason, "assemble": reason}
    reasons = idle_without_individuals("the method `individuals`")
    if arguments.get("method") == "stochastic":
        reasons["by_density"] = "the stochastic method's mutants always arise by density"
        reasons["assemble"] = "the stochastic method has only the mutants that arise"
    elif isinstance(arguments.get("mutation"), numbers.Real):
        reasons["mutation"] = (
            "one number is the size of random mutants. For the canonical method, give NAME=SD for each trait"
        )
    return reasons


@analysis(OptionRules(idle=_idle_options, is_random=_has_random_mutants, has_individuals=_has_individuals))
def evolve(
    scenario: ScenarioLike,
    traits: str | Sequence[str] | None = None,
    *,
    range: Ranges = None,
    method: str = "canonical",
    duration: float | None = None,
    max_moves: int | None = None,
    max_types: int = 8,
    by_density: bool = False,
    mutation: Mutation = None,
    log: bool = False,
    assemble: bool = False,
    size: int | None = None,
    replicates: int | None = None,
    mutation_rate: float | None = None,
    turnover: float | None = None,
    **options: Unpack[Options],
) -> Any:
    """Let traits evolve from the residents' values, within `range`, on the attractor that the population is on.

    method: "canonical" moves each trait at the speed of its gradient (times the type's mean density, if
        `by_density`), and splits a type where selection stops and is disruptive. "stochastic" is a seeded
        sequence of invasions by mutants. "individuals" simulates births, deaths and mutations in a finite
        population, and gives `Populations` in place of an `Evolution`.
    mutation: trait -> the standard deviation of its mutations, or their covariance matrix in the order of `traits`.
        The canonical equation is then dx/dt = covariance × gradient. For random mutants it may be one number:
        the standard deviation as a share of each trait's range (by default 0.02).
    assemble: whenever the canonical equation stops, add the best invader and go on; and let types branch within
        an evolutionary cycle.
    duration, max_moves: when to give up, in evolutionary time and in steps. The default is 2,000 steps; or 300 with
        the stochastic method, where at most one mutant succeeds in each step.
    log: let each trait whose range is above 0 mutate in proportion to its value. Each method then works with
        the logarithm of that trait.
    max_types: the most types of one species.
    size, replicates, mutation_rate: with individuals, their number at the residents' mean density (by default 10,000),
        how many runs to make (by default 2), and the chance that a birth mutates (by default 0.01). `duration` is then
        the model's own time, by default 2,000 generations.
    turnover: in a flow, the rate at which individuals are born and die while they don't grow (by default 1).
    """
    study = Study.of(scenario, options, communal=True)
    if method not in _DEFAULT_MAX_MOVES:
        raise unknown_name_error("method", method, _DEFAULT_MAX_MOVES)
    if mutation is None:
        mutation = DEFAULT_MUTATION_SHARE
    # A single number sets the size of random mutations. The canonical method draws none, so it keeps unit variances.
    covariances = None if method == "canonical" and is_share_of_range(mutation) else mutation
    study, evolving, notes = set_up_traits(study, traits, range, options, log=log, mutation=covariances)
    if max_moves is None:
        max_moves = _DEFAULT_MAX_MOVES[method]
    max_moves = checked_count("max_moves", max_moves, 1, "evolutionary steps")
    max_types = checked_count("max_types", max_types, 1, "coexisting types")
    time_limit = math.inf if duration is None else checked_positive("duration", duration)
    study = start_in_range(study, evolving, options)
    arguments = {
        "method": method,
        "duration": duration,
        "max_moves": max_moves,
        "max_types": max_types,
        "by_density": by_density,
        "mutation": mutation_as_data(mutation),
        "log": bool(log),
        "assemble": bool(assemble),
    }
    inputs = {"analysis": "evolve", **trait_inputs(study, evolving), **arguments}

    if method == "individuals":
        from adaptive.evolution.individuals.replicates import SimulationOptions, simulate_individuals

        simulation = SimulationOptions(
            size=size,
            replicates=replicates,
            mutation_rate=mutation_rate,
            turnover=turnover,
            duration=duration,
            max_types=max_types,
            max_moves=max_moves,
        )
        result = simulate_individuals(study, evolving, simulation, inputs)
        return dataclasses.replace(result, notes=notes + result.notes)

    process: EvolutionProcess
    if method == "canonical":
        process_class = Assembling if assemble else Canonical
        process = process_class(study, evolving, max_types, by_density=bool(by_density), duration=time_limit)
    else:
        process = Substitution(study, evolving, max_types, duration=time_limit)
    checkpoint = checkpoint_for(study, "evolve", evolving, arguments)
    snapshots = run_process(process, max_moves, checkpoint, study.settings.progress)
    notes += [*process.state.notes.values(), *held_species_notes(process.point)]
    if isinstance(process, Canonical) and not assemble:
        notes += _suggest_assembly(process)
    return _evolution_result(process, snapshots, study.inputs(**inputs), notes)


def _suggest_assembly(process: Canonical) -> list[str]:
    """Return a note that suggests `assemble`, if this finished run would have gone on with it; or an empty list."""
    if process.outcome == "invadable":
        return ["To add the best invader and go on until nothing invades, use `assemble` (--assemble)."]
    if process.outcome == "cycle" and process.state.was_disruptive:
        return ["Selection is at times disruptive. To let types branch during the cycle, use `assemble` (--assemble)."]
    return []


def _evolution_result(
    process: EvolutionProcess, snapshots: list[Snapshot], inputs: dict[str, Any], notes: list[str]
) -> Evolution:
    """Return the result of a finished process, which has a snapshot for its start and for each step."""
    all_species = process.study.spec.species
    labels = {(all_species[trait.species].name, trait.name): trait.label for trait in process.traits}
    species_order = [species_spec.name for species_spec in all_species]
    last = snapshots[-1]
    final = [Type(**row) for row in last["types"]]
    final.sort(key=lambda final_type: (species_order.index(final_type.species), *final_type.traits.values()))
    return Evolution(
        outcome=process.outcome or "unfinished",
        final=final,
        attractor=last["attractor"],
        time=last["time"],
        period=process.state.period if process.outcome == "cycle" else None,
        events=[{"step": step, **event} for step, snapshot in enumerate(snapshots) for event in snapshot["events"]],
        history=_history(snapshots, labels),
        traits=[(species, label) for (species, _), label in labels.items()],
        residents=saved_survivors(process.point.attractor),
        inputs=inputs,
        notes=notes,
    )


def _history(snapshots: list[Snapshot], labels: dict[tuple[str, str], str]) -> Sheet:
    """Return a row for each type at each step. `labels` has the column's name for each (species, trait)."""
    return Sheet.of(
        {
            "step": step,
            "time": snapshot["time"],
            "lineage": row["lineage"],
            "species": row["species"],
            **{labels[row["species"], name]: value for name, value in row["traits"].items()},
            "density": row["density"],
            "attractor": snapshot["attractor"],
        }
        for step, snapshot in enumerate(snapshots)
        for row in snapshot["types"]
    )
