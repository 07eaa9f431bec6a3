"""When a flow's pulses happen, and the rows that stand for them.

A pulse is an instant at which the state jumps. Its row holds the state just before the jump, and a nonzero *mark* in
the column `Layout.pulse`. In such a row, a step of the model gives the state just after the jump, and a mutant's growth
is the log of the factor by which the pulse multiplies it.

Each pulse has a time on the orbit's clock, and a `declared` time, which is the time within the season that the model
gave. Both are needed, since a pulse at the end of one season and one at the start of the next share an instant.
"""

import math

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.core.model.spec import ModelSpec
from adaptive.ecology.orbits import stability
from adaptive.ecology.setup.community import Community, Halt
from adaptive.solvers.ode import dense_output

_SLACK_PER_SEASON = 2e-12
"""The rounding error that is allowed for in the time of a pulse, as a share of the season."""

_SLACK_PER_TIME = 2e-14
"""A further rounding error allowed in a pulse's time, as a share of that time, since late times are coarser."""


def slack(spec: ModelSpec, time: float) -> float:
    """Return the difference within which two times near `time` count as one instant."""
    return _SLACK_PER_SEASON * (spec.season or 0.0) + _SLACK_PER_TIME * abs(time)


def schedule(spec: ModelSpec, start: float, stop: float) -> tuple[Array, Array]:
    """Return the times of the pulses after `start` and up to `stop`, and each one's declared time within its season."""
    season = spec.season or 1.0
    after = start + slack(spec, start)
    until = stop + slack(spec, stop)
    due = []
    for season_number in range(math.floor(start / season), math.floor(stop / season) + 2):
        for declared in spec.pulses:
            time = (season_number + declared / season) * season
            if after < time <= until:
                due.append((time, declared))
    times, declared_times = np.array(due).reshape(-1, 2).T
    return times, declared_times


def marked_rows(community: Community, times: Array, declared: Array) -> Array:
    """Return a row for each pulse of a `schedule`, with its time, mark and noise, but no state.

    A pulse that is declared at time 0 has the noise of the season that it begins.
    """
    layout = community.layout
    rows = np.zeros((len(times), layout.width))
    rows[:, 0] = times
    rows[:, layout.pulse] = layout.pulse_marks(declared)
    if community.spec.noise and len(times):
        seasons = np.rint((times - declared) / (community.spec.season or 1)).astype(int)
        first = int(seasons[0])
        noise = community.study.noise.draw(first, int(seasons[-1]) - first + 1)
        rows[:, layout.noise] = noise[seasons - first]
    return rows


def history_before(spec: ModelSpec, spline: Array, times: Array) -> Array:
    """Return a solution's state just before each pulse, and its state at each delay before that.

    `times` are the times of the pulses, at each of which a piece of `spline` ends. The result has the shape
    (times, 1 + delays, size).
    """
    just_before = times - slack(spec, float(times.max(initial=0.0)))
    pieces = spline[np.maximum(np.searchsorted(spline[:, 0], just_before) - 1, 0)]
    present = dense_output.piece_end_states(pieces)
    states = [present]
    for delay in spec.delays.values():
        states.append(dense_output.values_at(spline, just_before - delay) if delay else present)
    return np.stack(states, axis=1)


def rows_on(community: Community, spline: Array, times: Array, declared: Array) -> Array:
    """Return a filled row for each pulse of a `schedule`, along the residents' solution `spline`."""
    spec = community.spec
    layout = community.layout
    rows = marked_rows(community, times, declared)
    layout.history(rows)[...] = history_before(spec, spline, times)
    at_season_start = declared == 0
    if spec.season in spec.pulses and at_season_start.any():
        # Such a pulse acts on the result of the one that ends the season before, which the spline doesn't hold.
        season_ends = np.full(at_season_start.sum(), spec.season)
        preceding = rows_on(community, spline, times[at_season_start], season_ends)
        layout.state(rows)[at_season_start] = stability.outcomes(community, preceding)
    failed = np.isnan(stability.outcomes(community, rows)).any(axis=1)
    if failed.any():
        raise community.halt(rows[failed.argmax()])
    return rows


def jump(community: Community, row: Array) -> Array:
    """Return the coordinates just after the pulse of `row`. A stage that it empties is `ABSENT`."""
    layout = community.layout
    z: Array = stability.outcomes(community, row[None])[0]
    if np.isnan(z).any():
        raise community.halt(row)
    if community.spec.game:
        _normalise_frequencies(community, z)
    if z.min() > ABSENT:
        return z
    zeroed = layout.logged & ~layout.density & (z <= ABSENT) & (layout.state(row) > ABSENT)
    if zeroed.any():
        name = layout.names[zeroed.argmax()]
        raise Halt(f"A pulse sets {name} to 0 {community.describe(row)}. Name it in `signed`.", escaped=False)
    return z


def _normalise_frequencies(community: Community, z: Array) -> None:
    """Rescale each species of a game in `z`, in place, so that the frequencies of its types sum to 1."""
    layout = community.layout
    for species in range(len(layout.counts)):
        frequencies = [layout.places[k].stages.start for k in layout.types(species) if community.present(z, k)]
        z[frequencies] -= np.logaddexp.reduce(z[frequencies])
