"""The cells of a pairwise invasibility plot (PIP): the exponent of each mutant against each resident.

Residents and mutants take the same values of one trait, so one `Pack` of strategies serves as both. The work is
divided by resident: a task finds that resident's attractors, and then the exponents of all the mutants on them.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.core.errors import ModelError
from adaptive.core.limits import checked_count, require_memory
from adaptive.ecology.attractors.describe import MAX_DIAGRAM_VALUES, diagram_values, shown_state
from adaptive.ecology.attractors.search import find_attractors
from adaptive.ecology.setup.community import Community
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import map_in_order, map_unordered
from adaptive.invasion.exponent.compute import Exponents, exponents
from adaptive.invasion.exponent.estimates import (
    failure_among,
    unresolved_start_notes,
    unresolved_start_reason,
    verdicts_differ,
)
from adaptive.invasion.pip import contours, scalar_maps
from adaptive.invasion.traits import Trait, held_fixed
from adaptive.results.pip import Pip, exponent_over_difference
from adaptive.results.scales import from_scale, to_scale
from adaptive.results.verdicts import UNDEFINED

DEFAULT_PIP_GRID = 101
"""The default number of trait values along each axis, which gives steps of 1% of the range."""

_BYTES_PER_CELL = 90.0
"""The estimated memory for each cell of a PIP, with the temporary arrays from which its zero lines are found."""


class _ResidentSummary(TypedDict):
    """What a PIP records about one resident, apart from its cells. It is a plain dict, which a checkpoint can save.

    status: the `Settled.status` of the outcome from the scenario's own start.
    reason: why mutants could not be tried on that outcome, or why one of them has no exponent; or "".
    other_failure: why a mutant has no exponent on some attractor. It is "" if all have one, or if the resident has no
        attractor besides that outcome.
    unresolved_start: why one of the other starts was left unresolved; or "".
    attractors: the name of each attractor on which the resident lives.
    extremes: the least value of each coordinate on the attractor that the scenario's start leads to, followed by the
        greatest values. All are NaN if that start leads to no attractor.
    diagram: the values that the bifurcation diagram shows, by the attractor's index as text.
    """

    status: str
    reason: str
    other_failure: str
    unresolved_start: str
    attractors: list[str]
    extremes: Array
    diagram: dict[str, Array]


class _ResidentCells(TypedDict):
    """One resident's entries in the arrays of `Pip` that have these names. Each has shape (mutants,).

    `lowest`, `highest` and `depends` summarise all the resident's attractors. They are left out unless there are
    attractors besides the one that the scenario's own start leads to.
    """

    exponent: Array
    stderr: Array
    verdict: Array
    lowest: NotRequired[Array]
    highest: NotRequired[Array]
    depends: NotRequired[Array]


class _ResidentResult(TypedDict):
    """The result of one resident's task."""

    cells: _ResidentCells
    summary: _ResidentSummary


def compute_pip(study: Study, trait: Trait, grid: int, refine: int = 0, partial: bool = False) -> Pip:
    """Return the PIP of one trait, with `grid` values along each axis.

    refine: how many times the cells that a zero line crosses are halved, to place that line more exactly.
    partial: whether the PIP is one of several. If so, it is returned even if the user's code fails in every cell.
    """
    grid = checked_count("grid", grid, 2)
    refine = checked_count("refine", refine, 0)
    require_memory(_BYTES_PER_CELL * grid**2, f"A {grid} × {grid} PIP", "Lower `grid`.")
    values = trait.values(grid)
    strategies = Pack([study.resident.with_traits(**{trait.name: value}) for value in values])
    # Compile, and meet any error that every cell would, before the work is shared out.
    _any_community(study, strategies).bind_mutants(study.species, strategies)

    cells, summaries = _compute_cells(study, strategies)
    smooth = contours.smooth_strips(np.array([summary["extremes"] for summary in summaries]))
    plot = Pip(
        trait=trait.label,
        residents=values,
        mutants=values,
        exponent=cells["exponent"],
        stderr=cells["stderr"],
        verdict=cells["verdict"],
        lowest=cells["lowest"],
        highest=cells["highest"],
        depends=cells["depends"],
        status=[summary["status"] for summary in summaries],
        reasons=[summary["reason"] for summary in summaries],
        attractors=[summary["attractors"] for summary in summaries],
        state=shown_state(study),
        bifurcation=_bifurcation_diagram(values, summaries),
        contours=_zero_lines(study, trait, values, cells, smooth, refine),
        smooth=smooth,
        inputs=study.inputs(
            analysis="pip",
            trait=trait.name,
            range=[trait.low, trait.high],
            held=held_fixed(study, [trait]),
            grid=grid,
            refine=refine,
            log=trait.log,
        ),
        notes=_notes(summaries),
    )
    if not partial and (failure := total_failure(plot)):
        raise ModelError(failure)
    return plot


