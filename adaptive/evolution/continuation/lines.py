"""The lines of a diagram of evolutionary outcomes.

The end state is the community at which evolution stops. A line is the end state along the first parameter, with its
side branches: the curves of singular points that it leaves on the way. A diagram against two parameters has a line at
each of several values of the second.

The end state is followed in legs. A leg is a few steps, which a checkpoint saves together. An event is a qualitative
change, such as a fold or an invasion. `u` is the first parameter, as a fraction of the way from its first value to its
last.
"""

import itertools
from dataclasses import asdict, replace
from typing import Any, TypedDict

import numpy as np

from adaptive.core.errors import ModelError
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import checkpoint_for, map_in_order
from adaptive.evolution.continuation.branch import Branch, BranchState
from adaptive.evolution.continuation.end_state import EndState, EndStateProgress
from adaptive.evolution.continuation.path import ContinuationPlan, ParameterAxis, Path
from adaptive.evolution.continuation.rows import EventRow, PointRow
from adaptive.results.track import line_signature, outcome_label
from adaptive.runtime.progress import activity

_STEPS_PER_LEG = 8
"""The most steps in one leg. Shorter legs cost more, since each must first find the residents' attractor again."""

_HALVINGS = 2
"""The number of rounds in which a line is added halfway between neighbouring lines whose events differ.

Each round halves the uncertainty, in the second parameter, of the boundary between two outcomes.
"""

_AFTER_EVENT = 1e-7
"""How far past an event, in `u`, a point must lie to show the outcome after it.

A nearer point is the one recorded at the event itself.
"""

_SAME_EVENT = 1e-5
"""Two folds, or two Hopf points, that are closer than this in `u` are one event that was met on two branches."""


class Findings(TypedDict):
    """The points, events and notes from some stretch of a diagram."""

    points: list[PointRow]
    events: list[EventRow]
    notes: list[str]


class Leg(Findings):
    """A few steps of the end state, which are one part of a checkpoint.

    side_branches: the fields of the `BranchState` of each branch that the end state left during this leg.
    state: the fields of the `EndStateProgress` from which the next leg starts.
    """

    side_branches: list[dict[str, Any]]
    state: dict[str, Any]


class Line(Findings):
    """One whole line. `failure` says why the model failed at its start, or is None."""

    failure: str | None


def track_line(study: Study, plan: ContinuationPlan) -> Line:
    """Follow the end state along the plan's parameter, and then the branches that it leaves."""
    legs = _follow_end_state(study, plan)
    starts = [start for leg in legs for start in leg["side_branches"]]
    sides = map_in_order(study, _follow_side_branch, (plan,), starts, "Side branches") if starts else []

    points = [point | {"end_state": True} for leg in legs for point in leg["points"]]
    events = [event | {"end_state": True} for leg in legs for event in leg["events"]]
    _label_outcomes(events, points)
    for number, side in enumerate(sides, start=points[-1]["branch"] + 1):
        points += [point | {"branch": number, "end_state": False} for point in side["points"]]
        for event in side["events"]:
            if event["kind"] in ("fold", "hopf") and not _is_among(event, events):
                events.append(event | {"end_state": False, "before": "", "after": ""})
    events.sort(key=lambda event: event["u"])
    _convert_to_parameter(plan.axis, points, events)

    notes = [note for findings in (*legs, *sides) for note in findings["notes"]]
    last_state = EndStateProgress(**legs[-1]["state"])
    if last_state.mode != "done":
        reached = plan.axis.value(last_state.u)
        notes.append(f"The end state was given up, after too many steps. That was at {plan.axis.name} = {reached:.6g}.")
    return Line(points=points, events=events, notes=notes, failure=None)


def track_lines(study: Study, plan: ContinuationPlan, across: ParameterAxis, count: int) -> list[Line]:
    """Track lines at `count` evenly spaced values of the second parameter, and between any whose events differ.

    The lines are returned in order along `across`, the second parameter.
    """
    lines: dict[float, Line] = {}
    fractions = np.linspace(0, 1, count).tolist()
    for _ in range(1 + _HALVINGS):
        tasks = [{across.name: across.value(fraction)} for fraction in fractions]
        lines.update(zip(fractions, map_in_order(study, _track_line_at, (plan,), tasks, "Lines"), strict=True))
        signatures = {fraction: line_signature(line["points"], line["events"]) for fraction, line in lines.items()}
        neighbours = itertools.pairwise(sorted(lines))
        fractions = [(low + high) / 2 for low, high in neighbours if signatures[low] != signatures[high]]
        if not fractions:
            break
    if all(line["failure"] is not None for line in lines.values()):
        raise ModelError(lines[0]["failure"])
    return [lines[fraction] for fraction in sorted(lines)]


