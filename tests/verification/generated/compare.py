"""The engine against the reference method, on generated models.

    python -m tests.verification.generated.compare --seed 1 --count 500

prints each case in which the two don't agree, with a command that repeats it, and then a tally.
"""

import argparse
import collections
import math
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import joblib

import adaptive
from adaptive.reference.ecosystem import Ecosystem
from adaptive.reference.exponent import Residents, exponents
from tests.verification.generated.cases import draw

STEPS = 2000
"""The effort of the reference's first try. It is given eight times as much if that settles nothing."""

SIGMAS = 5
"""Two exponents disagree if they are further apart than this many of their combined errors."""

SOLVER_ERROR = 1e-6
"""The error allowed to the engine's solvers beyond what it states, in the model's own unit of rates."""

VAGUE = 0.05
"""The reference has not judged a case if its error is above this, in the model's own unit of rates."""


class Outcome(NamedTuple):
    """`status` is agrees, disagrees, unjudged (by the reference) or unresolved (by the engine)."""

    status: str
    detail: str = ""


def compare(case, folder):
    """Return the outcome of one case. The reference starts where the model does, and so checks the attractor too."""
    module = case.module(folder)
    scenario = adaptive.Scenario(module.Generated(**case.parameters))
    resident = case.resident.strategy(module)
    mutant = case.mutant.strategy(module)
    try:
        result = adaptive.invade(scenario, mutant, resident=resident, starts=1, jobs=1, progress=False)
    except adaptive.ModelError as error:
        return Outcome("unresolved", str(error))
    if result.attractors[0].kind == "unresolved":
        return Outcome("unresolved", result.attractors[0].reason)
    residents = _at_start(scenario, resident, 1 / case.parameters["T"])
    for steps in (STEPS, 8 * STEPS):
        (plain,) = exponents(residents, [scenario.strategy(mutant)], steps)
        outcome = _judge(result.attractors[0].kind, result[0], plain, case.parameters["T"])
        if outcome.status == "agrees":
            break
    return outcome


def _at_start(scenario, resident, time_scale):
    spec = scenario._spec
    start = spec.start()
    empty = resident == "none"
    if empty:
        start |= dict.fromkeys(spec.species[0].stages, 0.0)
        resident = adaptive.Fixed(x=0.5)
    types = [
        (0, scenario.strategy(resident)),
        *((species, adaptive.Fixed()) for species in range(1, len(spec.species))),
    ]
    return Residents(spec, types, 0, Ecosystem(spec, types).state_from(start), time_scale=time_scale, empty=empty)


def _judge(kind, invasion, plain, rate_unit):
    detail = f"{kind}: {invasion.verdict}, {invasion.exponent:.9g} ± {invasion.stderr:.2g}; the reference has {plain}"
    if kind == "extinct" and any(words in plain.reason for words in ("dying out", "dies out", "too low")):
        return Outcome("agrees")
    if plain.reason or plain.stderr > VAGUE * rate_unit:
        return Outcome("unjudged", detail)
    margin = SIGMAS * math.hypot(invasion.stderr, plain.stderr) + SOLVER_ERROR * rate_unit
    close = invasion.exponent == plain.value or abs(invasion.exponent - plain.value) <= margin
    falsely_neutral = invasion.verdict == "neutral" and abs(plain.value) > margin
    return Outcome("agrees") if close and not falsely_neutral else Outcome("disagrees", detail)


def _timed(seed, number, folder):
    began = time.process_time()
    outcome = compare(draw(seed, number), folder)
    return number, outcome, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100, help="run the cases from 0 up to this number")
    parser.add_argument("--only", type=int, nargs="+", help="run only the cases with these numbers")
    parser.add_argument("--jobs", type=int, default=joblib.cpu_count())
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()) / "generated-models")
    options = parser.parse_args()
    numbers = options.only or range(options.count)
    options.folder.mkdir(exist_ok=True)
    for ecology in {draw(options.seed, number).ecology for number in numbers}:
        (options.folder / f"{ecology.name}.py").write_text(ecology.source())
    tasks = (joblib.delayed(_timed)(options.seed, number, options.folder) for number in numbers)
    tally = collections.Counter()
    for number, outcome, seconds in joblib.Parallel(options.jobs, return_as="generator_unordered")(tasks):
        tally[outcome.status] += 1
        if outcome.status != "agrees":
            case = draw(options.seed, number)
            print(f"{number} {outcome.status}: {case.ecology.name}, {seconds:.0f} s, {outcome.detail}")
            print(f"    {case.command(options.folder)}", flush=True)
    print(", ".join(f"{count} {status}" for status, count in tally.most_common()))
    sys.exit(bool(tally["disagrees"]))


if __name__ == "__main__":
    main()
