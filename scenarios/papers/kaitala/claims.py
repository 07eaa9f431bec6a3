"""The numbers of Kaitala et al., and how ours are judged against them.

The paper gives no errors and no lengths of runs, so its only stated precision is the digits that it prints.

A case is one set of parameters, named after its panel in the paper's figures. The norm is the paper's breeding rule.
The pure types are three fixed strategies: nobody delays breeding, all young females do, or all old females do.
"""

import dataclasses
import math
from decimal import Decimal
from typing import NamedTuple

import adaptive
from adaptive.core.settings import Options
from adaptive.results.attractors import Attractor
from adaptive.results.reproduction import Claim
from adaptive.results.text.phrases import format_with_error
from scenarios.papers.kaitala.model import CASES, SCENARIOS


class Published(NamedTuple):
    """The paper's numbers for one case. They are text, since the digits printed give their precision.

    mutants: the invasion exponents of the three pure types, in the order of `MUTANT_NAMES`.
    lyapunov: the Lyapunov exponent, if the paper calls the case chaotic.
    cycle: the low and high densities of the 2-cycle otherwise.
    """

    mutants: tuple[str, str, str]
    lyapunov: str = ""
    cycle: tuple[str, ...] = ()


PUBLISHED = {
    "2a": Published(mutants=("-0.17", "-0.25", "-1.5"), lyapunov="0.7"),
    "2b": Published(mutants=("-0.25", "-0.85", "-0.66"), lyapunov="0.3"),
    "2c": Published(mutants=("-0.45", "-0.016", "-2.8"), lyapunov="0.5"),
    "4a": Published(mutants=("0.00", "-0.24", "0.00"), cycle=("216", "432")),
    "4b": Published(mutants=("0.00", "0.00", "-0.69"), cycle=("220", "439")),
}
MUTANT_NAMES = ("(0, 0)", "(1, 0)", "(any, 1)")
"""The pure types, as (f0, f1).

f0 is the share of spring-born females that wait a year to breed, and f1 the share of overwintered females that skip
breeding in spring. With f1 = 1 no young are born in spring, so f0 doesn't matter.
"""
SCENARIO_OF_CASE = dict(zip(CASES, SCENARIOS, strict=True))

_STEPS = 1_000_000
"""The number of years in each average. It keeps our standard errors within a fifth of the paper's rounding error."""
_LYAPUNOV_SCATTER = 0.5
"""Our Lyapunov exponents come without a standard error, so we take it to be this number / sqrt(years).

That is an upper bound on their scatter between runs of 2a and 2b, the cases that we find chaotic.
"""


def rounding(printed: str) -> float:
    """Return half a unit of the last digit of a printed number."""
    last_place = int(Decimal(printed).as_tuple().exponent)
    return 0.5 * 10.0**last_place


def rounds_to(printed: str, ours: float, stderr: float = 0.0) -> bool | None:
    """True if our value rounds to the printed one, and False if it doesn't.

    The result is None if our value isn't finite, or is within two standard errors of where the answer would change.
    """
    excess = abs(ours - float(printed)) - rounding(printed)
    if not math.isfinite(excess + stderr) or abs(excess) < 2 * stderr:
        return None
    return excess <= 0


def _number_claim(name: str, printed: str, value: float, stderr: float) -> Claim:
    """Judge whether our value rounds to the paper's printed number."""
    ours = format_with_error(value, stderr) if stderr else f"{value:.4f}"
    agrees = rounds_to(printed, value, stderr)
    criterion = f"rounds to {printed} (within {rounding(printed):g})"
    if agrees is None:
        criterion = f"two of our standard errors leave open whether it {criterion}; more steps may tell"
    return Claim(name, printed, ours, agrees, criterion)


def _lyapunov_claim(case: str, attractor: Attractor, steps: int) -> Claim:
    """Judge a case's Lyapunov exponent. The paper infers chaos from it, so chaos is not a separate claim."""
    stderr = _LYAPUNOV_SCATTER / math.sqrt(steps) if attractor.kind == "chaotic" else 0.0
    claim = _number_claim(f"{case}: Lyapunov exponent", PUBLISHED[case].lyapunov, attractor.lyapunov, stderr)
    return dataclasses.replace(claim, paper=f"{claim.paper} (chaotic)", ours=f"{claim.ours} ({attractor.name})")


def _cycle_claim(case: str, attractor: Attractor) -> Claim:
    """Judge whether a case's attractor is the 2-cycle that the paper prints."""
    printed_low, printed_high = PUBLISHED[case].cycle
    low = attractor.min["X"]
    high = attractor.max["X"]
    return Claim(
        f"{case}: attractor",
        paper=f"cycle {printed_low}, {printed_high}",
        ours=f"{attractor.name}: {low:.2f}, {high:.2f}",
        agrees=bool(attractor.period == 2 and rounds_to(printed_low, low) and rounds_to(printed_high, high)),
        criterion=f"period 2, and both densities round to the paper's (within {rounding(printed_low):g})",
    )


def _case_claims(case: str, options: Options) -> list[Claim]:
    """Return one claim about a case's attractor, and one about each pure type's invasion exponent on it."""
    settings = Options(steps=_STEPS, starts=1) | options
    result = adaptive.invade(SCENARIO_OF_CASE[case], **settings)
    attractor = result.attractors[0]
    if PUBLISHED[case].cycle:
        claims = [_cycle_claim(case, attractor)]
    else:
        claims = [_lyapunov_claim(case, attractor, settings["steps"] or _STEPS)]
    invasions = [invasion for invasion in result.invasions if invasion.attractor == 0]
    for name, printed, invasion in zip(MUTANT_NAMES, PUBLISHED[case].mutants, invasions, strict=True):
        claims.append(_number_claim(f"{case}: mutant {name}", printed, invasion.exponent, invasion.stderr))
    return claims


def _ess_claim(options: Options) -> Claim:
    """Report in how many cases the paper's breeding rule, the norm, can't be invaded. This is not scored."""
    verdicts = [adaptive.ess(SCENARIO_OF_CASE[case], **options).verdict for case in PUBLISHED]
    return Claim(
        "The norm is an ESS",
        paper="proposed",
        ours=f"no rule invades in {verdicts.count('uninvadable')} of {len(verdicts)} cases",
        agrees=None,
        criterion="the norm is built as each year's best reply, so no case could fail",
    )


def all_claims(options: Options) -> list[Claim]:
    """Recompute and judge every published number, and then the claim that the norm is an ESS."""
    claims = []
    for case in PUBLISHED:
        claims += _case_claims(case, options)
    return [*claims, _ess_claim(options)]
