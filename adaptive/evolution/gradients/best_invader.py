"""Finite mutants: those beside a resident, and the best anywhere in range."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from adaptive.compiler.layout.parameter_pack import Pack
from adaptive.core.arrays import Array
from adaptive.core.strategy import Fixed, Strategy, assignments
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.exponent.compute import estimate
from adaptive.invasion.exponent.estimates import Estimates, failure_among
from adaptive.invasion.rules.best_actions import action_grid
from adaptive.invasion.traits import default_range
from adaptive.results.verdicts import FAILS, INVADES

NEGLIGIBLE = 1e-8
"""An exponent too small to count against a point that is only located numerically."""

_NEARBY = 4.0 ** np.arange(-8, -1)
"""The distances of the mutants that confirm a class, as shares of the breadth."""

_CLOSING_IN = 3.0 ** -np.arange(4, 20)
"""Shares of the range, from an even grid's spacing down to 1e-9, at which mutants flank bounds and residents."""

_REFINEMENTS = 8


class BestMutant(NamedTuple):
    """A mutant of the type at position `type`."""

    type: int
    traits: Array
    exponent: float


class Search(NamedTuple):
    """The best invader, if any; and why some mutants have no exponent, in which case finding none proves nothing."""

    best: BestMutant | None
    failure: str


def nearby_signs(site: TraitPoint, k: int, direction: Array) -> tuple[int, int]:
    """Whether mutants gain (1) or lose (-1), against and along `direction`; 0 if none nearby clearly does.

    The nearest mutant that is clear of all errors decides. What is left of the gradient is taken off first.
    """
    own = site.own(k)
    gradient = site.gradient
    signs = []
    for side in (-1, 1):
        points = site.x[own] + side * _NEARBY[:, None] * (direction * site.breadth)[own]
        points = points[((points >= site.low[own]) & (points <= site.high[own])).all(axis=1)]
        if not len(points):
            signs.append(0)
            continue
        found = site.rounded(k, points)
        moves = points - site.x[own]
        rows = np.arange(len(found.batches)) * len(gradient.batches) // len(found.batches)
        floor = 10 * (found.floor + site.noise) + abs(moves) @ gradient.floor[own]
        floor = floor + site.stray_bend * ((moves / site.breadth[own]) ** 2).sum(axis=1)
        codes = Estimates(found.batches - gradient.batches[rows][:, own] @ moves.T, found.masses, floor).verdict
        signs.append(next((int(code) for code in codes if code in (FAILS, INVADES)), 0))
    return signs[0], signs[1]


def best_invader(site: TraitPoint, radius: Array, at_root: bool) -> Search:
    """The best mutant in the whole range. One within `radius` of a resident, in each slot, counts as that one.

    If the site is `at_root`, what is left of the gradient comes of not being there exactly. A gain that this
    explains doesn't count, as for any mutant of a mixed strategy.
    """
    left = abs(site.gradient.mean) * ~site.pinned() if at_root and not site.noisy else np.zeros(len(site.x))
    searches = []
    for species in dict.fromkeys(trait.species for _, trait in site.slots):
        kin = [k for k in site.types if site.attractor.community.members[k].species == species]
        k, own = kin[-1], [site.own(k) for k in kin]
        bounds = np.column_stack([site.low, site.high])[own[-1]]
        least = NEGLIGIBLE + 2 * float((left * site.breadth)[own].sum(axis=1).max())
        make = functools.partial(site.strategy, k)
        searches.append(_search(site, k, make, bounds, site.x[own], radius[own], least))
    found = [one.best for one in searches if one.best]
    failure = next((one.failure for one in searches if one.failure), "")
    return Search(max(found, key=lambda one: one.exponent, default=None), failure)


def peak_near(site: TraitPoint, old: BestMutant) -> BestMutant | None:
    """The top of the peak of fitness that a mutant is on, if it invades. It may be too narrow for a search to meet."""
    own = site.own(old.type)
    point = old.traits
    reach = site.breadth[own] / 32
    for _ in range(2 * _REFINEMENTS):
        box = np.clip(point[:, None] + reach[:, None] * [-1, 1], site.low[own, None], site.high[own, None])
        points = np.vstack([point, action_grid(box, 36)])
        found = site.mutants(old.type, points)
        j = int(np.argmax(np.nan_to_num(found.mean, nan=-np.inf)))
        point = points[j]
        reach = reach / 2
    gains = found.verdict[j] == INVADES and found.mean[j] > NEGLIGIBLE
    return BestMutant(old.type, point, float(found.mean[j])) if gains else None


