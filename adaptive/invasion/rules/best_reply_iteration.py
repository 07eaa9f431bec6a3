"""Moving the residents' table towards the best reply to it, until nothing is to be gained.

The first rounds disturb the residents' states, less and less, so that the rule is also right beside its attractor:
that decides whether the attractor is stable. Knots are added where the rule proves to bend.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive.core.arrays import Array
from adaptive.core.constants import ABSENT
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.maps.trajectory import MapTrajectory
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, Halt
from adaptive.invasion.exponent.compute import resident_position
from adaptive.invasion.rules import table_fitting
from adaptive.invasion.rules.action_values import Immediate, Prospects, Redrawing
from adaptive.invasion.rules.bound import prospects_on
from adaptive.invasion.rules.knots import Knots
from adaptive.invasion.rules.reproductive_values import Reproductive
from adaptive.runtime.progress import activity


class _Plan(NamedTuple):
    """One round.

    disturbance: the standard deviation of the changes that are made to log densities.
    step: each entry's first step, as a share of its action's range.
    sample, moves: the share of the states that is used, and the most moves.
    """

    disturbance: float
    step: float
    sample: float = 1.0
    moves: int = 50


_PLANS = (
    *(_Plan(0.4, 0.1, 0.25), _Plan(0.4, 0.1, 0.25), _Plan(0.3, 0.05, 0.25), _Plan(0.3, 0.05, 0.5)),
    *(_Plan(0.2, 0.02, 0.5), _Plan(0.2, 0.02), _Plan(0.1, 0.01), _Plan(0.1, 0.01), _Plan(0.05, 0.003)),
    *(_Plan(0.05, 0.003), _Plan(0.0, 0.001), _Plan(0.0, 0.001), _Plan(0.0, 0.0003), _Plan(0.0, 0.0003)),
)
_NOISY_PLANS = (
    *(_Plan(0.0, 0.1, 0.1, 25), _Plan(0.0, 0.03, 0.1, 15), _Plan(0.0, 0.02, 0.2, 12), _Plan(0.0, 0.01, 0.5, 10)),
    *(_Plan(0.0, 0.003, 1.0, 8), _Plan(0.0, 0.002, 1.0, 8)),
)
"""Noise disturbs the states by itself, needs many more of them, and smooths selection."""
_COARSE_ROUNDS, _NOISY_COARSE_ROUNDS = 3, 2
"""In these the attractor still moves far, and the knots are placed afresh."""
_STATES, _REDRAWN_STATES, _STAGED_STATES, _COSTLY_STATES = 12_000, 8192, 2048, 192
_DISTURBED_STATES = 4000
_BETWEEN_KICKS = 8
_BETWEEN_COUPLINGS, _COUPLING_GAP = 10, 1e-4
_MOST_SETBACKS = 6
_SETTLED = 1e-3
"""Selection has stopped when no entry could gain this share of the threshold at a visit."""


class Round(NamedTuple):
    """A table, the attractor that it makes, and about how much a table with the same knots could gain there."""

    knots: Knots
    table: Array
    found: Settled
    loss: float


class Iteration:
    """From the residents' attractor `first`. `history` gets each move's loss and mean actions."""

    def __init__(self, first: Settled, cues: Sequence[str] | None, threshold: float) -> None:
        community, self.found, self.threshold = first.community, first, threshold
        self.redrawing, anatomy = Redrawing(first), community.anatomy
        self.staged, self.costly = community.study.kind.structured, community.costly
        self.states = _COSTLY_STATES if self.costly else _STAGED_STATES if self.staged else _STATES
        if self.redrawing.outcomes:
            self.states = min(self.states, _REDRAWN_STATES)
        elif anatomy.noise and not self.costly:  # Only a long run averages it out.
            self.states = max(self.states, min(community.study.settings.steps, 8 * self.states))
        self.study = community.study.using(steps=max(self.states, 1000), max_steps=None, transient=1000, shortcuts=True)
        self.history: list[tuple[float, ...]] = []
        self.died = self.disruptive = False
        self.disturbs = not (anatomy.noise or (self.staged and (anatomy.continuous or self.costly)))
        self.found = self._settled(Community(self.study, community.members)) or first
        self._plans, self._all_states = _NOISY_PLANS if anatomy.noise else _PLANS, self.states
        prospects = self.prospects(self.found, self._plans[0].disturbance)
        self.left_out: list[str] = []
        self.cues = list(cues) if cues else self._default_cues(prospects)
        self.disturbs &= bool(set(self.cues) - set(table_fitting.listed_cues(prospects)))
        self.knots = self._fresh_knots(prospects)
        self.table = table_fitting.averaged(prospects, self.knots, prospects.own)
        sees_all = set(table_fitting.varying(prospects)) <= set(self.cues) and not anatomy.defines("cues")
        self._complete = sees_all and not (self.staged or anatomy.noise or anatomy.delays)

    def _default_cues(self, prospects: Prospects) -> list[str]:
        moving, own = table_fitting.varying(prospects), table_fitting.own_cue(prospects)
        most = table_fitting.MOST_CUES - len(own)
        chosen, self.left_out = {*moving[:most], *own}, moving[most:]
        return [name for name in prospects.cues if name in chosen] or list(prospects.cues)[:1]

    def _fresh_knots(self, prospects: Prospects) -> Knots:
        return Knots.over({name: prospects.cues[name] for name in self.cues}, table_fitting.listed_cues(prospects))

    def community(self, table: Array) -> Community:
        return Community.of(self.study, [self.study.fit(self.knots.table(self.study.kind.actions, table))])

    def _settled(self, community: Community, near: Settled | None = None) -> Settled | None:
        """Where it ends up, from beside `near` or from the scenario's start; None if there is no sample of that."""
        found = settle(community, near.end if near else None)
        return found if found.orbit and community.present(found.end.z, community.focal) else None

    def prospects(self, found: Settled, disturbance: float) -> Prospects:
        """On an attractor, and among states disturbed from it. The resident's actions have been adopted."""
        prospects: Prospects | None = None
        if self.disturbs and self.staged and disturbance:
            prospects = self._kicked(found, disturbance)
        elif self.disturbs and disturbance:
            prospects = self._scattered(found, disturbance)
        prospects = prospects or prospects_on(found, self.redrawing, self.states)
        prospects.adopt(prospects.own)
        return prospects

    def _scattered(self, found: Settled, disturbance: float) -> Immediate:
        on = prospects_on(found, self.redrawing, self.states)
        count, rng = min(_DISTURBED_STATES, self.states), np.random.default_rng(0)
        rows, layout = on.rows[rng.choice(len(on.rows), count, p=on.weights)], found.community.layout
        changes = _changes(found, rng, count, disturbance) * rng.random((count, 1))
        for first in range(1, layout.inputs, layout.size):  # The past moves with the present.
            rows[:, first : first + layout.size] += changes * (rows[:, 1 : 1 + layout.size] > ABSENT)
        weights = np.concatenate([on.weights * min(len(on.rows) / count, 3.0), np.full(count, 1 / count)])
        return Immediate(found.community, np.vstack([on.rows, rows]), weights, on.k).under(found.community)

    def _kicked(self, found: Settled, disturbance: float, community: Community | None = None) -> Reproductive | None:
        community, season = community or found.community, int(found.community.anatomy.season or 1)
        trajectory, length = MapTrajectory(community, found.end), season * -(-_BETWEEN_KICKS // season)
        parts = []
        try:
            for change in _changes(found, np.random.default_rng(0), -(-self.states // length), disturbance):
                trajectory.shift(change * (trajectory.state().z > ABSENT))
                parts.append(trajectory.run(length))
        except Halt:
            return None
        return Reproductive(community, np.concatenate(parts), resident_position(found), repeat=False)

    def run(self) -> Round:
        """The best of the undisturbed rounds."""
        rounds: list[Round] = []
        exact = not self.study.anatomy.noise
        with activity("Deriving the rule", len(self._plans), self.study.settings.progress) as advance:
            for turn, plan in enumerate(self._plans):
                self.states = self._all_states if self.costly else round(plan.sample * self._all_states)
                prospects = self.prospects(self.found, plan.disturbance)
                changed = self._place_knots(prospects, turn) if turn else True
                moves = self._climb(prospects, plan)
                community = self.community(self.table)
                self.found = self._settled(community) or self._settled(community, self.found) or self.found
                advance(1)
                if not (plan.disturbance and self.disturbs) or self.died:
                    rounds.append(Round(self.knots, self.table, self.found, self._loss() if exact else 0.0))
                    if self.died or not (moves or changed):
                        break
        self.states = self._all_states
        return min(rounds[-4:], key=lambda one: one.loss) if exact else rounds[-1]

    def _loss(self) -> float:
        return float(self._pull(self.prospects(self.found, 0.0), self.table).gain.sum())

    def _pull(self, prospects: Prospects, table: Array) -> table_fitting.Pull:
        found = table_fitting.derivatives(prospects, prospects.own)
        return table_fitting.pull_on(prospects, self.knots.place(prospects.cues), table, found)

    def _place_knots(self, prospects: Prospects, turn: int) -> bool:
        """Cover the states, add knots where they gain, and leave any lesser peak. Says whether the table changed."""
        old, cues = self.knots, prospects.cues
        coarse = turn < (_NOISY_COARSE_ROUNDS if self.study.anatomy.noise else _COARSE_ROUNDS)
        if coarse:
            self.knots = self._fresh_knots(prospects)
        else:
            found = table_fitting.derivatives(prospects, prospects.own)
            finer = table_fitting.refined(prospects, old, self.table, found, self.threshold / 10, self._complete)
            self.knots = finer.covering(cues)
        self.table = old.carried(self.table, self.knots)
        leaps = not coarse and self._leave_lesser_peaks(prospects)
        return leaps or self.knots.shape != old.shape

    def _leave_lesser_peaks(self, prospects: Prospects) -> bool:
        """Where fitness curves up, selection is disruptive, and a leap would only be followed by one back."""
        placing, pull = self.knots.place(prospects.cues), self._pull(prospects, self.table)
        actions, gains = table_fitting.far_gains(prospects, placing, prospects.own, 64)
        beyond = gains > 4 * pull.gain.sum(axis=1) + 10 * self.threshold * pull.weight[:, 0]
        span = np.ptp(prospects.bounds, axis=1)
        inside = (self.table > prospects.bounds[:, 0]) & (self.table < prospects.bounds[:, 1])
        upwards = (inside & (pull.curvature * span**2 > 10 * self.threshold * pull.weight)).any(axis=1)
        self.disruptive = bool(gains[beyond & upwards].sum() > self.threshold)
        leaping = beyond & ~upwards & (gains > self.threshold)
        self.table = np.where(leaping[:, None], actions, self.table)
        return bool(leaping.any())

    def _climb(self, prospects: Prospects, plan: _Plan) -> int:
        """Returns how many moves were made."""
        climber, setbacks = table_fitting.Climber(self.table, prospects.bounds, plan.step), 0
        placing, most = self.knots.place(prospects.cues), plan.moves
        coupling = None
        for move in range(most + 1):
            latest = self._under(prospects, climber.table, plan.disturbance)
            if latest is None:
                climber.step_back()
                self.died = (setbacks := setbacks + 1) >= _MOST_SETBACKS
                if self.died:
                    break
                continue
            placing = self.knots.place(latest.cues) if self.staged else placing
            pull = table_fitting.pull_on(latest, placing, climber.table, table_fitting.derivatives(latest, latest.own))
            self.table, known = climber.table, pull.weight[:, 0] > 0
            self.history.append((float(pull.gain.sum()), *np.average(self.table, 0, pull.weight[:, 0]).tolist()))
            if pull.gain_per_visit.max() < _SETTLED * self.threshold and not self._near_bounds(pull, prospects.bounds):
                break
            if move % _BETWEEN_COUPLINGS == 0 and isinstance(latest, Immediate) and len(prospects.bounds) > 1:
                coupling = self._coupling(latest, pull)
            if move < most:
                climber.move(table_fitting.uncoupled(pull.slope, coupling, self.table, prospects.bounds))
        if not self.died and not self.disturbs:
            self.table = self.knots.filled(self.table, known)
        return move

    def _coupling(self, prospects: Immediate, pull: table_fitting.Pull) -> Array:
        """By knot, how the pull on each action changes as the residents change each."""
        (low, high), changes = prospects.bounds.T, []
        for gap in np.diag(_COUPLING_GAP * (high - low)):
            moved = np.where(self.table + gap > high, self.table - gap, self.table + gap)
            slope = self._pull(prospects.under(self.community(moved)), moved).slope
            changes.append((slope - pull.slope) / (moved - self.table).sum(axis=1, keepdims=True))
        return np.stack(changes, axis=2)

    def _near_bounds(self, pull: table_fitting.Pull, bounds: Array) -> bool:
        """Whether some entry is still on its way to a bound."""
        room = np.where(pull.slope > 0, bounds[:, 1] - self.table, self.table - bounds[:, 0]) / np.ptp(bounds, axis=1)
        return bool(((room > 0) & (room < 1e-3) & (pull.slope != 0)).any())

    def _under(self, prospects: Prospects, table: Array, disturbance: float) -> Prospects | None:
        """With this table as resident; None if it dies out.

        Without stages the best action doesn't depend on what follows, so the states can stay as they are.
        """
        community = self.community(table)
        if isinstance(prospects, Immediate):
            return prospects.under(community)
        latest: Prospects | None
        if disturbance and self.disturbs:
            latest = self._kicked(self.found, disturbance, community)
        elif found := self._settled(community, self.found):
            self.found, latest = found, prospects_on(found, self.redrawing, self.states)
        else:
            return None
        return latest if latest and np.isfinite(latest.adopt(latest.own)).all() else None


def _changes(found: Settled, rng: np.random.Generator, count: int, size: float) -> Array:
    """Random changes of state. A signed one changes in proportion to its size."""
    scales = np.where(found.community.layout.logged, 1.0, abs(found.box).max(axis=0))
    return np.asarray(size * scales * rng.standard_normal((count, len(scales))))
