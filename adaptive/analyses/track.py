"""The analysis `track`: diagrams of evolutionary outcomes against one or two parameters.

The end state of evolution is the set of types at which evolution stops. It is found with assembly: whenever evolution
stops, the best invader is added, until nothing invades. An event is a qualitative change of the end state as a
parameter changes, such as a branching, an invasion or an extinction. A line is one pass along the first parameter, with
any second parameter held fixed.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from adaptive.analyses.decorator import analysis
from adaptive.analyses.trait_setup import require_not_varied, set_up_traits, trait_inputs
from adaptive.core.errors import InputError, checked_number, checked_span, is_span
from adaptive.core.limits import checked_count
from adaptive.core.scenario import ScenarioLike
from adaptive.core.settings import Options
from adaptive.ecology.attractors.regroup import exclusion_notes
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.notes import first_of_each
from adaptive.ecology.setup.study import Study
from adaptive.evolution.continuation.lines import track_line, track_lines
from adaptive.evolution.continuation.path import ContinuationPlan, ParameterAxis
from adaptive.evolution.dynamics.community_types import type_records
from adaptive.evolution.dynamics.start import require_in_range, start_in_range
from adaptive.evolution.gradients.mutation import Mutation, mutation_as_data
from adaptive.invasion.traits import Ranges
from adaptive.results.track import Track

_DEFAULT_GRID = 21
"""The default number of evenly spaced values of the first parameter. No step is longer than their spacing.

Two events that undo each other within one step are missed.
"""

_DEFAULT_LINES = 7
"""The default number of values of the second parameter. Each costs a whole line.

A region of the diagram that lies wholly between two lines can be missed.
"""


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

    An event is a qualitative change of that state, such as a branching, an invasion or an extinction.

    parameters: name -> (from, to) or "FROM:TO". With two, the first is tracked at several values of the second, and
        the events are joined into the boundaries of regions.
    grid: with one parameter, no step is longer than the spacing of this many evenly spaced values (by default 21). With
        two, it is the number of values of the second (by default 7), and more are added between any two whose events
        differ.
    log: use a log scale for each parameter and trait whose range is above 0.
    mutation, max_types, max_moves: as in `evolve`.

    The residents first evolve with assembly: whenever evolution stops, the best invader is added, until nothing
    invades. On equilibria and cycles, the resulting singular coalition is then followed by pseudo-arclength
    continuation, and each event is located as the root of a test function for its kind. On chaos and noise, evolution
    is run at each value of the grid, and an event is known only to lie between two of those values.
    """
    study = Study.of(scenario, options, communal=True)
    if not isinstance(parameters, Mapping) or len(parameters) not in (1, 2):
        raise InputError("`track` takes one or two parameters, each with its range, as in --vary NAME=FROM:TO.")
    ends = {name: _read_ends(name, parameter_range) for name, parameter_range in parameters.items()}
    spans = {name: (min(pair), max(pair)) for name, pair in ends.items()}
    study, evolving, notes = set_up_traits(
        study, traits, range, options, log=log, mutation=mutation, parameter_ranges=spans
    )
    require_not_varied(study, evolving, parameters, "varied")
    for name, (low, high) in spans.items():
        _require_continuous(study, name, low, high)
    axes = [ParameterAxis(name, pair, bool(log) and min(pair) > 0) for name, pair in ends.items()]
    has_one_line = len(axes) == 1
    if grid is None:
        grid = _DEFAULT_GRID if has_one_line else _DEFAULT_LINES
    grid = checked_count("grid", grid, 2)
    max_types = checked_count("max_types", max_types, 1, "coexisting types")
    max_moves = checked_count("max_moves", max_moves, 1, "evolutionary steps")

    at_start = study.varied({name: first for name, (first, _) in ends.items()})
    at_start = start_in_range(at_start, evolving, options)
    require_in_range(at_start, evolving)
    founders = Community(at_start)
    if study.polymorphic:
        notes += exclusion_notes([settle(founders)])
    values_per_line = grid if has_one_line else _DEFAULT_GRID
    plan = ContinuationPlan(
        traits=evolving,
        axis=axes[0],
        spacing=1 / (values_per_line - 1),
        max_types=max_types,
        max_moves=max_moves,
        founders=type_records(founders, evolving),
        fixed={},
    )
    lines = [track_line(study, plan)] if has_one_line else track_lines(study, plan, axes[1], grid)
    return Track(
        values=ends,
        events=[event for line in lines for event in line["events"]],
        points=[point for line in lines for point in line["points"]],
        traits=[(study.spec.species[trait.species].name, trait.label) for trait in evolving],
        inputs=study.inputs(
            analysis="track",
            values={name: list(pair) for name, pair in ends.items()},
            **trait_inputs(study, evolving),
            grid=grid,
            log=bool(log),
            mutation=mutation_as_data(mutation),
            max_types=max_types,
            max_moves=max_moves,
        ),
        notes=notes + first_of_each(note for line in lines for note in line["notes"]),
    )


def _read_ends(name: str, parameter_range: Any) -> tuple[float, float]:
    """Return the first and last value of a parameter, in the user's order, from a tuple or from "FROM:TO"."""
    if not is_span(parameter_range):
        raise InputError(
            f"Give {name} a range, as in --vary {name}=FROM:TO or a tuple, and no list; `grid` sets the steps."
        )
    low, high = checked_span(name, parameter_range)
    if isinstance(parameter_range, str):
        first = float(parameter_range.partition(":")[0])
    else:
        first = checked_number(name, parameter_range[0])
    return (low, high) if first == low else (high, low)


def _require_continuous(study: Study, name: str, low: float, high: float) -> None:
    """Raise InputError unless the model accepts both ends of a parameter's range, and a non-integer between them."""
    # Continuation can't follow a parameter that must be a whole number. The midpoint might happen to be whole, so
    # the value between the ends is placed at an irrational share of the range, 1 / pi.
    for value in (low, high, low + (high - low) / math.pi):
        study.varied({name: value})
