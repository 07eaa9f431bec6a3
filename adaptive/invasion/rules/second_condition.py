"""Maynard Smith's second condition: can a mutant that is neutral when rare spread once it is commoner?"""

import itertools
import math

import numpy as np

from adaptive.core.model.game import as_played
from adaptive.core.strategy import Fixed, Strategy
from adaptive.ecology.attractors.regroup import introduce
from adaptive.ecology.attractors.time_series import log_densities, run_for
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.totals import log_sum
from adaptive.invasion.exponent.compute import exponents
from adaptive.invasion.exponent.scalar import growth_of, resident_growth
from adaptive.invasion.rules.best_actions import action_grid, actions_of, as_rule
from adaptive.invasion.rules.family_search import Family, fixed_family
from adaptive.results.ess import NeutralMutant
from adaptive.solvers.growth.batch_means import SIGMAS

FREQUENCY = 0.05
_REPLICATES = 8
_MOST = 6


def neutral_mutants(found: Settled, threshold: float, family: Family | None) -> list[NeutralMutant]:
    """Neutral mutants that act differently on the attractor itself: members of `family`, or without one, fixed
    mutants and those that take one action to a bound wherever that changes nothing.
    """
    community = found.community
    rows = found.sample.rows
    study = community.study
    own = community.actions(rows, community.focal)
    bounds = np.array(study.species_spec.bounds)
    notable = 0.01 * (bounds[:, 1] - bounds[:, 0])
    box = family or fixed_family(found)
    points = sorted(
        action_grid(box.bounds, 16 if len(box.bounds) > 1 else 64), key=lambda p: -np.isin(p, box.bounds).sum()
    )
    tried = [study.fit(box.make(point)) for point in points]
    result = exponents(found, tried)
    ties = np.flatnonzero((abs(result.exponent) <= threshold) & (result.stderr <= threshold))
    model = community.spec.model
    taken = as_played(model, np.array([community.actions(rows, k) for k in community.studied]))
    gaps = ((j, abs(as_played(model, actions_of(found, tried[j], rows)) - taken)) for j in ties)
    different = (tried[j] for j, gap in gaps if (gap > notable).any((1, 2)).all())
    mutants = list(itertools.islice(different, _MOST))
    if family is None and not community.spec.has_own_state(study.species) and len(rows) > 1:
        base = resident_growth(community, rows, community.focal)
        for (i, name), end in ((pair, end) for pair in enumerate(study.species_spec.actions) for end in (0, 1)):
            pushed = own.copy()
            pushed[:, i] = bounds[i, end]
            free = abs(growth_of(community, study.species, rows, pushed) - base) <= threshold
            if found.sample.mean(free & (abs(pushed - own)[:, i] > notable[i])) > 0.01:
                rule = as_rule(found, np.where(free[:, None], pushed, own))
                if not isinstance(rule, Fixed):
                    mutants.append(rule.named(f"the resident, but {name}={bounds[i, end]:g} wherever that ties"))
    return [_trial(found, study.fit(mutant)) for mutant in mutants]


def _trial(found: Settled, mutant: Strategy) -> NeutralMutant:
    period = found.period or found.time_scale
    length = period * max(1, round((40 if found.community.spec.continuous else 200) * found.time_scale / period))
    changes = []
    for replicate in range(1 if found.sample.repeats else _REPLICATES):
        frequency = FREQUENCY * (1 + 1e-3 * replicate)
        community, start = introduce(found.community, found.end, [mutant], frequency)
        rows, _, halt = run_for(community, start, 5 * length, 6)
        if halt:
            return NeutralMutant(mutant.label, "undecided", float("nan"))
        logs = log_densities(community, rows[[(len(rows) - 1) // 5, -1]])  # The first fifth absorbs the disturbance.
        changes.append(float(np.diff(np.maximum(logs[:, -1] - log_sum(logs[:, :-1]), -1e6))[0]))
    change = float(np.mean(changes))
    error = float(np.std(changes, ddof=1)) / len(changes) ** 0.5 if len(changes) > 1 else 0.0
    if abs(change) + error < 1e-6:
        return NeutralMutant(mutant.label, "drifts", change)
    agreed = len({c > 0 for c in changes}) == 1 or abs(change) > SIGMAS * error
    if not agreed or math.isnan(change):
        return NeutralMutant(mutant.label, "undecided", change)
    return NeutralMutant(mutant.label, "spreads" if change > 0 else "declines", change)
