"""Diagrams of evolutionary outcomes against one or two parameters."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from adaptive.core.errors import ModelError
from adaptive.ecology.setup.study import Study
from adaptive.ecology.setup.tasks import checkpoint_for, map_in_order
from adaptive.evolution.continuation.arclength import ContinuationPlan
from adaptive.evolution.continuation.branch import Branch
from adaptive.evolution.continuation.end_state import EndState
from adaptive.results.track import outcome_label, signature
from adaptive.runtime.progress import activity

_HALVINGS = 2
"""How often a line is put between two that have different events."""


_LEG = 8
"""The steps of the end state in one part of a checkpoint."""


Line = dict[str, Any]


def _leg(study: Study, plan: ContinuationPlan, memory: dict[str, Any]) -> dict[str, Any]:
    """Some steps of the end state. One that runs evolution is long, and so is the last."""
    branch = EndState(plan.path(study), memory)
    for _ in range(_LEG):
        following = branch.memory["mode"] == "follow"
        branch.advance()
        if not following or branch.memory["mode"] != "follow":
            break
    return {name: getattr(branch, name) for name in ("points", "events", "sides", "notes", "memory")}


def _side(study: Study, plan: ContinuationPlan, memory: dict[str, Any]) -> dict[str, Any]:
    branch = Branch(replace(plan, spacing=2 * plan.spacing).path(study), memory)
    try:
        branch.mark(branch.node, memory["stability"])
        for _ in range(plan.most_steps // 4):
            if branch.memory["mode"] == "follow":
                branch.advance()
    except ModelError as error:
        return {"points": branch.points, "events": branch.events, "notes": [f"A side branch ends early. {error}"]}
    return {"points": branch.points, "events": branch.events, "notes": []}


def _legs(study: Study, plan: ContinuationPlan) -> list[dict[str, Any]]:
    """The end state from one end to the other. Each leg starts from plain data, so a checkpoint changes nothing."""
    checkpoint = checkpoint_for(study, "track", plan)
    quiet = study.with_settings(checkpoint=None, progress=False)
    saved = checkpoint.load()
    legs = list[dict[str, Any]]()
    memory: dict[str, Any] = {"mode": "start", "u": 0.0, "branch": -1, "types": plan.founders, "state": None}
    with activity("End state", 100, study.settings.progress) as advance:
        try:
            while memory["mode"] != "done" and len(legs) * _LEG < plan.most_steps + _LEG / plan.spacing:
                index = len(legs)
                leg = saved.get(len(legs))
                if leg is None or index == 0:  # The first is done again before the others are trusted.
                    (fresh,) = map_in_order(quiet, _leg, (plan,), [memory], "End state")
                    if leg is None or not checkpoint.confirm(leg, fresh):
                        saved = {}
                        checkpoint.add(index, fresh)
                    leg = fresh
                advance(max(round(100 * leg["memory"]["u"]) - round(100 * memory["u"]), 0))
                legs.append(leg)
                memory = leg["memory"]
        finally:
            checkpoint.flush()
    return legs


def track_line(study: Study, plan: ContinuationPlan) -> Line:
    """The points and events along the first parameter, of the end state and of the branches that it leaves."""
    legs = _legs(study, plan)
    path = plan.path(study)
    starts = [side for leg in legs for side in leg["sides"]]
    sides = map_in_order(study, _side, (plan,), starts, "Side branches") if starts else []
    points = [point | {"end_state": True} for leg in legs for point in leg["points"]]
    events = [event | {"end_state": True} for leg in legs for event in leg["events"]]
    label = outcome_label(points[0])
    for event in events:
        later = (point for point in points if point["u"] > event["u"] + 1e-7)
        event |= {"before": label, "after": (label := outcome_label(next(later, points[-1])))}
    for branch, side in enumerate(sides, points[-1]["branch"] + 1):
        points += [point | {"branch": branch, "end_state": False} for point in side["points"]]
        for event in (event for event in side["events"] if event["kind"] in ("fold", "hopf")):
            if not any(old["kind"] == event["kind"] and abs(old["u"] - event["u"]) < 1e-5 for old in events):
                events.append(event | {"end_state": False, "before": "", "after": ""})
    events.sort(key=lambda event: event["u"])
    for event in events:
        event["error"] = abs(path.value(event["u"] + event["error"]) - path.value(event["u"]))
    notes = [note for part in (*legs, *sides) for note in part["notes"]]
    if legs[-1]["memory"]["mode"] != "done":
        reached = path.value(legs[-1]["memory"]["u"])
        notes.append(f"The end state was given up, after too many steps. That was at {plan.name} = {reached:.6g}.")
    for row in (*points, *events):
        row["parameters"] = {plan.name: path.value(row.pop("u"))}
    return {"points": [{"gridded": False} | point for point in points], "events": events, "notes": notes}


def _line_at(study: Study, plan: ContinuationPlan, fixed: dict[str, float]) -> Line:
    try:
        line = track_line(study.with_settings(jobs=1, progress=False, checkpoint=None), replace(plan, fixed=fixed))
    except ModelError as error:
        point = {
            "branch": 0,
            "stability": "error",
            "attractor": "",
            "types": [],
            "absent": [],
            "end_state": True,
            "gridded": True,
        }
        points = [point | {"parameters": {plan.name: end}} for end in plan.ends]
        line = {
            "points": points,
            "events": [],
            "notes": [f"The model failed on some lines. {error}"],
            "failed": str(error),
        }
    for row in (*line["points"], *line["events"]):
        row["parameters"] = row["parameters"] | fixed
    return line


def track_lines(
    study: Study, plan: ContinuationPlan, name: str, ends: tuple[float, float], log: bool, count: int
) -> list[Line]:
    """Lines at even values of the second parameter, and more wherever two neighbours differ in their events."""
    across = replace(plan, name=name, ends=ends, log=log).path(study)
    found: dict[float, Line] = {}
    shares = np.linspace(0, 1, count).tolist()
    for _ in range(1 + _HALVINGS):
        tasks = [{name: across.value(share)} for share in shares]
        found |= dict(zip(shares, map_in_order(study, _line_at, (plan,), tasks, "Lines"), strict=True))
        signatures = {share: signature(line["points"], line["events"]) for share, line in found.items()}
        pairs = itertools.pairwise(sorted(found))
        shares = [(a + b) / 2 for a, b in pairs if signatures[a] != signatures[b]]
        if not shares:
            break
    if all("failed" in line for line in found.values()):
        raise ModelError(found[0]["failed"])
    return [found[share] for share in sorted(found)]
