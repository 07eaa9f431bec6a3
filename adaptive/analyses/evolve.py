"""Where evolution goes from the residents."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Unpack

from adaptive.analyses.decorator import analysis
from adaptive.core.errors import positive, unknown
from adaptive.core.limits import counted
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import checkpoint_for
from adaptive.evolution.dynamics.assembly import Assembling
from adaptive.evolution.dynamics.canonical import Canonical
from adaptive.evolution.dynamics.process import EvolutionProcess, start_in_range, survivors, walk
from adaptive.evolution.dynamics.substitution import Substitution
from adaptive.evolution.gradients.best_invader import held_species_notes
from adaptive.evolution.gradients.mutation import USUAL_SHARE, Mutation, as_input, is_share, with_mutation
from adaptive.evolution.gradients.trait_point import in_species_order
from adaptive.invasion.traits import Ranges, choose_traits, held_fixed, on_log_scale, owners
from adaptive.results.evolution import Evolution, Type
from adaptive.results.sheets import Sheet

_MOVES = {"canonical": 2000, "stochastic": 300, "individuals": 500}
"""The default `max_moves`. With individuals it is that of the canonical equation, which gives the predicted points."""


@analysis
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
        The canonical equation is then dx/dt = covariance × gradient. For random mutants it may be one number,
        which is that share (0.02) of each range.
    assemble: whenever the canonical equation stops, add the best invader and go on; and let types branch within
        an evolutionary cycle.
    duration, max_moves: when to give up, in evolutionary time and in steps (2,000; or 300 if stochastic, in each
        of which at most one mutant succeeds).
    log: let each trait whose range is above 0 mutate in proportion to its value. Its logarithm then takes its
        place in either method.
    max_types: the most types of one species.
    size, replicates, mutation_rate: with individuals, their number at the residents' mean density (10,000), how
        many runs to make (2), and the chance that a birth mutates (0.01). `duration` is then the model's own time,
        by default 2,000 generations.
    turnover: in a flow, the rate at which individuals are born and die while they don't grow (1).
    """
    study = Study.of(scenario, options, communal=True)
    study, named = choose_traits(study, traits, range, options)
    named, notes = on_log_scale(named, log)
    if method not in _MOVES:
        raise unknown("method", method, _MOVES)
    mutation = USUAL_SHARE if mutation is None else mutation
    vanishing = method == "canonical" and is_share(mutation)
    chosen = in_species_order(with_mutation(study, named, None if vanishing else mutation))
    moves = counted("max_moves", _MOVES[method] if max_moves is None else max_moves, 1, "evolutionary steps")
    most = counted("max_types", max_types, 1, "coexisting types")
    until = math.inf if duration is None else positive("duration", duration)
    study = start_in_range(study, chosen, options)
    settings = {"method": method, "duration": duration, "max_moves": moves, "max_types": most}
    settings |= {"by_density": by_density, "mutation": as_input(mutation), "log": bool(log), "assemble": bool(assemble)}
    ranges = {trait.label: (trait.low, trait.high) for trait in chosen}
    inputs = {
        "analysis": "evolve",
        "ranges": ranges,
        "owners": owners(study, chosen),
        "held": held_fixed(study, chosen),
    }
    if method == "individuals":
        from adaptive.evolution.individuals.replicates import simulate_individuals

        given = {"size": size, "replicates": replicates, "mutation_rate": mutation_rate, "turnover": turnover}
        result = simulate_individuals(study, chosen, given | {"duration": duration}, inputs | settings)
        return dataclasses.replace(result, notes=notes + result.notes)
    walker: EvolutionProcess
    if method == "canonical":
        walker = (Assembling if assemble else Canonical)(study, chosen, most, bool(by_density), until)
    else:
        walker = Substitution(study, chosen, most, until)
    snapshots = walk(walker, moves, checkpoint_for(study, "evolve", chosen, settings), study.settings.progress)
    last = snapshots[-1]
    names = {(study.spec.species[t.species].name, t.name): t.label for t in chosen}
    notes += [*last["memory"]["notes"].values(), *held_species_notes(walker.site)]
    if not assemble and last["outcome"] == "invadable" and method == "canonical":
        notes.append("To add the best invader and go on until nothing invades, use `assemble` (--assemble).")
    if not assemble and last["outcome"] == "cycle" and last["memory"].get("disruptive"):
        notes.append(
            "Selection is at times disruptive. To let types branch during the cycle, use `assemble` (--assemble)."
        )
    history = Sheet.of(
        {"step": step, "time": snapshot["memory"]["time"], "lineage": one["lineage"], "species": one["species"]}
        | {names[one["species"], name]: value for name, value in one["traits"].items()}
        | {"density": one["density"], "attractor": snapshot["attractor"]}
        for step, snapshot in enumerate(snapshots)
        for one in snapshot["types"]
    )
    return Evolution(
        last["outcome"] or "unfinished",
        sorted(
            (Type(**one) for one in last["types"]),
            key=lambda one: ([*dict(names.keys())].index(one.species), *one.traits.values()),
        ),
        last["attractor"],
        last["memory"]["time"],
        last["memory"]["period"] if last["outcome"] == "cycle" else None,
        [{"step": step, **event} for step, snapshot in enumerate(snapshots) for event in snapshot["events"]],
        history,
        [(species, label) for (species, _), label in names.items()],
        survivors(walker.site.attractor),
        inputs=study.inputs(**inputs, **settings),
        notes=notes,
    )
