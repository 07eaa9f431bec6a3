"""The figure of `evolve`: the evolutionary tree, with trait values across and time upwards."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.plots.style.axes import scale_for_range
from adaptive.plots.style.drawing import Drawing
from adaptive.plots.style.palette import Look
from adaptive.results.evolution import Evolution

_END_MARKS = {
    "uninvadable": ("css", "end: no mutant invades"),
    "invadable": ("repeller", "end: a distant mutant could invade"),
    "undecided": ("repeller", "end: invasion undecided"),
    "suicide": ("boundary", "end: evolutionary suicide"),
    "jump": ("boundary", "end: selection reverses abruptly"),
    "crowded": ("repeller", "stopped at the most types"),
    "cycle": ("repeller", "end of the run: the traits cycle"),
    "unfinished": ("repeller", "end of the run: still evolving"),
}
"""The outcome of evolution -> how the tree's tips are marked: (a class of singular point for the marker, a label)."""

_RESTING_OUTCOMES = ("uninvadable", "invadable", "undecided")
"""The outcomes in which the traits have come to rest, usually after a long and featureless approach."""

_INVISIBLE_SHARE = 0.002
"""A trait counts as at rest once it stays this close to its final value, as a share of the range that it covered."""

_REST_MULTIPLE = 1.3
"""A tree that comes to rest is cut off at this multiple of the time of its last visible change."""

_MAX_COLUMNS = 3
"""The most panels in a row, which together are about as wide as a page."""


def drawings(result: Evolution, look: Look) -> list[Drawing]:
    """Return the evolutionary tree, with a panel for each trait."""
    tree = _Tree(result, look)
    trait_indices = list(range(len(result.traits)))
    drawing = Drawing(
        "evolution",
        "The evolutionary tree, and how it ends.",
        [partial(tree.draw_panel, [index]) for index in trait_indices],
        title=look.names.scenario,
        width=2.6 + 1.4 * tree.panels_per_row,
        height=2.8,
        columns=tree.panels_per_row,
        alone=partial(tree.draw_panel, trait_indices),
    )
    return [drawing]


