"""Following one start until it is on an attractor."""

from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.dynamics import linear, tracks
from adaptive.dynamics.flows import FlowRunner, seasonal_lyapunov
from adaptive.dynamics.maps import MapRunner
from adaptive.dynamics.orbit import IRREGULAR, Orbit, Settled, bump
from adaptive.dynamics.runner import Runner
from adaptive.dynamics.trends import (
    Decline,
    Quarters,
    is_chaotic,
    is_torus,
    lost_year_classes,
    resembles,
    steady_shares,
)
from adaptive.dynamics.world import Halt, State, World
from adaptive.runtime.kernels import check_interrupt
from adaptive.runtime.native import ABSENT

PATIENCE = 1_000_000
"""The steps after which an orbit that has not settled is unresolved, unless the settings ask for more."""

_LONGEST_RETRY = 320_000


def runner_for(world: World, start: State) -> Runner:
    return (FlowRunner if world.anatomy.continuous else MapRunner)(world, start)


def settle(world: World, start: State | None = None, known: Sequence[Settled] = (), precise: bool = False) -> Settled:
    """Where `start` (by default, the scenario's) ends up: one of `known`, if it plainly joins that.

    Unless `precise`, the Lyapunov exponent is only as good as is needed to tell the kind of attractor.
    """
    own, start = start is None, start or tracks.initial_state(world)
    runner = runner_for(world, start)
    try:
        found = _Search(runner, start, known, precise).run()
        if precise and found.kind == "cycle" and world.anatomy.continuous and np.isnan(found.lyapunov):
            found.lyapunov = seasonal_lyapunov(found)
    except Halt as halt:
        check_interrupt()
        kind = "unbounded" if halt.escaped else "unresolved"
        end = runner.state()
        stillborn = own and np.array_equal(end.z, start.z)  # The model can't take one step from its own start.
        return Settled(world, kind, end, reason=halt.reason, failed=halt.failed or stillborn)
    return found


def continued(found: Settled, steps: int, stream: int) -> Settled | None:
    """A fresh sample of an irregular attractor, with its own noise; None if the orbit leaves it."""
    world = World(found.world.study.restreamed(stream), found.world.members)
    runner = runner_for(world, found.end)
    try:
        runner.advance(3)
        _, _, track = runner.record(steps, False)
        rows = runner.rows
        if runner.periodic((), False) or not (resembles(rows, found) or world.anatomy.noise):
            return None
    except Halt:
        check_interrupt()
        return None
    orbit = Orbit.batched(rows, found.kind == "quasiperiodic", track)
    return Settled(world, found.kind, runner.state(), orbit, None, found.lyapunov)


class _Search:
    def __init__(self, runner: Runner, start: State, known: Sequence[Settled], precise: bool) -> None:
        self.runner, self.known, self.precise = runner, known, precise
        self.world, self.settings = runner.world, runner.world.study.settings
        self.decline = Decline(self.world, start.z)
        self.studied = [k for k in self.world.studied if self.world.present(start.z, k)]
        self.irregular = [other for other in known if other.kind in IRREGULAR]
        self.staged = not self.world.anatomy.continuous and any(kind.structured for kind in self.world.anatomy.species)
        scale = 20 if self.world.anatomy.continuous else 10
        self.patience = max(PATIENCE, scale * (self.settings.transient + self.settings.steps))

    def run(self) -> Settled:
        runner, settings = self.runner, self.settings
        skips = settings.shortcuts or self.world.anatomy.continuous
        level = attempt = 0
        while True:
            runner.advance(level)
            level += 1
            exhausted = runner.effort >= self.patience
            if gone := self._extinct():
                return gone
            found = runner.periodic(self.known, exhausted) if skips else None
            lost = self._unregulated(found) if found else self._lost(exhausted)
            if lost is not None:
                runner.shift(np.where(lost, 2 * ABSENT, 0.0))
                if gone := self._extinct():
                    return gone
                level, self.patience = 0, max(self.patience, runner.effort + PATIENCE // 4)
                continue
            if found:
                return found
            if runner.elapsed >= min(settings.transient, 700):
                for other in self.irregular:
                    if resembles(runner.rows, other):
                        return other
            if runner.elapsed >= settings.transient or exhausted:
                steps = max(settings.steps, min(settings.steps << min(attempt, 20), _LONGEST_RETRY))
                attempt += 1
                if found := self._irregular(steps, exhausted):
                    return found

    def _extinct(self) -> Settled | None:
        end = self.runner.state()
        if any(self.world.present(end.z, k) for k in self.studied or range(len(self.world.members))):
            return None
        stages = self.world.study.kind.stages
        return Settled(self.world, "extinct", end, reason=f"{' and '.join(stages)} die{'s' * (len(stages) == 1)} out.")

    def _lost(self, exhausted: bool) -> Array | None:
        runner = self.runner
        deep = 100.0 if runner.effort < 5000 else 30.0
        lost = self.decline.lost(runner.rows, deep)
        if lost is None and self.staged:
            lost = lost_year_classes(self.world, runner.rows, runner.state().z, deep)
        if lost is not None or not exhausted:
            return lost
        # A decline too slow to wait for is final if it goes on when the density is negligible.
        suspect = Quarters(runner.rows, runner.size).falling() & (self.decline.depths > 3)
        if not suspect.any():
            return None
        trial = runner_for(self.world, runner.state().shifted(np.where(suspect, -200.0, 0.0)))
        trial.advance(6)
        change = Quarters(trial.rows, runner.size).mean
        confirmed = suspect & (change[3] <= change[1] + 1e-12)
        return confirmed if confirmed.any() else None

    def _unregulated(self, found: Settled) -> Array | None:
        """Densities that have fallen so low that rounding alone holds them in an equilibrium."""
        if found.kind != "equilibrium" or self.decline.note(found.sample.rows) <= 15:
            return None
        sunk = self.decline.depths > 15
        slopes = linear.jacobians(self.world, found.sample.rows)[0]
        size = len(sunk)
        slopes = slopes.reshape(size, -1, size).sum(axis=1) - (not self.world.anatomy.continuous) * np.eye(size)
        lost = sunk & (abs(slopes).max(axis=0) < 1e-9 * max(1.0, abs(slopes).max()))
        return lost if lost.any() else None

    def _irregular(self, steps: int, exhausted: bool) -> Settled | None:
        runner, world = self.runner, self.world
        stretch, duration, track = runner.record(steps, self.precise)
        rows = runner.rows
        if gone := self._extinct():
            return gone
        if found := runner.periodic(self.known, exhausted):
            if not self.settings.shortcuts and found.orbit and not world.anatomy.continuous:
                whole = np.tile(found.orbit.rows, (-(-steps // len(found.orbit.rows)), 1))
                found.orbit = Orbit(whole, np.array([0, len(whole)]), repeats=True)
            return found
        run, kind, lyapunov = Quarters(rows, runner.size), "unresolved", stretch.sum() / duration
        if run.stationary() and steady_shares(world, rows):
            if world.anatomy.noise:
                kind = "stochastic"
            elif is_chaotic(stretch):
                kind = "chaotic"
            elif is_torus(rows, runner.size, stretch):
                kind, lyapunov = "quasiperiodic", stretch @ bump(len(stretch)) / duration
        if kind == "unresolved" and not exhausted:
            return None
        reason = f"It had not settled after {runner.effort:,} steps. A longer `transient` may help."
        orbit = Orbit.batched(rows, kind == "quasiperiodic", track)
        return Settled(world, kind, runner.state(), orbit, None, float(lyapunov), reason * (kind == "unresolved"))