def held_species_notes(site: TraitPoint) -> list[str]:
    """A note on each species that has actions but doesn't evolve, saying whether its mutants could invade."""
    community = site.attractor.community
    notes = []
    for k, (species, rule) in enumerate(community.members):
        kind = community.spec.species[species]
        if k in site.types or not kind.actions or species in community.study.absent:
            continue
        note = f"The species {kind.name} was held fixed, at {rule.label}."
        if site.alive and community.present(site.attractor.end.z, k):
            note += f" {_prospects(site, k)}"
        notes.append(note)
    return notes


def _prospects(site: TraitPoint, k: int) -> str:
    """What mutants could do in a species that is held fixed: those like its resident, or else fixed ones."""
    study = site.attractor.community.study
    (species, rule) = site.attractor.community.members[k]
    kind = study.spec.species[species]
    names = list(rule.traits or kind.actions)
    bounds = [default_range(study, species, rule, name) for name in names] if rule.traits else kind.bounds

    def make(point: Array) -> Strategy:
        values = dict(zip(names, point, strict=True))
        return rule.with_traits(**values) if rule.traits else Fixed(**values)

    nobody = np.empty((0, len(names)))
    best, failure = _search(site, k, make, np.array(bounds), nobody, nobody, NEGLIGIBLE)
    if best:
        mutant = assignments(dict(zip(names, best.traits, strict=True)), 6)
        return (
            f"At the end it could be invaded by {mutant}, with exponent {best.exponent:.4g}, so the community is "
            "not at rest. Name its traits too, to let it evolve."
        )
    if failure:
        return f"Whether it could be invaded at the end is undecided, as some mutants have no exponent. {failure}"
    return f"At the end, no mutant in {' and '.join(names)} was found to invade it."


def _search(
    site: TraitPoint,
    k: int,
    make: Callable[[Array], Strategy],
    bounds: Array,
    residents: Array,
    radii: Array,
    least: float,
) -> Search:
    """Try a grid over the box and mutants that close in on its ends and on the residents; then refine the best.

    Only an exponent above `least` counts.
    """
    points = np.vstack([action_grid(bounds, 1024), *_flanks(bounds, residents)])
    reach = np.ptp(bounds, axis=1) / (128 if len(bounds) == 1 else 6)
    best = None
    failure = ""
    for _ in range(1 + _REFINEMENTS):
        found = estimate(site.attractor, Pack([make(point) for point in points]), k)
        failure = failure or failure_among(found.mean, found.reasons)
        apart = (abs(points[:, None] - residents) > radii).any(axis=2).all(axis=1)
        gains = np.where((found.verdict == INVADES) & (found.mean > least) & apart, found.mean, 0.0)
        j = int(np.argmax(gains))
        if not gains[j]:
            break
        if best is None:  # A peak close to a bound or a resident is about as narrow as it is close.
            gaps = abs(points[j] - np.vstack([bounds.T, residents]))
            reach = np.minimum(reach, 2 * np.where(gaps > 0, gaps, np.inf).min(axis=0))
        if best is None or gains[j] > best.exponent:
            best = BestMutant(k, points[j], float(gains[j]))
        box = np.clip(points[j][:, None] + reach[:, None] * [-1, 1], bounds[:, :1], bounds[:, 1:])
        points = action_grid(box, 64)
        reach = np.ptp(box, axis=1) / 6
    return Search(best, failure)


def _flanks(bounds: Array, residents: Array) -> Sequence[Array]:
    """Mutants that differ from a resident in one trait, which is close to its own value or to a bound."""
    groups = []
    for resident in residents if len(residents) else [bounds.mean(axis=1)]:
        for i, (low, high) in enumerate(bounds):
            gaps = _CLOSING_IN * (high - low)
            values = np.concatenate([low + gaps, high - gaps, resident[i] - gaps, resident[i] + gaps])
            values = values[(values >= low) & (values <= high)]
            group = np.tile(resident, (len(values), 1))
            group[:, i] = values
            groups.append(group)
    return groups
