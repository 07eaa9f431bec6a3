"""The search for the mutant that invades a community best, anywhere in the range of its traits.

The gradient and the curvature describe only mutants close to a resident. This search tries a grid over the whole
range, and then refines the grid around the best invader. It can miss a peak of fitness that is narrower than the grid.

A slot is one evolving trait of one resident type. The natural rate is the size of the rates that make up a species'
growth, and is 1 in a map.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.core.strategy import Fixed, Strategy, format_assignments
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.exponent.compute import estimate
from adaptive.invasion.exponent.estimates import failure_among
from adaptive.invasion.rules.best_actions import action_grid
from adaptive.invasion.traits import default_range
from adaptive.results.verdicts import INVADES

NEGLIGIBLE_EXPONENT = 1e-8
"""A mutant whose exponent is at most this share of the natural rate doesn't count as an invader.

Residents are never located exactly at a singular point, so some mutants would always have a tiny advantage.
"""

_RANGE_GRID = 1024
"""The `size` of the `action_grid` that covers the whole range. A larger one finds narrower peaks, and costs more."""

_FLANK_DISTANCES = 3.0 ** -np.arange(4, 20)
"""Distances from bounds and residents at which more mutants are tried, as shares of the range: 1/81 down to 1e-9."""

_FIRST_BOX_ONE_TRAIT = 128
"""With one trait, the first refined grid reaches 1/128 of the range to each side of the best invader.

That is two cells of the grid over the whole range.
"""

_FIRST_BOX_SEVERAL_TRAITS = 6
"""With several traits, the first refined grid reaches 1/6 of the range to each side of the best invader.

It is wider than with one trait, because the grid over the whole range is coarser.
"""

_FIRST_BOX_KNOWN_PEAK = 32
"""A known peak of fitness is first sought within 1/32 of each trait's `TraitPoint.breadth` from its old place."""


class BestMutant(NamedTuple):
    """An invading mutant of the resident type at position `type`. `traits` has a value for each trait that varies."""

    type: int
    traits: Array
    exponent: float


class InvaderSearch(NamedTuple):
    """The outcome of a search for invaders.

    best: the invader with the greatest exponent, or None if none was found.
    failure: why some mutants have no exponent, or "" if all have one. After a failure, an invader may exist even if
        none was found.
    """

    best: BestMutant | None
    failure: str


class _GridBest(NamedTuple):
    """The best mutant of one grid, and whether it counts as an invader. `failure` is as in `InvaderSearch`."""

    traits: Array
    exponent: float
    invades: bool
    failure: str = ""


class _Refinement(NamedTuple):
    """A schedule of ever smaller grids, each centred on the best mutant of the grid before it.

    rounds: the number of grids. Each covers a box, which is an interval in every trait.
    grid_size: the `size` of each `action_grid`.
    keeps_centre: whether the centre is tried again beside each grid, so that no round ends with a worse mutant.
    shrink: gives the next box's half-widths from the last half-widths, shape (traits,), and from the last box as the
        bounds cut it, shape (traits, 2).
    """

    rounds: int
    grid_size: int
    keeps_centre: bool
    shrink: Callable[[Array, Array], Array]


_AFTER_RANGE_GRID = _Refinement(
    rounds=8, grid_size=64, keeps_centre=False, shrink=lambda _, box: np.ptp(box, axis=1) / 6
)
"""The refinement of an invader that the grid over the range has found. Each box is a third as wide as the last."""

_AROUND_KNOWN_PEAK = _Refinement(rounds=16, grid_size=36, keeps_centre=True, shrink=lambda widths, _: widths / 2)
"""The refinement that follows a peak that may have moved. Each box is half as wide as the last."""


