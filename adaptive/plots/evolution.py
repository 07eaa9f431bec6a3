"""Evolutionary trees."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.style.axes import scale_name
from adaptive.plots.style.layout import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.evolution import Evolution

_ENDS = {
    "uninvadable": ("css", "end: no mutant invades"),
    "invadable": ("repeller", "end: a distant mutant could invade"),
    "undecided": ("repeller", "end: invasion undecided"),
    "suicide": ("boundary", "end: evolutionary suicide"),
    "jump": ("boundary", "end: selection reverses abruptly"),
    "crowded": ("repeller", "stopped at the most types"),
    "cycle": ("repeller", "end of the run: the traits cycle"),
    "unfinished": ("repeller", "end of the run: still evolving"),
}
_UNSEEN = 0.002
_TAIL = 1.3
"""Once no trait moves by more than the first share of its axis, the tree ends at this multiple of the time so far."""


def drawings(result: Evolution, look: Look) -> list[Drawing]:
    columns = {name: np.array(values) for name, values in result.history.columns.items()}
    stochastic = result.inputs["method"] == "stochastic"
    clock = _successes(result)[columns["step"]] if stochastic else columns["time"]
    if result.outcome in ("uninvadable", "invadable", "undecided") and not stochastic:
        clock = np.minimum(clock, _TAIL * _last_change(result, columns) or clock.max())
    several = len(result.inputs["residents"]) > 1

    def tree(ax: Any, index: int, named: bool) -> str:
        species, trait = result.traits[index]
        label = look.names.trait(f"{species}:{trait.rpartition(':')[2]}" if several else trait)
        own = columns["species"] == species
        x = np.array(columns[trait], float)
        pen = look.pen(index, 1.2) | ({} if named else {"linestyle": "-"})
        for lineage in np.unique(columns["lineage"][own]):
            rows: list[int] = np.flatnonzero(columns["lineage"] == lineage).tolist()
            for event in (e for e in result.events if e["event"] == "branching" and e["other"] == lineage):
                rows = [*_before(columns, event), *rows]
            ax.plot(x[rows], clock[rows], **pen, label=label if named else None)
        for event in result.events:
            rows = [row for row in _before(columns, event) if own[row] and not stochastic]
            if event["event"] == "branching" and rows:
                look.mark(ax, x[rows], clock[rows], "branching", 5.5, "branching")
            elif event["event"] == "invasion":
                first = np.flatnonzero(own & (columns["lineage"] == event["other"]))[:1]
                ax.plot(x[first], clock[first], "*", color=look.ink, markersize=look.size(7), label="invasion")
            elif event["event"] in ("extinction", "merge") and rows:
                marker = "x" if event["event"] == "extinction" else "+"
                ax.plot(x[rows], clock[rows], marker, color=look.ink, markersize=look.size(5), label=event["event"])
            elif event["event"] == "switch":
                when = _successes(result)[event["step"]] if stochastic else event["time"]
                ax.axhline(when, **look.guide, linestyle="--", label="change of attractor")
        last = own & (columns["step"] == columns["step"].max())
        shape, words = _ENDS.get(result.outcome, ("boundary", f"end: {result.outcome}"))
        look.mark(ax, x[last], clock[last], shape, 5.5, words)
        return label

    def panel(indices: list[int], ax: Any) -> None:
        labels = [tree(ax, index, named=len(indices) > 1) for index in indices]
        lowest = min(result.inputs["ranges"][result.traits[index][1]][0] for index in indices)
        ax.set(xscale=scale_name(result.inputs, lowest), xlabel=labels[0] if len(labels) == 1 else "trait")
        ax.set_ylim(0, 1.05 * clock.max() or 1)
        ax.margins(x=0.12)
        start = columns[result.traits[indices[0]][1]][columns["species"] == result.traits[indices[0]][0]][0]
        look.corners[ax] = "lower left" if start > np.mean(ax.get_xlim()) else "lower right"
        if indices[0] % across and look.own and not look.single:
            ax.tick_params(labelleft=False)
        else:
            ax.set_ylabel("successful mutants" if stochastic else "evolutionary time")

    count = len(result.traits)
    across = min(len(result.traits), 3)
    drawing = Drawing(
        "evolution",
        "The evolutionary tree, and how it ends.",
        [partial(panel, [i]) for i in range(count)],
        look.names.scenario,
        2.6 + 1.4 * across,
        2.8,
        across,
        alone=partial(panel, list(range(count))),
    )
    return [drawing]


def _last_change(result: Evolution, columns: dict[str, Any]) -> float:
    """The time of the last event, or the first after which no trait visibly moves if that is later."""
    time = columns["time"]
    last = max((event["time"] for event in result.events), default=0.0)
    for _, trait in result.traits:
        values = np.array(columns[trait], float)
        unseen = _UNSEEN * (np.nanmax(values) - np.nanmin(values))
        for lineage in np.unique(columns["lineage"][~np.isnan(values)]):
            rows = np.flatnonzero(columns["lineage"] == lineage)
            for moving in np.flatnonzero(abs(values[rows] - values[rows[-1]]) > unseen)[-1:]:
                last = max(last, time[rows[moving + 1]])
    return float(last)


def _successes(result: Evolution) -> Array:
    """For each step of a substitution sequence, how many mutants had succeeded. In some steps none does."""
    columns = result.history.columns
    types: list[list[Any]] = [[] for _ in range(max(columns["step"]) + 1)]
    for step, *one in zip(
        *(columns[name] for name in ("step", "lineage", *dict.fromkeys(t for _, t in result.traits))), strict=True
    ):
        types[step].append(one)
    return np.cumsum([False, *(before != after for before, after in itertools.pairwise(types))])


def _before(columns: dict[str, Any], event: dict[str, Any]) -> list[int]:
    """The last row of an event's lineage before it happened, if there is one."""
    rows = np.flatnonzero((columns["lineage"] == event["lineage"]) & (columns["step"] < event["step"]))
    return [int(row) for row in rows[-1:]]
