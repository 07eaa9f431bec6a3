"""The result of `evolve` with individuals: evolution in finite populations."""

import collections
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.evolution import Type, describe_traits
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.phrases import held_phrase, join_with_and, plural

_PREDICTION_PHRASES = {
    "cycle": "predicts that the traits cycle",
    "suicide": "predicts evolutionary suicide",
    "unbounded": "leads to where densities are unbounded",
}
"""The outcome of the canonical equation -> the phrase that describes it, for outcomes that have no end point."""


@dataclass(frozen=True, eq=False)
class Spread(Stored):
    """The distribution of one trait among the individuals, through time.

    edges: the trait values at the edges of the histogram's bins.
    counts: the number of individuals, with the shape (replicates, times, bins).
    mean, variance: the trait's mean and variance, with the shape (replicates, times).
    """

    edges: Array
    counts: Array
    mean: Array
    variance: Array


@dataclass(frozen=True, eq=False, repr=False)
class Populations(Result):
    """The replicates of an individual-based simulation of evolution.

    replicates: for each, its `outcome` (persists, extinct or unbounded), the `time` that it reached, and its `final`
        types, which are the clusters of individuals at the end.
    distributions: trait -> its distribution at each `time`.
    individuals: species -> its number of individuals, with the shape (replicates, times).
    predicted: for comparison, the points that the canonical equation with assembly reaches. Each is a dict whose `kind`
        is "branching" or "end".
    prediction: the outcome of that canonical equation, as in an `Evolution`.
    traits: the species and label of each trait that evolves.
    residents: the first replicate's clusters, from which another analysis can start.
    assumed: a sentence on the assumptions that turned the model into a simulation of individuals.
    """

    replicates: list[dict[str, Any]]
    time: Array
    distributions: dict[str, Spread]
    individuals: dict[str, Array]
    predicted: list[dict[str, Any]]
    prediction: str
    traits: list[tuple[str, str]]
    residents: dict[str, list[dict[str, Any]]]
    assumed: str

    @property
    def outcome(self) -> str:
        """The first replicate's outcome: persists, extinct or unbounded."""
        return str(self.replicates[0]["outcome"])

    @property
    def final(self) -> list[Type]:
        """The first replicate's clusters of individuals at the end."""
        return list(self.replicates[0]["final"])

    def _survivors(self) -> dict[str, list[dict[str, Any]]]:
        """Return species -> its types at the end of the first replicate, each in the form of a `SavedStrategy`."""
        return self.residents

    def _answer(self) -> list[str]:
        """Return how the replicates end, and replicate 0's end beside the canonical equation's prediction."""
        inputs = self.inputs
        setting = (
            f"In {inputs['scenario']}{held_phrase(inputs)}, with a mean of {inputs['size']:,} individuals at first"
        )
        replicates = plural(len(self.replicates), "replicate")
        subject = "It" if len(self.replicates) == 1 else "The first"
        verb = "ends at" if self.final else "is"
        first_end = self._describe_end(self.replicates[0])
        return [
            f"{setting}, evolution to time {self.time[-1]:g} ends {self._tally_of_ends()} of {replicates}.",
            f"{subject} {verb} {first_end}, and the canonical equation {self._prediction_phrase()}.",
        ]

    def _tally_of_ends(self) -> str:
        """Return how many replicates end in each way, as "with 2 clusters in 3 and as extinct in 1"."""
        ends = collections.Counter(
            plural(len(replicate["final"]), "cluster") if replicate["final"] else replicate["outcome"]
            for replicate in self.replicates
        )
        phrases = []
        for end, count in ends.items():
            preposition = "as" if end in ("extinct", "unbounded") else "with"
            phrases.append(f"{preposition} {end} in {count}")
        return join_with_and(phrases)

    def _prediction_phrase(self) -> str:
        """Return the words that follow "the canonical equation", such as "predicts x=0.5"."""
        end_points = [point for point in self.predicted if point["kind"] == "end"]
        if not end_points:
            return _PREDICTION_PHRASES.get(self.prediction, "reached no end")
        types = [self._describe_type(point["species"], point["traits"], digits=4) for point in end_points]
        return f"predicts {join_with_and(types)}"

    def _describe_end(self, replicate: dict[str, Any]) -> str:
        """Return the traits of a replicate's final clusters; or, if it stopped early, why and when."""
        if replicate["outcome"] != "persists":
            return f"{replicate['outcome']} at time {replicate['time']:.4g}"
        return join_with_and(
            [self._describe_type(cluster.species, cluster.traits, digits=2) for cluster in replicate["final"]]
        )

    def _describe_type(self, species: str, traits: dict[str, float], digits: int) -> str:
        """Return a type's traits as text, after its species if several species evolve."""
        text = describe_traits(self.inputs, self.traits, species, traits, digits)
        evolving_species = {owner for owner, _ in self.traits}
        return f"{species} {text}" if len(evolving_species) > 1 else text

    def _sentences(self) -> list[str]:
        """Return the answer, any losses of other species, and what the simulation assumed."""
        lines = self._answer()
        for species, counts in self.individuals.items():
            replicates_without = int((counts == 0).any(axis=1).sum())
            if replicates_without and species != self.inputs["species"]:
                lines.append(f"The species {species} is lost in {replicates_without} of them.")
        lines.append(f"{self.assumed} Each birth mutates with chance {self.inputs['mutation_rate']:g}.")
        return lines

    def _json(self) -> dict[str, Any]:
        """Return the replicates' ends and the traits' moments through time, without the histograms."""
        replicates = [replicate | {"final": list(map(vars, replicate["final"]))} for replicate in self.replicates]
        moments = {
            trait: {"mean": spread.mean, "variance": spread.variance} for trait, spread in self.distributions.items()
        }
        fields = {name: getattr(self, name) for name in ("time", "individuals", "predicted", "prediction", "assumed")}
        return {
            "outcome": self.outcome,
            "final": replicates[0]["final"],
            "replicates": replicates,
            "traits": moments,
            **fields,
        }

    def _sheets(self) -> dict[str, Sheet]:
        final = Sheet.of(
            {"replicate": number, "species": cluster.species, **cluster.traits, "density": cluster.density}
            for number, replicate in enumerate(self.replicates)
            for cluster in replicate["final"]
        )
        return {"history": self._history_sheet(), "final": final, "trait-distributions": self._histogram_sheet()}

    def _history_sheet(self) -> Sheet:
        """Return the numbers of individuals and the moments of the traits, with a row for each replicate and time."""
        replicates, times = np.meshgrid(np.arange(len(self.replicates)), self.time, indexing="ij")
        columns = {"replicate": replicates.ravel(), "time": times.ravel()}
        for species, counts in self.individuals.items():
            columns[f"individuals of {species}"] = counts.ravel()
        for trait, spread in self.distributions.items():
            columns[f"mean {trait}"] = spread.mean.ravel()
            columns[f"variance of {trait}"] = spread.variance.ravel()
        return Sheet(columns)

    def _histogram_sheet(self) -> Sheet:
        """Return a table with a row for each occupied bin of each trait, in each replicate and at each time."""
        pieces = collections.defaultdict(list)
        for trait, spread in self.distributions.items():
            replicates, times, bins = np.nonzero(spread.counts > 0)
            pieces["replicate"].append(replicates)
            pieces["time"].append(self.time[times])
            pieces["trait"].append(np.full(len(bins), trait, object))
            pieces["from"].append(spread.edges[bins])
            pieces["to"].append(spread.edges[bins + 1])
            pieces["individuals"].append(spread.counts[replicates, times, bins])
        return Sheet({name: np.concatenate(by_trait) for name, by_trait in pieces.items()})

    def _shown(self) -> list[Sheet]:
        if len(self.replicates) <= 1:
            return []
        ends = map(self._describe_end, self.replicates)
        return [Sheet.of({"replicate": number, "end": end} for number, end in enumerate(ends))]

    def _grid(self) -> Grid:
        """Return the numbers of individuals, and each trait's moments and histogram, by replicate and time."""
        dimensions = ("replicate", "time")
        axes: dict[str, Any] = {"replicate": np.arange(len(self.replicates)), "time": self.time}
        variables: dict[str, Any] = {}
        for species, counts in self.individuals.items():
            variables[f"individuals_{species}"] = (dimensions, counts)
        for trait, spread in self.distributions.items():
            axes[f"{trait}_bin"] = (spread.edges[1:] + spread.edges[:-1]) / 2
            variables[f"{trait}_mean"] = (dimensions, spread.mean)
            variables[f"{trait}_variance"] = (dimensions, spread.variance)
            variables[f"{trait}_counts"] = ((*dimensions, f"{trait}_bin"), spread.counts)
        return Grid(axes, variables)
