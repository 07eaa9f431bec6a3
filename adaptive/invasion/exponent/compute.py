"""Invasion exponents: the long-run growth rates of rare mutants on one attractor of the residents.

An exponent is the mean, over the attractor, of the mutant's log growth less a resident's. A resident's own mean is 0,
so subtracting it changes nothing in the long run. It does cancel much of the sampling error, and it makes the exponent
of a mutant that is the resident exactly 0. In the empty habitat there is no resident, and nothing is subtracted.

The entry points, from the outermost in:

- `exponents` takes any strategies, and runs for longer where the `tolerance` asks for that. Analyses call it.
- `estimate` takes mutants of one form, and keeps the mean of each batch of the attractor's sample. Searches and finite
  differences call it.
- `estimate_by` runs one `Method`, which is normally the one that `choose_method` returns.

An attractor is a `Settled`. Its `sample` has a row for each sampled instant, and the rows are grouped in batches.
A `Pack` holds strategies of one form, which differ only in their numbers and so share their compiled code.
"""

import enum
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack, form_of
from adaptive.compiler.model.callbacks import raise_pending
from adaptive.core.arrays import Array, evenly_spaced_indices
from adaptive.core.strategy import Strategy
from adaptive.ecology.attractors.settle import fresh_attractor_sample
from adaptive.ecology.orbits.orbit import Settled, audited_rows
from adaptive.ecology.setup.community import Community
from adaptive.invasion.exponent import empty_habitat, many_stages, scalar, structured
from adaptive.invasion.exponent.estimates import EXPONENT_FLOOR, BatchGrowth, Estimates, verdicts
from adaptive.invasion.exponent.rare_events import estimate_with_rare_events
from adaptive.results.verdicts import UNDECIDED, UNDEFINED

_MAX_PRODUCT_WORK = 1e10
"""The most multiplications to spend on the product of one mutant's stage matrices over a cycle.

If the product would need more, it is cheaper to follow the mutant's lineage.
"""

_MIN_EXTRA_STEPS = 100
"""The fewest steps in a further run that is made to meet the `tolerance`. So short a run has three rows per batch."""

_MAX_EXPLAINED_FAILURES = 3
"""The most mutants of one pack that get a message about their failure. Each message runs the model again in Python."""

_AUDITED_MUTANTS = 9
"""The number of mutants, evenly spaced through a pack, for which compiled code is compared with Python."""

_ROUNDING = 1e-14
"""An exponent and its error are given as 0 if together they are below this share of the attractor's `natural_rate`."""


class Method(enum.Enum):
    """The ways to compute an exponent. Where several apply, they agree within their errors, and differ in cost."""

    # For a mutant whose growth at each instant is one number.

    PRODUCT_OF_FACTORS = enum.auto()
    """Multiply a map's growth factors, and take one logarithm for each batch."""

    QUADRATURE = enum.auto()
    """Integrate the growth rate over one period of a flow's cycle, more finely where it is not smooth."""

    WEIGHTED_MEAN = enum.auto()
    """Average the log growth over the rows, each with its weight."""

    # For a mutant with a state of its own: stages, carried states, or its own past.

    FLOQUET = enum.auto()
    """Take the dominant eigenvalue of the stage matrix at an equilibrium, or of the monodromy matrix on a cycle."""

    REPEATED_PERIODS = enum.auto()
    """Follow the mutant's lineage round an equilibrium or a cycle until its growth is the same in every period."""

    LONG_RUN = enum.auto()
    """Follow the mutant's lineage along an irregular orbit (one that doesn't repeat), and discard a burn-in."""

    # Quicker methods for a mutant with many stages and no carried states.

    PERRON_ROOT = enum.auto()
    """Enclose the dominant eigenvalue between an upper and a lower bound, at an equilibrium or on a map's cycle."""

    LONG_RUN_FROM_RESIDENT = enum.auto()
    """Follow the mutant's lineage along a map's irregular orbit, starting from the resident's stage distribution."""


METHODS: dict[Method, Callable[[Settled, int, int | None, Pack], BatchGrowth]] = {
    Method.PRODUCT_OF_FACTORS: scalar.product_of_factors,
    Method.QUADRATURE: scalar.quadrature_over_cycle,
    Method.WEIGHTED_MEAN: scalar.weighted_mean,
    Method.FLOQUET: structured.floquet,
    Method.REPEATED_PERIODS: structured.repeated_periods,
    Method.LONG_RUN: structured.long_run,
    Method.PERRON_ROOT: many_stages.perron_root,
    Method.LONG_RUN_FROM_RESIDENT: many_stages.long_run_from_resident,
}
"""The function of each method. Each takes (attractor, species, resident, mutants), as `estimate_by` describes them."""


