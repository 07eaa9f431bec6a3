"""Following one start until it is on an attractor."""

from collections.abc import Sequence

import numpy as np

from adaptive.compiler.model.interpreter import raise_pending
from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.attractors.mesh_eviction import check_meshes
from adaptive.ecology.attractors.reinvasion import returning
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.flows.floquet import seasonal_lyapunov
from adaptive.ecology.flows.trajectory import FlowTrajectory
from adaptive.ecology.maps.trajectory import MapTrajectory
from adaptive.ecology.orbits import stability
from adaptive.ecology.orbits.orbit import IRREGULAR, REGULAR, Orbit, Settled, audited_rows, bump
from adaptive.ecology.orbits.trajectory import Trajectory
from adaptive.ecology.orbits.trends import (
    Decline,
    Quarters,
    is_chaotic,
    is_torus,
    lost_year_classes,
    resembles,
    steady_shares,
)
from adaptive.ecology.setup.community import LARGE, Community, Halt, State
from adaptive.solvers.orbits.pseudo_transient import Landing, Lap, leap

PATIENCE = 1_000_000
"""The steps after which an orbit that has not settled is unresolved, unless the settings ask for more.

A large community gets fewer, in proportion to its size.
"""

_LONGEST_RETRY = 320_000
_RETRY_NUMBERS = 1 << 24
"""A run that proves nothing is doubled, up to this many steps, or this many numbers (128 MB)."""

_DEEP = 30.0
_DEEP_AT_FIRST = 100.0
_EARLY = 5000
"""How far a log density must fall to be lost. In the first steps it is further, as a start may overshoot wildly."""

_NEGLIGIBLE = 15.0
"""A log density this far below its peak may be too small to regulate itself, to within rounding."""

_MOST_RETURNS = 4
_TAKING_TURNS = (
    "Types or species fall to next to nothing and come back, again and again, as in a heteroclinic cycle. "
    "A finite population would lose some of them."
)

_RETRY_LEAPS = 4
"""After leaps have been tried, the orbit is followed this many times as far before they are tried again."""
_JOINING = 700
"""The steps after which a start may be seen to have joined a known irregular attractor."""


def trajectory_for(community: Community, start: State, known: Sequence[Settled] | None = None) -> Trajectory:
    return (FlowTrajectory if community.spec.continuous else MapTrajectory)(community, start, known)


def settle(
    community: Community, start: State | None = None, known: Sequence[Settled] = (), precise: bool = False
) -> Settled:
    """Where `start` (by default, the scenario's) ends up: one of `known`, if it plainly joins that.

    Unless `precise`, the Lyapunov exponent is only as good as is needed to tell the kind of attractor.
    """
    own = start is None
    start = start or initial_state(community)
    trajectory = trajectory_for(community, start, known)
    try:
        found = _Search(trajectory, start, known, precise).run()
        if precise and found.kind == "cycle" and community.spec.continuous and np.isnan(found.lyapunov):
            found.lyapunov = seasonal_lyapunov(found)
    except Halt as halt:
        raise_pending()
        kind = "unbounded" if halt.escaped else "unresolved"
        end = trajectory.state()
        if community.study.schedule.due("halt"):
            community.residents.audit(community.rows(end.z)[0])
        stillborn = own and np.array_equal(end.z, start.z)  # The model can't take one step from its own start.
        return Settled(community, kind, end, reason=halt.reason, failed=halt.failed or stillborn)
    raise_pending()
    if found not in known and community.study.schedule.due("attractor"):
        for row in audited_rows(found.orbit.rows if found.orbit else community.rows(found.end.z), community.layout):
            community.residents.audit(row)
        if found.alive:
            check_meshes(community, found.sample.rows)
    return found


