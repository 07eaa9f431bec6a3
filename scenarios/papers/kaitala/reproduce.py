"""Kaitala, Mappes & Ylönen's results, recomputed."""

import math
from types import SimpleNamespace
from typing import NamedTuple, Unpack

import numpy as np

import adaptive
from adaptive.core.arrays import Array
from adaptive.core.settings import Options
from adaptive.results.charts import Chart, Panel, layer
from adaptive.results.reproduction import Reproduction
from adaptive.results.sheets import Sheet
from scenarios.papers.kaitala.claims import BY_CASE, PUBLISHED, TYPES, claims
from scenarios.papers.kaitala.model import CASES, PURE_TYPES, Voles
from strategies import KaitalaNorm

# Years left out at each end of a transient, where it still reflects the start or already the cycle.
_MARGIN = 20
# The step in ln X with which the map's slope is taken.
_NUDGE = 1e-7


class _Action(NamedTuple):
    f0: float
    f1: float


def _log_growth(model: Voles, X: float) -> list[float]:
    """The log growth of the norm and of the three pure types, at one density."""
    action = _Action(*KaitalaNorm().act(X, model))
    resident = SimpleNamespace(density=X, action=action)
    environment = tuple(model.environment(SimpleNamespace(types=[resident])).values())
    return [math.log(model.growth(a, environment)) for a in (action, *(t.traits.values() for t in PURE_TYPES))]


def _transient(X: Array) -> int:
    """How many years pass before a run of case 2c has locked onto its 10-cycle for good."""
    return int(np.flatnonzero(abs(np.log(X[10:] / X[:-10])) > 0.05).max(initial=0)) + 1


def _transient_averages(runs: list[Array]) -> Sheet:
    """What case 2c gives if its chaotic transient is mistaken for the attractor."""
    model = CASES["2c"][0]
    published = PUBLISHED["2c"]
    years = np.concatenate([X[_MARGIN : max(_transient(X) - _MARGIN, _MARGIN)] for X in runs])
    growth = np.array([_log_growth(model, X) for X in years])
    nudged = np.array([_log_growth(model, X * math.exp(_NUDGE))[0] for X in years])
    slopes = 1 + (nudged - growth[:, 0]) / _NUDGE
    yearly = np.column_stack([np.log(abs(slopes)), growth[:, 1:] - growth[:, :1]])
    batches = np.array([part.mean(axis=0) for part in np.array_split(yearly, 32)])
    return Sheet(
        {
            "quantity": ["Lyapunov exponent", *(f"mutant {name}" for name in TYPES)],
            "paper": [float(printed) for printed in (published.lyapunov, *published.mutants)],
            "transient": yearly.mean(axis=0),
            "stderr": batches.std(axis=0, ddof=1) / math.sqrt(len(batches)),
        }
    )


def _transient_chart(runs: list[Array]) -> Chart:
    shown = sorted(runs, key=_transient)[len(runs) // 2]
    end = _transient(shown)
    layers = [
        layer("points", range(end), shown[:end], "chaotic transient", 1),
        layer("points", range(end, 2 * end), shown[end : 2 * end], "the 10-cycle", 0),
    ]
    panel = Panel(f"Case 2c from X = {shown[0]:.4g}", "year", "X", layers, {"yscale": "log"})
    return Chart(
        "transient-2c", "Case 2c looks chaotic for centuries, and then settles (a run of median length).", [panel]
    )


def _norms(name: str, cases: dict[str, str]) -> Chart:
    X = np.linspace(0.5, 500, 399)
    panels = []
    for case, title in cases.items():
        f0, f1 = np.array([KaitalaNorm().act(x, CASES[case][0]) for x in X]).T
        layers = [
            layer("line", X, f0, "f0: spring-born females", 0),
            layer("line", X, f1, "f1: overwintered females", 1),
        ]
        panels.append(Panel(f"({case[1]}) {title}", "density X", "share that delays", layers, {"ylim": (-0.03, 1.03)}))
    return Chart(f"figure-{name}", f"Fig. {name}: the breeding rule of Eqs. 23-25.", panels, len(panels))


def _fluctuations() -> Chart:
    run = adaptive.simulate(BY_CASE["2a"], 100)
    actions = [
        layer("both", run.time, run.actions["f0"], "f0: spring-born females", 0),
        layer("both", run.time, run.actions["f1"], "f1: overwintered females", 1),
    ]
    panels = [
        Panel("(a)", "year", "density X", [layer("both", run.time, run.states["X"], style=4)]),
        Panel("(b)", "year", "share that delays", actions),
    ]
    return Chart("figure-3", "Fig. 3: density and breeding decisions in case 2a.", panels)


def reproduce(**options: Unpack[Options]) -> Reproduction:
    runs = [adaptive.simulate(BY_CASE["2c"], 8000, start={"X": X}).states["X"] for X in np.linspace(10, 400, 24)]
    transient = _transient_averages(runs)
    charts = [
        _norms("2", {"2a": "equal seasons", "2b": "poor spring", "2c": "poor summer"}),
        _fluctuations(),
        _norms("4", {"4a": "heavy summer predation", "4b": "heavy spring predation"}),
        _transient_chart(runs),
    ]
    findings = [
        "The paper's conclusion holds: no mutant invades the norm. Many of its numbers differ from ours in the "
        "digits that it prints, which are the only precision that it states.",
        "Case 2c does not reproduce: its attractor is a 10-cycle, and not chaos.",
        "Cases 2a and 2b are chaotic, as the paper says, but their Lyapunov exponents agree in sign only. Their "
        "invasion exponents, where they miss, do so by about one unit of the last digit or less.",
    ]
    averages = "; ".join(f"{name} {ours:.3g} (paper {paper:g})" for name, paper, ours, _ in transient.rows())
    explanations = [
        "The 10-cycle of 2c lies behind a chaotic transient of centuries, which the paper may have measured. "
        f"Averages over it: {averages}.",
        "The paper doesn't say how long its runs were. Short ones could explain the small misses in the invasion "
        "exponents of 2a and 2b. We don't know why the Lyapunov exponents differ.",
        "The lower density of 4b misses by very little: 219.49 gives the paper's 220 if it is rounded twice.",
    ]
    return Reproduction(
        "Kaitala, Mappes & Ylönen (1997)", claims(options), findings, charts, {"transient-2c": transient}, explanations
    )