def best_invader(point: TraitPoint, radius: Array, at_root: bool) -> InvaderSearch:
    """Search the whole range of each evolving species for the mutant with the greatest invasion exponent.

    radius: shape (slots,). A mutant this close to a resident in every trait counts as that resident, and is ignored.
    at_root: whether `point` approximates a root of the gradient. Any gradient that remains is then an error in locating
        the root, and a mutant doesn't count as an invader if that gradient can explain its exponent. Otherwise every
        mutant on one side of a mixed strategy would seem to invade.
    """
    residual_gradient = np.zeros(len(point.x))
    if at_root and not point.noisy:
        residual_gradient = np.where(point.pinned(), 0.0, abs(point.gradient.mean))
    searches = []
    for species in dict.fromkeys(slot.trait.species for slot in point.slots):
        types = [k for k in point.types if point.attractor.community.members[k].species == species]
        slots = [point.slots_of(k) for k in types]  # Shape (types, traits).
        explained_gains = (residual_gradient * point.breadth)[slots].sum(axis=1)
        search = _search_range(
            point,
            types[-1],
            make_mutant=functools.partial(point.strategy, types[-1]),
            bounds=_bounds(point, types[-1]),
            residents=point.x[slots],
            radii=radius[slots],
            threshold=NEGLIGIBLE_EXPONENT * point.natural_rate(types[-1]) + 2 * float(explained_gains.max()),
        )
        searches.append(search)
    invaders = [search.best for search in searches if search.best]
    best = max(invaders, key=lambda invader: invader.exponent, default=None)
    failure = next((search.failure for search in searches if search.failure), "")
    return InvaderSearch(best, failure)


def peak_near(point: TraitPoint, earlier: BestMutant) -> BestMutant | None:
    """Return the mutant at the local maximum of fitness near an `earlier` invader, or None if it doesn't invade.

    This follows a peak from one community to a similar one, even if the peak is too narrow for `best_invader` to find
    again.
    """

    def best_of(mutant_traits: Array) -> _GridBest:
        exponents = point.mutant_exponents(earlier.type, mutant_traits)
        j = int(np.argmax(np.nan_to_num(exponents.mean, nan=-np.inf)))
        threshold = NEGLIGIBLE_EXPONENT * point.natural_rate(earlier.type)
        invades = exponents.verdict[j] == INVADES and exponents.mean[j] > threshold
        return _GridBest(mutant_traits[j], float(exponents.mean[j]), invades)

    half_widths = point.breadth[point.slots_of(earlier.type)] / _FIRST_BOX_KNOWN_PEAK
    *_, peak = _refine(best_of, earlier.traits, half_widths, _bounds(point, earlier.type), _AROUND_KNOWN_PEAK)
    return BestMutant(earlier.type, peak.traits, peak.exponent) if peak.invades else None


def held_species_notes(point: TraitPoint) -> list[str]:
    """Return a note on each type that has actions but doesn't evolve, saying whether its mutants could invade."""
    community = point.attractor.community
    notes = []
    for k, (species, strategy) in enumerate(community.members):
        species_spec = community.spec.species[species]
        if k in point.types or not species_spec.actions or species in community.study.absent:
            continue
        note = f"The species {species_spec.name} was held fixed, at {strategy.label}."
        if point.alive and community.present(point.attractor.end.z, k):
            note += f" {_describe_held_invaders(point, k)}"
        notes.append(note)
    return notes


def _describe_held_invaders(point: TraitPoint, k: int) -> str:
    """Return sentences on whether mutants could invade the type at position `k`, which doesn't evolve.

    The mutants vary the traits of that type's strategy. If that strategy has no traits, the mutants are fixed
    strategies.
    """
    study = point.attractor.community.study
    species, strategy = point.attractor.community.members[k]
    species_spec = study.spec.species[species]
    names = list(strategy.traits or species_spec.actions)
    if strategy.traits:
        bounds = np.array([default_range(study, species, strategy, name) for name in names])
    else:
        bounds = np.array(species_spec.bounds)

    def make_mutant(values: Array) -> Strategy:
        named = dict(zip(names, values, strict=True))
        return strategy.with_traits(**named) if strategy.traits else Fixed(**named)

    no_rows = np.empty((0, len(names)))
    best, failure = _search_range(
        point,
        k,
        make_mutant,
        bounds,
        residents=no_rows,
        radii=no_rows,
        threshold=NEGLIGIBLE_EXPONENT * point.natural_rate(k),
    )
    if best:
        mutant = format_assignments(dict(zip(names, best.traits, strict=True)), 6)
        return (
            f"At the end it could be invaded by {mutant}, with exponent {best.exponent:.4g}, so the community is "
            "not at rest. Name its traits too, to let it evolve."
        )
    if failure:
        return f"Whether it could be invaded at the end is undecided, as some mutants have no exponent. {failure}"
    return f"At the end, no mutant in {' and '.join(names)} was found to invade it."


def _bounds(point: TraitPoint, k: int) -> Array:
    """Return the range of each trait of the type at position `k`, shape (traits, 2)."""
    return np.column_stack([point.low, point.high])[point.slots_of(k)]