def total_failure(plot: Pip) -> str:
    """Return why the user's code left a PIP without a single exponent, or "" if it didn't."""
    if (plot.verdict != UNDEFINED).any():
        return ""
    for status, reason in zip(plot.status, plot.reasons, strict=True):
        if status in ("error", "ok"):  # A resident that dies out or escapes is no failure of the code.
            return reason
    return ""


def _any_community(study: Study, strategies: Pack) -> Community:
    """Return a community with one of the strategies as its resident, for uses in which any of them would do."""
    return Community.of(study, strategies.instances[:1])


def _compute_cells(study: Study, strategies: Pack) -> tuple[dict[str, Array], list[_ResidentSummary]]:
    """Return the arrays of `Pip` that have shape (residents, mutants), by name; and a summary for each resident."""
    count = len(strategies.instances)
    cells = {name: np.empty((count, count)) for name in ("exponent", "stderr", "lowest", "highest")}
    cells["verdict"] = np.empty((count, count), np.int8)
    cells["depends"] = np.zeros((count, count), bool)
    summaries = {}
    for resident, result in _results_as_finished(study, strategies):
        summaries[resident] = result["summary"]
        for name, values in result["cells"].items():
            cells[name][resident] = np.asarray(values)
        if "depends" not in result["cells"]:
            cells["lowest"][resident] = cells["highest"][resident] = cells["exponent"][resident]
    return cells, [summaries[resident] for resident in range(count)]


def _results_as_finished(study: Study, strategies: Pack) -> Iterator[tuple[int, _ResidentResult]]:
    """Yield each resident's position and result, in the order in which they finish.

    The fast path of `scalar_maps` is tried first, if it applies. Each resident that it doesn't accept gets a task of
    its own.
    """
    count = len(strategies.instances)
    remaining = list(range(count))
    residents_per_task = scalar_maps.residents_per_task(_any_community(study, strategies), strategies)
    if residents_per_task:
        task_count = math.ceil(count / residents_per_task)
        tasks = [remaining[i::task_count] for i in range(task_count)]
        finished = set()
        for _, results in map_unordered(study, _compute_in_bulk, (strategies,), tasks, "PIP"):
            for resident, result in results:
                finished.add(resident)
                yield resident, result
        remaining = [resident for resident in remaining if resident not in finished]
    share_remaining = len(remaining) / count
    for i, result in map_unordered(study, _compute_resident, (strategies,), remaining, "PIP", share_remaining):
        yield remaining[i], result


