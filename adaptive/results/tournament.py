"""Who invades whom, among several strategies."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet, printable
from adaptive.results.storage.datasets import Grid
from adaptive.results.text.phrases import listed, measured
from adaptive.results.verdicts import FAILS, INVADES, UNDECIDED, VERDICTS, verdict_words

_MOST_CYCLES = 20


@dataclass(frozen=True, eq=False, repr=False)
class Tournament(Result):
    """All pairs of `strategies`. The square arrays have a row for each resident, with a PIP's verdict codes.

    exponent, stderr, verdict: on the resident's first attractor.
    depends: whether the verdict differs between the resident's attractors.
    uninvadable: the strategies that no other here invades, on any of their attractors.
    """

    strategies: list[str]
    exponent: Array
    stderr: Array
    verdict: Array
    depends: Array
    status: list[str]
    reasons: list[str]
    uninvadable: list[str]

    @property
    def graph(self) -> Any:
        """A networkx DiGraph, with an arrow from each resident to each mutant that invades it."""
        import networkx as nx

        graph = nx.DiGraph()
        names = [printable(name) for name in self.strategies]
        for name, label, status in zip(names, self.strategies, self.status, strict=True):
            graph.add_node(name, status=status, uninvadable=label in self.uninvadable)
        for i, j in zip(*np.nonzero(self.verdict == INVADES), strict=True):
            values = {"exponent": float(self.exponent[i, j]), "stderr": float(self.stderr[i, j])}
            graph.add_edge(names[i], names[j], **values, depends=bool(self.depends[i, j]))
        return graph

    @property
    def mutual(self) -> list[tuple[str, str]]:
        """The pairs that can each invade the other."""
        both = np.triu((self.verdict == INVADES) & (self.verdict.T == INVADES))
        return [(self.strategies[i], self.strategies[j]) for i, j in zip(*np.nonzero(both), strict=True)]

    @property
    def cycles(self) -> list[list[str]]:
        """Up to 20 non-transitive cycles, in which each strategy is invaded by the next and can't invade it."""
        import networkx as nx

        strict = nx.from_numpy_array((self.verdict == INVADES) & (self.verdict.T == FAILS), create_using=nx.DiGraph)
        found = itertools.islice(nx.simple_cycles(strict), _MOST_CYCLES)
        turned = sorted((c[c.index(min(c)) :] + c[: c.index(min(c))] for c in found), key=lambda c: (len(c), c))
        return [[self.strategies[i] for i in cycle] for cycle in turned]

    def _sentences(self) -> list[str]:
        pairs = [f"{a} and {b}" for a, b in self.mutual]
        more = f"; and {len(pairs) - 12} more" if len(pairs) > 12 else ""
        cycles = (
            ", which invades ".join([cycle[0], *reversed(cycle)]).replace(", which", "", 1) for cycle in self.cycles
        )
        winners = f"{listed(self.uninvadable)} can't be invaded by any of the others"
        if not self.uninvadable:
            winners = "none was shown to resist invasion by all the others"
        failures = zip(self.strategies, self.status, self.reasons, strict=True)
        return [
            f"Of {len(self.strategies)} strategies tried against each other in {self.inputs['scenario']}, {winners}.",
            f"Mutually invasible: {'; '.join(pairs[:12]) or 'none'}{more}.",
            f"Non-transitive cycles: {'; '.join(cycles) or 'none'}.",
            *self._open_questions(),
            *(f"As resident, {name} is {status}. {why}" for name, status, why in failures if status != "ok"),
            *(["Some verdicts depend on the resident's attractor."] if self.depends.any() else []),
        ]

    def _open_questions(self) -> list[str]:
        """What the lists above may lack, because an exponent is missing or too close to 0."""
        open_ = (self.verdict >= UNDECIDED) & (np.array(self.status) == "ok")[:, None]
        cells = [f"{self.strategies[j]} against {self.strategies[i]}" for i, j in np.argwhere(open_)]
        if not cells:
            return []
        more = f"; and {len(cells) - 12} more" if len(cells) > 12 else ""
        return [f"Undecided, so these lists may be incomplete: {'; '.join(cells[:12])}{more}."]

    def _json(self) -> dict[str, Any]:
        names = ("strategies", "exponent", "stderr", "depends", "status", "reasons", "uninvadable", "mutual", "cycles")
        return {name: getattr(self, name) for name in names} | {"verdict": verdict_words(self.verdict)}

    def _sheets(self) -> dict[str, Sheet]:
        rows = (
            {"resident": self.strategies[i], "mutant": self.strategies[j], "exponent": float(self.exponent[i, j])}
            | {"stderr": float(self.stderr[i, j]), "verdict": VERDICTS[self.verdict[i, j]]}
            | {"depends_on_attractor": bool(self.depends[i, j])}
            for i, j in itertools.permutations(range(len(self.strategies)), 2)
        )
        return {"tournament": Sheet.of(rows)}

    def _shown(self) -> list[Sheet]:
        rows = (
            {"resident": resident, "mutant": mutant, "verdict": verdict}
            | {"exponent ± stderr": "" if np.isnan(exponent) else measured(exponent, stderr)}
            | {"depends on the attractor": "yes" if depends else ""}
            for resident, mutant, exponent, stderr, verdict, depends in self._sheets()["tournament"].rows()
        )
        return [Sheet.of(rows)]

    def _grid(self) -> Grid:
        both = ("resident", "mutant")
        variables: dict[str, Any] = {name: (both, getattr(self, name)) for name in ("exponent", "stderr", "depends")}
        variables |= {"verdict": (both, verdict_words(self.verdict)), "status": (("resident",), self.status)}
        return Grid(dict.fromkeys(both, self.strategies), variables)

    def _write_extras(self, stage: Path) -> None:
        import networkx as nx

        nx.write_graphml(self.graph, stage / "invasions.graphml")
