"""The canonical equation: each trait moves at its selection gradient, times the mutational covariance."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from adaptive.core.arrays import Array
from adaptive.ecology.attractors.regroup import Descendant
from adaptive.ecology.setup.study import Study
from adaptive.evolution.dynamics.process import SAME_TYPE, EvolutionProcess, Start, distance
from adaptive.evolution.dynamics.rosenbrock import implicit_step, is_stiff
from adaptive.evolution.gradients.jacobian import among, jacobian
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.evolution.singular_points.newton import converge, newton_step, stationary
from adaptive.invasion.traits import Trait
from adaptive.results.verdicts import FAILS

_STEP_OFF = 0.01
"""The length of such a move, as a share of the breadth."""


_FELT = 1e-4
"""The least change in fitness that a shortened move must make, for the ecology to settle in good time."""


def either_side(site: TraitPoint, direction: Array) -> list[Array]:
    """The traits a little way against and along a direction, which is given in breadths.

    Near a bound the move is shorter, as long as it is still felt.
    """
    size = len(site.x)
    move = _STEP_OFF * site.breadth * direction
    felt = abs(move) @ abs(np.nan_to_num(site.curvature.mean).reshape(size, size)) @ abs(move) / 2
    least = math.sqrt(_FELT / felt) if felt else 0.0
    move *= min(max(_STEP_OFF / distance(site, move), least), 1.0)
    return [np.clip(site.x + sign * move, site.low, site.high) for sign in (-1, 1)]


def escapes(site: TraitPoint, speeds: Array) -> list[Array]:
    """The two ways off a repeller or a saddle, one that meets no bound first; none if the point doesn't repel."""
    free = ~site.pinned()
    slopes = jacobian(site, free).weighted(among(speeds, free))
    if slopes.attracts is not False:
        return []
    direction = np.zeros(len(site.x))
    direction[free] = slopes.escape / site.breadth[free]
    sides = either_side(site, -direction / direction[np.argmax(abs(direction))])
    return sorted(sides, key=lambda x: bool(((x <= site.low) | (x >= site.high))[free].any()))


_LONGEST_MOVE = 0.025
"""As a share of a trait's range."""


# As shares of a trait's scale, which shrinks near a bound.
_ERROR = 2e-5

_SHORTEST_MOVE = 2e-5

_LEAP = 0.004


_EASING = 1.1
"""After a bounce, the longest step allowed grows by this factor in each."""


_TRAPPED = 6
"""After so many shortest moves that each reverse selection, the community is taken to stay."""