def _compute_resident(study: Study, strategies: Pack, resident: int) -> _ResidentResult:
    """Find the attractors of the strategy at position `resident`, and the exponents of all the strategies on them."""
    outcomes = find_attractors(Community.of(study, [strategies.instances[resident]]))
    main_outcome = outcomes[0]  # This is where the scenario's own start leads.
    main_exponents = exponents(main_outcome, strategies)
    cells = _cells_of(main_exponents)

    inhabited = [outcome for outcome in outcomes if outcome.inhabited]
    other_failure = ""
    if any(attractor is not main_outcome for attractor in inhabited):
        results = [
            main_exponents if attractor is main_outcome else exponents(attractor, strategies) for attractor in inhabited
        ]
        by_attractor = np.array([result.exponent for result in results])
        cells["lowest"] = by_attractor.min(axis=0)
        cells["highest"] = by_attractor.max(axis=0)
        cells["depends"] = verdicts_differ(np.array([result.verdict for result in results]))
        failures = (failure_among(result.exponent, result.reasons) for result in results)
        other_failure = next(filter(None, failures), "")

    state = shown_state(study)
    summary = _ResidentSummary(
        status=main_outcome.status,
        reason=main_outcome.why_uninhabited or failure_among(main_exponents.exponent, main_exponents.reasons),
        other_failure=other_failure,
        unresolved_start=unresolved_start_reason(outcomes),
        attractors=[attractor.name for attractor in inhabited],
        extremes=main_outcome.array_peak_box.ravel()
        if main_outcome.is_attractor
        else np.full(2 * len(main_outcome.end.z), math.nan),
        diagram={str(i): diagram_values(outcome, state) for i, outcome in enumerate(outcomes) if outcome.inhabited},
    )
    return _ResidentResult(cells=cells, summary=summary)


def _compute_in_bulk(study: Study, strategies: Pack, residents: list[int]) -> list[list[Any]]:
    """Return [position, `_ResidentResult`] for each of these residents that the fast path of `scalar_maps` accepts."""
    accepted = scalar_maps.follow_in_bulk(_any_community(study, strategies), strategies, np.array(residents))
    results = []
    for resident, attractor in accepted.items():
        summary = _ResidentSummary(
            status="ok",
            reason="",
            other_failure="",
            unresolved_start="",
            attractors=[attractor.name],
            extremes=np.log(attractor.extremes),
            diagram={"0": attractor.densities[-MAX_DIAGRAM_VALUES:].copy()},
        )
        results.append([resident, _ResidentResult(cells=_cells_of(attractor.exponents), summary=summary)])
    return results


def _cells_of(result: Exponents) -> _ResidentCells:
    return _ResidentCells(exponent=result.exponent, stderr=result.stderr, verdict=result.verdict)


def _zero_lines(
    study: Study, trait: Trait, values: Array, cells: dict[str, Array], smooth: Array, refine: int
) -> Array:
    """Return the points (resident, mutant) at which the exponent is 0, with a row of NaN after each line.

    Lines are drawn only between those neighbouring residents for which `smooth` is true; see `contours.smooth_strips`.
    """
    positions = to_scale(values, trait.log)
    quotients = exponent_over_difference(positions, positions, cells["exponent"], cells["verdict"])
    if refine:
        tasks = contours.crossed_cells(quotients, smooth)
        parts = map_in_order(study, contours.refine_strip, (trait, positions, 2**refine), tasks, "Contours")
        lines = np.concatenate([np.empty((0, 2)), *parts])
    else:
        lines = contours.zero_lines(positions, positions, quotients, smooth)
    return from_scale(lines, trait.log)


def _bifurcation_diagram(values: Array, summaries: Sequence[_ResidentSummary]) -> Array:
    """Return a row (the resident's trait, the attractor's index, the state) for each point of the diagram."""
    labels = []
    states = []
    for value, summary in zip(values, summaries, strict=True):
        for attractor, attractor_states in summary["diagram"].items():
            labels.append((value, int(attractor)))
            states.append(attractor_states)
    label_of_each_point = np.repeat(np.reshape(labels, (-1, 2)), [len(part) for part in states], axis=0)
    return np.column_stack([label_of_each_point, np.concatenate([[], *states])])


def _notes(summaries: Sequence[_ResidentSummary]) -> list[str]:
    """Return a note if some mutants have no exponent, and another if some attractors may have been missed."""
    failures = [summary["reason"] for summary in summaries if summary["status"] == "ok"]
    failures += [summary["other_failure"] for summary in summaries]
    notes = []
    if first_failure := next(filter(None, failures), ""):
        notes.append(f"Some mutants have no exponent, and may be able to invade. {first_failure}")
    return notes + unresolved_start_notes([summary["unresolved_start"] for summary in summaries])