def continued(found: Settled, steps: int, stream: int) -> Settled | None:
    """A fresh sample of an irregular attractor, with its own noise; None if the orbit leaves it."""
    community = Community(found.community.study.with_stream(stream), found.community.members)
    trajectory = trajectory_for(community, found.end)
    try:
        trajectory.advance(3)
        _, _, spline = trajectory.measure(steps, False)
        rows = trajectory.rows
        if trajectory.periodic((), False) or not (resembles(rows, found) or community.spec.noise):
            return None
    except Halt:
        raise_pending()
        return None
    orbit = Orbit.batched(rows, found.kind == "quasiperiodic", spline).with_pulses(community)
    return Settled(community, found.kind, trajectory.state(), orbit, None, found.lyapunov)


class _Search:
    def __init__(self, trajectory: Trajectory, start: State, known: Sequence[Settled], precise: bool) -> None:
        self.trajectory = trajectory
        self.known = known
        self.precise = precise
        self.community = trajectory.community
        self.settings = trajectory.community.study.settings
        self.decline = Decline(self.community, start.z)
        self.studied = [k for k in self.community.studied if self.community.present(start.z, k)]
        if not self.community.spec.evolves:  # No species is special, and the others go on without the first.
            self.studied = []
        self.irregular = [other for other in known if other.kind in IRREGULAR]
        self.staged = not self.community.spec.continuous and any(
            kind.structured for kind in self.community.spec.species
        )
        scale = 20 if self.community.spec.continuous else 10
        self.share = min(LARGE / self.community.layout.size, 1.0)
        asked = self.settings.transient + self.settings.steps
        self.patience = max(self.share * max(PATIENCE, scale * asked), asked)
        self.leaps_from = self.returns = 0

    def run(self) -> Settled:
        trajectory = self.trajectory
        settings = self.settings
        skips = settings.shortcuts or self.community.spec.continuous
        level = attempt = 0
        while True:
            trajectory.advance(level)
            level = 1 if trajectory.opening else level + 1
            exhausted = trajectory.effort >= self.patience
            if gone := self._extinct():
                return gone
            found = trajectory.periodic(self.known, exhausted) if skips else None
            lost = self._unregulated(found) if found else self._lost(exhausted)
            if skips and lost is None and not found and (landing := self._leap()):
                found = next((one for one in self.known if np.array_equal(one.end.z, landing.z)), None)
                trajectory.land(landing.z)
                lost = self.decline.whole(landing.lost, landing.z)
                if lost is None and not found:
                    level = 0
                    continue
            if lost is not None:
                trajectory.shift(np.where(lost, 2 * ABSENT, 0.0))
                if gone := self._extinct():
                    return gone
                level = 0
                self.patience = max(self.patience, trajectory.effort + self.share * PATIENCE / 4)
                continue
            if found and (back := returning(found, self.decline.peaks)) is not None:
                self.returns += 1
                if self.returns > _MOST_RETURNS:
                    return Settled(self.community, "unresolved", found.end, reason=_TAKING_TURNS)
                trajectory.shift(back)
                level = 0
                continue
            if found:
                return found
            if trajectory.opening:
                continue
            if trajectory.elapsed >= min(settings.transient, _JOINING):
                for other in self.irregular:
                    if resembles(trajectory.rows, other):
                        return other
            if trajectory.elapsed >= settings.transient or exhausted:
                longest = min(_LONGEST_RETRY, _RETRY_NUMBERS // self.community.layout.width)
                steps = max(settings.steps, min(settings.steps << min(attempt, 20), longest))
                attempt += 1
                if found := self._irregular(steps, exhausted):
                    return found

    def _leap(self) -> Landing | None:
        """Where a slow orbit is heading, if leaps can follow it there."""
        trajectory = self.trajectory
        if trajectory.effort < self.leaps_from or not (ready := trajectory.lap()):
            return None
        self.leaps_from = _RETRY_LEAPS * trajectory.effort
        (lap, z) = ready
        logged = self.community.layout.logged
        live = z > ABSENT

        def whole(part: Array) -> Array:
            state = z.copy()
            state[live] = part
            return state

        def image(part: Array) -> Array:
            after = lap.image(whole(part))
            return np.asarray(after[live] if np.array_equal(after > ABSENT, live) else part * np.nan)

        ends = [*lap.ends, *(other.end.z for other in self.known if other.kind in REGULAR)]
        ends = [end[live] for end in ends if np.array_equal(end > ABSENT, live)]
        landing = leap(Lap(image, lap.noise, ends), z[live], self.decline.depths[live], logged[live])
        if landing is None:
            return None
        lost = np.zeros(len(z), bool)
        lost[live] = landing.lost
        return Landing(whole(landing.z), lost)

    def _extinct(self) -> Settled | None:
        community = self.community
        end = self.trajectory.state()
        watched = self.studied or range(len(community.members))
        if community.study.empty or any(community.present(end.z, k) for k in watched):
            return None
        kinds = [community.study.species_spec] if community.spec.evolves else community.spec.species
        names = [name for kind in kinds for name in community.spec.subject(kind)]
        verb = "dies" if len(names) == 1 else "die"
        return Settled(self.community, "extinct", end, reason=f"{' and '.join(names)} {verb} out.")

    def _lost(self, exhausted: bool) -> Array | None:
        trajectory = self.trajectory
        if trajectory.opening:
            self.decline.note(trajectory.rows)
            return None
        deep = _DEEP_AT_FIRST if trajectory.effort < _EARLY else _DEEP
        lost = self.decline.lost(trajectory.rows, deep)
        if lost is None and self.staged:
            lost = lost_year_classes(self.community, trajectory.rows, trajectory.state().z, deep)
        if lost is not None or not exhausted:
            return lost
        # A decline too slow to wait for is final if it goes on when the density is negligible.
        suspect = Quarters(trajectory.rows, trajectory.size).falling() & (self.decline.depths > 3)
        if not suspect.any():
            return None
        trial = trajectory_for(self.community, trajectory.state().shifted(np.where(suspect, -200.0, 0.0)))
        trial.advance(6)
        change = Quarters(trial.rows, trajectory.size).mean
        return self.decline.whole(suspect & (change[3] <= change[1] + 1e-12), trajectory.state().z)

    def _unregulated(self, found: Settled) -> Array | None:
        """Densities that have fallen so low that rounding alone holds them in an equilibrium."""
        if found.kind != "equilibrium" or self.decline.note(found.sample.rows) <= _NEGLIGIBLE:
            return None
        live = found.end.z > ABSENT
        if live.sum() > LARGE:
            return None
        slopes = abs(stability.slopes(self.community, found.end.z, live))
        lost = self.decline.depths > _NEGLIGIBLE
        lost[live] &= slopes.max(axis=0) < 1e-9 * max(1.0, slopes.max())
        return self.decline.whole(lost, found.end.z)

    def _irregular(self, steps: int, exhausted: bool) -> Settled | None:
        trajectory = self.trajectory
        community = self.community
        stretch, duration, spline = trajectory.measure(steps, self.precise)
        rows = trajectory.rows
        if gone := self._extinct():
            return gone
        if found := trajectory.periodic(self.known, exhausted):
            if not self.settings.shortcuts and found.orbit and not community.spec.continuous:
                whole = rows[: len(rows) - len(rows) % len(found.orbit.rows)]
                whole.reshape(-1, *found.orbit.rows.shape)[:] = found.orbit.rows
                found.orbit = Orbit(whole, np.array([0, len(whole)]), repeats=True)
            return found
        run = Quarters(rows, trajectory.size)
        kind = "unresolved"
        lyapunov = stretch.sum() / duration
        if run.stationary() and steady_shares(community, rows):
            if community.spec.noise:
                kind = "stochastic"
            elif is_chaotic(stretch):
                kind = "chaotic"
            elif is_torus(rows, trajectory.size, stretch):
                kind = "quasiperiodic"
                lyapunov = stretch @ bump(len(stretch)) / duration
        reason = ""
        if kind == "unresolved":
            if not exhausted:
                return None
            reason = f"It had not settled after {trajectory.effort:,} steps. A longer `transient` may help."
        orbit = Orbit.batched(rows, kind == "quasiperiodic", spline).with_pulses(community)
        return Settled(community, kind, trajectory.state(), orbit, None, float(lyapunov), reason)
