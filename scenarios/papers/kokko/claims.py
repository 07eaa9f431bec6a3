"""What the captions of Kokko & Ruxton's Figs 3 and 4 say, against the attractors that we find.

A regime says which species adjust their broods to the densities of prey X and predators Y; the others keep a fixed
brood. An example is one of the paper's four sets of parameters. Each caption says that adjusting changes the dynamics.
That contrast between regimes is the claim, so it is not enough that one regime is as the caption says.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.results.attractors import Attractor
from adaptive.results.reproduction import Claim

REGIMES = {"none": "neither adjusts", "pred": "predator adjusts", "prey": "prey adjusts", "both": "both adjust"}
AttractorsByRegime = Mapping[str, Sequence[Attractor]]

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
"""Example -> the caption's statement, and the dynamics that it requires of each regime."""
_IS_AS_DESCRIBED: dict[str, Callable[[Attractor], bool]] = {
    "stable": lambda attractor: attractor.kind == "equilibrium",
    "a 2-cycle": lambda attractor: attractor.kind == "cycle" and attractor.period == 2,
    "periodic or quasiperiodic": lambda attractor: attractor.kind in ("cycle", "quasiperiodic"),
    "quasiperiodic": lambda attractor: attractor.kind == "quasiperiodic",
}
"""A description of dynamics in `PUBLISHED` -> the test of whether an attractor fits it."""
_OFTEN = 0.1
"""The least share of years that we take to be "often zero" in the caption of Fig. 4B, which gives no numbers."""
_MUCH_HIGHER = 2
"""The least ratio of two broods that we take to be "much higher" in the caption of Fig. 4B."""


def _join_names(attractors: Sequence[Attractor]) -> str:
    """Return the attractors' distinct names, joined by "or"."""
    return " or ".join(dict.fromkeys(attractor.name for attractor in attractors))


def _describe_regimes(dynamics: Mapping[str, str]) -> str:
    """Word each regime's dynamics, grouping equal ones, as in "stable if neither adjusts or both adjust"."""
    regimes_with: dict[str, list[str]] = {}
    for regime, description in dynamics.items():
        regimes_with.setdefault(description, []).append(REGIMES[regime])
    return "; ".join(f"{description} if {' or '.join(regimes)}" for description, regimes in regimes_with.items())


def contrast_claim(example: int, attractors: AttractorsByRegime) -> Claim:
    """Judge an example's caption, which holds if every attractor of every regime that it mentions is as it says.

    If some runs are unresolved and all the others agree with the caption, the claim is not scored.
    """
    statement, required = PUBLISHED[example]
    agrees = True
    any_unresolved = False
    for regime, description in required.items():
        for attractor in attractors[regime]:
            if attractor.kind == "unresolved":
                any_unresolved = True
            elif not _IS_AS_DESCRIBED[description](attractor):
                agrees = False

    name = f"Example {example}"
    ours = _describe_regimes({regime: _join_names(attractors[regime]) for regime in required})
    if agrees and any_unresolved:
        return Claim(name, statement, ours, agrees=None, criterion="some of our runs did not settle")
    return Claim(name, statement, ours, agrees, criterion=_describe_regimes(required))


def centre_claim(before: Mapping[str, float], after: Mapping[str, float]) -> Claim:
    """Judge how the equilibrium of example 4 moves, given its state before and after the predator adjusts."""
    return Claim(
        "Example 4: centre of the cycles",
        paper="more prey, fewer predators",
        ours=f"X from {before['X']:.1f} to {after['X']:.1f}, Y from {before['Y']:.1f} to {after['Y']:.1f}",
        agrees=after["X"] > before["X"] and after["Y"] < before["Y"],
        criterion="the predator's adjustment raises X and lowers Y at equilibrium",
    )


def predator_brood_claim(broods: Array, fixed_brood: float) -> Claim:
    """Judge the caption of Fig. 4B, given the adjusting predator's brood in each year on the attractor."""
    share_zero = float(np.mean(broods == 0))
    return Claim(
        "Example 4: the predator's brood",
        paper="often 0; the fixed brood is much higher",
        ours=f"0 in {share_zero:.0%} of years; at most {broods.max():.3g}, against {fixed_brood:.3g}",
        agrees=bool(share_zero >= _OFTEN and fixed_brood >= _MUCH_HIGHER * broods.max()),
        criterion=f"0 in at least {_OFTEN:.0%} of years; "
        f"the fixed brood at least {_MUCH_HIGHER} times the greatest (our numbers)",
    )


def prey_adjustment_claims(attractors: AttractorsByRegime) -> list[Claim]:
    """Return two unscored claims that the prey's adjustment matters little in example 4."""
    fixed = attractors["none"][0]
    adjusting = attractors["prey"][0]
    shifts = ", ".join(f"{state} {adjusting.mean[state] / fixed.mean[state] - 1:+.1%}" for state in "XY")
    reason = "it is judged by eye, on a figure that we lack"
    return [
        Claim(
            "Example 4: only the prey adjusts",
            paper="indistinguishable from no adjustment",
            ours=f"{_join_names(attractors['prey'])}; {shifts}",
            agrees=None,
            criterion=reason,
        ),
        Claim(
            "Example 4: both adjust",
            paper="the prey's adjustment contributes little",
            ours=_describe_regimes({regime: _join_names(attractors[regime]) for regime in ("pred", "both")}),
            agrees=None,
            criterion=reason,
        ),
    ]