def choose_method(attractor: Settled, species: int) -> Method:
    """Return the method for mutants of one species on this attractor.

    The choice is final: no method falls back on another. It never depends on the mutants, so a mutant's exponent is
    the same whichever others are computed with it.
    """
    community = attractor.community
    orbit = attractor.sample
    is_map = not community.spec.continuous
    has_resident = not community.study.empty

    if not community.spec.has_own_state(species):
        if is_map and has_resident and orbit.weights is None:
            return Method.PRODUCT_OF_FACTORS
        if orbit.pieces:  # Only a flow's cycle is sampled at the nodes of a quadrature.
            return Method.QUADRATURE
        return Method.WEIGHTED_MEAN

    species_spec = community.spec.species[species]
    has_only_stages = species_spec.structured and not species_spec.carries
    if has_only_stages and species_spec.many_stages:
        product_is_cheap = len(orbit.rows) * species_spec.size**3 <= _MAX_PRODUCT_WORK
        if attractor.kind == "equilibrium" or (is_map and orbit.repeats and product_is_cheap):
            return Method.PERRON_ROOT
        if is_map and has_resident and not orbit.repeats:
            return Method.LONG_RUN_FROM_RESIDENT

    if not orbit.repeats:
        return Method.LONG_RUN
    monodromy_is_costly = species_spec.many_stages and community.large  # It takes one run for each stage.
    if has_only_stages and not monodromy_is_costly:
        return Method.FLOQUET
    return Method.REPEATED_PERIODS


class Exponents(NamedTuple):
    """The invasion exponents of some mutants on one attractor. Each array has shape (mutants,).

    exponent: NaN for a mutant that has none, as when its code fails.
    verdict: the codes of `adaptive.results.verdicts`.
    reasons: a mutant's position -> why it has no exponent. Only the first few failures are explained.
    """

    exponent: Array
    stderr: Array
    verdict: Array
    reasons: dict[int, str]

    @classmethod
    def undefined(cls, count: int) -> "Exponents":
        """Return the result for `count` mutants of which none has an exponent."""
        return cls(np.full(count, np.nan), np.full(count, np.nan), np.full(count, UNDEFINED, np.int8), {})


def exponents(attractor: Settled, mutants: Pack | Sequence[Strategy]) -> Exponents:
    """Return the invasion exponents of any mutants of the studied species, as precisely as the `tolerance` asks.

    They are all undefined if the attractor is not `inhabited`, as when the resident has died out.
    """
    if isinstance(mutants, Pack):
        return _exponents_of_pack(attractor, mutants)
    result = Exponents.undefined(len(mutants))
    forms = [form_of(mutant) for mutant in mutants]
    for form in dict.fromkeys(forms):
        positions = [j for j, other in enumerate(forms) if other == form]
        part = _exponents_of_pack(attractor, Pack([mutants[j] for j in positions]))
        result.exponent[positions] = part.exponent
        result.stderr[positions] = part.stderr
        result.verdict[positions] = part.verdict
        result.reasons.update({positions[j]: reason for j, reason in part.reasons.items()})
    return result


def _exponents_of_pack(attractor: Settled, mutants: Pack) -> Exponents:
    """Return the invasion exponents of mutants of one form, as precisely as the `tolerance` asks."""
    if not attractor.inhabited:
        return Exponents.undefined(len(mutants.instances))
    estimates = estimate(attractor, mutants)
    result = Exponents(estimates.mean, estimates.stderr, estimates.verdict, estimates.reasons)
    if not attractor.sample.repeats:
        _extend_undecided(attractor, mutants, estimates.floor, result)
    drop_rounding(result.exponent, result.stderr, attractor.natural_rate)
    return result


def _extend_undecided(attractor: Settled, mutants: Pack, floor: Array, result: Exponents) -> None:
    """Improve the undecided exponents of `result` in place, by doubling the length of the run again and again.

    A mutant takes no part in further runs once its sign is decided, or its standard error is within the `tolerance`.
    The doubling ends at the settings' cap on steps, or if the residents' orbit departs from the attractor. `floor` is
    each exponent's error from rounding and the solver.
    """
    settings = attractor.community.study.settings
    if settings.tolerance is None:
        return
    mean, stderr, codes, reasons = result
    steps = settings.steps
    latest_run = attractor
    noise_stream = 0
    while steps < settings.longest_average:
        undecided = np.flatnonzero((codes == UNDECIDED) & (stderr > settings.tolerance))
        extra_steps = min(steps, settings.longest_average - steps)
        if not undecided.size or extra_steps < _MIN_EXTRA_STEPS:
            return
        noise_stream += 1
        next_run = fresh_attractor_sample(latest_run, extra_steps, noise_stream)
        if next_run is None:
            return
        extra = estimate(next_run, Pack([mutants.instances[j] for j in undecided]))
        weight = extra_steps / (steps + extra_steps)
        mean[undecided] = (1 - weight) * mean[undecided] + weight * extra.mean
        stderr[undecided] = np.hypot((1 - weight) * stderr[undecided], weight * extra.stderr)
        codes[:] = verdicts(mean, stderr, floor)
        reasons.update({int(undecided[j]): reason for j, reason in extra.reasons.items()})
        latest_run = next_run
        steps += extra_steps