class Canonical(EvolutionProcess):
    """Bogacki and Shampine's pair of orders 3 and 2, with Newton's method for the last approach to a point.

    Where the equation is stiff, it changes to implicit steps.
    """

    def __init__(
        self,
        study: Study,
        traits: Sequence[Trait],
        most_types: int,
        by_density: bool,
        until: float,
        start: Start | None = None,
    ) -> None:
        super().__init__(study, traits, most_types, start)
        self.by_density = by_density
        self.until = until
        self.memory |= {"branchings": [], "nudges": []}
        self._restart()

    def _restart(self) -> None:
        self.memory |= {"dt": math.inf, "peaks": [], "switches": [], "crawls": 0, "since": 0, "pinned": []}
        self.memory |= {"stiff": False, "ceiling": math.inf}

    def _weights(self, site: TraitPoint) -> Array:
        """The matrix that turns gradients into velocities."""
        if self.by_density:
            return np.asarray(site.speeds * [site.density(k) for k, _ in site.slots])
        return site.speeds

    def _velocity(self, site: TraitPoint) -> Array:
        """A trait that would leave its range stays at the end of it."""
        weights = self._weights(site)
        outward = (site.x >= site.high) * 1.0 - (site.x <= site.low)
        free = np.ones(len(site.x), bool)
        velocity = weights @ site.gradient.mean
        while (leaving := outward * velocity > 0).any():
            free = free & ~leaving
            velocity = np.zeros(len(site.x))
            velocity[free] = among(weights, free) @ site.gradient.mean[free]
        return np.asarray(velocity)

    def step(self, index: int) -> None:
        self.memory["since"] += 1
        for corner in filter(None, self.site.corners):
            self.remark(
                "corner",
                f"{corner.describe()} The canonical equation doesn't hold there. Traits move to the side on which "
                "mutants invade, and times mean little. The stochastic method needs no gradient.",
            )
        if self.memory["time"] >= self.until * (1 - 1e-12):
            self.outcome = "unfinished"
        elif self.memory.pop("arrived", False) or stationary(self.site):
            self._at_rest()
        elif not ((self.memory["stiff"] or self.memory["since"] % 5 == 0) and self._leap()):
            self._advance()
        if not self.outcome and self.memory["peaks"] and self.memory["since"] % 5 == 0:
            self.memory["disruptive"] = self.memory.get("disruptive") or self._disruptive()
        if not self.outcome:
            pinned = np.flatnonzero(self.site.pinned()).tolist()
            for i in (i for i in pinned if i not in self.memory["pinned"]):
                k, trait = self.site.slots[i]
                self.note("bound", k, f"{trait.label} stops at {self.site.x[i]:g}")
            self.memory["pinned"] = pinned

    def _disruptive(self) -> bool:
        bends = (self.site.disruption(k, ~self.site.pinned()) for k in self.site.types)
        return any(value > margin for value, margin, _ in bends)

    def _leap(self) -> bool:
        """Go straight to an attracting point that is close by, or else take an implicit step if that is due."""
        site = self.site
        self.memory["stiff"] = False
        if site.noisy or (step := newton_step(site)) is None:
            return False
        rates = among(self._weights(site), ~site.pinned()) @ step[1]
        left = self.until - self.memory["time"]
        rate = -np.linalg.eigvals(rates).real.max()
        if distance(site, step[0]) <= _LEAP and rate > 0 and 3 / rate <= left and self._arrive(3 / rate):
            return True
        dt = min(self.memory["dt"], left)
        if math.isinf(dt) or not is_stiff(rates, dt):
            return False
        if (taken := implicit_step(site, self._velocity, rates, dt, _LONGEST_MOVE)) is None:
            return False
        self._note_peak(site, taken.end, taken.dt)
        self.accept(taken.end, site.attractor.end)
        self.memory |= {"time": self.memory["time"] + taken.dt, "dt": taken.next_dt, "stiff": True}
        self._merge()
        return True

    def _arrive(self, dt: float) -> bool:
        """Move to the singular point that is close by, if there is one."""
        site = self.site
        end = converge(self.site, 8, _LEAP)
        if end is None or site.jumps_to(end) or distance(site, end.x - site.x) > 2.5 * _LEAP:
            return False
        self.accept(site.moved(end.x), site.attractor.end)
        self.memory |= {"time": self.memory["time"] + dt, "arrived": True}
        self.remove_extinct()
        return True

    def _advance(self) -> None:
        site = self.site
        first = self._velocity(self.site)
        speed = distance(site, first)
        if not speed:
            self.memory["arrived"] = True
            return None
        dt = min(self.memory["dt"], _LONGEST_MOVE / abs(first / site.span).max(), self.until - self.memory["time"])
        finest = np.array([trait.finest(x) for (_, trait), x in zip(site.slots, site.x, strict=True)])
        shortest = max(_SHORTEST_MOVE / (100 if site.attractor.sample.repeats else 1), distance(site, finest) / 100)
        while (trial := self._try(first, dt)) is None or trial[1] > 1:
            if dt * speed <= shortest:
                return self._cross(first, shortest / speed)
            dt *= max(0.8 * trial[1] ** (-1 / 3), 0.25) if trial else 0.35
        end, error = trial
        self._note_peak(site, end, dt)
        self.accept(end, site.attractor.end)
        self.memory |= {"time": self.memory["time"] + dt, "dt": dt * min(0.8 * (error + 1e-9) ** (-1 / 3), 3.0)}
        # Sampling error allows steps so long that they would bounce about a root for ever, and pass for a cycle.
        bounced = _along(site, self._velocity(end), first) < 0 and (site.noisy or end.noisy)
        self.memory["ceiling"] = dt / 2 if bounced else _EASING * self.memory["ceiling"]
        self.memory["dt"] = min(self.memory["dt"], self.memory["ceiling"])
        self.memory["crawls"] = self.memory["crawls"] if dt * speed < 10 * _SHORTEST_MOVE else 0
        return self._merge()

    def _try(self, first: Array, dt: float) -> tuple[TraitPoint, float] | None:
        """The site after `dt`, and the error over what is allowed; None if anything jumps on the way."""
        site = self.site
        slopes = [first]
        for weights in ((1 / 2,), (0, 3 / 4), (2 / 9, 1 / 3, 4 / 9)):
            trial = site.moved(np.clip(site.x + dt * np.dot(weights, slopes), site.low, site.high))
            if not trial.alive or site.jumps_to(trial):
                return None
            slopes.append(self._velocity(trial))
            if _along(site, slopes[-1], first) < -0.1 and not (site.noisy or trial.noisy):
                return None
        error = dt * abs(np.dot((-5 / 72, 1 / 12, 1 / 9, -1 / 8), slopes))
        error[(trial.x <= site.low) | (trial.x >= site.high)] = 0
        error_bound = np.maximum(site.gradient.stderr, trial.gradient.stderr) + trial.gradient.floor
        # Windows within chaos make the gradient rough, and a fine step would only follow the roughness.
        allowed = (50 if site.noisy or trial.noisy else 1) * _ERROR * np.maximum(site.scale, trial.scale)
        allowed += dt * abs(self._weights(site)) @ error_bound
        return trial, float((error / allowed).max())

    def _cross(self, velocity: Array, dt: float) -> None:
        """Take one very short step over a discontinuity."""
        before = self.site
        self.accept(before.moved(np.clip(before.x + dt * velocity, before.low, before.high)), before.attractor.end)
        self.memory |= {"time": self.memory["time"] + dt, "dt": 100 * dt}
        if self.site.attractor.kind == "unresolved":  # Nothing settles right at a bifurcation: step well past it.
            far = np.clip(
                before.x + 100 * _SHORTEST_MOVE * velocity / distance(before, velocity), before.low, before.high
            )
            self.accept(before.moved(far), before.attractor.end)
        if self.remove_extinct():
            return self._restart()
        if before.jumps_to(self.site):
            where = "; ".join(self.describe(k) for k in self.site.types)
            self.note(
                "switch",
                None,
                f"at {where} the attractor jumps from {before.attractor.name} to {self.site.attractor.name}",
            )
            self._note_switch()
        if (along := _along(before, self._velocity(self.site), velocity)) >= 0 or self.outcome:
            return None
        if self._is_smooth(before, self.site):  # It only overshot a singular point, such as a saddle.
            between = before.moved(before.x + (self.site.x - before.x) / (1 - along))
            if between.alive:
                self.accept(between, before.attractor.end)
                self._arrive(0.0)
            return None
        self.memory["crawls"] += 1
        self._note_peak(before, self.site, dt)
        if not self.outcome and self.memory["crawls"] >= _TRAPPED:
            self._trapped(before)
        return None

    def _is_smooth(self, before: TraitPoint, after: TraitPoint) -> bool:
        """Whether selection halfway between two close sites is halfway too, as it is not across a jump."""
        if before.noisy or after.noisy or before.jumps_to(after):
            return False
        middle = before.moved((before.x + after.x) / 2)
        if not middle.alive:
            return False
        a, b, c = (self._velocity(site) for site in (before, middle, after))
        return distance(before, b - (a + c) / 2) < distance(before, c - a) / 4

    def _trapped(self, before: TraitPoint) -> None:
        """End where selection leads in from both sides: at a jump, or at a sharp peak of the mutants' fitness."""
        site = self.site
        reach = 100 * (site.x - before.x)
        verdicts = []
        for k in (k for k in site.types if reach[site.own(k)].any()):
            sides = np.clip([site.x - reach, site.x + reach], site.low, site.high)
            verdicts += site.mutants(k, sides[:, site.own(k)]).verdict.tolist()
        if before.jumps_to(site) or set(verdicts) != {FAILS}:
            return self._end("jump")
        self.remark("corner", "Fitness has a kink where evolution ends: selection stops there without vanishing.")
        return self.finish(distance(site, reach) * site.scale)

    def _note_switch(self) -> None:
        """Making the same jump twice, with another elsewhere in between, is a cycle of hysteresis."""
        site = self.site
        switches = self.memory["switches"]
        near = [distance(site, site.x - old) < 5 * _SHORTEST_MOVE for _, old in switches]
        if any(near) and not near[-1]:
            last = max(time for (time, _), close in zip(switches, near, strict=True) if close)
            self.outcome = "cycle"
            self.memory["period"] = self.memory["time"] - last
        self.memory["switches"] = [*switches[-8:], [self.memory["time"], site.x.tolist()]]

    def _note_peak(self, before: TraitPoint, after: TraitPoint, dt: float) -> None:
        """Watch the traits at each peak of any of them. A peak that recurs, after a real excursion, is a cycle."""
        a = self._velocity(before)
        b = self._velocity(after)
        for i in np.flatnonzero((a > 0) & (b <= 0)).tolist():
            s = a[i] / (a[i] - b[i])
            bend = (1 - 2 * s) * (after.x - before.x) + dt * ((s - 1) * a + s * b)
            x = before.x + s * (after.x - before.x) + s * (s - 1) * bend
            for slot, time, old, extent in self.memory["peaks"]:
                if slot == i and extent > 0.005 and distance(after, x - old) < 1e-3 * extent + 2 * _SHORTEST_MOVE:
                    self.outcome = "cycle"
                    self.memory["period"] = self.memory["time"] + s * dt - time
            peak = [i, self.memory["time"] + s * dt, x.tolist(), 0.0]
            self.memory["peaks"] = [*self.memory["peaks"][-4 * len(x) :], peak]
        self.memory["peaks"] = [
            [slot, time, old, max(extent, distance(after, after.x - old))]
            for slot, time, old, extent in self.memory["peaks"]
        ]

    def _merge(self) -> None:
        site = self.site
        velocity = self._velocity(self.site)
        for j, k in (pair for pair in itertools.combinations(site.types, 2) if pair[1] in self.kin(pair[0])):
            a = site.own(j)
            b = site.own(k)
            apart = (site.x[a] - site.x[b]) / site.breadth[a]
            parting = apart @ ((velocity[a] - velocity[b]) / site.breadth[a]) > 0
            if (abs(apart) < SAME_TYPE).all() and not parting:
                j, k = (j, k) if site.density(j) >= site.density(k) else (k, j)
                self.note("merge", k, f"{self.describe(k)} joins its neighbour", other=self.numbers[j])
                descendants = self.kept()
                descendants[j] = descendants[j]._replace(share=1 + site.density(k) / site.density(j))
                self.regroup(descendants[:k] + descendants[k + 1 :], self.numbers[:k] + self.numbers[k + 1 :])
                self.remove_extinct()
                return self._restart()
        return None

    def _at_rest(self) -> None:
        site = self.site
        free = ~self.site.pinned()
        if self._step_off(free):
            return None
        bends = {k: site.disruption(k, free) for k in site.types}
        ready = [k for k, (value, margin, _) in bends.items() if value > margin]
        if not ready:
            return self._stop()
        roomy = [k for k in ready if len(self.kin(k)) < self.most_types]
        place = site.x.tolist()
        for time, old in self.memory["branchings"]:
            if len(old) == len(place) and distance(site, site.x - old) < SAME_TYPE:
                # Back where it branched before: a cycle, unless the two branches never got apart.
                self.memory["period"] = self.memory["time"] - time
                return self._end("cycle") if self.memory["coexisted"] else self._stop()
        if not roomy:
            return self._end("crowded")
        self.memory["branchings"] = [*self.memory["branchings"], [self.memory["time"], place]]
        k = max(roomy, key=lambda k: bends[k][0])
        return self._branch(k, bends[k][2])

    def _stop(self) -> None:
        self.finish(SAME_TYPE * np.minimum(self.site.scale, self.site.breadth), at_root=True)

    def _step_off(self, free: Array) -> bool:
        """Leave a singular point that repels in some direction, as any disturbance would. Says whether it did."""
        site = self.site
        visits = sum(
            len(old) == len(site.x) and distance(site, site.x - old) < SAME_TYPE for old in self.memory["nudges"]
        )
        # A noisy Jacobian can't show a saddle, but evolution can have reached a repeller only by starting there.
        if not free.any() or visits > 1 or (site.noisy and (self.memory["time"] or visits)):
            return False
        if not (sides := escapes(site, self._weights(site))):
            return False
        what = "a saddle" if self.memory["time"] else "a repelling singular point"
        self.note("nudge", None, f"{'; '.join(map(self.describe, site.types))} is {what}, and is moved off it")
        self.memory["nudges"] = [*self.memory["nudges"], site.x.tolist()]
        self.accept(site.moved(sides[visits]), site.attractor.end)  # If one way has led back, the other is tried.
        self.remove_extinct()
        self._restart()
        return True

    def _end(self, outcome: str) -> None:
        self.outcome = outcome

    def _branch(self, k: int, direction: Array) -> None:
        site = self.site
        child = self.new_number()
        descendants = self.kept()
        self.note("branching", k, f"{self.describe(k)} branches", other=child)
        sides = either_side(site, direction)
        descendants[k : k + 1] = [Descendant(k, site.strategy(k, x[site.own(k)]), 0.5) for x in sides]
        self.regroup(descendants, [*self.numbers[: k + 1], child, *self.numbers[k + 1 :]])
        self.memory["coexisted"] = not self.remove_extinct()
        self._restart()


def _along(site: TraitPoint, velocity: Array, first: Array) -> float:
    """How much of `first` a velocity has: 1 if it is the same, and -1 if it is the reverse."""
    a = velocity / site.span
    b = first / site.span
    return float(a @ b / (b @ b))
