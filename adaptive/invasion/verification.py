"""The option `verify`: exponents of the engine, computed again by the plain method of `adaptive.reference`.

The engine is the usual, compiled computation. The plain method, or reference, simulates the model in Python.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.strategy import Strategy
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import MAX_DENSE_COORDINATES
from adaptive.results.checks import Check
from adaptive.runtime.progress import activity
from adaptive.solvers.ode import dense_output

_SIGMAS = 5
"""Two exponents disagree if they are further apart than this many of their combined standard errors.

The engine needs only 4 to give an exponent a sign. One more is allowed here, since the reference estimates its error
from only 16 parts of its run.
"""

_SOLVER_ERROR = 1e-6
"""The difference between two exponents that is put down to the two methods' solvers.

It is a share of the attractor's natural rate, the typical size of the species' growth rates.
"""

_MAX_ERROR_RATIO = 5
"""A check that can't tell an exponent from 0 still counts if its error is at most this many times the engine's."""

_MIN_STEPS = 1000
"""The fewest steps that the reference is given. A large model gets fewer than the setting `steps`, down to this."""


def check_exponents(
    attractor: Settled,
    mutants: Sequence[Strategy],
    exponents: Sequence[float] | Array,
    stderrs: Sequence[float] | Array,
    species: int | None = None,
) -> list[Check]:
    """Return a check of each mutant's exponent on an inhabited attractor. `exponents` and `stderrs` are the engine's.

    The mutants belong to `species`, which by default is the studied one. Each gets a simulation of its own, so that
    its check doesn't depend on the others.
    """
    from adaptive.reference import exponent as reference  # It loads scipy's integrators, which take a while.

    community = attractor.community
    study = community.study
    species = study.species if species is None else species
    residents = reference.Residents(
        spec=community.spec,
        types=community.members,
        species=species,
        state=_plain_state(attractor, attractor.end.z),
        history=_plain_history(attractor),
        time_scale=attractor.time_scale,
        empty=study.empty,
    )
    share_of_effort = min(MAX_DENSE_COORDINATES / community.layout.size, 1.0) ** 2
    steps = max(int(share_of_effort * study.settings.steps), _MIN_STEPS)
    labels = [strategy.label for owner, strategy in community.members if owner == species]
    resident = "the empty habitat" if study.empty else " + ".join(labels)
    allowance = _SOLVER_ERROR * attractor.natural_rate_of(species)

    checks = []
    with activity("Checking by plain simulation", len(mutants), study.settings.progress) as advance:
        for mutant, exponent, stderr in zip(mutants, map(float, exponents), map(float, stderrs), strict=True):
            (plain,) = reference.exponents(residents, [mutant], steps, study.settings.seed)
            agrees = None
            reason = plain.reason
            if not reason:
                agrees, reason = _compare(exponent, stderr, plain.value, plain.stderr, allowance)
            checks.append(Check(resident, mutant.label, plain.value, plain.stderr, exponent, stderr, agrees, reason))
            advance(1)
    return checks


def _compare(
    exponent: float, stderr: float, plain_exponent: float, plain_stderr: float, allowance: float
) -> tuple[bool | None, str]:
    """Return whether the engine's exponent agrees with the reference's, and "".

    If the reference's error is too large to confirm anything, return None and the reason. `allowance` is the difference
    that is put down to the solvers.
    """
    if math.isinf(exponent) or math.isinf(plain_exponent):
        return exponent == plain_exponent, ""
    if abs(exponent - plain_exponent) > _SIGMAS * math.hypot(stderr, plain_stderr) + allowance:
        return False, ""
    if plain_stderr > max(abs(exponent) / _SIGMAS, _MAX_ERROR_RATIO * stderr, allowance):
        return (
            None,
            f"Its own error, {plain_stderr:.1g}, is too large to confirm the sign. More `steps` would lessen it.",
        )
    return True, ""


def _plain_state(attractor: Settled, z: Array) -> Array:
    """Return the coordinates `z` as ordinary values, without logarithms. The reference keeps them in the same order."""
    logged = attractor.community.layout.logged
    state = z.copy()
    # A density that underflows must not pass for an absent one. Given the least float, the reference gives up.
    state[logged] = np.where(z[logged] > ABSENT, np.maximum(np.exp(z[logged]), math.ulp(0.0)), 0.0)
    return state


def _plain_history(attractor: Settled) -> Callable[[float], Array] | None:
    """Return a function that gives the `_plain_state` at any time up to 0; or None if the model keeps no history."""
    past = attractor.end.past
    if past is None:
        return None
    return lambda time: _plain_state(attractor, dense_output.values_at(past, np.array([time]))[0])
