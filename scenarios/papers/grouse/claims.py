"""The stability conditions of Matthiopoulos et al., judged against numerical eigenvalues and attractors.

`thresholds.py` has the conditions. They use D = -q_h, the strength of direct density dependence, and the elasticity E,
which is how sharply aggressiveness responds to density. Above the sufficient E, the equilibrium is unstable for every
timing w of that response. Below the necessary E, it is locally stable for every w.

In form B of the model's response, E equals the steepness r, so the cases here use that form to set E.
"""

import functools
import itertools

import numpy as np

import adaptive
from adaptive.results.attractors import Attractor
from adaptive.results.equilibria import Equilibrium
from adaptive.results.reproduction import Claim
from scenarios.papers.grouse import thresholds
from scenarios.papers.grouse.model import Grouse

STABLE_CASE = Grouse(theta=2, w=1 / 6, form="B")
"""Our counterexample to Eq. 23, which says that this model can't be stable at `STABLE_E`."""
STABLE_E = 4.5
"""An elasticity above the sufficient E that Eq. 23 prints for `STABLE_CASE` (3), but below the true one (6)."""
CYCLING_CASE = Grouse(theta=3.5, form="B")
"""Our counterexample to "cycles impossible": at `CYCLING_E` this model cycles from a distant start."""
CYCLING_E = 0.9
"""An elasticity below the necessary E of `CYCLING_CASE` (1), so that its equilibrium is locally stable."""

_DRAWS = 6
"""The number of random sets of parameters on which Eq. 14 is tried, for each of the model's 16 variants."""
_ACCURACY = 1e-3
"""The relative difference allowed between a formula of the paper and our numerical value.

The formulas are exact, so this need cover only the error of our finite differences.
"""


def equilibrium(model: Grouse, r: float) -> Equilibrium:
    """Return the equilibrium and its eigenvalues at set-point H = 1 and steepness `r`, found purely numerically."""
    return adaptive.equilibria(model, resident={"H": 1, "r": r}, starts=1, transient=0, steps=100)[0]


@functools.cache
def critical_elasticity(theta: float, w: float) -> float:
    """Return the E at which the numerical eigenvalues say that the equilibrium turns unstable."""
    from scipy.optimize import brentq

    model = Grouse(theta=theta, w=w, form="B")
    return float(brentq(lambda E: equilibrium(model, r=E).growth, 0.02, 30, xtol=1e-6))


def equation_14_claim(seed: int) -> Claim:
    """Judge whether Eq. 14 predicts the equilibrium's stability in random cases of every variant of the model."""
    rng = np.random.default_rng(seed)
    variants = itertools.product(("beverton-holt", "ricker"), "ABCD", ("multiplicative", "additive"))
    predicted_unstable = []
    unstable = []
    for recruitment, form, updating in variants:
        for _ in range(_DRAWS):
            model = Grouse(
                theta=rng.uniform(0.5, 3.5),
                w=rng.random(),
                gamma=rng.uniform(0.5, 6),
                recruitment=recruitment,
                form=form,
                updating=updating,
            )
            r = rng.uniform(0.5, 9)
            threshold = thresholds.threshold(thresholds.direct_dependence(model), model.w)
            predicted_unstable.append(thresholds.elasticity(model, H=1, r=r) > threshold)
            unstable.append(not equilibrium(model, r).stable)
    matches = int(np.equal(predicted_unstable, unstable).sum())
    return Claim(
        "Eq. 14: when the equilibrium is unstable",
        paper="c above a threshold",
        ours=f"right in {matches} of {len(unstable)} random cases, of which {sum(unstable)} are unstable",
        agrees=matches == len(unstable),
        criterion="matches the numerical eigenvalues in every case, over both recruitments and all 8 updates",
    )


def _formula_claim(name: str, paper: list[float], ours: list[float]) -> Claim:
    """Judge whether the values of one of the paper's formulas equal those that we compute."""
    return Claim(
        name,
        paper=" and ".join(f"{value:.4g}" for value in paper),
        ours=" and ".join(f"{value:.4g}" for value in ours),
        agrees=bool(np.allclose(ours, paper, rtol=_ACCURACY, atol=0)),
        criterion=f"equal, to our numerical accuracy of {_ACCURACY:.1%}",
    )


