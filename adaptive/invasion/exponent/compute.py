"""Invasion exponents on one attractor: the mean of the mutant's log growth less the resident's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack, form_of
from adaptive.compiler.model.interpreter import raise_pending
from adaptive.core.arrays import Array, thinned
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.settle import continued
from adaptive.ecology.flows.trajectory import CLOSURE
from adaptive.ecology.orbits.orbit import Settled, audited_rows
from adaptive.ecology.setup.community import Community
from adaptive.invasion.exponent.empty_habitat import growth_alone
from adaptive.invasion.exponent.estimates import ZERO, Estimates, verdicts
from adaptive.invasion.exponent.scalar import (
    _products,
    over_a_period,
    resident_growth,
)
from adaptive.invasion.exponent.structured import driven_excess
from adaptive.results.verdicts import UNDECIDED, UNDEFINED
from adaptive.solvers.growth.products import accumulate

_EXPLAINED = 3

_ROUNDING = 1e-14
"""An exponent smaller than this, with its error, is given as 0."""


_AUDITED_MUTANTS = 9


def resident_position(found: Settled) -> int:
    """The first living type of the studied species."""
    return next(k for k in found.community.studied if found.community.present(found.end.z, k))


def estimate(found: Settled, mutants: Pack, resident: int | None = None) -> Estimates:
    """The exponents of mutants of one form, against the type at position `resident` (by default, the first alive)."""
    if found.community.study.empty:
        return growth_alone(found, mutants, lambda alone, pack: _excess(alone, pack, None))
    return _excess(found, mutants, resident_position(found) if resident is None else resident)


def _excess(found: Settled, mutants: Pack, k: int | None) -> Estimates:
    """The mutants' growth, less that of the type at position `k` if there is one."""
    community = found.community
    orbit = found.sample
    count = len(mutants.things)
    species = community.study.species if k is None else community.members[k].species
    floor = np.full(count, ZERO)
    masses = orbit.masses
    if community.spec.has_own_state(species):
        batches, masses, faults, resolution = driven_excess(found, k, mutants)
        floor += resolution
    elif k is not None and orbit.weights is None and not community.spec.continuous:
        sums, base, faults = _products(found, k, mutants)
        batches = (sums - base[:, None]) / masses[:, None]
    else:
        base = np.zeros(len(orbit.rows)) if k is None else resident_growth(community, orbit.rows, k)
        rare = community.rare(species, mutants)
        factors = not community.spec.continuous
        if orbit.pieces:
            sums, sizes, faults = over_a_period(found, rare, k, base)
        else:
            sums = np.zeros((len(masses), count))
            sizes = np.zeros(count)
            faults = np.full(count, -1)
            given = (orbit.rows, orbit.edges, orbit.growth_weights, base, factors, np.empty(count), faults, sums, sizes)
            accumulate(rare.grower, rare.actions[0], *given)
        batches = sums / masses[:, None]
        if found.kind == "cycle":
            floor += np.where(np.isfinite(sizes), CLOSURE * sizes / masses.sum(), 0.0)
    raise_pending()
    if community.study.schedule.due("mutants"):
        audit_mutants(community, orbit.rows, species, mutants)
    reasons = {}
    if faults[faults.argmax()] >= 0:
        failed = np.flatnonzero(faults[:count] >= 0)
        batches[:, failed] = np.nan
        for j in failed[:_EXPLAINED].tolist():
            reasons[j] = community.blame_mutant(species, mutants.things[j], orbit.rows[faults[j]])
    return Estimates(batches, masses, floor, reasons)


def audit_mutants(community: Community, rows: Array, species: int, mutants: Pack) -> None:
    """Compare compiled code with Python for mutants across the pack, each in one of a few of an attractor's rows."""
    program = community.study.program
    if program.compiles or program.interpreter.by_stage(species, mutants.things[0]):
        rare = community.rare(species, mutants)
        rows = audited_rows(rows, community.layout)
        which = thinned(rare.count, _AUDITED_MUTANTS).tolist()
        for i, row in enumerate(rows):
            rare.audit(row, which[i :: len(rows)] or [which[i % len(which)]])


class Exponents(NamedTuple):
    """Exponents, their standard errors and verdict codes; and position -> why, for some that are NaN."""

    exponent: Array
    stderr: Array
    verdict: Array
    reasons: dict[int, str]


def exponents(found: Settled, mutants: Pack | Sequence[Strategy]) -> Exponents:
    """The exponents of any mutants of the studied species, lengthened as the `tolerance` asks."""
    if isinstance(mutants, Pack):
        return _lengthened(found, mutants)
    result = _undefined(len(mutants))
    forms = [form_of(mutant) for mutant in mutants]
    for form in dict.fromkeys(forms):
        where = [j for j, other in enumerate(forms) if other == form]
        part = _lengthened(found, Pack([mutants[j] for j in where]))
        result.exponent[where], result.stderr[where], result.verdict[where] = part[:3]
        result.reasons.update({where[j]: reason for j, reason in part.reasons.items()})
    return result


def _undefined(count: int) -> Exponents:
    return Exponents(np.full(count, np.nan), np.full(count, np.nan), np.full(count, UNDEFINED, np.int8), {})


def _lengthened(found: Settled, mutants: Pack) -> Exponents:
    """Double the average of each undecided mutant until it is decided, precise enough, or at the cap."""
    if not found.inhabited:
        return _undefined(len(mutants.things))
    first = estimate(found, mutants)
    settings = found.community.study.settings
    mean = first.mean
    stderr = first.stderr
    codes = first.verdict
    length = settings.steps
    latest = found
    stream = 0
    while settings.tolerance is not None and not found.sample.repeats and length < settings.cap:
        open_ = np.flatnonzero((codes == UNDECIDED) & (stderr > settings.tolerance))
        more = min(length, settings.cap - length)
        stream = stream + 1
        if not open_.size or more < 100 or not (further := continued(latest, more, stream)):
            break
        latest = further
        weight = more / (length + more)
        extra = estimate(latest, Pack([mutants.things[j] for j in open_]))
        mean[open_] = (1 - weight) * mean[open_] + weight * extra.mean
        stderr[open_] = np.hypot((1 - weight) * stderr[open_], weight * extra.stderr)
        first.reasons.update({int(open_[j]): reason for j, reason in extra.reasons.items()})
        codes = verdicts(mean, stderr, first.floor)
        length = length + more
    drop_rounding(mean, stderr)
    return Exponents(mean, stderr, codes, first.reasons)


def drop_rounding(mean: Array, stderr: Array) -> None:
    rounding = abs(mean) + stderr < _ROUNDING
    mean[rounding] = stderr[rounding] = 0.0
