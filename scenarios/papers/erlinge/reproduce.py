"""Erlinge et al.'s results, recomputed. The paper gives no numbers, so its words are what is compared."""

import math
from typing import Unpack

import numpy as np

import adaptive
from adaptive.core.arrays import Array
from adaptive.core.settings import Options
from adaptive.results.charts import Chart, Panel, layer
from adaptive.results.cycles import Cycles
from adaptive.results.reproduction import Claim, Reproduction
from adaptive.results.sheets import Sheet
from scenarios.papers.erlinge.model import SCENARIOS

# "Bn" is panel B with a non-territorial predator, which the paper describes but doesn't draw.
PANELS = dict(zip("ABCD", SCENARIOS, strict=True)) | {"Bn": SCENARIOS[1].set(K_p=math.inf)}
_TITLES = {
    "A": "voles alone",
    "B": "with a territorial predator",
    "C": "both prey, no territories",
    "D": "both prey, territories",
}
_CLAIMS = {panel: f"Panel {panel}: {title}" for panel, title in _TITLES.items()}
_CLAIMS["Bn"] = "Panel B without territories (K_p = inf)"
_NAMES = {"V": "voles", "P": "predator", "A": "alternative prey"}
_HALF_SATURATIONS = (50, 75, 100, 125, 150, 200, 300, 400)
# The paper's ratio Fr_a / Fr_v.
_RATIO = 3
_REGULAR = ("cycle", "quasiperiodic")


def _variability(result: Cycles) -> float:
    return result.statistics["V"].variability


def _written(result: Cycles) -> str:
    name = result.attractor.name
    if result.attractor.kind in _REGULAR:
        name += f", main period {result.statistics['V'].main_period:.3g}"
    return f"{name}; S = {_variability(result):.3f}"


def _cycle_years(result: Cycles) -> int:
    """The voles' main period in whole years, or 0 if they have no regular cycle."""
    period = result.statistics["V"].main_period
    return round(period) if result.attractor.kind in _REGULAR and math.isfinite(period) else 0


def _panel_claims(found: dict[str, Cycles]) -> list[Claim]:
    def claim(panel: str, paper: str, agrees: bool, criterion: str) -> Claim:
        name = _CLAIMS[panel]
        ours = _written(found[panel])
        if found[panel].attractor.kind == "unresolved":
            return Claim(name, paper, ours, None, "our run did not settle")
        return Claim(name, paper, ours, agrees, criterion)

    cyclic = "periodic or quasiperiodic, with a main period that rounds to 2 years or more"
    two_years = "periodic or quasiperiodic, with a main period that rounds to 2 years"
    annual = found["D"].attractor.kind == "cycle" and math.isclose(found["D"].attractor.period or 0, 1)
    return [
        claim("A", "a 2-year cycle", _cycle_years(found["A"]) == 2, two_years),
        claim("B", "cyclic", _cycle_years(found["B"]) >= 2, cyclic),
        claim("Bn", "similar to B, so cyclic", _cycle_years(found["Bn"]) >= 2, cyclic),
        claim("C", "still cyclic", _cycle_years(found["C"]) >= 2, cyclic),
        claim("D", "only seasonal change", annual, "every year is the same: a cycle of period 1"),
    ]


def _damping_claim(ratios: Array, damping: Array) -> Claim:
    S = damping[ratios <= _RATIO]
    return Claim(
        "A smaller Fr_a/Fr_v",
        "damps less",
        f"S = {', '.join(f'{value:.2f}' for value in S)} at ratios 1 to {_RATIO}",
        bool((np.diff(S) < 0).all()),
        f"S falls at each step of 0.5 up to the paper's ratio of {_RATIO}",
    )


def _figure_2() -> Chart:
    panels = []
    for panel, title in _TITLES.items():
        run = adaptive.simulate(PANELS[panel], 220, samples=220 * 25 + 1)
        late = run.time >= 200
        layers = [
            layer("line", run.time[late] - 200, run.states[name][late], label, style)
            for style, (name, label) in enumerate(_NAMES.items())
            if run.states[name].any()
        ]
        panels.append(Panel(f"({panel}) {title}", "year", "density", layers, {"ylim": (0, 1050), "xlim": (0, 20)}))
    return Chart("figure-2", "Fig. 2: twenty years of each system, after 200 have been discarded.", panels, 2)


def _preference(options: Options) -> tuple[Chart, str]:
    found = adaptive.singular(PANELS["D"], "bias", grid=13, **(Options(starts=1) | options))
    values = [point.traits["bias"] for point in found.points]
    layers = [
        layer("guide", [-1, 3], [0, 0]),
        layer("both", found.scan[:, 0], found.scan[:, 2], "selection gradient"),
        layer("points", values, np.zeros(len(values)), "singular point", 1),
    ]
    caption = "Our extension, not in the paper: selection on the predator's preference for vole habitat in panel D."
    where = "; ".join(f"{p.traits['bias']:.4f} ({p.classification}; {p.attractor})" for p in found.points)
    finding = (
        f"Our extension: the predator's habitat preference evolves from 0 to {where}, which undoes the annual state."
    )
    return Chart("habitat-preference", caption, [Panel("", "bias", "selection gradient", layers)]), finding


def reproduce(**options: Unpack[Options]) -> Reproduction:
    found = {panel: adaptive.cycles(scenario, **options) for panel, scenario in PANELS.items()}
    damping = np.array(
        [_variability(adaptive.cycles(PANELS["D"].set(Fr_a=value), **options)) for value in _HALF_SATURATIONS]
    )
    ratios = np.array(_HALF_SATURATIONS) / 50
    ratio_panel = Panel("", "Fr_a / Fr_v", "between-year variability S", [layer("both", ratios, damping)])
    preference, extension = _preference(options)
    findings = [
        "Panel B does not reproduce as a regular cycle, with or without territories: its fluctuations are large and "
        "multi-annual, but chaotic.",
        "The paper describes its results in words, and we lack its figure, so the criteria are our reading of those "
        "words. S is the standard deviation of log10 V between years, at a fixed time of year.",
    ]
    explanations = [
        "The paper may have meant by 'cyclic' any large multi-annual fluctuation, which panel B does show.",
        "The paper leaves the seasons' shape and the predator's intake unstated. We take a sine, and add up two "
        "separate functional responses; other readings can give other verdicts.",
        f"The paper says nothing of ratios Fr_a/Fr_v above {_RATIO}. At {ratios[-1]:g} the damping is lost again "
        f"(S = {damping[-1]:.2f}).",
        extension,
    ]
    return Reproduction(
        "Erlinge et al. (1984)",
        [*_panel_claims(found), _damping_claim(ratios, damping)],
        findings,
        [
            _figure_2(),
            Chart("damping", "Panel D against the ratio of the half-saturation densities.", [ratio_panel]),
            preference,
        ],
        {"damping": Sheet({"Fr_a": np.array(_HALF_SATURATIONS), "S": damping})},
        explanations,
    )