def _track_line_at(study: Study, plan: ContinuationPlan, fixed: dict[str, float]) -> Line:
    """Track one line as a parallel task, at the `fixed` value of the second parameter.

    If the model fails, return a line that says so, so that the other lines are not lost.
    """
    try:
        line = track_line(study.with_settings(jobs=1, progress=False, checkpoint=None), replace(plan, fixed=fixed))
    except ModelError as error:
        line = _failed_line(plan.axis, error)
    for row in (*line["points"], *line["events"]):
        row["parameters"] = row["parameters"] | fixed
    return line


def _failed_line(axis: ParameterAxis, error: ModelError) -> Line:
    """Return a line that has only a point of stability "error" at each end."""
    point = {
        "branch": 0,
        "stability": "error",
        "attractor": "",
        "types": [],
        "absent": [],
        "end_state": True,
        "gridded": True,
    }
    points = [point | {"parameters": {axis.name: end}} for end in axis.ends]
    return Line(points=points, events=[], notes=[f"The model failed on some lines. {error}"], failure=str(error))


def _follow_end_state(study: Study, plan: ContinuationPlan) -> list[Leg]:
    """Follow the end state from u = 0 to 1. Each leg starts from plain data, so a checkpoint changes no result."""
    checkpoint = checkpoint_for(study, "track", plan)
    quiet = study.with_settings(checkpoint=None, progress=False)
    # The first run of evolution raises the number to 0, for the first branch.
    first_state = asdict(EndStateProgress(number=-1, types=plan.founders))

    def leg_from(state: dict[str, Any]) -> Leg:
        (leg,) = map_in_order(quiet, _take_leg, (plan,), [state], "End state")
        return leg

    legs: list[Leg] = []
    state = first_state
    step_limit = plan.max_steps + _STEPS_PER_LEG / plan.spacing  # Each value of the grid may take a leg of its own.
    with (
        checkpoint.resume(lambda _: leg_from(first_state), check=0) as saved,
        activity("End state", 100, study.settings.progress) as advance,
    ):
        while state["mode"] != "done" and len(legs) * _STEPS_PER_LEG < step_limit:
            leg = saved.get(len(legs))
            if leg is None:
                saved.clear()  # Legs after a missing one are computed again too.
                leg = leg_from(state)
                checkpoint.add(len(legs), leg)
            advance(max(round(100 * leg["state"]["u"]) - round(100 * state["u"]), 0))
            legs.append(leg)
            state = leg["state"]
    return legs


def _take_leg(study: Study, plan: ContinuationPlan, state: dict[str, Any]) -> Leg:
    """Take a few steps of the end state from `state`.

    Where there is no branch to follow, a step runs evolution, which is slow. So the leg ends after such a step.
    """
    end_state = EndState(Path(plan, study), EndStateProgress(**state))
    for _ in range(_STEPS_PER_LEG):
        was_following = end_state.state.mode == "follow"
        end_state.advance()
        if not was_following or end_state.state.mode != "follow":
            break
    return Leg(
        points=end_state.points,
        events=end_state.events,
        notes=end_state.notes,
        side_branches=[asdict(side) for side in end_state.side_branches],
        state=asdict(end_state.state),
    )


def _follow_side_branch(study: Study, plan: ContinuationPlan, state: dict[str, Any]) -> Findings:
    """Follow a side branch from `state` to its end. It may take longer steps than the end state, but fewer."""
    branch = Branch(Path(replace(plan, spacing=2 * plan.spacing), study), BranchState(**state))
    notes = []
    try:
        branch.record_node(branch.node, branch.state.stability)
        for _ in range(plan.max_steps // 4):
            if branch.state.mode != "follow":
                break
            branch.advance()
    except ModelError as error:
        notes.append(f"A side branch ends early. {error}")
    return Findings(points=branch.points, events=branch.events, notes=notes)


def _label_outcomes(events: list[EventRow], points: list[PointRow]) -> None:
    """Add to each event of the end state the outcomes `before` and `after` it, as its `points` show them."""
    outcome = outcome_label(points[0])
    for event in events:
        event["before"] = outcome
        later_points = (point for point in points if point["u"] > event["u"] + _AFTER_EVENT)
        outcome = outcome_label(next(later_points, points[-1]))
        event["after"] = outcome


def _is_among(event: EventRow, events: list[EventRow]) -> bool:
    return any(other["kind"] == event["kind"] and abs(other["u"] - event["u"]) < _SAME_EVENT for other in events)


def _convert_to_parameter(axis: ParameterAxis, points: list[PointRow], events: list[EventRow]) -> None:
    """Replace `u` by `parameters` in every row, and put the events' errors in the parameter's units."""
    for event in events:
        event["error"] = abs(axis.value(event["u"] + event["error"]) - axis.value(event["u"]))
    for row in (*points, *events):
        row["parameters"] = {axis.name: axis.value(row.pop("u"))}
