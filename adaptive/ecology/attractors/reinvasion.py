"""Types that were removed as extinct, but can invade the equilibrium or cycle that the other types then reached."""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import Settled

_TRIAL_DEPTH = 100.0
"""How far below its species' peak, in log density, a lost type is tried. It is then too rare to affect anything."""

_RETURN_DEPTH = 20.0
"""How far below its species' peak, in log density, a type is put back: rare, but not so rare as to count as lost."""

_MIN_GROWTH = 1e-6
"""A lost type is put back if its growth rate exceeds this share of its natural rate. Less may be numerical error."""


def reinvasion_shift(attractor: Settled, peaks: Array) -> Array | None:
    """Return the change of the coordinates that puts back each lost type which grows when rare; None if none does.

    Only equilibria and cycles are tried, and only types without stages, carried states or a past of their own.
    `peaks` are the highest log densities so far (`Decline.peaks`). Like the result, they have the shape (size,).
    """
    z = attractor.end.z
    if z.min() > ABSENT or not attractor.sample.repeats:
        return None
    layout = attractor.community.layout
    spec = attractor.community.spec
    unstructured = np.array(
        [place.stages.start for place in layout.places if not spec.has_own_state(place.species)], int
    )
    was_present = peaks[unstructured] > ABSENT
    lost = unstructured[was_present & (z[unstructured] <= ABSENT)]
    if not lost.size:
        return None
    species_peaks = peaks[layout.state_labels[lost]]
    species_at = {place.stages.start: place.species for place in layout.places}
    natural_rates = np.array([attractor.natural_rate_of(species_at[i]) for i in lost])
    invades = _growth_rates(attractor, lost, species_peaks - _TRIAL_DEPTH) > _MIN_GROWTH * natural_rates
    if not invades.any():
        return None
    shift = np.zeros(len(z))
    shift[lost[invades]] = species_peaks[invades] - _RETURN_DEPTH - ABSENT
    return shift


def _growth_rates(attractor: Settled, coordinates: Array, log_densities: Array) -> Array:
    """Return the mean growth rate over `attractor` of the types at `coordinates`, all held at `log_densities`."""
    community = attractor.community
    orbit = attractor.sample
    rows = community.blank_rows_like(orbit.rows)
    community.layout.history(rows)[:, :, coordinates] = log_densities
    growth = stability.outcomes(community, rows)[:, coordinates]
    # A map's step or a pulse gives the next log density, where a flow gives its rate of change.
    if community.spec.continuous:
        growth[community.layout.are_pulses(rows)] -= log_densities
    else:
        growth -= log_densities
    return np.asarray(orbit.growth_weights @ growth / orbit.batch_weights.sum())
