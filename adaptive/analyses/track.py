"""Diagrams of evolutionary outcomes against one or two parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from adaptive.analyses.decorator import analysis
from adaptive.core.errors import InputError, is_span, number, span
from adaptive.core.limits import counted
from adaptive.core.model.base import parameters as parameters_of
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.regroup import losses
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.notes import first_of_each
from adaptive.ecology.setup.study import Study
from adaptive.evolution.continuation.arclength import ContinuationPlan
from adaptive.evolution.continuation.lines import track_line, track_lines
from adaptive.evolution.dynamics.process import require_in_range, start_in_range, written
from adaptive.evolution.gradients.mutation import Mutation, as_input, with_mutation
from adaptive.evolution.gradients.trait_point import in_species_order
from adaptive.invasion.traits import Ranges, choose_traits, held_fixed, on_log_scale, owners
from adaptive.results.track import Track

_GRID = 21
_LINES = 7


def _ends(study: Study, name: str, given: Any) -> tuple[float, float]:
    if not is_span(given):
        raise InputError(
            f"Give {name} a range, as in --vary {name}=FROM:TO or a tuple, and no list; `grid` sets the steps."
        )
    low, high = span(name, given)
    first = float(given.partition(":")[0]) if isinstance(given, str) else number(name, given[0])
    for value in (low, high, low + (high - low) / math.pi):  # The last is refused if only whole numbers will do.
        study.varied({name: value})
    return (low, high) if first == low else (high, low)


@analysis
def track(
    scenario: ScenarioLike,
    parameters: Mapping[str, tuple[float, float] | str],
    traits: str | Sequence[str] | None = None,
    *,
    range: Ranges = None,
    grid: int | None = None,
    log: bool = False,
    mutation: Mutation = None,
    max_types: int = 8,
    max_moves: int = 2000,
    **options: Unpack[Options],
) -> Track:
    """Follow the end state of evolution, with all its types, as a parameter changes from one value to another.

    parameters: name -> (from, to) or "FROM:TO". With two, the first is tracked at several values of the second, and
        the events are joined into the boundaries of regions.
    grid: no step is longer than the spacing of this many values (21). With two parameters it is the number of
        values of the second (7), to which more are added where the events differ.
    log: use a log scale for each parameter and trait whose range is above 0.
    mutation, max_types, max_moves: as in `evolve`.

    The residents first evolve, with assembly. Their singular coalition is then followed by pseudo-arclength
    continuation, on equilibria and cycles, and each event is located as the root of its own test. On chaos and
    noise, evolution is run at each value of the grid, and an event is known only to lie between two of them.
    """
    study = Study.of(scenario, options, communal=True)
    if not isinstance(parameters, Mapping) or len(parameters) not in (1, 2):
        raise InputError("`track` takes one or two parameters, each with its range, as in --vary NAME=FROM:TO.")
    study, named = choose_traits(study, traits, range, options)
    for trait in named:
        if trait.name in parameters and trait.name not in parameters_of(study.scenario.model):
            raise InputError(f"{trait.name} can't both be varied and evolve.")
    ends = {name: _ends(study, name, given) for name, given in parameters.items()}
    named, notes = on_log_scale(named, log, {name: (min(pair), max(pair)) for name, pair in ends.items()})
    chosen = in_species_order(with_mutation(study, named, mutation))
    size = counted("grid", (_GRID, _LINES)[len(ends) - 1] if grid is None else grid, 2)
    most = counted("max_types", max_types, 1, "coexisting types")
    moves = counted("max_moves", max_moves, 1, "evolutionary steps")
    first = study.varied({name: pair[0] for name, pair in ends.items()})
    first = start_in_range(first, chosen, options)
    require_in_range(first, chosen)
    founders = Community(first)
    notes += losses([settle(founders)]) if study.polymorphic else []
    (name, pair), *second = ends.items()
    spacing = 1 / ((_GRID if second else size) - 1)
    plan = ContinuationPlan(
        chosen, name, pair, bool(log) and min(pair) > 0, spacing, most, moves, {}, written(founders, chosen)
    )
    lines = (
        [track_line(study, plan)]
        if not second
        else track_lines(study, plan, *second[0], bool(log) and min(second[0][1]) > 0, size)
    )
    return Track(
        ends,
        [event for line in lines for event in line["events"]],
        [point for line in lines for point in line["points"]],
        [(study.spec.species[trait.species].name, trait.label) for trait in chosen],
        inputs=study.inputs(
            analysis="track",
            values={name: list(pair) for name, pair in ends.items()},
            ranges={trait.label: (trait.low, trait.high) for trait in chosen},
            owners=owners(study, chosen),
            held=held_fixed(study, chosen),
            grid=size,
            log=bool(log),
            mutation=as_input(mutation),
            max_types=most,
            max_moves=moves,
        ),
        notes=notes + first_of_each(note for line in lines for note in line["notes"]),
    )