def _direct_dependence(theta: float) -> float:
    """Return D in the paper's numerical example, which has the model's default b and s."""
    return thresholds.direct_dependence(Grouse(theta=theta))


def _our_sufficient(theta: float) -> float:
    """Return our numerical value of the sufficient E: the greatest `critical_elasticity` over five values of w.

    Those values include D / 4, where Eq. 16 puts the maximum.
    """
    D = _direct_dependence(theta)
    return max(critical_elasticity(theta, w) for w in (0, D / 8, D / 4, D / 2, 1))


def _our_necessary(theta: float) -> float:
    """Return our numerical value of the necessary E: the least `critical_elasticity` over three values of w.

    Those values include 0 and 1, at one of which Eq. 17 puts the minimum.
    """
    return min(critical_elasticity(theta, w) for w in (0, 0.5, 1))


def general_condition_claims() -> list[Claim]:
    """Judge the sufficient and the necessary E for instability, as Eqs. 16-20 give them."""
    return [
        _formula_claim(
            "Eqs. 16, 19: sufficient E, at theta = 2",
            paper=[thresholds.sufficient(_direct_dependence(theta=2))],
            ours=[_our_sufficient(theta=2)],
        ),
        _formula_claim(
            "Eqs. 17, 20: necessary E, at theta = 2 and 5",
            paper=[thresholds.necessary(_direct_dependence(theta)) for theta in (2, 5)],
            ours=[_our_necessary(theta) for theta in (2, 5)],
        ),
    ]


def example_claims() -> list[Claim]:
    """Judge the paper's numerical example: its formula for q_h, its range of theta, and Eq. 23."""
    D = _direct_dependence(theta=2)
    greatest_theta = 2 * 2 / D  # Eq. 10 needs D < 2, and D is proportional to theta.
    _, printed_sufficient = thresholds.printed_example(theta=2)
    printed_necessary, _ = thresholds.printed_example(theta=2.5)
    printed_q_h = thresholds.printed_q_h(Grouse(theta=2))
    return [
        _formula_claim("Example: the formula for q_h, at theta = 2", [printed_q_h], [-D]),
        _formula_claim("Example: the greatest theta", [3], [greatest_theta]),
        _formula_claim("Eq. 23: sufficient E, at theta = 2", [printed_sufficient], [_our_sufficient(theta=2)]),
        _formula_claim("Eq. 23: necessary E, at theta = 2.5", [printed_necessary], [_our_necessary(theta=2.5)]),
        Claim(
            f"Eq. 23: theta = {STABLE_CASE.theta:g}, w = 1/6, E = {STABLE_E:g}",
            paper="unstable",
            ours="stable" if equilibrium(STABLE_CASE, r=STABLE_E).stable else "unstable",
            agrees=None,
            criterion="it is an instance of the sufficient E of Eq. 23, which is scored",
        ),
    ]


def distant_attractor() -> Attractor:
    """Return the attractor that `CYCLING_CASE` reaches from a start far from its stable equilibrium."""
    start = {"h": 7.3, "a": 0.5 * CYCLING_CASE.resting_aggressiveness(H=1)}
    return adaptive.attractors(CYCLING_CASE, resident={"H": 1, "r": CYCLING_E}, start=start, starts=1)[0]


def no_cycles_claim(distant: Attractor) -> Claim:
    """Judge whether cycles are impossible below the necessary E, given the result of `distant_attractor`."""
    return Claim(
        "Below the necessary E of Eq. 20",
        paper="always stable; cycles impossible",
        ours=f"{distant.name} from a distant start, at theta = {CYCLING_CASE.theta:g} and E = {CYCLING_E:g}",
        agrees=distant.kind == "equilibrium",
        criterion="no attractor but the equilibrium; one counterexample is enough",
    )