class _Tree:
    """Draws an evolutionary history, whose table has a row for each type at each step."""

    def __init__(self, result: Evolution, look: Look) -> None:
        self.result = result
        self.look = look
        self.panels_per_row = min(len(result.traits), _MAX_COLUMNS)
        self.history = {name: np.array(values) for name, values in result.history.columns.items()}
        self.stochastic = result.inputs["method"] == "stochastic"
        self.heights = self._row_heights()
        """The y of each row of the history."""

    def _row_heights(self) -> Array:
        """Return the y of each row of the history.

        This is the row's time, capped soon after the traits come to rest. In a stochastic run, it is instead the number
        of mutants that have succeeded so far.
        """
        if self.stochastic:
            return np.asarray(_successful_mutants(self.result)[self.history["step"]])
        time = self.history["time"]
        if self.result.outcome not in _RESTING_OUTCOMES:
            return time
        cutoff = _REST_MULTIPLE * self._last_visible_change()
        return np.minimum(time, cutoff) if cutoff else time

    def _last_visible_change(self) -> float:
        """Return the time of the last event, or the time from which no trait visibly moves if that is later."""
        lineages = self.history["lineage"]
        latest = max((event["time"] for event in self.result.events), default=0.0)
        for _, trait in self.result.traits:
            values = np.array(self.history[trait], float)  # NaN in the rows of other species.
            invisible = _INVISIBLE_SHARE * (np.nanmax(values) - np.nanmin(values))
            for lineage in np.unique(lineages[~np.isnan(values)]):
                rows = np.flatnonzero(lineages == lineage)
                moving = np.flatnonzero(abs(values[rows] - values[rows[-1]]) > invisible)
                if len(moving):
                    first_at_rest = rows[moving[-1] + 1]
                    latest = max(latest, self.history["time"][first_at_rest])
        return float(latest)

    def draw_panel(self, trait_indices: list[int], ax: Any) -> None:
        """Draw the trees of the traits with these indices in `result.traits`, all in one axes."""
        result = self.result
        look = self.look
        for index in trait_indices:
            self._draw_trait(ax, index, in_legend=len(trait_indices) > 1)
        traits = [result.traits[index] for index in trait_indices]
        lowest = min(result.inputs["ranges"][trait][0] for _, trait in traits)
        xlabel = self._trait_label(*traits[0]) if len(traits) == 1 else "trait"
        ax.set(xscale=scale_for_range(result.inputs, lowest), xlabel=xlabel)
        ax.set_ylim(0, 1.05 * self.heights.max() or 1)
        ax.margins(x=0.12)

        species, trait = traits[0]
        root = self.history[trait][self.history["species"] == species][0]
        look.legend_corners[ax] = "lower left" if root > np.mean(ax.get_xlim()) else "lower right"
        has_panel_to_left = trait_indices[0] % self.panels_per_row > 0 and look.owns_figure and not look.is_lone_panel
        if has_panel_to_left:
            ax.tick_params(labelleft=False)
        else:
            ax.set_ylabel("successful mutants" if self.stochastic else "evolutionary time")

    def _trait_label(self, species: str, trait: str) -> str:
        if len(self.result.inputs["residents"]) > 1:
            trait = f"{species}:{trait.rpartition(':')[2]}"
        return self.look.names.trait(trait)

    def _draw_trait(self, ax: Any, index: int, in_legend: bool) -> None:
        """Draw one trait's lineages, events and tips. If `in_legend`, its lines have a label and their own dashes."""
        species, trait = self.result.traits[index]
        in_species = self.history["species"] == species
        x = np.array(self.history[trait], float)
        pen = self.look.pen(index, 1.2)
        if in_legend:
            pen["label"] = self._trait_label(species, trait)
        else:
            pen["linestyle"] = "-"
        for lineage in np.unique(self.history["lineage"][in_species]):
            rows = self._lineage_rows(lineage)
            ax.plot(x[rows], self.heights[rows], **pen)
        for event in self.result.events:
            self._mark_event(ax, event, x, in_species)
        tips = in_species & (self.history["step"] == self.history["step"].max())
        marked_as, label = _END_MARKS.get(self.result.outcome, ("boundary", f"end: {self.result.outcome}"))
        self.look.mark(ax, x[tips], self.heights[tips], marked_as, size=5.5, label=label)

    def _lineage_rows(self, lineage: int) -> list[int]:
        """Return the indices of a lineage's rows in the history. If it branched off, its parent's row comes first."""
        rows: list[int] = np.flatnonzero(self.history["lineage"] == lineage).tolist()
        for event in self.result.events:
            if event["event"] == "branching" and event["other"] == lineage:
                parent_row = self._row_before(event)
                if parent_row is not None:
                    rows.insert(0, parent_row)
        return rows

    def _row_before(self, event: dict[str, Any]) -> int | None:
        """Return the last row of an event's lineage before the event, or None if there is none."""
        rows = np.flatnonzero((self.history["lineage"] == event["lineage"]) & (self.history["step"] < event["step"]))
        return int(rows[-1]) if len(rows) else None

    def _mark_event(self, ax: Any, event: dict[str, Any], x: Array, in_species: Array) -> None:
        """Mark an event on the tree of one trait. `x` and the mask `in_species` have an entry for each row."""
        look = self.look
        name = event["event"]
        if name == "switch":
            y = _successful_mutants(self.result)[event["step"]] if self.stochastic else event["time"]
            ax.axhline(y, **look.guide, linestyle="--", label="change of attractor")
        elif name == "invasion":
            first = np.flatnonzero(in_species & (self.history["lineage"] == event["other"]))[:1]
            style = {"color": look.ink, "markersize": look.marker_size(7), "label": "invasion"}
            ax.plot(x[first], self.heights[first], "*", **style)
        elif name in ("branching", "extinction", "merge") and not self.stochastic:
            row = self._row_before(event)
            if row is None or not in_species[row]:
                return
            if name == "branching":
                look.mark(ax, x[row], self.heights[row], "branching", size=5.5, label="branching")
            else:
                marker = "x" if name == "extinction" else "+"
                ax.plot(x[row], self.heights[row], marker, color=look.ink, markersize=look.marker_size(5), label=name)


def _successful_mutants(result: Evolution) -> Array:
    """Return for each step of a substitution sequence how many steps so far have changed the resident types."""
    history = result.history.columns
    traits = dict.fromkeys(trait for _, trait in result.traits)
    types_by_step: list[list[Any]] = [[] for _ in range(max(history["step"]) + 1)]
    for row, step in enumerate(history["step"]):
        types_by_step[step].append([history[name][row] for name in ("lineage", *traits)])
    changed = [before != after for before, after in itertools.pairwise(types_by_step)]
    return np.cumsum([False, *changed])
