"""Tests of whether two runs lie on one attractor.

They compare samples by probes. A probe is one of a few evenly spaced rows of one sample, and it misses if no row of the
other sample is within a radius in every coordinate. Radii are mostly shares of the attractor's range.
"""

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.orbits.orbit import Settled
from adaptive.solvers.orbits.statistics import count_strays

_IRREGULAR_PROBES = 40
"""The number of probes with which irregular runs are compared. Each costs up to one pass through the other sample."""

_RADIUS_IN_PLANE = 0.02
"""With one or two coordinates: the radius, as a share of the range, within which a probe is on a known attractor."""

_RADIUS_IN_SPACE = 0.06
"""What replaces `_RADIUS_IN_PLANE` with more coordinates, where a sample fills its attractor more thinly."""

_MAX_OFF_ATTRACTOR = 4
"""The most probes of a run that may miss the known attractor, whose sample may lack its rarest parts."""

_COVERAGE_RADIUS = 0.25
"""The radius, as a share of the range, within which a run has visited a probe of the known attractor."""

_MAX_UNVISITED = 8
"""The most probes of the known attractor that a run may have failed to visit."""

_MIN_IRREGULAR_RADIUS = 1e-6
"""The radius that is added for each coordinate of an irregular attractor, so that constant coordinates can match."""

_PERIODIC_PROBES = 8
"""The number of probes with which equilibria and cycles are compared."""

_SAME_PERIOD = 1e-4
"""Two periods within this relative difference may belong to the same cycle."""

_SAME_STATE = 1e-5
"""The difference allowed between the coordinates of one equilibrium or cycle, when it is reached from two starts."""

_FLOW_EXTREMES_SHARE = 1e-3
"""Two samples of one cycle of a flow may differ in their extremes by this share of the range, beyond `_SAME_STATE`.

Their rows fall at different times, so neither sample has the exact extremes.
"""

_FLOW_RADIUS = 0.05
"""The radius added to `_SAME_STATE` on a flow's cycle, as a share of the range, since a probe can fall between rows."""

_MIDST_RADIUS = 0.01
"""The radius, as a share of a chaotic sample's range, within which a probe of a cycle is in the midst of that chaos."""


def resembles(rows: Array, known: Settled) -> bool:
    """True if the second half of `rows` lies on a `known` irregular attractor, and `rows` visit most of it."""
    known_rows = known.sample.rows
    share = _RADIUS_IN_PLANE if known.community.layout.size <= 2 else _RADIUS_IN_SPACE
    close_radii = share * known.extent + _MIN_IRREGULAR_RADIUS
    if count_strays(rows[len(rows) // 2 :], known_rows, close_radii, _IRREGULAR_PROBES) > _MAX_OFF_ATTRACTOR:
        return False
    coverage_radii = _COVERAGE_RADIUS * known.extent + _MIN_IRREGULAR_RADIUS
    return count_strays(known_rows, rows, coverage_radii, _IRREGULAR_PROBES) <= _MAX_UNVISITED


def lies_within(cycle: Settled, chaos: Settled) -> bool:
    """True if a chaotic sample passes close to every probe of an equilibrium or cycle."""
    radii = _MIDST_RADIUS * chaos.extent + _MIN_IRREGULAR_RADIUS
    return count_strays(cycle.sample.rows, chaos.sample.rows, radii, _PERIODIC_PROBES) == 0


def same_outcome(new: Settled, old: Settled) -> bool:
    """True if two starts reached one attractor, or failed to reach any in the same way."""
    if not (new.is_attractor and old.is_attractor):
        return _same_failure(new, old)
    if new.sample.repeats != old.sample.repeats:
        return False
    if new.sample.repeats:
        return _same_periodic(new, old)
    return resembles(new.sample.rows, old)


def _same_failure(new: Settled, old: Settled) -> bool:
    """True if two outcomes are of one kind and, if that is extinction, have lost the same coordinates."""
    if new.kind != old.kind or new.failed != old.failed:
        return False
    return new.kind != "extinct" or np.array_equal(new.end.z <= ABSENT, old.end.z <= ABSENT)


def _same_periodic(new: Settled, old: Settled) -> bool:
    """True if two equilibria or cycles agree in their periods, their extremes and their states."""
    period = new.period or 0
    if abs(period - (old.period or 0)) > _SAME_PERIOD * period:
        return False
    extremes_tolerance = np.full(new.community.layout.size, _SAME_STATE)
    radii = extremes_tolerance
    if new.community.spec.continuous and new.kind == "cycle":
        extremes_tolerance = _SAME_STATE + _FLOW_EXTREMES_SHARE * new.extent
        radii = _SAME_STATE + _FLOW_RADIUS * new.extent
    if not (abs(new.box - old.box) <= extremes_tolerance).all():
        return False
    return count_strays(new.sample.rows, old.sample.rows, radii, _PERIODIC_PROBES) == 0