def drop_rounding(mean: Array, stderr: Array, natural_rate: float) -> None:
    """Set an exponent and its standard error to 0, in place, wherever both are so small that they are only rounding."""
    is_rounding = abs(mean) + stderr < _ROUNDING * natural_rate
    mean[is_rounding] = 0.0
    stderr[is_rounding] = 0.0


def estimate(attractor: Settled, mutants: Pack, resident: int | None = None) -> Estimates:
    """Return estimates of the exponents of mutants of one form, from the attractor's sample with no further runs.

    `resident` is the position, among the community's members, of the type that the mutants are compared with. The
    mutants belong to that type's species. By default it is the first living type of the studied species.
    The errors allow for rare events of the noise: see `rare_events`.
    """
    community = attractor.community
    if community.study.empty:
        alone = functools.partial(empty_habitat.growth_alone, mutants=mutants, estimate=_estimate_without_resident)
        return estimate_with_rare_events(attractor, community.study.species, alone)
    if resident is None:
        resident = resident_position(attractor)
    species = community.members[resident].species
    method = choose_method(attractor, species)
    beside_resident = functools.partial(estimate_by, method, species=species, resident=resident, mutants=mutants)
    return estimate_with_rare_events(attractor, species, beside_resident)


def _estimate_without_resident(attractor: Settled, mutants: Pack) -> Estimates:
    """Return estimates of the plain growth rates of mutants of the studied species, with nothing subtracted."""
    species = attractor.community.study.species
    return estimate_by(choose_method(attractor, species), attractor, species, None, mutants)


def resident_position(attractor: Settled) -> int:
    """Return the position, among the community's members, of the first living type of the studied species."""
    community = attractor.community
    return next(k for k in community.studied if community.present(attractor.end.z, k))


def estimate_by(method: Method, attractor: Settled, species: int, resident: int | None, mutants: Pack) -> Estimates:
    """Return estimates of the mutants' exponents by one method, which must apply to this model and attractor.

    species: the index of the mutants' species.
    resident: the position, among the community's members, of the type whose growth is subtracted; or None.

    A mutant whose growth could not be computed in some row gets NaN.
    """
    community = attractor.community
    rows = attractor.sample.rows
    growth = METHODS[method](attractor, species, resident, mutants)
    raise_pending()  # An exception in Python code that a compiled loop called has had to wait until now.
    if community.study.schedule.due("mutants"):
        audit_mutants(community, rows, species, mutants)

    reasons = {}
    faults = growth.faults
    if faults[faults.argmax()] >= 0:  # This is quicker than `any` for a small pack.
        failed = np.flatnonzero(faults >= 0)
        growth.batches[:, failed] = np.nan
        for j in failed[:_MAX_EXPLAINED_FAILURES].tolist():
            reasons[j] = community.mutant_failure_message(species, mutants.instances[j], rows[faults[j]])
    floor = np.full(len(mutants.instances), EXPONENT_FLOOR * attractor.natural_rate_of(species) + growth.solver_error)
    return Estimates(growth.batches, growth.masses, floor, reasons)


def audit_mutants(community: Community, rows: Array, species: int, mutants: Pack) -> None:
    """Compare compiled code with plain Python for a few of the mutants, in a few of an attractor's `rows`.

    The chosen mutants are dealt out among the chosen rows, so that each row and each mutant is tried at least once.
    """
    program = community.study.program
    if not (program.compiles or program.interpreter.by_stage(species, mutants.instances[0])):
        return
    bound_mutants = community.bind_mutants(species, mutants)
    chosen_rows = audited_rows(rows, community.layout)
    chosen_mutants = evenly_spaced_indices(bound_mutants.count, _AUDITED_MUTANTS).tolist()
    for i, row in enumerate(chosen_rows):
        dealt = chosen_mutants[i :: len(chosen_rows)]
        if not dealt:
            dealt = [chosen_mutants[i % len(chosen_mutants)]]
        bound_mutants.audit(row, dealt)
