"""The result of `tournament`: which of several strategies invades which."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.base import Result
from adaptive.results.sheets import Sheet, printable
from adaptive.results.storage.datasets import Grid
from adaptive.results.text.phrases import format_with_error, join_with_and
from adaptive.results.verdicts import FAILS, INVADES, UNDECIDED, VERDICTS, verdict_words

_MAX_CYCLES = 20
"""The most non-transitive cycles that are listed. Their number can grow exponentially with that of the strategies."""
_MAX_NAMED_PAIRS = 12
"""A sentence names at most this many pairs of strategies, and counts the rest."""


@dataclass(frozen=True, eq=False, repr=False)
class Tournament(Result):
    """The invasion exponent of each of several `strategies` against each of the others.

    The square arrays have a row for each strategy as resident, and a column for each as mutant.

    exponent, stderr, verdict: on the resident's first attractor. The verdicts have the codes of a `Pip`.
    depends: whether the verdict differs between the resident's attractors.
    status, reasons: for each strategy as resident, its status as in a `Pip`, and the reason if that is not ok.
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
        names = [printable(label) for label in self.strategies]
        for name, label, status in zip(names, self.strategies, self.status, strict=True):
            graph.add_node(name, status=status, uninvadable=label in self.uninvadable)
        for resident, mutant in np.argwhere(self.verdict == INVADES):
            graph.add_edge(
                names[resident],
                names[mutant],
                exponent=float(self.exponent[resident, mutant]),
                stderr=float(self.stderr[resident, mutant]),
                depends=bool(self.depends[resident, mutant]),
            )
        return graph

    @property
    def mutual(self) -> list[tuple[str, str]]:
        """The pairs of strategies that can each invade the other."""
        invades = self.verdict == INVADES
        return [(self.strategies[i], self.strategies[j]) for i, j in np.argwhere(np.triu(invades & invades.T))]

    @property
    def cycles(self) -> list[list[str]]:
        """Up to 20 non-transitive cycles, in which each strategy is invaded by the next and can't invade it."""
        import networkx as nx

        is_replaced_by = (self.verdict == INVADES) & (self.verdict.T == FAILS)
        graph = nx.from_numpy_array(is_replaced_by, create_using=nx.DiGraph)
        cycles = []
        for cycle in itertools.islice(nx.simple_cycles(graph), _MAX_CYCLES):
            start = cycle.index(min(cycle))  # Each cycle is listed from its earliest strategy.
            cycles.append(cycle[start:] + cycle[:start])
        cycles.sort(key=lambda cycle: (len(cycle), cycle))
        return [[self.strategies[i] for i in cycle] for cycle in cycles]

    def _sentences(self) -> list[str]:
        """Return the uninvadable strategies, the mutually invasible pairs, the cycles, and any caveats."""
        if self.uninvadable:
            winners = f"{join_with_and(self.uninvadable)} can't be invaded by any of the others"
        else:
            winners = "none was shown to resist invasion by all the others"
        mutual = _name_pairs([f"{a} and {b}" for a, b in self.mutual])
        cycles = "; ".join(map(_describe_cycle, self.cycles))
        lines = [
            f"Of {len(self.strategies)} strategies tried against each other in {self.inputs['scenario']}, {winners}.",
            f"Mutually invasible: {mutual or 'none'}.",
            f"Non-transitive cycles: {cycles or 'none'}.",
        ]
        undecided = self._undecided_pairs()
        if undecided:
            lines.append(f"Undecided, so these lists may be incomplete: {_name_pairs(undecided)}.")
        for name, status, reason in zip(self.strategies, self.status, self.reasons, strict=True):
            if status != "ok":
                lines.append(f"As resident, {name} is {status}. {reason}")
        if self.depends.any():
            lines.append("Some verdicts depend on the resident's attractor.")
        return lines

    def _undecided_pairs(self) -> list[str]:
        """Return "mutant against resident" for each pair without a verdict, if that resident's status is "ok"."""
        resident_is_ok = np.array(self.status) == "ok"
        undecided = np.argwhere((self.verdict >= UNDECIDED) & resident_is_ok[:, None])
        return [f"{self.strategies[mutant]} against {self.strategies[resident]}" for resident, mutant in undecided]

    def _json(self) -> dict[str, Any]:
        names = ("strategies", "exponent", "stderr", "depends", "status", "reasons", "uninvadable", "mutual", "cycles")
        return {name: getattr(self, name) for name in names} | {"verdict": verdict_words(self.verdict)}

    def _rows(self) -> list[dict[str, Any]]:
        """Return a table's row for each ordered pair of different strategies."""
        return [
            {
                "resident": self.strategies[resident],
                "mutant": self.strategies[mutant],
                "exponent": float(self.exponent[resident, mutant]),
                "stderr": float(self.stderr[resident, mutant]),
                "verdict": VERDICTS[self.verdict[resident, mutant]],
                "depends_on_attractor": bool(self.depends[resident, mutant]),
            }
            for resident, mutant in itertools.permutations(range(len(self.strategies)), 2)
        ]

    def _sheets(self) -> dict[str, Sheet]:
        return {"tournament": Sheet.of(self._rows())}

    def _shown(self) -> list[Sheet]:
        """Return the table of pairs, with each exponent rounded to its error."""
        rows = (
            {
                "resident": row["resident"],
                "mutant": row["mutant"],
                "verdict": row["verdict"],
                "exponent ± stderr": ""
                if np.isnan(row["exponent"])
                else format_with_error(row["exponent"], row["stderr"]),
                "depends on the attractor": "yes" if row["depends_on_attractor"] else "",
            }
            for row in self._rows()
        )
        return [Sheet.of(rows)]

    def _grid(self) -> Grid:
        dimensions = ("resident", "mutant")
        variables: dict[str, Any] = {
            "exponent": (dimensions, self.exponent),
            "stderr": (dimensions, self.stderr),
            "depends": (dimensions, self.depends),
            "verdict": (dimensions, verdict_words(self.verdict)),
            "status": (("resident",), self.status),
        }
        return Grid({"resident": self.strategies, "mutant": self.strategies}, variables)

    def _write_extras(self, stage: Path) -> None:
        import networkx as nx

        nx.write_graphml(self.graph, stage / "invasions.graphml")


def _name_pairs(pairs: list[str]) -> str:
    """Return the first few phrases joined by semicolons, and a count of any others."""
    text = "; ".join(pairs[:_MAX_NAMED_PAIRS])
    if len(pairs) > _MAX_NAMED_PAIRS:
        text += f"; and {len(pairs) - _MAX_NAMED_PAIRS} more"
    return text


def _describe_cycle(cycle: list[str]) -> str:
    """Return the cycle [a, b, c] as "a invades c, which invades b, which invades a"."""
    return f"{cycle[0]} invades " + ", which invades ".join(reversed(cycle))
