"""What the captions of Figs 3 and 4 say, against the attractors that we find.

Each caption says that adjusting broods changes the dynamics. That contrast is the claim: a regime that is stable, in
an example that is stable whoever adjusts, bears out nothing.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.attractors import Attractor
from adaptive.results.reproduction import Claim

REGIMES = {"none": "neither adjusts", "pred": "predator adjusts", "prey": "prey adjusts", "both": "both adjust"}
Outcomes = Mapping[str, Sequence[Attractor]]

_MEANINGS: dict[str, Callable[[Attractor], bool]] = {
    "stable": lambda a: a.kind == "equilibrium",
    "a 2-cycle": lambda a: a.kind == "cycle" and a.period == 2,
    "periodic or quasiperiodic": lambda a: a.kind in ("cycle", "quasiperiodic"),
    "quasiperiodic": lambda a: a.kind == "quasiperiodic",
}
# Example -> the caption's statement, and the dynamics that it requires of each regime.
PUBLISHED = {
    1: ("the prey's adjustment damps a 2-cycle", {"none": "a 2-cycle", "prey": "stable"}),
    2: (
        "the prey's adjustment makes cycles, unless the predator adjusts too",
        {"none": "stable", "prey": "periodic or quasiperiodic", "both": "stable"},
    ),
    3: (
        "quasiperiodic if both adjust, and otherwise stable",
        {"none": "stable", "pred": "stable", "prey": "stable", "both": "quasiperiodic"},
    ),
    4: ("the predator's adjustment alone makes cycles", {"none": "stable", "pred": "periodic or quasiperiodic"}),
}
# The caption of Fig. 4B gives no numbers. These are our readings of "often zero" and "much higher".
_OFTEN = 0.1
_MUCH = 2


def _names(found: Sequence[Attractor]) -> str:
    return " or ".join(dict.fromkeys(attractor.name for attractor in found))


def _by_regime(words: Mapping[str, str]) -> str:
    """Regimes with the same words, said together."""
    groups: dict[str, list[str]] = {}
    for name, text in words.items():
        groups.setdefault(text, []).append(REGIMES[name])
    return "; ".join(f"{text} if {' or '.join(names)}" for text, names in groups.items())


def contrast(example: int, outcomes: Outcomes) -> Claim:
    """The caption's claim holds if every attractor of every regime that it mentions is as it says."""
    paper, wanted = PUBLISHED[example]
    claim = f"Example {example}"
    ours = _by_regime({name: _names(outcomes[name]) for name in wanted})
    found = [(attractor, _MEANINGS[words]) for name, words in wanted.items() for attractor in outcomes[name]]
    agrees = all(fits(attractor) for attractor, fits in found if attractor.kind != "unresolved")
    if agrees and any(attractor.kind == "unresolved" for attractor, _ in found):
        return Claim(claim, paper, ours, None, "some of our runs did not settle")
    return Claim(claim, paper, ours, agrees, _by_regime(wanted))


def centre(before: Mapping[str, float], after: Mapping[str, float]) -> Claim:
    """The equilibria of example 4, without and with the predator's adjustment."""
    return Claim(
        "Example 4: centre of the cycles",
        "more prey, fewer predators",
        f"X from {before['X']:.1f} to {after['X']:.1f}, Y from {before['Y']:.1f} to {after['Y']:.1f}",
        after["X"] > before["X"] and after["Y"] < before["Y"],
        "the predator's adjustment raises X and lowers Y at equilibrium",
    )


def predator_brood(broods: Array, fixed: float) -> Claim:
    zero = float(np.mean(broods == 0))
    return Claim(
        "Example 4: the predator's brood",
        "often 0; the fixed brood is much higher",
        f"0 in {zero:.0%} of years; at most {broods.max():.3g}, against {fixed:.3g}",
        bool(zero >= _OFTEN and fixed >= _MUCH * broods.max()),
        f"0 in at least {_OFTEN:.0%} of years; the fixed brood at least {_MUCH} times the greatest (our numbers)",
    )


def prey_adjustment(outcomes: Outcomes) -> list[Claim]:
    """Two remarks on example 4, which compare the looks of curves."""
    fixed = outcomes["none"][0]
    adjusting = outcomes["prey"][0]
    shifts = ", ".join(f"{state} {adjusting.mean[state] / fixed.mean[state] - 1:+.1%}" for state in "XY")
    reason = "it is judged by eye, on a figure that we lack"
    return [
        Claim(
            "Example 4: only the prey adjusts",
            "indistinguishable from no adjustment",
            f"{_names(outcomes['prey'])}; {shifts}",
            None,
            reason,
        ),
        Claim(
            "Example 4: both adjust",
            "the prey's adjustment contributes little",
            _by_regime({name: _names(outcomes[name]) for name in ("pred", "both")}),
            None,
            reason,
        ),
    ]
