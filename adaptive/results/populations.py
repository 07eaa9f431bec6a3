"""Evolution in finite populations."""

import collections
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.evolution import Type
from adaptive.results.sheets import Sheet
from adaptive.results.storage.datasets import Grid
from adaptive.results.storage.encoding import Stored
from adaptive.results.text.phrases import held_phrase, listed, plural, trait_text

_PREDICTIONS = {
    "cycle": "predicts that the traits cycle",
    "suicide": "predicts evolutionary suicide",
    "unbounded": "leads to where densities are unbounded",
}


@dataclass(frozen=True, eq=False)
class Spread(Stored):
    """One trait among the individuals. `counts` is by replicate, time and bin; the others by replicate and time."""

    edges: Array
    counts: Array
    mean: Array
    variance: Array


@dataclass(frozen=True, eq=False, repr=False)
class Populations(Result):
    """Replicates of an individual-based simulation.

    replicates: for each, its `outcome` (persists, extinct or unbounded), the `time` that it reached, and its `final`
        types, which are the clusters of individuals at the end.
    distributions: trait -> its distribution at each `time`.
    individuals: species -> its number, by replicate and time.
    predicted: the points of the canonical equation with assembly, each of `kind` branching or end; and `prediction`
        is its outcome.
    residents: the first replicate's clusters, from which another analysis can start.
    assumed: what was added to the model to give it individuals.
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
        """The first replicate's."""
        return str(self.replicates[0]["outcome"])

    @property
    def final(self) -> list[Type]:
        """The first replicate's."""
        return list(self.replicates[0]["final"])

    def _survivors(self) -> dict[str, list[dict[str, Any]]]:
        return self.residents

    def _described(self, species: str, traits: dict[str, float], digits: int) -> str:
        ranges = [self.inputs["ranges"][label] for own, label in self.traits if own == species]
        pairs = zip(traits.items(), ranges, strict=True)
        text = ",".join(f"{name}={trait_text(value, ends, digits)}" for (name, value), ends in pairs)
        return f"{species} {text}" if len(dict(self.traits)) > 1 else text

    def _end(self, replicate: dict[str, Any]) -> str:
        if replicate["outcome"] != "persists":
            return f"{replicate['outcome']} at time {replicate['time']:.4g}"
        return listed([self._described(one.species, one.traits, 2) for one in replicate["final"]])

    def _answer(self) -> list[str]:
        return self._sentences()[:2]

    def _sentences(self) -> list[str]:
        inputs = self.inputs
        count = len(self.replicates)
        head = f"In {inputs['scenario']}{held_phrase(inputs)}, with a mean of {inputs['size']:,} individuals at first,"
        ends = collections.Counter(
            f"{plural(len(one['final']), 'cluster')}" if one["final"] else one["outcome"] for one in self.replicates
        )
        tally = listed(
            [f"{'as' if end in ('extinct', 'unbounded') else 'with'} {end} in {n}" for end, n in ends.items()]
        )
        first = f"{head} evolution to time {self.time[-1]:g} ends {tally} of {plural(count, 'replicate')}."
        points = [self._described(one["species"], one["traits"], 4) for one in self.predicted if one["kind"] == "end"]
        theory = f"predicts {listed(points)}" if points else _PREDICTIONS.get(self.prediction, "reached no end")
        which = "It" if count == 1 else "The first"
        verb = "ends at" if self.final else "is"
        lines = [first, f"{which} {verb} {self._end(self.replicates[0])}, and the canonical equation {theory}."]
        for species, numbers in self.individuals.items():
            if species != inputs["species"] and (lost := int((numbers == 0).any(axis=1).sum())):
                lines.append(f"The species {species} is lost in {lost} of them.")
        return [*lines, f"{self.assumed} Each birth mutates with chance {inputs['mutation_rate']:g}."]

    def _json(self) -> dict[str, Any]:
        replicates = [one | {"final": [vars(cluster) for cluster in one["final"]]} for one in self.replicates]
        moments = {name: {"mean": one.mean, "variance": one.variance} for name, one in self.distributions.items()}
        fields = {name: getattr(self, name) for name in ("time", "individuals", "predicted", "prediction", "assumed")}
        return {
            "outcome": self.outcome,
            "final": replicates[0]["final"],
            "replicates": replicates,
            "traits": moments,
            **fields,
        }

    def _sheets(self) -> dict[str, Sheet]:
        numbers, times = np.meshgrid(np.arange(len(self.replicates)), self.time, indexing="ij")
        history = {"replicate": numbers.ravel(), "time": times.ravel()}
        history |= {f"individuals of {name}": table.ravel() for name, table in self.individuals.items()}
        parts = []
        for name, one in self.distributions.items():
            history |= {f"mean {name}": one.mean.ravel(), f"variance of {name}": one.variance.ravel()}
            r, i, j = np.nonzero(one.counts > 0)
            parts.append(
                (r, self.time[i], np.full(len(r), name, object), one.edges[j], one.edges[j + 1], one.counts[r, i, j])
            )
        names = ("replicate", "time", "trait", "from", "to", "individuals")
        final = (
            {"replicate": r, "species": one.species, **one.traits, "density": one.density}
            for r, replicate in enumerate(self.replicates)
            for one in replicate["final"]
        )
        bins = Sheet(dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True)))
        return {"history": Sheet(history), "final": Sheet.of(final), "trait-distributions": bins}

    def _shown(self) -> list[Sheet]:
        rows = ({"replicate": r, "end": self._end(one)} for r, one in enumerate(self.replicates))
        return [Sheet.of(rows)] if len(self.replicates) > 1 else []

    def _grid(self) -> Grid:
        both = ("replicate", "time")
        axes: dict[str, Any] = {"replicate": np.arange(len(self.replicates)), "time": self.time}
        variables: dict[str, Any] = {f"individuals_{name}": (both, table) for name, table in self.individuals.items()}
        for name, one in self.distributions.items():
            axes[f"{name}_bin"] = (one.edges[1:] + one.edges[:-1]) / 2
            variables |= {f"{name}_mean": (both, one.mean), f"{name}_variance": (both, one.variance)}
            variables[f"{name}_counts"] = ((*both, f"{name}_bin"), one.counts)
        return Grid(axes, variables)