def _search_range(
    point: TraitPoint,
    k: int,
    make_mutant: Callable[[Array], Strategy],
    bounds: Array,
    *,
    residents: Array,
    radii: Array,
    threshold: float,
) -> InvaderSearch:
    """Search `bounds`, shape (traits, 2), for the best invader among the mutants of the type at position `k`.

    The first grid covers the range, and is denser beside the bounds and the residents. It is refined only if one of
    its mutants invades.

    make_mutant: makes a mutant's strategy from its values of the traits.
    residents, radii: shape (residents, traits). Mutants within `radii` of a resident in every trait are ignored.
    threshold: the exponent that an invader must exceed.
    """

    def best_of(mutant_traits: Array) -> _GridBest:
        """Return the best invader among these mutants. If none invades, return the first mutant."""
        exponents = estimate(point.attractor, Pack([make_mutant(values) for values in mutant_traits]), k)
        distances = abs(mutant_traits[:, None] - residents)  # Shape (mutants, residents, traits).
        is_no_resident = np.all((distances > radii).any(axis=2), axis=1)
        invades = (exponents.verdict == INVADES) & (exponents.mean > threshold) & is_no_resident
        j = int(np.argmax(np.where(invades, exponents.mean, 0.0)))
        failure = failure_among(exponents.mean, exponents.reasons)
        return _GridBest(mutant_traits[j], float(exponents.mean[j]), bool(invades[j]), failure)

    best = best_of(np.vstack([action_grid(bounds, _RANGE_GRID), *_flanking_mutants(bounds, residents)]))
    failure = best.failure
    if not best.invades:
        return InvaderSearch(None, failure)
    half_widths = _first_half_widths(best.traits, bounds, residents)
    for refined in _refine(best_of, best.traits, half_widths, bounds, _AFTER_RANGE_GRID):
        failure = failure or refined.failure
        if not refined.invades:
            break
        if refined.exponent > best.exponent:
            best = refined
    return InvaderSearch(BestMutant(k, best.traits, best.exponent), failure)


def _flanking_mutants(bounds: Array, residents: Array) -> list[Array]:
    """Return mutants that differ from a resident in one trait, at values ever closer to the resident's or to a bound.

    `bounds` has shape (traits, 2), and `residents` (residents, traits). If there are no residents, the middle of the
    range stands in for one. The result has an array of shape (mutants, traits) for each resident and trait.
    """
    centres = residents if len(residents) else [bounds.mean(axis=1)]
    groups = []
    for centre in centres:
        for i, (low, high) in enumerate(bounds):
            gaps = _FLANK_DISTANCES * (high - low)
            values = np.concatenate([low + gaps, high - gaps, centre[i] - gaps, centre[i] + gaps])
            values = values[(values >= low) & (values <= high)]
            group = np.tile(centre, (len(values), 1))
            group[:, i] = values
            groups.append(group)
    return groups


def _first_half_widths(invader: Array, bounds: Array, residents: Array) -> Array:
    """Return the half-widths, shape (traits,), of the first box in which to refine the traits of an `invader`.

    A peak of fitness close to a bound or a resident is about as wide as its distance from that bound or resident. So a
    half-width is at most twice the distance to the nearest of `bounds`, shape (traits, 2), and `residents`, shape
    (residents, traits).
    """
    divisor = _FIRST_BOX_ONE_TRAIT if len(bounds) == 1 else _FIRST_BOX_SEVERAL_TRAITS
    gaps = abs(invader - np.vstack([bounds.T, residents]))
    nearest = np.where(gaps > 0, gaps, np.inf).min(axis=0)
    return np.asarray(np.minimum(np.ptp(bounds, axis=1) / divisor, 2 * nearest))


def _refine(
    best_of: Callable[[Array], _GridBest], centre: Array, half_widths: Array, bounds: Array, schedule: _Refinement
) -> Iterator[_GridBest]:
    """Yield the best mutant of each of a series of shrinking grids. Each is centred on the best of the one before.

    best_of: picks the best of some mutants, given their traits in an array of shape (mutants, traits).
    centre, half_widths: the first grid's box, each of shape (traits,). Boxes are cut to `bounds`, shape (traits, 2).
    """
    for _ in range(schedule.rounds):
        box = np.clip(centre[:, None] + half_widths[:, None] * [-1, 1], bounds[:, :1], bounds[:, 1:])
        mutant_traits = action_grid(box, schedule.grid_size)
        if schedule.keeps_centre:
            mutant_traits = np.vstack([centre, mutant_traits])
        best = best_of(mutant_traits)
        yield best
        centre = best.traits
        half_widths = schedule.shrink(half_widths, box)
