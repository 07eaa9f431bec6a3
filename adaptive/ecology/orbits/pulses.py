"""When a flow's pulses happen, and the rows that stand for them.

A pulse's row holds the state just before it, and is marked. In such a row a step gives the state just after, and a
mutant's growth is the log of its factor.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.model.spec import ModelSpec
from adaptive.ecology.orbits import stability
from adaptive.ecology.setup.community import Community, Halt
from adaptive.solvers.ode import dense_output

HEAD_START = 1e-9
"""In logarithms an empty stage could never fill. So it gets what flows into it in this share of a season."""

_TRACE = math.log(1e-9)
_LEAST_TRACE = math.log(1e-15)
"""It also keeps the first share of what it had, in case its inflow begins later; but no less than the second of the
fullest stage."""


def slack(spec: ModelSpec, time: float) -> float:
    """Times that are this close count as one."""
    return 2e-12 * (spec.season or 0.0) + 2e-14 * abs(time)


def schedule(spec: ModelSpec, start: float, stop: float) -> tuple[Array, Array]:
    """The times of the pulses after `start` and up to `stop`, and the time within the season that each was given."""
    season = spec.season or 1.0
    after = start + slack(spec, start)
    until = stop + slack(spec, stop)
    seasons = range(math.floor(start / season), math.floor(stop / season) + 2)
    every = (((number + declared / season) * season, declared) for number in seasons for declared in spec.pulses)
    times, given = np.array([pulse for pulse in every if after < pulse[0] <= until]).reshape(-1, 2).T
    return times, given


def marked(community: Community, times: Array, declared: Array) -> Array:
    """Rows for these pulses, with their noise but no state. One at time 0 belongs to the season that it begins."""
    layout = community.layout
    rows = np.zeros((len(times), layout.width))
    rows[:, 0] = times
    rows[:, layout.pulse] = layout.marks(declared)
    if community.spec.noise and len(times):
        draws = np.rint((times - declared) / (community.spec.season or 1)).astype(int)
        rows[:, layout.noise] = community.study.noise.draw(int(draws[0]), int(draws[-1] - draws[0]) + 1)[
            draws - draws[0]
        ]
    return rows


def before(spec: ModelSpec, spline: Array, times: Array) -> Array:
    """A solution's state just before each time, followed by that at each delay."""
    early = times - slack(spec, float(times.max(initial=0.0)))
    pieces = spline[np.maximum(np.searchsorted(spline[:, 0], early) - 1, 0)]
    delayed = (dense_output.values_at(spline, early - delay) for delay in spec.delays.values() if delay)
    now = dense_output.ends(pieces)
    return np.hstack([now, *(next(delayed) if delay else now for delay in spec.delays.values())])


def rows_on(community: Community, spline: Array, times: Array, declared: Array) -> Array:
    """Complete rows for these pulses of the residents' solution."""
    rows = marked(community, times, declared)
    rows[:, 1 : community.layout.inputs] = before(community.spec, spline, times)
    second = declared == 0
    if community.spec.season in community.spec.pulses and second.any():  # It follows that of the season's end.
        firsts = rows_on(community, spline, times[second], np.full(second.sum(), community.spec.season))
        rows[second, 1 : 1 + community.layout.size] = stability.outcomes(community, firsts)
    for failed in np.flatnonzero(np.isnan(stability.outcomes(community, rows)).any(axis=1))[:1]:
        raise community.halt(rows[failed])
    return rows


def jump(community: Community, row: Array) -> tuple[Array, bool]:
    """The state just after the pulse of this row, and whether the pulse emptied a stage."""
    layout = community.layout
    old = row[1 : 1 + layout.size]
    (z,) = stability.outcomes(community, row[None])
    if np.isnan(z).any():
        raise community.halt(row)
    for species in range(len(layout.counts) if community.spec.game else 0):  # Only frequencies change.
        types = [layout.places[k].stages.start for k in layout.types(species) if community.present(z, k)]
        z[types] -= np.logaddexp.reduce(z[types])
    if z.min() > ABSENT:
        return z, False
    for i in np.flatnonzero(layout.logged & ~layout.density & (z <= ABSENT) & (old > ABSENT))[:1]:
        raise Halt(f"A pulse sets {layout.names[i]} to 0 {community.describe(row)}. Name it in `signed`.", False)
    emptied = np.zeros(len(z), bool)
    for place in layout.places:
        stages = slice(place.stages.start, place.stages.stop)
        if (fullest := z[stages].max()) > ABSENT:
            emptied[stages] = z[stages] <= ABSENT
            traces = np.maximum(np.minimum(old[stages], fullest) + _TRACE, fullest + _LEAST_TRACE)
            z[stages] = np.where(emptied[stages], traces, z[stages])
    if emptied.any():
        z[emptied] += np.log1p(np.fmax(_rates_after(community, row, z)[emptied], 0.0))
    return z, bool(emptied.any())


def _rates_after(community: Community, row: Array, z: Array) -> Array:
    """The change of each coordinate in the head start."""
    layout = community.layout
    season = community.spec.season or 1.0
    after = row.copy()
    after[0] = row[0] + HEAD_START * season
    after[layout.pulse] = 0.0
    after[1 : 1 + layout.size] = z
    if community.spec.noise:
        after[layout.noise] = community.study.noise.draw(int(after[0] // season), 1)[0]
    return np.asarray(stability.outcomes(community, after[None])[0] * HEAD_START * season)
