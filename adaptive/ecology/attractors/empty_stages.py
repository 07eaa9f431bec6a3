"""Notes on stages that are empty throughout an equilibrium or a cycle, but in which a few individuals would increase.

Nothing flows into such stages from the rest of their type. So while they are rare, they grow by their own block of the
type's matrix.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits.orbit import Settled
from adaptive.results.text.phrases import join_with_and

_MIN_GROWTH = 1e-6
"""The least growth that counts as an increase and not as numerical error.

On a cycle or in a map, it is a share of the sum of the absolute log changes within one period. At a flow's equilibrium,
it is a share of the largest modulus among the eigenvalues.
"""

_MAX_NAMED = 3
"""The most empty stages that a note names."""


def empty_stage_notes(outcomes: Sequence[Settled]) -> list[str]:
    """Return a note for each living type, on each equilibrium or cycle, whose empty stages would grow if seeded."""
    notes = []
    for index, outcome in enumerate(outcomes):
        if not (outcome.is_attractor and outcome.sample.repeats) or outcome.end.z.min() > ABSENT:
            continue
        layout = outcome.community.layout
        for k, place in enumerate(layout.places):
            empty = np.flatnonzero(outcome.box[1, place.stages] <= ABSENT)
            if not 0 < len(empty) < len(place.stages):
                continue
            rate = _trace_growth(outcome, k, empty)
            if rate > 0:
                names = [layout.names[place.stages[i]] for i in empty[:_MAX_NAMED]]
                if len(empty) > _MAX_NAMED:
                    names.append(f"{len(empty) - _MAX_NAMED} more")
                where = f" on attractor {index} ({outcome.name})" if len(outcomes) > 1 else ""
                notes.append(
                    f"Nothing flows into {join_with_and(names)}{where}, so the residents have no individuals "
                    "there. A few "
                    f"would increase, at the rate {rate:.3g}. To include them, give them a density in `start`."
                )
    return list(dict.fromkeys(notes))


def _trace_growth(attractor: Settled, k: int, stages: Array) -> float:
    """Return the growth rate of a few individuals in type `k`'s empty `stages`, or 0 unless they clearly increase."""
    community = attractor.community
    if community.spec.continuous and attractor.kind == "equilibrium":
        rates = np.linalg.eigvals(_block(attractor, k, stages, attractor.sample.rows[0]))
        rate = float(rates.real.max())
        return rate if rate > _MIN_GROWTH * abs(rates).max() else 0.0
    product = np.eye(len(stages))
    log_growth = 0.0
    log_changes = 0.0
    for factor in _factors(attractor, k, stages):
        product = factor @ product
        scale = abs(product).max()
        if not 0 < scale < math.inf:
            return 0.0
        product /= scale
        log_growth += math.log(scale)
        log_changes += abs(math.log(scale))
    radius = abs(np.linalg.eigvals(product)).max()
    log_growth += math.log(radius) if radius else -math.inf
    return log_growth / (attractor.period or 1) if log_growth > _MIN_GROWTH * log_changes else 0.0


def _factors(cycle: Settled, k: int, stages: Array) -> list[Array]:
    """Return the matrices that multiply type `k`'s rare `stages` over one period, in order of time."""
    from scipy.linalg import expm

    orbit = cycle.sample
    if not cycle.community.spec.continuous:
        return [_block(cycle, k, stages, row) for row in orbit.rows[: int(cycle.period or 1)]]
    assert orbit.weights is not None
    rows = orbit.rows[orbit.edges[1] :]  # The nodes of one rule of quadrature, and the pulses.
    weights = orbit.weights[orbit.edges[1] :]
    durations = weights / weights.sum() * (cycle.period or 0.0)
    are_pulses = cycle.community.layout.are_pulses(rows)
    factors = []
    for i in np.argsort(rows[:, 0], kind="stable"):
        block = _block(cycle, k, stages, rows[i])
        factors.append(block if are_pulses[i] else expm(durations[i] * block))
    return factors


def _block(attractor: Settled, k: int, stages: Array, row: Array) -> Array:
    """Return the part of type `k`'s matrix among `stages` in a filled `row`. An entry that is not finite becomes 0."""
    matrix: Any = attractor.community.residents.matrix(k, row)
    dense = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix, float)
    return np.asarray(np.nan_to_num(dense[np.ix_(stages, stages)], posinf=0.0, neginf=0.0))
