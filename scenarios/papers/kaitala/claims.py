"""The paper's numbers, and how ours are judged against them.

The paper gives no errors and no lengths of runs, so its only stated precision is the digits that it prints.
"""

import dataclasses
import math
from decimal import Decimal
from typing import NamedTuple

import adaptive
from adaptive.core.settings import Options
from adaptive.results.attractors import Attractor
from adaptive.results.reproduction import Claim
from adaptive.results.text.phrases import measured
from scenarios.papers.kaitala.model import CASES, SCENARIOS


class Published(NamedTuple):
    """One case, with its numbers as they are printed. It has a Lyapunov exponent if chaotic, and otherwise a cycle."""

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
TYPES = ("(0, 0)", "(1, 0)", "(any, 1)")
BY_CASE = dict(zip(CASES, SCENARIOS, strict=True))
# Long enough that our standard errors are at most a fifth of the paper's rounding.
_STEPS = 1_000_000
# A Lyapunov exponent comes without an error. Over n years of 2a or 2b, it scatters by at most this over the root of n.
_LYAPUNOV_SCATTER = 0.5


def rounding(printed: str) -> float:
    """Half a unit of the last digit that is printed."""
    return 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)


def rounds_to(printed: str, ours: float, stderr: float = 0.0) -> bool | None:
    """Whether our value rounds to the printed one; None if two standard errors could change the answer."""
    excess = abs(ours - float(printed)) - rounding(printed)
    if not math.isfinite(excess + stderr) or abs(excess) < 2 * stderr:
        return None
    return excess <= 0


def _number(claim: str, printed: str, value: float, stderr: float) -> Claim:
    ours = measured(value, stderr) if stderr else f"{value:.4f}"
    agrees = rounds_to(printed, value, stderr)
    criterion = f"rounds to {printed} (within {rounding(printed):g})"
    if agrees is None:
        criterion = f"two of our standard errors leave open whether it {criterion}; more steps may tell"
    return Claim(claim, printed, ours, agrees, criterion)


def _lyapunov(case: str, found: Attractor, steps: int) -> Claim:
    """The paper infers chaos from this exponent, so the two are one claim."""
    stderr = _LYAPUNOV_SCATTER / math.sqrt(steps) if found.kind == "chaotic" else 0.0
    claim = _number(f"{case}: Lyapunov exponent", PUBLISHED[case].lyapunov, found.lyapunov, stderr)
    return dataclasses.replace(claim, paper=f"{claim.paper} (chaotic)", ours=f"{claim.ours} ({found.name})")


def _cycle(case: str, found: Attractor) -> Claim:
    (low, high) = PUBLISHED[case].cycle
    least = found.min["X"]
    most = found.max["X"]
    return Claim(
        f"{case}: attractor",
        f"cycle {low}, {high}",
        f"{found.name}: {least:.2f}, {most:.2f}",
        bool(found.period == 2 and rounds_to(low, least) and rounds_to(high, most)),
        f"period 2, and both densities round to the paper's (within {rounding(low):g})",
    )


def _case(case: str, options: Options) -> list[Claim]:
    longer = Options(steps=_STEPS, starts=1) | options
    result = adaptive.invade(BY_CASE[case], **longer)
    if PUBLISHED[case].cycle:
        claims = [_cycle(case, result.attractors[0])]
    else:
        claims = [_lyapunov(case, result.attractors[0], longer["steps"] or _STEPS)]
    invasions = [one for one in result.invasions if one.attractor == 0]
    for name, printed, one in zip(TYPES, PUBLISHED[case].mutants, invasions, strict=True):
        claims.append(_number(f"{case}: mutant {name}", printed, one.exponent, one.stderr))
    return claims


def _stability(options: Options) -> Claim:
    verdicts = [adaptive.ess(BY_CASE[case], **options).verdict for case in PUBLISHED]
    return Claim(
        "The norm is an ESS",
        "proposed",
        f"no rule invades in {verdicts.count('uninvadable')} of {len(verdicts)} cases",
        None,
        "the norm is built as each year's best reply, so no case could fail",
    )


def claims(options: Options) -> list[Claim]:
    return [*(claim for case in PUBLISHED for claim in _case(case, options)), _stability(options)]
